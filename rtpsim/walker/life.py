"""The life of one walker: it is born, moves until each time of observation, and is seen there."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import when
from rtpsim.walker import draws, flights, rare, steps
from rtpsim.walker.births import draw_birth
from rtpsim.walker.parameters import Dynamics
from rtpsim.walker.sightings import Walker, sight
from rtpsim.walker.snapshots import Snapshots
from rtpsim.walker.steps import Swimmer
from rtpsim.walker.wide import Wide


class Moment(NamedTuple):
    """An observation."""

    time: Wide
    number: Any  # which addresses its Brownian motion
    notes: Any = None  # for the observer


def live(
    dynamics: Dynamics,
    source: Source,
    walker: Walker,
    moments: Moment,
    observe: Callable[[Any, Snapshots, Any], tuple[Any, Any]],
    memory: Any = None,
    noise: Stream = Stream.BROWNIAN,
) -> tuple[tuple[Walker, Any], Any]:
    """The walker and the observer's `memory` after all `moments`, and what was observed at each.

    `observe(memory, snapshot, notes)` returns its new memory, and what it makes of the snapshot.
    """

    def until(carried: tuple[Walker, Any], moment: Moment) -> tuple[tuple[Walker, Any], Any]:
        walker, memory = carried
        walker = advance(dynamics, source, walker, moment.time)
        walker, snapshot = sight(dynamics, source, walker, source.random(noise, moment.number))
        memory, observed = observe(memory, snapshot, moment.notes)
        return (walker, memory), observed

    return lax.scan(until, (walker, memory), moments)


def born(dynamics: Dynamics, source: Source) -> Walker:
    start = draws.draw_start(dynamics, source.random(Stream.START, np.uint32(0)))
    first_duration = functools.partial(draws.draw_duration, dynamics, state=start.state, is_first=True)
    duration = draws.until_accepted(source, Stream.FIRST_DURATION, first_duration)
    if dynamics.early is not None:
        duration = rare.often_short(dynamics, source, start.state, duration)
    pace = draws.draw_pace(dynamics, source)
    if dynamics.flies:
        return Walker.of(dynamics, start, duration, pace, flights.begin(dynamics, start, duration))
    birth = draw_birth(dynamics.setting, source, dynamics.dimensions) if dynamics.setting else None
    swimmer = steps.begin(dynamics, source, start, duration, birth)
    return Walker.of(dynamics, start._replace(heading=swimmer.heading), duration, pace, swimmer, swimmer.here)


def advance(dynamics: Dynamics, source: Source, walker: Walker, time: Wide) -> Walker:
    if dynamics.flies:  # from event to event
        is_short = functools.partial(flights.ends_before, time=time)
        motion = lax.while_loop(is_short, functools.partial(flights.fly_on, dynamics, source), walker.motion)
    else:
        motion = lax.while_loop(
            lambda swimmer: (swimmer.left.high > 0) & steps.is_moving(swimmer),
            lambda swimmer: step(dynamics, source, swimmer, walker.pace, time),
            walker.motion._replace(left=Wide.of(time.since(walker.time))),
        )
    return walker._replace(motion=motion, time=time)


def step(dynamics: Dynamics, source: Source, swimmer: Swimmer, pace: Array | None, time: Wide) -> Swimmer:
    """Up to the first of: the observation, the end of the sojourn, a surface, a reset, and the limit on a step."""
    counts: Any = True
    if dynamics.setting is None:
        swimmer = steps.wobble(dynamics, source, swimmer, time)
    else:
        swimmer, move = steps.swim(dynamics, source, swimmer, pace, time)
        swimmer, counts = steps.meet_surfaces(dynamics, swimmer, move)
    if dynamics.switches:
        is_over = (swimmer.remaining.high == 0) & steps.is_moving(swimmer)
        swimmer = when(is_over, functools.partial(steps.enter_next_state, dynamics, source), swimmer)
    if swimmer.until_reset is not None:
        swimmer = steps.reset(dynamics, source, swimmer)
    return swimmer._replace(draws=swimmer.draws + jnp.asarray(counts, np.uint32))
