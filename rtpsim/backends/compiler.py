"""Runs functions of one walker on a device.

Each is compiled just once, however many threads ask for it.
"""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Literal, TypeVar

import jax
import numpy as np
from jax import Device as Device
from jax.tree_util import PyTreeDef

from rtpsim.backends import xla
from rtpsim.backends.cpu import widest_target
from rtpsim.backends.cuda import THREADS, CudaKernel
from rtpsim.backends.interface import Function, Tree, Unsupported
from rtpsim.backends.native import Program
from rtpsim.backends.tuning import TunedKernel
from rtpsim.basics import activity
from rtpsim.basics.arrays import NumpyOrJax

Built = TypeVar("Built")
_LOCK = threading.Lock()


def is_nvidia(device: Device) -> bool:
    return device.platform == "gpu" and "cuda" in device.client.platform_version.lower()


def has_native(device: Device) -> bool:
    return device.platform == "cpu" or is_nvidia(device)


def _build_native(
    function: Function, device: Device, shared: Tree, own: Tree
) -> TunedKernel | CudaKernel:
    one_walker = jax.tree.map(lambda each: jax.ShapeDtypeStruct(each.shape[:-1], each.dtype), own)
    program = Program.of(function, shared, one_walker)
    try:
        return TunedKernel(program) if device.platform == "cpu" else CudaKernel(program, device)
    except Unsupported:
        raise
    # the function has been traced, so the fault is the lowering's, and XLA may do better
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise Unsupported(
            failure=f"cannot be built from this trace of JAX {jax.__version__} ({cause})"
        ) from error


@functools.lru_cache(maxsize=128)
def _built(
    build: Callable[..., Built],
    fixed: tuple[Hashable, ...],
    structure: PyTreeDef,
    forms: tuple[tuple[tuple[int, ...], np.dtype], ...],
    _x64: bool,
) -> Built:
    with activity.doing("compiling the kernel"):
        return build(*fixed, *structure.unflatten(jax.ShapeDtypeStruct(*form) for form in forms))


class Compiler:
    """Raises `Unsupported` if the back end is native and a function cannot be lowered."""

    def __init__(self, backend: Literal["native", "xla"], device: Device) -> None:
        self.backend, self.device = backend, device
        self.seconds = 0.0  # spent on compiling, or on waiting for another thread to

    @property
    def is_on_host(self) -> bool:
        """Whether the walkers' own arrays are NumPy's, so that a call costs no transfer."""
        return self.backend == "native" and self.device.platform == "cpu"

    @property
    def lanes(self) -> int:
        """The number of walkers in a call must be a multiple of this."""
        if self.backend == "xla":
            return 1
        return widest_target().lanes if self.device.platform == "cpu" else THREADS

    @contextlib.contextmanager
    def timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - began

    def _kernel(
        self, build: Callable[..., Built], fixed: tuple[Hashable, ...], *arguments: Tree
    ) -> Built:
        leaves, structure = jax.tree.flatten(arguments)
        forms = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        has_x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
        with self.timed(), _LOCK:
            return _built(build, (*fixed, self.device), structure, forms, has_x64)

    def native_kernel(
        self, function: Function, shared: Tree, own: Tree
    ) -> TunedKernel | CudaKernel:
        any_number = jax.tree.map(lambda each: np.empty((*each.shape[:-1], 0), each.dtype), own)
        return self._kernel(_build_native, (function,), shared, any_number)

    def run(self, function: Function, shared: Tree, own: Tree, walkers: int) -> Any:
        """Calls the function for each walker, as `interface.py` describes."""
        if self.backend == "xla":
            return self._kernel(xla.for_walkers, (function, walkers), shared, own)(shared, own)
        kernel = self.native_kernel(function, shared, own)
        with self.timed():
            kernel.prepare(shared, own, walkers)
        return kernel(shared, own, walkers)

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> NumpyOrJax:
        """Returns an array that is born where the kernel runs."""
        if self.device.platform == "cpu":
            return np.zeros(shape, dtype)
        with self.timed():
            return jax.numpy.zeros(shape, dtype, device=self.device)

    def reduce(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Runs a function of whole arrays, whose sums and counts have a last axis of walkers."""
        return self._kernel(xla.for_arrays, (function,), *arguments)(*arguments)
