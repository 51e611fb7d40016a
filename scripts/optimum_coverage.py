"""Runs 40 simulated searches with known answers, and counts the intervals that hold the truth.

python scripts/optimum_coverage.py [SEEDS]

Each of five problems is run with 8 seeds, or that many. It exits with 3 if fewer than 85 % hold the
truth, or if an interval of a sharp optimum is over 10 % wide.
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

from scipy import optimize

import rtpsim
from rtpsim.basics.arrays import Plain

FEWEST_HELD, WIDEST = 34 / 40, 0.1
TARGET = {"shape": "plane", "point": [1], "normal": [-1], "rule": "absorb"}
REVERSING = {"law": "discrete", "angles": ["180 deg"]}
LONG = {"first": 0.1, "last": 300, "count": 16}


class Problem(NamedTuple):
    name: str
    config: dict[str, Plain]
    goal: dict[str, str]
    over: dict[str, tuple[float, float]]
    truth: list[float]
    is_sharp: bool = True


def least_of(function: Callable[[float], float], low: float, high: float) -> float:
    return optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-9}).x


def time_of_a_runner(rate: float) -> float:
    """Returns the mean time to go 1 with resets, at a speed of 1 and with 1 reversal in unit
    time.
    """
    root = math.sqrt(rate * (rate + 2))
    return (2 * math.exp(root) / (2 + rate - root) - 1) / rate


def on_a_line(state: dict[str, Plain], **more: Plain) -> dict[str, Plain]:
    return {"dimensions": 1, "states": [state], **more}


def with_average(formula: str, **parameters: float) -> dict[str, Plain]:
    model = on_a_line({"diffusivity": "D"}, parameters=parameters)
    return {"model": model, "times": [1], "observables": {"averages": {"goal": formula}}}


RUNNER = {"speed": 1, "duration": {"law": "exponential", "rate": 1}, "turn": REVERSING}
PROBLEMS = [
    Problem(
        "Brownian resets",
        {"model": on_a_line({"diffusivity": 1}, walls=TARGET), "times": LONG, "walkers": 200_000},
        {"minimize": "exit_time"},
        {"reset.rate": (0.2, 20)},
        [least_of(lambda rate: math.expm1(math.sqrt(rate)) / rate, 1, 5)],
    ),
    Problem(
        "a runner's resets",
        {"model": on_a_line(RUNNER, walls=TARGET), "times": LONG, "walkers": 400_000},
        {"minimize": "exit_time"},
        {"reset.rate": (0.1, 2)},
        [least_of(time_of_a_runner, 0.1, 2)],
    ),
    Problem(
        "the chance of 1 < x < 2",
        with_average("(x > 1) * (x < 2)", D=1),
        {"maximize": "goal"},
        {"D": (0.02, 50)},
        [3 / (4 * math.log(2))],
        is_sharp=False,
    ),
    Problem(
        "a fourth moment",  # whose mean is 12 D² - 12 D + 9
        with_average("(x^2 - 3)^2", D=1),
        {"minimize": "goal"},
        {"D": (0.01, 5)},
        [0.5],
    ),
    Problem(
        "two keys",
        with_average("(x + a - 1)^2 + 1/D", D=1, a=0),
        {"minimize": "goal"},
        {"D": (0.05, 10), "a": (-2, 3)},
        [math.sqrt(0.5), 1],
    ),
]


def main() -> None:
    seeds = range(1, 1 + int(sys.argv[1] if len(sys.argv) > 1 else 8))
    held, is_too_wide = 0, False
    for name, config, goal, over, truth, is_sharp in PROBLEMS:
        holds, widths = 0, []
        for seed in seeds:
            found = rtpsim.optimize(config, over=over, method="simulation", seed=seed, **goal)
            pairs = list(zip(found.estimates.values(), truth, strict=True))
            holds += all(each.low <= best <= each.high for each, best in pairs)
            widths += [(each.high - each.low) / best for each, best in pairs]
        print(
            (f"{name}: {holds} of {len(seeds)} hold the truth; the widest is {max(widths):.1%}"),
            flush=True,
        )
        held += holds
        is_too_wide |= is_sharp and not max(widths) <= WIDEST
    print(f"{held} of {len(seeds) * len(PROBLEMS)} in all")
    if held < FEWEST_HELD * len(seeds) * len(PROBLEMS) or is_too_wide:
        sys.exit(3)


if __name__ == "__main__":
    main()
