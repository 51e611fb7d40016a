"""Obstacles on a lattice, perhaps shaken off their sites."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.basics.numbers import NonNegative, Positive
from rtpsim.basics.values import ConfigError
from rtpsim.geometry.cells import MARGIN, Cells
from rtpsim.geometry.media.base import Carried, Medium, Visit, hashed, point_of

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.basics.vectors import Vector


MOST_SITES = 36  # that may reach into one cell


class _Lattice(Medium):
    spacing: Positive
    radius: Positive
    jitter: NonNegative = 0.0

    @property
    def is_random(self) -> bool:
        return bool(self.jitter)

    def period_in(self, dimensions: int) -> Floats:
        raise NotImplementedError

    def slack(self) -> float:
        return self.jitter

    def basis(self, dimensions: int) -> Floats:
        """Returns the centres in one period, in periods."""
        return np.zeros((1, dimensions))

    def in_one_period(self, dimensions: int) -> tuple[Floats, Floats]:
        basis = self.basis(dimensions)
        return basis * self.period_in(dimensions), np.full(len(basis), self.radius)

    def _sites(self, dimensions: int) -> tuple[Floats, Floats]:
        """Returns the middle of the cell that the fewest obstacles can reach, and their centres.

        Both are in periods.
        """
        period = self.period_in(dimensions)
        reach = min(math.ceil((self.radius + self.jitter) / self.spacing) + 1, 5)
        shifts = np.array(list(itertools.product(range(-reach, reach + 1), repeat=dimensions)))
        sites = (self.basis(dimensions) + shifts[:, None]).reshape(-1, dimensions)

        def reaching(middle: float) -> tuple[Floats, Floats]:
            gaps = np.maximum((np.abs(sites - middle) - 0.5 - MARGIN) * period - self.jitter, 0)
            return np.full(dimensions, middle), sites[np.linalg.norm(gaps, axis=1) <= self.radius]

        return min(map(reaching, (0.0, 0.5, 0.25)), key=lambda found: len(found[1]))

    def check(self, dimensions: int) -> None:
        count = len(self._sites(dimensions)[1])
        if count > MOST_SITES:
            cause = f"{count} obstacles could reach into one, and the limit is {MOST_SITES}"
            raise ConfigError(
                f"is too dense for its cells: {cause}; lower the radius or the jitter"
            )

    def cells(self, dimensions: int) -> Cells:
        period = self.period_in(dimensions)
        return Cells.upright(period, self._sites(dimensions)[0] * period)

    def constants_in(self, dimensions: int) -> dict[str, Floats | Indices | float]:
        middle, sites = self._sites(dimensions)
        placed = {
            "halves": np.rint(2 * sites).astype(int),
            "centres": (sites - middle) * self.period_in(dimensions),
        }
        return placed | {"radius": self.radius} | ({"jitter": self.jitter} if self.jitter else {})

    @staticmethod
    def obstacles(
        visit: Visit[Carried],
        carried: Carried,
        cell: Vector,
        key: Array,
        halves: Array,
        centres: Array,
        radius: Array,
        jitter: Array | None = None,
    ) -> Carried:
        for own, centre in zip(halves, centres, strict=True):
            site = [2 * index + own[axis] for axis, index in enumerate(cell)]  # in half periods
            shaken = []
            if jitter is not None:
                shaken.append(point_of(hashed(key, site), [-jitter] * len(cell), 2 * jitter))
            # ten bits tell neighbours apart
            label = sum(index << (10 * axis) for axis, index in enumerate(site))
            carried = visit(carried, tuple(centre), radius, 2 * label + 1, *shaken)
        return carried

    def centres_about(self, cells: Indices, key: np.uint32) -> Floats:
        dimensions = cells.shape[1]
        sites = 2 * cells[:, None] + self.constants_in(dimensions)["halves"]
        sites = np.unique(sites.reshape(-1, dimensions), axis=0)
        lowest = (sites / 2 * self.period_in(dimensions)).T - self.jitter
        return np.transpose(
            point_of(hashed(np.array([key]), sites.T), lowest, np.array(2 * self.jitter))
        )


class Square(_Lattice):
    """Obstacles of that `radius` at whole multiples of the `spacing`; simple cubic in space.

    Args:
        spacing: The distance between neighbouring centres.
        radius: Of each obstacle.
        jitter: Moves each centre uniformly by up to this on each axis. By default 0.
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter or align; or weights
            by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "square"

    def period_in(self, dimensions: int) -> Floats:
        return np.full(dimensions, self.spacing)


class Hexagonal(_Lattice):
    """Discs of that `radius`, `spacing` apart, with one at the origin and its row along x.

    Args:
        spacing: The distance between neighbouring centres.
        radius: Of each obstacle.
        jitter: Moves each centre uniformly by up to this on each axis. By default 0.
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter or align; or weights
            by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "hexagonal"

    def check(self, dimensions: int) -> None:
        if dimensions != 2:
            raise ConfigError(
                f"'hexagonal' needs 2 dimensions, and this model has {dimensions}", "layout"
            )
        super().check(dimensions)

    def basis(self, dimensions: int) -> Floats:
        return np.array([[0, 0], [0.5, 0.5]])

    def period_in(self, dimensions: int) -> Floats:
        return self.spacing * np.array([1, math.sqrt(3)])
