"""Finds the devices that JAX can use, and the shapes that suit each."""

import contextlib
import logging
import os
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from rtpsim.errors import InputError
from rtpsim.kernel.batch import Layout
from rtpsim.running import environment
from rtpsim.running.tasks import Platform, Task

CPU_BLOCK, ACCELERATOR_BLOCK, SMALLEST_BLOCK = 256, 2**22, 16
ABSORBING_BLOCK = 4096  # on a CPU, so that its last survivors can share their lanes
MANY_NUMBERS = 1024  # for one walker; a block of such walkers crowds a CPU's cache


@contextlib.contextmanager
def _complaints() -> Iterator[list[str]]:
    """JAX logs a page of traceback for a GPU that does not start. This keeps one line of each instead."""
    found: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            found.append(str(record.exc_info[1] if record.exc_info else record.getMessage()).partition("\n")[0][:160])
        return record.levelno < logging.WARNING

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(keep)
    try:
        yield found
    finally:
        logger.removeFilter(keep)


def devices(platform: Platform) -> list[Any]:
    chosen = os.environ.get("JAX_PLATFORMS", "")
    with _complaints() as complaints:
        try:
            found = list(jax.local_devices(backend=None if platform == "auto" else platform))
        except (RuntimeError, AssertionError):  # the latter, where JAX_PLATFORMS leaves JAX no device at all
            extra = {"gpu": "cuda12 or cuda13", "tpu": "tpu"}.get(platform)
            hints = [f"it needs the extra {extra}, and a device that this job can see"] * bool(extra)
            hints += [f"JAX_PLATFORMS is '{chosen}': unset it to use any device"] * bool(chosen) + complaints[:1]
            raise InputError(
                "; ".join([f"JAX finds no {platform.upper() if extra else 'usable'} device here", *hints])
            ) from None
    if (
        platform == "auto"
        and found[0].platform == "cpu"
        and not chosen.startswith("cpu")
        and environment.has_gpu_plugin()
    ):
        warnings.warn("a CUDA extra is installed but no GPU is usable, so this falls back to the CPU", stacklevel=1)
    return found


def choose_layout(task: Task, device: Any) -> Layout:
    """A CPU wants blocks that stay in cache. An accelerator wants the widest that a third of its memory holds."""
    config, on_cpu = task.config, device.platform == "cpu"
    numbers = config.numbers_per_walker + 32 * min(len(config.model.states), 8)
    memory = 2**27 // 3 if on_cpu else (device.memory_stats() or {}).get("bytes_limit", 2**32) // 3
    fitting = 2 ** int(np.log2(max(memory // (2 * np.dtype(config.precision).itemsize * numbers), SMALLEST_BLOCK)))
    if on_cpu:
        widest = CPU_BLOCK if numbers <= MANY_NUMBERS else CPU_BLOCK // 2
        widest = ABSORBING_BLOCK if config.model.absorbs else widest
    else:
        widest = min(ACCELERATOR_BLOCK, 2 ** max(12, ((task.share or config.walkers) - 1).bit_length()))
    blocks = int(np.clip(2**20 // numbers, 1, 64)) if on_cpu else 1
    blocks = min(blocks, 4) if config.model.absorbs else blocks
    return Layout(task.hardware.block_size or min(fitting, widest), blocks, on_cpu)
