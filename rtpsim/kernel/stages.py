"""A block that is moved in several calls, between which its walkers are kept in memory.

That changes none of them.
"""

import functools
import operator
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import activity
from rtpsim.kernel.block import (
    Block,
    Job,
    Key,
    Span,
    memory_of,
    observer,
    source_of,
    weight_root_of,
)
from rtpsim.walker import life
from rtpsim.walker.life import Observation
from rtpsim.walker.observations import Life

STAGE = 2  # observations. Fewer would cost more calls, and more would leave more lanes idle
MOST_IDLE = 0.04  # the share of lanes, up to which it does not pay to fill them
LAUNCH_STEPS = 2**20  # of each walker, which take about a second if they just fill a GPU

Reduced = dict[Key, Any]


def _tallied_further(
    shared: tuple[Job, Span, Observation], _: Array, own: Any
) -> tuple[Any, Reduced]:
    (job, span, observations), ((walker, memory), index) = shared, own
    observe = observer(job, span.holds(index), weight_root_of(job, walker))
    return life.live(
        job.dynamics, source_of(job, span, index), walker, observations, observe, memory
    )


def _moved_towards(
    shared: tuple[Job, Span, Observation, Array], index: Array, walker: Life
) -> tuple[Life, Array]:
    """Returns the walker, and the time that it has reached.

    That is infinite once it has no more steps to take.
    """
    job, span, observation, steps = shared
    until, last_draw = (
        jax.tree.map(operator.itemgetter(0), observation.time),
        walker.walker.draws + steps,
    )
    walker = life.advance(job.dynamics, source_of(job, span, index), walker, until, last_draw)
    return walker, jnp.where(walker.walker.draws >= last_draw, life.time_reached(walker), np.inf)


def _stages(observations: Observation, length: int) -> Iterator[Observation]:
    """The last is filled up with its last time again, at which nothing is tallied."""
    filling = -len(observations.number) % length
    notes = jax.tree.map(
        lambda rows: np.pad(rows, (0, filling), constant_values=-1), observations.notes
    )
    observations = jax.tree.map(
        lambda each: np.pad(each, (0, filling), "edge"), observations
    )._replace(notes=notes)
    for first in range(0, len(observations.number), length):
        yield jax.tree.map(operator.itemgetter(slice(first, first + length)), observations)


def _newborn(block: Block) -> Any:
    memory = jax.tree.map(lambda zero: np.full(block.walkers, zero), memory_of(block.job))
    return (block.newborn(), memory), np.arange(block.walkers, dtype=np.int32)


def _joined(stages: list[Reduced]) -> Reduced:
    parts = {key: [stage[key] for stage in stages] for key in stages[0]}
    return {
        key: sum(each) if key.shape else np.concatenate(each, axis=1) for key, each in parts.items()
    }


def with_full_lanes(block: Block) -> Reduced:
    """Between stages the walkers that still move are put side by side, so that they fill their
    lanes.
    """
    own, stages = _newborn(block), []
    moving = block.walkers  # when they were last put side by side
    for observations in _stages(block.observations(), STAGE):
        carried, reduced = block.run(
            _tallied_further, (block.kernels_job, block.span, observations), own
        )
        own, is_absorbed = (carried, own[1]), carried[0].walker.absorber != 0
        if (left := block.walkers - np.count_nonzero(is_absorbed)) < (1 - MOST_IDLE) * moving:
            moving, order = int(left), np.argsort(is_absorbed, kind="stable")
            own = jax.tree.map(functools.partial(np.take, indices=order), own)
        stages.append(reduced)
    return _joined(stages)


def in_short_launches(block: Block) -> Reduced:
    """A launch cannot be watched or interrupted, so a long walk is cut into many."""
    ((walkers, memory), index), stages = _newborn(block), []
    reached, last = 0.0, float(block.job.times.high[-1])
    for observation in _stages(block.observations(), 1):
        shared = (
            block.bare_job,
            block.span,
            observation._replace(notes=None),
            np.uint32(LAUNCH_STEPS),
        )
        while np.isfinite(reached):
            with activity.doing(
                f"{block.span.stop - block.span.skip:,} walkers are at t = {reached:.3g} of "
                f"{last:g}"
            ):
                walkers, times = block.run(_moved_towards, shared, walkers)
                reached = float(np.asarray(times).min())
        own, reached = ((walkers, memory), index), float(observation.time.high[0])
        (walkers, memory), reduced = block.run(
            _tallied_further, (block.kernels_job, block.span, observation), own
        )
        stages.append(reduced)
    return _joined(stages)
