"""Survival, exit times and the walls' shares on an interval or a half-line, for exponential stages.

Seen from the start x, a transform obeys (s - Q) u = c u' + D u'', with one entry for each stage and
heading. Its solutions are exponentials in x, whose weights follow from the walls' rules.
"""

import functools
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Complexes, Floats
from rtpsim.errors import NoTheory
from rtpsim.model import Kept, Model
from rtpsim.theory import budget
from rtpsim.theory.solvers import markov
from rtpsim.theory.solvers.inversion import FINE, SECOND_OPINION, SMOOTHINGS, Quadrature, ringing
from rtpsim.theory.systems.linear import turn_factors

ACCURACY = 1e-6
MOST_PHASES = 40


class Absorption(NamedTuple):
    survival: Floats
    exit_time: Floats
    shares: Floats  # [time, wall]


class _Boundary(NamedTuple):
    place: float
    side: int  # 1 if walkers live to its right
    wall: int
    rule: str


def _ends(model: Model) -> list[_Boundary]:
    """Returns the nearest wall on either side of the start."""
    found: dict[int, _Boundary] = {}
    start = float(model.origin[0])
    for index, wall in enumerate(model.walls):
        for probe in (start, *wall.bounds()[:, 0][np.isfinite(wall.bounds()[:, 0])]):
            distance, (normal,) = wall.gap((np.float64(probe),), **wall.constants())
            side = round(float(normal))
            if side:
                end = _Boundary(probe - side * float(distance), side, index, str(wall.rule))
                found[side] = min(found.get(side, end), end, key=lambda each: -side * each.place)
    return list(found.values())


class _BackwardEquation:
    def __init__(self, model: Model) -> None:
        chain = markov.Phases.of(model)
        self.ends = _ends(model)
        self.start = float(model.origin[0])
        self.walls = len(model.walls)
        count, headings = len(chain.state), np.array([1, -1])
        flips = (1 - turn_factors(model, np.array([1]))[:, 0]) / 2
        rates = np.zeros((count, 2, count, 2))
        links = zip(chain.source, chain.target, chain.flow, chain.handovers(flips), strict=True)
        for source, target, flow, flip in links:
            # a later stage, with no turn
            if target and chain.state[target] == chain.state[target - 1]:
                flip = 0
            rates[source, :, target] += [[flow - flip, flip], [flip, flow - flip]]
        self.rates = rates.reshape(2 * count, -1) - np.diag(np.repeat(chain.rate, 2))
        self.velocity = (
            np.outer(model.speeds[chain.state], headings) + model.affine_drift[0][0]
        ).ravel()
        self.diffusivity = np.repeat(model.diffusivities[chain.state], 2)
        if not (self.velocity.any() or self.diffusivity.any()):
            raise NoTheory("these walkers never move")
        shares = (
            np.full(2, 0.5)
            if model.first_heading is None
            else np.where(headings == model.first_heading[0], 1, 0)
        )
        self.initial = np.outer(model.start_weights[chain.state] * chain.share, shares).ravel()

    def _modes(self, matrix: Complexes) -> tuple[Complexes, Complexes]:
        """Returns the exponents in x by [s, mode], and the vectors by [s, entry, mode].

        `matrix` is s - Q.
        """
        diffusing = self.diffusivity > 0
        still = (self.diffusivity == 0) & (self.velocity == 0)
        moving = np.flatnonzero(~still)
        extra = np.count_nonzero(diffusing)
        whole = np.tile(np.eye(len(still), dtype=complex)[:, moving], (len(matrix), 1, 1))
        whole[:, still] = -np.linalg.solve(
            matrix[:, still][..., still], matrix[:, still][..., moving]
        )
        losses, size = matrix @ whole, len(moving) + extra
        slopes = np.zeros((len(matrix), size, size), complex)
        for row, entry in enumerate(moving):
            if diffusing[entry]:
                own = len(moving) + np.count_nonzero(diffusing[:entry])
                slopes[:, row, own] = 1
                slopes[:, own, own] = -self.velocity[entry] / self.diffusivity[entry]
                slopes[:, own, : len(moving)] = losses[:, entry] / self.diffusivity[entry]
            else:
                slopes[:, row, : len(moving)] = losses[:, entry] / self.velocity[entry]
        exponents, vectors = np.linalg.eig(slopes)
        # Modes that decay away from an end belong to it; one without an end is not allowed.
        order = np.argsort(exponents.real, axis=1)
        decaying = extra + np.count_nonzero((self.velocity < 0) & ~diffusing)
        kept = np.hstack(
            [order[:, :decaying] if end.side > 0 else order[:, decaying:] for end in self.ends]
        )
        vectors = np.take_along_axis(vectors, kept[:, None], 2)[:, : len(moving)]
        return np.take_along_axis(exponents, kept, 1), whole @ vectors

    def transforms(self, s: Complexes) -> Complexes:
        """Returns transforms by [s, wall].

        They are of the flux into an absorbing wall, and of the share that any other holds.
        """
        matrix = s[:, None, None] * np.eye(len(self.rates)) - self.rates
        exponents, vectors = self._modes(matrix)
        places = {end.side: end.place for end in self.ends}
        anchors = np.where(exponents.real < 0, places.get(1, 0), places.get(-1, 0))
        diffusing = self.diffusivity > 0
        mirror = np.arange(len(self.rates)) ^ 1  # the entry with the other heading
        conditions, targets = [], []
        at_start = vectors * np.exp(exponents * (self.start - anchors))[:, None]
        own_part = np.zeros((len(s), len(mirror), self.walls), complex)
        for end in self.ends:
            value = vectors * np.exp(exponents * (end.place - anchors))[:, None]
            slope = value * exponents[:, None] / np.abs(exponents).max(axis=1)[:, None, None]
            marked = np.zeros_like(own_part)
            towards = (end.side * self.velocity < 0) & ~diffusing
            if end.rule == "absorb":
                condition, marked[..., end.wall] = value, 1
            elif end.rule == "reflect":
                on_slope = (diffusing & (mirror % 2 == 0))[:, None]
                condition = np.where(on_slope, slope + slope[:, mirror], value - value[:, mirror])
            else:
                held = (end.side * self.velocity <= 0) & ~diffusing
                there = value.copy()
                waiting = np.linalg.inv(matrix[:, held][..., held])
                there[:, held] = -waiting @ matrix[:, held][..., ~held] @ value[:, ~held]
                marked[:, held, end.wall] = waiting.sum(axis=2)
                condition = np.where(diffusing[:, None], slope, value - there)
                if abs(self.start - end.place) <= 1e-9 * abs(end.place):
                    at_start, own_part = there, marked
            conditions.append(condition[:, towards | diffusing])
            targets.append(marked[:, towards | diffusing])
        weights = np.linalg.solve(
            np.concatenate(conditions, axis=1), np.concatenate(targets, axis=1)
        )
        return self.initial @ (at_start @ weights + own_part)


