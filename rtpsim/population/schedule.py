"""The times at which a population is looked at, and which observables want each."""

import itertools
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.config.settings import Config


class Pause(NamedTuple):
    """One look, at that `time`; or at a random one in a slice of that `length` before it."""

    time: float
    length: float
    rows: dict[str, int]  # for each observable that wants it, its own number for this time


def pauses_of(config: Config) -> list[Pause]:
    """Returns them in order. No other look falls within a slice, so all replicas keep the order."""
    rows_by_time: dict[float, dict[str, int]] = {}
    windows, edges = {}, set()
    for each in config.observables:
        if each.window:
            windows[each.name] = each.window
            edges.update(np.linspace(*each.window, each.samples() + 1).tolist())
        else:
            for row, time in enumerate(each.tallied_times()):
                rows_by_time.setdefault(time, {})[each.name] = row
    pauses = [Pause(time, 0.0, rows) for time, rows in rows_by_time.items()]
    for start, end in itertools.pairwise(sorted(edges | rows_by_time.keys())):
        rows = {name: 0 for name, (low, high) in windows.items() if low <= start and end <= high}
        if rows:
            pauses.append(Pause(end, end - start, rows))
    return sorted(pauses, key=lambda pause: (pause.time, -pause.length))


def times_of(pauses: list[Pause], seed: int, replicas: range) -> Floats:
    """Returns them by [pause, replica]. Each replica draws its own, so errors allow for that."""
    ends, lengths = np.array([pause[:2] for pause in pauses]).T[..., None]
    if not lengths.any():
        return np.broadcast_to(ends, (len(pauses), len(replicas)))
    shares = [np.random.default_rng([seed, each]).random(len(pauses)) for each in replicas]
    return np.maximum.accumulate(ends - lengths * np.transpose(shares))  # in order, when rounded
