"""A tally: sums and counts, and the walkers that they cover.

Checkpoints, shards and results are all tallies.
"""

import dataclasses
from collections.abc import Iterable

from rtpsim.basics.arrays import Floats

Range = tuple[int, int]  # walker numbers from start up to, but without, stop


def joined(ranges: Iterable[Range]) -> tuple[Range, ...]:
    merged: list[Range] = []
    for start, stop in sorted(ranges):
        if merged and start < merged[-1][1]:
            raise ValueError(
                f"walkers {start} to {min(stop, merged[-1][1]) - 1} would be counted twice"
            )
        if merged and start == merged[-1][1]:
            start = merged.pop()[0]
        merged.append((start, stop))
    return tuple(merged)


@dataclasses.dataclass(frozen=True)
class Tally:
    """`sums` is keyed by 'observable/name'. A key that is absent stands for zeros."""

    sums: dict[str, Floats] = dataclasses.field(default_factory=dict)
    ranges: tuple[Range, ...] = ()

    @property
    def walkers(self) -> int:
        return sum(stop - start for start, stop in self.ranges)

    def __add__(self, other: "Tally") -> "Tally":
        added = {
            key: self.sums[key] + value for key, value in other.sums.items() if key in self.sums
        }
        return Tally(self.sums | other.sums | added, joined(self.ranges + other.ranges))

    def of(self, observable: str) -> dict[str, Floats]:
        prefix = f"{observable}/"
        return {
            key.removeprefix(prefix): value
            for key, value in self.sums.items()
            if key.startswith(prefix)
        }

    def missing(self, wanted: Range) -> list[Range]:
        edges = [
            wanted[0],
            *(min(max(edge, wanted[0]), wanted[1]) for pair in self.ranges for edge in pair),
            wanted[1],
        ]
        return [
            (start, stop)
            for start, stop in zip(edges[::2], edges[1::2], strict=True)
            if start < stop
        ]
