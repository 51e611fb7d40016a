"""Observables of tracks, with errors."""
