"""Turns the curves of a drawing into straight edges."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.geometry.drawings.sketch import (
    BEYOND,
    Request,
    Sketch,
    bounds_of,
    default_tolerance,
    meet_window,
    require_within_limit,
)

Item = TypeVar("Item")
ROUND_TURN = 0.1  # radians from edge to edge by default, so that a small circle is still round
WIDEST_TURN = 0.3  # at any tolerance, since the walls take 20° for a corner


class Fineness(NamedTuple):
    tolerance: float  # how far an edge may be from its curve
    turn: float  # the largest angle from one edge to the next


def _shares(edges: float) -> Floats:
    require_within_limit(edges)
    count = max(math.ceil(edges), 2)  # so that a curve's edges show that it bends
    return np.arange(count + 1)[:, None] / count


def points_on_arc(frame: Floats, start: float, span: float, fineness: Fineness) -> Floats:
    """Follow centre + a cos(angle) + b sin(angle), where `frame` holds the centre, a and b."""
    centre, a, b = frame
    short, long = sorted([math.hypot(*a), math.hypot(*b)])
    # An ellipse turns fastest at its tips. Those of a needle are left as corners.
    step = fineness.turn * max(short / (long or 1), 0.1)
    edges = abs(span) * max(1 / step, math.sqrt(long / (8 * fineness.tolerance)))
    # A whole circle then reaches as far as it should along both axes.
    angles = start + span * _shares(4 * math.ceil(edges / 4))
    points = centre + np.cos(angles) * a + np.sin(angles) * b
    if math.isclose(abs(span), math.tau):
        points[-1] = points[0]
    return points


def points_on_bezier(controls: list[complex], fineness: Fineness) -> Floats:
    """Follow a cubic Bézier curve. Its second derivative bounds the sag of an edge."""
    p0, p1, p2, p3 = controls
    bend = 6 * max(abs(p0 - 2 * p1 + p2), abs(p1 - 2 * p2 + p3))
    legs = [leg for leg in (p1 - p0, p2 - p1, p3 - p2) if leg]
    ratios = [after / before for before, after in itertools.pairwise(legs)]
    turn = sum(abs(math.atan2(each.imag, each.real)) for each in ratios)
    t = _shares(max(turn / fineness.turn, math.sqrt(bend / (8 * fineness.tolerance))))
    s = 1 - t
    return (s * s * (s * p0 + 3 * t * p1) + t * t * (3 * s * p2 + t * p3)).view(float)


def _largest_sag(path: Floats) -> float:
    """Estimate how far the edges of a path are from its curves. A sharp turn is a corner."""
    edges = (path[1:] - path[:-1]) @ (1, 1j)
    turns = np.abs(np.angle(edges[1:] * edges[:-1].conj()))
    lengths = np.minimum(np.abs(edges[1:]), np.abs(edges[:-1]))
    return float((lengths * turns).max(initial=0, where=turns < 2 * WIDEST_TURN)) / 8


def trace_all(
    items: Iterable[Item], trace: Callable[[Item, Fineness], list[Floats]], request: Request
) -> tuple[list[tuple[Item, list[Floats]]], Sketch]:
    """Return the items that matter with their paths, and an empty sketch with the tolerance.

    The default tolerance follows from the size of the paths, so large ones are traced twice.
    """
    first = Fineness(math.inf, ROUND_TURN)
    if request.tolerance:
        first = Fineness(request.tolerance, WIDEST_TURN)
    found, boxes, beyond, edges = [], [], 0, 0
    for item in items:
        paths = [path for path in trace(item, first) if len(path) > 1]
        if not paths:
            continue
        box = bounds_of(np.concatenate(paths))
        if not np.all(np.abs(box) < 1e15):
            raise ValueError("has a point that is not finite")
        if meet_window(box, request.window):
            edges += sum(len(path) - 1 for path in paths)
            require_within_limit(edges)
        elif all(np.array_equal(path[0], path[-1]) for path in paths):
            # An open line out there is kept, since it may close an outline that comes in.
            beyond += 1
            continue
        found.append((item, paths))
        boxes.append(box)
    sketch = Sketch(request.tolerance or default_tolerance(boxes, request.window), request.window)
    sketch.left_out[BEYOND] = beyond
    if not request.tolerance:
        final = Fineness(sketch.tolerance, ROUND_TURN)
        for number, (item, paths) in enumerate(found):
            if max(map(_largest_sag, paths)) > final.tolerance:
                found[number] = item, [path for path in trace(item, final) if len(path) > 1]
    return found, sketch
