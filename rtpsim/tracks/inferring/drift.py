"""Finds and removes a motion that all cells of a movie share, as of the stage or of a flow.

Such a drift shifts the whole ring of running velocities, and carries still cells along. Taxis only
weights the ring.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import motility, time_scale
from rtpsim.tracks.measuring.pairs import dots, lengths, pairs_at, steps_from

SHUFFLES, FIRST_SHUFFLES = 500, 30  # the first few are enough to tell a plain case
SMALLEST_SHARE = 0.01  # of perfect agreement. A weaker drift does no harm
# the scatter of a cell's running speed, as a share of it, up to which its velocities form a ring
SHARP = 0.15
# in a movie. With fewer than the latter, 500 different shuffles do not exist
FEWEST_CELLS, ENOUGH_CELLS = (5, 10)


class SharedDrift(NamedTuple):
    speed: float
    curved: bool
    kept: bool = False  # as it may be the cells' own

    def __str__(self) -> str:
        if self.kept:
            return (
                f"Cells share a mean velocity of about {self.speed:.2g}. It may be their own, so "
                "it was kept."
            )
        kind = "a curved" if self.curved else "a steady"
        return (
            f"All cells share {kind} drift of about {self.speed:.2g}, which was removed; "
            "--keep-drift leaves it in."
        )


def _by_frame(frames: Indices, steps: Floats, count: int) -> Floats:
    return np.array([np.bincount(frames, each, count) for each in steps])


def _is_shared(frames: Indices, owners: Indices, steps: Floats) -> bool:
    """Whether cells agree better than in any of many shuffles that reverse some of them: by chance,
    1 time in 500.
    """
    # so that a few fast cells cannot hide it
    directions = steps / np.maximum(lengths(steps), 1e-300)
    random, crowd = np.random.default_rng(0), np.bincount(frames)
    pairs = np.sum(crowd * (crowd - 1.0))

    def agreement(signs: Floats) -> float:
        return float(
            np.sum(_by_frame(frames, directions * signs, len(crowd)) ** 2) - np.sum(directions**2)
        )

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
    return max(shuffled) < observed and (
        len(np.unique(owners)) >= ENOUGH_CELLS or observed > 0.5 * pairs
    )


def _smoothed(values: Floats, window: int) -> Floats:
    if not window:
        return np.broadcast_to(values.sum(axis=-1, keepdims=True), values.shape)
    return ndimage.uniform_filter1d(values.astype(float), window, mode="constant") * window


def _shared_steps(
    frames: Indices, owners: Indices, steps: Floats, count: int
) -> tuple[Floats, int]:
    """The mean step by frame, smoothed over the window (0 for all) at which half of the cells best
    predict the rest.
    """
    sizes = dots(steps, steps)
    # Cells that sit still show the drift best.
    own = np.bincount(owners, sizes) / np.maximum(np.bincount(owners), 1)
    weights = 1 / (own + np.quantile(own[owners], 0.1) + 1e-300)[owners]

    def estimate(rows: Mask, window: int) -> Floats:
        weighted = np.vstack([steps[:, rows], np.ones(rows.sum())]) * weights[rows]
        totals = _smoothed(_by_frame(frames[rows], weighted, count), window)
        sums, weight = totals[:-1], totals[-1]
        return np.divide(
            sums, weight, out=np.zeros(sums.shape), where=weight > 1e-9 * weights.min()
        )

    def miss(window: int) -> float:
        total = 0.0
        for half in (owners % 2 == 0, owners % 2 == 1):
            predicted = estimate(~half, window)[:, frames[half]]
            total += np.sum(weights[half] * (steps[:, half] - predicted) ** 2)
        return total

    window = min([0, *(3**n for n in range(6) if 3**n < count)], key=miss)
    return estimate(np.ones(len(frames), bool), window), window


def _without_all_shared(tracks: Tracks) -> tuple[Tracks, SharedDrift | None]:
    pairs, position, found = pairs_at(tracks, 1), tracks.position.copy(), []
    movies, all_steps = tracks.movie[tracks.track], pairs.differences(tracks.position)
    all_frames = tracks.movie_frame // tracks.stride[tracks.track]
    for movie in np.flatnonzero(np.bincount(tracks.movie) >= FEWEST_CELLS):
        points, used = movies == movie, movies[pairs.first] == movie
        numbers, frames = np.unique(all_frames[points], return_inverse=True)
        starts, owners = (
            np.searchsorted(numbers, all_frames[pairs.first[used]]),
            tracks.track[pairs.first[used]],
        )
        if not (used.any() and _is_shared(starts, owners - owners.min(), all_steps[:, used])):
            continue
        shared, window = _shared_steps(
            starts, owners - owners.min(), all_steps[:, used], len(numbers)
        )
        shared *= np.diff(numbers, append=numbers[-1] + 1)
        position[:, points] -= (np.cumsum(shared, axis=1) - shared)[:, frames]
        if window == 1:  # each frame's mean holds a share of every cell's own step
            position[:, points] /= np.sqrt(1 - min(len(np.unique(starts)) / len(starts), 0.5))
        found.append(
            SharedDrift(float(lengths(shared[:, starts]).mean()) / tracks.interval, bool(window))
        )
    return (dataclasses.replace(tracks, position=position), max(found)) if found else (tracks, None)


def _ring_centre(tracks: Tracks, swims: Mask) -> Floats | None:
    """As a velocity, by a robust fit in which each cell has a radius of its own.

    None if there is no ring.
    """
    coarse = time_scale.averaged(tracks, time_scale.scale_of(tracks, swims).frames)
    steps = steps_from(coarse, 2)
    rows = np.flatnonzero(np.isfinite(steps[0]) & swims[coarse.track])[
        :: 1 + len(coarse.track) // 100_000
    ]
    steps, cell, centre, weights = (
        steps[:, rows],
        coarse.track[rows],
        np.zeros(len(steps)),
        np.ones(len(rows)),
    )

    def beside_its_cell(values: Floats) -> Floats:
        return (
            values
            - (
                np.bincount(cell, weights * values) / np.maximum(np.bincount(cell, weights), 1e-300)
            )[cell]
        )

    if not len(rows):
        return None
    for _ in range(30):
        size = np.maximum(lengths(steps - centre[:, None]), 1e-300)
        excess, outwards = (
            beside_its_cell(size),
            np.array([*map(beside_its_cell, (steps - centre[:, None]) / size)]),
        )
        scatter = np.median(np.abs(excess / (size - excess))) * 1.48
        centre += np.linalg.lstsq(
            (outwards * weights) @ outwards.T, outwards @ (weights * excess), rcond=1e-3
        )[0]
        weights = 1 / (1 + (excess / (size - excess) / (2 * scatter + 1e-6)) ** 2)
    return centre / (2 * coarse.interval) if scatter < SHARP else None


def _carries_still_cells(corrected: Tracks, swims: Mask, in_movie: Mask, drift: Floats) -> bool:
    """Whether cells that hardly move by themselves had that `drift` too, as a step."""
    steps = steps_from(corrected)
    still, swimming = (
        steps[:, (each & in_movie)[corrected.track] & np.isfinite(steps[0])]
        for each in (~swims, swims)
    )
    if np.count_nonzero(~swims & in_movie) < FEWEST_CELLS or not (still.size and swimming.size):
        return not swimming.size
    are_still = lengths(still).mean() < lengths(swimming).mean() / 3
    return bool(are_still and np.linalg.norm(still.mean(axis=1)) < np.linalg.norm(drift) / 3)


def without_drift(tracks: Tracks) -> tuple[Tracks, SharedDrift | None]:
    """All that cells share is removed, and then as much is put back as may be the swimmers' own."""
    corrected, drift = _without_all_shared(tracks)
    if drift is None or not (swims := motility.swimmers(corrected)).any():
        return corrected, drift
    position, found, removed = (
        corrected.position.copy(),
        [],
        steps_from(tracks) - steps_from(corrected),
    )
    time = tracks.movie_frame / tracks.stride[tracks.track] * tracks.interval
    for in_movie in (tracks.movie == movie for movie in np.unique(tracks.movie)):
        points = in_movie[tracks.track]
        velocities = removed[:, points & np.isfinite(removed[0])] / tracks.interval
        if not velocities.any():
            continue
        speed = float(np.linalg.norm(mean := velocities.mean(axis=1)))
        is_carried = _carries_still_cells(corrected, swims, in_movie, mean * tracks.interval)
        centre = 0 * mean if is_carried else _ring_centre(corrected, swims & in_movie)
        is_steady = lengths(velocities - mean[:, None]).mean() < speed / 2
        # the ring had not moved
        if centre is None or (is_steady and np.linalg.norm(mean + centre) < speed / 4):
            position[:, points] = tracks.position[:, points]
            found += [SharedDrift(float(lengths(velocities).mean()), drift.curved, kept=True)] * (
                centre is None
            )
        elif np.linalg.norm(centre) > speed / 4:  # both a drift and taxis
            position[:, points] -= np.outer(centre, time[points])
            found.append(
                SharedDrift(float(lengths(velocities + centre[:, None]).mean()), drift.curved)
            )
        else:
            found.append(drift)
    largest = max(found, key=lambda each: (not each.kept, each.speed), default=None)
    return dataclasses.replace(tracks, position=position), largest
