"""Compiles each kernel once, however many threads ask for it."""

import functools
import os
import threading
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from rtpsim.basics import activity
from rtpsim.running import environment

# Minima need not propagate NaN; and each core has a thread of ours, so XLA should not split work further.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_enable_fast_min_max": True,
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_LOCK = threading.Lock()


def _compile(lowered: Any, platform: str) -> Any:
    """The user's own XLA_FLAGS win, and an option that this JAX lacks is dropped."""
    theirs = os.environ.get("XLA_FLAGS", "")
    options = {name: value for name, value in _CPU_OPTIONS.items() if platform == "cpu" and name not in theirs}
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            gone = [name for name in options if name in str(error)]
            if not gone:
                raise
            del options[gone[0]]


@functools.lru_cache(maxsize=64)
def _cached(function: Callable[..., Any], layout: Any, structure: Any, leaves: tuple[Any, ...], device: Any) -> Any:
    sharding = jax.device_put(np.int32(0), device).sharding
    shapes = structure.unflatten(jax.ShapeDtypeStruct(*leaf, sharding=sharding) for leaf in leaves)
    lowered = jax.jit(function, static_argnums=0).lower(layout, *shapes)
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Error (reading|writing) persistent compilation cache")
        executable = _compile(lowered, device.platform)
    if any("Error reading" in str(warning.message) for warning in caught):
        # JAX writes entries in place and never replaces one, so one cut short by a kill would stay for good.
        for entry in environment.cache_folder().glob(f"jit_{function.__name__}-*"):
            entry.unlink(missing_ok=True)
    return executable


def compiled(function: Callable[..., Any], layout: Any, arguments: tuple[Any, ...], device: Any) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    with _LOCK, activity.doing("compiling the kernel"):
        return _cached(function, layout, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), device)
