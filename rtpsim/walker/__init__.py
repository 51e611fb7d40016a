"""The life of one walker, in plain JAX. `life.py` has the outline."""
