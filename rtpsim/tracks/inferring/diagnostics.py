"""Signs in the tracks that they are not of cells that swim freely at one speed each."""

from collections.abc import Iterator

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.lazy import spatial, stats
from rtpsim.model import Model
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import scene
from rtpsim.tracks.inferring.summaries import BY_CHANCE, Ratio
from rtpsim.tracks.measuring.pairs import dots, lengths, pairs_at, steps_from, typical_distance

BINS = 8  # along an axis
# the share of the velocity's variance that may depend on an axis across it, and on place
SHEARED, EXPLAINED = 0.04, 0.3
PILED_UP = 0.25  # the excess of near pairs of points
SAME_VISIT = 20  # steps, within which two tracks at one place may be pieces of one cell's path
STRAIGHT = 0.85  # the cosine between a run's steps
WANDERING = 0.1  # the relative change of a running speed that is worth a word


def _explained(bins: Indices, cells: Indices, steps: Floats) -> float:
    """Returns the share of the variance that the other cells in each bin predict."""
    _, own = np.unique(bins * (cells.max() + 1) + cells, return_inverse=True)

    def of_others(values: Floats) -> Floats:
        return (np.bincount(bins, values)[bins] - np.bincount(own, values)[own]).astype(float)

    predicted = np.array([of_others(axis) for axis in steps]) / np.maximum(
        of_others(np.ones(len(bins))), 1
    )
    return float(1 - np.sum((steps - predicted) ** 2) / max(np.sum(steps**2), 1e-300))


def _share_a_start(tracks: Tracks) -> bool:
    """Says whether all begin at one place, from which they move outwards side by side."""
    return bool(
        tracks.position[:, tracks.frame == 0].std(axis=1).max()
        < 0.3 * tracks.position.std(axis=1).max()
    )


def follows_lines(tracks: Tracks) -> bool:
    """Says whether cells gather along lines.

    Over an area, a quarter of the distance holds a sixteenth of other cells' points. Along a line
    it holds more.
    """
    if len(tracks.names) < 10 or _share_a_start(tracks):
        return False
    reach, every = 2 * typical_distance(tracks, 1), 1 + len(tracks.track) // 20_000
    # a cell that sits still may get a new name
    is_moving = lengths(steps_from(tracks)) > reach / 8
    # Where a track was broken, its pieces meet end to end, along a line.
    is_inner = (tracks.frame > 2) & (tracks.remaining > 2)
    moving = np.flatnonzero(is_moving & is_inner)
    while True:
        tree = spatial.KDTree(tracks.position[:2, moving[::every]].T)
        if tree.count_neighbors(tree, reach) < scene.MOST_NEIGHBOURS:
            break
        every *= 2
    pairs, cell = tree.query_pairs(reach, output_type="ndarray"), tracks.track[moving[::every]]
    first, second = pairs.T
    moment = (tracks.movie_frame / tracks.stride[tracks.track])[moving[::every]]
    are_strangers = (cell[first] != cell[second]) & (
        abs(moment[first] - moment[second]) > SAME_VISIT
    )
    first, second = pairs[are_strangers].T
    is_near = lengths((tree.data[first] - tree.data[second]).T) < reach / 4
    meeting = np.unique(cell[first] * len(tracks.names) + cell[second], return_inverse=True)[1]
    excess = np.bincount(meeting, 16.0 * is_near - 1)
    return bool(excess.sum() > max(PILED_UP * len(first), 2.8 * np.linalg.norm(excess)))


