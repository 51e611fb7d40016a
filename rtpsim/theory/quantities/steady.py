"""Steady values on a line or a ring, for any speed, force, diffusivity and rates in x.

The master equation is solved on three grids, and taken to the limit of fine ones. Its steps in time
are long and implicit. They are right once the walkers have settled, so a value is given only from
then on.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Formula
from rtpsim.geometry import domain
from rtpsim.geometry.starts import OnWall
from rtpsim.lazy import sparse
from rtpsim.model import Kept, Model
from rtpsim.model.varying import ALONG_A_LINE
from rtpsim.theory import budget
from rtpsim.theory.quantities import periods
from rtpsim.theory.systems.master import End, Master, places_at
from rtpsim.theory.systems.resolution import require_resolved

MOST_STATES = 6
CELLS = 2000  # on the coarsest grid
STEPS = 8  # for each doubling of the time
EARLIER = 0.7  # the share of a time at which the walkers are looked at too
SETTLED = 2e-3  # the largest share of them that may have been rearranged since
FEWEST_TURNS = 10  # before which long steps would damp a wave that is still running
BEYOND = 1e-9  # the share of walkers that an open end may have near it
AT_AN_END = 1e-6  # and the share that the last cell may hold on the finer grids
ROUGHEST = 0.01  # of a quantity's own spread: the largest error with which it is given
UNSETTLED = (
    "only its steady value is exact, and this time is too early for that, or a grid does not "
    "resolve it"
)


class Steady(NamedTuple):
    value: Floats  # with a first axis of times
    accuracy: Floats


class _Distribution(NamedTuple):
    chances: Floats  # by [cell, state, heading]
    displacement: float  # its mean
    lived: float  # the mean of min(T, t)


class _History(NamedTuple):
    """The distributions on one grid, between which it is linear.

    Their number grows only with the logarithm of the span of time.
    """

    master: Master
    times: Floats
    distributions: list[_Distribution]
    most: Floats  # by cell, the largest share of walkers that it has ever held

    def _around(self, time: Floats) -> tuple[Indices, Floats]:
        """Returns the number of the distribution before, and the share of the way to the next."""
        before = np.searchsorted(self.times, time, "right") - 1
        return before, (time - self.times[before]) / (self.times[before + 1] - self.times[before])

    def chances_at(self, time: float) -> Floats:
        (before,), (share,) = self._around(np.array([time]))
        first, second = self.distributions[before : before + 2]
        return (1 - share) * first.chances + share * second.chances

    def values_at(
        self, times: Floats, quantity: Callable[[Master, _Distribution], Floats]
    ) -> Floats:
        """The `quantity` must be linear in a distribution."""
        values = np.array([quantity(self.master, each) for each in self.distributions])
        before, share = self._around(times)
        share = share.reshape(-1, *[1] * (values.ndim - 1))
        return (1 - share) * values[before] + share * values[before + 1]


def _evolve(master: Master, times: tuple[float, ...]) -> _History:
    """Keeps the distributions on either side of each time, and of a somewhat earlier one."""
    wanted = np.outer([EARLIER, 1], times)
    now = _Distribution(master.initial, 0.0, 0.0)
    time = 0.0
    step = min(filter(None, times)) / (16 * STEPS)
    kept: dict[float, _Distribution] = {}
    most = master.initial.sum(axis=(1, 2))
    identity = sparse.eye_array(master.initial.size)
    while time <= times[-1]:
        budget.check(3e3 * master.initial.size)
        solver = sparse.linalg.splu((identity - step * master.generator).tocsc())
        for _ in range(STEPS if time else 2 * STEPS):
            chances = solver.solve(now.chances.ravel()).reshape(now.chances.shape)
            speed = np.sum(master.velocity * chances)
            alive = chances.sum()
            later = _Distribution(
                chances, now.displacement + speed * step, now.lived + alive * step
            )
            if np.any((time <= wanted) & (wanted < time + step)):
                kept |= {time: now, time + step: later}
            if time <= times[-1]:
                most = np.maximum(most, chances.sum(axis=(1, 2)))
            now, time = later, time + step
        step *= 2
    if not np.isfinite(most).all():
        raise NoTheory("the fields are too steep for the theory's grid")
    return _History(master, np.array(list(kept)), list(kept.values()), most)


def _walls(model: Model) -> list[End | None]:
    ends: list[End | None] = [None, None]
    for wall in domain.reachable(model.walls, model.origin).values():
        for side, direction in enumerate((-1.0, 1.0)):
            reach = direction * wall.bounds()[side, 0]
            if math.isfinite(reach):
                own = End(float(model.origin[0]) + direction * reach, str(wall.rule))
                ends[side] = min(ends[side] or own, own, key=lambda end: direction * end.place)
    return ends


@functools.lru_cache(maxsize=8)
def _ends(model: Model, last: float) -> tuple[End, End]:
    """Moves an open end out until no walker comes near it, and then in as far as none does."""
    walls, start = _walls(model), float(model.origin[0])
    of_start = float(model.region.extent(model.geometry)[0]) if model.region else 0
    reach = float(model.reach(np.array(last))) / 64 + of_start

    def within(low: float, high: float) -> tuple[End, End]:
        return walls[0] or End(low, "open"), walls[1] or End(high, "open")

    ends, shrunk = within(start - reach, start + reach), 0
    for _ in range(0 if all(walls) else 20):
        master = Master(model, ends, CELLS // 4)
        is_reached = _evolve(master, (1e-3 * last, last)).most > BEYOND
        (first, final) = np.flatnonzero(is_reached)[[0, -1]]
        span = ends[1].place - ends[0].place
        is_short = [
            is_reached[cell] and not wall for cell, wall in zip((0, -1), walls, strict=True)
        ]
        if any(is_short):
            ends = within(ends[0].place - span * is_short[0], ends[1].place + span * is_short[1])
        elif shrunk < 3:
            margin = 3 * master.width
            ends = within(master.edges[first] - margin, master.edges[final + 1] + margin)
            shrunk = shrunk + 1
        else:
            return ends
    if not all(walls):
        raise NoTheory(
            "with formulas there is theory where walkers are confined, or where all fields "
            "repeat along x"
        )
    return ends


def _has_no_running_wave(history: _History, times: tuple[float, ...]) -> Mask:
    """Returns by time whether any running wave has died out.

    Long steps hide such a wave, so the slowest modes are looked at, and the walkers' turns.
    """
    master = history.master
    chances = history.chances_at(times[-1])
    search = {
        "sigma": 1 / times[-1],
        "v0": np.random.default_rng(0).uniform(size=chances.size),
        "tol": 1e-4,
    }
    try:
        modes = sparse.linalg.eigs(master.generator, 12, **search, return_eigenvectors=False)
    except sparse.linalg.ArpackError:
        return np.zeros(len(times), bool)
    oscillates = np.abs(modes.imag) > 0.5 * np.abs(modes.real) + 1e-6 / times[-1]
    slowest = np.min(-modes.real[oscillates], initial=np.inf)
    turning = np.sum(chances * master.flipping) + master.model.reset_rate
    turning = np.inf if master.diffuses or master.model.absorbs else turning
    return np.array(times) * min(slowest, 2 * turning) > FEWEST_TURNS


@functools.lru_cache(maxsize=4)
def _histories(
    model: Model, times: tuple[float, ...], period: float | None
) -> tuple[list[_History], Mask]:
    """Returns the history on each grid, and by time whether the walkers have settled."""
    ends = (End(0, "ring"), End(period, "ring")) if period else _ends(model, times[-1])
    masters = [Master(model, ends, CELLS * fineness) for fineness in (1, 2, 4)]
    for each in (each for each in model.formulas if each.acts):
        require_resolved(
            each.formula, masters[0].edges, len(model.states), of_slope=each.role == "energy"
        )
    found = [_evolve(master, times) for master in masters]
    fine = found[-1]
    if any(
        end.rule == "open" and fine.most[cell] > AT_AN_END
        for end, cell in zip(ends, (0, -1), strict=True)
    ):
        raise NoTheory("the theory's grids disagree on how far walkers get")
    changes = np.array(
        [np.abs(fine.chances_at(time) - fine.chances_at(EARLIER * time)).sum() for time in times]
    )
    alive = fine.values_at(np.array(times), lambda _, at: at.chances.sum())
    is_settled = (changes < SETTLED) & ((alive < SETTLED) | (not model.absorbs))
    if is_settled.any():
        is_settled &= _has_no_running_wave(found[0], times)
    return found, is_settled


def applies(model: Model) -> bool:
    return model.dimensions == 1 and any(each.acts for each in model.formulas)


def _require(model: Model) -> None:
    model.require(Kept.MASTER_EQUATION)
    if any(state.duration and state.duration.stages() != 1 for state in model.states):
        raise NoTheory("formulas have theory only with exponential durations")
    if model.speed_spread or len(model.states) > MOST_STATES:
        raise NoTheory(
            f"formulas have theory for up to {MOST_STATES} states, without a speed_spread"
        )
    if isinstance(model.region, OnWall):
        raise NoTheory("formulas have no theory for a start on a wall")


def _velocity(master: Master, at: _Distribution) -> Floats:
    return np.tensordot(master.velocity, at.chances, 3)


def _limit(
    model: Model,
    times: tuple[float, ...],
    quantity: Callable[[Master, _Distribution], Floats],
    period: float | None,
    grows: bool = False,
) -> Steady:
    """Returns the limit of fine grids. A quantity that `grows` has settled when its rate has."""
    _require(model)
    histories, is_settled = _histories(model, times, period)
    now = np.array(times)
    before = EARLIER * np.array(times)
    finest = histories[-1]
    coarse, middle, fine = (each.values_at(now, quantity) for each in histories)
    gain = 1 / 3 if finest.master.diffuses else 1  # diffusion makes the scheme of second order
    value = fine + gain * (fine - middle)
    other = middle + gain * (middle - coarse)
    if grows:
        change = (
            np.abs(finest.values_at(now, _velocity) - finest.values_at(before, _velocity)) * now
        )
    else:
        change = np.abs(fine - finest.values_at(before, quantity))
    accuracy = np.abs(value - other) + np.abs(fine - middle) / 2 + change
    return Steady(
        np.where(is_settled.reshape(-1, *[1] * (value.ndim - 1)), value, np.nan), accuracy
    )


def mean_of(
    model: Model,
    times: tuple[float, ...],
    function: Callable[[Master], Floats],
    formula: Formula | None,
) -> Steady:
    """Returns the mean of a `function`, which is by [..., cell, state, heading].

    On a ring it must be of a `formula` that repeats too.
    """
    _require(model)
    if model.absorbs:
        raise NoTheory("with formulas and absorption, only the mean exit time is exact")
    period = periods.period_of(model)
    if period:
        period = periods.period_of(model, [formula]) if formula else None
        if not period:
            raise NoTheory("walkers spread without end, and this does not repeat with their fields")
    histories, is_settled = _histories(model, times, period)
    if formula and is_settled.any():
        require_resolved(formula, histories[0].master.edges, len(model.states))
    values = functools.cache(function)

    def moment(power: int) -> Steady:
        powers = functools.lru_cache(maxsize=1)(lambda master: values(master) ** power)
        return _limit(
            model, times, lambda master, at: np.tensordot(powers(master), at.chances, 3), period
        )

    value, accuracy = moment(1)
    spread = np.sqrt(np.maximum(moment(2).value - value**2, 0))
    is_resolved = accuracy <= ROUGHEST * np.maximum(spread, np.abs(value)) + 1e-9
    return Steady(np.where(is_resolved, value, np.nan), accuracy + spread / CELLS / 4)


def average(model: Model, times: tuple[float, ...], formula: Formula) -> Steady:
    if formula.senses - ALONG_A_LINE:
        raise NoTheory("only a formula of x, ux and the state has theory, unless you give your own")
    return mean_of(
        model, times, lambda master: formula.at(places_at(model, master.centres)), formula
    )


def shares_between(
    model: Model, times: tuple[float, ...], edges: Floats, formula: Formula
) -> Steady:
    """Returns the share of walkers whose `formula` is in each bin.

    Within a cell the formula is taken to be linear.
    """
    if formula.senses - ALONG_A_LINE or len(edges) > 300:
        raise NoTheory("only a formula of x, ux and the state has theory, for up to 300 bins")

    def in_bins(master: Master) -> Floats:
        first, last = (
            formula.at(places_at(model, master.centres + side * master.width / 4))
            for side in (-1, 1)
        )
        span = 2 * np.abs(last - first)
        middle = (first + last) / 2
        is_smooth = span <= 20 * np.median(span) if formula.may_jump else span >= 0
        below = (edges[:, None, None, None] - np.where(is_smooth, middle, first)) / (
            span * is_smooth + 1e-300
        )
        return np.diff(np.clip(below + np.where(span * is_smooth > 0, 0.5, 0), 0, 1), axis=0)

    return mean_of(model, times, in_bins, formula)


def displacement(model: Model, times: tuple[float, ...]) -> Steady:
    """Returns the mean displacement. On a ring it grows with the current."""
    _require(model)
    period = periods.period_of(model)

    def from_the_start(master: Master) -> Floats:
        return master.centres[:, None, None] - model.origin[0] + 0 * master.initial

    if not period:
        return mean_of(model, times, from_the_start, None)
    value, accuracy = _limit(
        model, times, lambda _, at: np.array(at.displacement), period, grows=True
    )
    return Steady(value, accuracy + period / CELLS)


def exit_time(model: Model, times: tuple[float, ...]) -> Steady:
    value, accuracy = _limit(model, times, lambda _, at: np.array(at.lived), None)
    return Steady(
        np.where(accuracy <= ROUGHEST * value, value, np.nan), accuracy + value / CELLS / 4
    )


def reached(model: Model, time: float) -> tuple[float, float] | None:
    """Returns the places between which the walkers are by then, or None if that is not known.

    They are rounded outwards, to two digits of their span.
    """
    try:
        with np.errstate(all="ignore"):
            _require(model)
            if periods.period_of(model):
                return None
            history = _evolve(Master(model, _ends(model, time), CELLS // 4), (time,))
    except NoTheory:
        return None
    shares = np.cumsum(history.chances_at(time).sum(axis=(1, 2)))
    if not shares[-1] > 0.5:
        return None
    first, last = np.searchsorted(shares, shares[-1] * np.array([1e-6, 1 - 1e-6]))
    low, high = history.master.edges[[first, last + 1]]
    unit = 10.0 ** (math.floor(math.log10(high - low)) - 1)
    return unit * math.floor(low / unit - 0.5), unit * math.ceil(high / unit + 0.5)
