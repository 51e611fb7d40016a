"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC 2011), in plain integer operations.

Written out, it vectorises, and its stream cannot change with the JAX version.
"""

import jax
import numpy as np
from jax import Array, lax

Key = tuple[Array, Array]
Words = tuple[Array, Array, Array, Array]
ROUNDS = 10
_MULTIPLIERS = np.uint32(0xD2511F53), np.uint32(0xCD9E8D57)
_KEY_STEPS = np.uint32(0x9E3779B9), np.uint32(0xBB67AE85)


@jax.jit
def philox(key: Key, counter: Words) -> Words:
    """Returns four random words. For each key, no two counters give the same four."""
    a, b, c, d = counter
    for _ in range(ROUNDS):
        high_a, low_a = lax.mulhi(a, _MULTIPLIERS[0]), a * _MULTIPLIERS[0]
        high_c, low_c = lax.mulhi(c, _MULTIPLIERS[1]), c * _MULTIPLIERS[1]
        a, b, c, d = high_c ^ (b ^ key[0]), low_c, high_a ^ (d ^ key[1]), low_a
        key = key[0] + _KEY_STEPS[0], key[1] + _KEY_STEPS[1]
    return a, b, c, d
