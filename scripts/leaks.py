"""Throws walkers at random outlines with needles and wedges, and counts those that get out.

python scripts/leaks.py [HITS]
"""

import itertools
import sys

import numpy as np

import rtpsim

RULES = [
    "reflect",
    "slide",
    "reflect",
    "scatter",
    "reflect",
    "align",
    "reflect",
    {"reflect": 2, "slide": 1, "stop": 1},
]
WALKERS, TIME = 100_000, 60
FEWEST_OUTLINES = 32  # since one thin dart can make all of the hits


def star(random: np.random.Generator, points: int = 24) -> np.ndarray:
    """About the origin and within a distance of 1, with corners down to a thousandth of a
    radian.
    """
    angles = np.sort(np.r_[np.arange(8) * np.pi / 4, random.uniform(0, 2 * np.pi, points // 2)])
    angles = np.sort(np.r_[angles, angles[::3] + 10 ** random.uniform(-3, -1.5, len(angles[::3]))])
    return random.uniform(0.2, 1, (len(angles), 1)) * np.c_[np.cos(angles), np.sin(angles)]


def dart(random: np.random.Generator) -> np.ndarray:
    """As a star, but with so few edges that they share one cell."""
    width = 10 ** random.uniform(-2.5, -0.3)
    corners = np.array([1, -0.8 + width * 1j, -0.1, -0.8 - width * 1j]) * np.exp(
        2j * np.pi * random.random()
    )
    return np.c_[corners.real, corners.imag]


def room(points: np.ndarray, rule: object, as_lines: bool) -> list[dict]:
    """As lines it is cut in two, and the halves miss each other by rounding."""
    if not as_lines:
        return [{"shape": "polygon", "points": points, "rule": rule}]
    half = len(points) // 2
    halves = points[: half + 1], np.r_[points[half:], points[:1]] + 1e-7 * np.ptp(points)
    return [{"shape": "line", "points": each, "rule": rule} for each in halves]


def hits_and_leaks(
    walls: list[dict], scale: float, shift: float, walkers: int, seed: int, repeats: bool = False
) -> tuple[float, int]:
    """Outside there is nothing to stop a walker, so one that has leaked is soon far away."""
    state = {"speed": scale, "duration": {"law": "exponential", "rate": 1}}
    far = f"hypot(x - ({shift}), y - ({shift})) > 1.01*{scale}"
    model = {
        "states": [state],
        "walls": walls,
        "position": [shift, shift],
        "period": 2.5 * scale if repeats else None,
    }
    observables = {"hits": {}, "averages": {"far": far}}
    result = rtpsim.simulate(
        {"model": model},
        times=[TIME],
        observables=observables,
        walkers=walkers,
        seed=seed,
        theory_time=0,
    )
    return result["hits"].value[0] * walkers, max(
        round(result["far"].value[0] * walkers), result.attributes["lost_walkers"]
    )


def main() -> None:
    wanted, random, hits, leaks = (
        float(sys.argv[1]) if len(sys.argv) > 1 else 1e9,
        np.random.default_rng(0),
        0.0,
        0,
    )
    for number, rule in enumerate(itertools.cycle(RULES)):
        scale = 10 ** random.uniform(-3, 3)
        shift, as_lines = scale * random.choice([0, 1000]), bool(random.integers(2))
        corners, repeats = random.choice([4, 24, 200]), bool(random.integers(2))
        points = scale * (dart(random) if corners == 4 else star(random, corners)) + shift
        walkers = WALKERS // 20 if corners == 4 else WALKERS
        own = hits_and_leaks(room(points, rule, as_lines), scale, shift, walkers, number, repeats)
        hits, leaks = hits + own[0], leaks + own[1]
        kind = "lines" if as_lines else "polygon"
        kind += " with a period" * repeats
        print(
            f"{len(points):4} corners, {kind}, {rule}: {leaks} leaks in {hits:.3g} hits so far",
            flush=True,
        )
        if hits >= wanted and number + 1 >= FEWEST_OUTLINES:
            sys.exit(bool(leaks))


if __name__ == "__main__":
    main()
