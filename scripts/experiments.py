"""Films cells in channels, flows, pillars, gradients and slabs with a plain loop, and fits them
with rtpsim.

python scripts/experiments.py [COUNT [FIRST]]
"""

import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import rtpsim

KINDS = ("channel", "flow", "pillars", "taxis", "slab")
KEYS = {
    "speed": "states.run.speed",
    "rate": "states.run.duration.rate",
    "pause": "states.tumble.duration.mean",
}
WRONG_BY = 5  # each first guess, up or down
SUBSTEPS = 20  # in a frame
ROTATIONAL_DIFFUSIVITY = 0.06
SPREAD = 0.1  # of speeds, from cell to cell


class Experiment(NamedTuple):
    kind: str
    speed: float
    rate: float
    pause: float
    size: float  # half of a channel's width, the pillars' spacing, or the slab's depth
    strength: float  # the flow's peak over the speed, or the gain of taxis times the speed
    interval: float
    noise: float
    cells: int
    frames: int

    @classmethod
    def drawn(cls, number: int) -> "Experiment":
        random, kind = np.random.default_rng([1, number]), KINDS[number % len(KINDS)]
        speed, rate, interval = (
            random.uniform(8, 40),
            random.uniform(0.5, 2),
            1 / random.choice([15, 25, 30, 40]),
        )
        size = speed / rate * random.uniform(0.6, 2.5) * (0.3 if kind == "slab" else 1)
        camera = (
            interval,
            speed * interval * random.uniform(0.03, 0.15),
            int(random.integers(60, 150)),
            int(random.integers(120, 300)),
        )
        return cls(
            kind, speed, rate, random.uniform(0.08, 0.25), size, random.uniform(0.3, 0.8), *camera
        )


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _kept_out(setup: Experiment, place: np.ndarray) -> np.ndarray:
    """Putting a cell back on to a wall lets it slide."""
    if setup.kind in ("channel", "flow"):
        place[:, 1] = np.clip(place[:, 1], -setup.size, setup.size)
    elif setup.kind == "pillars":
        outward = place - setup.size * np.rint(place / setup.size)
        place += _unit(outward) * np.maximum(
            0.3 * setup.size - np.linalg.norm(outward, axis=1, keepdims=True), 0
        )
    return place


def filmed(setup: Experiment, seed: int) -> np.ndarray:
    """Rows of track, frame, x and y. Turns are uniform, and filming begins after 15 runs."""
    random, step = np.random.default_rng(seed), setup.interval / SUBSTEPS
    shape = (4 * setup.cells, 3) if setup.kind == "slab" else (setup.cells, 2)
    place, heading = (
        _kept_out(setup, random.uniform(-1, 1, shape) * setup.size),
        _unit(random.normal(size=shape)),
    )
    place[:, 0] += setup.size * random.integers(20, size=len(place))
    speeds = setup.speed * random.gamma(SPREAD**-2, SPREAD**2, (len(place), 1))
    runs = np.ones(len(place), bool)
    seen = []
    for _ in range(round(15 / setup.rate / setup.interval) + setup.frames):
        for _ in range(SUBSTEPS):
            heading = _unit(
                heading
                + runs[:, None]
                * random.normal(0, np.sqrt(2 * ROTATIONAL_DIFFUSIVITY * step), shape)
            )
            place = place + runs[:, None] * speeds * heading * step
            place[:, 0] += (
                (setup.kind == "flow")
                * setup.strength
                * setup.speed
                * (1 - (place[:, 1] / setup.size) ** 2)
                * step
            )
            place = _kept_out(setup, place)
            climbing = (
                (setup.kind == "taxis")
                * setup.strength
                * speeds[:, 0]
                / setup.speed
                * heading[:, 0]
            )
            ends = random.exponential(size=len(place)) < step * np.where(
                runs, setup.rate * (1 - climbing), 1 / setup.pause
            )
            heading[ends & runs] = _unit(random.normal(size=(np.sum(ends & runs), shape[1])))
            runs ^= ends
        seen.append(place.copy())
    paths = np.stack(seen[-setup.frames :], axis=1)
    is_seen = (
        np.abs(paths[..., 2] % (4 * setup.size)) < setup.size
        if setup.kind == "slab"
        else np.ones(paths.shape[:2], bool)
    )
    track = np.cumsum(is_seen & ~np.pad(is_seen, ((0, 0), (1, 0)))[:, :-1]).reshape(is_seen.shape)[
        is_seen
    ]
    return np.c_[
        track,
        np.nonzero(is_seen)[1],
        paths[is_seen][:, :2] + random.normal(0, setup.noise, (len(track), 2)),
    ]


