"""Averages over the speed factor, the Gamma variate by which a walker's speeds are multiplied."""

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.lazy import linalg


def speed_quadrature(spread: float, count: int) -> tuple[Floats, Floats]:
    """Returns speed factors and their weights, exact for polynomials of degree 2 count - 1.

    This is Gauss–Laguerre quadrature, by Golub and Welsch's method.
    """
    if not spread:
        return np.ones(1), np.ones(1)
    n, variance = np.arange(count), spread**2
    beside = np.sqrt(n[1:] * variance * (1 + (n[1:] - 1) * variance))
    nodes, vectors = linalg.eigh_tridiagonal(1 + 2 * n * variance, beside)
    kept = (vectors[0] ** 2 > 1e-14) | (count < 16)
    return nodes[kept], vectors[0, kept] ** 2
