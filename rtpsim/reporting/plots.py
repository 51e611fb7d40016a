"""Figures of results: points with error bars, theory as lines, and a strip of residuals."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, MaxNLocator

from rtpsim.errors import InputError
from rtpsim.reporting.series import Series, series_of
from rtpsim.results.curve import Curve
from rtpsim.results.output import write_atomically
from rtpsim.results.result import Result
from rtpsim.results.tables import chosen_names

FORMATS = ("png", "pdf", "svg")
# Mostly Okabe and Ito's, which stay apart for the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333", "#8C6D31")
MARKERS = "os^Dv<>p"
MOST_MARKERS, MOST_LEGEND_ENTRIES = 130, 12
_LABELS = {
    "msd": r"$\langle r^2\rangle$",
    "r4": r"$\langle r^4\rangle$",
    "non_gaussianity": "non-Gaussianity",
    "exponent": r"exponent $\beta$",
    "orientation_moments": r"$\langle\cos\mu\Theta\rangle$",
    "moments": r"$\langle r^{2\mu}\rangle$",
    "msd_by_state": r"part of $\langle r^2\rangle$",
    "velocity_autocorrelation": r"$\langle\mathbf{v}(0)\cdot\mathbf{v}(t)\rangle$",
    "scattering": r"$\langle\cos qx\rangle$",
    "x_histogram": "$P(x, t)$",
    "radial_histogram": r"$2\pi r\,P(r, t)$",
    "angle_histogram": r"$\mathcal{Q}(\Theta, t)$",
    "etamsd": "ETAMSD",
    "tamsd": "TAMSD of single walkers",
    "tamsd_histogram": "density of TAMSD",
    "ergodicity_breaking": "ergodicity breaking",
}
_POWER_LAWS = ("msd", "r4", "moments", "msd_by_state", "etamsd", "tamsd", "ergodicity_breaking")
_ALWAYS_LOG = (*_POWER_LAWS, "x_histogram", "angle_histogram")


def colours(count: int) -> Sequence[Any]:
    return COLOURS if count <= len(COLOURS) else list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """Labels hold names from configs, which must not be read as mathematics or hidden for a leading underscore."""
    chosen = np.unique(np.linspace(0, len(labels) - 1, MOST_LEGEND_ENTRIES).round().astype(int))
    box = axes.legend([handles[i] for i in chosen], ["-"] * len(chosen), **{"fontsize": 7, "frameon": False} | options)
    for text, index in zip(box.get_texts(), chosen, strict=True):
        text.set(text=labels[index], parse_math=False)


def draw_series(axes: Axes, strip: Axes | None, series: Series, colour: Any, marker: str = "o") -> Line2D:
    """Unresolved points are hollow. Returns a handle for the legend."""
    measured = bool(np.isfinite(series.value).any())
    line: Any = "-" if len(series.x) > 1 else "_"
    if series.single:
        return axes.plot(series.x, series.value, line, color=colour, linewidth=0.6, alpha=0.6)[0]
    axes.plot(series.x, series.theory, line, color=colour, linewidth=1.1, zorder=3)
    shown = np.arange(len(series.x)) % math.ceil(len(series.x) / MOST_MARKERS) == 0
    for resolved, face in ((True, colour), (False, "white")):
        rows = shown & np.isfinite(series.value) & (series.resolved == resolved)
        style: dict[str, Any] = {"markersize": 2.8, "markerfacecolor": face, "markeredgewidth": 0.6, "elinewidth": 0.6}
        x, value, error = series.x[rows], series.value[rows], series.error[rows]
        if rows.any():
            axes.errorbar(x, value, error, fmt=marker, color=colour, alpha=0.85, **style)
    if strip is not None:
        strip.plot(series.x, series.z, marker, color=colour, markersize=1.6)
        if np.any(np.abs(series.z) > 6):
            strip.yaxis.set_major_locator(MaxNLocator(3))
    line = "-" if np.isfinite(series.theory).any() else ""
    return Line2D([], [], color=colour, marker=marker if measured else "", markersize=3, linestyle=line, linewidth=1.1)


def _spans_decades(values: Any) -> bool:
    positive = values[values > 0]
    return bool(
        np.all(values >= 0)
        and positive.size > 2
        and np.ptp(np.log10(positive)) > 1.2
        and np.ptp(np.diff(values)) > 0.1 * np.diff(values).max()
    )


def _set_scales(axes: Axes, name: str, all_series: Sequence[Series]) -> None:
    if name.endswith("histogram"):
        if all_series[0].x_label.startswith("x /"):
            axes.set_ylabel(r"$\sigma\,P(x, t)$")
    elif any(_spans_decades(each.x) for each in all_series) or name in _POWER_LAWS:
        axes.set_xscale("log", nonpositive="mask")
        axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))  # short enough not to collide
    values = np.concatenate([each.value if np.isfinite(each.value).any() else each.theory for each in all_series])
    if name in _ALWAYS_LOG and np.any(values > 0):
        axes.set_yscale("log", nonpositive="mask")
        if name.endswith("histogram"):
            axes.set_ylim(max(values[values > 0].min() / 3, np.nanmax(values) / 1e8), 3 * np.nanmax(values))
    elif name == "non_gaussianity" and np.any(values > 30):
        axes.set_yscale("symlog", linthresh=1)


def draw_curves(axes: Axes, strip: Axes | None, name: str, sources: Sequence[tuple[str, Curve]]) -> None:
    """One observable of several results, which are named by the strings."""
    all_series = series_of(sources)
    palette = colours(len({each.label for each in all_series}))
    handles: dict[str, Any] = {}
    for each in all_series:
        index = [*handles, each.label].index(each.label)
        handles[each.label] = draw_series(axes, strip, each, palette[index], MARKERS[each.source % len(MARKERS)])
    axes.set_ylabel(_LABELS.get(name, name.replace("_", " ")), parse_math=name in _LABELS)
    (strip or axes).set_xlabel(all_series[0].x_label)
    _set_scales(axes, name, all_series)
    if any(handles):
        legend(axes, list(handles.values()), list(handles))


def draw_trajectories(axes: Axes, curve: Curve) -> None:
    names = [str(name) for name in curve.state_names]
    palette, paths = colours(len(names)), curve.value[:50]
    segments, states = np.stack([paths[:, :-1], paths[:, 1:]], axis=2), curve.state[:50, 1:]
    for state in range(len(names)):
        axes.add_collection(LineCollection(list(segments[states == state]), colors=[palette[state]], linewidths=0.8))
        axes.plot(*paths[:, 1:][states == state].T, ".", color=palette[state], markersize=1.5)
    axes.set(xlabel="x", ylabel="y")
    axes.set_aspect("equal", adjustable="datalim")
    legend(axes, [Line2D([], [], color=palette[state]) for state in range(len(names))], names)


def panel(figure: Figure, cell: Any, residuals: bool) -> tuple[Axes, Axes | None]:
    if not residuals:
        return figure.add_subplot(cell), None
    rows = cell.subgridspec(2, 1, height_ratios=(4, 1), hspace=0)
    axes = figure.add_subplot(rows[0])
    strip = figure.add_subplot(rows[1], sharex=axes)
    axes.tick_params(labelbottom=False, which="both")
    strip.axhspan(-2, 2, color="0.92", linewidth=0)
    strip.set(ylabel="z", yticks=(-2, 2))
    strip.update_datalim([(1, -3), (1, 3)], updatex=False)
    return axes, strip


def grid(panels: int, columns: int = 3) -> tuple[Figure, list[Any]]:
    columns = 2 if panels == 4 else min(panels, columns)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(4.2 * columns, 3.6 * rows), layout="constrained")
    cells = figure.add_gridspec(rows, columns)
    return figure, [cells[index] for index in range(panels)]


def figure_of(results: Sequence[tuple[str, Result]], only: Sequence[str] = ()) -> Figure:
    """A panel for each observable, with all results and all points of their sweeps overlaid."""
    names = chosen_names([part for _, result in results for part in result.parts], only)
    parts = [
        (", ".join(filter(None, (title * (len(results) > 1), part.label))), part)
        for title, result in results
        for part in result.parts
    ]
    figure, cells = grid(len(names))
    for name, cell in zip(names, cells, strict=True):
        sources = [(label, part[name]) for label, part in parts if name in part]
        axes, strip = panel(figure, cell, any(np.isfinite(curve.z).any() for _, curve in sources))
        if name == "trajectories":
            draw_trajectories(axes, sources[0][1])
            axes.set_title(sources[0][0], fontsize=8, parse_math=False)
        else:
            draw_curves(axes, strip, name, sources)
    if all(result.kind == "tracks" for _, result in results):
        units = "lengths in {length_unit}, times in {time_unit}".format_map(results[0][1].attributes)
        figure.suptitle(units, fontsize=9, parse_math=False)
    if partial := [result for _, result in results if not result.complete]:
        figure.suptitle(f"partial result: {partial[0].walkers:,} walkers so far", fontsize=9)
    return figure


def check_format(path: Path) -> str:
    if (suffix := path.suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"cannot tell a figure's format from '{path.name}'; end the name in .png, .pdf or .svg")
    return suffix


def save(figure: Figure, path: Path, dpi: int = 200) -> None:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.savefig(buffer, format=check_format(path), dpi=dpi)
    write_atomically(path, buffer.getvalue())
