"""Turns what people type into validated values. Nothing here imports JAX."""
