"""The one method: the classical Runge–Kutta step, with all that is random as one kick in its
middle.

Its order is 4 without noise, and its weak order 2 with it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtpsim.sampling.trees import Tree
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.state import WalkerState
from rtpsim.walker.stepping.system import Coordinates, displaced
from rtpsim.walker.surroundings import TracedVariable

# after the first: its share of the step, and whether it is kicked
STAGES = ((0.5, False), (0.5, True), (1.0, True))
TO_THE_EDGE = 0.5  # the share of the way there that a kick may go


def mean_rates(
    dynamics: Dynamics,
    start: WalkerState,
    rates_at: Callable[[WalkerState], Tree],
    change_of: Callable[[WalkerState, Tree, float], Coordinates],
    kick: Coordinates,
    may_be_missing: bool = True,
) -> Tree:
    """Returns the mean of some rates over a step.

    `change_of` gives the change that they make in a share of the step. If they `may_be_missing`, as
    a field may be beyond a wall, a stage takes the last ones that were finite.
    """
    now, stages = start, [rates_at(start)]
    for share, is_kicked in STAGES:
        change = change_of(now, stages[-1], share)
        now = displaced(dynamics, start, (change.plus(kick) if is_kicked else change).flat)
        rates = rates_at(now)
        stages.append(jax.tree.map(_finite_or, rates, stages[-1]) if may_be_missing else rates)
    return jax.tree.map(_weighted_mean, *stages)


def _finite_or(value: Array, otherwise: Array) -> Array:
    return jnp.where(jnp.isfinite(value), value, otherwise)


def _weighted_mean(first: Array, second: Array, third: Array, last: Array) -> Array:
    """It is written so that a constant stays exactly as it is."""
    middle = second + third
    return middle / 2 + ((first + last) - middle) * (1 / 6)


class Increments(NamedTuple):
    """What is known of a step before its kicks."""

    foreseen: Coordinates  # the change by Euler's method, without noise
    wiener: Sequence[Array | None]  # the change of each variable's Wiener process


def _mean_variance(
    dynamics: Dynamics,
    start: WalkerState,
    variance: Callable[[WalkerState], Array],
    foreseen: Coordinates,
    kick: Coordinates,
) -> Array:
    """By Itô's rule, the noise's own part must not be in the `kick`."""
    return mean_rates(dynamics, start, variance, lambda _, __, share: foreseen.times(share), kick)


def _short_of_the_edge(variable: TracedVariable, now: WalkerState, kick: Array) -> Array:
    """A noise such as sqrt(w) fades at an edge, so only a finite step could carry w beyond it.

    The kick is shortened whichever way it goes, so its mean stays 0.
    """

    def variance(change: Array) -> Array:
        assert variable.noise is not None
        changed = {variable.name: now.variables[variable.name] + change}
        return variable.noise(now._replace(variables=now.variables | changed)) ** 2

    reach = kick / TO_THE_EDGE
    is_clear = jnp.isfinite(variance(reach) + variance(-reach))
    here, slope = jax.jvp(variance, (jnp.zeros_like(kick),), (jnp.ones_like(kick),))
    room = jnp.where(here > 0, TO_THE_EDGE * here / jnp.abs(slope), 0)
    return jnp.where(is_clear, kick, jnp.clip(kick, -room, room))


def with_kicks_of_variables(
    dynamics: Dynamics, start: WalkerState, increments: Increments, kick: Coordinates
) -> Coordinates:
    """Returns the `kick` of the position and heading, with what noise adds to each variable."""
    noises = [each.noise for each in dynamics.around.evolving]
    guesses = [
        None if noise is None else noise(start) * wiener
        for noise, wiener in zip(noises, increments.wiener, strict=True)
    ]

    def kick_of(number: int) -> Array | None:
        noise, wiener = noises[number], increments.wiener[number]
        if noise is None or wiener is None:
            return None
        others = kick._replace(variables=(*guesses[:number], None, *guesses[number + 1 :]))
        variance = _mean_variance(
            dynamics, start, lambda now: noise(now) ** 2, increments.foreseen, others
        )
        own = jnp.where(noise(start) < 0, -jnp.sqrt(variance), jnp.sqrt(variance)) * wiener
        variable = dynamics.around.evolving[number]
        if not variable.has_edge:
            return own
        unkicked = displaced(dynamics, start, increments.foreseen.flat)
        return _short_of_the_edge(variable, unkicked, own)

    return kick._replace(variables=tuple(map(kick_of, range(len(noises)))))


def mean_diffusivity(dynamics: Dynamics, start: WalkerState, increments: Increments) -> Array:
    field = dynamics.diffusivity
    assert field is not None
    if not field.functions:
        return field(start)
    kick = with_kicks_of_variables(dynamics, start, increments, Coordinates.none(dynamics))
    return _mean_variance(dynamics, start, field, increments.foreseen, kick)
