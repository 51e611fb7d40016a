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
from rtpsim.backends.interface import WEIGHT_POWERS, Count, Sum
from rtpsim.basics.arrays import Floats, Indices
from rtpsim.basics.calls import Call
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.names import CENSUS
from rtpsim.kernel.requests import Counts, Sums
from rtpsim.sampling.bits import Key as Seed
from rtpsim.sampling.random import Source
from rtpsim.sampling.trees import choose
from rtpsim.walker import draws, life
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.life import Observation
from rtpsim.walker.observations import Life
from rtpsim.walker.snapshots import Snapshots


class Reducer(NamedTuple):
    call: Call
    rows: Any  # its times among the job's
    earlier: Any = None  # zeros, if it is also given the displacement at its time before
    first: Any = np.int32(0)  # the rows before this one serve only for looking back


class Job(NamedTuple):
    dynamics: Dynamics
    seed: Seed
    times: CompensatedSum
    at_each_time: dict[str, Reducer]  # these are reduced in the kernel
    across_times: dict[str, Reducer]  # and these from snapshots


class Span(NamedTuple):
    """Walkers `skip` to `stop`, counted from the walker (high, low).

    It never straddles a multiple of 2³².
    """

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
    return {
        name: each.earlier for name, each in job.at_each_time.items() if each.earlier is not None
    }


def source_of(job: Job, span: Span, index: Array) -> Source:
    return Source(job.seed, span.high, span.low + index.astype(np.uint32), job.times.high.dtype)


def weight_root_of(job: Job, walker: Life) -> Array | None:
    if job.dynamics.early is None or walker.first_duration is None:
        return None
    return draws.weight_root(job.dynamics.early, walker.start.state, walker.first_duration)


def _as_sum(
    observable: str, request: Sums, counted: Array, weight_root: Array | None
) -> tuple[Key, Sum]:
    arrays = {**request.values, **request.factors}
    features = {name: (name,) for name in request.values} | dict(request.powers)
    factors, names = list(arrays), list(features)
    pairs = [*((name, name) for name in names), *request.products]
    factor_numbers = tuple(tuple(map(factors.index, feature)) for feature in features.values())
    pair_numbers = tuple((names.index(first), names.index(second)) for first, second in pairs)
    key = Key(observable, (*names, *map("*".join, pairs)))
    return key, Sum(counted, tuple(arrays.values()), factor_numbers, pair_numbers, weight_root)


def _as_count(
    observable: str,
    request: Counts,
    counted: Array,
    weight_root: Array | None,
    row: Array,
    rows: int,
) -> tuple[Key, Count]:
    """Each of the `rows` has a histogram for each of the request's places."""
    place, bins, by_time = request
    histograms = np.arange(jnp.size(place), dtype=np.int32).reshape(jnp.shape(place))
    first_cell = (row * histograms.size + histograms) * (bins + 1)
    cells = first_cell + jnp.where((place >= 0) & (place < bins), place, bins).astype(np.int32)
    shape = (*[rows] * by_time, *histograms.shape, bins + 1)
    return Key(observable, ("counts",), shape), Count(counted, cells, math.prod(shape), weight_root)


def observer(
    job: Job, counts: Array, weight_root: Array | None = None
) -> Callable[..., tuple[Any, dict[Key, Any]]]:
    """It is given each observable's number for the present time, or -1 if that is not one of its
    times.
    """

    def observe(
        earlier: Any, walker: Snapshots, rows: dict[str, Array]
    ) -> tuple[Any, dict[Key, Any]]:
        found: list[tuple[Key, Any]] = []
        for name, (call, all_rows, *_) in job.at_each_time.items():
            counted = counts & (rows[name] >= 0)
            # which counts walkers, whatever their weights
            weighing = None if name == CENSUS else weight_root
            for request in call(walker, rows[name], *([earlier[name]] if name in earlier else [])):
                if isinstance(request, Sums):
                    found.append(_as_sum(name, request, counted, weighing))
                else:
                    found.append(
                        _as_count(name, request, counted, weighing, rows[name], len(all_rows))
                    )
        return {
            name: choose(rows[name] >= 0, walker.displacement, old) for name, old in earlier.items()
        }, dict(found)

    return observe


