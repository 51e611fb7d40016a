"""The loop that a careful researcher would write: parallel over walkers, float64, an inlined generator, MSD only.

It gets the same shortcuts as rtpsim: no time step, a unit vector for the heading, and one Gaussian pair
for each observation. It is compiled for each model's constants, which rtpsim is not.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

PARTS = 64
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
            u < 1 - 0.0331 * normal**4 or math.log(u) < normal**2 / 2 + mode * (1 - cube + math.log(cube))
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


def build(model: dict[str, Any], lags: tuple[int, ...] = ()) -> Callable[..., Any]:
    """A function of (walkers, seed, times) that gives the mean and mean square of r², or of TAMSD at `lags`."""
    active, passive = model["states"][0], model["states"][-1]
    rests, averages = len(model["states"]) == 2, bool(lags)
    speed, run_time = float(active["speed"]), 1 / active["duration"]["rate"]
    kappa = active.get("turn", {}).get("kappa", 0.0)
    diffusivity, shape = passive.get("diffusivity", 0.0), float(passive["duration"].get("shape", 1))
    rest_time, lag_array = 1 / passive["duration"]["rate"], np.array(lags, np.int64)

    @numba.njit(fastmath=True)
    def walk(state: Any, times: Any, xs: Any, ys: Any) -> None:
        x = y = clock = variance = vy = 0.0
        vx, resting = speed, rests
        state, end = gamma(state, shape)
        end *= rest_time
        for j in range(len(times)):
            while True:
                step = min(end, times[j]) - clock
                clock += step
                if rests and resting:
                    variance += 2 * diffusivity * step
                else:
                    x, y = x + vx * step, y + vy * step
                if end > times[j]:
                    break
                if rests and not resting:
                    state, duration = gamma(state, shape)
                    end, resting = end + rest_time * duration, True
                    continue
                state, u = uniform(state)
                tangent = math.tan(math.pi * (u - 0.5)) * ((1 - kappa) / (1 + kappa))
                scale = 1 / (1 + tangent * tangent)
                cos, sin = (1 - tangent * tangent) * scale, 2 * tangent * scale
                vx, vy = vx * cos - vy * sin, vx * sin + vy * cos
                state, u = uniform(state)
                end, resting = end - run_time * math.log(u), False
            if rests:
                state, a, b = normal_pair(state)
                x, y, variance = x + math.sqrt(variance) * a, y + math.sqrt(variance) * b, 0.0
            xs[j], ys[j] = x, y

    @numba.njit(fastmath=True)
    def time_average(xs: Any, ys: Any, lag: int) -> float:
        later_x, later_y, total = xs[lag:], ys[lag:], 0.0
        for j in range(len(later_x)):
            total += (later_x[j] - xs[j]) ** 2 + (later_y[j] - ys[j]) ** 2
        return total / len(later_x)

    @numba.njit(parallel=True, fastmath=True)
    def run(walkers: int, seed: int, times: Any) -> Any:
        sums = np.zeros((PARTS, 2, len(lag_array) if averages else len(times)))
        for part in numba.prange(PARTS):
            xs, ys = np.empty(len(times)), np.empty(len(times))
            for walker in range(part, walkers, PARTS):
                walk(mix(np.uint64(seed * 2**40 + walker)), times, xs, ys)
                for j in range(sums.shape[2]):
                    value = time_average(xs, ys, lag_array[j]) if averages else xs[j] ** 2 + ys[j] ** 2
                    sums[part, 0, j] += value
                    sums[part, 1, j] += value * value
        return sums.sum(axis=0) / walkers

    return run
