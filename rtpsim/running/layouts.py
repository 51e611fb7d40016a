"""How many walkers go into one call of a kernel, on each kind of device."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtpsim.backends.compiler import Compiler
from rtpsim.backends.cuda import CALLS_IN_A_LAUNCH, FILLS_A_GPU
from rtpsim.config.settings import Config
from rtpsim.kernel.block import Job
from rtpsim.kernel.stages import LAUNCH_STEPS
from rtpsim.rare.comb import count_combs
from rtpsim.running.jobs import job_of
from rtpsim.running.tasks import Task

WALKER_NUMBERS, SNAPSHOT_NUMBERS = 32, 24  # roughly, in a walker and in one snapshot of it
CPU_BLOCK, SMALLEST_BLOCK = 256, 16
# about a second's work, beyond which a block shrinks so that all cores get some
CPU_BLOCK_EVENTS = 2**28
ABSORBING_BLOCK = 2**14  # on a CPU, so that its last survivors can still fill their lanes
# the most walkers in one call of a kernel that keeps nothing of single ones
CPU_CALL, GPU_CALL = (2**16, 2**27)
CPU_FAMILIES, GPU_FAMILIES = 16, 32  # in one call
CPU_MEMORY = 2**25  # bytes for each thread
ACCELERATOR_BLOCK, NARROWEST_ON_ACCELERATOR = 2**22, 2**10
# more bytes are taken only as far as the walkers that fill a GPU need them
MODEST_MEMORY = 2**30
GPU_LAUNCH_EVENTS = 2**30  # which take some milliseconds, and so hide the cost of a launch
OBSERVATION = 3  # events that cost as much


class Layout(NamedTuple):
    """Shapes that suit a device. They change results by rounding at most."""

    block: int  # calls begin at multiples of this power of two
    blocks: int = 1  # the most blocks in one call
    fewest: int = 1  # the blocks that are dealt together, since fewer would take about as long


def _power_of_two_below(count: float) -> int:
    return 1 << max(int(count).bit_length() - 1, 0)


def _numbers_kept(config: Config, job: Job, is_native: bool) -> int:
    """Returns about how many numbers of each walker are in memory at once, beside the walker
    itself.
    """
    kept = [
        each for each in config.observables if not (is_native and each.name in job.at_each_time)
    ]
    # Snapshots are kept for what is tallied across times. XLA also makes every feature at all
    # times.
    snapshots = (bool(job.across_times) + (not is_native)) * SNAPSHOT_NUMBERS * len(job.times.high)
    return snapshots + sum(each.size() for each in kept)


def work_of_a_walker(config: Config) -> float:
    """Returns a rough number of events that would take as long."""
    observations = len(config.snapshot_times) + sum(each.samples() for each in config.observables)
    combs = count_combs(np.array(config.snapshot_times)) if config.is_combed else 0
    return config.events_per_walker + OBSERVATION * (observations + combs)


def is_cut_into_launches(config: Config, compiler: Compiler) -> bool:
    return compiler.device.platform != "cpu" and config.events_per_walker > 2 * LAUNCH_STEPS


def _of_families(config: Config, share: int, on_cpu: bool) -> Layout:
    """A block is a family.

    Each of a comb's many calls costs as much in Python as one does, so they must be full.
    """
    families = max(share // config.unit, 1)
    calls = math.ceil(families / (CPU_FAMILIES if on_cpu else GPU_FAMILIES))
    in_a_call = math.ceil(families / calls)  # all of one size, so that the workers finish together
    return Layout(config.unit, in_a_call, in_a_call)


def layout_of_records(config: Config, compiler: Compiler, wanted: int) -> Layout:
    """For the few walkers that are kept singly."""
    on_cpu = compiler.device.platform == "cpu"
    numbers = (
        WALKER_NUMBERS + SNAPSHOT_NUMBERS * len(config.snapshot_times) + config.numbers_per_walker
    )
    fitting = (CPU_MEMORY if on_cpu else MODEST_MEMORY) // (
        numbers * np.dtype(config.precision).itemsize
    )
    widest = min(2 * wanted - 1, fitting, CPU_BLOCK if on_cpu else FILLS_A_GPU)
    return Layout(max(_power_of_two_below(widest), compiler.lanes))


def choose_layout(task: Task, compiler: Compiler) -> Layout:
    """A CPU wants small blocks.

    An accelerator wants wide ones, which a third of its memory must hold.
    """
    config, device, is_native = (
        task.config.without_trajectories(),
        compiler.device,
        compiler.backend == "native",
    )
    on_cpu, share, given = (
        device.platform == "cpu",
        task.share or config.walkers,
        task.hardware.block_size,
    )
    if config.is_combed:
        return _of_families(config, share, on_cpu)
    kept = _numbers_kept(config, job_of(config, task.diffusing, task.refinement), is_native)
    walker_bytes = 2 * np.dtype(config.precision).itemsize * (WALKER_NUMBERS + kept)
    memory = CPU_MEMORY if on_cpu else (device.memory_stats() or {}).get("bytes_limit", 2**32) // 3
    fitting = max(_power_of_two_below(memory // walker_bytes), SMALLEST_BLOCK)
    if on_cpu:
        by_work = _power_of_two_below(CPU_BLOCK_EVENTS / max(config.events_per_walker, 1))
        widest = ABSORBING_BLOCK if is_native and config.model.absorbs else min(CPU_BLOCK, by_work)
        block = max(given or min(fitting, widest), compiler.lanes)
        return Layout(block, max(CPU_CALL // block, 1) if is_native and not kept else 1)
    is_long = is_cut_into_launches(config, compiler)
    # a call takes whatever is dealt, which is sized by its time
    if is_native and not (kept or is_long or given):
        block, fewest = (
            NARROWEST_ON_ACCELERATOR,
            max(FILLS_A_GPU, GPU_LAUNCH_EVENTS / work_of_a_walker(config)),
        )
        return Layout(block, GPU_CALL // block, math.ceil(min(fewest, share) / block))
    widest = max(_power_of_two_below(2 * share - 1), NARROWEST_ON_ACCELERATOR)  # all in one launch
    widest = min(widest, FILLS_A_GPU if is_long else ACCELERATOR_BLOCK)
    if is_native:
        widest = min(widest, max(_power_of_two_below(MODEST_MEMORY // walker_bytes), FILLS_A_GPU))
    return Layout(max(given or min(fitting, widest), compiler.lanes))


def threads_for_an_accelerator(work: Sequence[tuple[Config, int]]) -> int:
    """Returns enough to keep it full while the host sums, given each point and its walkers.

    Small points share launches, and so many of them must be under way at once.
    """
    if any(config.model.population or config.is_combed for config, _ in work):
        return 2
    most = max((walkers for _, walkers in work), default=1)
    return 2 * int(np.clip(min(FILLS_A_GPU // max(most, 1), len(work) // 2), 1, CALLS_IN_A_LAUNCH))
