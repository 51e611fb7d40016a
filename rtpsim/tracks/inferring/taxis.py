"""Whether cells steer one way, and how: by longer runs, or by faster ones."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rtpsim.basics.arrays import Floats
from rtpsim.search.estimate import Estimate
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.inferring.summaries import Ratio, effective_count
from rtpsim.tracks.measuring.pairs import lengths, pairs_at

BY_CHANCE, FEWEST_CELLS = 1e-3, 8
HEADINGS, EDGES = ("against", "across", "along"), (-0.5, 0.5)  # of the cosine to the drift


class MeasuredTaxis(NamedTuple):
    """The `estimates` are drift_speed and directedness, the mean cosine of a step; and, where
    tumbles were labelled, the tumble_rate and the speed of cells that head against, across and
    along the `direction`.
    """

    direction: tuple[float, ...]
    estimates: dict[str, Estimate]

    def __str__(self) -> str:
        towards = ", ".join(f"{round(each, 2) + 0.0:g}" for each in self.direction)
        return (
            f"Cells move towards ({towards}), as in taxis, which a model of free cells leaves "
            "out; see fit --config."
        )


def step_sums(tracks: Tracks) -> dict[str, Floats]:
    """By track."""
    pairs = pairs_at(tracks, 1)
    steps = pairs.differences(tracks.position)
    sums = {f"moved_{axis}": pairs.sums(each) for axis, each in zip("xyz", steps, strict=False)}
    sums |= {
        f"headed_{axis}": pairs.sums(each)
        for axis, each in zip("xyz", steps / np.maximum(lengths(steps), 1e-300), strict=False)
    }
    return sums | {"way": pairs.sums(lengths(steps)), "count": pairs.counts.astype(float)}


def _has_a_direction(moved: Floats, counts: Floats) -> bool:
    """By Hotelling's test, with each cell as one sample."""
    axes = len(moved)
    if np.count_nonzero(counts) < FEWEST_CELLS:
        return False
    parts = moved - moved.sum(axis=1, keepdims=True) * counts / counts.sum()
    square = moved.sum(axis=1) @ np.linalg.pinv(parts @ parts.T) @ moved.sum(axis=1)
    cells = effective_count(counts)
    return bool(
        special.fdtrc(axes, max(cells - axes, 1), square * max(cells - axes, 1) / (cells * axes))
        < BY_CHANCE
    )


def _by_heading(steps: Steps, tumbling: Floats, direction: Floats) -> dict[str, Floats]:
    """A run's last step may be partly a tumble, so each step tells of the one after the next."""
    goes_on = ~tumbling & ~np.roll(tumbling, -1) & (np.roll(steps.piece, -2) == steps.piece)
    kind, sums = np.digitize(direction @ steps.vector / np.maximum(steps.length, 1e-300), EDGES), {}
    for number, heading in enumerate(HEADINGS):
        for name, values in (("frames", 1), ("ends", np.roll(tumbling, -2)), ("way", steps.length)):
            sums[f"{name}_{heading}"] = steps.by_cell(values * (goes_on & (kind == number)))
    return sums


def taxis_of(tracks: Tracks, labelled: tuple[Steps, Floats, float] | None = None) -> MeasuredTaxis | None:
    """`labelled` has the steps, which of them are tumbles, and the true rate of tumbles over the
    one that is seen.
    """
    sums, axes = step_sums(tracks), "xyz"[: tracks.dimensions]
    moved = np.array([sums[f"moved_{axis}"] for axis in axes])
    if not _has_a_direction(moved, sums["count"]):
        return None
    direction = moved.sum(axis=1) / np.linalg.norm(moved.sum(axis=1))
    headed = np.array([sums[f"headed_{axis}"] for axis in axes])
    estimates = {
        "drift_speed": Ratio.of(direction @ moved / tracks.interval, sums["count"]).estimate(),
        "directedness": Ratio.of(direction @ headed, sums["count"]).estimate(-1, 1),
    }
    if labelled:
        steps, tumbling, unseen = labelled
        sums = _by_heading(steps, tumbling, direction)
        for name, summed, factor in (("tumble_rate", "ends", unseen), ("speed", "way", 1)):
            for heading in HEADINGS:
                amounts = factor * sums[f"{summed}_{heading}"] / tracks.interval
                ratio = Ratio.of(amounts, sums[f"frames_{heading}"])
                estimates[f"{heading}_{name}"] = ratio.estimate(0)
    return MeasuredTaxis(tuple(direction.tolist()), estimates)
