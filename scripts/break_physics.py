#!/usr/bin/env python
"""Breaks the physics of a copy of the code in one place at a time, and sees that the first tier of
tests fails.

python scripts/break_physics.py [NAME ...]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The file, the right text, the wrong one, and the tests that are tried first because they should
# notice.
BREAKS = {
    "duration": (
        "laws/durations.py",
        "mean * random.exponential()",
        "1.02 * mean * random.exponential()",
        "agreement",
    ),
    "diffusion": (
        "walker/flights.py",
        "2 * dynamics.diffusivity.of",
        "dynamics.diffusivity.of",
        "agreement",
    ),
    "rotation": (
        "walker/rotational_diffusion.py",
        "jnp.sqrt(2 * diffused) * first",
        "jnp.sqrt(diffused) * first",
        "agreement",
    ),
    "mirror": ("geometry/rules.py", "twice = 2 * sum", "twice = 1 * sum", "media"),
    "wall": (
        "walker/surroundings.py",
        "tuple(_surfaces(model, timing, dtype)),",
        "tuple(_surfaces(model, timing, dtype))[:1],",
        "surroundings",
    ),
    "bridge": (
        "walker/stepping/brownian.py",
        "4 * diffused * exponential",
        "2 * diffused * exponential",
        "surroundings",
    ),
    "reset": (
        "walker/parts/resets.py",
        "exponential() / self.rate",
        "exponential() / self.rate / 2",
        "surroundings",
    ),
    "trap": (
        "walker/surroundings.py",
        "trap=optional_argument(trap, dtype)",
        "trap=optional_argument(2 * trap, dtype)",
        "surroundings",
    ),
    "taxis": (
        "walker/parts/taxis.py",
        "rise = slope(functools",
        "rise = -slope(functools",
        "surroundings",
    ),
    "thinning": (
        "walker/parts/hazard.py",
        "uniform() * own.bound\n",
        "uniform() * own.bound * 1.1\n",
        "formulas",
    ),
    "scatter": (
        "sampling/random.py",
        "(1 - share)), 2 * share - 1)",
        "(1 - share)), 1 - share)",
        "media",
    ),
    "jeffery": ("walker/turning.py", "columns), -backward", "columns), backward", "media"),
    "arc": ("geometry/arcs.py", "speed / radius,", "2 * speed / radius,", "media"),
    "early": (
        "walker/draws.py",
        "chosen) * random.uniform()",
        "chosen) * random.uniform() ** 2",
        "rare",
    ),
}


def is_caught(file: str, right: str, wrong: str, likely: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(
            shutil.copytree(
                ROOT, Path(folder, "copy"), ignore=shutil.ignore_patterns(".*", "build")
            )
        )
        source = copy / "rtpsim" / file
        if source.read_text().count(right) != 1:
            sys.exit(f"{file} no longer holds '{right}' just once")
        source.write_text(source.read_text().replace(right, wrong))
        environment = os.environ | {"PYTHONPATH": str(copy)}
        for tests in (f"tests/simulation/test_{likely}.py", "tests/simulation", "tests"):
            command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", tests]
            run = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
            if failed := [line for line in run.stdout.splitlines() if line.startswith("FAILED")]:
                print(" ", failed[0])
                return True
    return False


if __name__ == "__main__":
    missed = []
    for name in sys.argv[1:] or BREAKS:
        print(name, flush=True)
        missed += [] if is_caught(*BREAKS[name]) else [name]
    sys.exit(f"not caught: {', '.join(missed)}" if missed else 0)
