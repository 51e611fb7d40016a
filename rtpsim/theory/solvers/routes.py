"""Chooses a solver for a system, and withholds what two Laplace inversions disagree on."""

from collections.abc import Callable

import numpy as np

from rtpsim.basics.values import Floats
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
    scale: Callable[[Floats], Floats | float],
    rough: bool = False,
) -> Floats:
    """By [time, batch, state, component]; NaN where two inversions differ by over ACCURACY ×
    scale(result).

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
    doubtful = np.ones(len(times), bool)
    for more in (
        SMOOTHINGS
        if any(state.duration and state.duration.has_edges for state in model.states)
        else (0,)
    ):
        found, second = (
            renewal.evolve(model, system, times[doubtful], rule.smoother(more))
            for rule in (FINE, SECOND_OPINION)
        )
        result[doubtful] = np.where(
            np.abs(found - second) <= ACCURACY * scale(found), found, np.nan
        )
        doubtful = np.isnan(result).any(axis=(1, 2, 3))
        if not doubtful.any():
            break
    return result
