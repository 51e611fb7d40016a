"""Cuts curves of any number of axes into the lines of one panel."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.reporting.canvas import evenly_chosen
from rtpsim.results.curve import Curve

MOST_SLICES, MOST_WALKERS = 6, 30
_SYMBOLS = {"time": "t", "order": "μ", "wavenumber": "q"}


class Drawn(NamedTuple):
    """One result's curve. `fine` is its theory on a finer grid, if that was cheap."""

    source: int
    curve: Curve
    fine: Curve | None = None


class Series(NamedTuple):
    label: str  # of its slice
    source: int
    x: Floats
    value: Floats
    error: Floats
    theory: Floats
    z: Floats
    resolved: Mask
    theory_x: Floats  # one longer than `theory` where it holds the edges of bins
    single: bool  # one walker's own curve

    def scaled(self, unit: float) -> "Series":
        """Of a density, with its variable in that unit."""
        heights = {name: getattr(self, name) * unit for name in ("value", "error", "theory")}
        return self._replace(x=self.x / unit, theory_x=self.theory_x / unit, **heights)

    def mean(self, power: int) -> float:
        """Of a density's variable to that power."""
        weights = np.nan_to_num(
            self.value if np.isfinite(self.value).any() else self.theory
        ) * np.diff(self.theory_x)
        return float(weights @ np.abs(self.x) ** power / weights.sum()) if weights.any() else 1.0


def along(curve: Curve) -> str:
    if "bin" in curve.axes:
        return "bin"
    continuous = [name for name in ("time", "lag", "window", "wavenumber") if name in curve.axes]
    return max(continuous, key=lambda name: len(curve.axes[name]))


def spans_decades(values: Floats) -> bool:
    positive = values[values > 0]
    uneven = positive.size > 1 and (
        len(values) < 3 or np.ptp(np.diff(values)) > 0.1 * np.diff(values).max()
    )
    return bool(np.all(values >= 0) and uneven and np.ptp(np.log10(positive)) > 1.2)


def _slices(curve: Curve, name: str, crowded: bool) -> Sequence[int]:
    count = len(curve.axes[name])
    if name == "walker":
        return range(min(count, MOST_WALKERS))
    if name == "window" and curve.value.ndim == 3:
        return [count - 1]
    return evenly_chosen(count, 2 if crowded else MOST_SLICES)


def coordinate(axis: str, value: Any) -> str:
    return str(value) if isinstance(value, str) else f"{_SYMBOLS.get(axis, axis)} = {value:.3g}"


def series_of(drawn: Sequence[Drawn]) -> list[Series]:
    found, main = [], along(drawn[0].curve)
    for source, curve, fine in drawn:
        others = [name for name in curve.axes if name != main]
        for place in itertools.product(*(_slices(curve, name, len(drawn) > 2) for name in others)):
            chosen = dict(zip(others, place, strict=True))
            index = tuple(chosen.get(name, slice(None)) for name in curve.axes)
            arrays = {
                name: getattr(curve, name)[index]
                for name in ("value", "error", "theory", "z", "resolved")
            }
            x = theory_x = curve.axes[main]
            if main == "bin":
                theory_x = curve.edges[place]
                x = (theory_x[1:] + theory_x[:-1]) / 2
            elif fine and along(curve) == main:
                theory_x, arrays["theory"] = fine.axes[main], fine.theory[index]
            label = ", ".join(
                coordinate(name, curve.axes[name][i])
                for name, i in chosen.items()
                if name != "walker"
            )
            found.append(
                Series(label, source, x, theory_x=theory_x, single="walker" in chosen, **arrays)
            )
    return found
