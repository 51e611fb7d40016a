"""Walls with one smooth face, and their periodic copies."""
