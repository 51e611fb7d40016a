"""Times `tumbles` and `fit` on one core, each beside the release in the same run. Linux only.

python benchmarks/tracks.py [tumbles free channel slab]
"""

import contextlib
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas
import released
from overheads import RTPSIM, cost

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "scripts"))

from experiments import KEYS, Experiment, filmed, first_guess  # noqa: E402

CHANNEL = Experiment(
    "channel", 20, 1, 0.1, size=20, strength=0, interval=0.05, noise=0.1, cells=300, frames=200
)


def save(rows: np.ndarray) -> None:
    table = pandas.DataFrame(rows, columns=["track", "frame", "x", "y"])
    table.astype({"track": int, "frame": int}).round(4).to_csv("cells.csv", index=False)


def tumbles() -> list[str]:
    """Labels 2e6 rows, which have gaps and are in no order."""
    random, shape = np.random.default_rng(0), (10_300, 200)
    turns = random.normal(0, 0.1 + 1.5 * (random.random(shape) < 0.05))
    angles = turns.cumsum(axis=1) + random.uniform(0, 2 * np.pi, (shape[0], 1))
    x, y = (0.7 * each(angles).cumsum(axis=1).ravel() for each in (np.cos, np.sin))
    save(random.permutation(np.c_[*np.indices(shape).reshape(2, -1), x, y])[:2_000_000])
    return ["tumbles"]


def free() -> list[str]:
    """Fits all the models that have a theory."""
    save(filmed(CHANNEL._replace(kind="free"), 0))
    return ["fit"]


def channel() -> list[str]:
    """Fits three numbers of a config, from guesses that are a third off."""
    save(filmed(CHANNEL, 0))
    Path("channel.json").write_text(json.dumps(first_guess(CHANNEL, (1.3, 0.7, 1.3, 1))))
    return ["fit", "--config", "channel.json", "--free", ",".join(KEYS.values())]


def slab() -> list[str]:
    save(filmed(CHANNEL._replace(kind="slab", size=6, cells=100), 0))
    return ["fit", "--depth", "6"]


def main() -> None:
    cases = {each.__name__: each for each in (tumbles, free, channel, slab)}
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in sys.argv[1:] or cases:
            command = *RTPSIM, *cases[name](), "cells.csv", "--frame-interval", "0.05", "--force"
            (seconds, peak), (old_seconds, old_peak) = (
                cost("env", f"PYTHONPATH={tree}", *command) for tree in (ROOT, released.checkout())
            )
            print(
                f"{name}: {seconds:.1f} s and {peak:.0f} MiB, which is {seconds / old_seconds:.2f} "
                f"and {peak / old_peak:.2f} times the release's",
                flush=True,
            )


if __name__ == "__main__":
    main()
