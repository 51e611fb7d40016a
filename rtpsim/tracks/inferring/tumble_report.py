"""The outcome of labelling tumbles: as text, as tables, as a figure, and as a config to run."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas

from rtpsim.basics.arrays import Floats
from rtpsim.errors import worded
from rtpsim.model import Model
from rtpsim.search.estimate import Estimate
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring.checking import Check
from rtpsim.tracks.inferring.drift import SharedDrift
from rtpsim.tracks.inferring.population import config_of
from rtpsim.tracks.inferring.report import as_warnings, estimate_table, in_sections
from rtpsim.tracks.inferring.taxis import MeasuredTaxis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, repr=False)
class TumbleReport:
    """What `tumbles` returns.

    Attributes:
        table: A row for each point, with its `state` and `tumble_probability`.
        events: A row for each run and tumble.
        cells: A row for each track, with whether it swims, its speed with an error, and its rate
            with an interval.
        estimates: The speed and its spread, and the tumbles' rate, duration and persistence.
        missed_share: The share of tumbles that are inferred to have gone unseen.
        drift: The motion that all cells share and that was removed, or None.
        seen: The rate, duration and persistence of the labelled tumbles alone.
        withheld: Why estimates are NaN, if they are.
        model: Of one swimming cell; if none swims, of diffusion.
        averaged_frames: How many frames were averaged into each point that was labelled.
        check: The model's MSD and velocity autocorrelation beside the measured ones.
        doubts: The warnings that were given about the result.
        taxis: How cells steer one way, with its `direction` and `estimates`; None if they do not.
    """

    table: pandas.DataFrame
    events: pandas.DataFrame
    cells: pandas.DataFrame
    estimates: dict[str, Estimate]
    missed_share: float
    drift: SharedDrift | None
    seen: dict[str, float]
    withheld: str
    model: Model
    averaged_frames: int
    check: Check
    doubts: tuple[str, ...]
    taxis: MeasuredTaxis | None
    _tracks: Tracks
    _population: dict[str, float]
    _parts: dict[str, Floats]  # by track, what it adds to each estimate's error

    @property
    def swimming(self) -> bool:
        """Whether any cell swims."""
        return bool(self.cells["swims"].any())

    @property
    def found(self) -> int:
        """The number of tumbles that were labelled."""
        return int((self.events["state"] == "tumble").sum())

    def _findings(self) -> Iterator[str]:
        yield f"{self.cells['swims'].sum():,} of {len(self.cells):,} cells swim."
        if self.averaged_frames > 1:
            yield (
                f"Each {self.averaged_frames} frames were averaged into one point, to suit the "
                "cells and the noise."
            )
        if self.withheld:
            yield (
                f"Estimates are withheld, and the config is only a guess: {self.withheld}. Try fit."
            )
        elif not (self.found or self.estimates["tumble_rate"].value):
            yield (
                "There are no tumbles to find: no stop or turn stands out from the noise and the "
                "rotational diffusion."
            )
        else:
            yield (
                f"{self.found:,} tumbles were seen. Synthetic cells, filmed and labelled in the "
                f"same way, show that about {max(self.missed_share, 0):.0%} go unseen, being "
                "short and slight; the estimates allow for those."
            )

    def _remarks(self) -> Iterator[str]:
        if self.drift:
            yield worded(str(self.drift))
        yield from (
            self._findings()
            if self.swimming
            else ["No cell swims, so there are no tumbles to find."]
        )
        if self.taxis:
            yield worded(str(self.taxis))
        yield str(self.check)
        yield from as_warnings(self.doubts)

    def __repr__(self) -> str:
        units = self._tracks.length_unit, self._tracks.time_unit
        estimates = estimate_table(self.estimates, units, self.seen) if self.swimming else ()
        taxis = estimate_table(self.taxis.estimates, units) if self.taxis else ()
        return in_sections(self._tracks.notes, estimates, taxis, self._remarks())

    def to_config(self) -> str:
        """A config for `rtpsim run`: the whole population, without the camera's noise."""
        interval, comments = (
            self._tracks.interval,
            ("From labelled runs and tumbles.", *self._remarks()),
        )
        return config_of(
            self.model,
            self._population,
            interval,
            3 * interval * self._tracks.spans.max(),
            comments,
        )

    def plot(self) -> "Figure":
        """Labelled paths and speed traces, the distributions that follow, and the check of the
        model.
        """
        from rtpsim.reporting.canvas import Units
        from rtpsim.tracks.inferring.figures import tumbles_figure

        units = Units.known(self._tracks.length_unit, self._tracks.time_unit)
        return tumbles_figure(
            self.table, self.events, self.cells, self.averaged_frames, self.check, units, self.taxis
        )
