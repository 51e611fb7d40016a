"""Endless media of discs or spheres."""
