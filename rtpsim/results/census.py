"""What every run counts of its own walkers: how many were lost, and how many steps they took."""

from typing import NamedTuple, Self

import numpy as np

from rtpsim.basics.names import CENSUS
from rtpsim.results.tally import Tally

NOT_FINITE = "the simulation holds NaN or infinity"
MOST_LOST = 1e-6  # the share of walkers that may be lost before the verdict fails


class Census(NamedTuple):
    """Of the `walkers` that were counted. Those of a file from before version 1.2 were not."""

    walkers: int
    lost: int
    steps: float
    finite: bool  # whether all sums are

    @classmethod
    def of(cls, tally: Tally | None) -> Self:
        tally = tally or Tally()
        sums = tally.of(CENSUS)
        kept, lost = sums.get("counts", [(0, 0)])[0]
        finite = all(np.isfinite(each).all() for each in tally.sums.values())
        return cls(int(kept + lost), int(lost), float(sums.get("steps", [0])[0]), finite)

    @property
    def fault(self) -> str:
        """Why these walkers cannot be trusted; empty if they can."""
        if not self.finite:
            return NOT_FINITE
        return (
            f"{self.lost:,} of {self.walkers:,} walkers were lost"
            if self.lost > MOST_LOST * self.walkers
            else ""
        )
