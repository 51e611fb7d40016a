"""Finds the devices that JAX can use, and those on which a run is quickest."""

import contextlib
import logging
import os
import warnings
from collections.abc import Iterable, Iterator

import jax

from rtpsim.config.settings import Config
from rtpsim.errors import InputError
from rtpsim.running import environment
from rtpsim.running.layouts import work_of_a_walker
from rtpsim.running.tasks import Platform

# Round figures from an H100 and its host.
CORE_RATE = 1e8  # events a second
CORES_IN_AN_ACCELERATOR = 1000
ACCELERATOR_START = 1.0  # seconds more than a CPU's, to load and try its kernel


@contextlib.contextmanager
def _complaints() -> Iterator[list[str]]:
    """JAX logs a page of traceback for a GPU that does not start.

    This keeps one line of each instead.
    """
    found: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            found.append(
                str(record.exc_info[1] if record.exc_info else record.getMessage()).partition("\n")[
                    0
                ][:160]
            )
        return record.levelno < logging.WARNING

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(keep)
    try:
        yield found
    finally:
        logger.removeFilter(keep)


def _advice(platform: str, complaints: list[str]) -> list[str]:
    """Why JAX has no accelerator of that kind."""
    plugin, driver = environment.gpu_plugin(), environment.gpu_driver()
    if platform == "tpu":
        return ["it needs the extra tpu, and a device that this job can see", *complaints[:1]]
    if driver and driver != plugin:
        return [
            f"this machine has an {driver} driver: to use its GPU, "
            f"{environment.INSTALL_FOR[driver]}"
        ]
    if not plugin:
        return [
            "; ".join(
                f"for an {maker} GPU, {advice}" for maker, advice in environment.INSTALL_FOR.items()
            )
        ]
    trouble = f"says: {complaints[0]}" if complaints else "finds none"
    return [f"JAX's plug-in for {plugin} GPUs is installed, but {trouble}"]


def devices(platform: Platform) -> list[jax.Device]:
    chosen = os.environ.get("JAX_PLATFORMS", "")
    with _complaints() as complaints:
        try:
            found = list(jax.local_devices(backend=None if platform == "auto" else platform))
        except (
            RuntimeError,
            AssertionError,
        ) as error:  # the latter, where JAX_PLATFORMS leaves JAX no device at all
            complaints += str(error).splitlines()[:1]
            hints = _advice(platform, complaints) if platform in ("gpu", "tpu") else complaints[:1]
            if chosen:
                hints.append(f"JAX_PLATFORMS is '{chosen}': unset it to use any device")
            kind = platform.upper() if platform != "auto" else "usable"
            raise InputError("; ".join([f"JAX finds no {kind} device here", *hints])) from None
    has_a_gpu = environment.gpu_plugin() or environment.gpu_driver()
    wants_one = platform == "auto" and not chosen.startswith("cpu")
    if has_a_gpu and wants_one and found[0].platform == "cpu":
        warnings.warn(
            f"no GPU is usable, so this falls back to the CPU; {_advice('gpu', complaints)[0]}",
            stacklevel=1,
        )
    return found


def _is_quicker_on_the_cpu(work: Iterable[tuple[Config, int]]) -> bool:
    """By a rough model of both, for configs and their numbers of walkers.

    An accelerator takes longer to start.
    """
    on_cpu, on_accelerator = 0.0, ACCELERATOR_START
    for config, walkers in work:
        on_one_core = walkers * work_of_a_walker(config) / CORE_RATE
        on_cpu += on_one_core / environment.cores()
        on_accelerator += on_one_core / CORES_IN_AN_ACCELERATOR
    return on_cpu < on_accelerator


def quickest_devices(platform: Platform, work: Iterable[tuple[Config, int]]) -> list[jax.Device]:
    found = devices(platform)
    if platform == "auto" and found[0].platform != "cpu" and _is_quicker_on_the_cpu(work):
        with contextlib.suppress(InputError):  # JAX_PLATFORMS may leave the CPU out
            return devices("cpu")
    return found
