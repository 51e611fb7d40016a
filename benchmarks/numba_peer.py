"""The loop that a careful researcher would write: parallel over walkers, float64, an inlined
generator, MSD only.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba_media import among_discs
from numba_variates import mix
from numba_walks import walk_for

PARTS = 64


def build(model: dict[str, Any], lags: tuple[int, ...] = ()) -> Callable[..., Any]:
    """A function of (walkers, seed, times) that gives the mean and mean square of r², or of TAMSD
    at `lags`.
    """
    walk, averages, lag_array = (
        (among_discs if "medium" in model else walk_for)(model),
        bool(lags),
        np.array(lags, np.int64),
    )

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
            places = np.zeros((3, len(times)))
            xs, ys, zs = places[0], places[1], places[2]
            for walker in range(part, walkers, PARTS):
                walk(mix(np.uint64(seed * 2**40 + walker)), times, places)
                for j in range(sums.shape[2]):
                    value = (
                        time_average(xs, ys, lag_array[j])
                        if averages
                        else xs[j] ** 2 + ys[j] ** 2 + zs[j] ** 2
                    )
                    sums[part, 0, j] += value
                    sums[part, 1, j] += value * value
        return sums.sum(axis=0) / walkers

    return run
