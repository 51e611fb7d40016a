"""Figures of a population's fields: a kymograph on a line, and else panels or a film.

They show the first replica, since the patterns of several would blur each other.
"""

from pathlib import Path

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from rtpsim.basics.arrays import Floats
from rtpsim.basics.names import FIELD
from rtpsim.errors import InputError
from rtpsim.reporting import canvas
from rtpsim.reporting.canvas import Units
from rtpsim.results.curve import Curve
from rtpsim.results.result import Result

MOST_PANELS = 6  # of one field
FRAMES_A_SECOND = 10
SOLID = "0.75"
PANEL = 2.3  # inches
LONGEST = 3  # sides of a map, over the other, that are drawn to scale


def is_a_field(curve: Curve) -> bool:
    return "free_volume" in curve.extras


def _shown(curve: Curve) -> Floats:
    """Returns its values by [time, x] or [time, x, y]. In space that is the slice at the middle
    z.
    """
    values = curve.first if "first" in curve.extras else curve.theory
    if np.isnan(values).all():  # as in a shard that lacks the first replica
        values = curve.value
    return values[..., values.shape[-1] // 2] if "z" in curve.axes else values


def _draw_cells(axes: Axes, curve: Curve, row: int, units: Units) -> QuadMesh:
    """Draws the kymograph, or the map of one time, on a scale of colours that all times share."""
    values, is_a_line = _shown(curve), "y" not in curve.axes
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    colours, scale = "viridis", Normalize(low, high)
    if low < -1e-6 * high:  # such as a polarisation
        colours, scale = "RdBu_r", CenteredNorm(halfrange=max(-low, high))
    across, cells = (curve.time, values) if is_a_line else (curve.y, values[row].T)
    axes.set_facecolor(SOLID)
    axes.set_xlabel(units.label("$x$", (1, 0)))
    axes.set_ylabel(units.label("time $t$", (0, 1)) if is_a_line else units.label("$y$", (1, 0)))
    if not is_a_line:
        axes.set_title(f"$t$ = {curve.time[row]:.4g}", fontsize="medium")
        if 1 / LONGEST < len(curve.x) / len(curve.y) < LONGEST:
            axes.set_aspect("equal")
    else:
        axes.set_ylim(curve.time[0], curve.time[-1])
    return axes.pcolormesh(
        curve.x, across, cells, shading="nearest", rasterized=True, cmap=colours, norm=scale
    )


def _draw_profile(axes: Axes, curve: Curve, units: Units) -> None:
    axes.plot(curve.x, _shown(curve)[-1], color=canvas.colours(1)[0])
    axes.set(xlabel=units.label("$x$", (1, 0)), title=f"$t$ = {curve.time[-1]:.4g}")
    axes.set_ylabel(curve.name.removeprefix(FIELD), parse_math=False)


def draw_field(axes: Axes, curve: Curve, units: Units, row: int = -1) -> QuadMesh | None:
    """Draws one panel with its colour bar: a kymograph, or the map of one time."""
    if "y" not in curve.axes and len(curve.time) == 1:
        _draw_profile(axes, curve, units)
        return None
    mesh = _draw_cells(axes, curve, row, units)
    axes.figure.colorbar(mesh, ax=axes).set_label(curve.name.removeprefix(FIELD), parse_math=False)
    return mesh


def _fields_of(result: Result, only: list[str]) -> list[Curve]:
    if result.points:
        raise InputError("the maps of fields are drawn for one run, and this is a sweep")
    found = [
        curve
        for name, curve in result.items()
        if is_a_field(curve) and (name in only or "fields" in only or not only)
    ]
    if not found:
        raise InputError(
            "this result has no such field; a population's densities and chemicals are"
        )
    return found


def figure_of_fields(result: Result, only: list[str], units: Units, size: canvas.Size) -> Figure:
    """Draws a row for each field, with a panel for each of a few times."""
    curves = _fields_of(result, only)
    if "y" not in curves[0].axes:
        figure, cells = canvas.grid(len(curves), size)
        for curve, cell in zip(curves, cells, strict=True):
            draw_field(figure.add_subplot(cell), curve, units)
        return figure
    rows = canvas.evenly_chosen(len(curves[0].time), MOST_PANELS)
    figure = Figure(
        size or (PANEL * len(rows) + 1, PANEL * len(curves) + 0.6), layout="constrained"
    )
    panels = figure.subplots(len(curves), len(rows), sharex=True, sharey=True, squeeze=False)
    for curve, own in zip(curves, panels, strict=True):
        meshes = [_draw_cells(axes, curve, row, units) for axes, row in zip(own, rows, strict=True)]
        bar = figure.colorbar(meshes[-1], ax=own, shrink=0.85)
        bar.set_label(curve.name.removeprefix(FIELD), parse_math=False)
    for axes in panels.flat:
        axes.label_outer()
    return figure


def save_film(
    result: Result, only: list[str], units: Units, size: canvas.Size, path: Path
) -> Figure:
    """Writes an animated GIF, with a frame for each time of the fields."""
    curves = _fields_of(result, only)
    if "y" not in curves[0].axes:
        raise InputError("a film needs two or three dimensions; on a line, plot draws a kymograph")
    figure, cells = canvas.grid(len(curves), size)
    panels = [figure.add_subplot(cell) for cell in cells]
    meshes = [draw_field(axes, curve, units) for axes, curve in zip(panels, curves, strict=True)]

    def show(row: int) -> list[QuadMesh]:
        for axes, mesh, curve in zip(panels, filter(None, meshes), curves, strict=True):
            mesh.set_array(_shown(curve)[row].T)
            axes.set_title(f"$t$ = {curve.time[row]:.4g}", fontsize="medium")
        return []

    film = FuncAnimation(figure, show, len(curves[0].time))
    film.save(path, PillowWriter(FRAMES_A_SECOND), dpi=100)
    return figure
