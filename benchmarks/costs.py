"""What each observable and each kind of surroundings costs, as a ratio to the plain run.

Linux only.

python benchmarks/costs.py [--device gpu] [--only scattering lattice] [--no-command] [--sizes 1e5
4e6]

A run is timed as its user waits for it, theory included: through the command from start to exit,
and through Python once it is compiled. The simulation is also timed alone.
"""

import argparse
import contextlib
import json
import statistics
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import overheads
from cases import LAGS, RUN, one_state

import rtpsim

PLUG_IN = """
import jax.numpy as jnp
import rtpsim


class Escaped(rtpsim.Average):
    name = "escaped"

    @staticmethod
    def sample(walkers):
        return jnp.hypot(walkers.x, walkers.y) > 5
"""
PLAIN = one_state(100, seed=1)
OBSERVABLES: dict[str, Any] = {
    **dict.fromkeys(
        ["moments", "msd_slope", "velocity_autocorrelation", "occupancy", "msd_by_state"]
    ),
    **dict.fromkeys(["mean_position", "mean_velocity", "variance", "dispersion", "escaped"]),
    **dict.fromkeys(["radial_histogram", "angle_histogram", "xy_histogram"]),
    "scattering": {"wavenumbers": [0.1, 0.3, 1, 3]},
    "averages": {"wave": "cos(x)"},
    "histograms": {"across": "y"},
    "trajectories": {
        "count": 20,
        "times": {"first": 0.1, "last": 100, "count": 1000, "spacing": "linear"},
    },
    "etamsd": {"interval": 0.25, "lags": [lag / 4 for lag in LAGS], "windows": [100]},
}
DISK = {"shape": "sphere", "centre": [0, 0], "radius": 10}
SURROUNDINGS: dict[str, Any] = {
    **{
        f"{rule} wall": {"walls": [DISK | {"rule": rule}]} for rule in ("absorb", "reflect", "stop")
    },
    "polygon": {
        "walls": [{"shape": "polygon", "points": [[-9, -6], [9, -6], [0, 12]], "rule": "reflect"}]
    },
    "lattice": {"medium": {"layout": "square", "spacing": 3, "radius": 1, "rule": "reflect"}},
    "random discs": {"medium": {"layout": "random", "radius": 1, "density": 0.1, "rule": "slide"}},
    "trap": {"drift": {"law": "harmonic", "rate": 0.1}},
    "shear": {"drift": {"law": "shear", "rate": 0.1}},
    "resets": {"reset": {"rate": 0.1}},
    "taxis": {"states": [RUN | {"taxis": {"law": "instant", "gain": 0.5}}]}
    | {"attractant": {"law": "linear", "gradient": [1, 0]}},
    "formula": {"states": [RUN | {"speed": "1 + cos(x/3)/2"}]},
}
CONFIGS = {
    **{name: PLAIN | {"observables": {name: options}} for name, options in OBSERVABLES.items()},
    "first_sojourn": PLAIN | {"rare": "first_sojourn"},
    **{name: PLAIN | {"model": PLAIN["model"] | more} for name, more in SURROUNDINGS.items()},
}


def in_python(config: dict[str, Any], **options: Any) -> tuple[float, float]:
    """Returns the seconds of the call, and of its simulation."""
    began = time.perf_counter()
    result = rtpsim.simulate(config, **options)
    return time.perf_counter() - began, result.attributes["simulation_seconds"]


def by_command(config: dict[str, Any], walkers: int, device: str) -> float:
    Path("case.json").write_text(json.dumps(config | {"walkers": walkers}))
    return overheads.cost(
        *overheads.RTPSIM, "run", "case.json", "--force", "--plugin", "own.py", "--device", device
    )[0]


def row(config: dict[str, Any], walkers: int, arguments: argparse.Namespace) -> str:
    """The plain run is timed in turns with it."""
    options, rounds = {"walkers": walkers, "device": arguments.device}, []
    for each in (config, PLAIN):
        in_python(each, **options | {"walkers": 1024})
    for _ in range(arguments.repeats):
        (call, simulation), (plain_call, plain_simulation) = (
            in_python(each, **options) for each in (config, PLAIN)
        )
        seconds = (
            [1.0, 1.0]
            if arguments.no_command
            else [by_command(each, **options) for each in (config, PLAIN)]
        )
        rounds.append(
            (
                seconds[0] / seconds[1],
                call / plain_call,
                simulation / plain_simulation,
                walkers / simulation,
            )
        )
    command, python, alone, rate = map(statistics.median, zip(*rounds, strict=True))
    return (
        f"{'' if arguments.no_command else f'{command:.2f}':>8} {python:>8.2f} {alone:>11.2f} "
        f"{rate:>10.3g}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=CONFIGS, default=list(CONFIGS))
    parser.add_argument(
        "--sizes", nargs="*", type=lambda text: int(float(text)), help="numbers of walkers"
    )
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--no-command", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("own.py").write_text(PLUG_IN)
        rtpsim.load_plugin("own.py")
        print(
            f"{'':<25} {'walkers':>8} {'command':>8} {'Python':>8} {'simulation':>11} "
            f"{'walkers/s':>10}"
        )
        for name in arguments.only:
            usual = (
                [10**5, 10**6 if name in SURROUNDINGS else 2 * 10**6]
                if arguments.device == "cpu"
                else [10**6, 10**8]
            )
            for walkers in arguments.sizes or usual:
                print(
                    f"{name:<25} {walkers:>8.0e} {row(CONFIGS[name], walkers, arguments)}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
