"""Figures of results: points with error bars, theory as lines, and a strip of residuals."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from rtpsim.observables.base import Style, style_of
from rtpsim.reporting import answers, canvas, field_maps, maps
from rtpsim.reporting.canvas import DASHES, MARKERS, Units
from rtpsim.reporting.series import Drawn, Series, along, series_of, spans_decades
from rtpsim.reporting.smooth import Refiner
from rtpsim.results import quantities
from rtpsim.results.curve import Curve
from rtpsim.results.result import Result
from rtpsim.results.stacks import FEW_POINTS
from rtpsim.results.tables import chosen_names

MOST_MARKERS, FEWEST_FOR_A_LINE, MOST_STAIRS = 130, 12, 47
MOST_IN_A_KEY = 8  # more points of a sweep get a colour bar
MOST_MAPS = 12  # of one observable
NOTABLE_SHARE = 1e-3  # of the walkers, whose lying outside a histogram is written on it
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
    colour: ColorType,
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
    elif style.scale == "wide" and np.any(values > 30 * np.min(values, initial=np.inf).clip(1)):
        axes.set_yscale("symlog", linthresh=1)
        shown = np.concatenate([values, *(each.theory for each in all_series)])
        axes.set_ylim(min(np.nanmin(shown), 0) - 0.3, 3 * np.nanmax(shown))
    elif len(
        sure := np.concatenate([each.value[each.resolved] for each in all_series])
    ) > 1 and np.ptp(sure):
        # The error bars of unresolved points may be off by any factor, and must not set the range.
        errors = np.concatenate([each.error[each.resolved] for each in all_series])
        theories = (each.theory for each in all_series)
        known = np.concatenate([values, sure - errors, sure + errors, *theories])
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
    axes: Axes,
    strip: Axes | None,
    drawn: Sequence[Drawn],
    colours: Sequence[ColorType],
    units: Units,
) -> None:
    """One observable. Of several results each has its colour; of a single one, each slice."""
    style = style_of(drawn[0].curve.name)
    if "bin" in drawn[0].curve.axes and not style.variable:  # a user's own histogram
        style = Style("density", variable=style.label)
    all_series, x_label, y_label = _labelled(style, drawn[0].curve, series_of(drawn), units)
    slices = list(dict.fromkeys(each.label for each in all_series))
    sources, handles = len(colours), {}
    palette = colours if sources > 1 else canvas.colours(len(slices))
    for each in all_series:
        index = slices.index(each.label)
        marker = MARKERS[index % len(MARKERS)]
        dashes = DASHES[index % len(DASHES)] if sources > 1 else "-"
        draw_series(
            axes, strip, each, palette[each.source if sources > 1 else index], marker, dashes
        )
        colour = canvas.ink() if sources > 1 else palette[index]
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
    return (
        field_maps.is_a_field(curve)
        or "x_bin" in curve.axes
        or {"coordinate", "walker"} <= curve.axes.keys()
    )


def colour_scale_of(points: Sequence[Result]) -> canvas.ColourScale | None:
    """Returns one if the points are many, and differ in a single number."""
    if len(points) <= MOST_IN_A_KEY or len(points[0].parameters) != 1:
        return None
    ((key, label),) = points[0].short_keys.items()
    values = [point.parameters[key] for point in points]
    numbers = [each for each in values if isinstance(each, int | float)]
    return canvas.ColourScale(label, numbers) if len(numbers) == len(values) else None


def key_of(parts: Sequence[Result], names: Sequence[str]) -> list[canvas.Entry]:
    """Returns the entries that explain points and lines."""
    ink = canvas.ink()
    entries: list[canvas.Entry] = []
    curves = [(part.kind, part[name]) for part in parts for name in names if name in part]
    curves = [(kind, curve) for kind, curve in curves if not _is_a_map(curve)]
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


def _shown_parts(results: Sequence[tuple[str, Result]]) -> list[tuple[str, Result]]:
    """Returns each point with its label. Of a long sweep, only as many as can be told apart."""
    shown = []
    for title, result in results:
        has_bar = len(results) == 1 and colour_scale_of(result.parts)
        most = FEW_POINTS if has_bar else canvas.MOST_LEGEND_ENTRIES - 3  # the rest explain marks
        parts = [result.parts[index] for index in canvas.evenly_chosen(len(result.parts), most)]
        shown += [(", ".join(filter(None, (title, part.label))), part) for part in parts]
    return shown


def _draw_reason(axes: Axes, name: str, parts: Sequence[Result]) -> None:
    reason = next(part[name].reason for part in parts if name in part) or "no walkers yet"
    text = textwrap.fill(f"{name} is empty: {reason}", 40)
    axes.text(0.5, 0.5, text, ha="center", parse_math=False)
    axes.set_axis_off()


def _draw_map(axes: Axes, name: str, part: Result, units: Units) -> None:
    curve = part[name]
    if field_maps.is_a_field(curve):
        field_maps.draw_field(axes, curve, units)
        return
    if "x_bin" in curve.axes:
        maps.draw_density(axes, curve, units, part.config)
    else:
        maps.draw_trajectories(axes, curve, units)
    maps.draw_walls(axes, *maps.walls_of(part.config))
    maps.draw_obstacles(axes, curve, part.config)


def _note_walkers_outside(axes: Axes, name: str, parts: Sequence[Result]) -> None:
    share = max(answers.share_outside(part, name) for part in parts)
    if share >= NOTABLE_SHARE:
        text = f"up to {100 * share:.2g} % outside"
        axes.text(
            0.98, 0.97, text, ha="right", va="top", fontsize="small", transform=axes.transAxes
        )


def _panels(
    parts: Sequence[Result], only: Sequence[str], is_long: bool
) -> list[tuple[str, list[int]]]:
    """Returns the observable of each panel, and the parts that are in it. A map has only one."""
    names = chosen_names(parts, only)
    if is_long and not only:
        names = quantities.leading_names(parts[0].asked, names)
    filled = {
        name: [i for i, part in enumerate(parts) if name in part and not _is_empty(part[name])]
        for name in names
    }
    names = [name for name in names if only or filled[name]] or names[:1]
    if not only:  # where walkers are absorbed, that is the story
        names.sort(key=lambda name: (name != "survival", name != "first_passage"))
    panels = []
    for name in names:
        holders = filled[name]
        if holders and _is_a_map(parts[holders[0]][name]):
            panels += [(name, [holders[i]]) for i in canvas.evenly_chosen(len(holders), MOST_MAPS)]
        else:
            panels.append((name, holders))
    return panels


def figure_of(
    results: Sequence[tuple[str, Result]],
    only: Sequence[str] = (),
    units: Units | None = None,
    size: canvas.Size = None,
    residuals: bool = True,
) -> Figure:
    """Draws a panel for each observable, with all results and the points of sweeps overlaid."""
    shown = _shown_parts(results)
    labels, parts = [label for label, _ in shown], [part for _, part in shown]
    is_long = any(len(result.parts) > FEW_POINTS for _, result in results)
    scale = colour_scale_of(parts) if len(results) == 1 else None
    colours = scale.colours if scale else canvas.colours(len(parts))[: len(parts)]
    units, refiner = units or _known_units([result for _, result in results]), Refiner()
    panels = _panels(parts, only, is_long)
    figure, cells = canvas.grid(len(panels), size)
    overlaid: list[Axes] = []
    for (name, holders), cell in zip(panels, cells, strict=True):
        held = [parts[i] for i in holders]
        is_map = not held or _is_a_map(held[0][name])
        has_scores = not is_map and any(np.isfinite(part[name].z).any() for part in held)
        axes, strip = canvas.panel(figure, cell, residuals and has_scores)
        if not held:
            _draw_reason(axes, name, parts)
            continue
        if is_map:
            _draw_map(axes, name, held[0], units)
            if len(parts) > 1:  # above the legend of the states, if there is one
                lift = 18 if axes.get_legend() else None
                axes.set_title(labels[holders[0]], fontsize="medium", pad=lift, parse_math=False)
        else:
            is_logarithmic = style_of(name).scale == "power_law"
            drawn = [
                Drawn(i, part[name], None if is_long else refiner.fine(part, name, is_logarithmic))
                for i, part in zip(holders, held, strict=True)
            ]
            draw_curves(axes, strip, drawn, colours, units)
            overlaid += [axes, strip] if strip else [axes]
        _note_walkers_outside(axes, name, held)
    entries = key_of(parts, [name for name, _ in panels])
    if overlaid and scale:
        scale.draw_bar(figure, overlaid)
    elif overlaid and len(parts) > 1:
        entries[:0] = [
            (canvas.handle(each, "s"), label) for each, label in zip(colours, labels, strict=True)
        ]
    if entries:
        canvas.legend(figure, entries)
    _set_title(figure, [result for _, result in results], labels)
    return figure


def _set_title(figure: Figure, results: Sequence[Result], labels: Sequence[str]) -> None:
    partial = [each for each in results if each.is_cut_short]
    points = sum(len(result.parts) for result in results)
    if partial:
        walkers = sum(part.walkers for part in partial[0].parts)
        figure.suptitle(f"partial result: {walkers:,} walkers so far", fontsize="medium")
    elif points > len(labels):
        figure.suptitle(f"{len(labels)} of the {points:,} points", fontsize="medium")
    elif len(labels) == 1 and labels[0]:
        figure.suptitle(labels[0], fontsize="medium", parse_math=False)
