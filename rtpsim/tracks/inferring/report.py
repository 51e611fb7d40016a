"""The outcome of a fit: as text, as data, as a figure, and as a config to run."""

import dataclasses
import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtpsim.config import document
from rtpsim.config.keys import plain_values
from rtpsim.model import Model
from rtpsim.reporting.series import Series
from rtpsim.reporting.summary import table
from rtpsim.text import printable
from rtpsim.tracks.inferring.fitting import Estimate, Fit, expected_msd, expected_scattering
from rtpsim.tracks.inferring.statistics import Statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEW_TRACKS = 30


@dataclasses.dataclass(frozen=True, repr=False)
class FitReport:
    """`fits` are the models tried, best first; `estimates` and `model` are the best one's."""

    fits: tuple[Fit, ...]
    scores: tuple[float, ...]
    _data: Statistics
    _notes: tuple[str, ...]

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
        return self._data.persistent and self.model.top_speed > 0

    def _remarks(self) -> Iterator[str]:
        best, data = self.best, self._data
        if not data.persistent:
            yield "No sign of swimming: at no lag does a displacement predict the next. Only diffusion was fitted."
        if not best.acceptable:
            miss = np.abs(expected_scattering(best.model, best.values, data, data.wavenumbers) - data.value).max()
            yield (
                f"No model fits within the errors; the best misses the scattering function by up to {miss:.2g}. "
                "Its intervals are widened for that, but read its values as rough."
            )
        if loose := [name for name, estimate in self.estimates.items() if not estimate.determined]:
            yield f"The data cannot fix: {', '.join(loose)}."
        if rivals := [fit.name for fit, score in zip(self.fits[1:], self.scores[1:], strict=True) if score < 6]:
            yield f"About as good: {'; '.join(rivals)}. The intervals assume the best model."
        if data.tracks < FEW_TRACKS:
            yield f"The tracks count as only {data.tracks:.0f}, so intervals and p are rough."

    def _comparison(self) -> Iterator[Sequence[str]]:
        yield "model", "χ²", "dof", "p", "score"
        for fit, score in zip(self.fits, self.scores, strict=True):
            quality = f"{fit.chi_squared:.1f}", f"{fit.degrees_of_freedom:.0f}", f"{fit.p_value:.2g}"
            yield fit.name, *quality, f"{score:.1f}"

    def _parameters(self) -> Iterator[Sequence[str]]:
        yield "parameter", "estimate", "95 % interval", ""
        for name, (*numbers, determined) in self.estimates.items():
            negligible = 1e-4 * max(map(abs, numbers)) if determined else 0
            value, low, high = (f"{each if abs(each) > negligible else 0:.4g}" for each in numbers)
            yield name, value, f"{low} to {high}", "" if determined else "not fixed"

    def __repr__(self) -> str:
        best = f"best: {self.best.name}", *table(list(self._parameters()), left=1)
        sections = self._notes, table(list(self._comparison()), left=1), best, self._remarks()
        return printable("\n\n".join(map("\n".join, sections)).strip())

    def to_json(self) -> str:
        def described(fit: Fit, score: float) -> dict[str, Any]:
            fields = ("name", "chi_squared", "degrees_of_freedom", "p_value", "acceptable")
            estimates = {name: estimate._asdict() for name, estimate in fit.estimates.items()}
            return {name: getattr(fit, name) for name in fields} | {"score": score, "estimates": estimates}

        fits = list(map(described, self.fits, self.scores))
        report = {"swimming": self.swimming, "remarks": list(self._remarks()), "fits": fits}
        return json.dumps(report, indent=1, ensure_ascii=False)

    def to_config(self) -> str:
        """A config for `rtpsim run`: one cell of the mean speed, without the camera's noise."""
        times = {"first": float(self._data.times[0]), "last": float(f"{10 * self._data.times[-1]:.3g}"), "count": 48}
        title = f"Fitted model: {self.best.name}. Noise and differences between cells are left out."
        comments = "".join(f"# {line}\n" for line in (title, *self._remarks()))
        return comments + document.dump({"model": plain_values(self.model), "walkers": 100_000, "times": times})

    def plot(self) -> "Figure":
        """The data with the best model: the MSD, and the scattering function that was fitted."""
        from rtpsim.reporting import plots

        data, best = self._data, self.best
        figure, cells = plots.grid(2)
        (left, left_strip), (right, right_strip) = (plots.panel(figure, cell, True) for cell in cells)

        def points(x: np.ndarray, value: np.ndarray, error: np.ndarray, model: np.ndarray) -> Series:
            return Series("", 0, "", x, value, error, np.nan * x, (value - model) / error, np.ones(len(x), bool), False)

        times = np.geomspace(data.times[0], data.times[-1], 50)
        msd = points(data.times, data.msd, data.msd_error, expected_msd(best.model, best.values, data.times))
        plots.draw_series(left, left_strip, msd, plots.COLOURS[0])
        left.loglog(times, expected_msd(best.model, best.values, times), color=plots.COLOURS[0])
        dense = data.wavenumbers[:, -1:] * np.geomspace(0.07, 1, 60)
        lines, fitted = (expected_scattering(best.model, best.values, data, q) for q in (dense, data.wavenumbers))
        handles = []
        for row, colour in enumerate(plots.COLOURS[: len(data.times)]):
            measured = points(data.wavenumbers[row], data.value[row], data.error[row], fitted[row])
            handles.append(plots.draw_series(right, right_strip, measured, colour))
            right.semilogx(dense[row], lines[row], color=colour, linewidth=1)
        plots.legend(right, handles, [f"lag {time:.3g}" for time in data.times])
        for axes, strip, x_label, y_label in (
            (left, left_strip, "lag", "MSD"),
            (right, right_strip, "wavenumber q", r"$\langle J_0(qr)\rangle$"),
        ):
            axes.set_ylabel(y_label)
            (strip or axes).set_xlabel(x_label)
        figure.suptitle(f"{best.name}: p = {best.p_value:.2g}", fontsize=10)
        return figure
