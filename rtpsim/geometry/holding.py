"""How the faces that a walker touches steer it: it slides along them, stays, or leaves."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.geometry.arcs import SHORT_ARC, Arc
from rtpsim.geometry.contacts import MOST_TOUCHED, CellPosition, Contacts, Face, Ray, TracedSurface
from rtpsim.sampling.trees import anywhere, choose, first_few, when

PARALLEL = 1e-5  # a path within this angle of a face runs along it
CREEP = 0.01  # the sine of the angle beyond which a velocity leads into a face, however slow it is


class _Touch(NamedTuple):
    surface: TracedSurface
    face: Face
    normal: Vector
    holds: Array


def rounding_angle(normal: Vector) -> float:
    """Returns the angle to a face within which rounding decides whether a direction leads into
    it.
    """
    return 4 * float(np.finfo(normal[0].dtype).eps)


def _unblocked(velocity: Vector, touches: list[_Touch]) -> Vector:
    """Returns the nearest velocity that leads into none of the faces that hold the walker.

    That is the same velocity, one along a face, one along a crease of two, or none.
    """
    if len(touches) == 1:
        *_, normal, holds = touches[0]
        return moved(velocity, normal, jnp.where(holds, jnp.maximum(-dot(velocity, normal), 0), 0))
    faces = first_few([(each.holds, each.normal) for each in touches], MOST_TOUCHED)
    options = [(velocity, jnp.ones((), bool))]
    options += [(moved(velocity, normal, -dot(velocity, normal)), holds) for holds, normal in faces]
    creases = itertools.combinations(faces, 2) if len(velocity) == 3 else ()
    for (holds, normal), (also_holds, other) in creases:
        edge = vectors.cross(normal, other)
        along = dot(velocity, edge) / jnp.maximum(dot(edge, edge), 1e-12)
        options.append((scaled(edge, along), holds & also_holds))
    slack = -PARALLEL * vectors.length(velocity)
    best, fastest = scaled(velocity, 0 * slack), 0 * slack
    # An outline has tips, through which a slow slider must not creep.
    has_tips = any(each.face.normal for each in touches)
    for number, (option, possible) in reversed([*enumerate(options, -1)]):
        if has_tips:
            # It is projected again, so that its rounding is in proportion to what is left.
            if 0 <= number < len(faces):
                option = moved(option, faces[number][1], -dot(option, faces[number][1]))
            slack = -PARALLEL / 10 * vectors.length(option)
        for holds, normal in faces:
            possible &= ~holds | (dot(option, normal) >= slack)
        square = dot(option, option)
        best, fastest = choose(possible & (square >= fastest), (option, square), (best, fastest))
    return best


def _arc(touches: list[_Touch], allowed: Vector, velocity: Vector) -> Arc:
    """Returns the arc round the obstacle that the walker presses hardest.

    In space it may run along that obstacle's crease with another face.
    """
    known = (each.surface.curvature_of(each.face) for each in touches)
    curvatures = [0 * allowed[0] if each is None else each for each in known]
    best = np.inf + 0 * allowed[0], touches[-1].normal, curvatures[-1], np.int32(-1)
    for number, each in enumerate(touches):
        if each.surface.longest_arc:
            own = dot(velocity, each.normal), each.normal, curvatures[number], np.int32(number)
            best = choose(each.holds & (own[0] < best[0]), own, best)
    away, normal, curvature, chosen = best
    is_on = away < -2 * PARALLEL * vectors.length(velocity)
    bend = scaled(normal, curvature)
    longest = touches[-1].surface.longest_arc
    if len(velocity) == 3:
        in_crease = jnp.zeros((), bool)
        second = normal
        second_curvature = curvature
        for number, each in enumerate(touches):
            is_second = each.holds & (chosen >= 0) & (chosen != number)
            second, second_curvature = choose(
                is_second, (each.normal, curvatures[number]), (second, second_curvature)
            )
            in_crease |= is_second
        across = moved(second, normal, -dot(normal, second))
        in_crease &= dot(across, across) > 1e-10
        creased = moved(
            bend, across, (second_curvature - curvature * dot(normal, second)) / dot(across, across)
        )
        is_on, bend, longest = choose(in_crease, (True, creased, SHORT_ARC), (is_on, bend, longest))
    return Arc.of(is_on, bend, allowed, velocity, longest)


def ray_of(
    surfaces: Sequence[TracedSurface],
    place: Vector,
    contacts: Contacts,
    swimming: Vector,
    velocity: Vector,
) -> Ray:
    """Returns what the `contacts` leave of a free `velocity`, of which `swimming` is a part."""
    holding = [
        (surface, site)
        for surface, site in zip(surfaces, contacts.sites, strict=True)
        if surface.holds
    ]

    def constrain(free: Ray) -> Ray:
        touches, halted = [], jnp.zeros((), bool)
        for surface, site, face in ((*pair, face) for pair in holding for face in pair[1].touched):
            normal = surface.gap(place, site, face).normal
            rule = surface.rules.drawn(site.outcome)
            away = dot(swimming, normal)
            # What turns walkers holds one only if it is pressed back although it heads away.
            # One that heads in by mere rounding is held too, since the next hit might not turn it.
            heads_away = away >= -rounding_angle(normal) * vectors.length(swimming)
            is_held = choose(rule.turns, face.is_there & heads_away, face.is_there)
            touches.append(_Touch(surface, face, normal, is_held))
            if surface.may.halts:
                halted |= choose(rule.halts, face.is_there & (away < 0), False)
        allowed = _unblocked(velocity, touches)
        # a creep that is lost in rounding would grow along the arc, into what the walker touches
        if free.arc:
            steepest = -CREEP * vectors.length(allowed)
            halted |= anywhere(
                each.holds & (dot(allowed, each.normal) < steepest) for each in touches
            )
        allowed = choose(halted, (0,) * len(velocity), allowed)
        leaving = 2 * PARALLEL * vectors.length(velocity)
        touches = [
            each._replace(holds=each.holds & (dot(allowed, each.normal) <= leaving))
            for each in touches
        ]

        def still_touched(surface: TracedSurface, site: CellPosition) -> CellPosition:
            faces = [each.face.kept_if(each.holds) for each in touches if each.surface is surface]
            return site._replace(touched=tuple(faces) or site.touched)

        sites = tuple(map(still_touched, surfaces, free.contacts.sites))
        arc = free.arc and _arc(touches, allowed, velocity)
        return Ray(allowed, velocity, contacts._replace(sites=sites), arc)

    free = Ray(velocity, velocity, contacts.kept_if(np.False_))
    if any(each.longest_arc for each in surfaces):
        one = jnp.ones_like(velocity[0])
        free = free._replace(arc=Arc(jnp.zeros((), bool), one, velocity, velocity, one, one, one))
    if not holding:
        return free
    return when(anywhere(site.touches for _, site in holding), constrain, free)
