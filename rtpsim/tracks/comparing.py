"""Conditions side by side."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas
from scipy import special

from rtpsim.reporting.summary import table
from rtpsim.tracks.inferring.report import as_warnings, in_sections, unit_of
from rtpsim.tracks.inferring.synthetic import Tumbles
from rtpsim.tracks.inferring.taxis import step_sums
from rtpsim.tracks.inferring.tumble_report import TumbleReport

MOST_UNITS = 200  # cells are left out in so many groups at most


class _Value(NamedTuple):
    value: float
    error: float
    freedom: float

    @property
    def interval(self) -> tuple[float, float]:
        half_width = special.stdtrit(self.freedom, 0.975) * self.error
        return self.value - half_width, self.value + half_width

    def less(self, other: "_Value") -> "_Value":
        """With Welch's degrees of freedom."""
        error = math.hypot(self.error, other.error)
        share = (self.error / error) ** 2 if error else 0.5
        return _Value(
            self.value - other.value,
            error,
            1 / (share**2 / self.freedom + (1 - share) ** 2 / other.freedom),
        )


def _statistics(totals: dict[str, Any], interval: float, frames: int) -> dict[str, Any]:
    time = totals["count"] * interval
    found = {"step_speed": totals["way"] / time} | {
        f"{axis}_drift_speed": totals[f"moved_{axis}"] / time
        for axis in "xyz"
        if f"moved_{axis}" in totals
    }
    if "turns" in totals:
        rate, duration, persistence = Tumbles.seen(totals)
        step = frames * interval
        labelled = {
            "tumble_rate": rate / step,
            "tumble_duration": duration * step,
            "persistence": persistence,
        }
        found = {"speed": totals["steps"] / totals["weight"] / step} | labelled | found
    return found


def _values(report: TumbleReport) -> dict[str, _Value]:
    """By the jackknife, over movies if there are several, and else over cells.

    No error is below the report's own.
    """
    tracks = report._tracks
    units = tracks.movie if np.ptp(tracks.movie) else np.arange(len(tracks.names)) % MOST_UNITS
    units = np.unique(units, return_inverse=True)[1]
    sums = {
        name: np.bincount(units[: len(each)], each, units.max() + 1)
        for name, each in (report._sums | step_sums(tracks)).items()
    }
    with np.errstate(all="ignore"):
        totals = {name: each.sum() - np.r_[0, each] for name, each in sums.items()}
        statistics, found = _statistics(totals, tracks.interval, report.averaged_frames), {}
        for name, (seen, *others) in statistics.items():
            value, low, high, _ = report.estimates.get(name, (seen, seen, seen, True))
            # for unseen tumbles
            corrected_by = 1 if name == "persistence" or not seen else abs(value / seen)
            error = np.std(others) * math.sqrt(units.max()) * corrected_by
            own = (high - low) / (2 * special.stdtrit(max(units.max(), 1), 0.975))
            found[name] = _Value(float(value), float(np.fmax(error, own)), max(units.max(), 1))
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
