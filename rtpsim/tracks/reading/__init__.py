"""From trackers' files to clean tracks."""
