"""Tracks in order and in their units."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtpsim.basics.arrays import Floats, Indices


@dataclasses.dataclass(frozen=True)
class Tracks:
    """Points sorted by track, then frame. Tracks count from 0, and so do the frames of each."""

    track: Indices
    frame: Indices
    position: Floats  # [axis, point]
    names: np.ndarray  # texts, or the numbers of simulated cells
    first_frame: Indices  # of each track, as its movie counts them
    stride: Indices  # the movie's frames in one of the track's
    movie: Indices
    interval: float
    length_unit: str
    time_unit: str
    notes: tuple[str, ...]

    @property
    def dimensions(self) -> int:
        return len(self.position)

    @property
    def movie_frame(self) -> Indices:
        return self.first_frame[self.track] + self.frame * self.stride[self.track]

    @functools.cached_property
    def spans(self) -> Indices:
        """Each track's last frame."""
        return self.frame[np.append(np.flatnonzero(np.diff(self.track)), -1)]

    @functools.cached_property
    def remaining(self) -> Indices:
        """The frames from each point to the end of its track."""
        return self.spans[self.track] - self.frame

    @functools.cached_property
    def slot(self) -> Indices:
        """Each point's frame, with all tracks laid end to end."""
        return self.frame + (np.cumsum(self.spans + 1) - self.spans - 1)[self.track]

    @functools.cached_property
    def row_in_slot(self) -> Indices | None:
        """The inverse of `slot`, -1 in gaps; None where gaps would make up most of it."""
        if self.slot[-1] > 8 * len(self.slot):
            return None
        rows = np.full(self.slot[-1] + 1, -1)
        rows[self.slot] = np.arange(len(self.slot))
        return rows

    def only(self, numbers: Indices) -> "Tracks":
        """The tracks with those `numbers`, which ascend."""
        rows = np.isin(self.track, numbers)
        points: dict[str, Any] = {
            "track": np.searchsorted(numbers, self.track[rows]),
            "frame": self.frame[rows],
        }
        points |= {
            name: getattr(self, name)[numbers]
            for name in ("names", "first_frame", "stride", "movie")
        }
        return dataclasses.replace(self, position=self.position[:, rows], **points)

    def chunks(self, rows: int = 1 << 15) -> Iterator["Tracks"]:
        """Whole tracks, few enough to stay in cache."""
        firsts = np.append(np.unique(self.track[::rows]), len(self.names))
        bounds = np.searchsorted(self.track, firsts)
        for first, last, part in zip(
            firsts, firsts[1:], map(slice, bounds, bounds[1:]), strict=False
        ):
            points = {
                "track": self.track[part] - first,
                "frame": self.frame[part],
                "position": self.position[:, part],
            }
            yield dataclasses.replace(self, names=self.names[first:last], **points)
