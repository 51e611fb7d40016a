"""Where a walker starts, if that is drawn, and in which medium."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.basics.vectors import Vector
from rtpsim.geometry.contacts import CellPosition, Contacts, TracedSurface
from rtpsim.geometry.starts import Proposal
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import anywhere
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.state import Fault, Walker

MOST_TRIES = 2**16
# 2³² over the golden ratio, which keeps the tries of different resets apart
STRIDE = np.uint32(0x9E3779B9)


class Birth(NamedTuple):
    place: Vector
    heading: Vector | None  # if the start decides it
    sites: tuple[CellPosition, ...]
    is_taken: Array  # by an obstacle or beyond a wall, or else turned down by the start's density
    is_wrong: Array  # where that density is NaN, or above the top that was found

    def given_to(self, walker: Walker) -> Walker:
        assert walker.contacts is not None
        contacts = walker.contacts._replace(sites=self.sites, bounces=jnp.int32(0))
        return walker._replace(contacts=contacts).stopped_if(
            self.is_taken | self.is_wrong, Fault.LOST
        )


def no_contacts(dynamics: Dynamics) -> Contacts:
    crossings = {each.bit: jnp.int32(0) for each in dynamics.around.surfaces if each.may.passes}
    return Contacts((), jnp.uint32(0), jnp.int32(0), crossings)


def _site_at(surface: TracedSurface, place: Vector, key: Array) -> CellPosition:
    return surface.site_at(place, key)._replace(outcome=jnp.int32(0) if surface.weights else None)


def draw_birth(
    dynamics: Dynamics, source: Source, again: tuple[Array, tuple[CellPosition, ...]] | None = None
) -> Birth:
    """Place and medium are drawn together until the place is free, which weighs each medium by its
    free room.

    For a reset, `again` has the walker's count and its sites, whose medium it keeps.
    """
    around, origin = dynamics.around, (jnp.zeros((), source.dtype),) * dynamics.dimensions
    doubtful = [around.start is not None or each.is_random for each in around.surfaces]

    def attempt(number: Array) -> Birth:
        random = source.random(
            Stream.PLACE, number if again is None else again[0] * STRIDE + number, int(bool(again))
        )
        key = random.bits()
        place, heading, chance = around.start(random) if around.start else Proposal(origin)
        keys: list[Any] = [site.key for site in again[1]] if again else [key] * len(around.surfaces)
        sites = tuple(
            _site_at(each, place, own) for each, own in zip(around.surfaces, keys, strict=True)
        )
        checks = zip(around.surfaces, sites, doubtful, strict=True)
        is_taken = anywhere(each.is_beyond(place, site, True) for each, site, due in checks if due)
        if chance is None:
            return Birth(place, heading, sites, is_taken, jnp.zeros((), bool))
        return Birth(place, heading, sites, is_taken | (random.uniform() >= chance), ~(chance <= 1))

    first = attempt(jnp.zeros((), np.uint32))
    if around.start is None and not any(doubtful):
        return first
    return lax.while_loop(
        lambda last: last[1].is_taken & (last[0] < MOST_TRIES),
        lambda last: (last[0] + np.uint32(1), attempt(last[0])),
        (jnp.uint32(1), first),
    )[1]
