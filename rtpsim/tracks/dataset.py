"""Tracks in order and in their units."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from rtpsim.basics.arrays import Floats, Indices

SAMPLE = 60_000  # points, which are enough for a decision that holds for a whole film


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
        return dataclasses.replace(
            self,
            track=np.searchsorted(numbers, self.track[rows]),
            frame=self.frame[rows],
            position=self.position[:, rows],
            names=self.names[numbers],
            first_frame=self.first_frame[numbers],
            stride=self.stride[numbers],
            movie=self.movie[numbers],
        )

    def sample(self) -> tuple["Tracks", Indices]:
        """Returns tracks from all over with a SAMPLE of points or more, and their numbers."""
        every = max(min(len(self.track) // SAMPLE, len(self.names) // 300), 1)
        numbers = np.arange(0, len(self.names), every)
        return (self.only(numbers) if every > 1 else self), numbers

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
            yield dataclasses.replace(
                self,
                names=self.names[first:last],
                first_frame=self.first_frame[first:last],
                stride=self.stride[first:last],
                movie=self.movie[first:last],
                **points,
            )
