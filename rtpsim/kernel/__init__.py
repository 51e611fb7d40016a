"""Advancing a block of walkers: pure JAX, the same for every device."""
