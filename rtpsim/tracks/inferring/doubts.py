"""Signs in the tracks that they are not of cells that swim freely at one speed each."""

from collections.abc import Iterator

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.measuring.pairs import dots, lengths, steps_from

BINS, EXPLAINED = 8, 0.3  # along an axis; and the share of the velocity's variance that place may explain
STRAIGHT, FEWEST_STRAIGHT = 0.85, 20  # the cosine between a run's steps; and such steps in a cell
FAR_APART, EMPTY_MIDDLE = 1.4, 0.12  # the ratio of two speeds; the share of steps in the middle third between them


def _explained(bins: Floats, cells: Floats, steps: Floats) -> float:
    """The share of the variance that the other cells in each bin predict."""
    _, own = np.unique(bins * (cells.max() + 1) + cells, return_inverse=True)

    def of_others(values: Floats) -> Floats:
        return np.bincount(bins, values)[bins] - np.bincount(own, values)[own]

    predicted = np.array([of_others(axis) for axis in steps]) / np.maximum(of_others(np.ones(len(bins))), 1)
    return float(1 - np.sum((steps - predicted) ** 2) / max(np.sum(steps**2), 1e-300))


def depends_on_place(tracks: Tracks) -> bool:
    steps = steps_from(tracks)
    known = np.flatnonzero(np.isfinite(steps[0]))[:: 1 + len(tracks.track) // 100_000]
    share_a_start = tracks.position[:, tracks.frame == 0].std(axis=1).max() < 0.3 * tracks.position.std(axis=1).max()
    if len(tracks.names) < 10 or len(known) < 100 or share_a_start:  # from one start, all move outwards
        return False
    steps = steps[:, known] - steps[:, known].mean(axis=1, keepdims=True)
    edges = np.arange(1, BINS) / BINS
    x, y, *z = (np.searchsorted(np.quantile(axis, edges), axis) for axis in tracks.position[:, known])
    return any(_explained(bins, tracks.track[known], steps) > EXPLAINED for bins in (x, y, *z, x // 2 * BINS + y // 2))


def has_two_speeds(tracks: Tracks) -> bool:
    """Whether, in most cells, the straight stretches are either slow or fast, with few between."""
    steps = steps_from(tracks)
    with np.errstate(invalid="ignore", divide="ignore"):
        directions = steps / lengths(steps)
    goes_on = dots(directions, np.roll(directions, -1, axis=1)) > STRAIGHT
    rows = np.flatnonzero(goes_on & np.roll(goes_on, 1) & np.roll(goes_on, -1))
    speeds = lengths(steps + np.roll(steps, -1, axis=1))[rows]
    split = []
    for own in np.split(speeds, np.flatnonzero(np.diff(tracks.track[rows])) + 1)[:500]:
        if len(own) >= FEWEST_STRAIGHT:
            slow, fast = np.quantile(own, [0.1, 0.9])
            between = np.mean(np.abs(own - (slow + fast) / 2) < (fast - slow) / 6)
            split.append(fast > FAR_APART * slow and between < EMPTY_MIDDLE)
    return len(split) >= 3 and bool(np.mean(split) > 0.5)


def doubts_about(tracks: Tracks) -> Iterator[str]:
    """Of tracks whose steps are clear of the noise."""
    if depends_on_place(tracks):
        yield "the velocity depends on place, as in a flow, so what looks like swimming may be the fluid's motion"
    if has_two_speeds(tracks):
        yield (
            "runs have two speeds, which a model with one does not describe, and slow runs may pass for tumbles; "
            "fit a config with two running states, with --config and --free"
        )
