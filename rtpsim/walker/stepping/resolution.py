"""What a step must not pass over, which is a jump, and what noise or rounding hides from it."""

import functools
import itertools
from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.sampling.trees import anywhere, least
from rtpsim.walker.stepping import jumps, system
from rtpsim.walker.stepping.survey import Survey
from rtpsim.walker.stepping.system import Coordinates, Watched

HIDDEN = 0.1  # of a step's noise, by which a jump of the velocity may move a walker
EVEN = 0.005  # of a noise's variance. One that varies less, as about the tip of a cone, is even
DEVIATIONS = 4  # of the noise, within which a jump is in reach
# of the speed at which a slide's sides close in: a switch that changes more slowly goes along
PARALLEL = 1e-3
SLIDE_TURN = 0.02  # radians, by which a jump may bend within one step of a slide along it
LOOSE = 16  # times nearer than its rate says, which bounds may make a jump seem
NOWHERE = 64  # times the rounding of a position
UNDERFLOW = 1e-30


def time_for_noise_to_hide(survey: Survey, otherwise: Array | float) -> Array:
    """Returns the step in which the velocity's whole range is hidden by the walker's noise.

    It is at most `otherwise` if something varies that has no noise of its own.
    """
    fields, times = survey.fields, []
    for velocity, noise in zip(fields.velocity.flat, survey.noise, strict=True):
        if not velocity.is_point:
            own = otherwise
            if noise is not None:
                own = jnp.where(noise > 0, (HIDDEN * noise / velocity.width) ** 2, otherwise)
            times.append(jnp.where(velocity.width == 0, np.inf, own))
    for variance in (each for each in fields.noise.flat if each and not each.is_point):
        times.append(jnp.where(variance.width <= EVEN * variance.low, np.inf, otherwise))
    others = [
        *itertools.chain(*fields.causes_of_turns),
        fields.reorientation_rate,
        *(each for kind in Watched._fields for each in survey.watched(kind)),
    ]
    varying = [each for each in others if each and not each.is_point]
    times += [jnp.where(each.width == 0, np.inf, otherwise) for each in varying]
    # A NaN must stay, since nothing hides a singular point.
    return functools.reduce(jnp.minimum, times, survey.shortest([]))


def time_for_noise_to_average(survey: Survey) -> Array:
    """Returns the step up to which noise outruns the drift, and so samples a wave at random.

    It is 0 for a wave in time.
    """
    pairs = enumerate(zip(survey.noise, survey.fields.velocity.flat, strict=True))
    return survey.shortest(
        jnp.zeros_like(survey.horizon)
        if noise is None
        else jnp.where(noise > 0, (noise / speed.magnitude) ** 2, 0)
        for column, (noise, speed) in pairs
        if survey.is_felt(column)
    )


def holds_a_narrow_kink(survey: Survey) -> Array:
    """Returns whether noise could reach a kink, and also where its switch turns back or is flat.

    A lone kink has no width. But `max(1 - x^2, 0)` has one, which the box must not span.
    """
    found = []
    for number, switch in enumerate(survey.switches):
        spread = survey.largest_change("switches", number, survey.noise)
        if switch.is_kink and spread is not None:
            low, high = survey.bounds_of_switches[number]
            slopes = (each.bound for each in survey.row("switches", number))
            is_monotonic = anywhere((each.low > 0) | (each.high < 0) for each in slopes)
            found.append((spread > 0) & (low < 0) & (high > 0) & ~is_monotonic)
    return anywhere(found)


def time_within_rounding(survey: Survey) -> Array:
    """Returns the step in which no coordinate that a field feels changes beyond its rounding."""
    roundings, count = survey.motion.roundings, survey.context.dynamics.dimensions
    speeds = enumerate(survey.motion.velocity.flat)
    times = [roundings[x] / jnp.abs(speed) for x, speed in speeds if survey.is_felt(x)]
    if survey.noise[0] is not None:
        times += [(each / survey.noise[0]) ** 2 for each in roundings[:count]]
    return survey.shortest(times)


def moves_in(survey: Survey, time: Array) -> Array:
    """Returns whether that time takes the walker well beyond the rounding of its position."""
    count, motion = survey.context.dynamics.dimensions, survey.motion
    way = vectors.length(motion.velocity.position) * time
    way += 0 if survey.noise[0] is None else survey.noise[0] * jnp.sqrt(time)
    return way > NOWHERE * survey.largest(motion.roundings[:count])


def _time_pinned(survey: Survey, number: int, approach: jumps.Approach) -> Array:
    """Returns how long a surface will go on keeping a switch as it is, however near its level."""
    context, is_held = survey.context, system.is_held(survey.context)
    if is_held is False:
        return jnp.zeros_like(survey.horizon)
    free = system.velocity_at(context, context.now).flat
    rates = (each.present * free[each.column] for each in survey.row("switches", number))
    pressing = jnp.abs(sum(rates, jnp.zeros_like(survey.horizon)))
    roughness = 0 * survey.horizon if approach.roughness is None else approach.roughness
    root = jumps.time_to_cover(pressing, roughness, 2 * approach.acceleration)
    return jnp.where(is_held & (jnp.abs(approach.rate) < PARALLEL * pressing), root * root, 0)


