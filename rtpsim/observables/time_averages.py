"""Time-averaged MSDs of single walkers: their mean, their spread, and a few of the curves."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.basics.grids import PositiveGrid, expand
from rtpsim.basics.numbers import Positive, Whole
from rtpsim.basics.values import ConfigError
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.observables.base import Measurement, Observable, Prediction, Style, means_of
from rtpsim.observables.histograms import Bins, Ranges, blank_histogram, rounded
from rtpsim.observables.shares import measure_histogram
from rtpsim.results.curve import Curve
from rtpsim.theory.quantities import moments

if TYPE_CHECKING:
    from rtpsim.kernel.block import Block

MOST_SAMPLES, LONGEST_LAG, MOST_LAGS = 10**7, 50_000, 256
_TOO_LONG = "the lag is longer than the window"


class Etamsd(Observable):
    """The ensemble mean of the time-averaged mean squared displacement (TAMSD).

    A walker's TAMSD is the mean of |r(τ + lag) - r(τ)|² along its own path, for τ from 0 to window
    - lag. It is what an experiment gets from one track whose length is the window.

    Args:
        interval: The time between two samples of a path, like that between the frames of a film.
        lags: The lags, which are multiples of the interval. A range is rounded to such.
        windows: The lengths of path to average over, each from time 0. They are multiples of the
            interval too, and a range is rounded to such.
        curves: Also keeps the TAMSD of each of so many walkers, up to 1000, as `tamsd`.
        spread: Also measures how the TAMSD differs between walkers. `ergodicity_breaking` is its
            variance over its squared mean, and `tamsd_histogram` is its density.
        bins: The number of bins of `tamsd_histogram`.
        range: The upper edge of `tamsd_histogram`, with one value for each lag. By default it is
            chosen from the model.
    """

    name = "etamsd"
    surroundings = "start"
    styles: ClassVar = {
        name: Style("mean TAMSD", (2, 0), "power_law"),
        "tamsd": Style("TAMSD of single walkers", (2, 0), "power_law"),
        "tamsd_histogram": Style("density of TAMSD", (-2, 0), variable="TAMSD"),
        "ergodicity_breaking": Style("ergodicity breaking", scale="power_law"),
    }
    interval: Positive
    lags: PositiveGrid
    windows: PositiveGrid
    spread: bool = False
    bins: Bins = 64
    range: Ranges = ()
    curves: Annotated[Whole, Field(ge=0, le=1000)] = 0

    @field_validator("lags", "windows", mode="before")
    @classmethod
    def _snap_ranges(cls, given: Any, info: ValidationInfo) -> Any:
        interval = info.data.get("interval")
        if not (interval and isinstance(given, Mapping)):
            return given
        return [rounded(max(1, round(value / interval)) * interval, 12) for value in expand(given)]

    @model_validator(mode="after")
    def _fits_the_interval(self) -> Self:
        for key, values, limit in (
            ("lags", self.lags, LONGEST_LAG),
            ("windows", self.windows, MOST_SAMPLES),
        ):
            if len(values) > MOST_LAGS or values[-1] > limit * self.interval:
                raise ConfigError(
                    f"the limits are {MOST_LAGS} values, and {limit:,} intervals for each", key
                )
            for value in values:
                if (
                    abs(value / self.interval - round(value / self.interval))
                    > 1e-9 * value / self.interval
                ):
                    raise ConfigError(
                        f"{value:g} is not a whole multiple of the interval, {self.interval:g}", key
                    )
        if self.lags[0] > self.windows[-1]:
            raise ConfigError("are all longer than the longest window", "lags")
        if len(self.range) not in (0, len(self.lags)):
            raise ConfigError("needs one value for each lag", "range")
        return self

    def _steps(self) -> tuple[Indices, Indices]:
        lags, windows = (
            np.rint(np.array(values) / self.interval).astype(int)
            for values in (self.lags, self.windows)
        )
        return lags, windows

    def _possible(self) -> Floats:
        """1 where the lag fits the window, else NaN."""
        lags, windows = self._steps()
        return np.where(lags[:, None] <= windows, 1.0, np.nan)

    def _edges(self) -> Floats:
        return np.outer(self.range, np.linspace(0, 1, self.bins + 1))[:, None].repeat(
            len(self.windows), axis=1
        )

    def with_range(self, model: Model) -> Self:
        if self.range or not self.spread:
            return self
        limits = 1.01 * model.reach(np.array(self.lags)) ** 2
        steady = (
            [] if model.why_not_stationary() else [model.model_copy(update={"start": "stationary"})]
        )
        for source in (model, *steady) if model.moves_freely else ():
            with contextlib.suppress(NoTheory):
                means = moments.etamsd(source, self.interval, *self._steps())
                limits = np.fmin(limits, 4 * np.fmax.reduce(means, axis=1))
                break
        return self.model_copy(update={"range": tuple(rounded(limit, 3) for limit in limits)})

    def on_grid(self, axis: str, values: Floats) -> Self:
        multiples = np.unique(np.rint(values / self.interval)) * self.interval
        return self.model_copy(
            update={f"{axis}s": tuple(multiples.tolist()), "spread": False, "curves": 0}
        )

    def last_time(self) -> float:
        return self.windows[-1]

    def samples(self) -> int:
        return int(self._steps()[1][-1])

    def size(self) -> int:
        path, cells = 4 * int(self._steps()[0][-1]), len(self.lags) * len(self.windows)
        return path + cells * (4 + (self.bins // 16 if self.spread else 0))

    def recorded_walkers(self) -> int:
        return self.curves

    def _tamsd(self, block: Block) -> Floats:
        from rtpsim.kernel.time_averages import time_averaged_msd  # which imports JAX

        return time_averaged_msd(block, self.interval, *self._steps())

    def tally_paths(self, block: Block) -> dict[str, Floats]:
        tamsd = self._tamsd(block)[..., block.span.skip : block.span.stop]
        powers = {"tamsd": 1, "tamsd*tamsd": 2}
        if self.spread:
            powers |= {"square": 2, "tamsd*square": 3, "square*square": 4}
        sums = {name: (tamsd**power).sum(axis=-1) for name, power in powers.items()}
        if self.spread:
            place = np.fmin(
                tamsd * (self.bins / np.array(self.range)[:, None, None]), self.bins
            ).astype(int)
            sums["counts"] = np.apply_along_axis(np.bincount, -1, place, minlength=self.bins + 1)
        return sums

    def record(self, model: Model, block: Block) -> dict[str, Floats]:
        return {"curves": self._tamsd(block)}

    def layout(self, model: Model) -> list[Curve]:
        axes: dict[str, Any] = {"lag": self.lags, "window": self.windows}
        curves = [Curve.blank(self.name, **axes)]
        if self.spread:
            curves += [
                Curve.blank("ergodicity_breaking", **axes),
                blank_histogram("tamsd_histogram", self._edges(), **axes),
            ]
        if self.curves:
            curves.append(Curve.blank("tamsd", **axes, walker=range(self.curves)))
        return curves

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        possible = self._possible()
        means = means_of(
            {name: total * possible for name, total in sums.items() if total.ndim == 2}, walkers
        )
        found = [means.measurement("tamsd", positive=True)]
        if self.spread:
            mean, square = means["tamsd"], means["square"]
            deviation = means.deviation(square=1 / mean**2, tamsd=-2 * square / mean**3)
            found.append(
                Measurement(
                    square / mean**2 - 1, means.error(deviation), 2 * means.variation("square")
                )
            )
            counts = np.where(np.isfinite(possible)[..., None], sums["counts"], 0)
            histogram = measure_histogram(counts, walkers, self._edges(), ("lag", "window"))
            found.append(histogram._replace(value=histogram.value * possible[..., None]))
        if self.curves:
            recorded = sums.get("recorded", np.zeros(self.curves))
            single = np.where(recorded, sums.get("curves", 0), np.nan) * possible[..., None]
            found.append(Measurement(single, 0 * single))
        return found

    def predict(self, model: Model) -> list[Prediction]:
        lags, windows = self._steps()
        try:
            value = moments.etamsd(model, self.interval, lags, windows)
        except NoTheory as missing:  # the other curves have none for a reason of their own
            return [Prediction(np.nan * self._possible(), reason=str(missing))]
        # Far from the origin, the rounding of two positions adds to their squared distance.
        sensitivity = value * (1 + 1e-9 * (windows / lags[:, None]) ** 2)
        return [
            Prediction(
                value, sensitivity=sensitivity, reason=_TOO_LONG if lags[-1] > windows[0] else ""
            )
        ]
