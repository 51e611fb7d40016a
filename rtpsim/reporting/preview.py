"""A picture of a model's domain, its start and its tables, before it is run."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.config.settings import Config
from rtpsim.errors import InputError
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.geometry.drawings.drawing import Drawing
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.lazy import shapely
from rtpsim.model import Model
from rtpsim.model.coverage import are_free, calls_of_tables, lookups_in, sample_starts
from rtpsim.model.varying import formulas_in
from rtpsim.observables.extents import spanned
from rtpsim.reporting import canvas, maps
from rtpsim.results.curve import Curve

PIXELS, STARTS = 400, 600
MOST_TRACK_POINTS = 30_000
PANEL_INCHES = 6, 5
_START, _TRACKS, _LEFT_OUT = canvas.COLOURS[1], canvas.COLOURS[0], canvas.COLOURS[3]


def _left_out(model: Model) -> list[Floats]:
    packed = [wall.left_out for wall in model.walls if isinstance(wall, Drawing) and wall.left_out]
    lines = shapely.get_parts([polygons.unpacked(each) for each in packed])
    return [shapely.get_coordinates(each) for each in lines]


def _view(config: Config, shown: list[Floats]) -> Floats:
    """Return limits by [axis, side] that hold all outlines or two periods, and what is shown."""
    model = config.model
    boxes = [wall.figure.box for wall in model.walls if isinstance(wall, Outline)]
    view = np.array([spanned(model, config.last_time, axis) for axis in range(2)])
    if boxes:
        points = np.concatenate([*boxes, model.origin[None, :2]])
        of_outlines = np.transpose([points.min(axis=0), points.max(axis=0)])
        view = np.where(np.isfinite(model.bounds.T[:2]), view, of_outlines)
    for axis, period in enumerate((model.period or ())[:2]):
        if period:
            view[axis] = (np.floor(model.origin[axis] / period) + np.array([-0.5, 1.5])) * period
    points = np.concatenate([view.T, *shown])
    view = np.transpose([points.min(axis=0), points.max(axis=0)])
    return view + 0.04 * np.ptp(view, axis=1, keepdims=True) * np.array([-1, 1])


def _tables_of_place(config: Config) -> Iterator[tuple[str, Formula]]:
    """Yield the first call of each table that depends on the place, as a formula of its own."""
    seen = set()
    for call in calls_of_tables(each.formula for each in formulas_in(config)):
        name = call.tree.value
        if name not in seen and call.senses & {*"xyr"} and call.senses <= {*"xyzrt"}:
            seen.add(name)
            yield name, call


def _draw_table(axes: Axes, name: str, call: Formula, pixels: Floats, is_free: Mask) -> None:
    """Colour the fluid that the table covers, at the time 0. Beyond the table it stays white."""
    places = Places(tuple(pixels.T), ())
    is_shown = is_free.copy()
    for lookups in lookups_in([call]):
        for each in (each for each in lookups if each.argument.senses != {"t"}):
            is_shown &= each.covers(places)
    values = np.where(is_shown, call.at(places), np.nan).reshape(PIXELS, PIXELS)
    extent = (*axes.get_xlim(), *axes.get_ylim())
    image = axes.imshow(values, origin="lower", extent=extent, aspect=axes.get_aspect())
    axes.figure.colorbar(image, ax=axes, shrink=0.6).set_label(f"table {name}", parse_math=False)


def _draw_marks(axes: Axes, model: Model, tracks: Floats | None) -> list[tuple[Line2D, str]]:
    """Draw the start or the tracks, and what was left out. Return the entries of their key."""
    if tracks is None:
        starts = sample_starts(model, STARTS)
        starts = starts[~model.medium.covers(starts)] if model.medium else starts
        marker, size = (".", 2) if model.region else ("*", 12)
        axes.plot(*starts[:, :2].T, marker, color=_START, markersize=size)
        entries = [(canvas.handle(_START, marker), "start")]
    else:
        points = tracks[:2, :: 1 + tracks.shape[1] // MOST_TRACK_POINTS]
        axes.plot(*points, ".", color=_TRACKS, markersize=1, markeredgewidth=0, rasterized=True)
        entries = [(canvas.handle(_TRACKS, "."), "tracks")]
    left_out = _left_out(model)
    if left_out:
        axes.add_collection(LineCollection(left_out, colors=_LEFT_OUT, linewidths=0.6))
        entries.append((canvas.handle(_LEFT_OUT, dashes="-"), "left out"))
    return entries


def picture(config: Config, tracks: Floats | None = None) -> Figure:
    """Draw the domain as seen along z at the height of the start, and then each table over it.

    Where no walker can be is grey. The places of any tracks are by [axis, point].
    """
    model, tables = config.model, list(_tables_of_place(config))
    if model.dimensions == 1 or (tracks is not None and len(tracks) == 1):
        raise InputError("a preview needs 2 or 3 dimensions, and this model or its tracks have 1")
    figure, cells = canvas.grid(1 + len(tables))
    rows, columns = cells[0].get_gridspec().get_geometry()
    figure.set_size_inches(PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows)
    view = _view(config, _left_out(model) + ([] if tracks is None else [tracks[:2].T]))
    middles = (np.arange(PIXELS) + 0.5) / PIXELS
    x, y = np.meshgrid(*(low + middles * (high - low) for low, high in view))
    heights = np.full((x.size, model.dimensions - 2), model.origin[2:])
    pixels = np.c_[x.ravel(), y.ravel(), heights]
    is_free, written = are_free(model, pixels), config.to_yaml()
    solid = np.where(is_free, np.nan, float(maps.SOLID)).reshape(x.shape)
    (x0, x1), (y0, y1) = view
    aspect = maps.aspect_of(x1 - x0, y1 - y0)
    for cell, table in zip(cells, [None, *tables], strict=True):
        axes = canvas.panel(figure, cell, residuals=False)[0]
        axes.imshow(solid, "gray", vmin=0, vmax=1, origin="lower", extent=(x0, x1, y0, y1))
        axes.set(xlabel="$x$", ylabel="$y$", xlim=view[0], ylim=view[1], aspect=aspect)
        if table:
            _draw_table(axes, *table, pixels, is_free)
        else:
            canvas.legend(axes, _draw_marks(axes, model, tracks))
        maps.draw_walls(axes, model.walls, model.dimensions)
        maps.draw_obstacles(axes, Curve.blank("domain"), written)
    return figure