def _time_to_jump(survey: Survey, number: int, unseen: Array) -> Array:
    def total(terms: Iterable[Array]) -> Array:
        return functools.reduce(jnp.add, terms, jnp.zeros_like(horizon))

    def change_with(changes: list[Array | None]) -> Array | None:
        return survey.largest_change("switches", number, changes)

    def change_of_rate_with(changes: list[Array | None]) -> Array | None:
        rows = range(len(survey.box))
        return change_with([survey.largest_change("velocity", row, changes) for row in rows])

    horizon, motion, dynamics = survey.horizon, survey.motion, survey.context.dynamics
    switch, row = survey.switches[number], survey.row("switches", number)
    speeds, offset = motion.velocity.flat, jnp.abs(switch.value - jumps.level_of(switch))
    rate = total(each.present * speeds[each.column] for each in row)
    rounding = total(jnp.abs(each.present) * motion.roundings[each.column] for each in row)
    rounding = jnp.maximum(rounding, jumps.blur_of(switch))
    bending = total(each.bound.width * jnp.abs(speeds[each.column]) for each in row)

    # The velocity changes with the coordinates, both as they drift and by their noise.
    drifting = change_of_rate_with([None if x.is_point else x.magnitude for x in survey.box])
    rough = change_of_rate_with(survey.noise)
    uncertainty = bending if drifting is None else bending + drifting
    approach = jumps.Approach(
        rate, uncertainty / horizon, None if rough is None else DEVIATIONS * rough
    )
    time = jumps.time_to_switch(switch, rounding, approach)
    time = jnp.maximum(time, _time_pinned(survey, number, approach))
    # a power that starts from 0 underflows, and would never be seen to leave it
    if switch.is_kink:
        time = jnp.where(offset + rounding < UNDERFLOW, np.inf, time)

    turns = Coordinates.none(dynamics)._replace(heading=(survey.turn_rate,) * dynamics.dimensions)
    turning = change_with(turns.flat)
    if turning is not None:
        time = least(time, jnp.maximum(offset - rounding, jumps.BEYOND_IT * rounding) / turning)
    if motion.slide is not None:
        is_on_it = motion.slide.is_on & (offset <= jumps.BEYOND_IT * rounding)
        goes_along = is_on_it & (jnp.abs(rate) <= PARALLEL * motion.closing)
        time = jnp.where(goes_along, SLIDE_TURN * horizon * motion.closing / bending, time)
    spread = change_with(survey.noise)
    if spread is not None:
        root = jumps.time_to_cover(offset, DEVIATIONS * spread, jnp.abs(rate) + uncertainty)
        noisy = np.inf if switch.is_kink else jnp.maximum(root * root, unseen)
        time = jnp.where(spread > 0, noisy, time)
    return time


def _ages_of_jumps(survey: Survey) -> list[Array]:
    """Returns, for each jump or kink without noise, how long ago the present rate would have left
    it.

    That is negative for one that lies ahead.
    """
    ages, speeds = [], survey.motion.velocity.flat
    for number, switch in enumerate(survey.switches):
        if survey.largest_change("switches", number, survey.noise) is None:
            rate = sum(
                each.present * speeds[each.column] for each in survey.row("switches", number)
            )
            ages.append((switch.value - jumps.level_of(switch)) / rate)
    return ages


def time_since_jumps(survey: Survey) -> Array:
    return survey.shortest(jnp.where(age > 0, age, np.inf) for age in _ages_of_jumps(survey))


def longest_useful_scale(survey: Survey, step: Array, clear: Array, share: Array) -> Array:
    """Returns the time scale beyond which a horizon only makes the bounds near a jump loose.

    The jumps allow that `step`, which is a `share` of a time scale, and the time `clear`.
    """
    scales = []
    if survey.is_noisy and survey.switches:
        scales.append(jnp.maximum(time_for_noise_to_hide(survey, np.inf), step) / share)
    if ages := _ages_of_jumps(survey):
        is_loose = LOOSE * clear < survey.shortest(map(jnp.abs, ages))
        scales.append(jnp.where(is_loose & (step > 0), LOOSE * step / share, np.inf))
    return survey.shortest(scales)


def time_to_jumps(survey: Survey, unseen: Array) -> Array:
    """Returns how long the walker stays clear of all jumps.

    One that noise crosses allows a time of `unseen`.
    """
    numbers = range(len(survey.switches))
    return survey.shortest(_time_to_jump(survey, number, unseen) for number in numbers)
