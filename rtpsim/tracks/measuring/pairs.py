"""Pairs of points of one track that lie a given number of frames apart. A gap yields no pair."""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.tracks.dataset import Tracks


class Pairs(NamedTuple):
    first: Indices  # rows
    second: Indices
    bounds: Indices  # where each track's pairs begin

    @property
    def counts(self) -> Indices:
        return np.diff(self.bounds)

    def sums(self, values: Floats | Mask) -> Floats:
        """By track, for values that have one entry for each pair."""
        totals, filled = np.zeros(len(self.counts)), self.counts > 0
        if filled.any():
            totals[filled] = np.add.reduceat(values, self.bounds[:-1][filled], dtype=float)
        return totals

    def differences(self, values: Floats) -> Floats:
        return values.take(self.second, axis=-1) - values.take(self.first, axis=-1)


def dots(first: Floats, second: Floats) -> Floats:
    """Of vectors by [axis, ...]."""
    return np.einsum("i...,i...->...", first, second)


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(dots(vectors, vectors))


def steps_from(tracks: Tracks, lag: int = 1) -> Floats:
    """By [axis, point], the displacement over the next `lag` frames; NaN where it is not known."""
    pairs, steps = pairs_at(tracks, lag), np.full(tracks.position.shape, np.nan)
    steps[:, pairs.first] = pairs.differences(tracks.position)
    return steps


def pairs_at(tracks: Tracks, lag: int, margin: int = 0) -> Pairs:
    """Only pairs that begin at least `margin` frames before their track ends."""
    first = np.flatnonzero(tracks.remaining >= max(lag, margin))
    wanted = tracks.slot.take(first) + lag
    if tracks.row_in_slot is not None:
        second = tracks.row_in_slot.take(wanted)
    else:
        second = np.searchsorted(tracks.slot, wanted)
        second[tracks.slot[second] != wanted] = -1
    first, second = first[second >= 0], second[second >= 0]
    return Pairs(
        first,
        second,
        np.searchsorted(first, np.searchsorted(tracks.track, np.arange(len(tracks.names) + 1))),
    )


def log_spaced_lags(longest: int, count: int) -> Indices:
    return np.unique(np.geomspace(1, max(longest, 1), count).round().astype(int))


def typical_distance(tracks: Tracks, lag: int, quantile: float | None = None) -> float:
    """The root mean square of the displacement at a lag, or a quantile of its size."""
    distances = np.concatenate(
        [lengths(pairs_at(chunk, lag).differences(chunk.position)) for chunk in tracks.chunks()]
    )
    if not distances.any():
        return 0.0
    return float(np.quantile(distances, quantile) if quantile else np.sqrt(np.mean(distances**2)))
