"""Settings that must be in place before JAX starts. The user's own settings always win."""

import contextlib
import hashlib
import importlib.util
import os
import pkgutil
import platform
import re
import sys
from pathlib import Path

import platformdirs

_EXTRA_OPTIONS = "--xla_backend_extra_options"
# XLA takes these only from XLA_FLAGS. docs/performance.md says what each is worth.
_FOR_XLA = {"xla_cpu_small_while_loop_byte_threshold": 10**9}  # compiles the event loop as one function
_FOR_LLVM = {
    "-force-vector-interleave": 2,  # hides the latency of the generator's long chain of operations
    "-unroll-full-max-count": 4,  # keeps the event loop small enough for the instruction cache
}
_GPU_DRIVERS = ("/dev/nvidiactl", "/dev/dxg", "/dev/kfd")  # NVIDIA's, WSL's and AMD's


def cores() -> int:
    """The cores that this process may use, which a batch system may have narrowed."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def has_gpu_plugin() -> bool:
    folder = importlib.util.find_spec("jax_plugins")
    names = (each.name for each in pkgutil.iter_modules(folder.submodule_search_locations)) if folder else ()
    return any("cuda" in name or "rocm" in name for name in names)


def may_use_gpu(device: str) -> bool:
    """Judged without starting JAX."""
    chosen = os.environ.get("JAX_PLATFORMS", "")
    if device == "gpu" or chosen:
        return device == "gpu" or any(name in chosen for name in ("cuda", "rocm", "gpu"))
    return has_gpu_plugin() and any(map(os.path.exists, _GPU_DRIVERS)) and os.environ.get("CUDA_VISIBLE_DEVICES") != ""


def with_our_options(flags: str, for_gpu: bool = False) -> str:
    """LLVM's options hold for the whole process, a GPU's compiler included, so they are left out where one may run."""
    wanted = _FOR_XLA if for_gpu else _FOR_XLA | _FOR_LLVM
    ours = ",".join(f"{name}={value}" for name, value in wanted.items() if name not in flags)
    if not ours or (flags.strip() and not flags.lstrip().startswith("-")):  # the latter names a file of flags
        return flags
    if _EXTRA_OPTIONS not in flags:
        return f"{flags} {_EXTRA_OPTIONS}={ours}".strip()
    return re.sub(f"{_EXTRA_OPTIONS}=['\"]?", lambda start: f"{start[0]}{ours},", flags)


def prepare(device: str = "auto") -> None:
    """Has no effect on a JAX that is already running, where the kernel is slower but no less right."""
    os.environ["XLA_FLAGS"] = with_our_options(os.environ.get("XLA_FLAGS", ""), may_use_gpu(device))
    if not {"XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_CLIENT_MEM_FRACTION"} & os.environ.keys():
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def cache_folder() -> Path:
    """One for each kind of processor, since the nodes of a cluster share a home folder."""
    kind = platform.machine() + platform.processor() * (sys.platform != "linux")
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        kind += next((line for line in info if line.startswith(("flags", "Features"))), "")
    return platformdirs.user_cache_path("rtpsim") / f"kernels-{hashlib.sha256(kind.encode()).hexdigest()[:12]}"


def keep_compiled_kernels() -> None:
    """For a process that is ours alone. Cached kernels are code, so only a folder private to the user will do."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = cache_folder()
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        private = all(
            each.stat().st_uid == os.getuid() and not each.stat().st_mode & 0o022 for each in (folder, folder.parent)
        )
        if private and os.access(folder, os.W_OK):
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
