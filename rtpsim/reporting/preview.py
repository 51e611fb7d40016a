"""A picture of a model's room and its start, before it is run."""

import numpy as np
from matplotlib.figure import Figure

from rtpsim.basics.values import Floats
from rtpsim.config.settings import Config
from rtpsim.errors import InputError
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.model import Model
from rtpsim.observables.extents import spanned
from rtpsim.reporting import canvas, maps
from rtpsim.results.curve import Curve

PIXELS, STARTS = 400, 600


def _view(config: Config) -> Floats:
    """By [axis, side]: all outlines, or two periods, and the start."""
    model = config.model
    boxes = [wall.figure.box for wall in model.walls if isinstance(wall, Outline)]
    view = np.array([spanned(model, config.last_time, axis) for axis in range(2)])
    if boxes:
        points = np.concatenate([*boxes, model.origin[None, :2]])
        view = np.where(
            np.isfinite(model.bounds.T[:2]),
            view,
            np.transpose([points.min(axis=0), points.max(axis=0)]),
        )
    for axis, period in enumerate((model.period or ())[:2]):
        view[axis] = (
            (np.floor(model.origin[axis] / period) + np.array([-0.5, 1.5])) * period
            if period
            else view[axis]
        )
    return view + 0.06 * np.ptp(view, axis=1).max() * np.array([-1, 1])


def _are_free(model: Model, places: Floats) -> Floats:
    is_free = np.ones(len(places), bool)
    for wall in model.walls:
        is_free &= wall.admits(places)
    return is_free


def picture(config: Config) -> Figure:
    """As seen along z, at the height of the start. Where no walker can be is grey."""
    model, (figure, (cell,)) = config.model, canvas.grid(1, (6, 5))
    if model.dimensions == 1:
        raise InputError("a preview needs 2 or 3 dimensions, and this model has 1")
    axes, view = canvas.panel(figure, cell, residuals=False)[0], _view(config)
    x, y = np.meshgrid(*(np.linspace(low, high, PIXELS) for low, high in view))
    is_free = _are_free(
        model,
        np.c_[x.ravel(), y.ravel(), np.full((x.size, model.dimensions - 2), model.origin[2:])],
    )
    axes.imshow(
        np.where(is_free, np.nan, 0.82).reshape(x.shape),
        "gray",
        vmin=0,
        vmax=1,
        origin="lower",
        extent=tuple(view.ravel()),
    )
    starts = model.region.proposals(model.geometry, STARTS) if model.region else model.origin[None]
    starts = starts[_are_free(model, starts)] if model.region else starts
    starts = starts[~model.medium.covers(starts)] if model.medium else starts
    marks = axes.plot(
        *starts[:, :2].T,
        "." if model.region else "*",
        color=canvas.colours(2)[1],
        markersize=2 if model.region else 12,
    )
    axes.set(xlabel="$x$", ylabel="$y$", xlim=view[0], ylim=view[1], aspect="equal")
    maps.draw_walls(axes, model.walls, model.dimensions)
    maps.draw_obstacles(axes, Curve.blank("room"), config.to_yaml())
    canvas.legend(axes, [(marks[0], "start")])
    return figure
