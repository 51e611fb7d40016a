"""Improves a model of real cells in a square lattice of pillars, step by step, from each report.

It finds the lattice from the tracks.

python scripts/pillars.py TRACKS PIXEL_SIZE FRAME_INTERVAL
"""

import sys
import warnings

import numpy as np
import pandas
from scipy import optimize

import rtpsim

RUN = {
    "name": "run",
    "speed": 20,
    "rotational_diffusivity": 0.1,
    "duration": {"law": "exponential", "rate": 1},
}
TUMBLE = {"name": "tumble", "duration": {"law": "exponential", "mean": 0.4}, "turn": "none"}
FREE = ["states.run.speed", "states.run.duration.rate", "states.tumble.duration.mean"]


def in_the_lattices_frame(places: np.ndarray) -> tuple[np.ndarray, float]:
    """Places as complex numbers, with the streets along the axes and through 0; and the spacing."""

    def waves(spacing: float, angle: float) -> np.ndarray:
        turned = places * np.exp(-1j * angle)
        return np.exp(2j * np.pi * np.array([turned.real, turned.imag]) / spacing).mean(axis=1)

    spacing, angle = optimize.brute(
        lambda each: -np.abs(waves(*each)).sum(), ((9, 16, 0.03), (-0.03, 0.03, 0.002))
    )
    return places * np.exp(-1j * angle) - np.angle(waves(spacing, angle)) @ [1, 1j] * spacing / (
        2 * np.pi
    ), spacing


def models(spacing: float, radius: float) -> dict[str, tuple[dict[str, object], list[str]]]:
    """Returns each model with the keys to fit. Each mends what the one before it missed."""
    pillars = {
        "layout": "listed",
        "centres": [[spacing / 2] * 2],
        "radius": radius,
        "period": spacing,
        "rule": "slide",
    }
    # Cells keep to the middle of a street, and do not slide along its pillars.
    streets = {
        "parameters": {"height": 100.0, "k": float(np.pi / spacing)},
        "drift": {"law": "potential", "energy": "height*(sin(k*x)*sin(k*y))^2"},
    }
    # At a crossing they go straight on or back, and seldom turn.
    reversing = RUN | {"turn": {"law": "discrete", "angles": [0, np.pi], "weights": [1, 1]}}
    return {
        "hard pillars": ({"states": [RUN, TUMBLE], "medium": pillars}, FREE),
        "soft streets, and reversals": (
            {"states": [reversing, TUMBLE]} | streets,
            [*FREE, "parameters.height=10:300", "states.run.turn.weights.0=0.1:30"],
        ),
    }


def main() -> None:
    table, (pixel, interval) = pandas.read_csv(sys.argv[1]), map(float, sys.argv[2:])
    x, y = pixel * table["POSITION_X"].to_numpy(), pixel * table["POSITION_Y"].to_numpy()
    # spots on the image's rim are cut off
    is_inside = (np.minimum(x, y) > 1) & (x < x.max() - 1) & (y < y.max() - 1)
    places, spacing = in_the_lattices_frame((x + 1j * y)[is_inside])
    rows = np.c_[table[["TRACK_ID", "FRAME"]][is_inside], places.real, places.imag]
    radius = np.quantile(
        np.hypot(places.real % spacing - spacing / 2, places.imag % spacing - spacing / 2), 0.02
    )
    print(f"spacing {spacing:.2f}; the cells' middles keep {radius:.2f} from those of the pillars")
    for name, (model, free) in models(spacing, radius).items():
        with warnings.catch_warnings(action="ignore"):
            report = rtpsim.fit(rows, frame_interval=interval, config={"model": model}, free=free)
        print(f"\n{name}\n{report}", flush=True)


if __name__ == "__main__":
    main()
