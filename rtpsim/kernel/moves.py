"""One move among walls and drifts: exact and cut short at a wall, or else a short step that the walls then correct."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.kernel import contact, sensing, vectors
from rtpsim.kernel.contact import Gap
from rtpsim.kernel.dynamics import Dynamics, by_state
from rtpsim.kernel.setting import Setting
from rtpsim.kernel.vectors import Vector, dot, moved, scaled
from rtpsim.kernel.wobble import draw_arc
from rtpsim.sampling.random import Random, Source
from rtpsim.sampling.trees import choose

FLOW_PER_STEP = 0.05  # the flow's Jacobian × time
SAFE_DISTANCE = 4  # from a wall, in Brownian steps


class Move(NamedTuple):
    path: Vector
    heading: Vector
    step: Array  # shorter than was asked for, if a wall ended it
    absorber: Array  # the wall's number, or -1


class Course(NamedTuple):
    """At the start of a move."""

    heading: Vector
    velocity: Vector
    gaps: list[Gap]


@dataclasses.dataclass(frozen=True)
class Mover:
    """For walkers at `position`, in `state`."""

    dynamics: Dynamics
    setting: Setting
    source: Source
    position: Vector
    state: Array
    speed: Array

    @property
    def diffusivity(self) -> Array | None:
        return None if self.dynamics.diffusivity is None else by_state(self.dynamics.diffusivity, self.state)

    def holding(self, course: Course) -> dict[int, Array]:
        """By the number of each wall that can hold a walker, whether it touches it as such."""
        able = ("slide", "reflect")[: 1 + self.setting.drifts]
        walls = enumerate(zip(self.setting.walls, course.gaps, strict=True))
        return {i: contact.holds(wall, gap, course.heading) for i, (wall, gap) in walls if wall.rule in able}

    def course(self, heading: Vector, constrained: bool) -> Course:
        """If `constrained`, after what the walls that it touches do to it."""
        walls, drift = self.setting.walls, sensing.drift_at(self.setting, self.position)
        gaps = self.source.once(lambda: [Gap.of(wall, self.position) for wall in walls])
        if constrained:
            heading = contact.turned_by_mirrors(walls, gaps, heading, self.speed, drift)
        course = Course(heading, moved(drift, heading, self.speed), gaps)
        if constrained and (held := self.holding(course)):
            course = course._replace(
                velocity=contact.unblocked(course.velocity, [gaps[i].normal for i in held], [*held.values()])
            )
        return course

    def longest_step(self, course: Course) -> Any:
        limits, diffusivity = self.setting.limits, self.diffusivity
        speed = jnp.sqrt(dot(course.velocity, course.velocity))
        nearest = functools.reduce(jnp.minimum, (gap.distance for gap in course.gaps), jnp.full_like(speed, np.inf))
        straight, brownian = [limits.length], [limits.length]  # how far a step may go in either way
        if not self.setting.exact and limits.room is not None:
            straight.append(limits.room / 4)
        if limits.sliding_length is not None:
            straight.append(jnp.maximum(nearest, limits.sliding_length))
        if limits.brownian_length is not None and not self.setting.exact:
            brownian.append(jnp.maximum(nearest / SAFE_DISTANCE, limits.brownian_length))
            straight.append(jnp.maximum(nearest / 2, 4 * limits.brownian_length))
        steps = [limits.time, *(each / speed for each in straight if each is not None)]
        steps += [each**2 / (2 * diffusivity) for each in brownian if each is not None and diffusivity is not None]
        steps += [FLOW_PER_STEP / sensing.steepness(self.setting, self.position)] if self.setting.flows else []
        return functools.reduce(jnp.minimum, (each for each in steps if each is not None), jnp.full_like(speed, np.inf))

    def _relaxed(self, step: Array, rates: int = 1) -> Array:
        """In a trap a velocity fades, so a step goes only as far as one of this length would without it."""
        return step if (trap := self.setting.trap) is None else -jnp.expm1(-rates * trap * step) / (rates * trap)

    def _brownian(self, random: Random, path: Vector, step: Array) -> Vector:
        if (diffusivity := self.diffusivity) is None:
            return path
        normal = random.once(lambda: vectors.normal_vector(random, len(path)))
        return moved(path, normal, jnp.sqrt(2 * diffusivity * self._relaxed(step, 2)))

    def until_wall(self, course: Course) -> tuple[Array, Array]:
        """When a straight path meets which wall. A trap slows a path, but does not bend it."""
        grazing = -2e-5 * (
            jnp.abs(self.speed) + functools.reduce(jnp.add, map(jnp.abs, sensing.drift_at(self.setting, self.position)))
        )
        sliding = {
            i: held & (dot(course.velocity, course.gaps[i].normal) >= grazing)
            for i, held in self.holding(course).items()
        }
        ignored = [sliding.get(i, False) for i in range(len(course.gaps))]
        time, which = contact.first_meeting(self.setting.walls, self.position, course.velocity, ignored)
        if (trap := self.setting.trap) is not None:
            time = jnp.where(trap * time < 1 - 1e-6, -jnp.log1p(-trap * time) / trap, np.inf)
        return time, which

    def exact(self, random: Random, course: Course, step: Array, meeting: tuple[Array, Array]) -> Move:
        """`step` must not go beyond the `meeting` with a wall."""
        absorber = jnp.full(step.shape, -1, np.int32)
        for index in (index for index, wall in enumerate(self.setting.walls) if wall.rule == "absorb"):
            absorber = jnp.where((meeting[0] <= step) & (meeting[1] == index), index, absorber)
        return Move(
            self._brownian(random, scaled(course.velocity, self._relaxed(step)), step), course.heading, step, absorber
        )

    def _free_step(self, random: Random, heading: Vector, step: Array) -> tuple[Vector, Vector]:
        dynamics, chord = self.dynamics, heading
        if dynamics.rotational_diffusivity is not None or dynamics.angular_speed is not None:
            wobble, circling = (
                None if each is None else by_state(each, self.state) * step
                for each in (dynamics.rotational_diffusivity, dynamics.angular_speed)
            )
            turn, chord, length = draw_arc(
                self.source, random, len(heading), 0 * step if wobble is None else wobble, circling
            )
            chord, heading = scaled(vectors.rotated(heading, chord), length), vectors.rotated(heading, turn)
        velocity = moved(sensing.drift_at(self.setting, self.position), chord, self.speed)
        path = self._brownian(random, scaled(velocity, self._relaxed(step)), step)
        if self.setting.flows:  # Heun's method
            there, here = (
                sensing.flow_at(self.setting, place) for place in (moved(self.position, path), self.position)
            )
            path = moved(path, moved(there, here, -1.0), step / 2)
        return self.source.once(lambda: (path, heading))

    def stepped(self, random: Random, course: Course, step: Array) -> Move:
        """A Brownian path may cross a wall and come back within the step. For a plane this allows for that exactly."""
        walls, position, diffusivity = self.setting.walls, self.position, self.diffusivity
        free, heading = self._free_step(random, course.heading, step)
        path, heading = self.source.once(lambda: contact.bounced(walls, position, free, heading))
        spread = None if diffusivity is None else diffusivity * step
        lows = {}
        for index, (wall, gap) in enumerate(zip(walls, course.gaps, strict=True)):
            if wall.rule != "reflect":
                end = Gap.of(wall, moved(position, path))
                low = (
                    end.distance
                    if spread is None
                    else contact.lowest_point(gap.distance, end.distance, spread, random.exponential())
                )
                if wall.rule == "slide":  # Skorokhod's rule: it is pushed back by as much as it would have gone in
                    path = self.source.once(functools.partial(moved, path, end.normal, jnp.maximum(-low, 0)))
                else:
                    lows[index] = low, end.distance
        if not lows:
            return Move(path, heading, step, jnp.full(step.shape, -1, np.int32))
        share, absorber = jnp.ones_like(step), jnp.full(step.shape, -1, np.int32)
        noise = None if spread is None else random.once(lambda: (random.normal(), random.uniform()))
        for index, (low, after) in self.source.once(lambda: lows).items():
            own = walls[index].meeting(position, path)
            if spread is not None and noise is not None:
                crossing = contact.crossing_share(course.gaps[index].distance, after, spread, *noise)
                own = jnp.where(spread > 0, jnp.where(low < 0, crossing, np.inf), own)
            share, absorber = choose(own <= share, (own, index), (share, absorber))
        share, absorber = self.source.once(lambda: (share, absorber))
        path = scaled(path, share)
        if spread is not None:
            path = moved(path, vectors.normal_vector(random, len(path)), jnp.sqrt(2 * spread * share * (1 - share)))
            for index in lows:
                gap = Gap.of(walls[index], moved(position, path))
                path = moved(path, gap.normal, jnp.where(absorber == index, -gap.distance, 0))
        return Move(path, heading, step * share, absorber)
