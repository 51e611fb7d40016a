"""What is drawn when a walker starts, and when it enters a state."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel import vectors
from rtpsim.kernel.dynamics import Dynamics, Kind, Sampler, by_state
from rtpsim.kernel.vectors import Vector
from rtpsim.sampling.elementary import Direction, direction
from rtpsim.sampling.random import Random, Source, Stream
from rtpsim.sampling.trees import Tree, choose


class Sojourn(NamedTuple):
    duration: Array  # negative where a sampler rejected the draw
    turn: Vector
    following: Any  # the next state; None in a cycle


class Start(NamedTuple):
    heading: Vector
    state: Array
    duration: Array
    following: Array


def draw_angle(turn: Sampler, random: Random, state: Any = 0) -> Direction:
    drawn = turn(random, state)
    return drawn if isinstance(drawn, Direction) else direction(jnp.broadcast_to(drawn, random.shape))


def _of_own_kind(dynamics: Dynamics, state: Any, draw: Callable[[Kind], Tree]) -> Tree:
    if isinstance(state, int):
        return draw(dynamics.kinds[dynamics.kind_of[state]])
    chosen, *others = map(draw, dynamics.kinds)
    kind = by_state(np.array(dynamics.kind_of, np.int32), state)
    for index, other in enumerate(others, 1):
        chosen = choose(kind == index, other, chosen)
    return chosen


def _marked(duration: Array, random: Random, dynamics: Dynamics) -> Array:
    duration = lax.min(duration, dynamics.horizon)
    return duration if random.accepted is None else jnp.where(random.accepted, duration, -1)


def _draw_following(dynamics: Dynamics, random: Random, state: Any) -> Array | None:
    if dynamics.successors is None:
        return None
    options, thresholds = dynamics.successors
    share, following = random.uniform(), by_state(options[0], state)
    for option in range(1, len(options)):
        following = jnp.where(share > by_state(thresholds[option], state), by_state(options[option], state), following)
    return following


def after(dynamics: Dynamics, state: Any, following: Array | None) -> Array:
    return jnp.where(state == dynamics.states - 1, 0, state + 1).astype(np.int32) if following is None else following


def draw_sojourn(dynamics: Dynamics, random: Random, state: Any) -> tuple[Sojourn, bool]:
    """A visit to `state`, which is one integer or each walker's own, and whether its samplers ever reject."""
    random.thrifty, dimensions = dynamics.successors is not None, dynamics.dimensions
    following = _draw_following(dynamics, random, state)
    side: Any = random.uniform() if dimensions == 1 else random.direction() if dimensions == 3 else None
    rejects = []

    def draw(kind: Kind) -> tuple[Array, Direction]:
        own = random.fork()
        duration = kind.duration(own, state)
        angle = draw_angle(kind.turn, own, state) if kind.turn else Direction(*vectors.straight_on(duration, 2))
        rejects.append(own.accepted is not None)
        return _marked(duration, own, dynamics), angle

    duration, (cos, sin) = _of_own_kind(dynamics, state, draw)
    if dimensions == 1:
        turn: Vector = (jnp.where(2 * side < 1 + cos, 1, -1).astype(cos.dtype),)
    else:
        turn = (cos, sin) if dimensions == 2 else vectors.tilted(cos, sin, side)
    return Sojourn(duration, turn, following), any(rejects)


def draw_first_duration(dynamics: Dynamics, random: Random, state: Array) -> Array:
    def draw(kind: Kind) -> Array:
        own = random.fork()
        return _marked(kind.first_duration(own, state), own, dynamics)

    return _of_own_kind(dynamics, state, draw)


def _until_accepted(source: Source, stream: Stream, draw: Callable[[Random], Array]) -> Array:
    def attempt(carry: Sequence[Array]) -> tuple[Array, Array]:
        count, value = carry
        return count + 1, jnp.where(value < 0, draw(source.random(stream, count)), value)

    return lax.while_loop(lambda carry: jnp.any(carry[1] < 0), attempt, (jnp.zeros((), np.uint32), source.zeros() - 1))[
        1
    ]


def draw_beginning(dynamics: Dynamics, random: Random) -> tuple[Vector, Array, Array]:
    """A heading, a state, and the state that will follow it."""
    heading = vectors.uniform_heading(random, dynamics.dimensions)
    if dynamics.first_heading is not None:
        heading = tuple(jnp.broadcast_to(each, random.shape) for each in dynamics.first_heading)
    state = random.choice(dynamics.start_cumulative).astype(np.int32)
    return heading, state, after(dynamics, state, _draw_following(dynamics, random, state))


def draw_start(dynamics: Dynamics, source: Source) -> Start:
    heading, state, following = source.once(lambda: draw_beginning(dynamics, source.random(Stream.START, np.uint32(0))))
    duration = _until_accepted(
        source, Stream.FIRST_DURATION, lambda random: draw_first_duration(dynamics, random, state)
    )
    return Start(heading, state, duration, following)


def draw_pace(dynamics: Dynamics, source: Source) -> Array | None:
    """Each walker's factor on its speeds."""
    if (shape := dynamics.pace_shape) is None:
        return None
    return _until_accepted(source, Stream.PACE, lambda random: random.gamma(shape, 0)) / shape
