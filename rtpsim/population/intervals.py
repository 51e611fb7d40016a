"""Chooses the interval between two updates of the fields, for each replica, from the last one.

Walkers take their own steps within it. So it need only be short beside the time in which the
fields change, and that is measured as the run goes.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import JUMPING
from rtpsim.laws.durations import Exponential
from rtpsim.model import Model, step_limits
from rtpsim.population.chemistry import NUDGE
from rtpsim.population.fields import LEAST_SWING
from rtpsim.population.grid import dilution_refinement
from rtpsim.population.kernels import Activity, Amounts

MOTION = 0.2  # widths that walkers go along an axis in one interval, as a root mean square
CHANGE = 0.2  # of what a walker adds to a density, and of a chemical, over their own scales
MISS = 0.002  # of the forecast of those, over the same scales
CHANCE = 5  # standard errors
ALIGNING = 0.1  # of the time in which a field aligns a heading
TURNOVER = 0.07  # divisions and deaths of a walker
# Of the time in which a potential evens out a density. Fluctuations are too large by half of this.
RELAXATION = 0.02
SHARP_TURNOVER = 0.01  # where a rate stops at a threshold, which a population overshoots by this
# Events of one walker, for each walker in its replica. Among few, one event changes all the rates.
EVENTS_AMONG_FEW = 0.002
FREE_TURNOVER = 0.25  # where there are no fields, and the interval changes no result
LEAST_GROWTH, MOST_GROWTH = 0.25, 8.0
FIRST = 1e-4  # of the longest interval
FEWEST = 32  # intervals before an observation, so that what sets in late is seen in time
FEWEST_FOR_JUMPS = 512  # if what a walker adds may jump, for all of them at once
IN_A_MEMORY = 8  # intervals. Fields change in steps, which a walker that adapts must not notice
SHARP = 0.01  # of a fixed duration, to which its end is timed
REMEMBERED = 0.01  # of the largest scale so far. What has dwindled below that counts as gone


def _time_to_see_sojourns(model: Model) -> float:
    """Walkers whose durations are alike change their states together, with no warning."""
    times = [math.inf]
    for law in (state.duration for state in model.states):
        if law and not isinstance(law, Exponential):
            distribution = law.distribution()
            spread = float(np.ptp(distribution.ppf([0.25, 0.75]))) if distribution else 0
            if spread < law.mean_duration() / 2:
                times.append(max(spread / 2, SHARP * law.mean_duration()))
    return min(times)


def _times_to_adapt(model: Model) -> Iterator[float]:
    """Yields those over which walkers remember a field, by taxis or by a variable."""
    if any(each.formula.fields for each in model.formulas if each.path[0] == "attractant"):
        yield from (law.memory_time() for law in model.taxis_laws if law.memories)
    first = {name: model.scope.first_values.get(name, 0) for name, _ in model.variables or ()}
    start = Places(tuple(model.origin), tuple(np.eye(model.dimensions)[0]), variables=first)
    for name, variable in model.variables or ():
        if isinstance(variable.change, Formula) and variable.change.fields:
            nudge = NUDGE * (abs(first[name]) or 1)
            nudged = start._replace(variables=first | {name: first[name] + nudge})
            decay = float(variable.change.at(start) - variable.change.at(nudged)) / nudge
            if 0 < decay < math.inf:
                yield 1 / decay


def _rates(model: Model) -> list[float | Formula]:
    return [rate for state in model.states for rate in (state.divide, state.die) if rate]


def longest_intervals(model: Model, until: Floats) -> Floats:
    """Returns a limit before each of these times, from the rough sizes of the model's numbers."""
    if not model.shared_fields:
        return until
    width = min((density.width for _, density in model.densities or ()), default=math.inf)
    crossing = width / model.top_speed if model.top_speed else math.inf
    spreading = width**2 / model.top_diffusivity if model.top_diffusivity else math.inf
    fewest, limits = FEWEST, [10 * crossing, 10 * spreading]
    limits += [FREE_TURNOVER / float(rate) for rate in _rates(model)]
    limits += [time / IN_A_MEMORY for time in _times_to_adapt(model)]
    if len(model.states) > 1:
        limits.append(max(_time_to_see_sojourns(model), min(crossing, spreading) / 2))
    for amount in (each.of for _, each in model.densities or () if isinstance(each.of, Formula)):
        if amount.senses & {"state", "age"}:
            limits.append(_time_to_see_sojourns(model))
        if amount.senses & {"variable", "age"} and amount.kinds & {*JUMPING}:
            fewest = FEWEST_FOR_JUMPS
    return np.minimum(until / fewest, min(limits))


