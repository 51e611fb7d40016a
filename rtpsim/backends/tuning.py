"""Finds by trial how many lanes suit a kernel on this CPU.

More lanes hide the latency of a chain of operations, but spill more registers and wait longer for
the busiest walker. No count of instructions foretells the balance on every processor. So a kernel
begins with a guess, and once it has worked long enough to pay for it, it races the other numbers of
lanes on the same walkers.
"""

import threading
import time

import jax
import numpy as np

from rtpsim.backends import cpu
from rtpsim.backends.interface import Tree
from rtpsim.backends.native import Program

# a race is held once the kernel has worked this many times as long as the race will take
PATIENCE = 10
HEATS = 2  # calls of each rival, of which the quickest counts
SHORTEST_HEAT = 2e-3  # seconds. Less would time Python
MARGIN = 0.96  # a rival must take less than this share of the time


def _is_same(first: Tree, second: Tree) -> bool:
    """Only the order of the sums may differ, so that no result depends on who has won."""
    pairs = zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True)
    return all(np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True) for a, b in pairs)


def _timed(kernel: cpu.CpuKernel, shared: Tree, own: Tree, walkers: int) -> tuple[float, Tree]:
    began = time.thread_time()
    result = kernel(shared, own, walkers)
    return time.thread_time() - began, result


class TunedKernel:
    def __init__(self, program: Program) -> None:
        began = time.thread_time()
        self.best = cpu.CpuKernel(program)
        self._compile_seconds = time.thread_time() - began
        self._worked = 0.0
        self._last_call = 0.0
        self._rivals = [each for each in cpu.targets_for(program) if each.lanes != self.best.lanes]
        self._racing = threading.Lock()

    def __call__(self, shared: Tree, own: Tree, walkers: int) -> Tree:
        self._last_call, result = _timed(self.best, shared, own, walkers)
        self._worked += self._last_call
        return result

    def _is_due(self) -> bool:
        cost = self._compile_seconds + 2 * HEATS * self._last_call
        return (
            bool(self._rivals)
            and self._last_call >= SHORTEST_HEAT
            and self._worked >= PATIENCE * cost
        )

    def prepare(self, shared: Tree, own: Tree, walkers: int) -> None:
        """Holds a race if one is due. Other threads go on meanwhile."""
        if self._is_due() and self._racing.acquire(blocking=False):
            try:
                if self._is_due():
                    self._race(shared, own, walkers)
            finally:
                self._racing.release()

    def _race(self, shared: Tree, own: Tree, walkers: int) -> None:
        def heat(kernel: cpu.CpuKernel) -> tuple[float, Tree]:
            return _timed(kernel, shared, jax.tree.map(np.copy, own), walkers)

        if heat(self.best)[0] < SHORTEST_HEAT:
            return
        rival = cpu.CpuKernel(self.best.program, self._rivals.pop())
        self._worked = 0.0
        heats = [(heat(self.best), heat(rival)) for _ in range(HEATS)]
        (own_time, own_result), (rivals_time, rivals_result) = (
            min(each, key=lambda run: run[0]) for each in zip(*heats, strict=True)
        )
        if rivals_time < MARGIN * own_time and _is_same(own_result, rivals_result):
            self.best = rival
