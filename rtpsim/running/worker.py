"""Turns a range of walkers into a tally, on one device."""

import math
import threading
import time
import warnings
from collections.abc import Iterator

import jax
import numpy as np

from rtpsim.backends.compiler import Compiler, Device, has_native
from rtpsim.backends.interface import Unsupported
from rtpsim.basics.arrays import Floats
from rtpsim.config.settings import Config
from rtpsim.errors import InputError, RtpsimError
from rtpsim.kernel import stages
from rtpsim.kernel.block import Block
from rtpsim.kernel.windows import window_sums
from rtpsim.observables import windowed
from rtpsim.population import batches
from rtpsim.rare.tallies import tallies_of_families
from rtpsim.results.tally import Tally
from rtpsim.running import faults
from rtpsim.running.jobs import job_of, spans, tallies_by_window
from rtpsim.running.layouts import (
    SMALLEST_BLOCK,
    Layout,
    choose_layout,
    is_cut_into_launches,
    layout_of_records,
)
from rtpsim.running.stops import has_trouble, require_none_stopped
from rtpsim.running.tasks import Outcome, Task
from rtpsim.running.trial import TryingCompiler

MOST_SEARCHED = 2**16  # walkers whose snapshots are held at once, to find one that has stopped

_largest_block: dict[Device, int] = {}  # by device, once it has run out of memory
_not_native: dict[tuple[Config, Device], str] = {}  # why, by config and device


def _blocks(
    task: Task, start: int, stop: int, layout: Layout, compiler: Compiler
) -> Iterator[tuple[int, Block]]:
    for first, span in spans(start, stop, layout.block, layout.blocks):
        with compiler.timed():
            job = job_of(task.config, task.diffusing, task.refinement)
        # XLA compiles anew for each length of the walkers' own arrays.
        group = compiler.lanes if compiler.is_on_host or layout.blocks > 1 else layout.block
        yield first, Block(job, span, math.ceil(span.stop / group) * group, compiler)


def _records(task: Task, compiler: Compiler) -> dict[str, np.ndarray]:
    """The first walkers once more, kept singly.

    All others are zero, so that records add as sums do.
    """
    records: dict[str, np.ndarray] = {}
    for each in task.config.observables:
        if task.start >= (wanted := each.recorded_walkers()):
            continue
        few = layout_of_records(task.config, compiler, wanted)
        for first, block in _blocks(task, task.start, min(task.stop, wanted), few, compiler):
            own = np.arange(block.span.skip, block.span.stop)
            recorded = each.record(task.config.model, block) | {
                "recorded": np.ones(block.walkers, int)
            }
            for name, part in recorded.items():
                if (key := f"{each.name}/{name}") not in records:
                    records[key] = np.zeros(
                        (*part.shape[:-1], wanted), float if part.dtype.kind == "f" else int
                    )
                records[key][..., first + own] = part[..., own]
    return records


def _sums_of(config: Config, block: Block) -> dict[str, Floats]:
    if config.is_combed:
        return tallies_of_families(config, block)
    if block.compiler.is_on_host and config.model.absorbs:
        return block.tallies(stages.with_full_lanes)
    return (
        block.tallies(stages.in_short_launches)
        if is_cut_into_launches(config, block.compiler)
        else block.tallies()
    )


def _tally(task: Task, layout: Layout, compiler: Compiler) -> Tally:
    config, tally = task.config, Tally()
    for first, block in _blocks(task, task.start, task.stop, layout, compiler):
        sums, start, stop = (
            _sums_of(config, block),
            first + int(block.span.skip),
            first + int(block.span.stop),
        )
        for window, tallies in tallies_by_window(config).items():
            sums |= window_sums(block, window, windowed.SAMPLES, tallies)
        if block.walkers > MOST_SEARCHED and not config.is_combed and has_trouble(config, sums):
            # which says what it is
            _tally(task._replace(start=start, stop=stop), Layout(MOST_SEARCHED), compiler)
        require_none_stopped(config, block, sums)
        for each in config.observables:
            sums |= {
                f"{each.name}/{name}": value for name, value in each.tally_paths(block).items()
            }
        tally += Tally(sums, ((start, stop),))
    return tally


