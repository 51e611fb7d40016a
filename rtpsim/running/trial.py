"""Before the native kernel is trusted on a GPU, a few of its walkers are compared with the CPU's."""

import itertools
from typing import Any

import jax
import numpy as np

from rtpsim.backends.compiler import Compiler
from rtpsim.basics.values import Floats
from rtpsim.config.settings import Config
from rtpsim.errors import RtpsimError
from rtpsim.kernel.block import Block, Job, Span
from rtpsim.walker.wide import Wide

WALKERS = 128  # two blocks of threads
EVENTS = 30  # for each walker: few, since rounding grows among walls
# Rounding can change a walker's number of steps, and then it is another walker. So some groups may differ.
GROUPS, MAY_DIFFER, TOLERANCE = 8, 2, 1e-3


class _Host:
    """Stands for the CPU, which JAX need not have among its devices."""

    platform = device_kind = "cpu"


def _alike(first: dict[str, Floats], second: dict[str, Floats]) -> bool:
    return all(np.allclose(second[name], each, 0, TOLERANCE * np.abs(each).max()) for name, each in first.items())


def _is_lost(device: Any) -> bool:
    try:
        return int(jax.device_put(np.int32(1), device) + 1) != 2
    except jax.errors.JaxRuntimeError:
        return True


def fault(config: Config, job: Job, device: Any) -> str:
    """What is wrong with the native kernel on that device; empty if nothing is."""
    times = np.array(config.snapshot_times) * min(1, EVENTS / max(config.events_per_walker, 1))
    job = job._replace(times=Wide.split(times, job.times.high.dtype), across_times={})
    edges, differing = np.linspace(0, WALKERS, GROUPS + 1, dtype=np.int32), 0
    for skip, stop in itertools.pairwise(edges):
        span = Span(np.uint32(0), np.uint32(0), skip, stop)
        expected = Block(job, span, WALKERS, Compiler("native", _Host)).tallies()
        try:
            differing += not _alike(expected, Block(job, span, WALKERS, Compiler("native", device)).tallies())
        except (RuntimeError, ValueError) as error:
            cause = str(error).partition("\n")[0]
            if _is_lost(device):
                raise RtpsimError(
                    f"the native kernel has lost the GPU ({cause}); run again with --backend xla"
                ) from None
            return f"fails on {device.device_kind} ({cause})"
    return f"moves other walkers on {device.device_kind} than on the CPU" if differing > MAY_DIFFER else ""
