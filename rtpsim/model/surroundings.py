"""Where walkers start, and what they meet: walls, drift, resetting and an attractant."""

import functools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from rtpsim.basics.numbers import Coordinates, Direction, NonNegative, Whole, between
from rtpsim.basics.values import Floats, Frozen, Mistake
from rtpsim.model import rooms
from rtpsim.model.fields import Attractant, Drift
from rtpsim.model.laws import Law, written_as
from rtpsim.model.walls import Wall

MOST_WALLS = 16
_ONE_OR_MORE = BeforeValidator(lambda given: [given] if isinstance(given, Mapping | Law | str) else given or ())
_UNIFORM = BeforeValidator(lambda given: None if isinstance(given, str) and given.lower() == "uniform" else given)


class Reset(Frozen):
    """At Poisson times, position, heading and state are drawn as at time 0."""

    rate: NonNegative


class Surroundings(Frozen):
    """The part of a model that is not its states. By default it is free space."""

    dimensions: Annotated[Whole, *between(1, 3)] = 2
    position: Coordinates | None = None
    heading: Annotated[Direction | None, _UNIFORM] = None
    walls: Annotated[tuple[Annotated[Wall, *written_as(Wall)], ...], Field(max_length=MOST_WALLS), _ONE_OR_MORE] = ()
    drift: Annotated[tuple[Annotated[Drift, *written_as(Drift)], ...], Field(max_length=16), _ONE_OR_MORE] = ()
    reset: Reset | None = None
    attractant: Annotated[Attractant, *written_as(Attractant)] | None = None

    @model_validator(mode="after")
    def _vectors_fit(self) -> Self:
        holders: list[tuple[Any, tuple[Any, ...]]] = [(self, ()), (self.attractant, ("attractant",))]
        holders += [(each, (key, i)) for key in ("walls", "drift") for i, each in enumerate(getattr(self, key))]
        for holder, path in holders:
            for key in ("position", "heading", "point", "normal", "centre", "velocity", "gradient"):
                if isinstance(vector := getattr(holder, key, None), tuple) and len(vector) != self.dimensions:
                    raise Mistake(
                        f"needs one entry for each of the {self.dimensions} dimensions, not {len(vector)}", *path, key
                    )
        return self

    @model_validator(mode="after")
    def _starts_in_the_room(self) -> Self:
        gaps = [
            float(wall.distance(self.origin)) / (wall.size() + np.abs(self.origin).max() or 1) for wall in self.walls
        ]
        if gaps and min(gaps) < 1e-6 and self.room <= 0:
            raise Mistake("leave no room for a walker; a plane's normal must point to where walkers live", "walls")
        if gaps and min(gaps) < -1e-9:
            place = (
                f"{self.origin.tolist()}, {'the default start, ' * (self.position is None)}is "
                f"beyond wall {int(np.argmin(gaps))}"
            )
            raise Mistake(f"{place}; walkers must start on the side that they keep to", "position")
        return self

    @property
    def origin(self) -> Floats:
        return np.array(self.position or (0.0,) * self.dimensions)

    @property
    def first_heading(self) -> Floats | None:
        return None if self.heading is None else np.array(self.heading) / math.hypot(*self.heading)

    @property
    def room(self) -> float:
        return rooms.room(self.walls, tuple(self.origin)) if self.walls else math.inf

    @property
    def bounds(self) -> Floats:
        return rooms.bounds(self.walls, self.dimensions)

    def has_rule(self, rule: str) -> bool:
        return any(wall.rule == rule for wall in self.walls)

    @property
    def absorbs(self) -> bool:
        return self.has_rule("absorb")

    @property
    def drains(self) -> bool:
        """Whether absorption is likely to end all walks, however late the last observation is."""
        absorbing = sum(wall.rule == "absorb" for wall in self.walls)
        return absorbing > 1 or bool(absorbing and (self.drift or self.reset_rate or math.isfinite(self.room)))

    @property
    def reset_rate(self) -> float:
        return self.reset.rate if self.reset else 0.0

    @property
    def curved_drifts(self) -> list[Drift]:
        return [each for each in self.drift if each.affine() is None]

    @property
    def affine_drift(self) -> tuple[Floats, float]:
        """(w, μ) of the drifts that are of the form w - μ r."""
        parts = [part for each in self.drift if (part := each.affine())]
        return functools.reduce(np.add, (w for w, _ in parts), np.zeros(self.dimensions)), sum(
            rate for _, rate in parts
        )
