"""Comparisons in an observable's formula, for walkers that are on a wall or an obstacle.

Such a walker is seen a hair inside the wall, so that a formula such as sqrt(1 - r^2) has a value.
Yet on a wall at 1, `x < 1` must be false and `x >= 1` true. So for a walker on a wall, the two
sides of a comparison count as equal if moving the walker by that hair could make them so.

`x > 1 - 1e-9` must be true there, which float32 cannot tell. So such a tie is settled beforehand,
in float64, at points of the walls.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import COMPARISONS, JUMPING, Node
from rtpsim.geometry.media.base import Medium
from rtpsim.geometry.outlines.edge_grids import SKIN, SLACKS
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.geometry.walls.shapes import Plane, Wall
from rtpsim.lazy import jnp
from rtpsim.model import Model
from rtpsim.model.surroundings import MOST_WALLS
from rtpsim.model.thresholds import closing_of, gap_of

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots

ROUNDINGS = 32  # of the numbers that give a wall's place, within which a walker is on it
OF_THE_START = 1 / 8  # of those, for a distance from the origin, which is added only once
LEAST_HAIR = 1e-28  # which is more than a walker is kept from a wall at 0
_COORDINATES = ("x", "y", "z", "r")
_LOOKED_UP = {"table", "field"}  # These are costly, and have no value that marks a wall.
_ZERO = Node("number", value=0.0)


def _hair_name(coordinate: str) -> str:
    return f"_hair_{coordinate}"  # which no variable of the user's can be called


def _shifted(node: Node, coordinate: str, sign: str) -> Node:
    if node.kind == coordinate:
        return Node(sign, (node, Node("variable", value=_hair_name(coordinate))))
    return node._replace(children=tuple(_shifted(each, coordinate, sign) for each in node.children))


def _change_along(gap: Node, coordinate: str) -> Node:
    """Returns how much a hair changes the gap, on the side where it does not meet a jump."""
    changes = (Node("-", (_shifted(gap, coordinate, sign), gap)) for sign in "+-")
    may_jump = any(each.kind in JUMPING for each in gap.nodes())
    return Node("min" if may_jump else "max", tuple(Node("abs", (each,)) for each in changes))


def _with_ties(node: Node, gaps: dict[str, Node]) -> Node:
    """Each tie is settled by a new parameter. Its name and its gap are added to the `gaps`."""
    inner = node._replace(children=tuple(_with_ties(each, gaps) for each in node.children))
    if node.kind not in (*COMPARISONS, "step", "sign"):
        return inner
    kinds = {each.kind for each in node.nodes()}
    coordinates = [each for each in _COORDINATES if each in kinds]
    if not coordinates or kinds & _LOOKED_UP:
        return inner
    name = f"_side_{len(gaps)}"
    gap = gaps[name] = gap_of(node)
    tolerance = Node("max", tuple(_change_along(gap, each) for each in coordinates))
    is_tie = Node("<", (Node("abs", (gap,)), tolerance))
    sides = (Node("parameter", value=name), _ZERO)[: len(node.children)]
    return Node("where", (is_tie, node._replace(children=sides), inner))


def with_ties(formula: Formula, model: Model) -> Formula:
    """Returns a formula for walkers that have been given their hairs by `with_hairs`."""
    if not model.surfaces:
        return formula
    gaps: dict[str, Node] = {}
    tree = _with_ties(formula.tree, gaps)
    closings = (closing_of(dataclasses.replace(formula, tree=gap), model) for gap in gaps.values())
    sides = zip(gaps, (float(each.side if each else 0) for each in closings), strict=True)
    return dataclasses.replace(formula, tree=tree, parameters=(*formula.parameters, *sides))


def _numbers_of(wall: Wall, model: Model) -> list[float]:
    own_size = wall.seen_from(model.origin).size()
    size = own_size + OF_THE_START * np.abs(model.origin).max()
    skin_size = own_size if isinstance(wall, Outline) else 0.0
    if isinstance(wall, Plane) and not wall.copies():
        return [size, skin_size, np.dot(wall.unit_normal, wall.point), *wall.unit_normal]
    return [size, skin_size, 0.0, *np.zeros(model.dimensions)]


def _numbers_of_medium(medium: Medium, model: Model) -> list[float]:
    size = (
        medium.walkers_cells(model.dimensions).size.max()
        + OF_THE_START * np.abs(model.origin).max()
    )
    return [size, 0.0, 0.0, *np.zeros(model.dimensions)]


def wall_numbers(model: Model) -> Floats:
    """Returns a row for each wall and for the medium.

    It has the surface's bit, the sizes that set its rounding and its skin, and its plane or 0.
    """
    rows = [[1 << number, *_numbers_of(wall, model)] for number, wall in enumerate(model.walls)]
    if model.medium:
        rows.append([1 << MOST_WALLS, *_numbers_of_medium(model.medium, model)])
    return np.array(rows)


def with_hairs(walker: Snapshots, walls: Array | None) -> Snapshots:
    """Adds how far each coordinate may be from that of the wall. Off the walls that is 0."""
    if walls is None:
        return walker
    dtype = walker.x.dtype
    rounding, skin = ROUNDINGS * float(np.finfo(dtype).eps), 2 * SKIN * SLACKS[dtype.name]
    of_walls = jnp.zeros((), dtype)
    for number in range(len(walls)):
        bit, size, skin_size, offset, *normal = (walls[number, i] for i in range(walls.shape[1]))
        # A plane through the origin has no size, and only the rounding of the path is left.
        height = sum(x * n for x, n in zip(walker.position, normal, strict=True))
        distance = jnp.abs(height - offset)
        hair = rounding * size + skin * skin_size + 2 * distance
        of_walls += jnp.where((walker.walls & bit.astype(np.int32)) != 0, hair, 0)
    lengths = {name: jnp.abs(each) for name, each in zip("xyz", walker.position, strict=False)}
    lengths["r"] = sum(lengths.values(), jnp.zeros((), dtype))
    hairs = {
        _hair_name(name): jnp.where(
            walker.walls != 0, of_walls + OF_THE_START * rounding * each + LEAST_HAIR, 0
        )
        for name, each in lengths.items()
    }
    return walker._replace(variables=walker.variables | hairs)
