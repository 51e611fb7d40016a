"""The linear systems that a model gives rise to."""
