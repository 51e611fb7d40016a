"""Finds the top of a function within a cube, from a good start, without its slopes."""

from collections.abc import Callable

import numpy as np

from rtpsim.basics.arrays import Floats

# The search shrinks its reach so many times, by this factor, and tries so many places at each.
ROUNDS, SHRINKING, TRIES = 30, 0.58, 512


def climb(height_at: Callable[[Floats], Floats], start: Floats) -> float:
    """Returns the greatest finite height that it finds.

    Places are by [place, axis], and their coordinates are from -1/2 to 1/2.
    """
    random, best = np.random.default_rng(0), start
    top = float(height_at(start[None])[0])
    for reach in SHRINKING ** np.arange(ROUNDS):
        near = np.clip(best + reach * random.uniform(-1, 1, (TRIES, len(best))), -0.5, 0.5)
        heights = height_at(near)
        heights = np.where(np.isfinite(heights), heights, -np.inf)
        if heights.max() > top:
            top, best = float(heights.max()), near[np.argmax(heights)]
    return top
