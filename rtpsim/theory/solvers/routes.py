"""Chooses between the matrix exponential and Laplace inversion, and withholds what inversion cannot vouch for."""

from collections.abc import Callable

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.theory.solvers import markov, renewal
from rtpsim.theory.solvers.inversion import FINE, ROUGH, SECOND_OPINION
from rtpsim.theory.systems.linear import System

ACCURACY = 1e-7
LARGEST_MATRIX = 130


def evolve(
    model: Model, system: System, times: Floats, scale: Callable[[Floats], Floats | float], rough: bool = False
) -> Floats:
    """By [time, batch, state, component]; NaN where two inversions differ by over ACCURACY × scale(result).

    A `rough` result is unchecked, good to about 1e-6, and meant for error bars and plot ranges.
    """
    phases = markov.phase_count(model)
    if phases and (phases * system.size <= LARGEST_MATRIX or phases == 1):
        return markov.evolve(model, system, times)
    if rough:
        try:
            return renewal.evolve(model, system, times, ROUGH)
        except NoTheory:
            return np.full((len(times), system.turns.shape[1], *system.initial.shape), np.nan)
    result = renewal.evolve(model, system, times, FINE)
    doubt = np.abs(result - renewal.evolve(model, system, times, SECOND_OPINION))
    return np.where(doubt <= ACCURACY * scale(result), result, np.nan)
