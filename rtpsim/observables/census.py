"""What every run counts of its own walkers: how many were lost, and how many steps they took."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rtpsim.kernel.requests import Counts, Requests, Sums
from rtpsim.results.tally import Tally

if TYPE_CHECKING:
    from rtpsim.walker.snapshots import Snapshots

NAME = "_census"


def tally(walker: Snapshots, row: Any) -> Requests:
    return [Counts(walker.lost.astype(np.int32), 1), Sums({"steps": walker.steps.astype(walker.x.dtype)})]


class Census(NamedTuple):
    """Of the `walkers` that were counted. Those of a file from before version 1.2 were not."""

    walkers: int
    lost: int
    steps: float

    @classmethod
    def of(cls, tally: Tally) -> Census:
        sums = tally.of(NAME)
        kept, lost = sums.get("counts", [(0, 0)])[0]
        return cls(int(kept + lost), int(lost), float(sums.get("steps", [0])[0]))
