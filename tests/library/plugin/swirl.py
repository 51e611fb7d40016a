"""A drift that a stored run of the second release has."""

import jax.numpy as jnp

import rtpsim


class Swirl(rtpsim.Drift):
    law = "swirl"
    rate: float

    @staticmethod
    def flow(position, rate):
        return jnp.array([rate * position[1], 0.3 * jnp.sin(position[0])])
