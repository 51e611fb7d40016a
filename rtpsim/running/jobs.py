"""A config as the kernel takes it, and a range of walkers in the pieces that it takes."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from rtpsim.basics.arrays import Floats
from rtpsim.basics.calls import Call, argument, for_own_code
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.names import CENSUS
from rtpsim.config.settings import Config
from rtpsim.errors import MixesWalkers
from rtpsim.kernel import pointwise
from rtpsim.kernel.block import Job, Reducer, Span
from rtpsim.kernel.requests import Counts, Requests, Sums
from rtpsim.model import Model
from rtpsim.model.thresholds import with_thresholds_off_walls
from rtpsim.model.timing import Timing
from rtpsim.rare import importance
from rtpsim.walker.dynamics import Dynamics, EarlyTimes
from rtpsim.walker.parts.order import parts_of
from rtpsim.walker.snapshots import Snapshots
from rtpsim.walker.state import Fault


def _census(walker: Snapshots, row: Array) -> Requests:
    counted = {"steps": walker.steps, "stopped": walker.fault > Fault.LOST}
    return [
        Counts(walker.lost.astype(np.int32), 1),
        Sums({name: each.astype(walker.x.dtype) for name, each in counted.items()}),
    ]


def _reducers(config: Config, dynamics: Dynamics) -> tuple[dict[str, Reducer], dict[str, Reducer]]:
    """Returns those that are reduced in the kernel, and those that need snapshots."""
    dtype, times = np.dtype(config.precision), np.array(config.snapshot_times)
    at_each_time = {
        CENSUS: Reducer(Call.of(_census, {}, dtype), np.array([len(times) - 1], np.int32))
    }
    across_times: dict[str, Reducer] = {}
    # the host then tallies what became of each family
    from_fates = config.is_combed and config.model.absorbs
    for each in () if from_fates else config.observables:
        rows, kind = np.searchsorted(times, each.tallied_times()).astype(np.int32), type(each)
        if each.window:  # which is tallied in a walk of its own
            continue
        if kind.tally:
            earlier = (np.zeros((), dtype),) * config.model.dimensions if each.looks_back else None
            call = Call.of(kind.tally, each.constants(config.model), dtype)
            at_each_time[each.name] = Reducer(call, rows, earlier, np.int32(each.first_row))
        elif kind.tally_snapshots:
            call = Call.of(kind.tally_snapshots, each.constants(config.model), dtype)
            if pointwise.is_pointwise(call, dynamics):
                at_each_time[each.name] = Reducer(
                    Call({"tally": call}, pointwise.at_one_time, ()), rows
                )
            else:
                across_times[each.name] = Reducer(call, rows)
    return at_each_time, across_times


def _early(model: Model, times: Floats, dtype: np.dtype) -> EarlyTimes:
    later = times[times > 0].astype(dtype).astype(float)  # as the kernel has them
    edges = importance.cell_edges(model, later).astype(dtype)
    roots = importance.weights(model, later, edges.astype(float)).ravel() ** 0.25
    counts = importance.early_counts(model, later)
    return EarlyTimes(
        argument(later, dtype),
        argument(counts, np.int32),
        argument(edges, dtype),
        argument(roots, dtype),
    )


def timing_of(config: Config, refinement: float) -> Timing:
    times = config.snapshot_times
    observations = len(times) + sum(each.samples() for each in config.observables)
    return Timing(
        first=min(filter(None, times)),
        last=config.last_time,
        longest_steps=config.time_steps,
        fewest_steps=config.fewest_steps,
        events=config.model.events(config.last_time) / observations,
        is_free=config.moves_freely,
        is_copied=config.is_combed or config.model.branches,
        has_age=config.uses("age"),
        refinement=refinement,
    )


@functools.lru_cache(maxsize=16)
def job_of(config: Config, diffusing: bool = False, refinement: float = 1.0) -> Job:
    dtype, times = np.dtype(config.precision), np.array(config.snapshot_times)
    timing = timing_of(config, refinement)
    seed: Any = tuple(np.array(divmod(config.seed or 0, 2**32), np.uint32))
    model = with_thresholds_off_walls(config.model, dtype)
    parts = parts_of(model, timing, dtype)
    dynamics = Dynamics.of(model, timing, dtype, parts, diffusing)
    if config.rare == "first_sojourn":
        dynamics = dataclasses.replace(dynamics, early=_early(config.model, times, dtype))
    job = Job(dynamics, seed, CompensatedSum.split(times, dtype), *_reducers(config, dynamics))
    return for_own_code(job, config.model._own_code.exact)


def tallies_by_window(config: Config) -> dict[tuple[float, float], dict[str, Call]]:
    """Returns the observables that are averaged over time. Those of one window share a walk."""
    found: dict[tuple[float, float], dict[str, Call]] = {}
    for each in config.observables:
        tally = type(each).tally
        if each.window and tally:
            call = Call.of(tally, each.constants(config.model), np.dtype(config.precision))
            found.setdefault(each.window, {})[each.name] = call
    return for_own_code(found, config.model._own_code.exact)


def require_single_walkers(config: Config) -> None:
    """Refuses an observable whose value for one walker depends on the others in its block."""
    with jax.enable_x64(config.precision == "float64"), jax.numpy_rank_promotion("allow"):
        job = job_of(config.without_trajectories(), False, 1.0)
        for name, each in job.across_times.items():
            if pointwise.mixes_walkers(each.call, job.dynamics, len(each.rows)):
                cause = (
                    "a walker's value depends on the other walkers of its block, and so on the "
                    "machine"
                )
                raise MixesWalkers(
                    f"observables.{name}: {cause}; average over single walkers, and combine those "
                    "means"
                )


def spans(start: int, stop: int, block: int, blocks: int) -> Iterator[tuple[int, Span]]:
    """Each call's first walker and its span.

    Blocks begin at multiples of their size, wherever the range does.
    """
    while start < stop:
        first = start - start % block
        high, low = divmod(first, 2**32)
        end = min(stop, first + block * blocks, (high + 1) * 2**32)
        yield (
            first,
            Span(np.uint32(high), np.uint32(low), np.int32(start - first), np.int32(end - first)),
        )
        start = end
