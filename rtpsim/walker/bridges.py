"""A Brownian path may cross a wall and come back within one step. For a plane these allow for that exactly.

`before` and `after` are the distances from the wall at the two ends of the step, and `diffused` is D × step.
"""

import jax.numpy as jnp
from jax import Array


def lowest_point(before: Array, after: Array, diffused: Array, exponential: Array) -> Array:
    return (before + after - jnp.sqrt((after - before) ** 2 + 4 * diffused * exponential)) / 2


def crossing_share(before: Array, after: Array, diffused: Array, normal: Array, uniform: Array) -> Array:
    """The share of the step at which a bridge that does cross first does so.

    Its odds are inverse Gaussian, drawn here by Michael, Schucany and Haas's method in a form without 0/0.
    """
    # In units of the step's own size, so that fourth powers of a length stay in range.
    unit = 1 / (jnp.abs(before) + jnp.abs(after) + jnp.sqrt(diffused))
    near, far, noise = jnp.maximum(before, 0) * unit, jnp.abs(after) * unit, diffused * unit * unit * normal**2
    total = near * far + noise + jnp.sqrt(noise * (noise + 2 * near * far)) + 1e-36
    early = uniform * (total + near * far) <= total
    return jnp.where(early, near * near / (near * near + total), total / (total + far * far))
