"""A number that a search has found, with its interval."""

from typing import NamedTuple


class Estimate(NamedTuple):
    """A value with its 95 % confidence interval.

    It is not `determined` if the data leave it wide open.
    """

    value: float
    low: float
    high: float
    determined: bool = True
