"""Tracks as sequences of steps, and the forward-backward pass of a two-state hidden Markov model
over them.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.tracks.dataset import SAMPLE, Tracks
from rtpsim.tracks.measuring.pairs import dots, lengths

# In frames. A track with a longer gap, or a longer track, is labelled and filmed in pieces.
LONGEST_GAP, LONGEST_PIECE = 4, 1000
FEWEST_STEPS = 10  # that can be labelled


@dataclasses.dataclass(frozen=True)
class Steps:
    """One for each frame of each piece of track.

    A step across a gap is shared out among its frames.
    """

    position: Floats  # of the tracks' points, by [axis, point]
    span: Indices  # the frames between the points that it was measured from
    row: Indices  # the first of those points
    cell: Indices
    begins: Mask  # whether it is the first of its piece
    cells: int  # with those that have no step

    @classmethod
    def of(cls, tracks: Tracks, chosen: Mask, is_free: Mask | None = None) -> "Steps":
        """Returns those of the `chosen` tracks.

        A point that `is_free` of walls may be used, and any other cuts its track.
        """
        is_usable = chosen[tracks.track] if is_free is None else chosen[tracks.track] & is_free
        spans = np.diff(tracks.frame)  # which is not above 0 from one track to the next
        is_step = (spans > 0) & (spans <= LONGEST_GAP) & is_usable[1:] & is_usable[:-1]
        spans = (spans * is_step).astype(np.int8)
        row = np.repeat(np.arange(len(spans), dtype=np.int32), spans)
        begins = np.diff(row, prepend=-2) > 1
        firsts = np.append(np.flatnonzero(begins), len(row))
        for number in np.flatnonzero(np.diff(firsts) > LONGEST_PIECE):
            begins[firsts[number] : firsts[number + 1] : LONGEST_PIECE] = True
        return cls(tracks.position, spans[row], row, tracks.track[row], begins, len(tracks.names))

    def only(self, rows: Mask | slice) -> "Steps":
        return dataclasses.replace(
            self,
            span=self.span[rows],
            row=self.row[rows],
            cell=self.cell[rows],
            begins=self.begins[rows],
        )

    def sampled(self) -> Mask:
        """Picks whole pieces from all over, enough to know what the cells share."""
        every = max(len(self.row) // SAMPLE, 1)
        sizes = np.diff(np.flatnonzero(self.begins), append=len(self.row))
        return np.repeat(np.arange(len(sizes)) % every == 0, sizes)

    def sample(self) -> "Steps":
        return self.only(self.sampled()) if len(self.row) >= 2 * SAMPLE else self

    def chunks(self) -> Iterator[tuple[slice, "Steps"]]:
        """Yields the steps of whole cells, a sample's worth at a time, to bound the memory."""
        count = len(self.row) // SAMPLE
        if count < 2:
            yield slice(None), self
            return
        cuts = np.searchsorted(self.cell, self.cell[np.arange(count) * len(self.row) // count])
        for first, last in itertools.pairwise([*np.unique(cuts), len(self.row)]):
            yield slice(first, last), self.only(slice(first, last))

    @functools.cached_property
    def vector(self) -> Floats:
        """By [axis, step]."""
        start, end = (self.position.take(rows, axis=1) for rows in (self.row, self.row + 1))
        return (end - start) / self.span

    @functools.cached_property
    def piece(self) -> Indices:
        return np.cumsum(self.begins) - 1

    @functools.cached_property
    def length(self) -> Floats:
        return lengths(self.vector)

    @functools.cached_property
    def angle(self) -> Floats:
        """From the step before; NaN where there is none, inside a gap, or beside a step of length
        0.
        """
        with np.errstate(invalid="ignore", divide="ignore"):
            cosine = dots(self.vector, np.roll(self.vector, 1, axis=1)) / (
                self.length * np.roll(self.length, 1)
            )
        return np.where(
            self.begins | (self.row == np.roll(self.row, 1)),
            np.nan,
            np.arccos(np.clip(cosine, -1, 1)),
        )

    @functools.cached_property
    def _layers(self) -> tuple[Indices, list[slice]]:
        """An order with the first steps of all pieces, then all second ones, and so on.

        It comes with the slice of each such layer. The longest pieces lead in each, so the steps
        before those of a layer are the first ones of the layer before.
        """
        age = np.arange(len(self.row)) - np.flatnonzero(self.begins)[self.piece]
        rank = np.argsort(np.argsort(-np.bincount(self.piece), kind="stable"))
        bounds = np.r_[0, np.cumsum(np.bincount(age))]
        order = np.empty_like(age)
        order[bounds[age] + rank[self.piece]] = np.arange(len(age))
        return order, [slice(*each) for each in itertools.pairwise(bounds.tolist())]

    def by_cell(self, values: Floats | Indices | Mask, where: Mask | None = None) -> Floats:
        """Their sum over each cell's steps, or over those `where` something holds."""
        if where is not None:
            values = np.where(where, values, 0)
        return np.bincount(self.cell, values, self.cells).astype(float)

    def posterior(self, links: Floats) -> Floats:
        """Normalises the weights by [state before, state, step] over all paths.

        For the first step of a piece the state before is 0.
        """
        order, layers = self._layers
        links = links.take(order, axis=-1)
        before, after = np.ones((2, 2, len(order)))
        before[1, layers[0]] = 0
        neighbours = [
            (slice(last.start, last.start + layer.stop - layer.start), layer)
            for last, layer in itertools.pairwise(layers)
        ]
        for last, layer in neighbours:
            reached = before[0, last] * links[0, :, last] + before[1, last] * links[1, :, last]
            before[:, layer] = reached / (reached[0] + reached[1])
        for last, layer in reversed(neighbours):
            ahead = links[:, 0, layer] * after[0, layer] + links[:, 1, layer] * after[1, layer]
            after[:, last] = ahead / (ahead[0] + ahead[1])
        links *= before[:, None] * after
        links /= links.sum(axis=(0, 1))
        pairs = np.empty_like(links)
        pairs[..., order] = links
        return pairs
