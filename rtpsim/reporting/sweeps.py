"""Figures of a sweep against one of its keys: what was asked for at its last time, with theory."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from rtpsim.errors import InputError, suggest
from rtpsim.observables.base import style_of
from rtpsim.reporting import canvas, plots
from rtpsim.reporting.series import MOST_SLICES, coordinate, spans_decades
from rtpsim.results import quantities
from rtpsim.results.quantities import EXIT_TIME, Quantity, Reading
from rtpsim.results.result import Result
from rtpsim.results.tables import chosen_names

# The points that differ in the chosen key alone, each with its value of that.
Line = list[tuple[float, Result]]
WIDE = 30  # a ratio of values from which on their axis is logarithmic
_MISSING = Reading(math.nan, math.nan, math.nan, is_resolved=False, is_lower_bound=False)


def swept_key(asked: str, result: Result) -> str:
    """A key may be named by its end, as in 'a' for 'parameters.a'."""
    swept, short = list(result.parts[0].parameters), asked.removeprefix("model.")
    if not swept:
        raise InputError(f"drawing against '{asked}' needs the result of a sweep")
    found = [key for key in swept if key.removeprefix("model.") == short]
    found = found or [key for key in swept if key.endswith(f".{short}")]
    if len(found) != 1:
        raise InputError(f"'{asked}' does not name one of the swept keys; {suggest(asked, swept)}")
    return found[0]


def number_at(point: Result, key: str) -> float:
    value = point.parameters[key]
    if not isinstance(value, int | float):
        raise InputError(f"drawing against '{key}' needs numbers, and it was swept over '{value}'")
    return float(value)


def label_of_key(key: str) -> str:
    return key.removeprefix("model.").removeprefix("parameters.")


def label_of_quantity(name: str, units: canvas.Units) -> str:
    curve, _, component = name.partition(".")
    style = style_of(curve)
    text = "mean exit time" if curve == EXIT_TIME else style.label  # unsettled ones are marked
    return units.label(f"{text}, {component}" if component else text, style.units)


def _without(point: Result, key: str) -> Result:
    others = {name: each for name, each in point.parameters.items() if name != key}
    return dataclasses.replace(point, parameters=others)


def lines_along(asked: str, results: Sequence[tuple[str, Result]]) -> dict[str, Line]:
    lines: dict[str, Line] = {}
    for title, result in results:
        key = swept_key(asked, result)
        for point in result.points:
            label = ", ".join(filter(None, (title, _without(point, key).label)))
            lines.setdefault(label, []).append((number_at(point, key), point))
    return {label: sorted(line, key=lambda pair: pair[0]) for label, line in lines.items()}


def _own_quantity(name: str, point: Result) -> Quantity | None:
    curve = point.get(name.partition(".")[0])
    own = quantities.quantities_of(curve) if curve else []
    return next((each for each in own if name in (each.name, f"{each.name}.x")), None)


def reading_of(name: str, point: Result) -> Reading:
    quantity = _own_quantity(name, point)
    return quantities.read(quantity, point) if quantity else _MISSING


def chosen_quantities(name: str, points: Sequence[Result]) -> list[Quantity]:
    """Returns the one that is named, or a few of those of a whole observable."""
    observable = name.partition(".")[0]
    curves = [point[observable] for point in points if observable in point]
    curve = max(curves, key=lambda each: each.value[-1].size)
    if not quantities.is_a_few_numbers(curve):
        raise InputError(f"{observable} is no single number, and cannot be drawn against a key")
    if name != observable:
        return [quantities.find_quantity(name, curve)]
    every = quantities.quantities_of(curve)
    return [every[index] for index in canvas.evenly_chosen(len(every), MOST_SLICES)]


def _varies(name: str, points: Sequence[Result]) -> bool:
    lasts = [quantities.estimates_of(point[name])[-1] for point in points if name in point]
    return any(not np.array_equal(last, lasts[0], equal_nan=True) for last in lasts)


def drawn_names(points: Sequence[Result], only: Sequence[str]) -> list[str]:
    """Returns those that the user has chosen, or else what the config asks for and varies."""
    if only:
        chosen_names(points, [name.partition(".")[0] for name in only])
        return list(only)
    leading = list(dict.fromkeys(name for point in points for name in point.leading_numbers))
    return [name for name in leading if _varies(name, points)] or leading


def _label_of_slice(quantity: Quantity, line: Line) -> str:
    """Names its time and its component, where all points agree on them."""
    curves = [point[quantity.curve] for _, point in line if quantity.curve in point]
    if quantity.curve == EXIT_TIME or not curves or "start" in curves[0].extras:
        return ""
    words = []
    for axis, index in zip(curves[0].axes, quantity.place, strict=True):
        values = {each.axes[axis][index] for each in curves if index < len(each.axes[axis])}
        words += [coordinate(axis, *values)] if len(values) == 1 else []
    return ", ".join(words)


def _draw_line(axes: Axes, strip: Axes | None, name: str, line: Line, colour: ColorType) -> bool:
    """Returns whether any point is only a lower bound."""
    x = np.array([value for value, _ in line])
    value, error, theory, resolved, bound = np.transpose(
        [reading_of(name, each) for _, each in line]
    )
    is_resolved, is_bound = resolved == 1, bound == 1
    axes.plot(
        x, np.where(is_bound, np.nan, theory), "_-", color=colour, linewidth=canvas.line_width()
    )
    for rows, is_hollow in ((is_resolved & ~is_bound, False), (~is_resolved & ~is_bound, True)):
        if rows.any():
            canvas.draw_points(axes, x[rows], value[rows], error[rows], colour, hollow=is_hollow)
    if is_bound.any():
        bounds = np.where(np.isnan(value), theory, value)[is_bound]
        axes.plot(x[is_bound], bounds, "^", color=colour, markersize=4, markerfacecolor="none")
    if strip is not None:
        owns = [(_own_quantity(name, point), point) for _, point in line]
        scores = [point[own.curve].z[own.place] if own else np.nan for own, point in owns]
        strip.plot(x, scores, "o", color=colour, markersize=2.5, markeredgewidth=0)
    if spans_decades(x) and x.all():
        axes.set_xscale("log")
    return bool(is_bound.any())


def figure_against(
    key: str,
    results: Sequence[tuple[str, Result]],
    only: Sequence[str],
    units: canvas.Units,
    size: canvas.Size,
    residuals: bool,
) -> Figure:
    lines = lines_along(key, results)
    points = [point for line in lines.values() for _, point in line]
    names, scale = drawn_names(points, only), None
    if len(results) == 1:
        swept = swept_key(key, results[0][1])
        scale = plots.colour_scale_of([_without(line[0][1], swept) for line in lines.values()])
    figure, cells = canvas.grid(len(names), size)
    observables, has_bounds = [name.partition(".")[0] for name in names], False
    for name, observable, cell in zip(names, observables, cells, strict=True):
        scores = (point[observable].z for point in points if observable in point)
        axes, strip = canvas.panel(
            figure, cell, residuals and any(np.isfinite(z).any() for z in scores)
        )
        chosen = chosen_quantities(name, points)
        drawn = [(title, line, quantity) for title, line in lines.items() for quantity in chosen]
        is_scaled = scale is not None and len(chosen) == 1
        palette = scale.colours if scale and is_scaled else canvas.colours(len(drawn))
        entries: list[canvas.Entry] = []
        for (title, line, quantity), colour in zip(drawn, palette, strict=False):
            has_bounds |= _draw_line(axes, strip, quantity.name, line, colour)
            label = ", ".join(filter(None, (title, _label_of_slice(quantity, line))))
            entries.append((canvas.handle(colour, "o"), label))
        if scale and is_scaled:
            scale.draw_bar(figure, [axes, strip] if strip else [axes])
        elif any(label for _, label in entries):
            canvas.legend(axes, entries)
        if 0 < WIDE * axes.dataLim.ymin < axes.dataLim.ymax:
            axes.set_yscale("log")
        axes.set_ylabel(label_of_quantity(name, units))
        (strip or axes).set_xlabel(label_of_key(key), parse_math=False)
    entries = plots.key_of(points, observables)
    if has_bounds:
        entries.append(
            (canvas.handle(canvas.ink(), "^", hollow=True), "not settled: at least this")
        )
    if entries:
        canvas.legend(figure, entries)
    return figure