def depends_on_place(tracks: Tracks) -> bool:
    steps = steps_from(tracks)
    known = np.flatnonzero(np.isfinite(steps[0]))[:: 1 + len(tracks.track) // 100_000]
    if len(tracks.names) < 10 or len(known) < 100 or _share_a_start(tracks):
        return False
    steps = steps[:, known] - steps[:, known].mean(axis=1, keepdims=True)
    edges = np.arange(1, BINS) / BINS
    x, y, *z = (
        np.searchsorted(np.quantile(axis, edges), axis) for axis in tracks.position[:, known]
    )
    cells, squares = tracks.track[known], np.sum(steps**2, axis=1)
    for axis, bins in enumerate((x, y, *z)):  # along an axis cells also just spread out
        across = 1 - squares[axis] / max(squares.sum(), 1e-300)
        if _explained(bins, cells, np.delete(steps, axis, axis=0)) * across > SHEARED + 1 / len(
            tracks.names
        ):
            return True
    return any(
        _explained(bins, cells, steps) > EXPLAINED for bins in (x, y, *z, x // 2 * BINS + y // 2)
    )


def crosses_a_slab(tracks: Tracks) -> bool:
    """Says whether cells that stay in view for longer seem faster.

    In a slab they are those that swim across the view.
    """
    steps = pairs_at(tracks, 1)
    sizes = lengths(steps.differences(tracks.position))
    # in which tumbles hardly count
    speeds = steps.sums(sizes**3) / np.maximum(steps.sums(sizes**2), 1e-300)
    swims = speeds > np.median(speeds) / 2
    if (
        tracks.dimensions == 3
        or swims.sum() < 30
        or np.median(tracks.spans) > tracks.spans.max() / 3
    ):
        return False
    found = stats.spearmanr(tracks.spans[swims], speeds[swims], alternative="greater")
    return bool(found.pvalue < BY_CHANCE and found.statistic > 0.1)


def _running_speeds(tracks: Tracks) -> Floats:
    """Returns by point the way over the next two steps, or NaN outside a straight stretch."""
    steps = steps_from(tracks)
    with np.errstate(invalid="ignore", divide="ignore"):
        directions = steps / lengths(steps)
    goes_on = dots(directions, np.roll(directions, -1, axis=1)) > STRAIGHT
    is_straight = goes_on & np.roll(goes_on, 1) & np.roll(goes_on, -1)
    return np.where(is_straight, lengths(steps + np.roll(steps, -1, axis=1)), np.nan)


def speed_changes(tracks: Tracks, known: Model | None) -> bool:
    """Says whether a cell's running speed changes more over many steps than over few."""
    logarithms = np.log(_running_speeds(tracks))
    if known and known.surfaces:
        logarithms[scene.clearance(known, tracks.position) < 3 * typical_distance(tracks, 1)] = (
            np.nan
        )

    def variance(lag: int) -> Ratio:
        pairs = pairs_at(tracks, lag)
        changes = pairs.differences(logarithms)
        # In a long pause, noise now and then looks like a very slow run.
        squares = np.minimum(np.nan_to_num(changes) ** 2, (4 * WANDERING) ** 2)
        return Ratio.of(pairs.sums(squares) / 2, pairs.sums(np.isfinite(changes)))

    soon, late = variance(3), variance(SAME_VISIT)
    excess = Ratio(late.value - soon.value, late.parts - soon.parts, late.weights)
    return excess.value > WANDERING**2 and excess.estimate().low > 0


def diagnose(tracks: Tracks, known: Model | None, is_projected: bool) -> Iterator[tuple[str, str]]:
    """Yields each cause that is not among the `known` surroundings, with its warning.

    The steps of the `tracks` must be clear of the noise.
    """
    tracks, _ = tracks.sample()
    has_walls = bool(known and known.surfaces)
    has_flow = bool(known and (known.drift or known.attractant or known.formulas))
    in_a_flow = not has_flow and depends_on_place(tracks)
    if in_a_flow:
        yield (
            "flow",
            (
                "the velocity depends on place, as in a flow, so what looks like swimming may be "
                "the fluid's motion; give the flow with --config"
            ),
        )
    if not (has_walls or has_flow) and follows_lines(tracks):
        yield (
            "walls",
            (
                "cells gather along lines, as at walls, where one that is held passes for one that "
                "tumbles; give the walls with --config"
            ),
        )
    if not is_projected and crosses_a_slab(tracks):
        yield (
            "slab",
            (
                "cells with short tracks seem slower, as when they swim in 3D through a thin focal "
                "slab, which makes all seem too slow; give its --depth"
            ),
        )
    if not (has_flow or in_a_flow or is_projected) and speed_changes(tracks, known):
        yield (
            "speed",
            (
                "a cell's running speed changes along its track, and slow runs may pass for "
                "tumbles; try fit with --model wandering-speed, with --projected for cells that "
                "swim in 3D, or with a --config whose runs have two speeds"
            ),
        )
