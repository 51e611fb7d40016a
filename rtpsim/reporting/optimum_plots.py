"""Figures of an optimum: the quantity around it, or else the optimum against a swept key."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtpsim.errors import InputError
from rtpsim.reporting import canvas, sweeps
from rtpsim.reporting.optimum import Optimum
from rtpsim.reporting.series import spans_decades
from rtpsim.results.result import Result


def _draw_profile(axes: Axes, point: Result, index: int) -> list[canvas.Entry]:
    optimum, profile = point["optimum"], point["profile"]
    colour, accent = canvas.colours(2)[:2]
    is_exact, places = point.attributes["method"] == "theory", profile.at[index]
    axes.plot(places, profile.value[index], color=colour, linewidth=canvas.line_width())
    entries = [(canvas.handle(colour, dashes="-"), "exact theory" if is_exact else "fit")]
    if "trials" in point and len(profile.at) == 1:  # with more keys, no trial is on this line
        trials = point["trials"]
        shown = trials.lower_bound == 0
        canvas.draw_points(
            axes, trials.key_0[shown], trials.value[shown], trials.error[shown], colour
        )
        entries.append((canvas.handle(colour, "o"), "simulated"))
    axes.axvspan(optimum.low[index], optimum.high[index], color=accent, alpha=0.2, linewidth=0)
    axes.plot(optimum.value[index], optimum.value[-1], "*", color=accent, markersize=9, zorder=5)
    if places[0] > 0 and places[-1] > 4 * places[0]:
        axes.set_xscale("log")
    return [*entries, (canvas.handle(accent, "*"), f"optimum at {optimum.value[index]:.3g}")]


def _figure_of_one(point: Result, units: canvas.Units, size: canvas.Size) -> Figure:
    *keys, name = point["optimum"].quantity.tolist()
    figure, cells = canvas.grid(len(keys), size)
    for index, (key, cell) in enumerate(zip(keys, cells, strict=True)):
        axes, _ = canvas.panel(figure, cell, residuals=False)
        canvas.legend(axes, _draw_profile(axes, point, index))
        axes.set_xlabel(sweeps.label_of_key(key), parse_math=False)
        axes.set_ylabel(sweeps.label_of_quantity(name, units))
    return figure


def figure_of_optima(
    results: Sequence[tuple[str, Result]],
    against: Sequence[str],
    units: canvas.Units,
    size: canvas.Size,
) -> Figure:
    points = [each.result for _, result in results for each in Optimum(result).points]
    if not all(result.kind == "optimum" and result.complete for _, result in results):
        raise InputError("an optimum is drawn once it is finished, and only with other optima")
    if not any("profile" in point for point in points):
        raise InputError(f"there is nothing to draw: {Optimum(points[0]).notes[0]}")
    if len(points) == 1:
        return _figure_of_one(points[0], units, size)
    names = points[0]["optimum"].quantity.tolist()
    if len(against) > 1 or not all(
        point.parameters and point["optimum"].quantity.tolist() == names for point in points
    ):
        raise InputError(
            "several optima are drawn against one swept key, and must be of the same keys"
        )
    key = against[0] if against else next(iter(points[0].parameters))
    lines = sweeps.lines_along(key, results)
    figure, cells = canvas.grid(len(names), size)
    for index, (name, cell) in enumerate(zip(names, cells, strict=True)):
        axes, _ = canvas.panel(figure, cell, residuals=False)
        entries = []
        for (label, line), colour in zip(lines.items(), canvas.colours(len(lines)), strict=False):
            x = np.array([value for value, _ in line])
            value, low, high = (
                np.array([getattr(point["optimum"], field)[index] for _, point in line])
                for field in ("value", "low", "high")
            )
            axes.plot(x, value, color=colour, linewidth=canvas.line_width() / 2)
            canvas.draw_points(axes, x, value, np.abs([value - low, high - value]), colour)
            entries.append((canvas.handle(colour, "o"), label))
            if spans_decades(x) and x.all():
                axes.set_xscale("log")
        axes.set_xlabel(sweeps.label_of_key(key), parse_math=False)
        if name == names[-1]:
            axes.set_ylabel(sweeps.label_of_quantity(name, units))
        else:
            axes.set_ylabel(f"best {sweeps.label_of_key(name)}", parse_math=False)
        if len(entries) > 1:
            canvas.legend(axes, entries)
    return figure
