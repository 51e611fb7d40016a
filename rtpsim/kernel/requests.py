"""What an observable asks to have tallied over the walkers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Sums(NamedTuple):
    """The sum of each feature and of its square, and of the `products` of the named pairs, such as 'a*b'.

    The `values` are the features, and have one shape. `powers` adds features that are products of values and of further
    `factors`: these are formed in a wider range than float32 has.
    """

    values: Mapping[str, Any]
    powers: Mapping[str, tuple[str, ...]] = {}
    products: Sequence[tuple[str, str]] = ()
    factors: Mapping[str, Any] = {}


class Counts(NamedTuple):
    """How many walkers have each whole-number `place`. One more bin counts those outside 0 to `bins` - 1."""

    place: Any
    bins: int
    by_time: bool = True  # else it is tallied at one time, and has no axis for that


Requests = list[Sums | Counts]
