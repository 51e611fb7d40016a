"""Conditions side by side."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas

from rtpsim.reporting.summary import table
from rtpsim.tracks.inferring.labelled import OF_TUMBLES
from rtpsim.tracks.inferring.report import as_warnings, in_sections, unit_of
from rtpsim.tracks.inferring.summaries import Ratio, half_width
from rtpsim.tracks.inferring.taxis import StepSums
from rtpsim.tracks.inferring.tumble_report import TumbleReport


class _Value(NamedTuple):
    value: float
    error: float
    freedom: float

    @property
    def interval(self) -> tuple[float, float]:
        reach = half_width(self.error, self.freedom + 1)
        return self.value - reach, self.value + reach

    def less(self, other: "_Value") -> "_Value":
        """With Welch's degrees of freedom."""
        error = math.hypot(self.error, other.error)
        share = (self.error / error) ** 2 if error else 0.5
        return _Value(
            self.value - other.value,
            error,
            1 / (share**2 / self.freedom + (1 - share) ** 2 / other.freedom),
        )


def _values(report: TumbleReport) -> dict[str, _Value]:
    """Returns each quantity with the jackknife's error, over movies or else over cells.

    No interval is narrower than the report's own.
    """
    tracks = report._tracks
    sums = StepSums.of(tracks)
    ways = {"step_speed": sums.way}
    ways |= {f"{axis}_drift_speed": way for axis, way in zip("xyz", sums.moved, strict=False)}
    ratios = {name: Ratio.of(way / tracks.interval, sums.steps) for name, way in ways.items()}
    labelled = ("speed", *OF_TUMBLES) if report.swimming else ()
    estimates = {name: report.estimates[name] for name in labelled}
    estimates |= {name: each.estimate() for name, each in ratios.items()}
    parts = report._parts | {name: each.parts for name, each in ratios.items()}

    units = tracks.movie if np.ptp(tracks.movie) else np.arange(len(tracks.names))
    units = np.unique(units, return_inverse=True)[1]
    count = max(units.max() + 1, 2)
    left = np.maximum(1 - np.bincount(units, sums.steps) / sums.steps.sum(), 1e-9)
    found = {}
    for name, (value, low, high, _) in estimates.items():
        shifts = np.bincount(units, parts.get(name, 0.0 * units)) / left
        error = np.std(shifts) * math.sqrt(count - 1)
        own = (high - low) / (2 * half_width(1, count))
        found[name] = _Value(value, float(np.fmax(error, own)), count - 1)
    return found


def _written(value: float, low: float, high: float) -> tuple[str, str]:
    return ("-", "") if math.isnan(value) else (f"{value:.3g}", f"{low:.3g} to {high:.3g}")


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns.

    Attributes:
        table: A row for each quantity and condition: its estimate, and its difference from the
            first, with intervals.
        reports: By condition, what `tumbles` says of it.
    """

    table: pandas.DataFrame
    reports: dict[str, TumbleReport]

    @classmethod
    def of(cls, reports: Mapping[str, TumbleReport]) -> "Comparison":
        values, rows = {name: _values(report) for name, report in reports.items()}, []
        first = next(iter(values.values()))
        for quantity in dict.fromkeys(name for own in values.values() for name in own):
            for condition, own in values.items():
                value, reference = (
                    each.get(quantity, _Value(math.nan, math.nan, 1)) for each in (own, first)
                )
                difference = (
                    value.less(reference) if own is not first else _Value(math.nan, math.nan, 1)
                )
                rows.append(
                    (
                        quantity,
                        condition,
                        value.value,
                        *value.interval,
                        difference.value,
                        *difference.interval,
                    )
                )
        names = [
            "quantity",
            "condition",
            "estimate",
            "low",
            "high",
            "difference",
            "difference_low",
            "difference_high",
        ]
        return cls(pandas.DataFrame(rows, columns=names), dict(reports))

    def _conditions(self) -> Iterator[str]:
        for name, report in self.reports.items():
            movies = len(np.unique(report._tracks.movie))
            resampled = (
                f"{movies} movies, which were resampled"
                if movies > 1
                else "one movie, so its intervals leave out how movies differ"
            )
            yield (
                f"{name}: {len(report.cells):,} cells in {resampled}. {report.drift or ''}"
            ).strip()
            yield from as_warnings(f"{name}: {doubt}" for doubt in report.doubts)

    def __repr__(self) -> str:
        tracks = next(iter(self.reports.values()))._tracks
        rows: list[tuple[str, ...]] = [
            (
                "quantity",
                "condition",
                "estimate",
                "95 % interval",
                "difference",
                "95 % interval",
                "unit",
            )
        ]
        for quantity, condition, *numbers in self.table.itertuples(index=False):
            unit = unit_of(quantity, (tracks.length_unit, tracks.time_unit))
            rows.append(
                (quantity, condition, *_written(*numbers[:3]), *_written(*numbers[3:]), unit)
            )
        return "\n".join(table(rows, left=2)) + "\n\n" + in_sections(self._conditions())
