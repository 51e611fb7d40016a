"""The times at which a population is looked at, and which observables want each."""

from typing import NamedTuple

import numpy as np

from rtpsim.config.settings import Config


class Pause(NamedTuple):
    time: float
    rows: dict[str, int]  # for each observable that wants it, its own number for this time


def pauses_of(config: Config) -> list[Pause]:
    """Returns them in order. A window is cut into slices, each with one stop at a random time."""
    rows_by_time: dict[float, dict[str, int]] = {}
    for each in config.observables:
        times, rows = np.array(each.tallied_times()), range(len(each.tallied_times()))
        if each.window:
            starts, length = np.linspace(*each.window, each.samples(), endpoint=False, retstep=True)
            shares = np.random.default_rng(config.seed or 0).random(len(starts))
            times, rows = starts + length * shares, [0] * len(starts)  # type: ignore[assignment]
        for time, row in zip(times.tolist(), rows, strict=True):
            rows_by_time.setdefault(time, {})[each.name] = row
    return [Pause(*each) for each in sorted(rows_by_time.items())]
