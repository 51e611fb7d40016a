"""Panels whose axes are places: the paths of walkers, their density, and the walls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.config import document
from rtpsim.errors import InputError
from rtpsim.geometry.domain import bounds
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.polygons import Shape
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.lazy import shapely
from rtpsim.model import Medium, Wall
from rtpsim.reporting import canvas
from rtpsim.reporting.canvas import Units
from rtpsim.reporting.free_area import free_area, free_shares, shifts_in_view
from rtpsim.results.curve import Curve

MOST_PATHS, MOST_OBSTACLES = 50, 20_000
SOLID = "0.82"  # the grey of all that no walker can enter
MAP_POINTS = 220  # the typographic points across a map of the usual size
MOST_INK = 0.05  # the share of the fluid that the lines of its walls may cover
LEAST_WIDTH = 1.5  # typographic points of fluid in which a colour can be told
WIDE_RANGE = 10  # A density whose peak is so many times its median is shown by its logarithm.
_COLOURED = "density"  # the label of what has a scale of colours


def draw_labelled_paths(axes: Axes, segments: Floats, labels: Indices, names: list[str]) -> None:
    """Draw segments by [segment, end, axis], where `labels` says which of `names` each is."""
    palette = canvas.colours(len(names))
    for label in range(len(names)):
        chosen = segments[labels == label]
        axes.add_collection(
            LineCollection(
                list(chosen), colors=[palette[label]], linewidths=0.7 * canvas.line_width()
            )
        )
        if label:  # a walker at rest draws no line
            axes.plot(*chosen[:, 1].T, ".", color=palette[label], markersize=2, markeredgewidth=0)
    axes.autoscale_view()
    if len(names) > 1:
        lines = [canvas.handle(colour, dashes="-") for colour in palette]
        canvas.legend(axes, list(zip(lines, names, strict=False)))


def draw_trajectories(axes: Axes, curve: Curve, units: Units) -> None:
    """Draw x against time on a line, and else the paths as seen along z.

    Where each walker has a medium of its own, only the first is drawn.
    """
    paths = curve.value[: 1 if "obstacles" in curve.extras else MOST_PATHS]
    x_label, y_label = (units.label(f"${axis}$", (1, 0)) for axis in "xy")
    if paths.shape[-1] == 1:
        paths = np.stack(np.broadcast_arrays(curve.time, paths[..., 0]), axis=-1)
        axes.set(xlabel=units.label("time $t$", (0, 1)), ylabel=x_label)
    else:
        axes.set(
            xlabel=x_label + (", seen along $z$" if paths.shape[-1] == 3 else ""), ylabel=y_label
        )
        axes.set_aspect("equal", adjustable="datalim")
    segments = np.stack([paths[:, :-1, :2], paths[:, 1:, :2]], axis=2)
    draw_labelled_paths(
        axes, segments, curve.state[: len(paths), 1:], [str(name) for name in curve.state_names]
    )


def _discs_in_view(config: str, limits: Floats) -> tuple[Floats, Floats]:
    """Return the centres and radii with which a regular medium cuts the plane z = 0."""
    model = document.parse(config, "config").value["model"]
    if "medium" in model:
        medium, dimensions = Medium.from_mapping(model["medium"]), model["dimensions"]
        cells = np.ptp(limits, axis=1)[:dimensions] / medium.cells(dimensions).size[:2]
        if not medium.is_random and np.prod(cells) <= MOST_OBSTACLES:
            centres, radii = medium.within(*np.array([*limits, (0, 0)])[:dimensions].T)
            depths = (centres[:, 2:] ** 2).sum(axis=1)
            return centres[:, :2], np.sqrt(np.maximum(radii**2 - depths, 0))
    return np.zeros((0, 2)), np.zeros(0)


def _free_part(curve: Curve, config: str) -> Shape | None:
    """Return the part of a density's map that is fluid, if that is known."""
    written = document.parse(config, "config").value
    if isinstance(written["observables"].get(curve.name, {}).get("fold"), list):
        return None  # Folded at lengths of the user's own, a bin stands for many places.
    walls, dimensions = walls_of(config)
    limits = np.array([curve.x_edges[[0, -1]], curve.y_edges[[0, -1]]])
    area = free_area(walls, dimensions, limits)
    medium = written["model"].get("medium", {})
    if area is None or dimensions != 2 or not medium or medium.get("jitter"):
        return area
    centres, radii = _discs_in_view(config, limits)
    discs = shapely.disjoint_subset_union_all(
        shapely.buffer(shapely.points(centres), radii, quad_segs=16)
    )
    return shapely.multipolygons(polygons.areas_in(shapely.difference(area, discs)))


