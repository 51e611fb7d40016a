"""Times typed formulas beside the same built-in laws. steps.py races them against loops.

python benchmarks/formulas.py
"""

import os
import statistics
from collections.abc import Callable
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from cases import RUN

import rtpsim

ROUNDS, WALKERS, LAST = 5, 2**15, 30.0
WOBBLING = RUN | {"rotational_diffusivity": 0.5}  # so that the built-in trap takes steps too
CHANNEL = [
    {"shape": "plane", "point": [0, side], "normal": [0, -side], "rule": "reflect"}
    for side in (1, -1)
]
TRAP = {"law": "harmonic", "rate": 1}
# By name: a model, its built-in drift, and the same one typed.
PAIRS = {
    "trap": ({"states": [WOBBLING]}, TRAP, {"law": "formula", "velocity": ["-x", "-y"]}),
    "potential": ({"states": [WOBBLING]}, TRAP, {"law": "potential", "energy": "r^2/2"}),
    "flow": (
        {"states": [RUN], "walls": CHANNEL},
        {"law": "poiseuille", "peak": 1, "half_width": 1},
        {"law": "formula", "velocity": ["1 - y^2", 0]},
    ),
}


def seconds(model: dict[str, Any], seed: int) -> float:
    observables = {"x_histogram": False, "dispersion": False, "variance": False}
    config = {"model": model, "times": [LAST], "observables": observables}
    return rtpsim.simulate(config, walkers=WALKERS, seed=seed, theory_time=0).attributes[
        "simulation_seconds"
    ]


def report(name: str, ratio: Callable[[int], float]) -> None:
    ratio(0)  # which compiles
    ratios = [ratio(seed) for seed in range(1, ROUNDS + 1)]
    print(
        f"{name}: {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
        flush=True,
    )


def main() -> None:
    for name, (model, built_in, typed) in PAIRS.items():
        one, other = model | {"drift": built_in}, model | {"drift": typed}
        report(
            f"typed {name} / built-in",
            lambda seed, a=one, b=other: seconds(a, seed) / seconds(b, seed),
        )


if __name__ == "__main__":
    main()
