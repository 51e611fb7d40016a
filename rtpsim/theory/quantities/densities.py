"""The probabilities of bins of x and of r.

Each is a series in P̂(k, t), plus its singular part in closed form.
"""

from collections.abc import Callable

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.errors import NoTheory
from rtpsim.lazy import special
from rtpsim.model import Model
from rtpsim.theory.quantities import fourier, moments
from rtpsim.theory.quantities.straight import Straight, isotropic_wave
from rtpsim.theory.solvers.series import Binned, sum_series

_TAIL = 1e-6
_MOST_TERMS = 800
_SHARPNESS = 1e8  # D k² t, at which nothing is left of walkers that have diffused
_ON_A_FRONT = 1e-5  # of the whole range
Eigenfunctions = Callable[[Indices, Floats], tuple[Floats, Floats]]


def _still_after_an_event(model: Model, time: float) -> float:
    """Returns the share that has only gone from rest to rest.

    Like the first rest, it is a peak at the origin.
    """
    is_still = (model.speeds == 0) & (model.diffusivities == 0)
    ends = np.array([state.duration is not None for state in model.states])
    if not model.transitions[np.ix_(is_still & ends, is_still)].any():
        return 0.0
    # If all other states diffused, only these walkers would add to the transform at a very large
    # wavenumber.
    changes = ({"speed": 0.0, "diffusivity": 0.0 if still else 1.0} for still in is_still)
    states = tuple(
        state.model_copy(update=change) for state, change in zip(model.states, changes, strict=True)
    )
    diffusing = model.model_copy(update={"states": states})
    wavenumber = np.sqrt([_SHARPNESS / time])
    values, _ = fourier.bent_parts(diffusing, wavenumber, time, 0.0, Straight.at(diffusing, time))
    return float(values[0])


def _gaps_to_fronts(model: Model, time: float, edges: Floats, size: float) -> Floats:
    """Returns, for each bin, how near its edges are to a front that is not on them.

    A rest has its front at 0.
    """
    gaps = np.abs(np.abs(edges)[:, None] - model.speeds * time)
    is_off_the_front = (gaps > _ON_A_FRONT * size) & (np.abs(edges) < size)[:, None]
    nearest = np.where(is_off_the_front, gaps, np.inf).min(axis=1)
    return np.minimum(nearest[:-1], nearest[1:])


def _bins(
    model: Model, time: float, edges: Floats, radial: bool, eigenfunctions: Eigenfunctions
) -> Binned:
    """Returns the probabilities of the bins.

    `eigenfunctions(indices, edges)` gives wavenumbers and integrals up to each edge, on a domain of
    size 1.
    """
    at_the_origin = Binned(np.diff(np.where(edges > 0, 1.0, 0.0)), 0.0)
    if not time:
        return at_the_origin
    if any(state.duration and not state.duration.tail_rate() for state in model.states):
        raise NoTheory("histograms have theory only where durations have an exponential tail")
    if model.speed_spread:
        raise NoTheory("histograms of position have no theory with a speed_spread")
    straight = Straight.at(model, time)
    size = moments.extent(model, time, _TAIL) * (1 + 1e-9)
    if not size:
        return at_the_origin
    still = _still_after_an_event(model, time)
    reduced = np.clip(edges / size, -1, 1)
    bent = 1 - straight.shares.sum() - still
    if_uniform = reduced**model.dimensions if radial else (1 + reduced) / 2
    below = bent * if_uniform + straight.below(edges, radial)
    below += still * (edges > 0)
    if abs(bent) < 1e-9 and not model.top_rotational_diffusivity:
        return Binned(np.diff(below), 1e-7)

    def terms(indices: Indices) -> tuple[Floats, float]:
        wavenumbers, integrals = eigenfunctions(indices, reduced)
        values, work = fourier.bent_parts(model, wavenumbers / size, time, size, straight)
        return (values[:, None] - still) * np.diff(integrals, axis=1), work

    clearance = float(np.pi * np.median(np.diff(edges)) / size)
    gaps = np.pi * _gaps_to_fronts(model, time, edges, size) / size
    return sum_series(np.diff(below), terms, clearance, _MOST_TERMS, gaps)


def x_bins(model: Model, time: float, edges: Floats) -> Binned:
    def cosines(indices: Indices, edges: Floats) -> tuple[Floats, Floats]:
        wavenumbers = np.pi * indices
        return wavenumbers, np.sin(np.pi * np.outer(indices, edges)) / wavenumbers[:, None]

    return _bins(model, time, edges, False, cosines)


def _flat_ends(dimensions: int, indices: Indices) -> Floats:
    """Returns the phases at which the isotropic wave has no slope."""
    if dimensions < 3:
        return np.pi * indices if dimensions == 1 else special.jn_zeros(1, indices[-1])[indices - 1]
    zeros = np.pi * (indices + 0.5)
    for _ in range(14):  # of tan z = z
        zeros = np.pi * indices + np.arctan(zeros)
    return zeros


def r_bins(model: Model, time: float, edges: Floats) -> Binned:
    d = model.dimensions

    def waves(indices: Indices, edges: Floats) -> tuple[Floats, Floats]:
        zeros = _flat_ends(d, indices)
        phases = np.outer(zeros, edges)
        if d == 1:
            slopes = np.sin(phases)
        else:
            slopes = special.j1(phases) if d == 2 else special.spherical_jn(1, phases)
        norms = zeros * isotropic_wave(d, zeros) ** 2
        return zeros, 2 * edges ** (d - 1) * slopes / norms[:, None]

    return _bins(model, time, edges, True, waves)