def first_interval(model: Model, longest: float) -> float:
    return FIRST * min(longest, step_limits.known_time_scale(model))


class Trend(NamedTuple):
    """That of the mean of what walkers add to a density, by replica."""

    first: Floats
    rate: Floats  # in the last interval

    def after(self, means: Amounts[np.ndarray], time: Floats, lengths: Floats) -> "Trend":
        first = np.where(time + lengths > 0, self.first, means.amount)
        return Trend(first, np.divide(means.change, lengths, self.rate.copy(), where=lengths > 0))


class Change(NamedTuple):
    """That of a chemical, or of what a walker adds to a density, in one interval, by replica."""

    size: Floats
    miss: Floats  # of the forecast from the interval before
    scale: Floats

    @classmethod
    def of_amounts(
        cls, means: Amounts[np.ndarray], trend: Trend, lengths: Floats, living: Floats
    ) -> "Change":
        """What chance alone does to the mean is no miss, since no interval would foresee it."""
        variance = np.maximum(means.square - means.amount**2, 0)
        noise = np.sqrt(np.maximum(means.square_change - means.change**2, 0) / living)
        swing = np.maximum(
            np.abs(means.amount - trend.first) / 2, LEAST_SWING * np.abs(means.amount)
        )
        return cls(
            size=np.sqrt(means.square_change),
            miss=np.maximum(np.abs(means.change - trend.rate * lengths) - CHANCE * noise, 0),
            scale=np.sqrt(variance + swing**2),
        )

    def share(self, largest_scale: Floats) -> Floats:
        """Returns the interval, over the longest that this change allows."""
        scale = np.maximum(self.scale, REMEMBERED * largest_scale)
        scale = np.where(scale > 0, scale, np.inf)
        return np.maximum(self.size / scale / CHANGE, np.sqrt(self.miss / scale / MISS))


def _time_between_felt_events(model: Model) -> float:
    """Returns roughly that of one walker, for events that change a density which a rate names."""
    densities = dict(model.densities or ())
    named = {name for each in model.formulas if each.role == "rate" for name in each.formula.fields}
    amounts = [densities[name].of for name in named & densities.keys()]
    times = [1 / float(rate) for rate in _rates(model) if amounts]
    if any(isinstance(each, Formula) and "state" in each.senses for each in amounts):
        times += model.mean_durations.tolist()
    return min(times, default=math.inf)


class Allowance(NamedTuple):
    """What may happen in one interval."""

    motion: float
    turnover: float
    for_each_walker: float = math.inf  # its length, over the number alive

    @classmethod
    def of(cls, model: Model) -> "Allowance":
        if not (model.senses_fields or model.chemicals):  # a density is then only looked at
            return cls(math.inf, FREE_TURNOVER)
        is_sharp = any(
            isinstance(each, Formula) and each.jumps_with_a_field for each in _rates(model)
        )
        return cls(
            MOTION / dilution_refinement(model),
            SHARP_TURNOVER if is_sharp else TURNOVER,
            EVENTS_AMONG_FEW * _time_between_felt_events(model),
        )


def next_interval(
    allowed: Allowance,
    last: Floats,
    activity: Activity[np.ndarray],
    changes: Iterable[Floats],
    refinement: float,
) -> Floats:
    """Returns the interval in which each replica would just reach the first of its limits."""
    living = np.maximum(activity.living, 1)
    shares = [
        np.sqrt(activity.motion / living) / allowed.motion,
        last * activity.turnover / living / allowed.turnover,
        last * activity.stiffness / living / RELAXATION,
        last * activity.aligning / living / ALIGNING,
        last / living / allowed.for_each_walker * (activity.living > 0),
        *changes,
    ]
    room = 1 / np.maximum(refinement * np.max(shares, axis=0), MOST_GROWTH**-2)
    # Far from every limit it goes only part of the way, since what sets in may grow as a square.
    return last * np.clip(room, LEAST_GROWTH, np.maximum(np.sqrt(room), 2))


def landing_on(left: Floats, proposed: Floats) -> Floats:
    """Returns intervals of at most those `proposed`, a whole number of which fill the time."""
    return left / np.maximum(np.ceil(left / proposed), 1)
