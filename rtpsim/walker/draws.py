"""What is drawn when a walker starts, and when it enters a state."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.basics import vectors
from rtpsim.basics.calls import argument
from rtpsim.basics.vectors import Vector
from rtpsim.sampling.elementary import Direction, direction
from rtpsim.sampling.random import Random, Source, Stream
from rtpsim.sampling.trees import Tree, choose, count_below, look_up
from rtpsim.walker.by_state import StateNumber, by_state
from rtpsim.walker.dynamics import Dynamics, EarlyTimes
from rtpsim.walker.samplers import Kind, Sampler

REJECTED = -1.0  # in place of a duration


class Sojourn(NamedTuple):
    duration: Array  # negative where a sampler rejected the draw
    turn: Vector | None
    following: Array  # the next state
    may_be_rejected: bool

    def turned(self, heading: Vector) -> Vector:
        return heading if self.turn is None else vectors.rotated(heading, self.turn)


class Start(NamedTuple):
    heading: Vector
    state: Array
    following: Array


def draw_angle(turn: Sampler, random: Random, state: StateNumber = 0) -> Direction:
    drawn = turn(random, state)
    return drawn if isinstance(drawn, Direction) else direction(jnp.asarray(drawn, random.dtype))


def _kinds_of(dynamics: Dynamics, state: StateNumber) -> tuple[Kind, ...]:
    return (dynamics.kinds[dynamics.kind_of[state]],) if isinstance(state, int) else dynamics.kinds


def _of_own_kind(dynamics: Dynamics, state: StateNumber, draw: Callable[[Kind], Tree]) -> Tree:
    chosen, *others = map(draw, _kinds_of(dynamics, state))
    for index, other in enumerate(others, 1):
        chosen = choose(
            by_state(argument(dynamics.kind_of, np.int32), state) == index, other, chosen
        )
    return chosen


def marked(duration: Array, random: Random, horizon: Array | float) -> Array:
    """Returns the duration, cut at the `horizon`, and negative if its draw was rejected."""
    duration = jnp.asarray(duration, random.dtype)
    horizon = jnp.asarray(horizon, random.dtype)
    duration = lax.select(horizon < duration, horizon, duration)
    return duration if random.accepted is None else jnp.where(random.accepted, duration, REJECTED)


def draw_following(dynamics: Dynamics, random: Random, state: StateNumber) -> Array:
    if dynamics.successors is None:
        if isinstance(state, int):
            return np.int32((state + 1) % dynamics.states)  # type: ignore[return-value]
        return jnp.where(state == dynamics.states - 1, 0, state + 1)
    options, thresholds = dynamics.successors
    share = random.uniform()
    following = by_state(options[0], state)
    for option in range(1, len(options)):
        following = jnp.where(
            share > by_state(thresholds[option], state), by_state(options[option], state), following
        )
    return following


def _as_vector(angle: Direction, side: Array | Vector | None) -> Vector:
    """Returns a turn by that angle.

    On a line an angle is a chance of reversing, and in space it is taken towards a random `side`.
    In the plane there is no side.
    """
    if side is None:
        return tuple(angle)
    if isinstance(side, tuple):
        return vectors.tilted(*angle, side)
    return (jnp.where(2 * side < 1 + angle.cos, 1, -1).astype(side.dtype),)


def _draw_time(sampler: Sampler, random: Random, state: StateNumber) -> Array:
    with random.long_tails(sampler.plug_in):  # whose tail may be heavy
        return sampler(random, state)


def draw_sojourn(dynamics: Dynamics, random: Random, state: StateNumber) -> Sojourn:
    """Draws a visit to `state`, which is a Python integer or a traced one."""
    dimensions = dynamics.dimensions
    following = draw_following(dynamics, random, state)
    turns = any(kind.turn for kind in _kinds_of(dynamics, state))
    side: Array | Vector | None = None
    if turns and dimensions != 2:
        side = random.uniform() if dimensions == 1 else random.direction()
    forks = []

    def draw(kind: Kind) -> tuple[Array, Direction]:
        own = random.fork()
        forks.append(own)
        duration = _draw_time(kind.duration, own, state)
        straight_on = Direction(*np.array([1, 0], random.dtype))
        angle = draw_angle(kind.turn, own, state) if kind.turn else straight_on
        return marked(duration, own, dynamics.horizon), angle

    duration, angle = _of_own_kind(dynamics, state, draw)
    random.skip_past(forks)
    rejects = any(fork.accepted is not None for fork in forks)
    return Sojourn(duration, _as_vector(angle, side) if turns else None, following, rejects)


def draw_duration(dynamics: Dynamics, random: Random, state: Array, is_first: bool) -> Array:
    def draw(kind: Kind) -> Array:
        own = random.fork()
        duration = _draw_time(kind.first_duration if is_first else kind.duration, own, state)
        return marked(duration, own, dynamics.horizon)

    return _of_own_kind(dynamics, state, draw)


def until_accepted(
    source: Source, stream: Stream, draw: Callable[[Random], Array], first: Array | None = None
) -> Array:
    def attempt(last: tuple[Array, Array]) -> tuple[Array, Array]:
        return last[0] + np.uint32(1), draw(source.random(stream, last[0]))

    untried = jnp.uint32(0) if first is None else first, jnp.asarray(REJECTED, source.dtype)
    return lax.while_loop(lambda last: last[1] < 0, attempt, untried)[1]


def draw_start(dynamics: Dynamics, random: Random) -> Start:
    heading = random.unit_vector(dynamics.dimensions)
    if dynamics.first_heading is not None:
        heading = tuple(dynamics.first_heading)
    state = random.choice(dynamics.start_cumulative)
    return Start(heading, state, draw_following(dynamics, random, state))


def draw_speed_factor(dynamics: Dynamics, source: Source) -> Array | None:
    """Draws the walker's own factor on all its speeds."""
    shape = dynamics.speed_factor_shape
    if shape is None:
        return None
    return (
        until_accepted(source, Stream.SPEED_FACTOR, lambda random: random.gamma(shape, 0)) / shape
    )


def draw_first_duration(dynamics: Dynamics, source: Source, state: Array) -> Array:
    """Draws the first duration, with importance sampling if the model has `early` times.

    Half of the walkers then get one that is uniform below an early time of their state.
    """
    draw = functools.partial(draw_duration, dynamics, state=state, is_first=True)
    duration = until_accepted(source, Stream.FIRST_DURATION, draw)
    if dynamics.early is None:
        return duration
    random = source.random(Stream.RARE, np.uint32(0))
    times, counts, *_ = dynamics.early
    count = by_state(counts, state)
    is_short = (random.uniform() < 0.5) & (count > 0)
    chosen = jnp.minimum((random.uniform() * count.astype(times.dtype)).astype(np.int32), count - 1)
    return jnp.where(is_short, look_up(times, chosen) * random.uniform(), duration)


def weight_root(early: EarlyTimes, state: Array, duration: Array) -> Array:
    """Returns the fourth root of the weight of a walker that began so."""
    cell = count_below(early.edges, lambda edge: edge < duration)
    return look_up(early.weight_roots, state * (len(early.edges) + 1) + cell)
