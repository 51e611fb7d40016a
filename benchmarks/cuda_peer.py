"""The hand-written CUDA kernel in gpu/peer.cu. It needs NVIDIA's compiler, nvcc, on the path."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

CASES = ("long", "short")
TIMES, WARP = 64, 32


def is_available() -> bool:
    return shutil.which("nvcc") is not None


@functools.cache
def _compiled() -> Any:
    source = Path(__file__).with_name("gpu") / "peer.cu"
    with tempfile.TemporaryDirectory() as folder:
        options = ["-O3", "-arch=native", "--shared", "-Xcompiler", "-fPIC"]
        subprocess.run(["nvcc", *options, source, "-o", f"{folder}/peer.so"], check=True)
        run = ctypes.CDLL(f"{folder}/peer.so").run
    array = np.ctypeslib.ndpointer(np.float64, flags="C_CONTIGUOUS")
    run.argtypes, run.restype = (
        [ctypes.c_double, array, ctypes.c_uint64, ctypes.c_uint64, array],
        ctypes.c_char_p,
    )
    return run


def build(model: dict[str, Any], lags: tuple[int, ...] = ()) -> Callable[..., Any]:
    """As `numba_peer.build`."""
    kappa = model["states"][0]["turn"]["kappa"]

    def means(walkers: int, seed: int, times: Any) -> Any:
        if len(times) != TIMES or walkers % WARP:
            raise ValueError(f"the CUDA peer needs {TIMES} times, and whole warps of walkers")
        found = np.empty((TIMES, 2))
        if error := _compiled()(kappa, np.ascontiguousarray(times), seed, walkers, found):
            raise RuntimeError(error.decode())
        return found.T

    return means
