"""Comparisons whose threshold lies on a wall, as that of `r >= 1` does on a rim of radius 1.

Rounding would decide them for a walker on that wall. So they are looked at beforehand, in float64.
"""

import dataclasses
import functools
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from rtpsim.basics.arrays import Floats
from rtpsim.basics.values import Frozen
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import COMPARISONS, Node
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.geometry.walls.shapes import Wall
from rtpsim.model.model import Model
from rtpsim.model.varying import formulas_in

Held = TypeVar("Held")
FEET = 16  # points on each wall
# Of a wall's size: a way that is only the rounding of float64, and one too long to matter.
EXACT, CLEAR = 1e-13, 1e-3
# A walker that a wall holds may be off it by this share of its size, and by so many roundings.
ASTRAY, ROUNDINGS = 2e-5, 8
OFF_AN_OUTLINE = 6e-5  # in place of that share, since the kernel gives an outline a skin
# By comparison, the sign of a gap that gives the same value as a gap of 0.
_SIDE_OF_A_TIE = {">=": 1, "<": 1, ">": -1, "<=": -1, "step": 1}
_ALONG_THE_PATH = ("states", "variables", "drift", "attractant", "reset", "extra_events")


class Closing(NamedTuple):
    """How a gap nearly closes on a wall."""

    wall: Wall
    way: float  # from the wall to where it closes
    side: int  # its sign on the wall, and 0 if it closes just there
    slope: float


def gap_of(node: Node) -> Node:
    """Returns what a comparison, a step or a sign compares with 0."""
    return Node("-", node.children) if node.kind in COMPARISONS else node.children[0]


def _sizes_of(wall: Wall, start: tuple[float, ...]) -> tuple[float, float]:
    """Returns its size as seen from the start, and how far float64 may misplace it."""
    size = wall.seen_from(np.array(start)).size() or 1.0
    return size, EXACT * (size + max(map(abs, start)))


@functools.lru_cache(maxsize=64)
def _feet(wall: Wall, start: tuple[float, ...]) -> Floats:
    """Returns points on the wall, by [axis, point]."""
    size, blur = _sizes_of(wall, start)
    points = (start + size * np.random.default_rng(0).normal(size=(FEET, len(start)))).T
    for _ in range(4):  # Newton's method
        distance = wall.distance(points)
        nudged = (points + 1e-6 * size * axis[:, None] for axis in np.eye(len(start)))
        rises = np.array([wall.distance(each) - distance for each in nudged])
        points = points - distance * rises / np.maximum(np.linalg.norm(rises, axis=0), 1e-300)
    return points[:, np.abs(wall.distance(points)) <= blur / 10]


def closing_of(gap: Formula, model: Model) -> Closing | None:
    """Returns the nearest one; None if the gap is clear of 0 on all walls, or not of the place."""
    found = []
    for wall in model.walls if gap.senses <= {*"xyzr"} else ():
        feet, (size, blur) = _feet(wall, tuple(model.origin)), _sizes_of(wall, tuple(model.origin))
        gaps = gap.at(Places(tuple(feet), ()))
        nudged = (feet + CLEAR * size * axis[:, None] for axis in np.eye(len(feet)))
        rises = [gap.at(Places(tuple(each), ())) - gaps for each in nudged]
        for value, rise in zip(gaps, np.linalg.norm(rises, axis=0), strict=True):
            if abs(value) < rise:
                slope = rise / (CLEAR * size)
                side = int(np.sign(value)) * (abs(value) > blur * slope)
                found.append(Closing(wall, abs(value) / slope, side, slope))
    return min(found, key=lambda each: each.way, default=None)


def _cleared(formula: Formula, model: Model, dtype: DTypeLike) -> Formula:
    shifts: dict[str, float] = {}
    rounding = ROUNDINGS * float(np.finfo(dtype).eps * np.abs(model.origin).max())

    def cleared(node: Node) -> Node:
        inner = node._replace(children=tuple(map(cleared, node.children)))
        if node.kind not in _SIDE_OF_A_TIE:
            return inner
        closing = closing_of(dataclasses.replace(formula, tree=gap_of(node)), model)
        if closing is None or closing.wall not in model.holding:
            return inner
        astray = OFF_AN_OUTLINE if isinstance(closing.wall, Outline) else ASTRAY
        margin = astray * closing.wall.seen_from(model.origin).size() + rounding
        if closing.way >= margin:
            return inner
        name = f"_shift_{len(shifts)}"  # which no parameter of the user's can be called
        shifts[name] = (closing.side or _SIDE_OF_A_TIE[node.kind]) * margin * closing.slope
        first, *rest = inner.children
        return inner._replace(children=(Node("+", (first, Node("parameter", value=name))), *rest))

    tree = cleared(formula.tree)
    return dataclasses.replace(
        formula, tree=tree, parameters=(*formula.parameters, *shifts.items())
    )


def with_thresholds_off_walls(model: Model, dtype: DTypeLike) -> Model:
    """Moves each threshold that lies on a wall which holds walkers a hair to the proper side."""

    def changed(value: Held) -> Held:
        if isinstance(value, Formula):
            return _cleared(value, model, dtype)  # type: ignore[return-value]
        if isinstance(value, Frozen) and next(formulas_in(value), None):
            return value.model_copy(update={key: changed(each) for key, each in value})
        if isinstance(value, tuple) and not hasattr(value, "_fields"):
            return tuple(map(changed, value))  # type: ignore[return-value]
        return value

    is_affected = model.holding and any(
        _cleared(each.formula, model, dtype) != each.formula for each in model.formulas
    )
    if not is_affected:
        return model
    return model.model_copy(update={key: changed(getattr(model, key)) for key in _ALONG_THE_PATH})
