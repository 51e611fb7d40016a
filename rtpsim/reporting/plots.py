"""Figures of results: points with error bars, theory as lines, and a strip of residuals."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtpsim.observables.base import Style, style_of
from rtpsim.reporting import canvas, maps
from rtpsim.reporting.canvas import DASHES, MARKERS, Units
from rtpsim.reporting.series import Drawn, Series, along, series_of, spans_decades
from rtpsim.reporting.smooth import Refiner
from rtpsim.results.curve import Curve
from rtpsim.results.result import Result
from rtpsim.results.tables import chosen_names

MOST_MARKERS, FEWEST_FOR_A_LINE, MOST_STAIRS, MOST_SOURCES_IN_A_KEY = 130, 12, 47, 9
DEEP_TAIL = 1e9  # a density that spans more than this is drawn on a logarithmic axis
# below its peak by more than this, a density's theory alone shows rounding noise
THEORY_DEPTH = 1e8
_AXES = {
    "time": ("time $t$", (0, 1)),
    "lag": ("lag", (0, 1)),
    "window": ("window", (0, 1)),
    "wavenumber": ("wavenumber $q$", (-1, 0)),
}


def draw_series(
    axes: Axes,
    strip: Axes | None,
    series: Series,
    colour: Any,
    marker: str = "o",
    dashes: str = "-",
) -> None:
    """Unresolved points are hollow. Theory that is known at only a few places is not joined up."""
    width = canvas.line_width()
    if series.single:
        line = "-" if len(series.x) > 1 else "_"
        axes.plot(series.x, series.value, line, color=colour, linewidth=width / 2, alpha=0.6)
        return
    if len(series.theory_x) > len(series.theory):
        stairs = np.repeat(series.theory_x, 2)[1:-1], np.repeat(series.theory, 2)
        x, y = stairs if len(series.x) <= MOST_STAIRS else (series.x, series.theory)
        axes.plot(x, y, dashes, color=colour, linewidth=width)
    elif len(series.theory_x) < FEWEST_FOR_A_LINE:
        axes.plot(
            series.theory_x, series.theory, "_", color=colour, markersize=12, markeredgewidth=width
        )
    else:
        axes.plot(series.theory_x, series.theory, dashes, color=colour, linewidth=width)
    shown = np.arange(len(series.x)) % math.ceil(len(series.x) / MOST_MARKERS) == 0
    for resolved in (True, False):
        if (rows := shown & np.isfinite(series.value) & (series.resolved == resolved)).any():
            points = series.x[rows], series.value[rows], series.error[rows]
            canvas.draw_points(axes, *points, colour, marker, hollow=not resolved)
    if strip is not None:
        strip.plot(series.x, series.z, marker, color=colour, markersize=1.8, markeredgewidth=0)


def _set_scales(axes: Axes, style: Style, all_series: Sequence[Series]) -> None:
    if style.scale == "decay":  # an exponential tail is then a straight line
        style = style._replace(scale="log")
    elif any(spans_decades(each.x) for each in all_series) or (
        style.scale == "power_law" and all_series[0].x.any()
    ):
        axes.set_xscale("log", nonpositive="mask")
    values = np.concatenate(
        [each.value if np.isfinite(each.value).any() else each.theory for each in all_series]
    )
    positive, has_points = (
        values[values > 0],
        any(np.isfinite(each.value).any() for each in all_series),
    )
    is_deep = (
        style.variable
        and has_points
        and positive.size
        and positive.max() > DEEP_TAIL * positive.min()
    )
    if (style.scale in ("power_law", "log") or is_deep) and positive.size:
        axes.set_yscale("log", nonpositive="mask")
        if style.variable:
            floor = 0 if has_points else positive.max() / THEORY_DEPTH
            axes.set_ylim(max(positive.min() / 3, floor), 3 * positive.max())
    elif style.scale == "wide" and np.any(values > 30):
        axes.set_yscale("symlog", linthresh=1)
        shown = np.concatenate([values, *(each.theory for each in all_series)])
        axes.set_ylim(min(np.nanmin(shown), 0) - 0.3, 3 * np.nanmax(shown))
    elif len(
        sure := np.concatenate([each.value[each.resolved] for each in all_series])
    ) > 1 and np.ptp(sure):
        # The error bars of unresolved points may be off by any factor, and must not set the range.
        known = np.concatenate([values, *(each.theory for each in all_series)])
        known = known[np.isfinite(known)]
        low, high = axes.get_ylim()
        axes.set_ylim(
            max(low, known.min() - 0.3 * np.ptp(known)),
            min(high, known.max() + 0.3 * np.ptp(known)),
        )


def _crop_empty_bins(axes: Axes, all_series: Sequence[Series]) -> None:
    filled = np.concatenate([each.x[each.value > 0] for each in all_series])
    if (
        axes.get_xscale() == "linear"
        and filled.size > 1
        and 0 < np.ptp(filled) < 0.7 * np.ptp(axes.get_xlim())
    ):
        axes.set_xlim(filled.min() - 0.1 * np.ptp(filled), filled.max() + 0.1 * np.ptp(filled))


def _labelled(
    style: Style, curve: Curve, all_series: list[Series], units: Units
) -> tuple[list[Series], str, str]:
    """Distributions of very different widths share a panel in units of their own."""
    y_label = units.label(style.label, style.units)
    if not style.variable:
        return all_series, units.label(*_AXES[along(curve)]), y_label
    reach = [np.abs(each.theory_x).max() for each in all_series]
    if max(reach) <= 12 * min(reach):
        return all_series, units.label(style.variable, (-style.units[0], -style.units[1])), y_label
    unit, power = ("its mean", 1) if style.units[0] == -2 else ("its root mean square", 2)
    scaled = [each.scaled(each.mean(power) ** (1 / power) or 1) for each in all_series]
    return scaled, f"{style.variable} / {unit}", f"{style.label} × {unit}"


def draw_curves(
    axes: Axes, strip: Axes | None, drawn: Sequence[Drawn], sources: int, units: Units
) -> None:
    """One observable. Of several results each has its colour; of a single one, each slice."""
    style = style_of(drawn[0].curve.name)
    if "bin" in drawn[0].curve.axes and not style.variable:  # a user's own histogram
        style = Style("density", variable=style.label)
    all_series, x_label, y_label = _labelled(style, drawn[0].curve, series_of(drawn), units)
    slices = list(dict.fromkeys(each.label for each in all_series))
    palette, handles = canvas.colours(sources if sources > 1 else len(slices)), {}
    for each in all_series:
        index = slices.index(each.label)
        marker = MARKERS[index % len(MARKERS)]
        dashes = DASHES[index % len(DASHES)] if sources > 1 else "-"
        draw_series(
            axes, strip, each, palette[each.source if sources > 1 else index], marker, dashes
        )
        colour = matplotlib.rcParams["text.color"] if sources > 1 else palette[index]
        has_points, has_theory = np.isfinite(each.value).any(), np.isfinite(each.theory).any()
        handles[each.label] = canvas.handle(
            colour, marker if has_points else "", dashes if has_theory else ""
        )
    axes.set_ylabel(y_label)
    (strip or axes).set_xlabel(x_label)
    _set_scales(axes, style, all_series)
    if style.variable:
        _crop_empty_bins(axes, all_series)
    if any(handles):
        canvas.legend(axes, [(each, label) for label, each in handles.items()])


def _is_empty(curve: Curve) -> bool:
    return bool(np.isnan(curve.value).all() and np.isnan(curve.theory).all())


def _is_a_map(curve: Curve) -> bool:
    return "x_bin" in curve.axes or {"coordinate", "walker"} <= curve.axes.keys()


def key_of(parts: Sequence[tuple[str, Result]], names: Sequence[str]) -> list[tuple[Any, str]]:
    ink, entries = matplotlib.rcParams["text.color"], []
    if len(parts) > 1:
        palette, shown = (
            canvas.colours(len(parts)),
            canvas.evenly_chosen(len(parts), MOST_SOURCES_IN_A_KEY),
        )
        entries += [(canvas.handle(palette[i], "s"), parts[i][0]) for i in shown]
    curves = [(part.kind, part[name]) for _, part in parts for name in names if name in part]
    curves = [(kind, curve) for kind, curve in curves if "walker" not in curve.axes]
    kinds_with_points = {kind for kind, curve in curves if np.isfinite(curve.value).any()}
    if words := sorted(
        {"measured" if kind == "tracks" else "simulated" for kind in kinds_with_points}
    ):
        entries.append((canvas.handle(ink, "o"), " or ".join(words)))
    if any((np.isfinite(curve.value) & ~curve.resolved).any() for _, curve in curves):
        entries.append((canvas.handle(ink, "o", hollow=True), "too few to resolve"))
    if any(np.isfinite(curve.theory).any() for _, curve in curves):
        entries.append((canvas.handle(ink, dashes="-"), "exact theory"))
    return entries


def _known_units(results: Sequence[Result]) -> Units:
    found = {
        tuple(str(each.attributes[f"{kind}_unit"]) for kind in Units._fields)
        for each in results
        if each.kind == "tracks"
    }
    return Units.known(*found.pop()) if len(found) == 1 else Units()


def figure_of(
    results: Sequence[tuple[str, Result]],
    only: Sequence[str] = (),
    units: Units | None = None,
    size: tuple[float, float] | None = None,
    residuals: bool = True,
) -> Figure:
    """A panel for each observable, with all results and all points of their sweeps overlaid."""
    parts = [
        (", ".join(filter(None, (title, part.label))), part)
        for title, result in results
        for part in result.parts
    ]
    names = chosen_names([part for _, part in parts], only)
    filled = {
        name: [
            (i, part)
            for i, (_, part) in enumerate(parts)
            if name in part and not _is_empty(part[name])
        ]
        for name in names
    }
    names = [name for name in names if only or filled[name]] or names[:1]
    if not only:  # where walkers are absorbed, that is the story
        names.sort(key=lambda name: (name != "survival", name != "first_passage"))
    units, refiner = units or _known_units([result for _, result in results]), Refiner()
    figure, cells = canvas.grid(len(names), size)
    for name, cell in zip(names, cells, strict=True):
        holders = filled[name]
        is_map = not holders or _is_a_map(holders[0][1][name])
        has_scores = not is_map and any(np.isfinite(part[name].z).any() for _, part in holders)
        axes, strip = canvas.panel(figure, cell, residuals and has_scores)
        if not holders:
            reason = (
                next(part[name].reason for _, part in parts if name in part) or "no walkers yet"
            )
            axes.text(
                0.5,
                0.5,
                textwrap.fill(f"{name} is empty: {reason}", 40),
                ha="center",
                parse_math=False,
            )
            axes.set_axis_off()
        elif is_map:
            curve = holders[0][1][name]
            (maps.draw_density if "x_bin" in curve.axes else maps.draw_trajectories)(
                axes, curve, units
            )
            maps.draw_walls(axes, *maps.walls_of(holders[0][1].config))
            maps.draw_obstacles(axes, curve, holders[0][1].config)
        else:
            logarithmic = style_of(name).scale == "power_law"
            drawn = [
                Drawn(i, part[name], refiner.fine(part, name, logarithmic)) for i, part in holders
            ]
            draw_curves(axes, strip, drawn, len(parts), units)
    if entries := key_of(parts, names):
        canvas.legend(figure, entries)
    if partial := [result for _, result in results if not result.complete]:
        walkers = sum(part.walkers for part in partial[0].parts)
        figure.suptitle(f"partial result: {walkers:,} walkers so far", fontsize="medium")
    elif len(parts) == 1 and parts[0][0]:
        figure.suptitle(parts[0][0], fontsize="medium", parse_math=False)
    return figure
