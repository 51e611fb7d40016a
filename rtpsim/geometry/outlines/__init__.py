"""Walls of straight edges."""
