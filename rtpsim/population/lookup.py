"""Between one walker and the grid: the fields about it, and what it deposits."""

import functools
import itertools
import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from rtpsim.backends.interface import Count
from rtpsim.basics.calls import argument
from rtpsim.basics.vectors import Vector
from rtpsim.formulas.patches import Coefficients, Patch
from rtpsim.population.grid import FieldGrid
from rtpsim.sampling.trees import Tree, look_up, record, static

ROW = 4  # numbers that are read at once, which is quicker than the three that are needed
Tables = dict[str, tuple[Array, Array]]  # by field; see `fields.tables_of`


def with_patches(tree: Tree, patches: Mapping[str, Patch]) -> Tree:
    """Returns the same calls of formulas, which now see these fields."""

    def put_in(path: tuple[jax.tree_util.DictKey, ...], node: Patch | Array) -> Patch | Array:
        return patches[str(path[-1].key)] if isinstance(node, Patch) else node

    return jax.tree.map_with_path(put_in, tree, is_leaf=lambda node: isinstance(node, Patch))


def _spline(below: Coefficients, own: Coefficients, above: Coefficients) -> Coefficients:
    """Returns the quadratic B-spline through three nodes, as a polynomial about the middle one."""
    curvature = jax.tree.map(lambda a, b, c: (a + c) * 0.5 - b, below, own, above)
    slope = jax.tree.map(lambda a, c: (c - a) * 0.5, below, above)
    return jax.tree.map(lambda b, bend: b + bend * 0.25, own, curvature), slope, curvature


@record
class Lookup:
    corner: Array
    spacing: Array
    shape: tuple[int, ...] = static()

    @classmethod
    def of(cls, grid: FieldGrid, dtype: DTypeLike) -> "Lookup":
        return cls(argument(grid.corner, dtype), argument(grid.spacing, dtype), grid.shape)

    def _in_cells(self, position: Vector) -> Vector:
        axes = zip(position, self.corner, self.spacing, strict=True)
        return tuple((x - corner) * (1 / spacing) for x, corner, spacing in axes)

    def _wrapped(self, whole: Array, axis: int) -> Array:
        count = self.shape[axis]
        within = whole - count * jnp.floor((whole + 0.5) * (1 / count))
        return jnp.clip(within.astype(np.int32), 0, count - 1)

    def patches(self, tables: Tables, replica: Array, position: Vector) -> dict[str, Patch]:
        """Returns each field as a polynomial about the cell that holds that `position`."""
        cells = [jnp.floor(each) for each in self._in_cells(position)]
        padded = [count + 2 for count in self.shape[:-1]] + [self.shape[-1] + ROW - 1]
        first = replica
        for axis, cell in enumerate(cells):
            first = first * padded[axis] + self._wrapped(cell, axis)

        def coefficients(values: Array, start: Array, axis: int) -> Coefficients:
            if axis == len(cells) - 1:
                row = lax.dynamic_slice(values, [start], [ROW], allow_negative_indices=False)
                return _spline(row[0], row[1], row[2])
            stride = math.prod(padded[axis + 1 :])
            return _spline(*(coefficients(values, start + n * stride, axis + 1) for n in range(3)))

        middle = tuple(
            self.corner[axis] + (cell + 0.5) * self.spacing[axis] for axis, cell in enumerate(cells)
        )
        per_length = tuple(1 / each for each in self.spacing)
        return {
            name: Patch(
                coefficients(values, first, 0), middle, per_length, look_up(is_root, replica)
            )
            for name, (values, is_root) in tables.items()
        }

    def deposit(self, replica: Array, replicas: int, position: Vector, amount: Array) -> Count:
        """Shares an `amount` among the nearest cells, with linear weights."""
        sides = []
        for axis, x in enumerate(self._in_cells(position)):
            lower = jnp.floor(x - 0.5)
            share = x - 0.5 - lower
            cells = self._wrapped(lower, axis), self._wrapped(lower + 1, axis)
            sides.append(list(zip(cells, (1 - share, share), strict=True)))
        numbers, amounts = [], []
        for corner in itertools.product(*sides):
            number = replica
            for count, (cell, _) in zip(self.shape, corner, strict=True):
                number = number * count + cell
            numbers.append(number)
            amounts.append(functools.reduce(jnp.multiply, (share for _, share in corner), amount))
        size = replicas * math.prod(self.shape)
        return Count(amount != 0, jnp.stack(numbers), size, factors=(jnp.stack(amounts),))
