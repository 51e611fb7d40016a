"""Theory on a fine grid, for figures."""

import time

import numpy as np

from rtpsim.config import plan as plans
from rtpsim.errors import InputError
from rtpsim.observables import comparison
from rtpsim.reporting.series import along, spans_decades
from rtpsim.results.curve import Curve
from rtpsim.results.result import Result
from rtpsim.theory.budget import Budget

POINTS, SECONDS_EACH, SECONDS_IN_ALL = 96, 1.0, 10.0


class Refiner:
    """For one figure, which it may not hold up for long."""

    def __init__(self) -> None:
        self._deadline = time.monotonic() + SECONDS_IN_ALL
        self._found: dict[tuple[str, str], Curve | None] = {}

    def fine(self, result: Result, name: str, logarithmic: bool = False) -> Curve | None:
        """None where the stored theory must do: it is fine enough, or costly, or needs a missing
        plug-in.
        """
        if (result.config, name) not in self._found and time.monotonic() < self._deadline:
            self._work_out(result, name, logarithmic)
        return self._found.get((result.config, name))

    def _work_out(self, result: Result, name: str, logarithmic: bool) -> None:
        curve = result[name]
        if (
            "walker" in curve.axes
            or "edges" in curve.extras
            or "x_bin" in curve.axes
            or np.isnan(curve.theory).all()
        ):
            return
        axis = along(curve)
        values = curve.axes[axis]
        if not 1 < len(values) < POINTS:
            return
        try:
            (config,) = plans.load(result.config, simulated=False).configs
        except InputError:
            return
        grid = np.linspace(values[0], values[-1], POINTS)
        if logarithmic or spans_decades(values):
            grid = np.geomspace(values[values > 0][0], values[-1], POINTS)
        for observable in config.observables:
            gives_it = name in (each.name for each in observable.layout(config.model))
            if gives_it and (finer := observable.on_grid(axis, grid)):
                with Budget(SECONDS_EACH).item():
                    expected = comparison.expect(finer, config.model, is_weighted=bool(config.rare))
                for blank, (predicted, *_) in zip(
                    finer.layout(config.model), expected, strict=True
                ):
                    if blank.name not in result:  # only some observables have been read
                        continue
                    whole = (
                        np.isfinite(predicted.value).mean()
                        >= 0.9 * np.isfinite(result[blank.name].theory).mean()
                    )
                    self._found[result.config, blank.name] = (
                        blank.filled(theory=predicted.value) if whole else None
                    )
