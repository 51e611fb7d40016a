"""What walls do to a straight path: where it meets them, and how they turn it, hold it or stop it."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.kernel import vectors
from rtpsim.kernel.setting import Barrier
from rtpsim.kernel.vectors import Vector, dot, moved
from rtpsim.sampling.trees import choose

GRAZING = 1e-4  # the least angle at which a path leaves a mirror, so that its chords in a sphere have some length
BOUNCES = 3  # within one step, which is short beside the room


class Gap(NamedTuple):
    distance: Array
    normal: Vector
    rounding: Array  # of the distance. Within this a walker touches the wall

    @classmethod
    def of(cls, wall: Barrier, position: Vector) -> "Gap":
        distance, normal = wall.gap(position)
        size = functools.reduce(jnp.add, (jnp.abs(x * n) for x, n in zip(position, normal, strict=True)), wall.size)
        return cls(
            distance,
            tuple(jnp.broadcast_to(each, distance.shape) for each in normal),
            4 * float(np.finfo(distance.dtype).eps) * size,
        )

    @property
    def touches(self) -> Array:
        return self.distance <= self.rounding


def mirrored(vector: Vector, normal: Vector, wanted: Array) -> Vector:
    return moved(vector, normal, jnp.where(wanted, -2 * dot(vector, normal), 0))


def kept_in(walls: Sequence[Barrier], position: Vector) -> Vector:
    """Whatever has come through a wall is put back, just inside. A corner may take a second push."""
    for wall in [*walls] * min(len(walls), 2):
        gap = Gap.of(wall, position)
        position = moved(
            position, gap.normal, jnp.where(gap.distance < gap.rounding / 4, gap.rounding / 2 - gap.distance, 0)
        )
    return position


def first_meeting(
    walls: Sequence[Barrier], position: Vector, velocity: Vector, ignored: Sequence[Any] = ()
) -> tuple[Array, Array]:
    """The time, and which wall."""
    time, which = jnp.full_like(position[0], np.inf), jnp.zeros(position[0].shape, np.int32)
    for index, (wall, skipped) in enumerate(itertools.zip_longest(walls, ignored, fillvalue=False)):
        own = jnp.where(skipped, np.inf, wall.meeting(position, velocity))  # type: ignore[union-attr]
        time, which = (own, which) if not index else choose(own < time, (own, index), (time, which))
    return time, which


def turned_by_mirrors(
    walls: Sequence[Barrier], gaps: Sequence[Gap], heading: Vector, speed: Array, drift: Vector
) -> Vector:
    for wall, gap in zip(walls, gaps, strict=True):
        if wall.rule == "reflect":
            inward = dot(heading, gap.normal)
            comes = (
                gap.touches
                & (inward < GRAZING * (not wall.flat) / 2)
                & (speed * inward + dot(drift, gap.normal) < GRAZING * speed * (not wall.flat))
            )
            heading = moved(
                heading, gap.normal, jnp.where(comes, jnp.maximum(-inward, GRAZING * (not wall.flat)) - inward, 0)
            )
    return heading


def holds(wall: Barrier, gap: Gap, heading: Vector) -> Array:
    """A mirror holds a walker only if a drift presses it back although it heads away."""
    return gap.touches & (wall.rule == "slide" or dot(heading, gap.normal) >= 0)


def unblocked(velocity: Vector, normals: Sequence[Vector], holding: Sequence[Array]) -> Vector:
    """The nearest velocity that leads into none of the holding walls: the same, along one, along two, or none."""
    slack = -1e-5 * jnp.sqrt(dot(velocity, velocity))
    options = [(velocity, jnp.ones_like(holding[0]))]
    for normal, held in zip(normals, holding, strict=True):
        options.append((moved(velocity, normal, -dot(velocity, normal)), held))
    for (a, held_a), (b, held_b) in itertools.combinations(
        zip(normals, holding, strict=True), 2 if len(velocity) == 3 else len(normals) + 1
    ):
        edge = tuple(a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3))
        options.append(
            (vectors.scaled(edge, dot(velocity, edge) / jnp.maximum(dot(edge, edge), 1e-12)), held_a & held_b)
        )
    best, fastest = vectors.scaled(velocity, 0 * slack), 0 * slack
    for option, possible in reversed(options):
        for normal, held in zip(normals, holding, strict=True):
            possible &= ~held | (dot(option, normal) >= slack)
        square = dot(option, option)
        best, fastest = choose(possible & (square >= fastest), (option, square), (best, fastest))
    return best


def bounced(walls: Sequence[Barrier], position: Vector, path: Vector, heading: Vector) -> tuple[Vector, Vector]:
    """A path that mirrors fold, which keeps a uniform density uniform: what it adds up to, and the heading."""
    mirrors, done = [wall for wall in walls if wall.rule == "reflect"], vectors.scaled(path, 0 * path[0])
    for _ in range(1 if len(mirrors) == 1 and mirrors[0].flat and len(path) > 1 else BOUNCES if mirrors else 0):
        share, which = first_meeting(mirrors, moved(position, done), path)
        meets, share = share < 1, jnp.minimum(share, 1)
        done, path = moved(done, path, share), vectors.scaled(path, 1 - share)
        for index, wall in enumerate(mirrors):
            normal = Gap.of(wall, moved(position, done)).normal
            path, heading = (mirrored(each, normal, meets & (which == index)) for each in (path, heading))
    return moved(done, path), heading


def lowest_point(before: Array, after: Array, spread: Array, exponential: Array) -> Array:
    """Of a Brownian bridge between two distances from a wall. `spread` is D × step."""
    return (before + after - jnp.sqrt((after - before) ** 2 + 4 * spread * exponential)) / 2


def crossing_share(before: Array, after: Array, spread: Array, normal: Array, uniform: Array) -> Array:
    """The share of the step at which a bridge that does cross first does so.

    Its odds are inverse Gaussian, drawn here by Michael, Schucany and Haas's method in a form without 0/0.
    """
    near, far, noise = jnp.maximum(before, 0), jnp.abs(after), spread * normal**2
    sum_ = near * far + noise + jnp.sqrt(noise * (noise + 2 * near * far)) + 1e-36
    early = uniform * (sum_ + near * far) <= sum_
    return jnp.where(early, near * near / (near * near + sum_), sum_ / (sum_ + far * far))