def first_guess(setup: Experiment, factors: Sequence[float] = (1, 1, 1, 1)) -> dict[str, Any]:
    """Returns a config of the set-up whose speed, rate, pause and gain are off by `factors`."""
    speed, rate, pause, strength = np.multiply(
        factors, (setup.speed, setup.rate, setup.pause, setup.strength)
    ).tolist()
    run = {
        "name": "run",
        "speed": speed,
        "rotational_diffusivity": ROTATIONAL_DIFFUSIVITY,
        "duration": {"law": "exponential", "rate": rate},
    }
    model: dict[str, Any] = {
        "states": [
            run,
            {"name": "tumble", "duration": {"law": "exponential", "mean": pause}, "turn": "none"},
        ]
    }
    if setup.kind in ("channel", "flow"):
        model["walls"] = [
            {
                "shape": "plane",
                "point": [0, side * setup.size],
                "normal": [0, -side],
                "rule": "slide",
            }
            for side in (1, -1)
        ]
    if setup.kind == "flow":
        model["drift"] = {
            "law": "poiseuille",
            "peak": setup.strength * setup.speed,
            "half_width": setup.size,
        }
    if setup.kind == "pillars":
        model["medium"] = {
            "layout": "listed",
            "centres": [[0, 0]],
            "radius": 0.3 * setup.size,
            "period": setup.size,
            "rule": "slide",
        }
    if setup.kind == "taxis":
        run["taxis"] = {"law": "instant", "gain": strength / setup.speed}
        model["attractant"] = {"law": "linear", "gradient": [1, 0]}
    return {"model": model | {"dimensions": 3 if setup.kind == "slab" else 2}}


def fitted(number: int) -> tuple[dict[str, float], rtpsim.FitReport]:
    """The truths by their keys, and the fit."""
    setup = Experiment.drawn(number)
    truths = {key: getattr(setup, name) for name, key in KEYS.items()}
    truths |= (
        {"states.run.taxis.gain": setup.strength / setup.speed} if setup.kind == "taxis" else {}
    )
    factors = np.random.default_rng([2, number]).choice([1 / WRONG_BY, WRONG_BY], 4).tolist()
    camera = {"depth": setup.size, "min_length": 8} if setup.kind == "slab" else {}
    return truths, rtpsim.fit(
        filmed(setup, number),
        frame_interval=setup.interval,
        config=first_guess(setup, factors),
        free=[*truths],
        **camera,
    )


def main() -> None:
    count, first = (int(each) for each in [*sys.argv[1:], *("40", "0")[len(sys.argv) - 1 :]])
    held, widths = [], []
    for number in range(first, first + count):
        with warnings.catch_warnings(action="ignore"):
            began, (truths, report) = time.perf_counter(), fitted(number)
        found = [(report.estimates[key], truth) for key, truth in truths.items()]
        held += [each.low <= truth <= each.high for each, truth in found]
        widths.append((found[0][0].high - found[0][0].low) / found[0][1])
        errors = " ".join(
            f"{each.value / truth - 1:+6.1%}{' ' if each.low <= truth <= each.high else '!'}"
            for each, truth in found
        )
        kind, seconds = KINDS[number % len(KINDS)], time.perf_counter() - began
        print(
            f"{number:3} {kind:8} {errors:32} p = {report.best.p_value:.2g}, {seconds:.0f} s",
            flush=True,
        )
    print(
        f"{sum(held)} of {len(held)} intervals hold the truth; that of the speed is at most "
        f"{max(widths):.1%} wide"
    )


if __name__ == "__main__":
    main()
