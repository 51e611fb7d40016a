"""Motion in time steps, for models with rotational diffusion. Steps end at events and at observation times.

The heading is exact. With x = D_R × step, the position is off by x² / 72 in the MSD at most.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.dynamics import Dynamics, Sighting, Start, by_state, draw_sojourn
from rtpsim.kernel.wide import Wide
from rtpsim.sampling.elementary import Direction, direction
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose

ACCELERATOR_STEPS_PER_TEST = 8


class Walkers(NamedTuple):
    steps: Array
    time: Wide  # one for the whole block
    remaining: Wide
    x: Wide
    y: Wide
    variance: Wide
    heading: Direction
    state: Array


def begin(dynamics: Dynamics, source: Source, start: Start) -> Walkers:
    zero = source.zeros()
    none = Wide(zero, zero)
    count, remaining = jnp.zeros_like(source.low), Wide(start.duration, zero)
    return Walkers(count, none.at(0), remaining, none, none, none, start.heading, start.state)


def arc(spread: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The turn along a Brownian arc of unit length, and the bearing and length of its chord, from two normals.

    The chord's mean and mean square are right to second order in `spread`, which is D_R × step.
    """
    angle = jnp.sqrt(2 * spread) * first
    return angle, angle / 2 + jnp.sqrt(spread / 6) * second, 1 - angle**2 / 24 - spread / 12 + spread**2 / 72


def _wobble(dynamics: Dynamics, source: Source, walkers: Walkers, step: Array) -> Walkers:
    spread = by_state(dynamics.rotational_diffusivity, walkers.state) * step
    *angles, length = arc(spread, *source.random(Stream.WOBBLE, walkers.steps).normal_pair())
    turn, bearing = source.once(lambda: [direction(angle) for angle in angles])
    chord = walkers.heading.rotated(bearing)
    length = length * step * by_state(dynamics.speed, walkers.state)
    if dynamics.diffusivity is not None:
        variance = walkers.variance.plus(2 * by_state(dynamics.diffusivity, walkers.state) * step)
        walkers = walkers._replace(variance=variance)
    return walkers._replace(
        x=walkers.x.plus(length * chord.cos),
        y=walkers.y.plus(length * chord.sin),
        heading=walkers.heading.rotated(turn).renormalised(),
    )


def _enter_next_state(dynamics: Dynamics, source: Source, walkers: Walkers, due: Array) -> Walkers:
    states = len(dynamics.durations)
    state = lax.rem(walkers.state + 1, np.int32(states))
    drawn = source.once(lambda: [draw_sojourn(dynamics, source, each, walkers.steps)[0] for each in range(states)])
    duration, turn = jax.tree.map(lambda *each: by_state(each, state), *drawn)
    entered = walkers._replace(
        remaining=Wide(duration, source.zeros()), heading=walkers.heading.rotated(turn), state=state
    )
    return _where(due & (duration >= 0), entered, walkers)


def _where(condition: Array, new: Walkers, old: Walkers) -> Walkers:
    return choose(condition, new, old)._replace(time=old.time)


def _spend(budget: Wide, step: Array) -> Wide:
    return choose(step >= budget.value, Wide(0, 0), budget.plus(-step))


def observe(
    dynamics: Dynamics, source: Source, start: Start, walkers: Walkers, times: Wide, headings: bool
) -> tuple[Walkers, Sighting]:
    """Sightings at the ascending `times`, and walkers that can go on to later ones."""

    def interval(walkers: Walkers, time: Wide) -> tuple[Walkers, Sighting]:
        longest = jnp.where(dynamics.rotational_diffusivity > 0, time.value / dynamics.fewest_steps, np.inf)
        longest = jnp.minimum(longest, dynamics.time_step)

        def step_once(_: Any, carry: tuple[Wide, Walkers]) -> tuple[Wide, Walkers]:
            left, walkers = carry
            step = lax.min(lax.min(left.value, walkers.remaining.value), by_state(longest, walkers.state))
            moved = _wobble(dynamics, source, walkers, step)
            moved = moved._replace(remaining=_spend(walkers.remaining, step))
            moved = _enter_next_state(dynamics, source, moved, moved.remaining.value <= 0)
            return _spend(left, step), _where(left.value > 0, moved._replace(steps=walkers.steps + 1), walkers)

        def advance(carry: tuple[Wide, Walkers]) -> tuple[Wide, Walkers]:
            # On an accelerator each test of the outer loop is a round trip to the host; a fixed count is not.
            if source.on_cpu:
                return step_once(0, carry)
            return lax.fori_loop(0, ACCELERATOR_STEPS_PER_TEST, step_once, carry)

        left = Wide(source.zeros() + time.since(walkers.time), source.zeros())
        _, walkers = lax.while_loop(lambda carry: jnp.any(carry[0].value > 0), advance, (left, walkers))
        state = walkers.state if len(dynamics.durations) > 1 else None
        variance = None if dynamics.diffusivity is None else walkers.variance.value
        return walkers._replace(time=time), Sighting(walkers.x.value, walkers.y.value, variance, walkers.heading, state)

    return lax.scan(interval, walkers, times)
