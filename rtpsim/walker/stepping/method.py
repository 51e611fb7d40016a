"""The one method: the classical Runge–Kutta step, with all that is random as one kick in its
middle.

Its order is 4 without noise, and its weak order 2 with it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from rtpsim.basics.vectors import Vector, moved, scaled
from rtpsim.sampling.random import Stream
from rtpsim.walker.context import StepContext
from rtpsim.walker.state import WalkerState
from rtpsim.walker.stepping.system import Coordinates, Rates, as_held, displaced, velocity_of

# after the first: its share of the step, and whether it is kicked
STAGES = ((0.5, False), (0.5, True), (1.0, True))
NOISE_STREAM = 1  # among those of the variables


def mean_rates(
    context: StepContext,
    rates_at: Callable[[WalkerState], Rates],
    time: Array,
    kick: list[Array] | None,
    held: Vector,
) -> Rates:
    """Returns their mean over a step. A walker that a surface holds goes at the velocity `held`."""
    start, stages = context.now, [rates_at(context.now)]
    now = start
    for share, is_kicked in STAGES:
        velocity = as_held(context, velocity_of(context, now, stages[-1]), held)
        change = scaled(tuple(velocity.flat), share * time)
        now = displaced(
            context.dynamics, start, moved(change, tuple(kick)) if kick and is_kicked else change
        )
        # A field need not exist beyond a wall.
        stages.append(jax.tree.map(_finite_or, rates_at(now), stages[-1]))
    return jax.tree.map(_weighted, *stages)


def _finite_or(value: Array, otherwise: Array) -> Array:
    return jnp.where(jnp.isfinite(value), value, otherwise)


def _weighted(first: Array, second: Array, third: Array, last: Array) -> Array:
    """It is written so that a constant stays exactly as it is."""
    return first + (2 * ((second - first) + (third - first)) + (last - first)) * (1 / 6)


def mean_square(
    context: StepContext, square: Callable[[WalkerState], Array], change: Coordinates
) -> Array:
    """Returns the mean variance of a noise over a step.

    By Itô's rule, its own kick must not be in the `change`.
    """
    here = square(context.now)
    return (
        here + _finite_or(square(displaced(context.dynamics, context.now, change.flat)), here)
    ) / 2


def kicks_of_variables(context: StepContext, time: Array, change: Coordinates) -> Vector:
    """Returns what noise adds to each variable, in a step that makes about that `change` without
    it.
    """
    random, evolving = (
        context.source.random(Stream.VARIABLES, context.walker.draws, NOISE_STREAM),
        context.dynamics.around.evolving,
    )
    increments: list[Any] = [
        jnp.sqrt(time) * random.normal() if each.noise else None for each in evolving
    ]
    zero = jnp.zeros_like(time)
    guesses = [
        each.noise(context.now) * w if each.noise else zero
        for each, w in zip(evolving, increments, strict=True)
    ]

    def kick(number: int) -> Array:
        noise = evolving[number].noise
        if noise is None:
            return zero
        others = (*guesses[:number], zero, *guesses[number + 1 :])
        ahead = change._replace(variables=moved(change.variables, others))
        size = jnp.sqrt(mean_square(context, lambda now: noise(now) ** 2, ahead))
        return jnp.where(noise(context.now) < 0, -size, size) * increments[number]

    return tuple(map(kick, range(len(evolving))))
