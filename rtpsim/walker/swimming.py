"""One move in surroundings: exact and cut short at a wall, or else a short step that the walls then correct."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.random import Random, Source
from rtpsim.sampling.trees import choose, when
from rtpsim.walker import bridges, contact, fields, media, vectors, walls
from rtpsim.walker.contact import NO_STATE, Arrival, Contacts, Course, Meeting, Scene
from rtpsim.walker.parameters import Barrier, Dynamics, Setting, by_state
from rtpsim.walker.vectors import Vector, moved, scaled
from rtpsim.walker.walls import NO_WALL, Gap, among, bit_if, gap_to
from rtpsim.walker.wobble import draw_arc

FLOW_PER_STEP = 0.05  # the flow's Jacobian × time
LAYER_PER_STEP = 0.04  # a Brownian step beside a mirror, over D / the drift towards it
SAFE_DISTANCE = 4  # from a wall, in Brownian steps


class Move(NamedTuple):
    path: Vector
    heading: Vector
    contacts: Contacts
    step: Array  # shorter than was asked for, if a surface has ended it
    met: Any  # that surface's bit
    entered: Any = NO_STATE  # the state that it has sent the walker to
    caught: Any = False  # in more bounces than any room should take


@dataclasses.dataclass(frozen=True)
class Mover:
    """For a walker at `place`, in `state`."""

    dynamics: Dynamics
    source: Source
    place: Vector
    heading: Vector
    contacts: Contacts
    state: Array
    speed: Array

    @property
    def setting(self) -> Setting:
        return fields.setting_of(self.dynamics)

    @property
    def _scene(self) -> Scene:
        return Scene(self.setting.walls, self.setting.crowd)

    def _own(self, values: Any) -> Any:
        return None if values is None else by_state(values, self.state)

    @functools.cached_property
    def _diffusivity(self) -> Array | None:
        return self._own(self.dynamics.diffusivity)

    @functools.cached_property
    def _drift(self) -> Vector | None:
        return fields.drift_at(self.dynamics, self.place)

    @functools.cached_property
    def _gaps(self) -> list[Gap]:
        return [gap_to(wall, self.place) for wall in self.setting.walls]

    @functools.cached_property
    def _nearest(self) -> Array:
        return functools.reduce(jnp.minimum, (gap.distance for gap in self._gaps))

    @functools.cached_property
    def swimming(self) -> Vector:
        return scaled(self.heading, self.speed)

    @functools.cached_property
    def course(self) -> Course:
        contacts = self.contacts if self._diffusivity is None else self.contacts.let_go_if(self._diffusivity > 0)
        return contact.steer(self._scene, self.place, contacts, self.swimming, self._drift)

    def _shortest_brownian_steps(self) -> Iterator[tuple[Array, Any]]:
        """Steps shrink towards each thing that they must resolve. Its distance, and the step that does resolve it."""
        setting, limits, diffusivity = self.setting, self.setting.limits, self._diffusivity
        if limits.brownian_length is not None and not setting.crowd:
            yield self._nearest, limits.brownian_length
        if diffusivity is None:
            return
        if setting.corners:
            yield walls.corner_distance(setting, self._gaps), jnp.where(diffusivity > 0, limits.corner_length, np.inf)
        if self._drift is not None and (setting.trap is not None or setting.flows):
            for wall, gap in zip(setting.walls, self._gaps, strict=True):
                is_folded = wall.rule == "reflect" or (setting.follows and wall.rule != "absorb")
                if is_folded:  # a mirror image has the wrong drift
                    layer = diffusivity / jnp.abs(vectors.dot(self._drift, gap.normal))
                    yield gap.distance, jnp.where(diffusivity > 0, LAYER_PER_STEP * limits.fineness * layer, np.inf)

    def step_limits(self) -> list[Array]:
        """Times that a step must not pass, if it is to stay accurate here."""
        setting, limits = self.setting, self.setting.limits
        straight, brownian = [limits.length], [limits.length]  # how far a step may go in either way
        if setting.crowd:  # an obstacle may be anywhere
            brownian.append(limits.brownian_length)
        if setting.walls and not setting.exact:
            if limits.room is not None:
                straight.append(limits.room / 4)
            if limits.sliding_length is not None:
                straight.append(jnp.maximum(self._nearest, limits.sliding_length))
            for distance, least in self._shortest_brownian_steps():
                brownian.append(jnp.maximum(distance / SAFE_DISTANCE, least))
                straight.append(jnp.maximum(distance / 2, SAFE_DISTANCE * least))
        free = self.swimming if self._drift is None else moved(self.swimming, self._drift)
        speed = vectors.length(self.course.velocity if setting.exact else free)
        times = [limits.time, *(each / speed for each in straight if each is not None)]
        if self._diffusivity is not None:
            times += [each**2 / (2 * self._diffusivity) for each in brownian if each is not None]
        if setting.flows:
            times.append(FLOW_PER_STEP * limits.fineness / fields.steepness(self.dynamics, self.place))
        return [each for each in times if each is not None]

    def _relaxed(self, step: Array, rates: int = 1) -> Array:
        """In a trap a velocity fades, so a step goes only as far as one of this length would without it."""
        return step if (trap := self.setting.trap) is None else -jnp.expm1(-rates * trap * step) / (rates * trap)

    def _with_brownian(self, random: Random, path: Vector, step: Array) -> Vector:
        if self._diffusivity is None:
            return path
        width = jnp.sqrt(2 * self._diffusivity * self._relaxed(step, 2))
        return moved(path, vectors.normal_vector(random, len(path)), width)

    def next_meeting(self) -> Meeting:
        """A trap slows a path, but does not bend it."""
        meeting = contact.next_meeting(self._scene, self.place, self.course)
        time = meeting.time
        if (trap := self.setting.trap) is not None:
            time = jnp.where(trap * time < 1 - 1e-6, -jnp.log1p(-trap * time) / trap, np.inf)
        return meeting._replace(time=time)

    def exactly(self, random: Random, step: Array, meeting: Meeting) -> Move:
        """`step` must not go beyond the `meeting` with a wall."""
        scene, given = self._scene, Arrival(self.contacts, self.heading, self.heading)
        if self.setting.trap is not None:  # the course is then followed for a time of its own
            meeting = meeting._replace(time=jnp.where(meeting.time <= step, 0, np.inf))
        time, swims = self._relaxed(step), self.speed > 0
        path, met, arrival = contact.go(scene, self.source, self.place, self.course, meeting, time, given, swims)
        heading = vectors.renormalised(arrival.swimming) if scene.bits("reflect", "scatter") else self.heading
        return Move(self._with_brownian(random, path, step), heading, arrival.contacts, step, met, arrival.entered)

    def _freely(self, random: Random, step: Array) -> tuple[Vector, Vector, Vector]:
        """Without walls: the part of the path that is swum, the whole path, and the heading at its end."""
        dynamics = self.dynamics
        chord = heading = fields.turned_by_flow(dynamics, self.place, self.heading, self.state, step / 2)
        if dynamics.rotational_diffusivity is not None or dynamics.angular_speed is not None:
            wobble = 0 if dynamics.rotational_diffusivity is None else self._own(dynamics.rotational_diffusivity)
            chord, heading = draw_arc(random, heading, wobble * step, self._circling(step))
        swum = scaled(chord, self.speed * self._relaxed(step))
        path = swum if self._drift is None else moved(swum, self._drift, self._relaxed(step))
        path = self._with_brownian(random, path, step)
        if self.setting.flows:  # Heun's method
            there, here = (fields.flow_at(dynamics, place) for place in (moved(self.place, path), self.place))
            path = moved(path, moved(there, here, -1.0), step / 2)
        return swum, path, heading

    def _circling(self, step: Array) -> Array | None:
        return None if self.dynamics.angular_speed is None else self._own(self.dynamics.angular_speed) * step

    def in_a_step(self, random: Random, step: Array) -> Move:
        swum, path, heading = self._freely(random, step)
        move = Move(path, heading, self.contacts, step, NO_WALL)
        diffused = None if self._diffusivity is None else self._diffusivity * step
        # One for each wall that is no mirror, even if no walker can reach it, as stored runs have it.
        rules = self.setting.rules if diffused is not None else ()
        depths = {number: random.exponential() for number, rule in enumerate(rules) if rule != "reflect"}
        if self.setting.follows:
            move = self._followed(move, swum)
        elif self.setting.deflects:
            move = self._deflected(move, swum, diffused, depths)
        if any(wall.rule == "absorb" for wall in self.setting.walls) and not (
            self.setting.follows and diffused is None
        ):
            move = self._absorbed(random, move, diffused, depths)
        there = moved(self.place, move.path)
        heading = fields.turned_by_flow(self.dynamics, there, move.heading, self.state, move.step / 2)
        return move._replace(heading=heading)

    @functools.cached_property
    def _diffuses(self) -> Any:
        return False if self._diffusivity is None else self._diffusivity > 0

    def _traced(self, scene: Scene, move: Move, swum: Vector, ignored: Any, diffuses: Any) -> Move:
        """A surface turns swimming and Brownian motion. A drift goes on as it was, unless it is lost in the latter."""
        turnable = move.path if self._drift is None else choose(self._diffuses, move.path, swum)
        drift = None if self._drift is None else moved(move.path, turnable, -1.0)
        given = Arrival(move.contacts, turnable, move.heading)
        circling = self._circling(move.step)
        traced = contact.follow(scene, self.source, self.place, given, drift, diffuses, ignored, circling)
        step = move.step * (1 - traced.left) if self.setting.follows else move.step
        return Move(traced.path, traced.heading, traced.contacts, step, traced.absorber, traced.entered, traced.goes_on)

    def _followed(self, move: Move, swum: Vector) -> Move:
        """From surface to surface. Only where Brownian motion meets an absorbing wall is left to its bridge."""
        bridged = jnp.where(self._diffuses, self._scene.bits("absorb") & walls.ALL, NO_WALL)
        followed = move = self._traced(self._scene, move, swum, bridged, self._diffuses)
        if self._diffusivity is not None:
            move = move._replace(contacts=move.contacts.let_go_if(self._diffuses))
        for wall in (
            wall for wall in self.setting.walls if wall.holds and not wall.flat
        ):  # it has gone along a tangent
            gap = gap_to(wall, moved(self.place, move.path))
            shift = jnp.where(among(wall, move.contacts.walls) | (gap.distance < 0), -gap.distance, 0)
            move = move._replace(path=moved(move.path, gap.normal, shift))
        return self._with_path(followed._replace(contacts=move.contacts), move.path)

    def _with_path(self, move: Move, path: Vector) -> Move:
        if (crowd := self.setting.crowd) is None or path is move.path:
            return move._replace(path=path)
        site = media.advanced(crowd, move.contacts.site, moved(path, move.path, -1.0))  # type: ignore[arg-type]
        return move._replace(path=path, contacts=move.contacts._replace(site=site))

    def _deflected(self, move: Move, swum: Vector, diffused: Array | None, depths: dict[int, Array]) -> Move:
        """A lone hard wall pushes the end of a path back. Mirrors, and hard walls at a corner, need it followed."""
        setting, diffuses = self.setting, self._diffuses
        solid = [wall for wall in setting.walls if wall.rule != "absorb"]
        pushing: Any = (hard := np.int32(self._scene.bits("slide")))
        if hard and setting.corners:
            reach = vectors.length(swum) + vectors.length(move.path)
            pushing = jnp.where(diffuses | (walls.corner_distance(setting, self._gaps) > reach), hard, NO_WALL)
        touched = jnp.where(diffuses, NO_WALL, move.contacts.walls)
        move = move._replace(contacts=move.contacts._replace(walls=touched))
        if followed := solid if setting.corners else [wall for wall in solid if wall.rule == "reflect"]:
            move = self._traced(Scene(followed), move, swum, pushing, False)
            move = move._replace(contacts=move.contacts._replace(walls=move.contacts.walls | (touched & pushing)))
        for wall, gap in zip(setting.walls, self._gaps, strict=True):
            if wall.holds:
                move = self._pushed(move, wall, gap.distance, among(wall, pushing), diffused, depths.get(wall.number))
        if hard and setting.corners and diffused is not None:
            overreaches = diffuses & (vectors.length(move.path) >= walls.corner_distance(setting, self._gaps))
            move = when(overreaches, functools.partial(self._hemmed_in, solid), jax.tree.map(jnp.asarray, move))
        return move._replace(contacts=choose(diffuses, self.contacts.let_go_if(np.True_), move.contacts))

    def _pushed(self, move: Move, wall: Barrier, before: Array, pushing: Array, diffused: Any, depth: Any) -> Move:
        """Back by as much as it would have gone in, which for Brownian motion is Skorokhod's rule."""
        after, normal = gap_to(wall, moved(self.place, move.path))
        stays = among(wall, move.contacts.walls) & (~pushing | (after <= before))
        touches = stays | ((after < 0) & (wall.rule == "slide"))
        shift = jnp.where(touches, -after, 0)
        if depth is not None:
            shift = jnp.where(
                diffused > 0, jnp.maximum(-bridges.lowest_point(before, after, diffused, depth), 0), shift
            )
        arrives = touches & ~among(wall, move.contacts.walls)
        bits = (move.contacts.walls & ~wall.bit) | bit_if(touches, wall)
        contacts = Contacts(bits, None, move.contacts.hits + arrives.astype(np.uint32))
        return move._replace(path=moved(move.path, normal, shift), contacts=contacts)

    def _hemmed_in(self, solid: list[Barrier], move: Move) -> Move:
        """A push from one wall of a corner must not take a walker through the other."""
        hard = [dataclasses.replace(wall, rule="slide", holds=True) for wall in solid]
        given = Arrival(move.contacts.let_go_if(np.True_), move.path, move.heading)
        traced = contact.follow(Scene(hard), self.source, self.place, given, drift=None)
        path = traced.path
        for wall in (wall for wall in hard if not wall.flat):
            gap = gap_to(wall, moved(self.place, path))
            path = moved(path, gap.normal, jnp.maximum(-gap.distance, 0))
        return move._replace(path=path, caught=move.caught | (traced.left > 0))

    def _absorbed(self, random: Random, move: Move, diffused: Array | None, depths: dict[int, Array]) -> Move:
        """The move as far as the first absorbing wall that it crosses."""
        absorbing = [(w, gap) for w, gap in zip(self.setting.walls, self._gaps, strict=True) if w.rule == "absorb"]
        share, met = jnp.ones_like(move.step), jnp.zeros((), np.int32)
        noise = None if diffused is None else (random.normal(), random.uniform())
        for wall, gap in absorbing:
            own = wall.meeting(self.place, move.path)
            if diffused is not None and noise is not None:
                after = gap_to(wall, moved(self.place, move.path)).distance
                crosses = bridges.lowest_point(gap.distance, after, diffused, depths[wall.number]) < 0
                crossing = bridges.crossing_share(gap.distance, after, diffused, *noise)
                if_it_swims = np.inf if self.setting.follows else own  # then its path has been followed already
                own = jnp.where(diffused > 0, jnp.where(crosses, crossing, np.inf), if_it_swims)
            share, met = choose(own <= share, (own, np.int32(wall.bit)), (share, met))
        path = scaled(move.path, share)
        if diffused is not None:  # it is somewhere on the bridge, and on the wall
            path = moved(path, vectors.normal_vector(random, len(path)), jnp.sqrt(2 * diffused * share * (1 - share)))
            for wall, _ in absorbing:
                gap = gap_to(wall, moved(self.place, path))
                path = moved(path, gap.normal, jnp.where(among(wall, met), -gap.distance, 0))
        contacts = move.contacts._replace(hits=move.contacts.hits + ((met != 0) & jnp.logical_not(self._diffuses)))
        return self._with_path(move._replace(contacts=contacts, step=move.step * share, met=move.met | met), path)
