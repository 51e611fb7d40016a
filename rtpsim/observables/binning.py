"""Which bin holds a value, where rounding blurs the edges.

Walkers gather at single values, such as a wall's place or the front of those that have not turned.
An outer edge at such a value must hold them all, and one that is just short of it none.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.lazy import jnp
from rtpsim.model import Model

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots

EDGE_ROUNDING = 2e-6  # of a position in float32
MOST_WIDENING = 3e-4  # of an outer bin, by which it may grow to allow for that
ROUND_DIGITS = 3  # of the largest edge, which a number has at most if it counts as round
SAME = 1e-13  # the relative difference of two numbers that were meant to be equal


def _short_of_a_mark(edge: float, side: int, largest: float, bounds: Floats) -> float:
    """Returns how far within a round number or a wall the edge lies, as 0.9999 does within 1."""
    if np.any(np.abs(bounds - edge) <= SAME * largest):
        return math.inf
    nearest = round(edge, ROUND_DIGITS - math.ceil(math.log10(largest)))
    gaps = side * (np.append(bounds, nearest) - edge)
    return float(gaps[gaps > SAME * abs(edge)].min(initial=math.inf))


def outer_limits(edges: Floats, model: Model, start: float = 0.0, is_place: bool = True) -> Floats:
    """Returns the least and the largest value that count: for free walkers, then those on walls.

    The kernel's values count from the `start`, and so do these. If a value `is_place`, or follows
    from it, it is as blurred on a wall as the wall is.
    """
    bounds = model.bounds[np.isfinite(model.bounds)]
    largest = float(np.abs(edges).max())
    rounding = EDGE_ROUNDING * np.abs(edges - start).max()
    of_walls = np.abs(np.append(bounds, model.origin)).max()
    limits = np.empty((2, 2))
    for end, (edge, neighbour, side) in enumerate([(*edges[:2], -1), (*edges[:-3:-1], 1)]):
        gap = _short_of_a_mark(float(edge), side, largest, bounds)
        widening = min(rounding, MOST_WIDENING * abs(edge - neighbour), gap / 2)
        blur = EDGE_ROUNDING * (abs(edge) + of_walls) if is_place else 0
        limits[:, end] = edge - start + side * np.array([widening, min(widening, gap - blur)])
    return limits


def bin_of(value: Array, edges: Array, row: Array) -> Array:
    """Numbered from 0; -1 below the first edge.

    A bin holds its lower edge. At others' times the search is skipped.
    """
    from rtpsim.sampling.trees import count_below, when  # which imports JAX

    return (
        when(row >= 0, lambda _: count_below(edges, lambda edge: edge <= value), jnp.int32(0)) - 1
    )


def closed_bin_of(
    value: Array, edges: Array, limits: Array, walker: Snapshots, row: Array
) -> Array:
    """As `bin_of`, but the outer bins reach to the `outer_limits`, and hold them."""
    low, high = (jnp.where(walker.touches, limits[1, end], limits[0, end]) for end in (0, 1))
    place = jnp.clip(bin_of(value, edges, row), 0, len(edges) - 2)
    return jnp.where((value >= low) & (value <= high), place, -1)


def even_bin_of(widths: Array, first: float, bins: int) -> Array:
    """As `closed_bin_of`, for a value and a `first` edge in units of the bins' common width."""
    is_within = jnp.abs(widths - (first + bins / 2)) <= bins / 2 + EDGE_ROUNDING * (first + bins)
    # The whole part of `first` is taken off last, so that a value just below 0 stays below it.
    place = jnp.floor(widths + -first % 1) + -first // 1
    return jnp.where(is_within, jnp.clip(place, 0, bins - 1), -1)