def tilted_survival(model: Model, time: float, tilt: float) -> float:
    """Returns the survival times exp(tilt × time), to a part in 1e4.

    It is NaN if two inversions do not agree on that.
    """
    line, rate = _BackwardEquation(model), model.reset_rate
    absorbing = np.array([wall.rule == "absorb" for wall in model.walls])

    def by(quadrature: Quadrature) -> float:
        s, weights = quadrature.nodes(time, ringing(model, time))
        budget.check(1e3 * len(s) * len(line.rates) ** 3)
        flux = line.transforms(s - tilt + rate)[:, absorbing].sum(axis=1)
        return float((weights @ ((1 - flux) / (s - tilt + rate * flux))).real)

    first, second = by(FINE), by(SECOND_OPINION)
    return first if abs(first - second) < 1e-4 * first else np.nan


@functools.lru_cache(maxsize=4)
def fates(model: Model, times: tuple[float, ...]) -> Absorption:
    """Returns what becomes of walkers; NaN at times too near the arrival of a front."""
    model.require(Kept.WALLS_ON_A_LINE)
    phases = markov.phase_count(model)
    mirrors = any(wall.rule == "reflect" for wall in model.walls)
    if model.dimensions > 1 or model.speed_spread or (mirrors and model.drift):
        raise NoTheory(
            "walls have theory only on a line, without a speed_spread or a drift beside a mirror"
        )
    if not phases or phases > MOST_PHASES:
        raise NoTheory(
            "walls have theory only for exponential and whole-number Gamma durations, of up to "
            f"{MOST_PHASES} stages"
        )
    line = _BackwardEquation(model)
    rate = model.reset_rate
    absorbing = np.array([wall.rule == "absorb" for wall in model.walls])

    def at(time: float, quadrature: Quadrature) -> Floats:
        s, weights = quadrature.nodes(time, ringing(model, time))
        budget.check(1e3 * len(s) * (2 * phases) ** 3)
        found = line.transforms(s + rate)
        flux = found[:, absorbing].sum(axis=1)
        found *= ((s + rate) / (s + rate * flux))[:, None]  # a reset starts the walk anew
        survival = (1 - flux) / (s + rate * flux)
        shares = np.where(absorbing, found / s[:, None], found)
        return (weights @ np.column_stack([survival, survival / (s * time), shares])).real

    def agreed_at(time: float) -> Floats:
        if not time:
            starts_at_a_wall = any(end.place == line.start for end in line.ends)
            return np.append([1, 0], np.full(len(absorbing), np.nan if starts_at_a_wall else 0))
        for more in SMOOTHINGS:
            first, second = (
                at(time, quadrature.smoother(more)) for quadrature in (FINE, SECOND_OPINION)
            )
            sizes = np.append([1, first[1]], np.ones(len(absorbing)))
            agreed = np.abs(first - second) <= ACCURACY / 10 * sizes
            if agreed.all():
                break
        return np.where(agreed, np.clip(first, 0, 1), np.nan)

    found = np.array([agreed_at(time) for time in times])
    return Absorption(found[:, 0], found[:, 1] * times, found[:, 2:])
