"""What can be known of the machine before JAX starts."""

import importlib.util
import os
import pkgutil
from pathlib import Path

# The files of each maker's driver, under Linux and under WSL.
_DRIVERS = {"NVIDIA": ("/dev/nvidiactl", "/usr/lib/wsl/lib/libcuda.so.1"), "AMD": ("/dev/kfd",)}
INSTALL_FOR = {
    "NVIDIA": "install the extra cuda12 or cuda13",
    "AMD": "install JAX's ROCm plug-in, as JAX's installation guide describes",
}


def cores() -> int:
    """The cores that this process may use, which a batch system may have narrowed."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory() -> int:
    """Returns the bytes that this process may use, which a batch system may have narrowed."""
    limit = Path("/sys/fs/cgroup/memory.max")
    narrowed = limit.read_text().strip() if limit.exists() else ""
    whole = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(int(narrowed), whole) if narrowed.isdecimal() else whole


def gpu_driver() -> str | None:
    """The maker whose driver is loaded."""
    return next(
        (maker for maker, files in _DRIVERS.items() if any(map(os.path.exists, files))), None
    )


def gpu_plugin() -> str | None:
    """The maker for whose GPUs JAX has a plug-in."""
    folder = importlib.util.find_spec("jax_plugins")
    names = (
        " ".join(each.name for each in pkgutil.iter_modules(folder.submodule_search_locations))
        if folder
        else ""
    )
    return "NVIDIA" if "cuda" in names else "AMD" if "rocm" in names else None


def prepare() -> None:
    """Keeps JAX from claiming most of a GPU's memory at its start. The user's own settings win."""
    if not {"XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_CLIENT_MEM_FRACTION"} & os.environ.keys():
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
