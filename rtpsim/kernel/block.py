"""A block of walkers, and what can be had of it: tallies and snapshots."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.backends.compiler import Compiler
from rtpsim.backends.interface import Count, Sum
from rtpsim.basics.values import Floats
from rtpsim.kernel.requests import Counts, Sums
from rtpsim.sampling.bits import Key as Seed
from rtpsim.sampling.random import Source
from rtpsim.sampling.trees import choose
from rtpsim.walker import life
from rtpsim.walker.calls import Call
from rtpsim.walker.life import Moment
from rtpsim.walker.parameters import Dynamics
from rtpsim.walker.sightings import Life
from rtpsim.walker.snapshots import Snapshots
from rtpsim.walker.wide import Wide

STAGE = 2  # observations. Fewer would cost more calls, and more would leave more lanes idle
MOST_IDLE = 0.04  # the share of lanes, up to which it does not pay to fill them


class Reducer(NamedTuple):
    call: Call
    rows: Any  # its times among the job's
    earlier: Any = None  # zeros, if it is also given the displacement at its time before


class Job(NamedTuple):
    dynamics: Dynamics
    seed: Seed
    times: Wide
    at_each_time: dict[str, Reducer]  # these are reduced in the kernel
    across_times: dict[str, Reducer]  # and these from snapshots


class Span(NamedTuple):
    """Walkers `skip` to `stop`, counted from the walker (high, low). It never straddles a multiple of 2³²."""

    high: Any
    low: Any
    skip: Any
    stop: Any

    def holds(self, index: Array) -> Array:
        return (index >= self.skip) & (index < self.stop)


class Key(NamedTuple):
    """What a kernel's result stands for."""

    observable: str
    names: tuple[str, ...]
    shape: tuple[int, ...] = ()  # of counts


def memory_of(job: Job) -> dict[str, Any]:
    return {name: each.earlier for name, each in job.at_each_time.items() if each.earlier is not None}


def source_of(job: Job, span: Span, index: Array) -> Source:
    return Source(job.seed, span.high, span.low + index.astype(np.uint32), job.times.high.dtype)


def _as_sum(observable: str, request: Sums, counted: Array) -> tuple[Key, Sum]:
    arrays = {**request.values, **request.factors}
    features = {name: (name,) for name in request.values} | dict(request.powers)
    factors, names = list(arrays), list(features)
    pairs = [*((name, name) for name in names), *request.products]
    factor_numbers = tuple(tuple(map(factors.index, feature)) for feature in features.values())
    pair_numbers = tuple((names.index(first), names.index(second)) for first, second in pairs)
    key = Key(observable, (*names, *map("*".join, pairs)))
    return key, Sum(counted, tuple(arrays.values()), factor_numbers, pair_numbers)


def _as_count(observable: str, request: Counts, counted: Array, row: Any, shape: tuple[int, ...]) -> tuple[Key, Count]:
    """`row` numbers the histograms, which are laid out in that `shape`."""
    place, bins, _ = request
    cells = row * (bins + 1) + jnp.where((place >= 0) & (place < bins), place, bins).astype(np.int32)
    return Key(observable, ("counts",), (*shape, bins + 1)), Count(counted, cells, math.prod(shape) * (bins + 1))


def observer(job: Job, counts: Array) -> Callable[..., tuple[Any, dict[Key, Any]]]:
    """It is given each observable's number for the present time, or -1 if that is not one of its times."""

    def observe(earlier: Any, walker: Snapshots, rows: dict[str, Array]) -> tuple[Any, dict[Key, Any]]:
        found: list[tuple[Key, Any]] = []
        for name, (call, all_rows, _) in job.at_each_time.items():
            counted = counts & (rows[name] >= 0)
            for request in call(walker, rows[name], *([earlier[name]] if name in earlier else [])):
                if isinstance(request, Sums):
                    found.append(_as_sum(name, request, counted))
                else:
                    shape = jnp.shape(request.place)
                    row = rows[name] * math.prod(shape) + np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
                    whole_shape = (len(all_rows), *shape) if request.by_time else shape
                    found.append(_as_count(name, request, counted, row, whole_shape))
        return {name: choose(rows[name] >= 0, walker.displacement, old) for name, old in earlier.items()}, dict(found)

    return observe


def _tallied(shared: tuple[Job, Span, Moment], index: Array, _: None) -> dict[Key, Any]:
    job, span, moments = shared
    source = source_of(job, span, index)
    observe = observer(job, span.holds(index))
    return life.live(job.dynamics, source, life.born(job.dynamics, source), moments, observe, memory_of(job))[1]


def _tallied_further(shared: tuple[Job, Span, Moment], _: Array, own: Any) -> tuple[Any, dict[Key, Any]]:
    (job, span, moments), ((walker, memory), index) = shared, own
    observe = observer(job, span.holds(index))
    return life.live(job.dynamics, source_of(job, span, index), walker, moments, observe, memory)


