"""Sums a Fourier series for the probabilities of bins, until its own estimate of the error is
small.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtpsim.basics.values import Floats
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


def _tapered(terms: Floats, clearance: float) -> Floats:
    """A Kaiser taper confines the ripple of each singularity to the phase angle `clearance` around
    it.
    """
    flat = len(terms) // 4
    slope = np.kaiser(len(terms) - flat + 1, min((len(terms) - flat) * clearance / 2, 12))
    return np.append(np.ones(flat), 1 - np.cumsum(slope)[:-1] / slope.sum()) @ terms


def _best(known: Floats, clearance: float) -> tuple[Floats, Floats]:
    """The sum for each bin, and its estimated error."""
    fewer = known[: round(len(known) / _GROWTH)]
    # A smooth density needs no taper, and converges sooner without one.
    plain = known.sum(axis=0), np.abs(np.cumsum(known[len(fewer) :][::-1], axis=0)).max(axis=0)
    tapered = (
        _tapered(known, clearance),
        np.abs(_tapered(known, clearance) - _tapered(fewer, clearance)),
    )
    return plain if plain[1].max() <= min(tapered[1].max(), _GOALS[-1][1]) else tapered


def sum_series(
    constant: Floats,
    terms: Callable[[Floats], tuple[Floats, float]],
    clearance: float,
    most: int,
    gaps: Floats | float = np.inf,
) -> Binned:
    """`terms(indices)` gives those terms by [index, bin], and the work that they took.

    Indices count from 1.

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
        total, errors = _best(known, clearance)
        errors = errors * np.maximum(_RESOLVING / (len(known) * gaps), 1)
        if any(errors.max() <= goal for done, goal in _GOALS if work >= done or len(known) >= most):
            return Binned(np.clip(constant + total, 0, 1), max(float(errors.max()), _GOALS[0][1]))
    # Until the taper is narrower than a bin, a small change says little of the error.
    settled = (errors <= _GOALS[0][1]) & (len(known) * clearance > 24)
    return Binned(np.where(settled, np.clip(constant + total, 0, 1), np.nan), _GOALS[1][1], reason)
