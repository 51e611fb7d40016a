"""Turns a range of walkers into a tally, on one device."""

import functools
import time
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.config.settings import Config
from rtpsim.errors import RtpsimError
from rtpsim.kernel.batch import Job, Layout, Reducer, Span, reduce_batch, reduce_block
from rtpsim.kernel.block import Sums
from rtpsim.kernel.calls import Call
from rtpsim.kernel.dynamics import Dynamics
from rtpsim.kernel.wide import Wide
from rtpsim.results.tally import Tally
from rtpsim.running.compiling import compiled
from rtpsim.running.devices import SMALLEST_BLOCK, choose_layout
from rtpsim.running.tasks import Outcome, Task

_largest_block: dict[Any, int] = {}  # by device, once it has run out of memory


def make_job(config: Config, diffusing: bool = False, method: str = "tally", on_cpu: bool = True) -> Job:
    dtype, times = np.dtype(config.precision), np.array(config.snapshot_times)
    reducers = {}
    for each in config.observables:
        if getattr(each, method) and (method == "tally" or each.recorded_walkers()):
            rows = np.searchsorted(times, each.snapshot_times()).astype(np.int32)
            call = Call.of(getattr(type(each), method), each.constants(config.model), dtype)
            reducers[each.name] = Reducer(call, None if len(rows) == len(times) else rows)
    dynamics = Dynamics.of(
        config.model, config.last_time, config.time_steps, config.fewest_steps, dtype, diffusing, on_cpu
    )
    seed: Any = tuple(np.array(divmod(config.seed or 0, 2**32), np.uint32))
    return Job(dynamics, seed, Wide.split(times, dtype), reducers)


def spans(start: int, stop: int, block: int, blocks: int) -> Iterator[tuple[int, Span]]:
    """Each call's first walker and its span. Blocks begin at multiples of their size, wherever the range does."""
    while start < stop:
        first = start - start % block
        high, low = divmod(first, 2**32)
        end = min(stop, first + block * blocks, (high + 1) * 2**32)
        yield first, Span(np.uint32(high), np.uint32(low), np.int32(start - first), np.int32(end - first))
        start = end


@functools.lru_cache(maxsize=16)
def _program(config: Config, diffusing: bool, method: str, layout: Layout, device: Any) -> Any:
    job = make_job(config, diffusing, method, layout.on_cpu)
    function = reduce_batch if method == "tally" else reduce_block
    executable = compiled(function, layout, (job, next(spans(0, 1, 1, 1))[1]), device)
    return functools.partial(executable, jax.device_put(job, device))


def _in_float64(reduced: dict[str, Any], span: Span, block: int) -> dict[str, Floats]:
    walkers = np.diff(np.clip(np.arange(0, span.stop + block, block), span.skip, span.stop))
    sums: dict[str, Floats] = {}
    for observable, parts in reduced.items():
        for name, part in parts.items():
            found = part.in_float64(walkers) if isinstance(part, Sums) else {name: np.asarray(part, np.int64)}
            sums |= {f"{observable}/{key}": value for key, value in found.items()}
    return sums


def _records(task: Task, layout: Layout, device: Any) -> dict[str, Floats]:
    """The first walkers once more, kept singly. All others are zero, so that records add as sums do."""
    wanted = {each.name: each.recorded_walkers() for each in task.config.observables}
    records: dict[str, Floats] = {}
    for first, span in spans(task.start, min(task.stop, max(wanted.values())), layout.block, 1):
        for observable, parts in _program(task.config, task.diffusing, "record", layout, device)(span).items():
            lanes = np.arange(span.skip, min(int(span.stop), wanted[observable] - first))
            for name, part in (parts | {"recorded": np.ones(layout.block, int)}).items():
                empty = np.zeros((*part.shape[:-1], wanted[observable]), float if part.dtype.kind == "f" else int)
                records.setdefault(f"{observable}/{name}", empty)[..., first + lanes] = np.asarray(part)[..., lanes]
    return records


def _attempt(task: Task, layout: Layout, device: Any) -> Outcome:
    if task.start == task.stop:
        return Outcome(Tally(), 0.0, 0.0, layout.block, device.device_kind, jax.__version__)
    began = time.perf_counter()
    program = _program(task.config, task.diffusing, "tally", layout, device)
    tally = Tally(_records(task, layout, device))
    ready = time.perf_counter()
    for first, span in spans(task.start, task.stop, layout.block, layout.blocks):
        covered = (first + int(span.skip), first + int(span.stop))
        tally += Tally(_in_float64(program(span), span, layout.block), (covered,))
    return Outcome(tally, time.perf_counter() - ready, ready - began, layout.block, device.device_kind, jax.__version__)


def run_task(task: Task, device: Any) -> Outcome:
    # These settings are local to this thread, so the user's own stay as they are.
    with jax.enable_x64(task.config.precision == "float64"), jax.numpy_rank_promotion("allow"):
        while True:
            layout = choose_layout(task, device)
            layout = layout._replace(block=min(layout.block, _largest_block.get(device, layout.block)))
            try:
                return _attempt(task, layout, device)
            except (jax.errors.JaxRuntimeError, ValueError) as error:  # the latter, on a later call of a program
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if layout.block <= SMALLEST_BLOCK:
                    message = f"{device.device_kind} has too little free memory for even {layout.block} walkers"
                    raise RtpsimError(message) from None
                _largest_block[device] = half = layout.block // 2
                warnings.warn(f"out of device memory; going on with blocks of {half} walkers", stacklevel=1)
