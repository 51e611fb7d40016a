"""Measures what a study costs beside its walkers, by whole commands in the same run.

python benchmarks/studies.py [--walkers N] [sweep optimum]
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rtpsim.basics.arrays import Plain

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
RUNNER = {
    "model": {"states": [{"speed": 1, "duration": {"law": "exponential", "rate": 1}}]},
    "times": {"first": 1, "last": 100, "count": 16},
    "seed": 1,
}
# The rates have a mean of 1, so that the sweep has as many events as the single run.
GRID = {
    "states.0.speed": {"first": 0.5, "last": 2, "count": 25},
    "states.0.duration.rate": {"first": 0.5, "last": 1.5, "count": 40, "spacing": "linear"},
}
POINTS = 1000


def seconds_of(*arguments: str | Path) -> float:
    began = time.perf_counter()
    command = [sys.executable, "-m", "rtpsim", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def seconds_to_run(name: str, config: dict[str, Plain]) -> float:
    Path(f"{name}.json").write_text(json.dumps(config))
    return seconds_of("run", f"{name}.json", "--force")


def sweep(walkers: int) -> str:
    single = seconds_to_run("single", RUNNER | {"walkers": POINTS * walkers})
    swept = seconds_to_run("swept", RUNNER | {"walkers": walkers, "sweep": GRID})
    show = seconds_of("show", "swept.h5")
    plot = seconds_of("plot", "swept.h5", "--against", "speed,rate")
    return (
        f"{POINTS} points of {walkers:,} walkers take {swept:.1f} s, which is {swept / single:.1f} "
        f"times the {single:.1f} s of one run; show takes {show:.1f} s, and plot {plot:.1f} s"
    )


def optimum() -> str:
    """Each point of the sweep has the walkers that the config asks for."""
    config = CONFIGS / "best_resets.yaml"
    search = ["--minimize", "exit_time", "--over", "reset.rate=0.3:15", "--method", "simulation"]
    searched = seconds_of("optimize", config, *search, "--force")
    twenty = "sweep={reset.rate: {first: 0.3, last: 15, count: 20}}"
    swept = seconds_of("run", config, "--set", twenty, "--force")
    return (
        f"a simulated optimum takes {searched:.1f} s, which is {searched / swept:.2f} times the "
        f"{swept:.1f} s of a sweep of 20 points"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walkers", type=float, default=1e4, help="at each of the 1000 points")
    parser.add_argument("names", nargs="*", default=["sweep", "optimum"])
    arguments = parser.parse_args()
    cases = {"sweep": lambda: sweep(int(arguments.walkers)), "optimum": optimum}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        seconds_to_run("warm", RUNNER | {"walkers": 1})
        for name in arguments.names:
            print(cases[name](), flush=True)


if __name__ == "__main__":
    main()
