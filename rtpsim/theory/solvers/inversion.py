"""Laplace inversion along a vertical line, by Euler summation (Abate and Whitt, 1995).

Unlike a Talbot contour, the line never has to pass poles or branch cuts far from the real axis.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.model import Model
from rtpsim.theory.systems.linear import turn_factors


class Rule(NamedTuple):
    """Aliasing is exp(-damping); rounding is magnified by exp(damping / (2 period))."""

    period: int
    damping: float
    terms: int
    averaged: int

    def nodes(self, time: float, extra_terms: float = 0) -> tuple[Floats, Floats]:
        """Points s and weights w such that a real f(time) = Re Σ w f̂(s)."""
        s, weights = _nodes_at_time_one(self, self.terms + math.ceil(extra_terms))
        return s / time, weights / time


@functools.lru_cache(maxsize=64)
def _nodes_at_time_one(rule: Rule, terms: int) -> tuple[Floats, Floats]:
    tail = np.cumsum([math.comb(rule.averaged, n) for n in range(rule.averaged)])[::-1] / 2**rule.averaged
    taper = np.repeat(np.append(np.ones(terms), tail), rule.period)
    taper[0] = 0.5
    s = (rule.damping / 2 + 1j * np.pi * np.arange(len(taper))) / rule.period
    phase = np.exp(1j * np.pi * (np.arange(len(taper)) % (2 * rule.period)) / rule.period)
    return s, taper * phase * math.exp(s[0].real) / rule.period


FINE = Rule(3, 54, 20, 20)
SECOND_OPINION = Rule(2, 46, 17, 18)
ROUGH = Rule(1, 25, 12, 13)


def ringing(model: Model, time: float, order: int = 4) -> float:
    """The extra terms that resolve the oscillation left by sharp durations or by steady turning to one side."""
    sharpness = sum(state.duration.sharpness() for state in model.states if state.duration)
    kept = np.prod(turn_factors(model, np.arange(1, order + 1)), axis=0)
    memory = np.abs(kept[np.abs(kept.imag) > 1e-14]).max(initial=0)
    cycles = max(6 * sharpness, 30 / max(1 - memory, 1e-12) if memory else 0)
    return min(2.5 * math.sqrt(sharpness * min(time / model.cycle_duration, cycles)), 4000)
