"""Panels whose axes are places: the paths of walkers, their density, and the walls."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection

from rtpsim.basics.values import Floats
from rtpsim.config import document
from rtpsim.geometry.domain import bounds
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.lazy import shapely
from rtpsim.model import Medium, Wall
from rtpsim.reporting import canvas
from rtpsim.reporting.canvas import Units
from rtpsim.results.curve import Curve

MOST_PATHS, MOST_OBSTACLES, MOST_COPIES = 50, 20_000, 400


def draw_labelled_paths(axes: Axes, segments: Floats, labels: Floats, names: list[str]) -> None:
    """`segments` is by [segment, end, axis], and `labels` says which of `names` each is."""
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
    """On a line, x against time; in space, as seen along z. Where each has its own medium, only the
    first.
    """
    paths: Any = curve.value[: 1 if "obstacles" in curve.extras else MOST_PATHS]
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


def draw_density(axes: Axes, curve: Curve, units: Units) -> None:
    """At the last of its times.

    Walkers that gather at a wall would outshine all else on a linear scale.
    """
    density = np.ma.masked_less_equal(curve.value[-1].T, 0)
    wide = density.count() and density.max() > 10 * np.ma.median(density)
    mesh = axes.pcolormesh(
        curve.x_edges, curve.y_edges, density, norm="log" if wide else None, rasterized=True
    )
    axes.figure.colorbar(
        mesh, ax=axes, label=units.label(f"density at $t$ = {curve.time[-1]:g}", (-2, 0))
    )
    axes.set(xlabel=units.label("$x$", (1, 0)), ylabel=units.label("$y$", (1, 0)))
    # which to scale would show nothing
    is_a_strip = not 1 / 8 < np.ptp(curve.x_edges) / np.ptp(curve.y_edges) < 8
    axes.set_aspect("auto" if is_a_strip else "equal")
    if np.ptp(curve.x_edges) < np.ptp(curve.y_edges):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(2))


def draw_obstacles(axes: Axes, curve: Curve, config: str) -> None:
    """Under what is drawn.

    In space, those that cut the plane z = 0, or for a path those that it came near.
    """
    model = document.parse(config, "config").value["model"]
    if "medium" not in model:
        return
    medium, dimensions = Medium.from_mapping(model["medium"]), model["dimensions"]
    if "obstacles" in curve.extras:
        centres = curve.obstacles[0][np.isfinite(curve.obstacles[0, :, 0])]
        radii = np.full(len(centres), medium.least_radius())
    else:
        limits = np.array([axes.get_xlim(), axes.get_ylim(), (0, 0)])[:dimensions]
        if axes.get_adjustable() == "datalim":  # the view will grow to a square, or a little more
            limits[:2] = limits[:2].mean(axis=1, keepdims=True) + np.ptp(
                limits, axis=1
            ).max() * np.array([-0.8, 0.8])
        if (
            medium.is_random
            or np.prod(np.ptp(limits[:2], axis=1) / medium.cells(dimensions).size[:2])
            > MOST_OBSTACLES
        ):
            return
        centres, radii = medium.within(*limits.T)
        radii = np.sqrt(np.maximum(radii**2 - (centres[:, 2:] ** 2).sum(axis=1), 0))
    shape: dict[str, Any] = {
        "units": "xy",
        "offsets": centres[:, :2],
        "offset_transform": axes.transData,
    }
    discs = EllipseCollection(
        2 * radii, 2 * radii, 0, facecolors="0.82", linewidths=0, zorder=0, **shape
    )
    axes.add_collection(discs, autolim=False)


def _shifts(wall: Wall, limits: Floats) -> list[Floats]:
    """Of its copies that may be in view; none if they are too many to tell apart."""
    period = np.array([each or 0.0 for each in (*(wall._period or (0,)), 0)[:2]])
    if isinstance(wall, Outline):
        box = wall.figure.box
    elif copies := wall.copies():
        box = np.array([*copies.middle, 0])[:2] + np.outer([-1, 1], period)
    else:
        return [np.zeros(2)]
    is_crowded = np.prod(np.ptp(limits, axis=1)[period > 0] / period[period > 0]) > MOST_COPIES
    return [] if is_crowded else list(polygons.shifts_into(limits.T, box, period))


def _draw_outline(axes: Axes, wall: Outline, limits: Floats, **style: Any) -> None:
    """Copies of a closed one are joined, so that no line is drawn where they meet."""
    copies = [polygons.shifted(wall.drawn(), shift) for shift in _shifts(wall, limits)]
    paths = (
        shapely.get_rings(shapely.get_parts(shapely.union_all(copies)))
        if wall.figure.is_closed
        else copies
    )
    axes.add_collection(
        LineCollection([shapely.get_coordinates(each) for each in paths], **style), autolim=False
    )


def walls_of(config: str) -> tuple[list[Wall], int]:
    """Of a stored config, and its dimensions."""
    model = document.parse(config, "config").value["model"]
    period = tuple(model["period"]) if model.get("period") else None
    return [
        Wall.from_mapping(each).with_period(period) for each in model.get("walls", ())
    ], model.get("dimensions", 2)


def draw_walls(axes: Axes, walls: Sequence[Wall], dimensions: int) -> None:
    """Where they cut the plane z = 0, or on a line against time.

    Absorbing ones are dashed, and open ones dotted.
    """
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    if dimensions > 1:  # a room that nearly fits the view is shown whole
        box = bounds(walls, dimensions).T[:2]
        is_near, is_beyond = np.abs(box - limits) < np.diff(limits), (box - limits) * [-1, 1] > 0
        limits = np.where(is_near & is_beyond, box, limits)
    is_fixed = any(wall._period for wall in walls) and axes.get_adjustable() == "box"
    limits += np.diff(limits) * [-0.03, 0.03] * (not is_fixed)
    x, y = np.meshgrid(*(np.linspace(low, high, 300) for low, high in limits))
    for wall in walls:
        dashes = "dashed" if wall.may.absorbs else "dotted" if wall.may.passes else "solid"
        style = {
            "colors": matplotlib.rcParams["text.color"],
            "linestyles": dashes,
            "linewidths": canvas.line_width(),
        }
        if isinstance(wall, Outline):
            axes.update_datalim(limits.T)
            _draw_outline(
                axes,
                wall,
                limits + np.diff(limits).max() * np.array([-1, 1]) * (not is_fixed),
                **style,
            )
            axes.autoscale_view()
            continue
        for dx, dy in _shifts(wall, limits[::-1] if dimensions == 1 else limits):
            distance = wall.signed_distance(
                {1: (y - dx,), 2: (x - dx, y - dy), 3: (x - dx, y - dy, 0 * x)}[dimensions]
            )
            if distance.min() < 0 < distance.max():
                axes.contour(x, y, distance, [0], **style)
