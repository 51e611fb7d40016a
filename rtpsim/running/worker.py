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
from rtpsim.errors import InputError, RtpsimError
from rtpsim.kernel.batch import Job, Layout, Reducer, Span, reduce_batch, reduce_block
from rtpsim.kernel.block import Sums
from rtpsim.kernel.calls import Call
from rtpsim.kernel.dynamics import Dynamics
from rtpsim.kernel.wide import Wide
from rtpsim.results.tally import Tally
from rtpsim.running.compiling import compiled
from rtpsim.running.tasks import Outcome, Platform, Task

CPU_BLOCK, ACCELERATOR_BLOCK, SMALLEST_BLOCK = 256, 2**18, 16
MANY_NUMBERS = 1024  # for one walker; a block of such walkers crowds a CPU's cache
_largest_block: dict[Any, int] = {}  # by device, once it has run out of memory


def devices(platform: Platform) -> list[Any]:
    try:
        return list(jax.local_devices(backend=None if platform == "auto" else platform))
    except RuntimeError:
        extra = {"gpu": "cuda12 or cuda13", "tpu": "tpu"}.get(platform)
        hint = f"; it needs the extra {extra}, and a device that this job can see" if extra else "; check JAX_PLATFORMS"
        raise InputError(f"JAX finds no {platform.upper() if extra else 'usable'} device here{hint}") from None


def choose_layout(task: Task, device: Any) -> Layout:
    """A CPU wants blocks that stay in cache. An accelerator wants the widest that an eighth of its memory holds."""
    config, on_cpu = task.config, device.platform == "cpu"
    numbers = config.numbers_per_walker + 32 * len(config.model.states)
    memory = 2**27 if on_cpu else (device.memory_stats() or {}).get("bytes_limit", 2**32) // 8
    fitting = 2 ** int(np.log2(max(memory // (6 * np.dtype(config.precision).itemsize * numbers), SMALLEST_BLOCK)))
    if on_cpu:
        widest = CPU_BLOCK if numbers <= MANY_NUMBERS else CPU_BLOCK // 2
    else:
        widest = min(ACCELERATOR_BLOCK, 2 ** max(12, (config.walkers - 1).bit_length()))
    block = task.hardware.block_size or min(fitting, widest)
    blocks = int(np.clip(2**20 // numbers, 1, 64 if on_cpu else 8))
    return Layout(min(block, _largest_block.get(device, block)), blocks, on_cpu)


def make_job(config: Config, diffusing: bool = False, method: str = "tally") -> Job:
    dtype, times = np.dtype(config.precision), np.array(config.snapshot_times)
    reducers = {}
    for each in config.observables:
        if getattr(each, method) and (method == "tally" or each.recorded_walkers()):
            rows = np.searchsorted(times, each.snapshot_times()).astype(np.int32)
            call = Call.of(getattr(type(each), method), each.constants(config.model), dtype)
            reducers[each.name] = Reducer(call, None if len(rows) == len(times) else rows)
    dynamics = Dynamics.of(config.model, config.last_time, config.time_steps, config.fewest_steps, dtype, diffusing)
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
    job = make_job(config, diffusing, method)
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
            try:
                return _attempt(task, layout, device)
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if layout.block <= SMALLEST_BLOCK:
                    message = f"{device.device_kind} has too little free memory for even {layout.block} walkers"
                    raise RtpsimError(message) from None
                _largest_block[device] = half = layout.block // 2
                warnings.warn(f"out of device memory; going on with blocks of {half} walkers", stacklevel=1)
