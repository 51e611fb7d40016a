"""How many passes the loops of a program make, counted by running narrow blocks of it on the CPU."""

import collections
import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax import lax

from gpu.compiler import Program
from rtpsim.running import worker

NARROW, WIDE = 32, 512


@contextlib.contextmanager
def marked_loops(report: Callable[[str, int], None] | None = None) -> Iterator[None]:
    """Names each loop whose length is not known beforehand. That changes only the program's metadata."""
    numbers, while_loop, fori_loop = itertools.count(), lax.while_loop, lax.fori_loop

    def marked_while(test: Any, body: Any, first: Any) -> Any:
        with jax.named_scope(name := f"loop_{next(numbers)}"):
            if report is None:
                return while_loop(test, body, first)
            count, last = while_loop(lambda c: test(c[1]), lambda c: (c[0] + 1, body(c[1])), (np.int32(0), first))
        jax.debug.callback(lambda count: report(name, int(count)), count)
        return last

    def marked_fori(low: Any, high: Any, body: Any, first: Any) -> Any:
        if not any(isinstance(each, jax.core.Tracer) for each in (low, high)):
            return fori_loop(low, high, body, first)
        with jax.named_scope(name := f"loop_{next(numbers)}"):
            last = fori_loop(low, high, body, first)
        if report:
            jax.debug.callback(lambda count: report(name, max(int(count), 0)), high - low)
        return last

    with mock.patch.multiple(lax, while_loop=marked_while, fori_loop=marked_fori):
        yield


def _mean_passes(program: Program, block: int, calls: int) -> dict[str, float]:
    found: Any = collections.Counter()
    layout = program.layout._replace(block=block)
    with marked_loops(lambda name, count: found.update({name: count / calls})):
        executable = program.trace(layout, jax.devices("cpu")[0]).lower().compile()
    for call in range(calls):
        jax.block_until_ready(
            executable(program.job, next(worker.spans(call * block, (call + 1) * block, block, 1))[1])
        )
    jax.effects_barrier()
    return found


def passes(program: Program) -> dict[str, float]:
    """For one block of the full width.

    A block waits for its busiest walker. That wait grows as log(width) where counts have exponential tails, and more
    slowly where they have Poisson or normal ones, so extrapolating in log(width) errs towards too many passes.
    """
    narrow, wide = _mean_passes(program, NARROW, 8), _mean_passes(program, WIDE, 2)
    further = math.log(program.layout.block / WIDE) / math.log(WIDE / NARROW)
    return {name: count + max(count - narrow[name], 0) * further for name, count in wide.items()}
