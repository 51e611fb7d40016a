"""Probabilities far out in a tail, with relative accuracy.

Each transform is inverted along a line that is moved until the wanted values are the large ones.
"""

import functools
import math

import numpy as np

from rtpsim.basics.arrays import Floats, Mask, RealOrComplex
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.theory import budget
from rtpsim.theory.quantities import line
from rtpsim.theory.solvers import markov
from rtpsim.theory.solvers.exponential import exponential
from rtpsim.theory.systems.linear import System
from rtpsim.theory.systems.modes import heading_modes

ACCURACY = 1e-3  # relative
DEEPEST = -110  # the logarithm of the least probability that is worked out; no run resolves 1e-48
MOST_SIZE, MOST_WAVES = 400, 512  # of the system, and of the terms of a series


class _GeneratingFunction:
    """⟨exp(λx)⟩ at one time, through the modes of the heading."""

    def __init__(self, model: Model, time: float, highest: int = 8) -> None:
        self.model, self.time, self.highest = model, time, highest
        self.chain = markov.Phases.of(model)
        self.modes = heading_modes(model, highest)
        self.start = np.outer(
            model.start_weights[self.chain.state] * self.chain.share, self.modes.orders == 0
        ).ravel()
        self.end = np.tile(self.modes.orders == 0, len(self.chain.state))
        if len(self.start) > MOST_SIZE:
            raise NoTheory("a tail needs too many of the heading's modes here")

    def _generators(self, tilts: RealOrComplex) -> RealOrComplex:
        modes, column = self.modes, tilts[:, None, None]
        own = [
            speed * column * modes.coupling - modes.decay(state, 1j * column) * np.eye(len(modes))
            for state, speed in enumerate(self.model.speeds)
        ]
        turns = np.repeat(modes.turns[:, None], len(tilts), axis=1)
        return self.chain.generator(System(np.array(own), turns, self.start)) * self.time

    def logarithms(self, tilts: RealOrComplex) -> RealOrComplex:
        """Returns log⟨exp(λx)⟩, for tilts λ that share their real part."""
        budget.check(200.0 * len(tilts) * len(self.start) ** 3)
        growth = np.linalg.eigvals(self._generators(tilts[:1].real)[0]).real.max()
        matrices = self._generators(tilts) - growth * np.eye(len(self.start))
        norm = np.abs(matrices).sum(axis=2).max()
        return growth + np.log(exponential(matrices, norm) @ self.start @ self.end + 0j)

    def cumulants(self, tilt: float, scale: float) -> tuple[float, float, float]:
        """Returns log⟨exp(λx)⟩, and the mean and the deviation of the tilted x.

        `scale` is about that deviation.
        """
        step = 0.05 / scale
        here, beside = self.logarithms(tilt + np.array([0, 1j * step]))
        low, high = (self.logarithms(np.array([tilt + side * step]))[0].real for side in (-1, 1))
        return (
            here.real,
            (high - low) / (2 * step),
            math.sqrt(max(2 * (here - beside).real, 0)) / step,
        )

    def refined(self, tilts: RealOrComplex) -> "_GeneratingFunction":
        """Returns one with modes enough for those tilts."""
        if self.model.dimensions == 1:
            return self
        finer = _GeneratingFunction(self.model, self.time, self.highest * 3 // 2)
        own = self.logarithms(tilts)
        other = finer.logarithms(tilts)
        difference = np.abs(np.exp(own - other[0]) - np.exp(other - other[0])).max()
        return self if difference < 1e-8 else finer.refined(tilts)


def _along_one_line(
    tilted: _GeneratingFunction, tilt: float, deviation: float, lows: Floats, highs: Floats
) -> Floats:
    """Returns the bins' probabilities, NaN where the series has not settled."""
    period = 24 * deviation + np.ptp([lows, highs])
    count = math.ceil(12 * period / (2 * math.pi * deviation))
    found = np.full(len(lows), np.nan)
    logarithms = np.zeros(0)
    while np.isnan(found).any() and count <= MOST_WAVES:
        tilts = tilt + 2j * np.pi / period * np.arange(count)
        logarithms = np.append(logarithms, tilted.logarithms(tilts[len(logarithms) :]))
        terms = (
            np.exp(logarithms - np.outer(lows, tilts))
            * -np.expm1(-np.outer(highs - lows, tilts))
            / tilts
        )
        terms[:, 0] /= 2
        tapers = (np.exp(-30 * (np.arange(count) / (share * count)) ** 12) for share in (1, 0.7))
        whole, part = (2 / period * terms.real @ taper for taper in tapers)
        settled = (
            np.abs(whole - part) + 1e-11 * np.abs(terms).sum(axis=1) / period < ACCURACY / 4 * whole
        )
        found, count = np.where(settled, whole, found), 2 * count
    return found


def x_tails(model: Model, time: float, edges: Floats, wanted: Mask) -> Floats:
    """Returns the probabilities of the `wanted` bins in free space, and NaN for the others."""
    if not markov.phase_count(model) or model.speed_spread:
        raise NoTheory(
            "a tail has theory only for exponential and whole-number Gamma durations, and one speed"
        )
    lows, highs = np.sort(np.abs([edges[:-1], edges[1:]]), axis=0)  # the density is even
    found = np.full(len(lows), np.nan)
    left = wanted & (edges[:-1] * edges[1:] > 0)
    if not model.top_diffusivity:
        found[left & (lows > model.top_speed * time)] = 0
        left &= lows < model.top_speed * time
    tilted = _GeneratingFunction(model, time)
    tilt = 0.0
    deviation = float(model.reach(np.array(time), 1))
    # the tilt grows, and each line serves the bins within a few deviations of its mean
    for _ in range(200):
        if not left.any() or not deviation:
            break
        tilted = tilted.refined(tilt + np.array([0, 2j, 5j]) / deviation)
        logarithm, mean, deviation = tilted.cumulants(tilt, deviation)
        if logarithm - tilt * mean < DEEPEST or deviation < 1e-4 * mean:
            break
        if tilt and lows[left].min() < mean:
            near = left & (lows < mean + 2 * deviation)
            ends = np.minimum(highs[near], lows[near] + 30 * deviation)
            found[near] = _along_one_line(tilted, tilt, deviation, lows[near], ends)
            left &= ~near
        tilt += 0.7 / deviation
    return found


@functools.lru_cache(maxsize=4)
def survival_tail(model: Model, times: tuple[float, ...]) -> Floats:
    """Returns the survival on a line, however small it is.

    The transform is shifted by the rate of decay, which is found by following it out in time.
    """
    found = line.fates(model, times).survival.copy()
    late = np.flatnonzero(found < line.ACCURACY / ACCURACY)
    found[late] = np.nan
    if not late.size:
        return found
    time, rate = times[late[0]], 0.0
    for _ in range(60):
        level = line.tilted_survival(model, time, 0.0)
        if level > 1e-3:
            break
        time /= 2
    logarithm = math.log(level) if level > 0 else math.nan
    for index in late:
        while time < times[index] and logarithm > DEEPEST:
            later = min(times[index], 1.3 * time)
            level = line.tilted_survival(model, later, rate)
            new = math.log(level) - rate * later if level > 0 else math.nan
            time, logarithm, rate = later, new, -new / later
        found[index] = math.exp(logarithm) if time == times[index] else np.nan
    return found
