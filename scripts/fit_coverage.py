"""Holds `fit` and `tumbles` to simulated E. coli-like tracks, whose parameters are known.

python scripts/fit_coverage.py [--repeats 100] [--model one-state] [--dimensions 3] [--flaw gamma]
"""

import argparse
import math
import os
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import ndimage

import rtpsim

SPEED, TUMBLE_RATE, NOISE, GAPS, INTERVAL, FRAMES = 14.2, 1 / 0.86, 0.1, 0.05, 0.05, 200
TURNS = {2: rtpsim.VonMises(kappa=0.8), 3: rtpsim.Fisher(kappa=1.2)}
FLAWS = ("gamma", "wandering", "smoothed")


def simulated_cells(
    seed: int, model: str, dimensions: int, spread: float, flaw: str = "", count: int = 300
) -> Any:
    """True paths by [cell, frame, axis], and whether each point is in a tumble."""
    runs = (
        rtpsim.Gamma(shape=3, mean=1 / TUMBLE_RATE)
        if flaw == "gamma"
        else rtpsim.Exponential(rate=TUMBLE_RATE)
    )
    run = rtpsim.State(
        speed=SPEED, rotational_diffusivity=0.06, duration=runs, turn=TURNS[dimensions]
    )
    states = (
        [run, rtpsim.State(duration=rtpsim.Exponential(mean=0.14))]
        if model == "two-state"
        else [run]
    )
    observables = {
        "trajectories": {"count": count, "times": INTERVAL * np.arange(FRAMES + 1)},
        "x_histogram": False,
    }
    cells = rtpsim.Model(states=states, dimensions=dimensions, speed_spread=spread)
    paths = rtpsim.simulate(cells, walkers=count, seed=seed, times=[1], observables=observables)[
        "trajectories"
    ]
    return paths.value, paths.state == 1


def filmed(paths: Any, seed: int, noise: float = NOISE, flaw: str = "") -> Any:
    """With localisation noise, and NaN in the gaps."""
    random = np.random.default_rng(seed)
    if flaw == "wandering":  # the speed changes by a fifth, within about a second
        drift = ndimage.gaussian_filter1d(random.normal(size=paths.shape[:2]), 10, mode="wrap")
        paths = np.cumsum(
            np.diff(paths, axis=1, prepend=0) * (1 + 0.2 * drift / drift.std())[..., None], axis=1
        )
    tracks = paths + random.normal(0, noise, paths.shape)
    if flaw == "smoothed":
        tracks = ndimage.convolve1d(tracks, [0.25, 0.5, 0.25], axis=1)[:, 1:-1]
        tracks = np.pad(tracks, ((0, 0), (1, 1), (0, 0)), constant_values=np.nan)
    tracks[random.random(tracks.shape[:2]) < GAPS] = np.nan
    return tracks


def simulated_tracks(seed: int, model: str = "one-state", noise: float = NOISE) -> Any:
    return filmed(simulated_cells(seed, model, 2, 0)[0], seed, noise)


def estimates(
    repeats: int,
    model: str = "one-state",
    dimensions: int = 2,
    spread: float = 0,
    flaw: str = "",
    labelled: int = 0,
) -> dict[str, Any]:
    """By method and parameter: rows of (value, low, high), each divided by the truth.

    The first sets are `labelled` too.
    """
    found: dict[str, list[Any]] = {"p": [], "labels": []}
    options = {
        "models": model,
        "turns": TURNS[dimensions].law,
        "speed_spread": bool(spread),
        "non_motile": False,
    }
    for seed in range(repeats):
        paths, tumbling = simulated_cells(seed, model, dimensions, spread, flaw)
        tracks = filmed(paths, seed, flaw=flaw)
        reports: dict[str, Any] = {"fit": rtpsim.fit(tracks, frame_interval=INTERVAL, **options)}
        found["p"].append(reports["fit"].best.p_value)
        if seed < labelled:
            reports["tumbles"] = rtpsim.tumbles(tracks, frame_interval=INTERVAL)
            labels = reports["tumbles"].table["state"] == "tumble"
            found["labels"].append(np.mean(labels == tumbling[np.isfinite(tracks[..., 0])]))
        for method, report in reports.items():
            for name, truth in (("speed", SPEED), ("tumble_rate", TUMBLE_RATE)):
                found.setdefault(f"{method} {name}", []).append(
                    np.array(report.estimates[name][:3]) / truth
                )
    return {name: np.array(rows) for name, rows in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument(
        "--labelled", type=int, default=10, help="how many of the sets also go through `tumbles`"
    )
    parser.add_argument("--model", choices=["one-state", "two-state"], default="two-state")
    parser.add_argument("--dimensions", type=int, choices=TURNS, default=3)
    parser.add_argument("--spread", type=float, default=0.24)
    parser.add_argument(
        "--flaw", choices=FLAWS, default="", help="a way in which the cells break the model"
    )
    found = estimates(**vars(parser.parse_args()))
    p, labels = found.pop("p"), found.pop("labels")
    print(f"the model was rejected (p < 0.01) in {np.sum(p < 0.01)} of {len(p)}")
    if len(labels):
        print(f"points labelled rightly: {labels.mean():.1%}, at least {labels.min():.1%}")
    for name, rows in found.items():
        error, covered = rows[:, 0] - 1, np.sum((rows[:, 1] <= 1) & (rows[:, 2] >= 1))
        spread = (
            f"bias {error.mean():+.1%}, rms {math.sqrt(np.mean(error**2)):.1%}, worst "
            f"{np.abs(error).max():.1%}"
        )
        print(f"{name:<20} covered in {covered} of {len(rows)}; {spread}")


if __name__ == "__main__":
    main()
