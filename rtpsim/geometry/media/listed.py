"""Obstacles from a list, looked up in a table of cells."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.basics.numbers import Coordinates, Positive
from rtpsim.basics.values import ConfigError, listed
from rtpsim.geometry.cells import MARGIN, Cells
from rtpsim.geometry.media.base import Carried, Medium, Visit
from rtpsim.lazy import jnp, lax

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.basics.vectors import Vector


MOST_LISTED, MOST_ENTRIES = 20_000, 2**22


class Listed(Medium):
    """Obstacles at the `centres`, of one `radius` or of their own `radii`, in a box of that
    `period` that repeats.

    Args:
        centres: A list of points; in a config, also the name of a CSV file.
        radius: Of all obstacles. Give this or `radii`.
        radii: One for each centre.
        period: The box's length on each axis.
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter or align; or weights
            by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "listed"
    centres: Annotated[tuple[Coordinates, ...], Field(min_length=1, max_length=MOST_LISTED)]
    radius: Positive | None = None
    radii: (
        Annotated[tuple[Positive, ...], listed(Positive), Field(max_length=MOST_LISTED)] | None
    ) = None
    period: Annotated[tuple[Positive, ...], listed(Positive)]

    def check(self, dimensions: int) -> None:
        if (self.radius is None) == (self.radii is None):
            raise ConfigError("needs either 'radius' or 'radii'")
        if self.radii is not None and len(self.radii) != len(self.centres):
            raise ConfigError(
                f"needs one for each of the {len(self.centres)} centres, not {len(self.radii)}",
                "radii",
            )
        for number, centre in enumerate(self.centres):
            if len(centre) != dimensions:
                raise ConfigError(
                    f"needs one entry for each of the {dimensions} dimensions, not {len(centre)}",
                    "centres",
                    number,
                )
        if len(self.period) not in (1, dimensions):
            raise ConfigError(
                f"needs one entry for each of the {dimensions} dimensions, not {len(self.period)}",
                "period",
            )
        if max(self.radii or [self.radius or 0]) > 2 * min(self.period):
            raise ConfigError(
                "is too dense for its cells: an obstacle spans more than four periods", "period"
            )
        self.constants_in(dimensions)

    def least_radius(self) -> float:
        return self.radius or min(self.radii or ())

    def period_in(self, dimensions: int) -> Floats:
        return np.broadcast_to(self.period, dimensions).astype(float)

    def in_one_period(self, dimensions: int) -> tuple[Floats, Floats]:
        radii = np.broadcast_to(self.radii or self.radius or 0, len(self.centres))
        return np.array(self.centres) % self.period_in(dimensions), radii

    def _powers(self, dimensions: int) -> Indices:
        """Returns, for each axis, the power of 2 that is the number of cells in a period.

        There is about one cell for each obstacle, unless they would be smaller than obstacles.
        """
        period = self.period_in(dimensions)
        radii = self.in_one_period(dimensions)[1]
        size = max((period.prod() / len(radii)) ** (1 / dimensions), float(np.median(radii)))
        return np.clip(np.rint(np.log2(period / size)), 0, 18 // dimensions).astype(int)

    def cells(self, dimensions: int) -> Cells:
        size = self.period_in(dimensions) / 2 ** self._powers(dimensions)
        return Cells.upright(size, size / 2)

    def constants_in(self, dimensions: int) -> dict[str, Floats | Indices | float]:
        return _table_of(self, dimensions)

    @staticmethod
    def obstacles(
        visit: Visit[Carried],
        carried: Carried,
        cell: Vector,
        key: Array,
        powers: Array,
        starts: Array,
        table: Array,
        labels: Array,
    ) -> Carried:
        from rtpsim.sampling.trees import row_of  # which a config should not wait for

        number = image = jnp.int32(0)
        for axis, index in enumerate(cell):
            number = (number << powers[axis]) + (index & ((1 << powers[axis]) - 1))
            image = image + ((index >> powers[axis]) << (16 + 4 * axis))

        def visit_next(progress: tuple[Array, Carried]) -> tuple[Array, Carried]:
            entry, carried = progress
            radius, *numbers = row_of(table, entry)
            centre, *rest = (
                tuple(numbers[first : first + len(cell)])
                for first in range(0, len(numbers), len(cell))
            )
            return entry + 1, visit(
                carried, centre, radius, row_of(labels, entry) + 2 * image, *rest
            )

        stop = row_of(starts, number + 1)
        return lax.while_loop(
            lambda progress: progress[0] < stop, visit_next, (row_of(starts, number), carried)
        )[1]


@functools.lru_cache(maxsize=8)
def _table_of(medium: Listed, dimensions: int) -> dict[str, Floats | Indices | float]:
    """Returns the obstacles of one cell after another.

    A label has the obstacle's number, and which period it is in.
    """
    centres, radii = medium.in_one_period(dimensions)
    powers = medium._powers(dimensions)
    size = medium.cells(dimensions).size
    reach = radii[:, None] / size + 2 * MARGIN
    first, last = (np.floor(centres / size + side * reach).astype(int) for side in (-1, 1))
    spans = last - first + 1
    entries = int(spans.prod(axis=1).sum())
    if entries > MOST_ENTRIES:
        raise ConfigError(
            f"is too dense for its cells: their table would have {entries:,} entries, not "
            f"{MOST_ENTRIES:,}"
        )
    owner = np.repeat(np.arange(len(radii)), spans.prod(axis=1))
    rest = np.arange(entries) - np.searchsorted(owner, owner)
    cell = first[owner]
    for axis in range(dimensions):
        rest, step = np.divmod(rest, spans[owner, axis])
        cell[:, axis] += step
    offsets = centres[owner] - (cell + 0.5) * size
    reaches = (
        np.linalg.norm(np.maximum(np.abs(offsets) - (0.5 + 2 * MARGIN) * size, 0), axis=1)
        <= radii[owner]
    )
    numbers = np.ravel_multi_index(tuple((cell % 2**powers).T), 2**powers)
    order = np.flatnonzero(reaches)[np.argsort(numbers[reaches], kind="stable")]
    images = ((cell >> powers) << (16 + 4 * np.arange(dimensions))).sum(axis=1)
    labels = 2 * (owner - images) + 1
    starts = np.searchsorted(numbers[order], np.arange(2 ** powers.sum() + 1))
    if medium.halvings(dimensions).any():
        half = medium.walkers_cells(dimensions).size / 2
        wholes = np.rint(offsets / half) * half
        offsets = np.c_[wholes, offsets - wholes]
    return {
        "powers": powers,
        "starts": starts,
        "table": np.c_[radii[owner], offsets][order],
        "labels": labels[order],
    }
