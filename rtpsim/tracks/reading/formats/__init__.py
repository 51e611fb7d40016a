"""One small reader for each format. Each yields tables of spots."""
