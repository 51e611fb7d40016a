"""Measures the bias of the steps that surroundings need, at the chosen step and at longer ones, and
its order.

python benchmarks/bias.py
"""

import math
from typing import Any, NamedTuple

from rtpsim.config import plan
from rtpsim.running import driver, step_check


class Case(NamedTuple):
    model: dict[str, Any]
    time: float
    observable: str
    # else that of the same walkers with the shorter steps of --check-steps
    exact: float | None = None
    walkers: int = 4096
    stretches: tuple[float, float] = (2, 4)  # of the step's time, from which the order is found


def disk(rule: str) -> dict[str, Any]:
    return {"walls": [{"shape": "sphere", "centre": [0, 0], "radius": 1, "rule": rule}]}


def quartic(state: dict[str, Any]) -> dict[str, Any]:
    return {"dimensions": 1, "states": [state], "drift": {"law": "potential", "energy": "x^4/4"}}


def one_run(taxis: dict[str, Any], attractant: dict[str, Any]) -> dict[str, Any]:
    run = {"name": "run", "speed": 1, "duration": {"law": "exponential", "rate": 1}, "taxis": taxis}
    return {"states": [run, {}], "start": "run", "heading": [1, 0], "attractant": attractant}


CASES = {
    "diffusion in a well": Case(
        quartic({"diffusivity": 1}), 4, "msd", 0.675978, 10_000_000, (4, 8)
    ),
    "diffusion out of a disk": Case(
        {"states": [{"diffusivity": 1}]} | disk("absorb"),
        50,
        "exit_time",
        0.25,
        10_000_000,
        (16, 64),
    ),
    "wobble out of a disk": Case(
        {"states": [{"speed": 1, "rotational_diffusivity": 1}]} | disk("absorb"),
        400,
        "exit_time",
        walkers=10_000_000,
        stretches=(8, 16),
    ),
    "sliding on a cylinder": Case(
        {"dimensions": 3, "states": [{"speed": 1}], "position": [0, 1, 0], "heading": [1, 0, 0]}
        | {
            "walls": [
                {
                    "shape": "cylinder",
                    "point": [0, 0, 0],
                    "axis": [0, 0, 1],
                    "radius": 1,
                    "rule": "slide",
                }
            ]
        },
        1,
        "mean_position",
        math.tanh(1),
    ),
    "Brown-Berg memory": Case(
        one_run(
            {"law": "brown_berg", "gain": 1, "memory": 1}, {"law": "linear", "gradient": [1, 0]}
        ),
        200,
        "mean_position",
        stretches=(1, 2),
    ),
    "a Gaussian attractant": Case(
        one_run({"law": "instant", "gain": 1}, {"law": "gaussian", "centre": [1, 0], "width": 1}),
        50,
        "mean_position",
        stretches=(8, 16),
    ),
}


def measured(case: Case, stretch: float) -> tuple[float, float]:
    """The value with all steps `stretch` times as long, and its error."""
    config = {"model": case.model, "times": [case.time], "observables": {"x_histogram": False}}
    config |= {"walkers": case.walkers, "seed": 1}
    curve = driver.run(plan.load(config), driver.Options(refinement=1 / stretch))[case.observable]
    is_random = case.observable != "mean_position"  # those cases draw the same numbers at any step
    return curve.value.flat[0], curve.error.flat[0] * is_random


if __name__ == "__main__":
    for name, case in CASES.items():
        exact, doubt = (case.exact, 0) if case.exact else measured(case, 1 / step_check.REFINEMENT)
        (value, error), *longer = (measured(case, stretch) for stretch in (1, *case.stretches))
        first, second = (abs(each / exact - 1) for each, _ in longer)
        if first == second:
            raise SystemExit(f"{name}: longer steps changed nothing, so they were not taken")
        noise = math.hypot(error, doubt) / exact
        is_resolved = min(first, second) > 3 * noise
        order = (
            math.log(second / first, case.stretches[1] / case.stretches[0])
            if is_resolved
            else math.nan
        )
        bias = f"{value / exact - 1:+.1e} ± {noise:.0e}"
        print(
            f"{name:<26} bias {bias}; {first:.1e} and {second:.1e} with longer steps, so order "
            f"{order:.1f}",
            flush=True,
        )