def _snapshots(shared: tuple[Job, Span, Moment], index: Array, _: None) -> Snapshots:
    job, span, moments = shared
    source = source_of(job, span, index)
    walker = life.born(job.dynamics, source)
    return life.live(job.dynamics, source, walker, moments, lambda memory, seen, notes: (None, seen))[1]


def from_snapshots(reducers: dict[str, Reducer], span: Span, snapshots: Snapshots) -> dict[Key, Any]:
    counted, found = span.holds(lax.iota(np.int32, snapshots.time.shape[-1])), []
    for name, (call, rows, _) in reducers.items():
        found += [_as_sum(name, each, counted) for each in call(jax.tree.map(lambda array: array[rows], snapshots))]  # noqa: B023
    return dict(found)


def _newborn(shared: tuple[Job, Span], index: Array, _: None) -> Any:
    return life.born(shared[0].dynamics, source_of(*shared, index))


def _named(reduced: dict[Key, Any], rows: dict[str, Any]) -> dict[str, Floats]:
    """By 'observable/name'. The kernel's sums have all times, of which each observable keeps its own `rows`."""
    sums: dict[str, Any] = {}
    for (observable, names, shape), array in reduced.items():
        parts = [np.asarray(array, np.int64).reshape(shape)] if shape else array[:, rows.get(observable, slice(None))]
        sums |= {f"{observable}/{name}": part for name, part in zip(names, parts, strict=True)}
    return sums


class Block:
    """`walkers` are simulated, of which those in the `span` count. Their events do not depend on what is asked for."""

    def __init__(self, job: Job, span: Span, walkers: int, compiler: Compiler) -> None:
        self.job, self.span, self.walkers, self.compiler = job, span, walkers, compiler
        self.bare_job = job._replace(at_each_time={}, across_times={})

    def run(self, function: Any, shared: Any, own: Any = None) -> Any:
        return self.compiler.run(function, shared, own, self.walkers)

    def moments(self, with_rows: bool = True) -> Moment:
        """The job's times. Their notes are each observable's own numbers for them."""
        count, reducers = len(self.job.times.high), self.job.at_each_time if with_rows else {}
        rows = {name: np.full(count, -1, np.int32) for name in reducers}
        for name, reducer in reducers.items():
            rows[name][reducer.rows] = np.arange(len(reducer.rows))
        return Moment(self.job.times, np.arange(count, dtype=np.uint32), rows)

    def _in_stages(self, job: Job, moments: Moment) -> dict[Key, Any]:
        """Between stages the walkers that still move are put side by side, so that they fill their lanes."""
        filling = -len(moments.number) % STAGE
        notes = jax.tree.map(lambda rows: np.pad(rows, (0, filling), constant_values=-1), moments.notes)
        moments = jax.tree.map(lambda each: np.pad(each, (0, filling), "edge"), moments)._replace(notes=notes)
        memory = jax.tree.map(lambda zero: np.full(self.walkers, zero), memory_of(job))
        own, stages = ((self.newborn(), memory), np.arange(self.walkers, dtype=np.int32)), []
        moving = self.walkers  # when they were last put side by side
        for first in range(0, len(moments.number), STAGE):
            part = jax.tree.map(operator.itemgetter(slice(first, first + STAGE)), moments)
            carried, reduced = self.run(_tallied_further, (job, self.span, part), own)
            own, is_absorbed = (carried, own[1]), carried[0].walker.absorber != 0
            if (left := self.walkers - np.count_nonzero(is_absorbed)) < (1 - MOST_IDLE) * moving:
                moving, order = int(left), np.argsort(is_absorbed, kind="stable")
                own = jax.tree.map(functools.partial(np.take, indices=order), own)
            stages.append(reduced)
        parts = {key: [stage[key] for stage in stages] for key in stages[0]}
        return {key: sum(each) if key.shape else np.concatenate(each, axis=1) for key, each in parts.items()}

    def tallies(self) -> dict[str, Floats]:
        job, rows = self.job, {name: reducer.rows for name, reducer in self.job.at_each_time.items()}
        in_kernel, moments, around = job._replace(across_times={}), self.moments(), job.dynamics.surroundings
        if around is not None and around.absorbs and self.compiler.is_on_host:
            sums = _named(self._in_stages(in_kernel, moments), rows)
        else:
            sums = _named(self.run(_tallied, (in_kernel, self.span, moments)), rows)
        if job.across_times:
            sums |= _named(self.compiler.reduce(from_snapshots, job.across_times, self.span, self.snapshots), {})
        return sums

    @functools.cached_property
    def snapshots(self) -> Snapshots:
        return self.run(_snapshots, (self.bare_job, self.span, self.moments(with_rows=False)))

    def rows_of(self, times: tuple[float, ...]) -> Floats:
        """Where some of the job's times are among the snapshots."""
        known = self.job.times.high.astype(float) + self.job.times.low
        return np.searchsorted((known[:-1] + known[1:]) / 2, times)

    def newborn(self) -> Life:
        return self.run(_newborn, (self.bare_job, self.span))
