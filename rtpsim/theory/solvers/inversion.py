"""Laplace inversion along a vertical line, by Euler summation (Abate and Whitt, 1995).

Unlike a Talbot contour, the line never has to pass poles or branch cuts far from the real axis.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Complexes
from rtpsim.model import Model
from rtpsim.theory.systems.linear import turn_factors

MOST_TERMS = 4000
# tried in turn for times near a kink, as fixed or tabulated durations leave them
SMOOTHINGS = (0, 150, 1500)


class Quadrature(NamedTuple):
    """The nodes of an inversion.

    Aliasing is exp(-damping), and rounding is magnified by exp(damping / (2 period)).
    """

    period: int
    damping: float
    terms: int
    averaged: int

    def smoother(self, more: int) -> "Quadrature":
        """A longer taper confines the ripple of a kink more closely to its own time."""
        return self._replace(averaged=self.averaged + more)

    def nodes(self, time: float, extra_terms: float = 0) -> tuple[Complexes, Complexes]:
        """Returns points s and weights w such that a real f(time) = Re Σ w f̂(s)."""
        s, weights = _nodes_at_time_one(self, self.terms + math.ceil(extra_terms))
        return s / time, weights / time


@functools.lru_cache(maxsize=64)
def _nodes_at_time_one(quadrature: Quadrature, terms: int) -> tuple[Complexes, Complexes]:
    averaged = quadrature.averaged
    tail = np.cumsum([math.comb(averaged, n) / 2**averaged for n in range(averaged)])[::-1]
    taper = np.repeat(np.append(np.ones(terms), tail), quadrature.period)
    taper[0] = 0.5
    s: Complexes = np.asarray(
        (quadrature.damping / 2 + 1j * np.pi * np.arange(len(taper))) / quadrature.period
    )
    phase = np.exp(
        1j * np.pi * (np.arange(len(taper)) % (2 * quadrature.period)) / quadrature.period
    )
    return s, taper * phase * math.exp(s[0].real) / quadrature.period


FINE = Quadrature(3, 54, 20, 20)
SECOND_OPINION = Quadrature(2, 46, 17, 18)
ROUGH = Quadrature(1, 25, 12, 13)


def _sharpness(model: Model) -> tuple[float, float]:
    """Returns the mean² over variance, and the mean, of the sharpest loop of states.

    Off a cycle both are safe bounds.
    """
    laws = [state.duration for state in model.states if state.duration]
    sharpness = [law.sharpness() for law in laws]
    if not model.is_cycle:
        shortest = min((law.mean_duration() for law in laws), default=math.inf)
        durations = (state.duration for state in model.states)
        fixed = np.array([law is not None and math.isinf(law.sharpness()) for law in durations])
        if np.linalg.matrix_power(model.transitions[np.ix_(fixed, fixed)], len(fixed)).any():
            return math.inf, shortest  # a loop of fixed durations
        padding = model.mean_durations[fixed].sum()
        total = sum(
            each * (1 + padding / law.mean_duration()) ** 2
            for law, each in zip(laws, sharpness, strict=True)
            if each < math.inf
        )
        return total, shortest
    if math.isinf(sum(sharpness)) and math.isfinite(model.cycle_duration):
        variance = sum(law.mean_duration() ** 2 / law.sharpness() for law in laws)
        return model.cycle_duration**2 / variance if variance else math.inf, model.cycle_duration
    return sum(each for each in sharpness if each < math.inf), model.cycle_duration


def _still_circling(model: Model, time: float, order: int) -> bool:
    """Returns whether a mode of the heading may outlast `time`, by a bound that ignores phases."""
    if not model.angular_speeds.any():
        return False
    rate = 30 / time
    kept = np.abs(turn_factors(model, np.arange(1, order + 1))).max(axis=1)
    weights = []
    for state in model.states:
        excess = state.rotational_diffusivity - rate
        law = state.duration
        # within which its transform is safe
        margin = law.tail_rate() / (2 + min(law.sharpness(), 100)) if law else 0
        if excess <= -margin:
            return True
        weights.append(law.laplace(np.array([excess + 0j]))[0].real if law else 0)
    return bool(np.abs(np.linalg.eigvals(kept[:, None] * model.transitions.T * weights)).max() >= 1)


def ringing(model: Model, time: float, order: int = 4) -> float:
    """Returns how many extra terms resolve a curve's oscillation.

    Sharp durations, circling, and turns to one side all leave one.
    """
    sharpness, period = _sharpness(model)
    factors = turn_factors(model, np.arange(1, order + 1))
    kept = np.prod(factors, axis=0) if model.is_cycle else factors
    memory = np.abs(kept[np.abs(kept.imag) > 1e-14]).max(initial=0)
    cycles = max(6 * sharpness, 30 / max(1 - memory, 1e-12) if memory else 0)
    if math.isinf(sharpness):
        terms = 8 * time / period
    else:
        terms = min(2.5 * math.sqrt(sharpness * min(time / period, cycles)), MOST_TERMS)
    if _still_circling(model, time, order):
        terms += 1.05 * order * np.abs(model.angular_speeds).max() * time / np.pi
    return terms
