"""Tracks as sequences of steps, and the forward-backward pass of a two-state hidden Markov model
over them.
"""

import dataclasses
import functools

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.tracks.measuring.pairs import dots, lengths

LONGEST_GAP, LONGEST_PIECE = 4, 2048  # frames; a longer gap, or a longer track, is cut into pieces


@dataclasses.dataclass(frozen=True)
class Steps:
    """One for each frame of each piece of track.

    A step across a gap is shared out among its frames.
    """

    vector: Floats  # [axis, step]
    span: Indices  # the frames between the points that it was measured from
    row: Indices  # the first of those points
    cell: Indices
    begins: Mask  # whether it is the first of its piece

    @classmethod
    def of(
        cls,
        track: Indices,
        frame: Indices,
        position: Floats,
        chosen: Mask,
        is_free: Mask | None = None,
    ) -> "Steps":
        """Of the `chosen` tracks.

        A point that `is_free` of walls may be used, and any other cuts its track.
        """
        spans, between_free = (
            np.diff(frame),
            True if is_free is None else is_free[1:] & is_free[:-1],
        )
        rows = np.flatnonzero(
            (np.diff(track) == 0) & (spans <= LONGEST_GAP) & chosen[track[1:]] & between_free
        )
        row = np.repeat(rows, spans[rows])
        begins = np.diff(row, prepend=-2) > 1
        begins |= (
            np.arange(len(row)) - np.flatnonzero(begins)[np.cumsum(begins) - 1]
        ) % LONGEST_PIECE == 0
        return cls(np.diff(position)[:, row] / spans[row], spans[row], row, track[row], begins)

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
    def _layers(self) -> list[Indices]:
        """The first steps of all pieces, then all second ones, and so on."""
        age = np.arange(len(self.row)) - np.flatnonzero(self.begins)[self.piece]
        return np.split(np.argsort(age, kind="stable"), np.cumsum(np.bincount(age))[:-1])

    def by_cell(self, values: Floats | Indices | Mask, where: Mask | None = None) -> Floats:
        """Their sum over each cell's steps, or over those `where` something holds."""
        if where is not None:
            values = np.where(where, values, 0)
        return np.bincount(self.cell, values, self.cell.max() + 1).astype(float)

    def posterior(self, links: Floats) -> tuple[Floats, Floats]:
        """From the weights by [step, state before, state], those normalised over all paths; and by
        [step, state].

        For the first step of a piece the state before is 0.
        """
        forward, backward = np.ones((2, len(links), 2))
        for age, layer in enumerate(self._layers):
            reached = (
                np.einsum("ni,nij->nj", forward[layer - 1], links[layer])
                if age
                else links[layer, 0]
            )
            forward[layer] = reached / (reached[:, :1] + reached[:, 1:])
        for layer in self._layers[:0:-1]:
            ahead = np.einsum("nij,nj->ni", links[layer], backward[layer])
            backward[layer - 1] = ahead / (ahead[:, :1] + ahead[:, 1:])
        before = np.where(self.begins[:, None], [1.0, 0.0], np.roll(forward, 1, axis=0))
        pairs = before[:, :, None] * links * backward[:, None]
        pairs /= np.einsum("nij->n", pairs)[:, None, None]
        return pairs, pairs[:, 0] + pairs[:, 1]
