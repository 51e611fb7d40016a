"""Before a native kernel is trusted on a GPU, a few of its walkers are compared with the CPU's.

Among mirrors rounding grows until walkers part, on any two devices. So the CPU first finds how long
it can follow these walkers when all numbers are nudged by far more than rounding, and the GPU is
held to no more than that.
"""

import functools
import threading
import weakref
from collections.abc import Callable

import jax
import numpy as np

from rtpsim.backends.compiler import Compiler, Device
from rtpsim.backends.interface import Function, Kernel, Tree, Unsupported
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.kernel.block import Span
from rtpsim.running import faults
from rtpsim.walker.flights import Flight
from rtpsim.walker.life import Observation

GROUPS, GROUP = 8, 16  # of walkers that are compared together; in all, two blocks of threads
WALKERS = GROUPS * GROUP
EVENTS = 30  # for each walker, at the most
# a hundred times the rounding of float32; a share of the largest number in an array
NUDGE, TOLERANCE = (1e-5, 1e-3)
# Rounding can change a walker's number of steps, and then it is another walker. So some groups may
# differ.
MAY_DIFFER_IF_NUDGED, MAY_DIFFER = 2, 3
# no simple fraction, so that times do not land on the end of a fixed duration
SHORTER, MOST_SHORTENINGS = (0.37, 16)

Arrays = list[np.ndarray]
_trusted: weakref.WeakSet[Kernel] = weakref.WeakSet()
_LOCK = threading.Lock()


class Host:
    """Stands for the CPU, which JAX need not have among its devices."""

    platform = device_kind = "cpu"


def _changed(tree: Tree, kind: type, change: Callable[..., object]) -> Tree:
    """With each node of that `kind` changed."""

    def is_wanted(node: object) -> bool:
        return isinstance(node, kind)

    return jax.tree.map(
        lambda node: change(node) if is_wanted(node) else node, tree, is_leaf=is_wanted
    )


def _shortened(shared: Tree, factor: float) -> Tree:
    def earlier(moment: Observation) -> Observation:
        return moment._replace(
            time=CompensatedSum.split(
                np.asarray(moment.time.value, float) * factor, moment.time.high.dtype
            )
        )

    return _changed(shared, Observation, earlier)


def _nudged(shared: Tree) -> Tree:
    return jax.tree.map(
        lambda each: each * each.dtype.type(1 + NUDGE) if each.dtype.kind == "f" else each, shared
    )


def _unless_drawn_ahead(flight: Flight) -> Flight | None:
    """How far a flight has drawn ahead depends on the number of lanes."""
    return None if flight.spare else flight


def _by_group(kernel: Kernel, shared: Tree, own: Tree) -> list[Arrays]:
    """The kernel's sums over each group alone, and that group's part of the walkers' own arrays."""
    groups = []
    for first in range(0, WALKERS, GROUP):
        only = functools.partial(Span._replace, skip=np.int32(first), stop=np.int32(first + GROUP))
        result = jax.tree.map(np.asarray, kernel(_changed(shared, Span, only), own, WALKERS))
        result = _changed(result, Flight, _unless_drawn_ahead)
        # a low part alone is only rounding
        arrays = jax.tree.leaves(_changed(result, CompensatedSum, lambda wide: wide.value))
        groups.append(
            [
                each[..., first : first + GROUP] if each.shape[-1:] == (WALKERS,) else each
                for each in arrays
            ]
        )
    return groups


def _alike(expected: np.ndarray, found: np.ndarray) -> bool:
    if expected.dtype.kind != "f":
        return np.array_equal(expected, found)
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, 0, TOLERANCE * largest, equal_nan=True)


def _judged(reference: Kernel, shared: Tree, own: Tree) -> tuple[list[Arrays], list[list[bool]]]:
    """The CPU's arrays, and whether each stays as it is after a nudge."""
    expected, nudged = (_by_group(reference, each, own) for each in (shared, _nudged(shared)))
    return expected, [list(map(_alike, *pair)) for pair in zip(expected, nudged, strict=True)]


def _differs(kernel: Kernel, reference: Kernel, shared: Tree, own: Tree) -> bool:
    own = jax.tree.map(lambda each: each[..., np.arange(WALKERS) % each.shape[-1]], own)
    for _ in range(MOST_SHORTENINGS):
        shared = _shortened(shared, SHORTER)
        expected, is_firm = _judged(reference, shared, own)
        if sum(not all(group) for group in is_firm) <= MAY_DIFFER_IF_NUDGED:
            break
    groups = zip(expected, _by_group(kernel, shared, own), is_firm, strict=True)
    differing = (
        any(firm and not _alike(*pair) for *pair, firm in zip(*group, strict=True))
        for group in groups
    )
    return sum(differing) > MAY_DIFFER


class TryingCompiler(Compiler):
    """Tries each kernel before its first launch, and raises `Unsupported` if it fails.

    `events` is about how many a walker has in the whole run.
    """

    def __init__(self, device: Device, events: float) -> None:
        super().__init__("native", device)
        self.share_of_time = min(1, EVENTS / max(events, 1)) / SHORTER

    def run(self, function: Function, shared: Tree, own: Tree, walkers: int) -> Tree:
        kernel = self.native_kernel(function, shared, own)
        with _LOCK, self.timed():
            if kernel not in _trusted:
                reference = Compiler("native", Host).native_kernel(function, shared, own)
                self._try(kernel, reference, _shortened(shared, self.share_of_time), own)
                _trusted.add(kernel)
        return super().run(function, shared, own, walkers)

    def _try(self, kernel: Kernel, reference: Kernel, shared: Tree, own: Tree) -> None:
        try:
            with np.errstate(all="ignore"):
                differs = _differs(kernel, reference, shared, own)
        except (RuntimeError, ValueError) as error:
            if faults.has_lost_the_device(error) or faults.is_out_of_memory(error):
                raise
            raise Unsupported(
                failure=f"fails on {self.device.device_kind} ({faults.cause_of(error)})"
            ) from None
        if differs:
            raise Unsupported(
                failure=f"moves other walkers on {self.device.device_kind} than on the CPU"
            )
