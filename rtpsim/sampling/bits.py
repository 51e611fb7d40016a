"""Threefry-2x32-20 (Salmon, Moraes, Dror and Shaw, SC 2011), in plain integer operations.

Written out, it vectorises, and its stream cannot change with the JAX version.
"""

import jax
import numpy as np
from jax import Array

Words = tuple[Array, Array]
_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


@jax.jit
def threefry(key: Words, counter: Words) -> Words:
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    x, y = counter[0] + schedule[0], counter[1] + schedule[1]
    for done in range(1, 21):
        shift = _ROTATIONS[(done - 1) % 8]
        x = x + y
        y = ((y << np.uint32(shift)) | (y >> np.uint32(32 - shift))) ^ x
        if done % 4 == 0:
            turn = done // 4
            x, y = x + schedule[turn % 3], y + (schedule[(turn + 1) % 3] + np.uint32(turn))
    return x, y
