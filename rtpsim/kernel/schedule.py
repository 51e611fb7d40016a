"""What every way of advancing a block of walkers offers."""

from typing import NamedTuple, Protocol, TypeVar

from jax import Array

from rtpsim.kernel.vectors import Vector
from rtpsim.kernel.wide import Wide

Carried = TypeVar("Carried")


class Sighting(NamedTuple):
    """Walkers at some times, at the mean pace and before Brownian motion is added."""

    displacement: Vector
    variance: Array | None  # of each Brownian coordinate so far: 2 ∫ D dt
    heading: Vector | None = None
    state: Array | None = None  # None in a model of one state
    # In surroundings, where pace and Brownian motion are included:
    position: Vector | None = None
    velocity: Vector | None = None
    walls: Array | None = None
    exit_time: Array | None = None


class Schedule(Protocol[Carried]):
    def begin(self) -> Carried: ...

    def observe(self, walkers: Carried, times: Wide, headings: bool) -> tuple[Carried, Sighting]:
        """Sightings at the ascending `times`, and walkers that can go on to later ones."""
        ...
