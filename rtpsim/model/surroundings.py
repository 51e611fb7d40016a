"""Where walkers start, and what they meet: walls, drift, resetting and an attractant."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidationInfo,
    WithJsonSchema,
    WrapValidator,
    field_validator,
    model_validator,
)

from rtpsim.basics.arrays import Floats, Plain
from rtpsim.basics.numbers import LARGEST, Coordinates, NonZeroVector, Positive, Whole, between
from rtpsim.basics.values import ConfigError, Frozen, listed
from rtpsim.basics.varying import Settings, VaryingSize
from rtpsim.fields.base import Attractant, Drift
from rtpsim.formulas.formula import Formula
from rtpsim.geometry import domain
from rtpsim.geometry.media.base import Medium
from rtpsim.geometry.starts import Everywhere, Geometry, OnWall, Region, region_of
from rtpsim.geometry.surface import Surface
from rtpsim.geometry.walls.shapes import Period, Sphere, Wall
from rtpsim.laws.base import Law, written_as
from rtpsim.laws.durations import DurationLaw
from rtpsim.laws.events import Event

MOST_WALLS = 16
_VECTORS = ("position", "heading", "point", "normal", "centre", "velocity", "gradient", "axis")
_ONE_OR_MORE = BeforeValidator(
    lambda given: [given] if isinstance(given, Mapping | Law | str) else given or ()
)
_UNIFORM = BeforeValidator(
    lambda given: None if isinstance(given, str) and given.lower() == "uniform" else given
)
_OR_A_REGION = (
    WrapValidator(lambda given, as_point: region_of(given) or as_point(given)),
    PlainSerializer(
        lambda position: (
            position.written() if isinstance(position, Region) else position and list(position)
        )
    ),
    WithJsonSchema({"type": ["array", "number", "string", "object", "null"]}),
)
PROPOSALS = 50_000  # places that are tried as starts
FEWEST_FREE = 25  # of them, for walkers to find one
MOST_CELLS = 1e9  # from the origin; a cell's number has 32 bits


@contextlib.contextmanager
def _under(*keys: str | int) -> Iterator[None]:
    try:
        yield
    except ValueError as mistake:
        raise ConfigError(str(mistake), *keys, *getattr(mistake, "path", ())) from None


class Reset(Frozen):
    """Now and then position, heading and state are drawn as at time 0. Give `rate` or `duration`.

    Args:
        rate: The mean number of resets in a unit of time, at Poisson times. It may be a formula.
        duration: A duration law, for the time from one to the next.
        set: New values of variables, as formulas by name. By default none.
    """

    _waits_for_a_model = True
    rate: VaryingSize | None = None
    duration: Annotated[DurationLaw, *written_as(DurationLaw)] | None = None
    set: Settings = None

    @model_validator(mode="after")
    def _has_one_clock(self) -> Self:
        if (self.rate is None) == (self.duration is None):
            raise ValueError(
                "give either 'rate' or 'duration'" + (", not both" if self.duration else "")
            )
        return self

    @property
    def varying_rate(self) -> Formula | None:
        if self.duration:
            return self.duration.varying_rate
        return self.rate if isinstance(self.rate, Formula) else None

    @property
    def is_poisson(self) -> bool:
        return not self.varying_rate and (self.duration is None or self.duration.stages() == 1)

    @property
    def usual_rate(self) -> float:
        """Their rate, which is exact if they come at Poisson times."""
        if self.duration is None:
            return float(self.rate or 0)
        return 1 / min(self.duration.mean_duration(), LARGEST)


class Surroundings(Frozen):
    """The part of a model that is not its states. By default it is free space."""

    dimensions: Annotated[Whole, *between(1, 3)] = 2
    position: Annotated[Coordinates | None, *_OR_A_REGION] = None
    heading: Annotated[NonZeroVector | None, _UNIFORM] = None
    period: Annotated[tuple[Positive | None, ...], listed(Positive | None)] | None = None
    walls: Annotated[
        tuple[Annotated[Wall, *written_as(Wall)], ...], Field(max_length=MOST_WALLS), _ONE_OR_MORE
    ] = ()
    medium: Annotated[Medium, *written_as(Medium)] | None = None
    drift: Annotated[
        tuple[Annotated[Drift, *written_as(Drift)], ...], Field(max_length=16), _ONE_OR_MORE
    ] = ()
    reset: Reset | None = None
    attractant: Annotated[Attractant, *written_as(Attractant)] | None = None
    extra_events: (
        Annotated[
            tuple[Annotated[Event, *written_as(Event)], ...], Field(max_length=16), _ONE_OR_MORE
        ]
        | None
    ) = None

    @field_validator("period", mode="wrap")
    @classmethod
    def _has_every_axis(
        cls, given: Plain, read: Callable[[Plain], Period], info: ValidationInfo
    ) -> Period | None:
        """A lone length is for all of them."""
        period = () if given is None else read(given)
        if not any(period):
            return None
        is_listed = isinstance(given, list | tuple | np.ndarray)
        return period if is_listed else period * info.data.get("dimensions", 1)

    @field_validator("walls")
    @classmethod
    def _repeat(cls, walls: tuple[Wall, ...], info: ValidationInfo) -> tuple[Wall, ...]:
        period = info.data.get("period")
        return tuple(wall if wall._period == period else wall.with_period(period) for wall in walls)

    @model_validator(mode="after")
    def _vectors_fit(self) -> Self:
        holders: list[tuple[Any, tuple[str | int, ...]]] = [
            (self, ()),
            (self.attractant, ("attractant",)),
        ]
        holders += [
            (each, (key, i))
            for key in ("walls", "drift")
            for i, each in enumerate(getattr(self, key))
        ]
        for holder, path in holders[1:]:
            if holder and self.dimensions not in holder._dimensions:
                needed = " or ".join(map(str, holder._dimensions))
                raise ConfigError(
                    f"'{holder.law}' needs {needed} dimensions, and this model has "
                    f"{self.dimensions}",
                    *path,
                    holder.key,
                )
        for holder, path in holders:
            for key in _VECTORS:
                vector = getattr(holder, key, None)
                if isinstance(vector, tuple) and len(vector) != self.dimensions:
                    raise ConfigError(
                        f"needs one entry for each of the {self.dimensions} dimensions, not "
                        f"{len(vector)}",
                        *path,
                        key,
                    )
        return self

    @model_validator(mode="after")
    def _walls_fit(self) -> Self:
        if self.period and len(self.period) != self.dimensions:
            raise ConfigError(
                f"needs a length or null for each of the {self.dimensions} dimensions", "period"
            )
        for number, wall in enumerate(self.walls):
            with _under("walls", number):
                wall.distance(np.zeros(self.dimensions))  # which a wall that cannot repeat refuses
                if wall.has_two_sides:
                    wall.front_and_back()
        return self

    @model_validator(mode="after")
    def _medium_fits(self) -> Self:
        if self.medium:
            with _under("medium"):
                if self.dimensions == 1:
                    raise ConfigError("needs 2 or 3 dimensions, and this model has 1")
                if self.medium.may.passes:
                    raise ConfigError(
                        "'pass' is for walls; a sphere or a polygon can repeat with the model's "
                        "period",
                        "rule",
                    )
                self.medium.check(self.dimensions)
        return self

    def _free_among(self, places: Floats) -> float:
        """Returns how many of the `places` a walker could start at."""
        for wall in self.walls:
            places = places[wall.admits(places)]
        if not (self.medium and len(places)):
            return len(places)
        free = len(places[~self.medium.covers(places)])
        # each walker's own medium covers other places
        if self.medium.period_in(self.dimensions) is None:
            return free * self.medium.free_share_and_surface(self.dimensions)[0]
        return free

    def _check_region(self, region: Region) -> None:
        solid = [wall for wall in self.walls if not (wall.has_two_sides or self.period)]
        if self.dimensions == 1 and any(
            isinstance(wall, Sphere) and wall.keep == "outside" for wall in solid
        ):
            raise ConfigError("must be a point where a sphere cuts the line in two")
        if isinstance(region, OnWall) and self.heading:
            raise ConfigError("draws headings by the cosine law, so 'heading' must be left out")
        region.middle(self.geometry)
        places = region.proposals(self.geometry, PROPOSALS)
        # to try all takes a second in a large drawing
        if self._free_among(places[: PROPOSALS // 100]) >= FEWEST_FREE:
            return
        free = self._free_among(places)
        if free < FEWEST_FREE:
            takers = " and ".join(
                name for name, there in (("walls", self.walls), ("obstacles", self.medium)) if there
            )
            raise ConfigError(
                f"there is {'almost ' if free else ''}no free room to start in: {takers} take it"
            )

    @model_validator(mode="after")
    def _starts_in_free_space(self) -> Self:
        if self.region:
            with _under("medium" if self.position is None else "position"):
                self._check_region(self.region)
        elif self.medium and self.medium.covers(self.origin[None])[0]:
            raise ConfigError(
                f"{self.origin.tolist()} is inside an obstacle; leave it out for a uniform start",
                "position",
            )
        if self.medium and np.any(
            np.abs(self.origin) > MOST_CELLS * self.medium.walkers_cells(self.dimensions).size
        ):
            raise ConfigError(
                f"is over {MOST_CELLS:g} of the medium's cells from the origin", "position"
            )
        return self

    @model_validator(mode="after")
    def _starts_in_the_domain(self) -> Self:
        if self.region:
            return self
        scales = [wall.size() + np.abs(self.origin).max() or 1 for wall in self.walls]
        gaps = [
            float(wall.distance(self.origin)) / scale
            for wall, scale in zip(self.walls, scales, strict=True)
        ]
        if gaps and min(gaps) < 1e-6 and self.domain <= 0:
            raise ConfigError(
                "leave no room for a walker; a plane's normal must point to where walkers live",
                "walls",
            )
        if gaps and min(gaps) < -1e-9:
            start = (
                f"{self.origin.tolist()}, the default start,"
                if self.position is None
                else self.origin.tolist()
            )
            fault = f"{start} is beyond wall {int(np.argmin(gaps))}"
            raise ConfigError(
                f"{fault}; walkers must start on the side that they keep to", "position"
            )
        return self

    @property
    def origin(self) -> Floats:
        """The start, or the middle of its region."""
        return (
            self.region.middle(self.geometry)
            if self.region
            else np.array(self.position or (0.0,) * self.dimensions)
        )

    @property
    def region(self) -> Region | None:
        """The region over which walkers start, or None for a point."""
        position: Any = self.position
        if position is None and self.medium:
            return Everywhere()
        return position if isinstance(position, Region) else None

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.walls, self.medium, self.dimensions, self.period)

    @property
    def surfaces(self) -> list[Surface]:
        return [*self.walls, self.medium] if self.medium else [*self.walls]

    @property
    def presses(self) -> bool:
        """Whether a drift or a slide can drive a walker into a mirror that it heads away from."""
        pairs: list[tuple[Surface, Surface]] = [
            (self.walls[a], self.walls[b]) for a, b in domain.corners(self.walls, self.domain)
        ]
        pairs += [(wall, self.medium) for wall in self.walls] if self.medium else []
        both_ways = [
            (one.rules, other.rules) for pair in pairs for one, other in (pair, pair[::-1])
        ]
        return self.is_carried or any(one.let_slide and other.may.turns for one, other in both_ways)

    @property
    def is_carried(self) -> bool:
        return bool(self.drift)

    @property
    def holding(self) -> list[Surface]:
        """The surfaces on which a walker can stay."""
        return [each for each in self.surfaces if each.rules.hold(self.presses)]

    @property
    def first_heading(self) -> Floats | None:
        return None if self.heading is None else np.array(self.heading) / math.hypot(*self.heading)

    @property
    def domain(self) -> float:
        """The radius of the largest ball that fits between the walls."""
        return domain.inner_radius(self.walls, tuple(self.origin)) if self.walls else math.inf

    @property
    def bounds(self) -> Floats:
        return domain.bounds(self.walls, self.dimensions)

    @property
    def absorbs(self) -> bool:
        return any(each.may.absorbs for each in self.surfaces)

    @property
    def deflects(self) -> bool:
        return not all(each.rules.always.absorbs for each in self.surfaces)

    @property
    def reset_rate(self) -> float:
        return self.reset.usual_rate if self.reset else 0.0

    @property
    def curved_drifts(self) -> list[Drift]:
        return [each for each in self.drift if each.affine() is None]

    @property
    def affine_drift(self) -> tuple[Floats, float]:
        """(w, μ) of the drifts that are of the form w - μ r."""
        push, trap = np.zeros(self.dimensions), 0.0
        for own_push, own_trap in filter(None, (each.affine() for each in self.drift)):
            push, trap = push + own_push, trap + own_trap
        return push, trap