def _attempt(task: Task, layout: Layout, compiler: Compiler) -> Outcome:
    began, compiler.seconds = time.perf_counter(), 0.0
    tally = Tally(_records(task, compiler))
    tally += _tally(task._replace(config=task.config.without_trajectories()), layout, compiler)
    return _outcome(tally, began, layout.block * layout.fewest, compiler)


def _outcome(tally: Tally, began: float, block: int, compiler: Compiler) -> Outcome:
    seconds = max(time.perf_counter() - began - compiler.seconds, 0)
    kind = compiler.device.device_kind
    return Outcome(tally, seconds, compiler.seconds, block, kind, jax.__version__, compiler.backend)


def _compiler(task: Task, device: Device) -> Compiler:
    wanted = task.hardware.backend
    if wanted == "native" and not has_native(device):
        raise InputError(
            f"the native back end serves CPUs and NVIDIA GPUs, not {device.device_kind}; use "
            "--backend xla"
        )
    if (
        wanted == "xla"
        or not has_native(device)
        or (wanted == "auto" and (task.config, device) in _not_native)
    ):
        return Compiler("xla", device)
    if device.platform == "cpu":
        return Compiler("native", device)
    return TryingCompiler(device, task.config.events_per_walker)


def _in_blocks_that_fit(task: Task, compiler: Compiler) -> Outcome:
    device, layout = compiler.device, choose_layout(task, compiler)
    while True:
        if not task.config.is_combed:
            layout = layout._replace(
                block=min(layout.block, _largest_block.get(device, layout.block))
            )
        try:
            return _attempt(task, layout, compiler)
        except (
            jax.errors.JaxRuntimeError,
            ValueError,
        ) as error:  # the latter, on a later call of a program
            if faults.has_lost_the_device(error):
                advice = (
                    "; if it happens again, add --backend xla"
                    if compiler.backend == "native"
                    else ""
                )
                failure = f"a kernel has faulted on {device.device_kind} ({faults.cause_of(error)})"
                raise RtpsimError(
                    f"{failure}. Repeat the command to go on from what was saved{advice}"
                ) from None
            if not faults.is_out_of_memory(error):
                raise
        if layout.block <= max(SMALLEST_BLOCK, compiler.lanes, task.config.unit):
            raise RtpsimError(
                f"{device.device_kind} has too little free memory for even {layout.block} walkers"
            )
        _largest_block[device] = half = layout.block // 2
        warnings.warn(f"out of device memory; going on with blocks of {half} walkers", stacklevel=1)


def record_task(task: Task, device: Device) -> dict[str, np.ndarray]:
    """Only what its observables record of single walkers."""
    with jax.enable_x64(task.config.precision == "float64"), jax.numpy_rank_promotion("allow"):
        try:
            return _records(task, _compiler(task, device))
        except Unsupported:
            return _records(task, Compiler("xla", device))


def _run_replicas(task: Task, compiler: Compiler, leaving: threading.Event) -> Outcome:
    began, compiler.seconds = time.perf_counter(), 0.0
    tally = batches.tally_of_replicas(task, compiler, leaving)
    block = batches.replicas_in_a_batch(task, compiler) * task.config.unit
    return _outcome(tally, began, block, compiler)


def run_task(task: Task, device: Device, leaving: threading.Event | None = None) -> Outcome:
    """A population stops early if the worker is `leaving`. Other tasks are short."""

    def run(compiler: Compiler) -> Outcome:
        if task.config.model.population:
            return _run_replicas(task, compiler, leaving or threading.Event())
        return _in_blocks_that_fit(task, compiler)

    # These settings are local to this thread, so the user's own stay as they are.
    with jax.enable_x64(task.config.precision == "float64"), jax.numpy_rank_promotion("allow"):
        try:
            outcome = run(_compiler(task, device))
        except Unsupported as failure:
            if task.hardware.backend == "native":
                raise RtpsimError(f"{failure}; use --backend xla") from None
            _not_native[task.config, device] = str(failure)
            outcome = run(Compiler("xla", device))
    if task.hardware.backend == "auto" and (reason := _not_native.get((task.config, device))):
        return outcome._replace(notice=f"{reason}, so this runs on the slower back end xla")
    return outcome
