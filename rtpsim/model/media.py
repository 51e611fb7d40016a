"""Endless media of discs or spheres.

Space is cut into equal cells. A layout's `obstacles(visit, carried, cell, key, **constants)` calls
`visit(carried, centre, radius, label)` for each obstacle that reaches into the cell, with the centre counted from the
cell's middle. A label tells an obstacle from its neighbours. `key` stands for the walker's own random medium.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from rtpsim.basics.numbers import Coordinates, NonNegative, Number, Positive, between
from rtpsim.basics.values import Floats, Mistake, listed
from rtpsim.lazy import jnp, lax, spatial, special
from rtpsim.model.walls import Surface
from rtpsim.plugins import Registry

MARGIN = 1e-3  # of its size, by which a walker may leave a cell, so that rounding cannot keep it on a face
MOST_LISTED, MOST_SITES, MOST_ENTRIES = 20_000, 36, 2**22
MOST_IN_A_BOX = 12  # on average, in a random medium
_GOLDEN = np.uint32(0x9E3779B9)
Visit = Callable[..., Any]


class Cells(NamedTuple):
    size: Floats
    middle: Floats  # of cell 0


def mixed(word: Any) -> Any:
    """A hash of 32 bits, with the multipliers of MurmurHash3's last stage."""
    word = (word ^ (word >> np.uint32(16))) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> np.uint32(13))) * np.uint32(0xC2B2AE35)
    return word ^ (word >> np.uint32(16))


def _hashed(key: Any, indices: Any) -> Any:
    return functools.reduce(lambda word, index: mixed(word + index.astype(np.uint32)), indices, key)


def _point(word: Any, dimensions: int, dtype: Any) -> list[Any]:
    """Uniform between -1/2 and 1/2 on each axis, to 16 bits."""
    first = mixed(word)
    halves = [first >> np.uint32(16), first & np.uint32(0xFFFF), mixed(first) >> np.uint32(16)][:dimensions]
    return [half.astype(np.int32).astype(dtype) * 2.0**-16 + (2.0**-17 - 0.5) for half in halves]


def ball(radius: Any, dimensions: int) -> tuple[Any, Any]:
    """Its volume and its surface."""
    volume = (2, math.pi, 4 * math.pi / 3)[dimensions - 1] * radius**dimensions
    return volume, dimensions * volume / radius


