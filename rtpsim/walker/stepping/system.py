"""All that changes continuously in a walker, as one system: d state = velocity dt + noise dW."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics.vectors import Vector, length, moved, scaled
from rtpsim.intervals.rules import Interval
from rtpsim.sampling.trees import choose
from rtpsim.walker.context import StepContext, shifted, varying_drift
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.state import WalkerState

ROUNDING = 4  # units in the last place of a coordinate, within which it is not known


class Coordinates(NamedTuple):
    """An entry for each coordinate of the state: a change, a velocity, a noise or an interval.

    None stands for 0.
    """

    position: tuple[Any, ...]
    heading: tuple[Any, ...]
    time: Any
    variables: tuple[Any, ...]  # those that evolve

    @property
    def flat(self) -> list[Any]:
        return [*self.position, *self.heading, self.time, *self.variables]

    @classmethod
    def of(cls, dynamics: Dynamics, flat: Sequence[Any]) -> "Coordinates":
        n = dynamics.dimensions
        return cls(tuple(flat[:n]), tuple(flat[n : 2 * n]), flat[2 * n], tuple(flat[2 * n + 1 :]))

    @classmethod
    def none(cls, dynamics: Dynamics) -> "Coordinates":
        vector = (None,) * dynamics.dimensions
        return cls(vector, vector, None, (None,) * len(dynamics.around.evolving))

    def plus(self, other: "Coordinates") -> "Coordinates":
        return jax.tree.map(_added, self, other, is_leaf=lambda each: each is None)

    def times(self, factor: Array | float) -> "Coordinates":
        return jax.tree.map(lambda each: each * factor, self)


def _added(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    return first + second


class Rates(NamedTuple):
    """The parts of the velocity that fields give.

    Surfaces act on swimming and on a flow in different ways.
    """

    speed: Array
    flow: Vector | None
    changes: Vector  # of the variables that evolve


class Watched(NamedTuple):
    """What a part reads of the state, beside the system's own fields."""

    fields: tuple[Array, ...] = ()  # whose waves, fronts and jumps must be resolved
    rates: tuple[Array, ...] = ()  # each of which is one over a time scale
    factors: tuple[Array, ...] = ()  # pure numbers, whose change counts as a phase
    records: tuple[Array, ...] = ()  # each less its highest value so far


def displaced(dynamics: Dynamics, now: WalkerState, flat: Sequence[Array | None]) -> WalkerState:
    change = Coordinates.of(dynamics, flat)
    pairs = zip(dynamics.around.evolving, change.variables, strict=True)
    variables = now.variables | {each.name: now.variables[each.name] + step for each, step in pairs}
    if change.heading[0] is not None:
        now = now._replace(direction=moved(now.direction, change.heading))
    return shifted(now._replace(variables=variables), change.position, change.time)


def no_change(context: StepContext) -> list[Array]:
    count = 2 * context.dynamics.dimensions + 1 + len(context.dynamics.around.evolving)
    return [jnp.zeros_like(context.now.place[0])] * count


def rates_at(context: StepContext, now: WalkerState) -> Rates:
    zero = jnp.zeros_like(now.place[0])
    changes = tuple(
        each.change(now) if each.change else zero for each in context.dynamics.around.evolving
    )
    return Rates(context.speed_at(now), varying_drift(context.dynamics, now), changes)


def velocity_of(context: StepContext, now: WalkerState, rates: Rates) -> Coordinates:
    """The heading is turned before and after the rest moves, so it stands still here."""
    around, zero = context.dynamics.around, jnp.zeros_like(now.place[0])
    velocity = scaled(now.direction, rates.speed)
    if rates.flow is not None:
        velocity = moved(velocity, rates.flow)
    if around.push is not None:
        velocity = moved(velocity, tuple(around.push))
    if around.trap is not None:
        velocity = moved(velocity, now.place, -around.trap)
    return Coordinates(velocity, (zero,) * len(velocity), zero + 1, rates.changes)


def velocity_at(context: StepContext, now: WalkerState) -> Coordinates:
    return velocity_of(context, now, rates_at(context, now))


def noise_at(context: StepContext, now: WalkerState) -> Coordinates:
    dynamics = context.dynamics
    of_position, of_heading = (
        None if field is None else jnp.sqrt(2 * field(now))
        for field in (dynamics.diffusivity, dynamics.rotational_diffusivity)
    )
    of_variables = tuple(
        each.noise and jnp.abs(each.noise(now)) for each in dynamics.around.evolving
    )
    return Coordinates(
        (of_position,) * dynamics.dimensions,
        (of_heading,) * dynamics.dimensions,
        None,
        of_variables,
    )


def fastest_turn(causes: list[tuple[Interval, ...]]) -> Array | None:
    """Returns the most that bounds on the causes of turns allow, or None if there are none."""
    rates = [length(tuple(each.magnitude for each in cause)) for cause in causes]
    return functools.reduce(jnp.add, rates) if rates else None


def is_held(context: StepContext) -> Array | bool:
    """Whether a surface has taken some of the walker's velocity."""
    touches = [site.touches for site in context.ray.contacts.sites if site.touched]
    is_possible = any(each.holds for each in context.dynamics.around.surfaces)
    return functools.reduce(jnp.logical_or, touches) if is_possible and touches else False


def as_held(context: StepContext, velocity: Coordinates, held: Vector) -> Coordinates:
    """Returns the velocity of a walker that goes at `held` if a surface holds it."""
    return velocity._replace(position=choose(is_held(context), held, velocity.position))


def rounding_of(context: StepContext) -> list[Array]:
    """Returns, for each coordinate, the least change that is sure to show."""
    now, zero = context.now, jnp.zeros_like(context.now.place[0])
    sizes = Coordinates(
        position=tuple(
            jnp.abs(x) + jnp.abs(place) for x, place in zip(now.position, now.place, strict=True)
        ),
        heading=(zero + 1,) * len(now.place),
        time=zero if now.time is None else now.time,
        variables=tuple(
            jnp.abs(now.variables[each.name]) for each in context.dynamics.around.evolving
        ),
    )
    return [ROUNDING * float(np.finfo(zero.dtype).eps) * each for each in sizes.flat]


def slopes(
    function: Callable[[list[Array]], list[Array]], point: list[Array], coordinate: int
) -> list[Array]:
    """Returns one column of a Jacobian."""

    def along_it(value: Array) -> list[Array]:
        return function([*point[:coordinate], value, *point[coordinate + 1 :]])

    return jax.jvp(along_it, (point[coordinate],), (jnp.ones_like(point[coordinate]),))[1]


def rate_along(
    context: StepContext,
    function: Callable[[WalkerState], Any],
    now: WalkerState,
    velocity: Sequence[Array],
) -> Any:
    """Returns the rate at which a function of the state changes."""

    def at(change: list[Array]) -> Any:
        return function(displaced(context.dynamics, now, change))

    return jax.jvp(at, (no_change(context),), (list(velocity),))[1]
