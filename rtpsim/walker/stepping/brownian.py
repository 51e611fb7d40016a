"""Brownian motion beside surfaces. A path may touch a face and come back within one step.

There are two ways to allow for that, and a step is as long as the better of them allows.
- At a lone face, the bridge between the two ends is drawn, exactly for a plane. It may be absorbed,
  or else the face pushes it back by as much as it would have gone in, which is Skorokhod's rule.
- Among mirrors, and wherever nothing presses a walker against a face, its path is folded at each.
  That keeps a uniform density uniform, also in a neck far narrower than the step.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.geometry.contacts import Gap
from rtpsim.intervals.traces import is_used
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import choose, least, when
from rtpsim.walker.context import StepContext
from rtpsim.walker.stepping import system

REACH = 4  # deviations of a step. It gets further once in 30,000
# The deviation of a step, as a share of:
BRIDGED = 0.04  # the radius of a lone face
FOLDED = 0.07  # the radius of a face that folds it
LAYER = 0.04  # D over the speed that presses it against such a face, which a mirror image has wrong
NECK = 0.25  # the length over which the gap between two faces changes
MOUTH = 0.25  # of that gap: the length over which it changes where a channel ends
WIDEST_FOLD = 100  # times that gap, so that a path between parallel faces has not too many bounces
# of a face's radius: how far swimming and drift may take a walker that it pushes back
SLIDING = 0.005


class _NearSurface(NamedTuple):
    gap: Gap
    radius: Array
    end: Array  # the way along it to its nearer end
    bit: Array  # of its surface
    is_bridged: Array  # unlike a swimmer's mirror


class BrownianStep(NamedTuple):
    longest: Array
    bridged: Array  # the bit of the surface at which the step is


def time_within(context: StepContext, distance: Array) -> Array:
    """In which the walker hardly gets so far."""
    assert context.diffusivity is not None
    spread, distance = REACH * jnp.sqrt(2 * context.diffusivity), jnp.clip(distance, 0, 1e18)
    return (
        2 * distance / (spread + jnp.sqrt(spread * spread + 4 * context.fastest * distance))
    ) ** 2


def _may_bridge_mirrors(context: StepContext) -> bool:
    """Returns whether a drift may press a walker on a mirror, and nothing but swimming feels the
    heading.

    To a walker that does not swim such a mirror is a hard wall, and a bridge saves it the many
    short steps of folding.
    """
    dynamics = context.dynamics
    if context.drift is None or not any(each.may.mirrors for each in dynamics.around.surfaces):
        return False

    def fields(heading: list[Array]) -> list[Array]:
        now = context.now._replace(direction=tuple(heading))
        noise = system.noise_at(context, now)
        return jax.tree.leaves([system.rates_at(context, now), noise.position, noise.variables])

    return not is_used(fields, list(context.now.direction))


def plan(context: StepContext, shortest: Array, is_timid: bool) -> BrownianStep:
    """No step's deviation need be below `shortest`.

    If it `is_timid`, no longer one gets to a face.
    """
    around, diffusivity = context.dynamics.around, context.diffusivity
    assert diffusivity is not None

    def time_for(deviation: Array) -> Array:
        return around.fineness * time_within(context, REACH * deviation)

    folded, neighbours, velocity = jnp.full_like(diffusivity, np.inf), [], context.ray.free
    is_passive = context.speed == 0 if _may_bridge_mirrors(context) else False
    for surface, faces, outcome in zip(
        around.surfaces, context.nearest, context.outcomes, strict=True
    ):
        rule = surface.rules.drawn(outcome)
        for rank, (face, gap, radius, end) in enumerate(faces):
            pressing = choose(rule.mirrors, context.drift or scaled(velocity, 0), velocity)
            stands_for_the_rest = rank > 0 and surface.has_corners  # which may face any way
            head_on = (
                vectors.length(pressing)
                if stands_for_the_rest
                else jnp.abs(dot(pressing, gap.normal))
            )
            layer = choose(rule.passes, np.inf, LAYER * diffusivity / head_on)
            own = choose(rule.absorbs, 0, time_for(least(FOLDED * radius, layer)))
            folded = jnp.minimum(folded, jnp.maximum(time_within(context, gap.distance), own))
            # `bridge` takes a surface's first face, though beside a corner its second may seem the
            # nearer.
            only_folds = choose(is_passive, False, rule.mirrors) | rule.passes
            is_bridged = choose(only_folds, jnp.zeros((), bool), face.is_there & (rank == 0))
            if rule.passes is not True:
                way = jnp.full_like(gap.distance, np.inf) if end is None else end
                neighbours.append(
                    _NearSurface(gap, radius, way, jnp.int32(surface.bit), is_bridged)
                )
    if not neighbours:
        return BrownianStep(
            jnp.where(diffusivity > 0, jnp.maximum(folded, time_for(shortest)), np.inf),
            jnp.int32(0),
        )

    first = neighbours[0]
    second = first._replace(gap=first.gap._replace(distance=first.gap.distance + np.inf))
    third = second.gap.distance
    for each in neighbours[1:]:
        third = jnp.minimum(third, jnp.maximum(each.gap.distance, second.gap.distance))
        second = choose(each.gap.distance < second.gap.distance, each, second)
        first, second = choose(
            second.gap.distance < first.gap.distance, (second, first), (first, second)
        )
    alone = time_within(context, second.gap.distance)
    if len(neighbours) > 1:
        width, radius = (
            jnp.maximum(first.gap.distance + second.gap.distance, 0),
            least(first.radius, second.radius),
        )
        opening = vectors.length(moved(first.gap.normal, second.gap.normal))
        # Folding is exact only while the two faces are all that a path meets, so steps shrink
        # towards a channel's end.
        to_the_end = jnp.maximum(least(first.end, second.end, third), MOUTH * width)
        neck = least(WIDEST_FOLD * width, width / opening, jnp.sqrt(width * radius), to_the_end)
        folded = jnp.minimum(folded, jnp.maximum(alone, time_for(NECK * neck)))
    as_a_plane = least(
        time_for(BRIDGED * first.radius), around.fineness * SLIDING * first.radius / context.fastest
    )
    bridged = jnp.minimum(alone, jnp.maximum(time_within(context, first.gap.distance), as_a_plane))
    if is_timid:
        bridged = folded = time_within(context, first.gap.distance)
    bridged, floor = jnp.where(first.is_bridged, bridged, 0), time_for(shortest)
    is_bridged = first.is_bridged & (jnp.maximum(bridged, floor) >= folded) & (diffusivity > 0)
    longest = jnp.where(
        diffusivity > 0, functools.reduce(jnp.maximum, (bridged, folded, floor)), np.inf
    )
    return BrownianStep(longest, jnp.where(is_bridged, first.bit, 0))


def crossing_share(
    before: Array, after: Array, diffused: Array, normal: Array, uniform: Array
) -> Array:
    """The share of the step at which a bridge that does cross first does so.

    Its odds are inverse Gaussian, drawn here by Michael, Schucany and Haas's method in a form
    without 0/0.
    """
    # In units of the step's own size, so that fourth powers of a length stay in range.
    unit = 1 / (jnp.abs(before) + jnp.abs(after) + jnp.sqrt(diffused))
    near, far, noise = (
        jnp.maximum(before, 0) * unit,
        jnp.abs(after) * unit,
        diffused * unit * unit * normal**2,
    )
    total = near * far + noise + jnp.sqrt(noise * (noise + 2 * near * far)) + 1e-36
    early = uniform * (total + near * far) <= total
    return jnp.where(early, near * near / (near * near + total), total / (total + far * far))


class Bridge(NamedTuple):
    path: Vector
    share: Array  # of the step, at which it is absorbed
    absorber: Array
    heading: Vector


def bridge(
    context: StepContext, bridged: Array, path: Vector, diffused: Array, exponential: Array
) -> Bridge:
    """What the surface of the bit `bridged` makes of a free `path`. `diffused` is D × time."""
    found = Bridge(path, jnp.ones_like(diffused), jnp.zeros((), np.int32), context.now.direction)
    place, bridges_mirrors = context.now.place, _may_bridge_mirrors(context)
    for (surface, site), (near, *_), outcome in zip(
        context.sites, context.nearest, context.outcomes, strict=True
    ):
        effects = surface.rules.effects
        if all((each.mirrors and not bridges_mirrors) or each.passes for each in effects):
            continue
        gap_after = functools.partial(surface.gap, place, site, near.face)
        before, (after, normal) = near.gap.distance, gap_after(path)
        lowest = (before + after - jnp.sqrt((after - before) ** 2 + 4 * diffused * exponential)) / 2
        touches = (bridged == surface.bit) & (lowest < 0)
        absorbs = surface.rules.drawn(outcome).absorbs
        if absorbs is not False:
            absorbed = functools.partial(
                _absorbed, context, gap_after, before, diffused, surface.bit
            )
            found = when(touches & absorbs, absorbed, found)
        if absorbs is not True:
            push = jnp.where(choose(absorbs, False, touches), -lowest, 0)
            found = found._replace(path=moved(found.path, normal, push))
        if bridges_mirrors and surface.may.mirrors:
            mirrored = functools.partial(_mirror_by_chance, context, normal)
            found = when(touches & surface.rules.drawn(outcome).mirrors, mirrored, found)
    return found


def _mirror_by_chance(context: StepContext, normal: Vector, whole: Bridge) -> Bridge:
    """A path that touches a mirror does so endlessly often, and as likely an odd number of
    times.
    """
    is_odd = context.source.random(Stream.ROTATION, context.walker.draws, state=1).uniform() < 0.5
    mirrored = vectors.mirrored(whole.heading, normal)
    return whole._replace(heading=choose(is_odd, mirrored, whole.heading))


def _absorbed(
    context: StepContext,
    gap_after: Callable[[Vector], Gap],
    before: Array,
    diffused: Array,
    bit: int,
    whole: Bridge,
) -> Bridge:
    """The walker is somewhere on the bridge, and on the face."""
    random = context.source.random(Stream.ROTATION, context.walker.draws, state=1)
    share = crossing_share(
        before, gap_after(whole.path).distance, diffused, random.normal(), random.uniform()
    )
    noise = vectors.normal_vector(random, len(whole.path))
    path = moved(scaled(whole.path, share), noise, jnp.sqrt(2 * diffused * share * (1 - share)))
    distance, normal = gap_after(path)
    return Bridge(moved(path, normal, -distance), share, jnp.int32(bit), whole.heading)