class Medium(Surface):
    registry = Registry("layout")
    key = "layout"
    obstacles: ClassVar[Callable[..., Any]]

    @property
    def is_random(self) -> bool:
        """Whether each walker has a medium of its own."""
        return False

    def check(self, dimensions: int) -> None:
        """Raises a Mistake if it cannot be built."""

    def least_radius(self) -> float:
        return self.radius  # type: ignore[attr-defined]

    def period_in(self, dimensions: int) -> Floats | None:
        raise NotImplementedError

    def cells(self, dimensions: int) -> Cells:
        raise NotImplementedError

    def constants_in(self, dimensions: int) -> dict[str, Any]:
        raise NotImplementedError

    def in_one_period(self, dimensions: int) -> tuple[Floats, Floats]:
        """The centres, by [obstacle, axis], and the radii. With jitter, those about which it moves them."""
        raise NotImplementedError

    def centres_about(self, cells: Floats, key: Any) -> Floats:
        """By [obstacle, axis]: those that may reach into the `cells` in the random medium of that key."""
        raise NotImplementedError

    def slack(self) -> float:
        """How far an obstacle may be from where `in_one_period` has it, on each axis."""
        return 0.0

    def within(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The obstacles of a regular medium that may reach into that box."""
        period, (centres, radii) = self.period_in(len(low)), self.in_one_period(len(low))
        assert period is not None
        reach = radii.max() + self.slack()
        first, last = np.floor((low - reach) / period) - 1, np.ceil((high + reach) / period)
        shifts = np.array(list(itertools.product(*map(np.arange, first, last + 1)))) * period
        centres, radii = (centres + shifts[:, None]).reshape(-1, len(low)), np.tile(radii, len(shifts))
        near = np.all((centres > low - reach) & (centres < high + reach), axis=1)
        return centres[near], radii[near]

    def covers(self, points: Floats) -> Floats:
        """Whether each point, by [point, axis], is inside an obstacle in every walker's medium."""
        period = self.period_in(points.shape[1])
        assert period is not None
        centres, radii = self.within(0 * period, period)
        sure = np.maximum(radii - self.slack() * math.sqrt(len(period)), 0) * (1 - 1e-9)
        covered = np.zeros(len(points), bool)
        for inside in spatial.KDTree(points % period).query_ball_point(centres[sure > 0], sure[sure > 0]):
            covered[inside] = True
        return covered

    def free_share_and_surface(self, dimensions: int) -> tuple[float, float]:
        """The porosity, and the obstacles' surface in a unit of volume. NaN where obstacles may overlap."""
        period, (_, radii) = self.period_in(dimensions), self.in_one_period(dimensions)
        assert period is not None
        near, near_radii = self.within(-radii.max() + 0 * period, period + radii.max())
        pairs = spatial.KDTree(near).query_pairs(
            2 * (radii.max() + self.slack() * dimensions**0.5), output_type="ndarray"
        )
        closest = np.linalg.norm(
            np.maximum(np.abs(near[pairs[:, 0]] - near[pairs[:, 1]]) - 2 * self.slack(), 0), axis=1
        )
        if np.any(closest < near_radii[pairs].sum(axis=1) * (1 - 1e-9)):
            return math.nan, math.nan
        volume, surface = ball(radii, dimensions)
        return float(1 - volume.sum() / period.prod()), float(surface.sum() / period.prod())


class _Lattice(Medium):
    spacing: Positive
    radius: Positive
    jitter: NonNegative = 0.0

    @property
    def is_random(self) -> bool:
        return bool(self.jitter)

    def slack(self) -> float:
        return self.jitter

    def basis(self, dimensions: int) -> Floats:
        """The centres in one period, in periods."""
        return np.zeros((1, dimensions))

    def in_one_period(self, dimensions: int) -> tuple[Floats, Floats]:
        basis = self.basis(dimensions)
        return basis * self.period_in(dimensions), np.full(len(basis), self.radius)

    def _sites(self, dimensions: int) -> tuple[Floats, Floats]:
        """The cell's middle that the fewest obstacles can reach, and their centres, both in periods."""
        period: Any = self.period_in(dimensions)
        reach = min(math.ceil((self.radius + self.jitter) / self.spacing) + 1, 5)
        shifts = np.array(list(itertools.product(range(-reach, reach + 1), repeat=dimensions)))
        sites = (self.basis(dimensions) + shifts[:, None]).reshape(-1, dimensions)

        def reaching(middle: float) -> tuple[Floats, Floats]:
            gaps = np.maximum((np.abs(sites - middle) - 0.5 - MARGIN) * period - self.jitter, 0)
            return np.full(dimensions, middle), sites[np.linalg.norm(gaps, axis=1) <= self.radius]

        return min(map(reaching, (0.0, 0.5, 0.25)), key=lambda found: len(found[1]))

    def check(self, dimensions: int) -> None:
        if (count := len(self._sites(dimensions)[1])) > MOST_SITES:
            cause = f"{count} obstacles could reach into one, and the limit is {MOST_SITES}"
            raise Mistake(f"is too dense for its cells: {cause}; lower the radius or the jitter")

    def cells(self, dimensions: int) -> Cells:
        period: Any = self.period_in(dimensions)
        return Cells(period, self._sites(dimensions)[0] * period)

    def constants_in(self, dimensions: int) -> dict[str, Any]:
        middle, sites = self._sites(dimensions)
        placed = {"halves": np.rint(2 * sites).astype(int), "centres": (sites - middle) * self.period_in(dimensions)}
        return placed | {"radius": self.radius} | ({"jitter": self.jitter} if self.jitter else {})

    @staticmethod
    def obstacles(
        visit: Visit, carried: Any, cell: Any, key: Any, halves: Any, centres: Any, radius: Any, jitter: Any = None
    ) -> Any:
        for own, centre in zip(halves, centres, strict=True):
            site = [2 * index + own[axis] for axis, index in enumerate(cell)]  # in half periods
            centre = tuple(centre)
            if jitter is not None:
                shift = _point(_hashed(key, site), len(cell), radius.dtype)
                centre = tuple(x + 2 * jitter * share for x, share in zip(centre, shift, strict=True))
            carried = visit(carried, centre, radius, sum(index << (10 * axis) for axis, index in enumerate(site)))
        return carried

    def centres_about(self, cells: Floats, key: Any) -> Floats:
        dimensions = cells.shape[1]
        sites = np.unique(
            (2 * cells[:, None] + self.constants_in(dimensions)["halves"]).reshape(-1, dimensions), axis=0
        )
        shifts = np.transpose(_point(_hashed(key, sites.T), dimensions, float))
        return sites / 2 * self.period_in(dimensions) + 2 * self.jitter * shifts


class Square(_Lattice):
    """Obstacles of that `radius` at whole multiples of the `spacing`; simple cubic in space.

    Args:
        spacing: The distance between neighbouring centres.
        radius: Of each obstacle.
        jitter: Moves each centre uniformly by up to this on each axis. By default 0.
        rule: What it does to a walker: absorb, reflect, slide, stop or scatter.
        enter: The state that a walker enters when it swims up to it. By default none.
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
        rule: What it does to a walker: absorb, reflect, slide, stop or scatter.
        enter: The state that a walker enters when it swims up to it. By default none.
    """

    law = "hexagonal"

    def check(self, dimensions: int) -> None:
        if dimensions != 2:
            raise Mistake(f"'hexagonal' needs 2 dimensions, and this model has {dimensions}", "layout")
        super().check(dimensions)

    def basis(self, dimensions: int) -> Floats:
        return np.array([[0, 0], [0.5, 0.5]])

    def period_in(self, dimensions: int) -> Floats:
        return self.spacing * np.array([1, math.sqrt(3)])


class RandomMedium(Medium):
    """Obstacles of that `radius` at Poisson centres, which may overlap. Each walker has a medium of its own.

    Args:
        radius: Of each obstacle.
        density: Centres in a unit of area or volume. Give this or `porosity`.
        porosity: The share of space that is free.
        rule: What it does to a walker: absorb, reflect, slide, stop or scatter.
        enter: The state that a walker enters when it swims up to it. By default none.
    """

    law = "random"
    radius: Positive
    density: Positive | None = None
    porosity: Annotated[Number, *between(0, 1, open_below=True, open_above=True)] | None = None

    @model_validator(mode="after")
    def _has_one_measure(self) -> Self:
        if (self.density is None) == (self.porosity is None):
            raise Mistake("needs either 'density' or 'porosity'")
        return self

    @property
    def is_random(self) -> bool:
        return True

    def density_in(self, dimensions: int) -> float:
        return self.density or -math.log(self.porosity or 1) / ball(self.radius, dimensions)[0]

    def period_in(self, dimensions: int) -> None:
        return None

    def cells(self, dimensions: int) -> Cells:
        """Centres lie in boxes about the cells' corners. With about one in two boxes, passes and searches balance."""
        wanted = (0.6 / self.density_in(dimensions)) ** (1 / dimensions)
        size = np.clip(wanted, 2 * self.radius / (1 - 4 * MARGIN), 64 * self.radius)
        return Cells(np.full(dimensions, size), np.zeros(dimensions))

    def _mean_count(self, dimensions: int) -> float:
        return float(self.density_in(dimensions) * self.cells(dimensions).size.prod())

    def check(self, dimensions: int) -> None:
        if self._mean_count(dimensions) > MOST_IN_A_BOX:
            porosity = self.free_share_and_surface(dimensions)[0]
            key = "density" if self.density else "porosity"
            raise Mistake(
                f"is too dense for its cells, and leaves almost no free room: the porosity is {porosity:.1g}", key
            )

    def constants_in(self, dimensions: int) -> dict[str, Any]:
        # The chances of more than 0, 1, … centres in a box, as far as 31 bits resolve them.
        chances = np.rint(special.pdtrc(np.arange(64), self._mean_count(dimensions)) * (2**31 - 1)).astype(int)
        count = max(-(-np.count_nonzero(chances) // 16) * 16, 16)
        return {"chances": chances[:count], "size": self.cells(dimensions).size[0], "radius": self.radius}

    @staticmethod
    def _boxes(cell: Any, key: Any) -> list[tuple[tuple[int, ...], Any]]:
        """Each corner of the cell, and the hash of the box about it."""
        boxes: list[Any] = [((), key)]
        for index in cell:
            boxes = [((*corner, side), _hashed(word, [index + side])) for corner, word in boxes for side in (0, 1)]
        return boxes

    @staticmethod
    def obstacles(visit: Visit, carried: Any, cell: Any, key: Any, chances: Any, size: Any, radius: Any) -> Any:
        def counted(words: Sequence[Any], chances: Any) -> list[Any]:
            return [((word >> np.uint32(1)).astype(np.int32) < chances).sum(dtype=np.int32) for word in words]

        corners, words = zip(*RandomMedium._boxes(cell, key), strict=True)
        usual = 5  # few boxes have more
        counts = counted(words, chances[:usual])
        is_crowded = functools.reduce(jnp.maximum, counts) == usual
        counts = lax.cond(is_crowded, lambda: counted(words, chances), lambda: counts)
        ends = list(itertools.accumulate(counts))

        def visit_next(progress: tuple[Any, Any]) -> tuple[Any, Any]:
            number, carried = progress
            corner, word, end = np.array(corners[0], size.dtype), words[0], ends[0]
            for box in range(1, len(corners)):
                later = np.array(corners[box], size.dtype), words[box], ends[box]
                corner, word, end = (  # type: ignore[assignment]
                    jnp.where(number >= ends[box - 1], *pair) for pair in zip(later, (corner, word, end), strict=True)
                )
            word = word + (end - number).astype(np.uint32) * _GOLDEN
            shares = _point(word, len(cell), size.dtype)
            centre = tuple((side - 0.5 + share) * size for side, share in zip(corner, shares, strict=True))
            return number + 1, visit(carried, centre, radius, word.astype(np.int32))

        return lax.while_loop(lambda progress: progress[0] < ends[-1], visit_next, (np.int32(0), carried))[1]

    def centres_about(self, cells: Floats, key: Any) -> Floats:
        dimensions = cells.shape[1]
        corners = np.array(list(itertools.product((0, 1), repeat=dimensions)))
        boxes = np.unique((cells[:, None] + corners).reshape(-1, dimensions), axis=0)
        words, constants = _hashed(key, boxes.T), self.constants_in(dimensions)
        box, number = np.nonzero((words >> np.uint32(1))[:, None] < constants["chances"])
        shares = np.transpose(_point(words[box] + (number + 1).astype(np.uint32) * _GOLDEN, dimensions, float))
        return (boxes[box] - 0.5 + shares) * constants["size"]

    def covers(self, points: Floats) -> Floats:
        return np.zeros(len(points), bool)

    def free_share_and_surface(self, dimensions: int) -> tuple[float, float]:
        density, (volume, surface) = self.density_in(dimensions), ball(self.radius, dimensions)
        return math.exp(-density * volume), math.exp(-density * volume) * density * surface


class Listed(Medium):
    """Obstacles at the `centres`, of one `radius` or of their own `radii`, in a box of that `period` that repeats.

    Args:
        centres: A list of points; in a config, also the name of a CSV file.
        radius: Of all obstacles. Give this or `radii`.
        radii: One for each centre.
        period: The box's length on each axis.
        rule: What it does to a walker: absorb, reflect, slide, stop or scatter.
        enter: The state that a walker enters when it swims up to it. By default none.
    """

    law = "listed"
    centres: Annotated[tuple[Coordinates, ...], Field(min_length=1, max_length=MOST_LISTED)]
    radius: Positive | None = None
    radii: Annotated[tuple[Positive, ...], listed(Positive), Field(max_length=MOST_LISTED)] | None = None
    period: Annotated[tuple[Positive, ...], listed(Positive)]

    def check(self, dimensions: int) -> None:
        if (self.radius is None) == (self.radii is None):
            raise Mistake("needs either 'radius' or 'radii'")
        if self.radii is not None and len(self.radii) != len(self.centres):
            raise Mistake(f"needs one for each of the {len(self.centres)} centres, not {len(self.radii)}", "radii")
        for number, centre in enumerate(self.centres):
            if len(centre) != dimensions:
                raise Mistake(
                    f"needs one entry for each of the {dimensions} dimensions, not {len(centre)}", "centres", number
                )
        if len(self.period) not in (1, dimensions):
            raise Mistake(f"needs one entry for each of the {dimensions} dimensions, not {len(self.period)}", "period")
        if max(self.radii or [self.radius or 0]) > 2 * min(self.period):
            raise Mistake("is too dense for its cells: an obstacle spans more than four periods", "period")
        self.constants_in(dimensions)

    def least_radius(self) -> float:
        return self.radius or min(self.radii or ())

    def period_in(self, dimensions: int) -> Floats:
        return np.broadcast_to(self.period, dimensions).astype(float)

    def in_one_period(self, dimensions: int) -> tuple[Floats, Floats]:
        radii = np.broadcast_to(self.radii or self.radius or 0, len(self.centres))
        return np.array(self.centres) % self.period_in(dimensions), radii

    def _powers(self, dimensions: int) -> Floats:
        """A period has 2^power cells on each axis: about one for each obstacle, unless they would be smaller."""
        period, radii = self.period_in(dimensions), self.in_one_period(dimensions)[1]
        size = max((period.prod() / len(radii)) ** (1 / dimensions), float(np.median(radii)))
        return np.clip(np.rint(np.log2(period / size)), 0, 18 // dimensions).astype(int)

    def cells(self, dimensions: int) -> Cells:
        size = self.period_in(dimensions) / 2 ** self._powers(dimensions)
        return Cells(size, size / 2)

    def constants_in(self, dimensions: int) -> dict[str, Any]:
        return _table_of(self, dimensions)

    @staticmethod
    def obstacles(
        visit: Visit, carried: Any, cell: Any, key: Any, powers: Any, starts: Any, table: Any, labels: Any
    ) -> Any:
        def row_of(rows: Any, index: Any) -> Any:
            return lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False)

        number = image = np.int32(0)
        for axis, index in enumerate(cell):
            number = (number << powers[axis]) + (index & ((1 << powers[axis]) - 1))
            image = image + ((index >> powers[axis]) << (16 + 4 * axis))

        def visit_next(progress: tuple[Any, Any]) -> tuple[Any, Any]:
            entry, carried = progress
            *centre, radius = row_of(table, entry)
            return entry + 1, visit(carried, tuple(centre), radius, row_of(labels, entry) + image)

        stop = row_of(starts, number + 1)
        return lax.while_loop(lambda progress: progress[0] < stop, visit_next, (row_of(starts, number), carried))[1]


@functools.lru_cache(maxsize=8)
def _table_of(medium: Listed, dimensions: int) -> dict[str, Any]:
    """The obstacles of one cell after another. A label has the obstacle's number, and which period it is in."""
    (centres, radii), powers, size = (
        medium.in_one_period(dimensions),
        medium._powers(dimensions),
        medium.cells(dimensions).size,
    )
    reach = radii[:, None] / size + 2 * MARGIN
    first, last = (np.floor(centres / size + side * reach).astype(int) for side in (-1, 1))
    spans = last - first + 1
    if (entries := int(spans.prod(axis=1).sum())) > MOST_ENTRIES:
        raise Mistake(f"is too dense for its cells: their table would have {entries:,} entries, not {MOST_ENTRIES:,}")
    owner = np.repeat(np.arange(len(radii)), spans.prod(axis=1))
    rest, cell = np.arange(entries) - np.searchsorted(owner, owner), first[owner]
    for axis in range(dimensions):
        rest, step = np.divmod(rest, spans[owner, axis])
        cell[:, axis] += step
    offsets = centres[owner] - (cell + 0.5) * size
    reaches = np.linalg.norm(np.maximum(np.abs(offsets) - (0.5 + 2 * MARGIN) * size, 0), axis=1) <= radii[owner]
    numbers = np.ravel_multi_index(tuple((cell % 2**powers).T), 2**powers)
    order = np.flatnonzero(reaches)[np.argsort(numbers[reaches], kind="stable")]
    labels = owner - ((cell >> powers) << (16 + 4 * np.arange(dimensions))).sum(axis=1)
    starts = np.searchsorted(numbers[order], np.arange(2 ** powers.sum() + 1))
    return {"powers": powers, "starts": starts, "table": np.c_[offsets, radii[owner]][order], "labels": labels[order]}