def _tallied(shared: tuple[Job, Span, Observation], index: Array, _: None) -> dict[Key, Any]:
    job, span, observations = shared
    source = source_of(job, span, index)
    walker = life.born(job.dynamics, source)
    observe = observer(job, span.holds(index), weight_root_of(job, walker))
    return life.live(job.dynamics, source, walker, observations, observe, memory_of(job))[1]


def _snapshots(shared: tuple[Job, Span, Observation], index: Array, _: None) -> Snapshots:
    job, span, observations = shared
    source = source_of(job, span, index)
    walker = life.born(job.dynamics, source)
    return life.live(
        job.dynamics, source, walker, observations, lambda memory, seen, notes: (None, seen)
    )[1]


def _from_snapshots(
    job: Job, span: Span, snapshots: Snapshots, weight_root: Array | None
) -> dict[Key, Any]:
    counted, found = span.holds(lax.iota(np.int32, snapshots.time.shape[-1])), []
    for name, (call, rows, *_) in job.across_times.items():
        requests = call(jax.tree.map(operator.itemgetter(rows), snapshots))
        found += [_as_sum(name, each, counted, weight_root) for each in requests]
    return dict(found)


def _newborn(shared: tuple[Job, Span], index: Array, _: None) -> Any:
    return life.born(shared[0].dynamics, source_of(*shared, index))


def _weight_root(shared: tuple[Job, Span], index: Array, _: None) -> Array | None:
    return weight_root_of(shared[0], _newborn(shared, index, None))


def named(reduced: dict[Key, Any], rows: dict[str, Any]) -> dict[str, Floats]:
    """By 'observable/name'. The kernel's sums have all times, of which each observable keeps its
    own `rows`.
    """
    sums: dict[str, Any] = {}
    for (observable, names, shape), array in reduced.items():
        if not shape:
            parts = array[:, rows.get(observable, slice(None))]
        elif array.ndim == 1:
            parts = [np.asarray(array, np.int64).reshape(shape)]
        else:
            names, parts = (
                tuple("*".join(names * power) for power in WEIGHT_POWERS),
                array.reshape(-1, *shape),
            )
        sums |= {f"{observable}/{name}": part for name, part in zip(names, parts, strict=True)}
    return sums


class Block:
    """`walkers` are simulated, of which those in the `span` count.

    Their events do not depend on what is asked for.
    """

    def __init__(self, job: Job, span: Span, walkers: int, compiler: Compiler) -> None:
        self.job, self.span, self.walkers, self.compiler = job, span, walkers, compiler
        self.kernels_job = job._replace(across_times={})
        self.bare_job = job._replace(at_each_time={}, across_times={})

    def run(self, function: Any, shared: Any, own: Any = None) -> Any:
        return self.compiler.run(function, shared, own, self.walkers)

    def observations(self, with_rows: bool = True) -> Observation:
        """The job's times. Their notes are each observable's own numbers for them."""
        count, reducers = len(self.job.times.high), self.job.at_each_time if with_rows else {}
        rows = {name: np.full(count, -1, np.int32) for name in reducers}
        for name, reducer in reducers.items():
            rows[name][reducer.rows] = np.arange(len(reducer.rows))
        return Observation(self.job.times, np.arange(count, dtype=np.uint32), rows)

    def in_one_call(self) -> dict[Key, Any]:
        return self.run(_tallied, (self.kernels_job, self.span, self.observations()))

    def tallies(self, move: Callable[["Block"], dict[Key, Any]] = in_one_call) -> dict[str, Floats]:
        job = self.job
        sums = named(
            move(self), {name: each.rows[each.first :] for name, each in job.at_each_time.items()}
        )
        if job.across_times:
            roots = (
                None
                if job.dynamics.early is None
                else self.run(_weight_root, (self.bare_job, self.span))
            )
            sums |= named(
                self.compiler.reduce(_from_snapshots, job, self.span, self.snapshots, roots), {}
            )
        return sums

    @functools.cached_property
    def snapshots(self) -> Snapshots:
        return self.run(_snapshots, (self.bare_job, self.span, self.observations(with_rows=False)))

    def rows_of(self, times: tuple[float, ...]) -> Indices:
        """Where some of the job's times are among the snapshots."""
        known = self.job.times.high.astype(float) + self.job.times.low
        return np.searchsorted((known[:-1] + known[1:]) / 2, times)

    def newborn(self) -> Life:
        return self.run(_newborn, (self.bare_job, self.span))
