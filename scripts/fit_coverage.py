"""Holds `fit` and `tumbles` to simulated E. coli-like tracks, whose parameters are known.

python scripts/fit_coverage.py [--repeats 100] [--model one-state] [--dimensions 3] [--flaw gamma]
"""

import argparse
import math
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import ndimage

import rtpsim
from rtpsim.basics.arrays import Floats

SPEED, TUMBLE_RATE, NOISE, GAPS, INTERVAL, FRAMES = 14.2, 1 / 0.86, 0.1, 0.05, 0.05, 200
TURNS = {2: rtpsim.VonMises(kappa=0.8), 3: rtpsim.Fisher(kappa=1.2)}
KEYS = {"speed": "states.run.speed", "tumble_rate": "states.run.duration.rate"}
FLAWS = ("gamma", "wandering", "smoothed")


def simulated_cells(
    seed: int, model: str, dimensions: int, spread: float, flaw: str = "", count: int = 300
) -> tuple[Floats, Floats]:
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


def filmed(paths: Floats, seed: int, noise: float = NOISE, flaw: str = "") -> Floats:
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


def simulated_tracks(seed: int, model: str = "one-state", noise: float = NOISE) -> Floats:
    return filmed(simulated_cells(seed, model, 2, 0)[0], seed, noise)


def wrong_start(seed: int, model: str, dimensions: int, factor: float) -> dict[str, object]:
    """Returns the options of a fit whose every guess is off by that `factor`, up or down."""
    speed, rate, kappa, bending, pause = np.multiply(
        factor ** np.random.default_rng(seed).choice([-1.0, 1.0], 5),
        [SPEED, TUMBLE_RATE, TURNS[dimensions].kappa, 0.06, 0.14],
    ).tolist()
    run = {
        "name": "run",
        "speed": speed,
        "rotational_diffusivity": bending,
        "duration": {"law": "exponential", "rate": rate},
        "turn": {"law": TURNS[dimensions].law, "kappa": kappa},
    }
    states = [run]
    free = [*KEYS.values(), "states.run.turn.kappa", "states.run.rotational_diffusivity"]
    if model == "two-state":
        states.append({"name": "tumble", "duration": {"law": "exponential", "mean": pause}})
        free.append("states.tumble.duration.mean")
    return {"config": {"model": {"dimensions": dimensions, "states": states}}, "free": free}


def estimates(
    repeats: int,
    model: str = "one-state",
    dimensions: int = 2,
    spread: float = 0,
    flaw: str = "",
    labelled: int = 0,
    wrong_by: float = 0,
) -> dict[str, Floats]:
    """By method and parameter: rows of (value, low, high), each divided by the truth.

    The first sets are `labelled` too. With `wrong_by`, the fit is of a config whose guesses are off
    by that factor, and without it of the named model.
    """
    found: dict[str, list[Floats | float]] = {"p": [], "labels": []}
    named = {"models": model, "turns": TURNS[dimensions].law}
    options = {
        "speed_spread": bool(spread),
        "non_motile": False,
    }
    for seed in range(repeats):
        paths, tumbling = simulated_cells(seed, model, dimensions, spread, flaw)
        tracks = filmed(paths, seed, flaw=flaw)
        start = wrong_start(seed, model, dimensions, wrong_by) if wrong_by else named
        fitted = rtpsim.fit(tracks, frame_interval=INTERVAL, **start, **options)
        reports = {"fit": fitted}
        found["p"].append(reports["fit"].best.p_value)
        if seed < labelled:
            reports["tumbles"] = rtpsim.tumbles(tracks, frame_interval=INTERVAL)
            labels = reports["tumbles"].table["state"] == "tumble"
            found["labels"].append(np.mean(labels == tumbling[np.isfinite(tracks[..., 0])]))
        for method, report in reports.items():
            for name, truth in (("speed", SPEED), ("tumble_rate", TUMBLE_RATE)):
                estimate = report.estimates.get(name) or report.estimates[KEYS[name]]
                found.setdefault(f"{method} {name}", []).append(np.array(estimate[:3]) / truth)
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
    parser.add_argument(
        "--wrong-by", type=float, default=5, help="the factor on each guess; 0 fits the named model"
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
