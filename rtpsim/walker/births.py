"""Where a walker starts, if that is drawn, and in which medium."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.sampling.random import Source, Stream
from rtpsim.walker import media, walls
from rtpsim.walker.media import Site
from rtpsim.walker.parameters import Setting
from rtpsim.walker.vectors import Vector

MOST_TRIES = 2**16
STRIDE = np.uint32(0x9E3779B9)  # 2³² over the golden ratio, which keeps the tries of different resets apart


class Birth(NamedTuple):
    place: Vector
    heading: Vector | None  # if the start decides it
    site: Site | None
    is_free: Any


def draw_birth(setting: Setting, source: Source, dimensions: int, again: tuple[Array, Any] | None = None) -> Birth:
    """Place and medium are drawn together until the place is free, which weighs each medium by its free room.

    For a reset, `again` has the walker's count and its site, whose medium it keeps.
    """
    crowd, origin = setting.crowd, (jnp.zeros((), source.dtype),) * dimensions

    def attempt(number: Any) -> Birth:
        if again is None:
            random = source.random(Stream.PLACE, number)
        else:
            random = source.random(Stream.PLACE, again[0] * STRIDE + number, state=1)
        key = random.bits()
        place, heading = setting.start(random) if setting.start else (origin, None)
        site = media.site_at(crowd, place, key if again is None else again[1].key) if crowd else None
        free = [walls.is_within(wall, place) for wall in setting.walls if setting.start]
        if crowd and site and (setting.start or crowd.is_random):
            free.append(~media.is_inside(crowd, site))
        return Birth(place, heading, site, functools.reduce(jnp.logical_and, free, jnp.ones((), bool)))

    if not (setting.start or crowd):
        return Birth(origin, None, None, np.True_)

    def must_try_again(last: tuple[Any, Birth]) -> Array:
        tries, birth = last
        return ~birth.is_free & (tries < MOST_TRIES)

    def try_again(last: tuple[Any, Birth]) -> tuple[Any, Birth]:
        tries, _ = last
        return tries + np.uint32(1), attempt(tries)

    _, birth = lax.while_loop(must_try_again, try_again, (np.uint32(1), attempt(jnp.zeros((), np.uint32))))
    return birth
