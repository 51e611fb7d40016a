"""The random numbers of the Numba peer.

Each function takes the generator's state, and returns it first.
"""

import math
from typing import Any

import numba
import numpy as np

inline = numba.njit(inline="always", fastmath=True)


@inline
def mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform(state: Any) -> tuple[Any, float]:
    """SplitMix64."""
    state += np.uint64(0x9E3779B97F4A7C15)
    return state, (np.int64(mix(state) >> np.uint64(11)) + 0.5) * 2.0**-53


@inline
def normal_pair(state: Any) -> tuple[Any, float, float]:
    square = a = b = 2.0
    while square >= 1:
        state, u = uniform(state)
        state, w = uniform(state)
        a, b = 2 * u - 1, 2 * w - 1
        square = a * a + b * b
    factor = math.sqrt(-2 * math.log(square) / square)
    return state, a * factor, b * factor


@numba.njit(fastmath=True)
def general_gamma(state: Any, shape: float) -> tuple[Any, float]:
    """Marsaglia and Tsang, with their squeeze."""
    mode = shape + (shape < 1) - 1 / 3
    while True:
        state, normal, _ = normal_pair(state)
        cube = (1 + normal / math.sqrt(9 * mode)) ** 3
        state, u = uniform(state)
        if cube > 0 and (
            u < 1 - 0.0331 * normal**4
            or math.log(u) < normal**2 / 2 + mode * (1 - cube + math.log(cube))
        ):
            state, u = uniform(state)
            return state, mode * cube * (u ** (1 / shape) if shape < 1 else 1.0)


@inline
def gamma(state: Any, shape: float) -> tuple[Any, float]:
    if shape != int(shape):
        return general_gamma(state, shape)
    product = 1.0
    for _ in range(int(shape)):
        state, u = uniform(state)
        product *= u
    return state, -math.log(product)


@inline
def cauchy_turn(state: Any, kappa: float) -> tuple[Any, float, float]:
    state, u = uniform(state)
    tangent = math.tan(math.pi * (u - 0.5)) * ((1 - kappa) / (1 + kappa))
    scale = 1 / (1 + tangent * tangent)
    return state, (1 - tangent * tangent) * scale, 2 * tangent * scale


@numba.njit(fastmath=True)
def von_mises_turn(state: Any, kappa: float) -> tuple[Any, float, float]:
    """Best and Fisher, with their squeeze."""
    tau = 1 + math.sqrt(1 + 4 * kappa * kappa)
    rho = (tau - math.sqrt(2 * tau)) / (2 * kappa)
    while True:
        state, cos, sin = cauchy_turn(state, rho)
        state, u = uniform(state)
        excess = kappa * ((1 + rho * rho) / (2 * rho) - cos)
        if u < excess * (2 - excess) or math.log(excess / u) + 1 >= excess:
            return state, cos, sin
