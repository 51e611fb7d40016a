"""Whether cells steer one way, and how: by longer runs, or by faster ones."""

from typing import NamedTuple, Self

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.search.estimate import Estimate
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.inferring.summaries import Ratio, Summaries, pooled
from rtpsim.tracks.measuring.pairs import lengths, pairs_at

HEADINGS = ("against", "across", "along")  # whose cosines to the drift are nearest to -1, 0 and 1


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


class StepSums(NamedTuple):
    """Each track's sums over its steps, by [axis, track] or by track."""

    moved: Floats
    headed: Floats  # of their directions
    way: Floats
    steps: Floats  # their number

    @classmethod
    def of(cls, tracks: Tracks) -> Self:
        def sums(chunk: Tracks) -> Floats:
            pairs = pairs_at(chunk, 1)
            steps = pairs.differences(chunk.position)
            sizes = lengths(steps)
            terms = *steps, *(steps / np.maximum(sizes, 1e-300)), sizes
            return np.array([*map(pairs.sums, terms), pairs.counts])

        *vectors, way, count = np.concatenate([*map(sums, tracks.chunks())], axis=1)
        moved, headed = np.split(np.array(vectors), 2)
        return cls(moved, headed, way, count)

    def mean_step(self, chosen: Mask | bool = True) -> Summaries:
        """Returns that of the `chosen` tracks, by axis."""
        counts = self.steps * chosen
        return Summaries(*pooled(self.moved * chosen, counts), counts)


def _by_heading(steps: Steps, tumbling: Mask, direction: Floats) -> Floats:
    """Returns the frames, the ends and the way of runs, each by [heading, cell].

    A run's last step may be partly a tumble, so each step tells of the one after the next.
    """
    goes_on = ~tumbling & ~np.roll(tumbling, -1) & (np.roll(steps.piece, -2) == steps.piece)
    nearest = np.rint(direction @ steps.vector / np.maximum(steps.length, 1e-300))
    chosen = [goes_on & (nearest == cosine) for cosine in (-1, 0, 1)]
    terms = goes_on, np.roll(tumbling, -2), steps.length
    return np.array([[steps.by_cell(term, where) for where in chosen] for term in terms])


def taxis_of(
    tracks: Tracks, labelled: tuple[Steps, Mask, float] | None = None
) -> MeasuredTaxis | None:
    """Returns None unless the cells' mean velocity differs from 0.

    `labelled` has the steps, which of them are tumbles, and the true rate of tumbles over the one
    that is seen.
    """
    sums = StepSums.of(tracks)
    mean = sums.mean_step()
    if not mean.differs_from(0):
        return None
    direction = mean.values / np.linalg.norm(mean.values)
    estimates = {
        "drift_speed": Ratio.of(direction @ sums.moved / tracks.interval, sums.steps).estimate(),
        "directedness": Ratio.of(direction @ sums.headed, sums.steps).estimate(-1, 1),
    }
    if labelled:
        steps, tumbling, unseen = labelled
        parts = [_by_heading(chunk, tumbling[rows], direction) for rows, chunk in steps.chunks()]
        frames, ends, way = np.sum(parts, axis=0)
        for name, amounts in (("tumble_rate", unseen * ends), ("speed", way)):
            for heading, amount, time in zip(HEADINGS, amounts, frames, strict=True):
                ratio = Ratio.of(amount / tracks.interval, time)
                estimates[f"{heading}_{name}"] = ratio.estimate(0)
    return MeasuredTaxis(tuple(direction.tolist()), estimates)
