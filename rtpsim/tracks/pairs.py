"""Pairs of points of one track that lie a given number of frames apart. A gap yields no pair."""

from typing import NamedTuple

import numpy as np

from rtpsim.model.values import Floats
from rtpsim.tracks.dataset import Tracks


class Pairs(NamedTuple):
    first: Floats  # rows
    second: Floats
    bounds: Floats  # where each track's pairs begin

    @property
    def counts(self) -> Floats:
        return np.diff(self.bounds)

    def sums(self, values: Floats) -> Floats:
        """By track, for values that have one entry for each pair."""
        totals, filled = np.zeros(len(self.counts)), self.counts > 0
        if filled.any():
            totals[filled] = np.add.reduceat(values, self.bounds[:-1][filled])
        return totals

    def differences(self, values: Floats) -> Floats:
        return values[self.second] - values[self.first]


def pairs_at(tracks: Tracks, lag: int, margin: int = 0) -> Pairs:
    """Only pairs that begin at least `margin` frames before their track ends."""
    spans = tracks.spans
    key = tracks.frame + (np.cumsum(spans + 1) - spans)[tracks.track]
    first = np.flatnonzero(tracks.frame + max(lag, margin) <= spans[tracks.track])
    wanted, second = key[first] + lag, np.minimum(first + lag, len(key) - 1)
    if (across_gap := key[second] != wanted).any():
        second[across_gap] = np.searchsorted(key, wanted[across_gap])
        found = key[second] == wanted
        first, second = first[found], second[found]
    return Pairs(first, second, np.searchsorted(tracks.track[first], np.arange(len(spans) + 1)))


def spread_lags(longest: int, count: int) -> Floats:
    return np.unique(np.geomspace(1, max(longest, 1), count).round().astype(int))


def typical_distance(tracks: Tracks, lag: int, quantile: float | None = None) -> float:
    """The root mean square of the displacement at a lag, or a quantile of its size."""
    distances = np.concatenate([np.abs(pairs_at(chunk, lag).differences(chunk.position)) for chunk in tracks.chunks()])
    if not distances.any():
        return 0.0
    return float(np.quantile(distances, quantile) if quantile else np.sqrt(np.mean(distances**2)))
