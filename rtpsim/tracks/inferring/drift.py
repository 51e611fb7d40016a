"""Finds and removes a motion that all cells of a movie share, as of the stage or of a flow.

Such a drift shifts the whole ring of running velocities, and carries still cells along. Taxis only
weights the ring.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.tracks.dataset import SAMPLE, Tracks
from rtpsim.tracks.inferring import time_scale
from rtpsim.tracks.inferring.motility import Mixture
from rtpsim.tracks.inferring.summaries import FEWEST_TRACKS, Ratio, Summaries, robust_deviation
from rtpsim.tracks.inferring.taxis import StepSums
from rtpsim.tracks.measuring.pairs import dots, lengths, pairs_at, steps_from

# The scatter of a cell's running speed, as a share of it, up to which its velocities form a ring.
SHARP = 0.15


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


class _SharedPath(NamedTuple):
    corrected: Tracks  # without it
    steps: Floats  # what was taken from each of the cells' steps
    is_curved: bool
    scatter: Floats  # by track, of its steps about it


class _Moves(NamedTuple):
    """Cells' displacements, in order of track and time."""

    frames: Indices  # when each is made, as a number among the movie's moments
    owners: Indices  # tracks
    steps: Floats  # by [axis, move]

    def summed(self, span: int) -> "_Moves":
        """Returns each cell's sums over stretches of `span` frames, which are the same for all."""
        frames = self.frames // span
        is_first = (np.diff(frames, prepend=-1) != 0) | (np.diff(self.owners, prepend=-1) != 0)
        first = np.flatnonzero(is_first)
        return _Moves(frames[first], self.owners[first], np.add.reduceat(self.steps, first, axis=1))

    def scatter(self, span: int, cells: int) -> Floats:
        """Returns by track the variance that a step adds to its path, by the method of batch means.

        Over `span` frames noise cancels and runs add up, so cells that do not swim have far less.
        Each is given one more step of the mean size, since a few may be small by chance.
        """
        batches = self.summed(span)
        squares = np.bincount(batches.owners, dots(batches.steps, batches.steps), cells)
        typical = squares.sum() / max(len(self.owners), 1)
        return (squares + typical + 1e-60) / (np.bincount(self.owners, minlength=cells) + 1)


