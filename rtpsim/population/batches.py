"""A worker's part: runs a range of replicas in batches, and saves those that take long."""

import math
import threading
import time

from rtpsim.backends.compiler import Compiler
from rtpsim.basics import activity
from rtpsim.errors import RtpsimError
from rtpsim.population.crowd import Crowd
from rtpsim.population.grid import grid_of
from rtpsim.population.replicas import Replicas
from rtpsim.results.tally import Range, Tally
from rtpsim.running.tasks import Task

# Walkers or cells in one batch. Fewer would not hide the cost of the calls in each interval.
CPU_BATCH, DEVICE_BATCH = 2**16, 2**21
ROOM_TO_GROW = 4  # A batch that branches is so many times smaller.
MOST_TALLIED = 2**20  # numbers of a walker's observables, times the replicas of a batch
SLICE = 0.2  # seconds, after which it looks whether to save or to stop
MOST_SAVING = 0.1  # of its time, which a large replica may spend on being saved


def replicas_in_a_batch(task: Task, compiler: Compiler) -> int:
    config, model = task.config, task.config.model
    cells = grid_of(model, task.refinement).volumes.size if model.shared_fields else 0
    batch = CPU_BATCH if compiler.device.platform == "cpu" else DEVICE_BATCH
    fitting = batch // max(config.unit * (ROOM_TO_GROW if model.branches else 1), cells)
    share = math.ceil((task.share or config.walkers) / config.unit)
    batches = math.ceil(share / max(min(fitting, MOST_TALLIED // config.numbers_per_walker), 1))
    return math.ceil(share / batches)


def _run_batch(
    task: Task, walkers: Range, count: int, crowd: Crowd, leaving: threading.Event
) -> Tally:
    """Returns an empty tally if the worker is `leaving` before the batch is done."""
    config, checkpoints = task.config, task.checkpoints
    replicas = Replicas(config, walkers, count, crowd, task.refinement)
    saved = checkpoints and checkpoints.load(config, walkers)
    if saved and len(saved[Replicas.TIME]) == count:
        replicas.restore(saved)
    else:
        replicas.found()
    due, is_on_disk = (
        time.monotonic() + (checkpoints.interval if checkpoints else math.inf),
        bool(saved),
    )
    while True:
        with activity.doing(f"a population is at t = {replicas.time:.3g} of {config.last_time:g}"):
            is_over = replicas.run(SLICE)
        began, must_stop = time.monotonic(), leaving.is_set() or crowd.is_too_large
        if checkpoints and (is_on_disk if is_over else began > due or must_stop):
            checkpoints.save(config, walkers, replicas.saved())
            is_on_disk = True
            due = time.monotonic() + max(
                checkpoints.interval, (time.monotonic() - began) / MOST_SAVING
            )
        if is_over:
            return replicas.recorder.tally()
        if crowd.is_too_large:
            raise RtpsimError(
                f"the population has outgrown the memory at t = {replicas.time:.3g}, with "
                f"{crowd.bytes / 2**30:.2g} GiB of walkers; start with fewer, end sooner, or "
                "repeat the command on a larger machine"
            )
        if must_stop:
            return Tally()


def tally_of_replicas(task: Task, compiler: Compiler, leaving: threading.Event) -> Tally:
    """Batches begin at multiples of their size, so a run that resumes finds its own again."""
    count, tally, start = replicas_in_a_batch(task, compiler), Tally(), task.start
    size = count * task.config.unit
    # With fewer replicas than cores, the cores share the walkers of each.
    threads = max(round(task.config.unit / (task.share or task.config.unit)), 1)
    crowd = Crowd(compiler, threads if compiler.is_on_host else 1, task.config.precision)
    while start < task.stop and not leaving.is_set():
        stop = min(start - start % size + size, task.stop)
        tally += _run_batch(task, (start, stop), count, crowd, leaving)
        start = stop
    return tally
