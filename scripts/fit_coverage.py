"""Fits simulated E. coli-like tracks many times, and counts how often the 95 % intervals hold the truth.

python scripts/fit_coverage.py [--repeats 100] [--model one-state] [--turn von_mises]
"""

import argparse
import math
from typing import Any

import numpy as np

import rtpsim

SPEED, TUMBLE_RATE, NOISE, GAPS, INTERVAL, FRAMES = 14.2, 1 / 0.86, 0.1, 0.05, 0.05, 200
TURNS = {"von_mises": rtpsim.VonMises(kappa=0.8), "wrapped_cauchy": rtpsim.WrappedCauchy(kappa=0.37)}


def simulated_tracks(
    seed: int, model: str = "one-state", turn: str = "von_mises", noise: float = NOISE, count: int = 300
) -> Any:
    """By [track, frame, 2], with localisation noise, and NaN in the gaps."""
    run = rtpsim.State(
        speed=SPEED, rotational_diffusivity=0.06, duration=rtpsim.Exponential(rate=TUMBLE_RATE), turn=TURNS[turn]
    )
    states = [run, rtpsim.State(duration=rtpsim.Exponential(mean=0.14))] if model == "two-state" else [run]
    observables = {"trajectories": {"count": count, "times": INTERVAL * np.arange(FRAMES + 1)}, "x_histogram": False}
    result = rtpsim.simulate(rtpsim.Model(states=states), walkers=count, seed=seed, times=[1], observables=observables)
    random = np.random.default_rng(seed)
    tracks = result["trajectories"].value + random.normal(0, noise, (count, FRAMES + 1, 2))
    tracks[random.random(tracks.shape[:2]) < GAPS] = np.nan
    return tracks


def estimates(repeats: int, model: str = "one-state", turn: str = "von_mises") -> dict[str, Any]:
    """By parameter: rows of (value, low, high), each divided by the truth."""
    options: dict[str, Any] = {"models": model, "turns": turn, "speed_spread": False, "non_motile": False}
    reports = [
        rtpsim.fit(simulated_tracks(seed, model, turn), frame_interval=INTERVAL, **options) for seed in range(repeats)
    ]
    truth = {"speed": SPEED, "tumble_rate": TUMBLE_RATE, "localisation_noise": NOISE}
    found = {
        name: np.array([report.estimates[name][:3] for report in reports]) / value for name, value in truth.items()
    }
    return found | {"p": np.array([report.best.p_value for report in reports])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--model", choices=["one-state", "two-state"], default="one-state")
    parser.add_argument("--turn", choices=TURNS, default="von_mises")
    arguments = parser.parse_args()
    found = estimates(arguments.repeats, arguments.model, arguments.turn)
    print(f"the true model was rejected (p < 0.01) in {np.sum(found.pop('p') < 0.01)} of {arguments.repeats}")
    for name, rows in found.items():
        error, covered = rows[:, 0] - 1, np.sum((rows[:, 1] <= 1) & (rows[:, 2] >= 1))
        spread = (
            f"bias {error.mean():+.2%}, rms error {math.sqrt(np.mean(error**2)):.2%}, worst {np.abs(error).max():.2%}"
        )
        print(f"{name:<20} covered in {covered} of {len(rows)}; {spread}")


if __name__ == "__main__":
    main()
