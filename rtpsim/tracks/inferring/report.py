"""The outcome of a fit: as text, as data, as a figure, and as a config to run."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rtpsim.basics.names import is_named
from rtpsim.errors import worded
from rtpsim.model import Model
from rtpsim.reporting.summary import table
from rtpsim.search.estimate import Estimate
from rtpsim.text import printable, wrapped
from rtpsim.tracks.inferring.checking import Check
from rtpsim.tracks.inferring.drift import SharedDrift
from rtpsim.tracks.inferring.fitting import Fit, Trial
from rtpsim.tracks.inferring.population import config_of
from rtpsim.tracks.inferring.ranking import CLEARLY_BETTER
from rtpsim.tracks.inferring.recording import Recording
from rtpsim.tracks.inferring.statistics import Statistics
from rtpsim.tracks.inferring.taxis import MeasuredTaxis
from rtpsim.tracks.inferring.weights import LARGE_MISS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEW_TRACKS = 30


# The powers of length and of time in a parameter's unit, by the end of its name.
POWERS = {
    "rotational_diffusivity": (0, -1),
    "angular_speed": (0, -1),
    "diffusivity": (2, -1),
    "speed": (1, -1),
}
POWERS |= {"rate": (0, -1), "duration": (0, 1), "mean": (0, 1), "exposure": (0, 1), "noise": (1, 0)}


def unit_of(name: str, units: tuple[str, str]) -> str:
    """Such as µm/s. A unit that the tracks do not name is called length or time."""
    length, time = (
        unit if is_named(unit) else kind
        for unit, kind in zip(units, ("length", "time"), strict=True)
    )
    of_length, of_time = next(
        (powers for end, powers in POWERS.items() if name.endswith(end)), (0, 0)
    )
    above = ("", length, f"{length}²")[of_length]
    if of_time < 0:
        return f"{above or 1}/{time}"
    return time if of_time else above


def estimate_table(
    estimates: dict[str, Estimate], units: tuple[str, str], seen: dict[str, float] | None = None
) -> Iterator[str]:
    rows = [("parameter", *(["seen"] if seen else []), "estimate", "95 % interval", "unit", "")]
    for name, (*numbers, determined) in estimates.items():
        negligible = 1e-4 * max(map(abs, numbers)) if determined else 0
        value, low, high = (f"{0 if abs(each) <= negligible else each:.4g}" for each in numbers)
        shown = ("-", "-") if np.isnan(numbers[0]) else (value, f"{low} to {high}")
        remark = "withheld" if np.isnan(numbers[0]) else "" if determined else "not fixed"
        labelled = [f"{seen[name]:.4g}" if name in seen else ""] if seen else []
        rows.append((name, *labelled, *shown, unit_of(name, units), remark))
    return table(rows, left=1)


def as_warnings(diagnostics: Iterable[str]) -> Iterator[str]:
    return (worded(f"Warning: {each}.") for each in diagnostics)


def in_sections(*sections: Iterable[str]) -> str:
    return printable(wrapped("\n\n".join(filter(None, map("\n".join, sections)))))


@dataclasses.dataclass(frozen=True, repr=False)
class FitReport:
    """What `fit` returns. `estimates` and `model` are those of the best fit.

    Attributes:
        fits: The models that were tried, best first.
        scores: By how much each is worse than the best, in χ² + parameters × log(tracks).
        drift: The motion that all cells share and that was removed, or None.
        check: The best model's MSD and velocity autocorrelation beside the measured ones.
        doubts: The warnings that were given about the result.
        taxis: How cells steer one way, with its `direction` and `estimates`; None for a model in
            surroundings.
    """

    fits: tuple[Fit, ...]
    scores: tuple[float, ...]
    drift: SharedDrift | None
    check: Check
    doubts: tuple[str, ...]
    taxis: MeasuredTaxis | None
    _recording: Recording
    _best: Trial

    @property
    def _data(self) -> Statistics:
        return self._recording.statistics

    @property
    def _units(self) -> tuple[str, str]:
        return self._recording.tracks.length_unit, self._recording.tracks.time_unit

    @property
    def best(self) -> Fit:
        return self.fits[0]

    @property
    def estimates(self) -> dict[str, Estimate]:
        return self.best.estimates

    @property
    def model(self) -> Model:
        return self.best.model

    @property
    def swimming(self) -> bool:
        return bool(self._recording.swims.any()) and self.model.top_speed > 0

    def _remarks(self) -> Iterator[str]:
        best, data = self.best, self._data
        if self.drift:
            yield worded(str(self.drift))
        if self.taxis:
            yield worded(str(self.taxis))
        if self._best.film_check:
            yield (
                "The model was simulated and filmed as the cells were, and both films were "
                "measured alike."
            )
        elif not self._recording.swims.any():
            yield (
                "No sign of swimming: no displacement predicts a later one. Only diffusion was "
                "fitted."
            )
        elif not data.speeds.all() and data.speeds.any():
            low, high = np.quantile(data.speeds[data.speeds > 0], [0.05, 0.95], method="nearest")
            swimming = f"{np.count_nonzero(data.speeds):,} of {len(data.speeds):,} cells swim"
            meaning = "A non_motile_share is that of the cells in view at one time."
            yield f"{swimming}, at speeds of about {low:.2g} to {high:.2g}. {meaning}"
        if "long_pause_share" in self.estimates:
            yield (
                "Swimmers spend the long_pause_share of their time in stops that outlast the "
                "lags, as when they stick to the glass. The rate and the duration leave those out, "
                "while those of tumbles count them."
            )
        if "exposure" in self.estimates:
            share = best.values["exposure"] / data.interval
            unsure = "" if "localisation_noise" in self.estimates else ", or more if there is noise"
            yield worded(
                "The steps show motion blur, as from a shutter that is open for about "
                f"{share:.0%} of a frame{unsure}. If you know it, give --exposure."
            )
        misses = (
            f"off by at most {best.msd_miss:.1%} in the MSD, and by {best.miss:.1%} in a typical "
            "statistic"
        )
        if best.acceptable:
            yield f"The model fits within the errors. It is {misses}."
        else:
            yield f"No model fits within the errors. The nearest is {misses}."
            yield "Its estimates may be biased, by more than their intervals show."
            if "tumble_rate" in self.estimates:
                yield (
                    "They may then differ from those of tumbles. That counts the stops and turns "
                    "which it sees, while a fit must explain every change of speed and heading."
                )
        yield from self._at_bounds()
        loose = [name for name, estimate in self.estimates.items() if not estimate.determined]
        if loose and not best.stalled:
            names = ", ".join(loose)
            # Only a model that fits tells what the data can do.
            yield (
                f"The data cannot fix: {names}."
                if best.acceptable
                else f"This fit does not fix: {names}. Another model may, or a search that starts "
                "from other values."
            )
        others = zip(self.fits[1:], self.scores[1:], strict=True)
        if rivals := [
            fit.name
            for fit, score in others
            if score < CLEARLY_BETTER and fit.msd_miss < LARGE_MISS
        ]:
            yield f"About as good: {'; '.join(rivals)}. The intervals assume the best model."
        tracks = data.summaries.tracks
        if tracks < FEW_TRACKS:
            yield f"The tracks count as only {tracks:.0f}, so intervals and p are rough."
        yield str(self.check)
        yield from as_warnings(self.doubts)

    def _at_bounds(self) -> Iterator[str]:
        for each in self._best.base.parameters if self._best.base.name == "config" else ():
            value = self.estimates[each.name].value
            if value in (each.low, each.high):
                yield f"{each.name} ended at its bound of {value:.4g}."

    def _comparison(self) -> Iterator[Sequence[str]]:
        yield "model", "MSD off", "p", "score"
        for fit, score in zip(self.fits, self.scores, strict=True):
            quality = f"{fit.msd_miss:.1%}", f"{fit.p_value:.1g}"
            yield fit.name, *quality, f"{score:.1f}"

    def __repr__(self) -> str:
        best = f"best: {self.best.name}", *estimate_table(self.estimates, self._units)
        sections = (
            self._recording.tracks.notes,
            table(list(self._comparison()), left=1),
            best,
            estimate_table(self.taxis.estimates, self._units) if self.taxis else (),
            self._remarks(),
        )
        return in_sections(*sections)

    def to_json(self) -> str:
        def described(fit: Fit, score: float) -> dict[str, object]:
            fields = (
                "name",
                "chi_squared",
                "degrees_of_freedom",
                "p_value",
                "acceptable",
                "msd_miss",
                "miss",
                "stalled",
            )
            estimates = {name: estimate._asdict() for name, estimate in fit.estimates.items()}
            return {name: getattr(fit, name) for name in fields} | {
                "score": score,
                "estimates": estimates,
            }

        fits = list(map(described, self.fits, self.scores))
        report = {
            "swimming": self.swimming,
            "drift": self.drift and self.drift._asdict(),
            "taxis": self.taxis
            and {"direction": self.taxis.direction}
            | {name: each._asdict() for name, each in self.taxis.estimates.items()},
            "remarks": list(self._remarks()),
            "fits": fits,
        }
        return json.dumps(report, indent=1, ensure_ascii=False)

    def to_config(self) -> str:
        """A config for `rtpsim run`: the whole population, without the camera's noise and blur."""
        comments = f"Fitted model: {self.best.name}.", *self._remarks()
        return config_of(
            self.model, self.best.values, self._data.times[0], 10 * self._data.times[-1], comments
        )

    def plot(self) -> "Figure":
        """The data with the best model."""
        from rtpsim.reporting.canvas import Units
        from rtpsim.tracks.inferring.figures import film_figure, fit_figure

        units = Units.known(*self._units)
        if self._best.film_check:
            return film_figure(self._best, self.check, units)
        return fit_figure(self._best, self._data, self.check, units)
