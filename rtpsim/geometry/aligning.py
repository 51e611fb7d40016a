"""Keeps the heading of a walker out of the faces that align it."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.geometry.contacts import MOST_TOUCHED, Contacts, TracedSurface
from rtpsim.geometry.holding import PARALLEL
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import anywhere, choose, first_few, when

# three faces may pass a walker round for ever, so one in so many turns in a corner is drawn
FUNNELLED = np.uint32(32)


class _Neighbour(NamedTuple):
    """A face that the walker may be touching."""

    normal: Vector
    is_there: Array
    aligns: Array | bool


def _touches(
    surfaces: Sequence[TracedSurface], place: Vector, contacts: Contacts
) -> list[_Neighbour]:
    faces = [
        (
            face.is_there,
            (surface.gap(place, site, face).normal, surface.rules.drawn(site.outcome).aligns),
        )
        for surface, site in zip(surfaces, contacts.sites, strict=True)
        for face in site.touched
    ]
    return [
        _Neighbour(normal, is_there, aligns)
        for is_there, (normal, aligns) in first_few(faces, MOST_TOUCHED)
    ]


def _across(normal: Vector, vector: Vector) -> Vector:
    return moved(vector, normal, -dot(vector, normal))


def _turn_parallel(
    source: Source, hits: Array, own: _Neighbour, others: list[_Neighbour], heading: Vector
) -> Vector:
    """Returns a heading along the walker's `own` face.

    In a corner it goes on round, and if it comes head-on it takes either way.
    """

    def any_way(_: Vector) -> Vector:
        return _across(own.normal, source.random(Stream.SCATTER, hits).unit_vector(len(heading)))

    along = _across(own.normal, heading)
    is_cornered = anywhere(each.is_there & (dot(along, each.normal) < -PARALLEL) for each in others)
    has_no_way = (dot(along, along) < PARALLEL**2) | (
        is_cornered & (hits % FUNNELLED == FUNNELLED - 1)
    )
    along = _across(own.normal, when(has_no_way, any_way, along))  # twice, against rounding
    along = scaled(along, 1 / vectors.length(along))
    for other in others:
        outwards = _across(own.normal, other.normal)
        is_blocked = other.is_there & (dot(along, outwards) < -PARALLEL)
        along = choose(
            is_blocked,
            moved(along, outwards, -2 * dot(along, outwards) / dot(outwards, outwards)),
            along,
        )
    return along


def aligned(
    surfaces: Sequence[TracedSurface],
    source: Source,
    place: Vector,
    contacts: Contacts,
    heading: Vector,
    speed: Array,
) -> Vector:
    """Returns the `heading`, turned parallel to each aligning face that it swims into."""
    touches = _touches(surfaces, place, contacts)
    for own in touches:
        if own.aligns is not False:
            heads_in = (
                own.is_there
                & own.aligns
                & (speed * dot(heading, own.normal) < -PARALLEL * jnp.abs(speed))
            )
            sign = jnp.sign(speed)
            others = [each for each in touches if each is not own]
            turned = when(
                heads_in,
                functools.partial(_turn_parallel, source, contacts.hits, own, others),
                scaled(heading, sign),
            )
            heading = choose(heads_in, scaled(turned, sign), heading)
    return heading


def diffuse_off_wall(
    surfaces: Sequence[TracedSurface],
    place: Vector,
    contacts: Contacts,
    before: Vector,
    after: Vector,
    speed: Array,
) -> Vector:
    """Returns the heading `after` a step of rotational diffusion, mirrored if it leads into a face.

    That is what ever shorter steps would come to, if each that led in were undone.
    """
    for normal, is_there, aligns in _touches(surfaces, place, contacts):
        if aligns is not False:
            normal = scaled(normal, jnp.sign(speed))
            excess = jnp.minimum(dot(before, normal), 0) - dot(after, normal)
            mirrored = moved(after, normal, 2 * excess)
            after = choose(
                is_there & aligns & (excess > 0),
                scaled(mirrored, 1 / vectors.length(mirrored)),
                after,
            )
    return after
