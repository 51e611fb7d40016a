"""Turns a JAX function of one walker into a kernel for many. Nothing here knows any physics."""
