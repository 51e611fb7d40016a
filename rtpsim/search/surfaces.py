"""Polynomials that are fitted to noisy values, and their minima. Places run from -1 to 1."""

import itertools
from typing import NamedTuple, Self

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.search import optima

STARTS = 512  # places, of which each descent starts from the best
DESCENT_STEPS = 40  # each of which moves, or halves its stride
FIRST_STRIDE = 0.1


def _terms(powers: Indices, places: Floats) -> Floats:
    """Returns products of Chebyshev's polynomials, along a last axis that replaces the places'."""
    by_axis = np.polynomial.chebyshev.chebvander(places, int(powers.max()))
    return np.prod([by_axis[..., axis, own] for axis, own in enumerate(powers.T)], axis=0)


def powers_up_to(degree: int, dimensions: int) -> Indices:
    every = itertools.product(range(degree + 1), repeat=dimensions)
    return np.array([powers for powers in every if sum(powers) <= degree])


class Surfaces(NamedTuple):
    """Several polynomials of one degree, each fitted to its own values at the same places."""

    powers: Indices  # by [term, axis]
    coefficients: Floats  # by [surface, term]

    @classmethod
    def fit(cls, degree: int, places: Floats, values: Floats, weights: Floats) -> Self:
        """`values` are by [surface, place]."""
        powers = powers_up_to(degree, places.shape[1])
        solver = np.linalg.pinv(_terms(powers, places) * weights[:, None])
        return cls(powers, (values * weights) @ solver.T)

    def at(self, places: Floats) -> Floats:
        """Returns each surface at all places, by [surface, …]."""
        return np.tensordot(self.coefficients, _terms(self.powers, places), (1, -1))

    def minima(self) -> tuple[Floats, Floats]:
        """Returns the place and the height of each one's lowest point, by a compass search."""
        count, dimensions = len(self.coefficients), self.powers.shape[1]
        starts = -np.cos(np.pi * optima.even_design(dimensions, STARTS))
        places, strides = starts[self.at(starts).argmin(axis=1)], np.full(count, FIRST_STRIDE)
        ways = np.vstack([np.zeros(dimensions), np.eye(dimensions), -np.eye(dimensions)])
        for _ in range(DESCENT_STEPS):
            tried = np.clip(places[:, None] + strides[:, None, None] * ways, -1, 1)
            heights = np.einsum("swt,st->sw", _terms(self.powers, tried), self.coefficients)
            best = heights.argmin(axis=1)
            places, strides = tried[np.arange(count), best], np.where(best, strides, strides / 2)
        return places, heights.min(axis=1)
