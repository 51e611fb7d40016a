"""A number that a search has found, with its interval."""

import math
from typing import NamedTuple, Self


class Estimate(NamedTuple):
    """A value with its 95 % confidence interval.

    It is not `determined` if the data leave it wide open.
    """

    value: float
    low: float
    high: float
    determined: bool = True

    @classmethod
    def unknown(cls) -> Self:
        return cls(math.nan, math.nan, math.nan, False)

    def reaching(self, *values: float) -> Self:
        """Returns it with an interval that holds these too."""
        return self._replace(low=min(self.low, *values), high=max(self.high, *values))
