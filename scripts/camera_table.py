"""Holds `tumbles` to simulated cells under many cameras, and draws the picture of docs/tracks.md.

python scripts/camera_table.py [--dimensions 2 3] [--rates 5 20 200] [--verbose] [--figure
cameras.png]
"""

import argparse
import itertools
import math
import os
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import rtpsim

SPEED, RUN, CELLS, SECONDS, CLOSE = 14.2, 0.86, 100, 10, 0.15
# with their mean cosines
TURNS = {2: (rtpsim.VonMises(kappa=0.8), 0.3711), 3: (rtpsim.Fisher(kappa=1.2), 0.3662)}
RATES, NOISES, DURATIONS = (5, 10, 20, 50, 200), (0.05, 0.3, 1), (0.05, 0.14, 1)
COLUMNS = [f"{share:g} steps, {each:g} s" for share in NOISES for each in DURATIONS] + [
    "0.2 µm, 0.14 s"
]
QUANTITIES = ("speed", "tumble rate", "tumble duration", "persistence")
KEY = {  # each mark's meaning and colour
    "+": ("within 15 %", (0, 114, 178)),
    "o": ("further off, but within its interval", (150, 205, 240)),
    "-": ("withheld", (225, 225, 225)),
    "X": ("wrong", (213, 94, 0)),
}


def filmed(
    dimensions: int, rate: float, noise: float, duration: float, cells: int = CELLS
) -> np.ndarray:
    run = rtpsim.State(
        speed=SPEED,
        rotational_diffusivity=0.06,
        duration=rtpsim.Exponential(mean=RUN),
        turn=TURNS[dimensions][0],
    )
    model = rtpsim.Model(
        states=[run, rtpsim.State(duration=rtpsim.Exponential(mean=duration))],
        dimensions=dimensions,
    )
    recorded = {
        "trajectories": {"count": cells, "times": np.arange(SECONDS * rate + 1) / rate},
        "x_histogram": False,
    }
    paths = rtpsim.simulate(model, walkers=cells, seed=1, times=[1], observables=recorded)[
        "trajectories"
    ].value
    return paths + np.random.default_rng(1).normal(0, noise, paths.shape)


def marks(
    dimensions: int, rate: float, noise: float, duration: float, verbose: bool = False
) -> str:
    """For speed, rate, duration and persistence: + within 15 %, o held by its interval, - withheld,
    X wrong.
    """
    with warnings.catch_warnings(action="ignore"):
        report = rtpsim.tumbles(filmed(dimensions, rate, noise, duration), frame_interval=1 / rate)
    truths = {
        "speed": SPEED,
        "tumble_rate": 1 / RUN,
        "tumble_duration": duration,
        "persistence": TURNS[dimensions][1],
    }
    found = ""
    for name, truth in truths.items():
        value, low, high, _ = report.estimates[name]
        is_withheld, is_close = (
            math.isnan(value) and report.withheld,
            abs(value / truth - 1) <= CLOSE,
        )
        found += "-" if is_withheld else "+" if is_close else "o" if low <= truth <= high else "X"
    if verbose:
        ratios = " ".join(
            f"{report.estimates[name].value / truth:.2f}" for name, truth in truths.items()
        )
        print(
            f"{dimensions}D {rate} {noise:.2g} {duration} {found} {ratios}",
            report.averaged_frames,
            report.missed_share,
            flush=True,
        )
    return found


def draw(rows: dict[str, list[str]], path: str) -> None:
    """Each row has the four marks of each of the COLUMNS."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    for place, axes in enumerate(figure.subplots(1, len(QUANTITIES), sharey=True)):
        axes.pcolormesh(
            np.array([[KEY[each[place]][1] for each in row] for row in rows.values()], np.uint8),
            ec="w",
        )
        axes.set_xticks(np.arange(len(COLUMNS)) + 0.5, COLUMNS, rotation=90, fontsize="small")
        axes.set_yticks(np.arange(len(rows)) + 0.5, list(rows))
        axes.set(
            title=QUANTITIES[place], xlabel="noise, and tumbles' duration", ylim=(len(rows), 0)
        )
    figure.supylabel("frames a second", fontsize="medium")
    key = [Patch(color=np.divide(colour, 255), label=label) for label, colour in KEY.values()]
    figure.legend(handles=key, loc="outside lower center", ncols=len(key), frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimensions", type=int, nargs="+", default=[2, 3])
    parser.add_argument("--rates", type=int, nargs="+", default=RATES)
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--figure", default="cameras.png")
    options = parser.parse_args()
    rows = {}
    for dimensions, rate in itertools.product(options.dimensions, options.rates):
        cameras = [*itertools.product(np.multiply(NOISES, SPEED / rate), DURATIONS), (0.2, 0.14)]
        rows[name := f"{rate}, {dimensions}D"] = [
            marks(dimensions, rate, *each, options.verbose) for each in cameras
        ]
        print(name, *rows[name], flush=True)
    draw(rows, options.figure)


if __name__ == "__main__":
    main()
