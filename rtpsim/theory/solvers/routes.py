"""Chooses a solver for a system, and withholds what two Laplace inversions disagree on."""

from collections.abc import Callable

import numpy as np

from rtpsim.basics.arrays import Floats, RealOrComplex
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.theory.budget import OverBudget
from rtpsim.theory.solvers import clockwork, markov, renewal
from rtpsim.theory.solvers.inversion import FINE, ROUGH, SECOND_OPINION, SMOOTHINGS
from rtpsim.theory.systems.linear import System

ACCURACY = 1e-7
LARGEST_MATRIX = 130


def evolve(
    model: Model,
    system: System,
    times: Floats,
    scale: Callable[[RealOrComplex], Floats | float],
    rough: bool = False,
) -> RealOrComplex:
    """Returns the vectors by [time, batch, state, component].

    They are NaN where two inversions differ by over ACCURACY × scale(result).

    A `rough` result is unchecked, and meant for error bars and plot ranges. It is good to about
    1e-6, but loses digits beyond a million times the scale of a power law.
    """
    phases = markov.phase_count(model)
    # circling makes inversion costly
    largest = LARGEST_MATRIX * (4 if model.angular_speeds.any() else 1)
    if phases and (phases * system.size <= largest or phases == 1):
        return markov.evolve(model, system, times)
    if clockwork.applies(model):
        return clockwork.evolve(model, system, times)
    shape = len(times), system.turns.shape[1], *system.initial.shape
    result = np.full(shape, np.nan, float if system.is_real else complex)
    if rough:
        try:
            return renewal.evolve(model, system, times, ROUGH)
        except OverBudget:
            raise
        except NoTheory:
            return result
    unsettled = np.ones(len(times), bool)
    has_kinks = any(state.duration and state.duration.has_edges for state in model.states)
    for more in SMOOTHINGS if has_kinks else (0,):
        found, second = (
            renewal.evolve(model, system, times[unsettled], quadrature.smoother(more))
            for quadrature in (FINE, SECOND_OPINION)
        )
        agree = np.abs(found - second) <= ACCURACY * scale(found)
        result[unsettled] = np.where(agree, found, np.nan)
        unsettled = np.isnan(result).any(axis=(1, 2, 3))
        if not unsettled.any():
            break
    return result
