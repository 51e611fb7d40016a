"""Figures of a sweep against one of its keys: each observable at its last time, with theory."""

import dataclasses
import itertools
import numbers
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtpsim.basics.values import Floats
from rtpsim.errors import InputError, suggest
from rtpsim.observables.base import style_of
from rtpsim.reporting import canvas, plots
from rtpsim.reporting.series import MOST_SLICES, coordinate, spans_decades
from rtpsim.results.curve import Curve
from rtpsim.results.result import Result
from rtpsim.results.tables import chosen_names

# the points that differ in the chosen key alone, each with its value of that
Line = list[tuple[float, Result]]


def _swept_key(asked: str, result: Result) -> str:
    """A key may be named by its end, as in 'a' for 'parameters.a'."""
    swept, short = list(result.parts[0].parameters), asked.removeprefix("model.")
    if not swept:
        raise InputError(f"drawing against '{asked}' needs the result of a sweep")
    found = [key for key in swept if key.removeprefix("model.") == short]
    if len(found := found or [key for key in swept if key.endswith(f".{short}")]) != 1:
        raise InputError(f"'{asked}' does not name one of the swept keys; {suggest(asked, swept)}")
    return found[0]


def _lines(asked: str, results: Sequence[tuple[str, Result]]) -> dict[str, Line]:
    lines: dict[str, Line] = {}
    for title, result in results:
        key = _swept_key(asked, result)
        for point in result.points:
            if not isinstance(value := point.parameters[key], numbers.Real):
                raise InputError(
                    f"drawing against '{asked}' needs numbers, and it was swept over '{value}'"
                )
            others = {name: each for name, each in point.parameters.items() if name != key}
            label = ", ".join(
                filter(None, (title, dataclasses.replace(point, parameters=others).label))
            )
            lines.setdefault(label, []).append((float(value), point))
    return {label: sorted(line, key=lambda pair: pair[0]) for label, line in lines.items()}


def _is_a_few_numbers(curve: Curve) -> bool:
    return not {"bin", "x_bin", "walker"} & curve.axes.keys()


def _slices(curves: Sequence[Curve]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The label and the index of each value that is drawn."""
    first, choices = curves[0], []
    for name in first.axes:
        count = min(len(curve.axes[name]) for curve in curves)
        choices.append(
            [-1] if name in ("time", "lag", "window") else canvas.evenly_chosen(count, MOST_SLICES)
        )
    for index in itertools.product(*choices):
        named = [
            coordinate(name, first.axes[name][i])
            for name, i in zip(first.axes, index, strict=True)
            if all(curve.axes[name][i] == first.axes[name][i] for curve in curves)
        ]
        yield ", ".join(named), index


def _draw(axes: Axes, strip: Axes | None, name: str, lines: dict[str, Line]) -> None:
    drawn: list[tuple[str, Floats, list[Curve], tuple[int, ...]]] = []
    for title, line in lines.items():
        if holders := [(value, point[name]) for value, point in line if name in point]:
            x, curves = np.array([value for value, _ in holders]), [curve for _, curve in holders]
            drawn += [
                (", ".join(filter(None, (title, label))), x, curves, index)
                for label, index in _slices(curves)
            ]
    entries = []
    for (label, x, curves, index), colour in zip(drawn, canvas.colours(len(drawn)), strict=False):
        value, error, theory, z, resolved = (
            np.array([getattr(curve, field)[index] for curve in curves])
            for field in ("value", "error", "theory", "z", "resolved")
        )
        axes.plot(x, theory, "_-", color=colour, linewidth=canvas.line_width())
        for rows, hollow in ((resolved, False), (~resolved, True)):
            canvas.draw_points(axes, x[rows], value[rows], error[rows], colour, hollow=hollow)
        if strip is not None:
            strip.plot(x, z, "o", color=colour, markersize=2.5, markeredgewidth=0)
        if spans_decades(x) and x.all():
            axes.set_xscale("log")
        entries.append((canvas.handle(colour, "o"), label))
    if any(label for _, label in entries):
        canvas.legend(axes, entries)


def figure_against(
    key: str,
    results: Sequence[tuple[str, Result]],
    only: Sequence[str],
    units: canvas.Units,
    size: tuple[float, float] | None,
    residuals: bool,
) -> Figure:
    lines = _lines(key, results)
    points = [point for line in lines.values() for _, point in line]
    curves = {
        name: [point[name] for point in points if name in point]
        for name in chosen_names(points, only)
    }
    names = [name for name, each in curves.items() if _is_a_few_numbers(each[0])]
    if only and (unfit := [name for name in curves if name not in names]):
        raise InputError(f"{unfit[0]} is no single number, and cannot be drawn against '{key}'")
    if not only:
        names = [
            name
            for name in names
            if any(np.isfinite([c.value, c.theory]).any() for c in curves[name])
        ] or names
    figure, cells = canvas.grid(len(names), size)
    for name, cell in zip(names, cells, strict=True):
        has_scores = any(np.isfinite(curve.z).any() for curve in curves[name])
        axes, strip = canvas.panel(figure, cell, residuals and has_scores)
        _draw(axes, strip, name, lines)
        axes.set_ylabel(units.label(style_of(name).label, style_of(name).units))
        (strip or axes).set_xlabel(
            key.removeprefix("model.").removeprefix("parameters."), parse_math=False
        )
    whole = Result("simulation", "", 0, True, {name: curves[name][0] for name in names})
    if entries := plots.key_of([("", dataclasses.replace(whole, kind=points[0].kind))], names):
        canvas.legend(figure, entries)
    return figure