def _moments(movie: Tracks) -> Indices:
    """Returns each point's time, in steps since the movie began."""
    return (movie.first_frame // movie.stride)[movie.track] + movie.frame


def _by_frame(frames: Indices, steps: Floats, count: int) -> Floats:
    return np.array([np.bincount(frames, each, count) for each in steps])


def _steps_of(movie: Tracks, moments: Indices) -> _Moves:
    pairs = pairs_at(movie, 1)
    frames = np.searchsorted(moments, _moments(movie)[pairs.first])
    return _Moves(frames, movie.track[pairs.first], pairs.differences(movie.position))


def _is_shared(movie: Tracks, moments: Indices, span: int) -> bool:
    """Says whether the mean cosine between two cells' moves in the same `span` frames is above 0.

    In single frames all cells count alike. Over more, those count most that scatter least.
    """

    def directions(chunk: Tracks) -> _Moves:
        """Returns them weighted, with the weights as one more axis."""
        single = _steps_of(chunk, moments)
        frames, owners, steps = single.summed(span) if span > 1 else single
        terms = np.vstack([steps / np.maximum(lengths(steps), 1e-300), np.ones(len(owners))])
        if span > 1:
            terms /= single.scatter(span, len(chunk.names))[owners]
        return _Moves(frames, owners, terms)

    totals = np.zeros((movie.dimensions + 1, len(moments)))
    squares = np.zeros(len(moments))
    for frames, _, own in map(directions, movie.chunks()):
        totals += _by_frame(frames, own, len(moments))
        squares += np.bincount(frames, own[-1] ** 2, len(moments))

    def with_the_others(chunk: Tracks) -> Floats:
        frames, owners, own = directions(chunk)
        products = own * (totals.take(frames, axis=1) - own)
        variances = own[-1] ** 2 * (squares[frames] - own[-1] ** 2) / movie.dimensions
        terms = products[:-1].sum(axis=0), products[-1], variances
        return np.array([np.bincount(owners, each, len(chunk.names)) for each in terms])

    cosines, others, variances = np.concatenate([*map(with_the_others, movie.chunks())], axis=1)
    if np.count_nonzero(others) < FEWEST_TRACKS:
        return False
    # A pair counts for both of its cells. A few cells may happen to scatter little, so the error
    # of independent steps is added. By chance, the interval then leaves out 0 very seldom.
    agreement = Ratio.of(cosines / others.sum(), others / others.sum())
    independent = math.sqrt(2 * variances.sum()) / others.sum()
    return agreement._replace(parts=2 * agreement.parts).estimate(discrepancy=independent).low > 0


def _smoothed(values: Floats, window: int) -> Floats:
    if not window:
        return np.broadcast_to(values.sum(axis=-1, keepdims=True), values.shape)
    return ndimage.uniform_filter1d(values.astype(float), window, mode="constant") * window


def _shared_steps(moves: _Moves, scatter: Floats, count: int) -> tuple[Floats, int]:
    """Returns the mean step by frame, and the window over which it was smoothed.

    That is the one at which half of the cells best predict the rest. A window of 0 has all frames,
    and is taken unless another is clearly better.
    """
    frames, owners, steps = moves
    weights = 1 / scatter[owners]

    def estimate(rows: Mask, window: int) -> Floats:
        weighted = np.vstack([steps[:, rows], np.ones(rows.sum())]) * weights[rows]
        totals = _smoothed(_by_frame(frames[rows], weighted, count), window)
        sums, weight = totals[:-1], totals[-1]
        return np.divide(
            sums, weight, out=np.zeros(sums.shape), where=weight > 1e-9 * weights.min()
        )

    def misses(window: int) -> Floats:
        total = np.zeros(len(scatter))
        for half in (owners % 2 == 0, owners % 2 == 1):
            gaps = steps[:, half] - estimate(~half, window)[:, frames[half]]
            total += np.bincount(owners[half], dots(gaps, gaps), len(scatter))
        return total / scatter

    by_window = {each: misses(each) for each in [0, *(3**n for n in range(6) if 3**n < count)]}
    window = min(by_window, key=lambda each: by_window[each].sum())
    gain = Ratio.of(by_window[0] - by_window[window], np.bincount(owners, weights, len(scatter)))
    window = window if gain.estimate().low > 0 else 0
    return estimate(np.ones(len(frames), bool), window), window


def _shared_path(movie: Tracks) -> _SharedPath | None:
    """Returns the motion that its cells share, whether it is a drift or their own."""
    moments = np.unique(np.concatenate([np.unique(_moments(each)) for each in movie.chunks()]))
    span = math.isqrt(int(np.average(movie.spans + 1, weights=movie.spans + 1)))
    if not (_is_shared(movie, moments, 1) or _is_shared(movie, moments, span)):
        return None
    moves = _steps_of(movie, moments)
    starts = moves.frames
    shared: Floats = np.zeros((movie.dimensions, len(moments)))
    for _ in range(3):  # a cell's scatter is that about the path, which in turn rests on it
        own = moves._replace(steps=moves.steps - shared[:, starts])
        scatter = own.scatter(span, len(movie.names))
        shared, window = _shared_steps(moves, scatter, len(moments))
    ways = shared * np.diff(moments, append=moments[-1] + 1)
    path = np.cumsum(ways, axis=1) - ways
    position = movie.position - path[:, np.searchsorted(moments, _moments(movie))]
    if window == 1:  # each frame's mean holds a share of every cell's own step
        position /= np.sqrt(1 - min(len(np.unique(starts)) / len(starts), 0.5))
    corrected = dataclasses.replace(movie, position=position)
    return _SharedPath(corrected, shared[:, starts], window > 0, scatter)


def _ring_centre(tracks: Tracks, swims: Mask) -> Summaries | None:
    """Returns the step at the centre of the running ones, or None if those form no ring.

    It is a robust fit of a circle, in which each cell has a radius of its own.
    """
    frames = time_scale.scale_of(tracks, swims).frames
    coarse = time_scale.averaged(tracks, frames)
    steps = steps_from(coarse, 2) / (2 * frames)
    rows = np.flatnonzero(np.isfinite(steps[0]) & swims[coarse.track])
    rows = rows[:: 1 + len(rows) // SAMPLE]
    if not len(rows):
        return None
    steps, cell = steps[:, rows], coarse.track[rows]
    centre, weights = np.zeros(len(steps)), np.ones(len(rows))

    def beside_its_cell(values: Floats) -> Floats:
        means = np.bincount(cell, weights * values) / np.maximum(np.bincount(cell, weights), 1e-300)
        return values - means[cell]

    for _ in range(30):
        size = np.maximum(lengths(steps - centre[:, None]), 1e-300)
        excess = beside_its_cell(size)
        outwards = np.array([*map(beside_its_cell, (steps - centre[:, None]) / size)])
        information = (outwards * weights) @ outwards.T
        pulls = outwards * weights * excess
        centre += np.linalg.lstsq(information, pulls.sum(axis=1), rcond=1e-3)[0]
        relative = excess / (size - excess)
        scatter = float(robust_deviation(relative))
        weights = 1 / (1 + (relative / (2 * scatter + 1e-6)) ** 2)
    # From a centre that is far enough away, any cloud of steps looks like a thin, flat arc.
    depth = 1 - np.linalg.norm(np.mean((steps - centre[:, None]) / size, axis=1))
    if not scatter < SHARP < depth:
        return None
    parts = np.linalg.pinv(information) @ np.array(
        [np.bincount(cell, each) for each in pulls], float
    )
    # A ring that is fuller on one side has its centre misjudged, by a part of its thickness.
    return Summaries(centre, parts, np.bincount(cell), (), scatter * float(np.median(size)) / 4)


def _at_rest(path: _SharedPath) -> Summaries | None:
    """Returns the step of a point that only drifts, once all shared motion is removed.

    Cells that do not swim show it, unless they are stuck to the glass. Else the ring does.
    """
    corrected, shared_step = path.corrected, path.steps.mean(axis=1)
    swims = Mixture.of(corrected).swimmers()
    sums = StepSums.of(corrected)
    if not sums.steps[swims].any():
        return Summaries.exactly(0 * shared_step)
    ways = np.sqrt(path.scatter) * sums.steps
    still, swimming = (Ratio.of(ways * each, sums.steps * each) for each in (~swims, swims))
    carried = sums.mean_step(~swims)
    is_carried = np.linalg.norm(carried.values) < np.linalg.norm(shared_step) / 3
    if still.value < swimming.value / 3 and is_carried and carried.differs_from(-shared_step):
        return carried
    return _ring_centre(corrected, swims)


def _correct(movie: Tracks) -> tuple[Floats, SharedDrift | None]:
    """Returns its positions without the drift.

    All that cells share is removed, and then as much is put back as is the swimmers' own.
    """
    path = _shared_path(movie)
    if path is None:
        return movie.position, None

    def kept() -> SharedDrift:
        speed = np.linalg.norm(StepSums.of(movie).mean_step().values) / movie.interval
        return SharedDrift(float(speed), path.is_curved, kept=True)

    mean = path.steps.mean(axis=1)
    rest = _at_rest(path)
    if rest is None:
        return movie.position, kept()
    is_steady = lengths(path.steps - mean[:, None]).mean() < np.linalg.norm(mean) / 2
    if is_steady and not (rest.is_exact or rest.differs_from(-mean)):
        is_unclear = not rest.differs_from(0) and np.linalg.norm(mean) > rest.least_discrepancy
        return movie.position, kept() if is_unclear else None
    position = path.corrected.position - np.outer(rest.values, _moments(movie))
    speed = lengths(path.steps + rest.values[:, None]).mean() / movie.interval
    return position, SharedDrift(float(speed), path.is_curved)


def without_drift(tracks: Tracks) -> tuple[Tracks, SharedDrift | None]:
    """Corrects each movie by itself, and returns the largest drift."""
    position = tracks.position
    found: list[SharedDrift] = []
    for number in np.flatnonzero(np.bincount(tracks.movie) >= FEWEST_TRACKS):
        is_in_movie = tracks.movie == number
        movie = tracks if is_in_movie.all() else tracks.only(np.flatnonzero(is_in_movie))
        corrected, drift = _correct(movie)
        if drift:
            position = position if found else position.copy()
            position[:, is_in_movie[tracks.track]] = corrected
            found.append(drift)
    if not found:
        return tracks, None
    largest = max(found, key=lambda each: (not each.kept, each.speed))
    return dataclasses.replace(tracks, position=position), largest