def _on_paper(shape: Shape, view: Floats) -> Shape:
    """Return a shape in the typographic points of a map of the usual size."""
    sizes = np.ptp(view, axis=1)
    sizes = sizes.max() if aspect_of(*sizes) == "equal" else sizes
    return shapely.transform(shape, lambda xy: xy * MAP_POINTS / sizes)


def _draw_solid(axes: Axes, free: Shape, limits: Floats) -> None:
    """Draw the solid over the bins, or under them if the fluid is too fine to show a colour."""
    fluid = _on_paper(free, limits)
    is_wide = 2 * fluid.area > LEAST_WIDTH * fluid.length
    zorder = 1.5 if is_wide else 0  # Bins are at 1, and the lines of walls at 2.
    solid = shapely.orient_polygons(shapely.difference(shapely.box(*limits.T.ravel()), free))
    rings = shapely.get_rings(polygons.areas_in(solid))
    if len(rings):
        paths = (Path(shapely.get_coordinates(each), closed=True) for each in rings)
        patch = PathPatch(Path.make_compound_path(*paths), color=SOLID, linewidth=0, zorder=zorder)
        axes.add_artist(patch)


def draw_density(axes: Axes, curve: Curve, units: Units, config: str) -> None:
    """Draw the density at the last of its times, in the free part of each bin."""
    free, shares = _free_part(curve, config), np.ones(curve.value[-1].shape)
    if free is not None and not free.is_empty:
        shares = free_shares(free, curve.x_edges, curve.y_edges)
        _draw_solid(axes, free, np.array([curve.x_edges[[0, -1]], curve.y_edges[[0, -1]]]))
    is_shown = (curve.value[-1] > 0) & (shares > 1e-6)
    density = np.ma.array(curve.value[-1] / np.maximum(shares, 1e-6), mask=~is_shown)
    scale, low, high = "linear", None, None
    if is_shown.any():
        # A sliver of fluid holds few walkers, or those on a wall, and must not set the scale.
        sure = density.data[is_shown & (shares >= np.median(shares[is_shown]) / 4)]
        low, high = sure.min(), sure.max()
        scale = "log" if high > WIDE_RANGE * np.median(sure) else "linear"
    mesh = axes.pcolormesh(
        curve.x_edges,
        curve.y_edges,
        density.T,
        norm=scale,
        vmin=low,
        vmax=high,
        rasterized=True,
        label=_COLOURED,
    )
    when = f"from $t$ = {curve.start[-1]:g} to" if "start" in curve.extras else "at $t$ ="
    axes.figure.colorbar(
        mesh,
        ax=axes,
        # Beside a long chip, the bar would take the width that the chip needs.
        location="bottom" if np.ptp(curve.x_edges) > 2 * np.ptp(curve.y_edges) else "right",
        label=units.label(f"density {when} {curve.time[-1]:g}", (-2, 0)),
        extend="max" if high and density.max() > high else "neither",
    )
    axes.set(xlabel=units.label("$x$", (1, 0)), ylabel=units.label("$y$", (1, 0)))
    axes.set_aspect(aspect_of(np.ptp(curve.x_edges), np.ptp(curve.y_edges)))
    if np.ptp(curve.x_edges) < np.ptp(curve.y_edges):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(2))


def aspect_of(width: np.floating | float, height: np.floating | float) -> Literal["auto", "equal"]:
    """A long strip would show nothing if it were drawn to scale."""
    return "equal" if 1 / 8 < width / height < 8 else "auto"


def set_colour_scale(figure: Figure, scale: str | None) -> None:
    """Make the colours of all maps linear or logarithmic. None leaves the choice to each."""
    if scale not in (None, "linear", "log"):
        raise InputError(f"a scale of colours is linear or log, not '{scale}'")
    for axes in figure.axes if scale else ():
        for mesh in (each for each in axes.collections if each.get_label() == _COLOURED):
            low, high = mesh.get_clim()
            if low and low > 0:  # or else the map is empty
                mesh.set_norm((LogNorm if scale == "log" else Normalize)(low, high))


