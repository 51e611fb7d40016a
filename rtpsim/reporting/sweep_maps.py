"""Maps of a last value over two swept keys, with contours and the line of the optimum."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.errors import InputError
from rtpsim.reporting import canvas, sweeps
from rtpsim.results.result import Result
from rtpsim.results.stacks import FEW_POINTS

MOST_MAPS = 12
CLEAR = 3  # errors, by which both ends of a line must be worse than its best value
NEIGHBOURS = 2  # on each side of the best value, if a parabola fits so many; else 1
WIDE = 10  # a ratio of values from which on colours are logarithmic
_HATCH = "////"
_UNRESOLVED = "red"  # which stands out against every colour of a map


class _Axis(NamedTuple):
    values: Floats
    is_logarithmic: bool

    @classmethod
    def of(cls, values: Sequence[float]) -> Self:
        """It is logarithmic if that spaces its values more evenly."""
        unique = np.unique(values)
        if unique[0] <= 0 or len(unique) < 3:
            return cls(unique, False)
        linear, logarithmic = (
            np.diff(each).std() / np.ptp(each) for each in (unique, np.log(unique))
        )
        return cls(unique, bool(logarithmic < linear))

    @property
    def places(self) -> Floats:
        return np.log(self.values) if self.is_logarithmic else self.values

    def values_at(self, places: Floats) -> Floats:
        return np.exp(places) if self.is_logarithmic else places

    @property
    def edges(self) -> Floats:
        padded = np.pad(self.places, 1, "reflect", reflect_type="odd")
        return self.values_at((padded[1:] + padded[:-1]) / 2)


class _Map(NamedTuple):
    """Its arrays are by [x, y]."""

    x: _Axis
    y: _Axis
    values: Floats
    errors: Floats
    is_lower_bound: Mask
    is_unresolved: Mask

    @classmethod
    def of(cls, name: str, points: Sequence[tuple[float, float, Result]]) -> Self:
        x, y = _Axis.of([x for x, _, _ in points]), _Axis.of([y for _, y, _ in points])
        if min(len(x.values), len(y.values)) < 2:
            raise InputError("a map needs two or more values of each of its keys")
        values, errors, bounds, resolved = np.full((4, len(x.values), len(y.values)), np.nan)
        for first, second, point in points:
            cell = np.searchsorted(x.values, first), np.searchsorted(y.values, second)
            found = sweeps.reading_of(name, point)
            values[cell] = found.theory if point.kind == "theory" else found.value
            errors[cell], bounds[cell] = found.error, found.is_lower_bound
            resolved[cell] = found.is_resolved or point.kind == "theory"
        is_lower_bound = (bounds == 1) & np.isfinite(values)
        is_unresolved = (resolved == 0) & np.isfinite(values) & ~is_lower_bound
        return cls(x, y, values, np.nan_to_num(errors), is_lower_bound, is_unresolved)

    def transposed(self) -> Self:
        masks = self.is_lower_bound.T, self.is_unresolved.T
        return type(self)(self.y, self.x, self.values.T, self.errors.T, *masks)


def _vertex(places: Floats, heights: Floats) -> tuple[float, Floats]:
    """Returns where a parabola through the heights is lowest, and by how much it misses each."""
    sign = np.sign(heights[0]) if np.all(heights * heights[0] > 0) else 0
    fitted = sign * np.log(sign * heights) if sign else heights
    curvature, slope, _ = parabola = np.polyfit(places, fitted, 2)
    misses = np.abs(np.polyval(parabola, places) - fitted) * (np.abs(heights) if sign else 1)
    lowest = np.clip(-slope / (2 * curvature), places[0], places[-1]) if curvature > 0 else 0
    return float(lowest), misses


def _best_place(grid: _Map, column: int, sign: int) -> float:
    """Returns where along y that column has a clear minimum of sign × value, or NaN."""
    values, errors = sign * grid.values[column], grid.errors[column]
    is_bound = grid.is_lower_bound[column]
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 3 or (sign < 0 and is_bound.any()):  # a lower bound may hide the maximum
        return np.nan
    best, ends = int(np.nanargmin(values)), known[[0, -1]]
    noise = CLEAR * np.hypot(errors[ends], errors[best]) + 1e-6 * abs(values[best])
    if np.any(values[ends] - values[best] <= noise) or is_bound[best - 1 : best + 2].any():
        return np.nan
    for reach in range(NEIGHBOURS if errors.any() else 1, 0, -1):
        near = known[(np.abs(known - best) <= reach) & ~is_bound[known]]
        if len(near) < 3:
            return np.nan
        place, misses = _vertex(grid.y.places[near] - grid.y.places[best], values[near])
        if np.all(misses <= CLEAR * errors[near]):
            break
    return float(grid.y.places[best] + place)


def _line_of_optima(grid: _Map) -> tuple[Floats, Floats, str] | None:
    """Returns x, y and a name for the kind of optimum that the largest share of lines has."""
    candidates = []
    for is_turned, seen in enumerate((grid, grid.transposed())):
        for sign, name in ((1, "minimum"), (-1, "maximum")):
            places = np.array([_best_place(seen, i, sign) for i in range(len(seen.values))])
            x, y = seen.x.values, seen.y.values_at(places)
            if np.isfinite(places).sum() > 1:
                candidates.append(
                    (np.isfinite(places).mean(), (y, x, name) if is_turned else (x, y, name))
                )
    return max(candidates, key=lambda each: each[0])[1] if candidates else None


def _draw_contours(axes: Axes, grid: _Map, shown: np.ma.MaskedArray, is_wide: bool) -> None:
    locator = ticker.LogLocator(subs=(1, 2, 5)) if is_wide else ticker.MaxNLocator(6)
    if is_wide and shown.max() > 1e3 * shown.min():
        locator = ticker.LogLocator()
    levels = np.asarray(locator.tick_values(shown.min(), shown.max()))
    levels = levels[(levels > shown.min()) & (levels < shown.max())]
    if levels.size:
        # Traced as the axes are scaled, since a logarithmic cell is not linear in its values.
        contours = axes.contour(
            axes.xaxis.get_transform().transform(grid.x.values),
            axes.yaxis.get_transform().transform(grid.y.values),
            shown,
            levels,
            transform=axes.transLimits + axes.transAxes,
            colors="white",
            linewidths=canvas.line_width() / 2,
            linestyles="solid",
        )
        axes.clabel(contours, fmt="%g", fontsize="x-small")


def _draw(figure: Figure, axes: Axes, grid: _Map, label: str) -> list[canvas.Entry]:
    axes.set_xscale("log" if grid.x.is_logarithmic else "linear")
    axes.set_yscale("log" if grid.y.is_logarithmic else "linear")
    shown = np.ma.masked_invalid(np.where(grid.is_lower_bound, np.nan, grid.values).T)
    is_wide = bool(shown.count() and 0 < WIDE * shown.min() < shown.max())
    edges = grid.x.edges, grid.y.edges
    mesh = axes.pcolormesh(*edges, shown, norm="log" if is_wide else None, rasterized=True)
    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    # With no value to show, the numbers on the bar would be made up.
    figure.colorbar(mesh, ax=axes, label=label, ticks=None if shown.count() else [])
    if shown.count():
        _draw_contours(axes, grid, shown, is_wide)
    entries: list[canvas.Entry] = []
    if grid.is_lower_bound.any():
        hatched = np.ma.masked_equal(grid.is_lower_bound.T, False)
        axes.pcolor(*edges, hatched, hatch=_HATCH, facecolor="none", edgecolor="0.6", linewidth=0)
        entries.append(
            (Patch(hatch=_HATCH, fill=False, edgecolor="0.6", linewidth=0), "not settled")
        )
    if grid.is_unresolved.any():
        columns, rows = np.nonzero(grid.is_unresolved)
        places = grid.x.values[columns], grid.y.values[rows]
        canvas.draw_points(axes, *places, None, _UNRESOLVED, hollow=True)
        entries.append((canvas.handle(_UNRESOLVED, "o", hollow=True), "too few to resolve"))
    line = _line_of_optima(grid)
    if line:
        x, y, name = line
        colour, width = canvas.COLOURS[1], 1.5 * canvas.line_width()
        halo = [patheffects.withStroke(linewidth=1.8 * width, foreground="white")]
        axes.plot(x, y, color=colour, linewidth=width, path_effects=halo)
        entries.append((canvas.handle(colour, dashes="-"), name))
    return entries


def keys_of_a_map(result: Result) -> list[str]:
    """Returns the keys of a long sweep over two numbers, whose curves could not be told apart."""
    keys = list(result.parts[0].parameters)
    columns = [[point.parameters[key] for point in result.points] for key in keys]
    are_numbers = all(isinstance(each, int | float) for column in columns for each in column)
    is_a_grid = len(keys) == 2 and are_numbers and all(len(set(each)) > 1 for each in columns)
    return keys if is_a_grid and len(result.points) > FEW_POINTS else []


def figure_over(
    keys: Sequence[str],
    results: Sequence[tuple[str, Result]],
    only: Sequence[str],
    units: canvas.Units,
    size: canvas.Size,
) -> Figure:
    """Draws a map for each quantity, each result, and each value of any further swept key."""
    groups: dict[str, list[tuple[float, float, Result]]] = collections.defaultdict(list)
    for title, result in results:
        first, second = (sweeps.swept_key(key, result) for key in keys)
        if first == second:
            raise InputError(f"a map needs two different keys, not '{first}' twice")
        for point in result.points:
            others = {
                key: each for key, each in point.parameters.items() if key not in (first, second)
            }
            label = ", ".join(
                filter(None, (title, dataclasses.replace(point, parameters=others).label))
            )
            groups[label].append(
                (sweeps.number_at(point, first), sweeps.number_at(point, second), point)
            )
    points = [point for _, result in results for point in result.points]
    names = [
        quantity.name
        for name in sweeps.drawn_names(points, only)
        for quantity in sweeps.chosen_quantities(name, points)
    ]
    if len(names) * len(groups) > MOST_MAPS:
        raise InputError(
            f"that would be {len(names) * len(groups)} maps, and the limit is {MOST_MAPS}; choose "
            f"with --only from {', '.join(names)}, or sweep fewer values of the other keys"
        )
    figure, cells = canvas.grid(len(names) * len(groups), size)
    panels, entries = [(name, label) for name in names for label in groups], {}
    for (name, label), cell in zip(panels, cells, strict=True):
        axes, _ = canvas.panel(figure, cell, residuals=False)
        grid = _Map.of(name, groups[label])
        for handle, text in _draw(figure, axes, grid, sweeps.label_of_quantity(name, units)):
            entries[text] = handle
        axes.set_xlabel(sweeps.label_of_key(keys[0]), parse_math=False)
        axes.set_ylabel(sweeps.label_of_key(keys[1]), parse_math=False)
        axes.set_title(label, fontsize="medium", parse_math=False)
    if entries:
        canvas.legend(figure, [(handle, text) for text, handle in entries.items()])
    return figure
