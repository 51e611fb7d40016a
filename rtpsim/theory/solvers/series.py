"""Sums a Fourier series for the probabilities of bins, until its estimated error is small."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.theory.budget import OverBudget

# (work done, in floating-point operations; the error that is good enough from then on). Counting
# work, not seconds, keeps the result the same on every machine.
_GOALS = ((0, 2e-6), (2e9, 1e-5), (6e9, 3e-5))
_MOST_WORK = 3e11
_GROWTH = 1.25
# terms × gap. Below this, the last terms of a sharp peak add that many times less than the peak
# holds
_RESOLVING = 16


class Binned(NamedTuple):
    probabilities: Floats
    accuracy: float  # an estimate of the largest error among them
    reason: str = ""  # why some are NaN


def _tapered_sum(terms: Floats, clearance: float) -> Floats:
    """Sums with a Kaiser taper, which confines a singularity's ripple to the angle `clearance`."""
    flat = len(terms) // 4
    slope = np.kaiser(len(terms) - flat + 1, min((len(terms) - flat) * clearance / 2, 12))
    return np.append(np.ones(flat), 1 - np.cumsum(slope)[:-1] / slope.sum()) @ terms


def _best_sum(known: Floats, clearance: float) -> tuple[Floats, Floats]:
    """Returns the sum for each bin, and its estimated error."""
    fewer = known[: round(len(known) / _GROWTH)]
    # A smooth density needs no taper, and converges sooner without one.
    plain = known.sum(axis=0), np.abs(np.cumsum(known[len(fewer) :][::-1], axis=0)).max(axis=0)
    tapered = (
        _tapered_sum(known, clearance),
        np.abs(_tapered_sum(known, clearance) - _tapered_sum(fewer, clearance)),
    )
    return plain if plain[1].max() <= min(tapered[1].max(), _GOALS[-1][1]) else tapered


def sum_series(
    constant: Floats,
    terms: Callable[[Indices], tuple[Floats, float]],
    clearance: float,
    most: int,
    gaps: Floats | float = np.inf,
) -> Binned:
    """Returns the `constant` plus the sum of the series, for each bin.

    `terms(indices)` gives those terms by [index, bin], and the work that they took. Indices count
    from 1.

    A singularity on an edge spoils only the bins beside it, so the others are kept. `gaps` has for
    each bin the phase angle to the nearest one beside it. Until the terms resolve that, each adds
    little of what is missing.
    """
    known, work = np.zeros((0, len(constant))), 0.0
    reason = (
        f"its series does not converge to {_GOALS[-1][1]:g} in some bins; other bins may converge "
        "sooner"
    )
    total, errors = constant, np.full(len(constant), np.inf)
    while len(known) < most and work < _MOST_WORK and np.isfinite(known).all():
        try:
            more, cost = terms(np.arange(len(known), max(16, round(len(known) * _GROWTH))) + 1)
        except OverBudget as over:
            reason = str(over)
            break
        known, work = np.vstack([known, more]), work + cost
        total, errors = _best_sum(known, clearance)
        errors = errors * np.maximum(_RESOLVING / (len(known) * gaps), 1)
        if any(errors.max() <= goal for done, goal in _GOALS if work >= done or len(known) >= most):
            return Binned(np.clip(constant + total, 0, 1), max(float(errors.max()), _GOALS[0][1]))
    # Until the taper is narrower than a bin, a small change says little of the error.
    settled = (errors <= _GOALS[0][1]) & (len(known) * clearance > 24)
    return Binned(np.where(settled, np.clip(constant + total, 0, 1), np.nan), _GOALS[1][1], reason)
