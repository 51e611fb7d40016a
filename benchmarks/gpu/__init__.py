"""Compiling for a GPU without one, and reading what the compiler made."""
