"""Times everyday models that need time steps, on one core, beside a loop with fixed steps of about
equal accuracy.

python benchmarks/steps.py [--cases quartic slit]

A loop's step is the longest that keeps the bias of its quantity under about 1e-3. rtpsim chooses
its own.
"""

import argparse
import statistics
import sys
import time
from typing import Any, NamedTuple

import fixed_steps
import numpy as np

import rtpsim

LARGEST_Z, BIAS = 5, 2e-3  # between the two, beyond their biases together
LOOP_STEPS = 3e7  # of all walkers in a round, which take about a second


class Case(NamedTuple):
    step: float  # of the loop
    last: float
    quantity: str
    model: dict[str, Any]


SWIMMER = {"speed": 1, "rotational_diffusivity": 0.5, "diffusivity": 0.1}
SLIT = [
    {"shape": "plane", "point": [0, -side], "normal": [0, side], "rule": "slide"}
    for side in (1, -1)
]
LIGHT = "1 + 0.7*sin(2*pi*y)"
QUARTIC = {
    "dimensions": 1,
    "states": [{"diffusivity": 1}],
    "drift": {"law": "potential", "energy": "x^4/4"},
}
DOUBLE_WELL = {
    "dimensions": 1,
    "states": [{}],
    "variables": {"w": {"start": "normal()", "change": "-w", "noise": "sqrt(2)"}},
    "drift": {"law": "formula", "velocity": ["x - x^3 + w"]},
}
VORTICES = {
    "states": [{"speed": 0.3, "rotational_diffusivity": 0.1, "angular_speed": "sin(x)*sin(y)"}],
    "position": [1, 0.5],
    "drift": {"law": "formula", "velocity": ["sin(x)*cos(y)", "-cos(x)*sin(y)"]},
}
INERTIAL = {
    "states": [{"rotational_diffusivity": 0.5}],
    "variables": {"vx": {"change": "2*(ux - vx)"}, "vy": {"change": "2*(uy - vy)"}},
    "drift": {"law": "formula", "velocity": ["vx", "vy"]},
}
CASES = {  # by the name of the loop
    "quartic": Case(0.016, 10, "x^2", QUARTIC),
    "trapped_abp": Case(
        0.1, 20, "r^2", {"states": [SWIMMER], "drift": {"law": "harmonic", "rate": 1}}
    ),
    "double_well": Case(0.04, 10, "x^2", DOUBLE_WELL),
    "light": Case(
        0.2,
        20,
        LIGHT,
        {"states": [{"speed": LIGHT, "duration": {"law": "exponential", "rate": 1}}]},
    ),
    "vortices": Case(0.1, 10, "(x - 1)^2 + (y - 0.5)^2", VORTICES),
    "inertial": Case(0.2, 10, "r^2", INERTIAL),
    "slit": Case(0.005, 10, "y^2", {"states": [SWIMMER], "walls": SLIT}),
}


def race(name: str, repeats: int) -> tuple[float, float]:
    """Returns how many times as fast as the loop rtpsim is, and the largest z between their
    values.
    """
    case, loop = CASES[name], fixed_steps.ensemble(getattr(fixed_steps, name))
    config = {
        "model": case.model,
        "times": [case.last],
        "observables": {"averages": {"wanted": case.quantity}},
    }
    walkers, options = (
        int(LOOP_STEPS * case.step / case.last),
        {"device": "cpu", "threads": 1, "theory_time": 0},
    )
    compiling = rtpsim.simulate(config, walkers=64, seed=0, **options).attributes["compile_seconds"]
    loop(np.random.default_rng(0), 1, case.last, case.step)
    ratios, scores = [], []
    for seed in range(1, repeats + 1):
        began = time.perf_counter()
        mean, error = loop(np.random.default_rng(seed), walkers, case.last, case.step)
        seconds = time.perf_counter() - began
        result = rtpsim.simulate(config, walkers=walkers, seed=seed, **options)
        ratios.append(seconds / result.attributes["simulation_seconds"])
        own = result["wanted"]
        scores.append(
            max(abs(own.value[0] - mean) - BIAS * mean, 0) / np.hypot(own.error[0], error)
        )
    steps = f"{case.last / case.step:>12.0f} {result.attributes['events_per_walker']:>8.0f}"
    print(
        f"{name:<12} {steps} {compiling:>8.1f}s {max(scores):>5.1f} "
        f"{statistics.median(ratios):>9.2f}",
        flush=True,
    )
    return statistics.median(ratios), max(scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("case         loop's steps     ours   compile   |z|  faster by")
    ratios, scores = zip(*(race(name, arguments.repeats) for name in arguments.cases), strict=True)
    print(f"the geometric mean is {statistics.geometric_mean(ratios):.2f}")
    if not max(scores) <= LARGEST_Z:
        sys.exit("rtpsim and a loop disagree")


if __name__ == "__main__":
    main()
