"""From counts of walkers to shares and densities, with their errors."""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.observables.base import Measurement
from rtpsim.results.curve import Extra


class Shares(NamedTuple):
    """The share of the walkers in each bin, by [time, bin]."""

    value: Floats
    error: Floats
    counts: Floats
    extras: dict[str, Extra]

    def densities(self, widths: Floats, axes: tuple[str, ...]) -> Measurement:
        """`axes` are those of the bins, and the last axes of the `widths`."""
        shape = (-1, *widths.shape[-len(axes) :])
        value, error, counts = (each.reshape(shape) for each in self[:3])
        extras = {"counts": Extra(("time", *axes), counts), **self.extras}
        return Measurement(value / widths, error / widths, extras=extras)


def measure_counts(
    counts: Floats, walkers: int, axes: tuple[str, ...], width: Floats | float = 1.0
) -> Measurement:
    share = counts / walkers
    error = np.sqrt(share * (1 - share) / walkers)
    return Measurement(share / width, error / width, extras={"counts": Extra(axes, counts)})


def measure_histogram(
    counts: Floats, walkers: int, edges: Floats, axes: tuple[str, ...]
) -> Measurement:
    """Takes counts whose last bin holds all that fell outside the edges."""
    inside = measure_counts(counts[..., :-1], walkers, (*axes, "bin"), np.diff(edges))
    return inside._replace(
        extras={**(inside.extras or {}), "outside": Extra(axes, counts[..., -1])}
    )


def measure_shares(sums: dict[str, Floats], walkers: int, has_condition: bool = False) -> Shares:
    """Takes sums by [time, bin]. With a condition, one more bin holds the walkers that fail it.

    Without a window a walker counts as 1 in a single bin, and so its products are known.
    """
    counts = sums["counts"]
    is_last = np.arange(counts.shape[-1]) == counts.shape[-1] - 1
    squares, with_last = (
        sums.get("counts*counts", counts),
        sums.get("counts*last", counts * is_last),
    )
    failed, failed_squares, with_failed = (
        (counts[:, -1:], squares[:, -1:], with_last) if has_condition else (0, 0, 0)
    )
    chosen = np.full((len(counts), 1), walkers) - failed
    share = counts / chosen
    # The sum over the walkers of (its count - share × its count among the chosen)²
    scatter = (
        squares
        - 2 * share * (counts - with_failed)
        + share**2 * (walkers - 2 * failed + failed_squares)
    )
    error = np.sqrt(np.maximum(scatter, 0)) / chosen
    bins = counts.shape[-1] - 1 - has_condition
    extras = {"outside": Extra(("time",), counts[:, bins])}
    if has_condition:
        extras["chosen"] = Extra(("time",), chosen[:, 0])
    return Shares(share[:, :bins], error[:, :bins], counts[:, :bins], extras)
