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

MOST_TERMS = 4000
# tried in turn for times near a kink, as fixed or tabulated durations leave them
SMOOTHINGS = (0, 150, 1500)


class Rule(NamedTuple):
    """Aliasing is exp(-damping); rounding is magnified by exp(damping / (2 period))."""

    period: int
    damping: float
    terms: int
    averaged: int

    def smoother(self, more: int) -> "Rule":
        """A longer taper confines the ripple of a kink more closely to its own time."""
        return self._replace(averaged=self.averaged + more)

    def nodes(self, time: float, extra_terms: float = 0) -> tuple[Floats, Floats]:
        """Points s and weights w such that a real f(time) = Re Σ w f̂(s)."""
        s, weights = _nodes_at_time_one(self, self.terms + math.ceil(extra_terms))
        return s / time, weights / time


@functools.lru_cache(maxsize=64)
def _nodes_at_time_one(rule: Rule, terms: int) -> tuple[Floats, Floats]:
    tail = np.cumsum(
        [math.comb(rule.averaged, n) / 2**rule.averaged for n in range(rule.averaged)]
    )[::-1]
    taper = np.repeat(np.append(np.ones(terms), tail), rule.period)
    taper[0] = 0.5
    s = (rule.damping / 2 + 1j * np.pi * np.arange(len(taper))) / rule.period
    phase = np.exp(1j * np.pi * (np.arange(len(taper)) % (2 * rule.period)) / rule.period)
    return s, taper * phase * math.exp(s[0].real) / rule.period


FINE = Rule(3, 54, 20, 20)
SECOND_OPINION = Rule(2, 46, 17, 18)
ROUGH = Rule(1, 25, 12, 13)


def _sharpness(model: Model) -> tuple[float, float]:
    """Mean² over variance, and the mean, of the sharpest loop of states.

    Off a cycle both are safe bounds.
    """
    laws = [state.duration for state in model.states if state.duration]
    sharpness = [law.sharpness() for law in laws]
    if not model.is_cycle:
        fixed = np.array(
            [
                state.duration is not None and math.isinf(state.duration.sharpness())
                for state in model.states
            ]
        )
        looping = np.linalg.matrix_power(model.transitions[np.ix_(fixed, fixed)], len(fixed)).any()
        blurred = [
            (law.mean_duration(), each)
            for law, each in zip(laws, sharpness, strict=True)
            if each < math.inf
        ]
        padding = model.mean_durations[fixed].sum()
        total = (
            math.inf if looping else sum(each * (1 + padding / mean) ** 2 for mean, each in blurred)
        )
        return total, min((law.mean_duration() for law in laws), default=math.inf)
    if math.isinf(sum(sharpness)) and math.isfinite(model.cycle_duration):
        variance = sum(law.mean_duration() ** 2 / law.sharpness() for law in laws)
        return model.cycle_duration**2 / variance if variance else math.inf, model.cycle_duration
    return sum(each for each in sharpness if each < math.inf), model.cycle_duration


def _still_circling(model: Model, time: float, order: int) -> bool:
    """Whether any mode of the heading may have outlasted `time`, by a bound that ignores their
    phases.
    """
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
        weights.append(
            state.duration.laplace(np.array([excess + 0j]))[0].real if state.duration else 0
        )
    return bool(np.abs(np.linalg.eigvals(kept[:, None] * model.transitions.T * weights)).max() >= 1)


def ringing(model: Model, time: float, order: int = 4) -> float:
    """The extra terms that resolve the oscillation left by sharp durations, by circling, or by
    turning to one side.
    """
    sharpness, period = _sharpness(model)
    factors = turn_factors(model, np.arange(1, order + 1))
    kept = np.prod(factors, axis=0) if model.is_cycle else factors
    memory = np.abs(kept[np.abs(kept.imag) > 1e-14]).max(initial=0)
    cycles = max(6 * sharpness, 30 / max(1 - memory, 1e-12) if memory else 0)
    harmonics = (
        8 * time / period
        if math.isinf(sharpness)
        else 2.5 * math.sqrt(sharpness * min(time / period, cycles))
    )
    terms = harmonics if math.isinf(sharpness) else min(harmonics, MOST_TERMS)
    if _still_circling(model, time, order):
        terms += 1.05 * order * np.abs(model.angular_speeds).max() * time / np.pi
    return terms
