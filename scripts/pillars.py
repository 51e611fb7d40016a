"""Fits real cells in a square lattice of pillars, with and without the pillars, whose places it
finds from the tracks.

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
    pillars = {
        "layout": "listed",
        "centres": [[spacing / 2] * 2],
        "radius": radius,
        "period": spacing,
    }
    for rule in (None, "slide", "align"):
        model = {"states": [RUN, TUMBLE]} | ({"medium": pillars | {"rule": rule}} if rule else {})
        with warnings.catch_warnings(action="ignore"):
            report = rtpsim.fit(rows, frame_interval=interval, config={"model": model}, free=FREE)
        print(f"\npillars: {rule}\n{report}", flush=True)


if __name__ == "__main__":
    main()
