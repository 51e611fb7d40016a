"""Finds and removes a motion that all cells of a movie share, as of the stage or of a flow."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rtpsim.basics.values import Floats
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.measuring.pairs import dots, lengths, pairs_at

SHUFFLES, FIRST_SHUFFLES = 500, 30  # the first few are enough to tell a plain case
SMALLEST_SHARE = 0.01  # of perfect agreement. A weaker drift does no harm
FEWEST_CELLS, ENOUGH_CELLS = 5, 10  # in a movie. With fewer than the latter, 500 different shuffles do not exist


class SharedDrift(NamedTuple):
    speed: float
    curved: bool

    def __str__(self) -> str:
        kind = "a curved" if self.curved else "a steady"
        return f"All cells share {kind} drift of about {self.speed:.2g}, which was removed; --keep-drift leaves it in."


def _by_frame(frames: Floats, steps: Floats, count: int) -> Floats:
    return np.array([np.bincount(frames, each, count) for each in steps])


def _is_shared(frames: Floats, owners: Floats, steps: Floats) -> bool:
    """Whether cells agree better than in any of many shuffles that reverse some of them: by chance, 1 time in 500."""
    directions = steps / np.maximum(lengths(steps), 1e-300)  # so that a few fast cells cannot hide it
    random, crowd = np.random.default_rng(0), np.bincount(frames)
    pairs = np.sum(crowd * (crowd - 1.0))

    def agreement(signs: Floats) -> float:
        return float(np.sum(_by_frame(frames, directions * signs, len(crowd)) ** 2) - np.sum(directions**2))

    observed, cells = agreement(np.ones(1)), owners.max() + 1
    if len(np.unique(owners)) < FEWEST_CELLS or not observed > SMALLEST_SHARE * pairs:
        return False
    shuffled: list[float] = []
    for signs in (random.choice([-1.0, 1.0], cells) for _ in range(SHUFFLES)):
        are_all_alike = np.ptp(signs[owners]) == 0  # which is no shuffle
        shuffled.append(0.0 if are_all_alike else agreement(signs[owners]))
        is_plain = len(shuffled) == FIRST_SHUFFLES and observed > 20 * np.std(shuffled)
        if shuffled[-1] >= observed or is_plain:
            break
    # Few cells allow few shuffles, so their agreement must also be strong.
    return max(shuffled) < observed and (len(np.unique(owners)) >= ENOUGH_CELLS or observed > 0.5 * pairs)


def _smoothed(values: Floats, window: int) -> Floats:
    if not window:
        return np.broadcast_to(values.sum(axis=-1, keepdims=True), values.shape)
    return ndimage.uniform_filter1d(values.astype(float), window, mode="constant") * window


def _shared_steps(frames: Floats, owners: Floats, steps: Floats, count: int) -> tuple[Floats, int]:
    """The mean step by frame, smoothed over the window (0 for all) at which half of the cells best predict the rest."""
    sizes = dots(steps, steps)
    # Cells that sit still show the drift best.
    own = np.bincount(owners, sizes) / np.maximum(np.bincount(owners), 1)
    weights = 1 / (own + np.quantile(own[owners], 0.1) + 1e-300)[owners]

    def estimate(rows: Floats, window: int) -> Floats:
        weighted = np.vstack([steps[:, rows], np.ones(rows.sum())]) * weights[rows]
        totals = _smoothed(_by_frame(frames[rows], weighted, count), window)
        sums, weight = totals[:-1], totals[-1]
        return np.divide(sums, weight, out=np.zeros(sums.shape), where=weight > 1e-9 * weights.min())

    def miss(window: int) -> float:
        total = 0.0
        for half in (owners % 2 == 0, owners % 2 == 1):
            predicted = estimate(~half, window)[:, frames[half]]
            total += np.sum(weights[half] * (steps[:, half] - predicted) ** 2)
        return total

    window = min([0, *(3**n for n in range(6) if 3**n < count)], key=miss)
    return estimate(np.ones(len(frames), bool), window), window


def without_drift(tracks: Tracks) -> tuple[Tracks, SharedDrift | None]:
    pairs, position, found = pairs_at(tracks, 1), tracks.position.copy(), []
    movies, all_steps = tracks.movie[tracks.track], pairs.differences(tracks.position)
    all_frames = tracks.movie_frame // tracks.stride[tracks.track]
    for movie in np.flatnonzero(np.bincount(tracks.movie) >= FEWEST_CELLS):
        points, used = movies == movie, movies[pairs.first] == movie
        numbers, frames = np.unique(all_frames[points], return_inverse=True)
        starts, owners = np.searchsorted(numbers, all_frames[pairs.first[used]]), tracks.track[pairs.first[used]]
        if not (used.any() and _is_shared(starts, owners - owners.min(), all_steps[:, used])):
            continue
        shared, window = _shared_steps(starts, owners - owners.min(), all_steps[:, used], len(numbers))
        shared *= np.diff(numbers, append=numbers[-1] + 1)
        position[:, points] -= (np.cumsum(shared, axis=1) - shared)[:, frames]
        if window == 1:  # each frame's mean holds a share of every cell's own step
            position[:, points] /= np.sqrt(1 - min(len(np.unique(starts)) / len(starts), 0.5))
        found.append(SharedDrift(float(lengths(shared[:, starts]).mean()) / tracks.interval, bool(window)))
    return (dataclasses.replace(tracks, position=position), max(found)) if found else (tracks, None)
