"""Jumps and kinks of the fields.

A walker without noise stops at each, and then crosses it, slides along it or rests.

Each is where a switch, such as x - 1 in `x > 1`, goes through a level. A walker that the velocities
on both sides lead back to it slides with the mixture of the two that stays on it, which is
Filippov's rule.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics.vectors import dot, scaled
from rtpsim.intervals.traces import Switch, switches
from rtpsim.sampling.trees import choose, least, when
from rtpsim.walker.context import StepContext
from rtpsim.walker.state import Walker, WalkerState
from rtpsim.walker.stepping.system import (
    ROUNDING,
    Rates,
    displaced,
    no_change,
    rate_along,
    rates_at,
    velocity_of,
)

# in units of a switch's rounding: within which a walker is on it, and at which it has left it
ON_IT, BEYOND_IT = (2, 4)
NEAR_IT = 64  # likewise: within which that rounding counts for the walker's position
# units in the last place of the way to a jump, by which the sums of a step might overshoot it
SHORT_OF_IT = 32


class AlongJump(NamedTuple):
    is_on: Array
    rests: Array  # where the fields lead back from all sides, as at the tip of a cone
    number: Array  # of the switch, among those of the rates
    level: Array
    rounding: Array
    across: list[Array]  # a change of the state that raises the switch by 1

    @classmethod
    def none(cls, context: StepContext) -> "AlongJump":
        no, zeros = jnp.zeros((), bool), no_change(context)
        return cls(no, no, jnp.int32(0), zeros[0], zeros[0], zeros)


def switches_at(
    context: StepContext, fields: Callable[[WalkerState], object], now: WalkerState
) -> list[Switch]:
    return switches(
        lambda change: jax.tree.leaves(fields(displaced(context.dynamics, now, change))),
        no_change(context),
    )


def switches_of_rates(context: StepContext, now: WalkerState) -> list[Switch]:
    return [
        each
        for each in switches_at(context, functools.partial(rates_at, context), now)
        if not each.is_kink
    ]


def level_of(switch: Switch) -> Array:
    """Returns the nearest value at which it acts."""
    return jnp.round(switch.value) if switch.repeats else jnp.zeros_like(switch.value)


def blur_of(switch: Switch) -> Array:
    """Returns its rounding at that level, however well the coordinates are known."""
    unit = ROUNDING * float(np.finfo(switch.value.dtype).eps)
    return unit * (switch.size + jnp.abs(level_of(switch)))


def _chosen_switch(context: StepContext, slide: AlongJump, now: WalkerState) -> Array:
    value, *others = (each.value for each in switches_of_rates(context, now))
    for number, other in enumerate(others, 1):
        value = jnp.where(slide.number == number, other, value)
    return value


def _on_both_sides(
    context: StepContext, slide: AlongJump, now: WalkerState
) -> list[tuple[Rates, Array]]:
    """Returns the rates just below and just above a jump, each with how fast it raises the
    switch.
    """
    switch = functools.partial(_chosen_switch, context, slide)
    offset = switch(now) - slide.level
    # the way back to a curved jump is not exact
    margin = BEYOND_IT * slide.rounding + jnp.abs(offset) / 2
    found = []
    for side in (-1, 1):
        there = displaced(
            context.dynamics, now, scaled(tuple(slide.across), side * margin - offset)
        )
        rates = rates_at(context, there)
        found.append(
            (rates, rate_along(context, switch, now, velocity_of(context, now, rates).flat))
        )
    return found


def _mixed(sides: list[tuple[Rates, Array]]) -> Rates:
    (below, rise), (above, fall) = sides
    share = jnp.where(rise > fall, jnp.clip(rise / (rise - fall), 0, 1), rise > 0)
    return jax.tree.map(lambda low, high: low + share * (high - low), below, above)


def _at_rest(context: StepContext, now: WalkerState, rates: Rates) -> Rates:
    """Returns rates that cancel the affine drift, and have nothing else whose rounding could move
    the walker.
    """
    idle = rates._replace(speed=jnp.zeros_like(rates.speed), flow=None)
    against = scaled(velocity_of(context, now, idle).position, -1.0)
    return (
        idle._replace(speed=dot(against, now.direction))
        if rates.flow is None
        else idle._replace(flow=against)
    )


def slide_in(walker: Walker) -> AlongJump | None:
    """Returns the slide that the controller has found, in a model that can have one."""
    return walker.own["decision"].slide if "decision" in walker.own else None


def rates_with(context: StepContext, slide: AlongJump | None) -> Callable[[WalkerState], Rates]:
    """Returns the rates as a function of the state, for a walker that may slide or rest."""

    @jax.jit  # so that it is traced once, however many stages call it
    def at(now: WalkerState) -> Rates:
        rates = rates_at(context, now)
        if slide is None:
            return rates
        if switches_of_rates(context, now):
            rates = when(slide.is_on, lambda _: _mixed(_on_both_sides(context, slide, now)), rates)
        return choose(slide.rests, _at_rest(context, now, rates), rates)

    return at


def _gradients(context: StepContext) -> list[tuple[Switch, list[Array]]]:
    """Returns each switch of the rates, with its slope in each coordinate."""

    def value(number: int, change: list[Array]) -> Array:
        return switches_of_rates(context, displaced(context.dynamics, context.now, change))[
            number
        ].value

    numbered = enumerate(switches_of_rates(context, context.now))
    return [
        (switch, jax.grad(functools.partial(value, number))(no_change(context)))
        for number, switch in numbered
    ]


def as_coarse_as_jumps(context: StepContext, roundings: list[Array]) -> list[Array]:
    """Returns the `roundings`, widened to what a jump nearby can tell apart: x + 1 > 1 cannot see a
    tiny x.
    """
    roundings, count = list(roundings), context.dynamics.dimensions
    for switch, gradient in _gradients(context):
        blur = blur_of(switch)
        steepness = dot(tuple(gradient[:count]), tuple(gradient[:count]))
        is_near = (jnp.abs(switch.value - level_of(switch)) < NEAR_IT * blur) & (steepness > 0)
        for axis in range(count):
            way = jnp.where(is_near, blur * jnp.abs(gradient[axis]) / steepness, 0)
            roundings[axis] = jnp.maximum(roundings[axis], way)
    return roundings


def slide_of(
    context: StepContext, roundings: list[Array], is_quiet: Array
) -> tuple[AlongJump, Array]:
    """Returns the slide that the walker is in, if any, and how fast its two sides close in on it.

    `roundings` are those of the coordinates. A walker can slide only if it `is_quiet`, with no
    noise in its position.
    """
    gradients = _gradients(context)
    best = AlongJump.none(context), jnp.zeros_like(roundings[0])
    for number, (switch, gradient) in enumerate(gradients):
        rounding = dot(tuple(map(jnp.abs, gradient)), tuple(roundings))
        across = [
            jnp.sign(slope) * own / rounding for slope, own in zip(gradient, roundings, strict=True)
        ]
        is_on = (
            is_quiet
            & (jnp.abs(switch.value - level_of(switch)) <= ON_IT * rounding)
            & (rounding > 0)
        )
        own = AlongJump(is_on, best[0].rests, jnp.int32(number), level_of(switch), rounding, across)
        best = choose(is_on & ~best[0].is_on, (own, best[1]), best)

    def if_it_is_led_back(found: tuple[AlongJump, Array]) -> tuple[AlongJump, Array]:
        (_, rise), (_, fall) = _on_both_sides(context, found[0], context.now)
        return found[0]._replace(is_on=(rise > 0) & (fall < 0)), rise - fall

    return when(best[0].is_on, if_it_is_led_back, best) if gradients else best


def is_led_back(context: StepContext, slide: AlongJump, roundings: list[Array]) -> Array:
    """Returns whether the velocity is reversed as soon as the walker has moved at all."""
    at, dynamics = rates_with(context, slide), context.dynamics
    velocity = velocity_of(context, context.now, at(context.now)).position
    way = 4 * BEYOND_IT * functools.reduce(jnp.maximum, roundings[: dynamics.dimensions])
    path = scaled(velocity, way / jnp.sqrt(dot(velocity, velocity)))
    there = displaced(dynamics, context.now, [*path, *no_change(context)[len(path) :]])
    return dot(velocity, velocity_of(context, there, at(there)).position) < 0


def time_to_cover(distance: Array, speed: Array, acceleration: Array) -> Array:
    """Returns the time t at which speed t + acceleration t² is the `distance`, or infinity."""
    # whose squares could overflow
    root = jnp.hypot(speed, 2 * jnp.sqrt(acceleration) * jnp.sqrt(distance))
    time = jnp.where(speed > 0, 2 * distance / (speed + root), (root - speed) / (2 * acceleration))
    return jnp.where((distance < np.inf) & ((speed > 0) | (acceleration > 0)), time, np.inf)


class Approach(NamedTuple):
    """How a switch may change: by at most rate × t + acceleration × t² + roughness × t^1.5."""

    rate: Array
    acceleration: Array
    roughness: Array | None  # from a velocity that has noise

    def time_to(self, distance: Array, side: int) -> Array:
        rate = side * self.rate
        time = time_to_cover(distance, rate, self.acceleration)
        if self.roughness is None:
            return time
        by_noise = jnp.maximum(
            (distance / self.roughness) ** (2 / 3), (jnp.minimum(rate, 0) / self.roughness) ** 2
        )
        time = least(time, by_noise)
        together = time_to_cover(
            distance, rate + self.roughness * jnp.sqrt(time), self.acceleration
        )
        return jnp.where(rate > 0, least(time, together), time)


def time_to_switch(switch: Switch, rounding: Array, approach: Approach) -> Array:
    """Returns how long it is until the switch is just short of a level, or just beyond one that it
    is on.
    """
    offset, times = switch.value - level_of(switch), []
    for side in (-1, 1):
        distance = jnp.where(
            side * offset < 0, jnp.abs(offset), 1 - jnp.abs(offset) if switch.repeats else np.inf
        )
        to_arrive = distance * (1 - SHORT_OF_IT * float(np.finfo(offset.dtype).eps)) - rounding
        to_leave = BEYOND_IT * rounding - side * offset
        times.append(
            approach.time_to(
                jnp.where(jnp.abs(offset) <= ON_IT * rounding, to_leave, to_arrive), side
            )
        )
    return jnp.minimum(*times)