def draw_obstacles(axes: Axes, curve: Curve, config: str) -> None:
    """Draw a medium under all else: what cuts the plane z = 0, or what a path came near."""
    if "obstacles" in curve.extras:
        medium = Medium.from_mapping(document.parse(config, "config").value["model"]["medium"])
        centres = curve.obstacles[0][np.isfinite(curve.obstacles[0, :, 0])]
        radii = np.full(len(centres), medium.least_radius())
    else:
        limits = np.array([axes.get_xlim(), axes.get_ylim()])
        if axes.get_adjustable() == "datalim":  # the view will grow to a square, or a little more
            reach = 0.8 * np.ptp(limits, axis=1).max()
            limits = limits.mean(axis=1, keepdims=True) + np.array([-reach, reach])
        centres, radii = _discs_in_view(config, limits)
    if len(radii):
        discs = EllipseCollection(
            2 * radii,
            2 * radii,
            0,
            units="xy",
            offsets=centres[:, :2],
            offset_transform=axes.transData,
            facecolors=SOLID,
            linewidths=0,
            zorder=0,
        )
        axes.add_collection(discs, autolim=False)


def _draw_outline(axes: Axes, wall: Outline, view: Floats, reach: Floats, dashes: str) -> None:
    """Draw the copies within reach. Those that meet are joined, with no line between them."""
    copies = [polygons.shifted(wall.drawn(), shift) for shift in shifts_in_view(wall, reach)]
    whole = shapely.union_all(copies)
    paths = shapely.get_rings(shapely.get_parts(whole)) if wall.figure.is_closed else copies
    # Where walls are dense their lines get thinner, so that they never hide what is between them.
    on_paper = _on_paper(whole.intersection(shapely.box(*view.T.ravel())), view)
    fluid = on_paper.area if wall.is_domain else MAP_POINTS**2 - on_paper.area
    width = min(canvas.line_width() / 2, MOST_INK * 2 * fluid / (on_paper.length or 1))
    lines = LineCollection(
        [shapely.get_coordinates(each) for each in paths],
        colors=matplotlib.rcParams["text.color"],
        linestyles=dashes,
        linewidths=width,
    )
    axes.add_collection(lines, autolim=False)


def walls_of(config: str) -> tuple[list[Wall], int]:
    """Return the walls of a stored config, and its dimensions."""
    model = document.parse(config, "config").value["model"]
    period = tuple(model["period"]) if model.get("period") else None
    walls = [Wall.from_mapping(each).with_period(period) for each in model.get("walls", ())]
    return walls, model.get("dimensions", 2)


def draw_walls(axes: Axes, walls: Sequence[Wall], dimensions: int) -> None:
    """Draw walls where they cut the plane z = 0, or on a line against time.

    Absorbing ones are dashed, and open ones dotted.
    """
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    if dimensions > 1:  # a domain that nearly fits the view is shown whole
        box = bounds(walls, dimensions).T[:2]
        is_near, is_beyond = np.abs(box - limits) < np.diff(limits), (box - limits) * [-1, 1] > 0
        limits = np.where(is_near & is_beyond, box, limits)
    is_fixed = any(wall._period for wall in walls) and axes.get_adjustable() == "box"
    limits += np.diff(limits) * [-0.03, 0.03] * (not is_fixed)
    x, y = np.meshgrid(*(np.linspace(low, high, 300) for low, high in limits))
    for wall in walls:
        dashes = "dashed" if wall.may.absorbs else "dotted" if wall.may.passes else "solid"
        if isinstance(wall, Outline):
            axes.update_datalim(limits.T)
            reach = limits + np.diff(limits).max() * np.array([-1, 1]) * (not is_fixed)
            _draw_outline(axes, wall, limits, reach, dashes)
            axes.autoscale_view()
            continue
        for dx, dy in shifts_in_view(wall, limits[::-1] if dimensions == 1 else limits):
            place = (y - dx,) if dimensions == 1 else (x - dx, y - dy, 0 * x)[:dimensions]
            distance = wall.signed_distance(place)
            if distance.min() < 0 < distance.max():
                ink, width = matplotlib.rcParams["text.color"], canvas.line_width() / 2
                axes.contour(x, y, distance, [0], colors=ink, linestyles=dashes, linewidths=width)
