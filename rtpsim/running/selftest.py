"""What `rtpsim devices --check` does: shows in about a minute whether a device gives right results,
and how fast.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from rtpsim.backends.compiler import has_native
from rtpsim.basics import activity
from rtpsim.basics.arrays import Plain
from rtpsim.config import plan as plans
from rtpsim.errors import RtpsimError
from rtpsim.results.result import Result
from rtpsim.running import driver, worker
from rtpsim.running.devices import devices
from rtpsim.running.tasks import Hardware, Platform, Task
from rtpsim.running.trial import Host
from rtpsim.sampling.bits import philox

# Random123's known answers for Philox4x32-10: a key, a counter and their four words.
_KNOWN = [
    ([0, 0], [0, 0, 0, 0], [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    (
        [0xA4093822, 0x299F31D0],
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]
_RUN: dict[str, Plain] = {"speed": 1, "duration": {"law": "exponential", "rate": 1}}
_REST: dict[str, Plain] = {
    "diffusivity": 0.1,
    "duration": {"law": "gamma", "shape": 0.5, "rate": 1},
}
_MODELS: dict[str, dict[str, Plain]] = {
    "one state": {"states": [_RUN | {"turn": {"law": "wrapped_cauchy", "kappa": 0.5}}]},
    "Gamma rests": {"states": [_RUN, _REST]},
    "active Brownian, 3D": {
        "dimensions": 3,
        "states": [{"speed": 1, "rotational_diffusivity": 0.1}],
    },
}
_CPU = Hardware("cpu", backend="native")
ROUNDING = 2e-5  # of an MSD in float32, between two devices


class Size(NamedTuple):
    walkers: int
    last: float  # time, in mean runs
    long_walk: float  # events. A plain float32 sum is off by about 1e-4 after a million


FULL, QUICK = Size(2**16, 100, 1e6), Size(2**9, 4, 100)


class Finding(NamedTuple):
    name: str
    passed: bool
    detail: str


def _plan(model: dict[str, Plain], last: float, walkers: int) -> plans.Plan:
    times = [0.003 * last, 0.03 * last, 0.3 * last, last]
    config = {"model": model, "times": times, "observables": {"x_histogram": False}}
    return plans.load(config | {"walkers": walkers, "seed": 1})


def _run(hardware: Hardware, model: dict[str, Plain], last: float, walkers: int) -> Result:
    result = driver.run(_plan(model, last, walkers), driver.Options(hardware=hardware))
    if hardware.backend != result.attributes["backend"]:
        raise RtpsimError(f"it fell back to {result.attributes['backend']}")
    return result


def _known_bits(platform: Platform) -> tuple[bool, str]:
    key, counter, answer = (np.array(each, np.uint32).T for each in zip(*_KNOWN, strict=True))
    words = jax.device_put((tuple(key), tuple(counter)), devices(platform)[0])
    same = np.array_equal(philox(*words), answer)
    return same, "Philox's published answers" + (" are not reproduced" if not same else "")


def _same_walkers(hardware: Hardware, size: Size) -> tuple[bool, str]:
    walkers = min(size.walkers, 4096)
    here = _run(hardware, _MODELS["one state"], size.last, walkers)["msd"].value
    (config,) = _plan(_MODELS["one state"], size.last, walkers).configs
    cpu = (
        worker.run_task(Task(config, 0, walkers, _CPU, False), Host).tally.sums["displacement/r2"]
        / walkers
    )
    gap = float(np.abs(here / cpu - 1).max())
    found = (
        f"the MSD of {walkers} walkers differs from that of the CPU's native kernel by {gap:.1g}"
    )
    return gap < ROUNDING, f"{found}; the limit is {ROUNDING}"


def _against_theory(hardware: Hardware, size: Size, model: dict[str, Plain]) -> tuple[bool, str]:
    verdict = _run(hardware, model, size.last, size.walkers).verdict
    return verdict.agrees and verdict.compared > 0, str(verdict)


def _long_walk(hardware: Hardware, size: Size) -> tuple[bool, str]:
    """With turns too small to matter, the distance is the sum of all runs."""
    model: dict[str, Plain] = {
        "states": [_RUN | {"turn": {"law": "wrapped_cauchy", "kappa": 1 - 1e-15}}]
    }
    gap = abs(_run(hardware, model, size.long_walk, 256)["msd"].value[-1] / size.long_walk**2 - 1)
    return bool(
        gap < 5e-6
    ), f"after {size.long_walk:.0e} events the MSD is off by {gap:.1g}; the limit is 5e-06"


def _speed(hardware: Hardware, size: Size) -> tuple[bool, str]:
    if size == QUICK:
        walkers = size.walkers
    elif hardware.device == "cpu":
        walkers = 2**14
    else:
        walkers = 2**20 if hardware.backend == "xla" else 2**24
    result = _run(hardware, _MODELS["one state"], size.last if size == QUICK else 5000, walkers)
    rate = (
        result.walkers
        * result.attributes["events_per_walker"]
        / result.attributes["simulation_seconds"]
    )
    return True, f"{rate / 1e6:.3g} million events a second"


def findings(wanted: Platform, quick: bool = False) -> Iterator[Finding]:
    """A right device fails for at most three seeds in a thousand, and the seed is fixed."""
    device = devices(wanted)[0]
    checks: dict[str, Callable[[], tuple[bool, str]]] = {
        "random bits": lambda: _known_bits(device.platform)
    }
    for backend in ("native", "xla") if has_native(device) else ("xla",):
        hardware = Hardware(device.platform, backend=backend)
        own: dict[str, Callable[..., tuple[bool, str]]] = (
            {} if hardware == _CPU else {"same walkers": _same_walkers}
        )
        own |= {
            name: functools.partial(_against_theory, model=model) for name, model in _MODELS.items()
        }
        own |= {"long walks": _long_walk, "speed": _speed}
        checks |= {
            f"{backend}: {name}": functools.partial(check, hardware, QUICK if quick else FULL)
            for name, check in own.items()
        }
    for name, check in checks.items():
        with activity.doing(f"checking {name}"):
            try:
                finding = Finding(name, *check())
            except (jax.errors.JaxRuntimeError, ValueError, RtpsimError) as error:
                finding = Finding(name, False, str(error).partition("\n")[0])
        yield finding
