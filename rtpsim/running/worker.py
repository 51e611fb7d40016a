"""Turns a range of walkers into a tally, on one device."""

import functools
import math
import time
import warnings
from collections.abc import Iterator
from typing import Any, Literal

import jax
import numpy as np

from rtpsim.backends.compiler import Compiler, has_native
from rtpsim.backends.interface import Unsupported
from rtpsim.basics.values import Floats
from rtpsim.config.settings import Config
from rtpsim.errors import InputError, RtpsimError
from rtpsim.kernel.block import Block
from rtpsim.results.tally import Tally
from rtpsim.running import trial
from rtpsim.running.devices import SMALLEST_BLOCK, Layout, choose_layout
from rtpsim.running.jobs import job_of, spans
from rtpsim.running.rare import weighted_tallies
from rtpsim.running.tasks import Outcome, Task

_largest_block: dict[Any, int] = {}  # by device, once it has run out of memory
_not_native: dict[tuple[Config, Any], str] = {}  # why, by config and device


def _blocks(task: Task, start: int, stop: int, layout: Layout, compiler: Compiler) -> Iterator[tuple[int, Block]]:
    job = job_of(task.config, task.diffusing, task.refinement)
    for first, span in spans(start, stop, layout.block, layout.blocks):
        group = compiler.lanes if compiler.is_on_host else layout.block  # XLA compiles anew for each number of walkers
        yield first, Block(job, span, math.ceil(span.stop / group) * group, compiler)


def _records(task: Task, layout: Layout, compiler: Compiler) -> dict[str, Floats]:
    """The first walkers once more, kept singly. All others are zero, so that records add as sums do."""
    records: dict[str, Floats] = {}
    for each in task.config.observables:
        wanted = each.recorded_walkers()
        few = Layout(min(layout.block, max(compiler.lanes, 2 ** (wanted - 1).bit_length())), 1)
        for first, block in _blocks(task, task.start, min(task.stop, wanted), few, compiler):
            own = np.arange(block.span.skip, block.span.stop)
            recorded = each.record(task.config.model, block) | {"recorded": np.ones(block.walkers, int)}
            for name, part in recorded.items():
                if (key := f"{each.name}/{name}") not in records:
                    records[key] = np.zeros((*part.shape[:-1], wanted), float if part.dtype.kind == "f" else int)
                records[key][..., first + own] = part[..., own]
    return records


def _attempt(task: Task, layout: Layout, compiler: Compiler) -> Outcome:
    began = time.perf_counter()
    tally = Tally(_records(task, layout, compiler))
    for first, block in _blocks(task, task.start, task.stop, layout, compiler):
        sums = weighted_tallies(task.config, block) if task.config.rare else block.tallies()
        for each in task.config.observables:
            sums |= {f"{each.name}/{name}": value for name, value in each.tally_paths(block).items()}
        tally += Tally(sums, ((first + int(block.span.skip), first + int(block.span.stop)),))
    seconds = time.perf_counter() - began - compiler.seconds
    kind = compiler.device.device_kind
    return Outcome(tally, seconds, compiler.seconds, layout.block, kind, jax.__version__, compiler.backend)


@functools.lru_cache(maxsize=16)
def _trial(config: Config, diffusing: bool, device: Any) -> str:
    return trial.fault(config, job_of(config, diffusing), device)


def _backend(task: Task, device: Any) -> Literal["native", "xla"]:
    key = task.config, device
    if task.hardware.backend == "native" and not has_native(device):
        raise InputError(
            f"the native back end serves CPUs and NVIDIA GPUs, not {device.device_kind}; use --backend xla"
        )
    if task.hardware.backend == "xla" or not has_native(device) or key in _not_native:
        return "xla"
    if device.platform != "cpu" and (fault := _trial(task.config, task.diffusing, device)):
        _not_native[key] = f"the native kernel {fault}"
        return "xla"
    return "native"


def run_task(task: Task, device: Any) -> Outcome:
    # These settings are local to this thread, so the user's own stay as they are.
    with jax.enable_x64(task.config.precision == "float64"), jax.numpy_rank_promotion("allow"):
        while True:
            layout = None
            try:
                compiler = Compiler(_backend(task, device), device)
                layout = choose_layout(task, compiler)
                if not task.config.is_combed:
                    layout = layout._replace(block=min(layout.block, _largest_block.get(device, layout.block)))
                outcome = _attempt(task, layout, compiler)
                if task.hardware.backend != "xla" and (reason := _not_native.get((task.config, device))):
                    return outcome._replace(notice=f"{reason}, so this runs on the slower back end xla")
                return outcome
            except Unsupported as operation:
                _not_native[task.config, device] = f"the native kernel cannot do '{operation}'"
            except (jax.errors.JaxRuntimeError, ValueError) as error:  # the latter, on a later call of a program
                if layout is None or "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if layout.block <= max(SMALLEST_BLOCK, compiler.lanes, task.config.unit):
                    message = f"{device.device_kind} has too little free memory for even {layout.block} walkers"
                    raise RtpsimError(message) from None
                _largest_block[device] = half = layout.block // 2
                warnings.warn(f"out of device memory; going on with blocks of {half} walkers", stacklevel=1)
