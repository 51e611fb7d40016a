"""Summaries, exports and figures of results."""
