"""The probabilities of bins of x and of r: a series in P̂(k, t), plus its singular part in closed form."""

from collections.abc import Callable

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.errors import NoTheory
from rtpsim.lazy import special
from rtpsim.model import Model
from rtpsim.theory.quantities import fourier, moments
from rtpsim.theory.solvers.series import Binned, sum_series

_TAIL = 1e-6
_MOST_TERMS = 800


def _straight_below_x(edges: Floats, length: float, width: float) -> Floats:
    """P(x < edge) for a straight run of `length` in any direction, plus Gaussian noise of `width`."""
    if not width:
        return 0.5 + np.arcsin(np.clip(edges / length, -1, 1)) / np.pi if length else 1.0 * (edges > 0)
    # Only the directions that end within 8 widths of the edge need a quadrature.
    nodes, weights = np.polynomial.legendre.leggauss(64)
    high, low = (np.arccos(np.clip((edges + n * width) / max(length, 1e-200), -1, 1))[:, None] for n in (-8, 8))
    angles = (low + high) / 2 + (high - low) / 2 * nodes
    inside = (high - low) / 2 * special.ndtr((edges[:, None] - length * np.cos(angles)) / width) @ weights
    return (inside + np.pi - high[:, 0]) / np.pi


def _straight_below_r(edges: Floats, length: float, width: float) -> Floats:
    if not width:
        return 1.0 * (edges > length)
    if length > 1e3 * width:  # the Rice distribution is normal here, to 1e-7
        return special.ndtr((edges - length - width**2 / (2 * length)) / width)
    return special.chndtr((edges / width) ** 2, 2, (length / width) ** 2)


def _bins(
    model: Model,
    time: float,
    edges: Floats,
    straight_below: Callable[[Floats, float, float], Floats],
    even_spread: Callable[[Floats], Floats],
    eigenfunctions: Callable[[Floats, Floats], tuple[Floats, Floats]],
) -> Binned:
    """`eigenfunctions(indices, edges)` gives wavenumbers and integrals up to each edge, on a domain of size 1."""
    if any(state.duration and not state.duration.tail_rate() for state in model.states):
        raise NoTheory("histograms have theory only where durations have an exponential tail")
    shares, size = fourier.straight_shares(model, time), moments.extent(model, time, _TAIL)
    reduced = np.clip(edges / size, -1, 1)
    below = (1 - shares.sum()) * even_spread(reduced)
    for share, state in zip(shares, model.states, strict=True):
        below += share * straight_below(edges, state.speed * time, np.sqrt(2 * state.diffusivity * time))

    def terms(indices: Floats) -> tuple[Floats, float]:
        wavenumbers, integrals = eigenfunctions(indices, reduced)
        values, work = fourier.bent_parts(model, wavenumbers / size, time, size, shares)
        return values[:, None] * np.diff(integrals, axis=1), work

    return sum_series(np.diff(below), terms, np.pi * (edges[1] - edges[0]) / size, _MOST_TERMS)


def x_bins(model: Model, time: float, edges: Floats) -> Binned:
    def cosines(indices: Floats, edges: Floats) -> tuple[Floats, Floats]:
        return np.pi * indices, np.sin(np.pi * np.outer(indices, edges)) / (np.pi * indices[:, None])

    return _bins(model, time, edges, _straight_below_x, lambda edges: (1 + edges) / 2, cosines)


def r_bins(model: Model, time: float, edges: Floats) -> Binned:
    def bessels(indices: Floats, edges: Floats) -> tuple[Floats, Floats]:
        zeros = special.jn_zeros(1, indices[-1])[indices - 1]
        return zeros, 2 * edges * special.j1(np.outer(zeros, edges)) / (zeros * special.j0(zeros) ** 2)[:, None]

    return _bins(model, time, edges, _straight_below_r, np.square, bessels)
