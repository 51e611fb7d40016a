"""Cuts curves of any number of axes into the lines of one panel."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.results.curve import Curve

MOST_SLICES, MOST_WALKERS = 6, 30
_SYMBOLS = {"time": "t", "order": "μ", "wavenumber": "q"}
_VARIABLES = {"x_histogram": "x", "radial_histogram": "r", "angle_histogram": "Θ", "tamsd_histogram": "TAMSD"}


class Series(NamedTuple):
    label: str
    source: int
    x_label: str
    x: Floats
    value: Floats
    error: Floats
    theory: Floats
    z: Floats
    resolved: Floats
    single: bool  # one walker's own curve


def _along(curve: Curve) -> str:
    if "bin" in curve.axes:
        return "bin"
    continuous = [name for name in ("time", "lag", "window", "wavenumber") if name in curve.axes]
    return max(continuous, key=lambda name: len(curve.axes[name]))


def _slices(curve: Curve, name: str, crowded: bool) -> Sequence[int]:
    count = len(curve.axes[name])
    if name == "walker":
        return range(min(count, MOST_WALKERS))
    if name == "window" and curve.value.ndim == 3:
        return [count - 1]
    return np.unique(np.linspace(0, count - 1, 2 if crowded else MOST_SLICES).round().astype(int)).tolist()


def _coordinate(axis: str, value: Any) -> str:
    return str(value) if axis == "state" else f"{_SYMBOLS.get(axis, axis)} = {value:.3g}"


def _rescaled(series: Series) -> Series:
    """In units of its own width, so that distributions of very different sizes can share a panel."""
    weights = np.nan_to_num(series.value if np.isfinite(series.value).any() else series.theory)
    width = np.sqrt(weights @ series.x**2 / weights.sum()) if weights.any() else 1.0
    scaled = {name: getattr(series, name) * width for name in ("value", "error", "theory")}
    return series._replace(x=series.x / width, x_label=f"{series.x_label} / σ, with σ its root mean square", **scaled)


def series_of(sources: Sequence[tuple[str, Curve]]) -> list[Series]:
    found, along = [], _along(sources[0][1])
    for source, (title, curve) in enumerate(sources):
        others = [name for name in curve.axes if name != along]
        for place in itertools.product(*(_slices(curve, name, len(sources) > 2) for name in others)):
            chosen = dict(zip(others, place, strict=True))
            index = tuple(chosen.get(name, slice(None)) for name in curve.axes)
            values = {name: curve.axes[name][i] for name, i in chosen.items() if name != "walker"}
            x = curve.axes[along]
            if along == "bin":
                x = (curve.edges[place][1:] + curve.edges[place][:-1]) / 2
            arrays = {name: getattr(curve, name)[index] for name in ("value", "error", "theory", "z", "resolved")}
            label = ", ".join(filter(None, (title, *map(_coordinate, values, values.values()))))
            x_label = _VARIABLES.get(curve.name, along)
            found.append(Series(label, source, x_label, x, single="walker" in chosen, **arrays))
    reach = [np.abs(each.x).max() for each in found]
    return [_rescaled(each) for each in found] if along == "bin" and max(reach) > 12 * min(reach) else found
