"""One stretch of a path among walls and obstacles: how they steer it, where it ends, and what they do to it there."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose, when
from rtpsim.walker import media, vectors, walls
from rtpsim.walker.media import Arc, Obstacle, Site
from rtpsim.walker.parameters import Barrier, Crowd
from rtpsim.walker.vectors import Vector, dot, mirrored, moved, scaled
from rtpsim.walker.walls import NO_WALL, PARALLEL, among, bit_if, gap_to

GRAZING = 1e-4  # the least angle at which a path leaves a curved mirror, so that its chords have some length
SHORT_ARC = 0.01  # half its angle, where what holds a walker may change along it
CREEP = 0.01  # the sine of the angle beyond which a velocity leads into a surface, however slow it is
MOST_BOUNCES = 100_000  # within one step, or on the spot. A wedge of mirrors takes π over its angle
NO_STATE = np.int32(-1)


class Scene(NamedTuple):
    walls: Sequence[Barrier]
    crowd: Crowd | None = None

    @property
    def surfaces(self) -> list[Any]:
        return [*self.walls, self.crowd] if self.crowd else [*self.walls]

    def bits(self, *rules: str) -> int:
        return sum(each.bit for each in self.surfaces if each.rule in rules)


class Contacts(NamedTuple):
    walls: Array  # the bits of those that it touches
    site: Site | None
    hits: Array  # its arrivals so far

    def let_go_if(self, condition: Any) -> "Contacts":
        site = self.site and self.site._replace(touched=tuple(each.kept_if(~condition) for each in self.site.touched))
        return Contacts(jnp.where(condition, NO_WALL, self.walls), site, self.hits)

    @property
    def any(self) -> Array:
        obstacles = self.site.touched if self.site else ()
        return functools.reduce(jnp.logical_or, (each.is_there for each in obstacles), self.walls != 0)


class Course(NamedTuple):
    velocity: Vector
    contacts: Contacts  # with what it stays on
    arc: Arc | None = None


class Meeting(NamedTuple):
    time: Array
    surface: Any  # its bit; none at the face of a cell, or the end of an arc
    obstacle: Obstacle | None = None


def _arc(scene: Scene, site: Site, normals: list[Vector], stays: list[Array], allowed: Vector, velocity: Vector) -> Arc:
    """Round the obstacle that the walker presses hardest, and in space along its crease with another surface."""
    count = len(site.touched)
    curvatures = [*[0 * allowed[0]] * (len(normals) - count), *(1 / each.radius for each in site.touched)]
    best = np.inf + 0 * allowed[0], normals[-1], curvatures[-1], np.int32(-1)
    for number in range(len(normals) - count, len(normals)):
        own = dot(velocity, normals[number]), normals[number], curvatures[number], np.int32(number)
        best = choose(stays[number] & (own[0] < best[0]), own, best)
    away, normal, curvature, chosen = best
    is_on, bend = away < -2 * PARALLEL * vectors.length(velocity), scaled(normal, curvature)
    longest: Any = SHORT_ARC if scene.crowd.short_arcs else 1.0  # type: ignore[union-attr]
    if len(velocity) == 3:
        in_crease, second, second_curvature = jnp.zeros((), bool), normal, curvature
        for number, (own_normal, own_curvature) in enumerate(zip(normals, curvatures, strict=True)):
            is_second = stays[number] & (chosen >= 0) & (chosen != number)
            second, second_curvature = choose(is_second, (own_normal, own_curvature), (second, second_curvature))
            in_crease |= is_second
        across = moved(second, normal, -dot(normal, second))
        in_crease &= dot(across, across) > 1e-10
        creased = moved(bend, across, (second_curvature - curvature * dot(normal, second)) / dot(across, across))
        is_on, bend, longest = choose(in_crease, (True, creased, SHORT_ARC), (is_on, bend, longest))
    return Arc.of(is_on, bend, allowed, velocity, longest)


def steer(scene: Scene, place: Vector, contacts: Contacts, swimming: Vector, drift: Vector | None) -> Course:
    """The velocity that the `contacts` allow."""
    velocity, site = swimming if drift is None else moved(swimming, drift), contacts.site
    able, touched = [wall for wall in scene.walls if wall.holds], site.touched if site else ()

    def constrain(_: Course) -> Course:
        normals = [*(gap_to(wall, place).normal for wall in able), *(media.normal_of(site, each) for each in touched)]  # type: ignore[arg-type]
        present = [*(among(wall, contacts.walls) for wall in able), *(each.is_there for each in touched)]
        rules = [each.rule for each in (*able, *[scene.crowd] * len(touched))]  # type: ignore[union-attr]
        holding, halted = [], jnp.zeros((), bool)
        for rule, touches, normal in zip(rules, present, normals, strict=True):
            heads_in = dot(swimming, normal) < 0
            # What turns walkers holds one only if it is pressed back although it heads away.
            holding.append(touches & ~heads_in if rule in ("reflect", "scatter") else touches)
            if rule == "stop":
                halted |= touches & heads_in
        allowed = walls.unblocked(velocity, normals, holding)
        if free.arc:  # a creep that is lost in rounding would grow along the arc, into what the walker touches
            steepest = -CREEP * vectors.length(allowed)
            for held, normal in zip(holding, normals, strict=True):
                halted |= held & (dot(allowed, normal) < steepest)
        allowed = choose(halted, (0,) * len(velocity), allowed)
        leaving = 2 * PARALLEL * vectors.length(velocity)
        stays = [held & (dot(allowed, normal) <= leaving) for held, normal in zip(holding, normals, strict=True)]
        bits = functools.reduce(jnp.bitwise_or, map(bit_if, stays, able), jnp.zeros_like(contacts.walls))
        kept = site and site._replace(touched=tuple(map(Obstacle.kept_if, touched, stays[len(able) :])))
        arc = _arc(scene, site, normals, stays, allowed, velocity) if free.arc else None  # type: ignore[arg-type]
        return Course(allowed, Contacts(bits, kept, contacts.hits), arc)

    free = Course(velocity, contacts.let_go_if(np.True_))
    if scene.crowd and scene.crowd.has_arcs:
        one = jnp.ones_like(velocity[0])
        free = free._replace(arc=Arc(jnp.zeros((), bool), one, velocity, velocity, one, one, one))
    return when(contacts.any, constrain, free) if able or touched else free


def next_meeting(scene: Scene, place: Vector, course: Course, ignored: Any = NO_WALL) -> Meeting:
    velocity, (touching, site, _), arc = course

    def reach_of(wall: Barrier) -> Array:
        time = wall.meeting(place, velocity)
        if arc is None:
            return time
        return jnp.where(arc.is_on, media.arc_to_wall(arc, *gap_to(wall, place), wall.curvature), time)

    first = None
    for wall in scene.walls:
        own = Meeting(jnp.where(among(wall, touching | ignored), np.inf, reach_of(wall)), np.int32(wall.bit))
        first = own if first is None else choose(own.time < first.time, own, first)
    first = first or Meeting(jnp.full_like(place[0], np.inf), NO_WALL)
    if scene.crowd is None or site is None:
        return first
    reach, obstacle = media.first_meeting(scene.crowd, site, velocity, arc, first.time)
    without_obstacle = jnp.where(reach < first.time, NO_WALL, first.surface)
    surface = jnp.where(obstacle.is_there, np.int32(scene.crowd.bit), without_obstacle)
    return Meeting(reach if arc is None else jnp.where(arc.is_on, arc.time_at(reach), reach), surface, obstacle)


def travel(scene: Scene, course: Course, time: Array) -> tuple[Vector, Contacts]:
    """The path, for a `time` that goes no further than the next meeting."""
    (_, contacts, arc), path = course, scaled(course.velocity, time)
    if scene.crowd is None or (site := contacts.site) is None:
        return path, contacts
    if arc is not None:
        path = choose(arc.is_on, arc.path_after(time), path)
        stays = arc.is_on | (dot(path, path) == 0)  # a tangent leaves the obstacle
        site = site._replace(touched=tuple(each.kept_if(stays) for each in site.touched))
    return path, contacts._replace(site=media.advanced(scene.crowd, site, path))


class Arrival(NamedTuple):
    contacts: Contacts
    swimming: Vector
    heading: Vector
    mirrored: Any = False
    entered: Any = NO_STATE  # the state that the surface sends it to


def _normal(surfaces: list[Any], meeting: Meeting, place: Vector, site: Any) -> Vector:
    obstacle: Any = meeting.obstacle
    normals = [
        gap_to(each, place).normal if isinstance(each, Barrier) else media.normal_of(site, obstacle)
        for each in surfaces
    ]
    normal = normals[0]
    for surface, own in zip(surfaces[1:], normals[1:], strict=True):
        normal = choose(among(surface, meeting.surface), own, normal)
    return normal


def arrive(
    scene: Scene, source: Source, meeting: Meeting, place: Vector, given: Arrival, swims: Any, diffuses: Any = False
) -> Arrival:
    """At the surface of the `meeting`, if it has one.

    If the walker `diffuses`, its `swimming` holds its Brownian motion too, and any solid surface reflects that.
    """
    met, (contacts, swimming, heading, *_) = meeting.surface, given
    site = contacts.site
    if scene.crowd and site is not None and meeting.obstacle is not None:
        site = media.touching(site, meeting.obstacle.kept_if(met == scene.crowd.bit))
    hit = (met != 0) if diffuses is False else (met != 0) & ~diffuses
    touching = Contacts(contacts.walls | (met & walls.ALL), site, contacts.hits + hit.astype(np.uint32))
    arrival = Arrival(touching, swimming, heading)
    acting = solid = [each for each in scene.surfaces if each.rule != "absorb"]
    if diffuses is False:
        acting = [each for each in solid if each.rule in ("reflect", "scatter") or each.enter is not None]
    if not acting:
        return arrival
    normal = _normal(acting, meeting, place, site)
    away, at_mirror = dot(swimming, normal), met & scene.bits("reflect") != 0
    if scene.bits("reflect") or diffuses is not False:
        least: Any = 0
        if hollow := sum(each.bit for each in acting if isinstance(each, Barrier) and not each.flat):
            least = jnp.where(met & hollow != 0, GRAZING * vectors.length(swimming), 0)
        folds = at_mirror | (diffuses & (met & sum(each.bit for each in solid) != 0))
        swimming = moved(swimming, normal, jnp.where(folds, jnp.maximum(jnp.abs(away), least) - away, 0))
        turned = at_mirror & (away < 0)
        heading = choose(turned, mirrored(heading, normal), heading)
        arrival = arrival._replace(swimming=swimming, heading=heading, mirrored=turned)
    brought = swims & (away < 0)

    def scatter(both: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        heading = source.random(Stream.SCATTER, contacts.hits).by_cosine_law(normal)
        return scaled(heading, vectors.length(both[0])), heading

    if rough := scene.bits("scatter"):
        swimming, heading = when(brought & (met & rough != 0), scatter, (arrival.swimming, arrival.heading))
        arrival = arrival._replace(swimming=swimming, heading=heading)
    for surface in (each for each in acting if each.enter is not None):
        is_sent = brought & among(surface, met)
        arrival = arrival._replace(entered=jnp.where(is_sent, np.int32(surface.enter), arrival.entered))
    return arrival


def go(
    scene: Scene,
    source: Source,
    place: Vector,
    course: Course,
    meeting: Meeting,
    time: Array,
    given: Arrival,
    swims: Any,
    diffuses: Any = False,
) -> tuple[Vector, Array, Arrival]:
    """Along a course for that `time`: the path, the surface that is met then, and what it has done to the walker."""
    path, contacts = travel(scene, course, time)
    meeting = meeting._replace(surface=jnp.where(meeting.time <= time, meeting.surface, NO_WALL))
    if meeting.obstacle is not None:  # the walker may be in the next cell now
        before, after, crowd = course.contacts.site, contacts.site, scene.crowd
        cells = zip(meeting.obstacle.centre, before.cell, after.cell, crowd.size, strict=True)  # type: ignore[union-attr]
        centre = tuple(x - (new - old).astype(x.dtype) * size for x, old, new, size in cells)
        meeting = meeting._replace(obstacle=meeting.obstacle._replace(centre=centre))
    arrival = arrive(scene, source, meeting, moved(place, path), given._replace(contacts=contacts), swims, diffuses)
    return path, meeting.surface, arrival


class Traced(NamedTuple):
    """A path, as far as it has been followed."""

    path: Vector
    left: Array  # the share that is still to go
    contacts: Contacts
    swimming: Vector
    heading: Vector
    absorber: Array
    entered: Array
    bounces: Array

    @property
    def goes_on(self) -> Array:
        return (self.left > 0) & (self.absorber == 0) & (self.entered < 0)


def follow(
    scene: Scene,
    source: Source,
    place: Vector,
    given: Arrival,
    drift: Vector | None,
    diffuses: Any = False,
    ignored: Any = NO_WALL,
    circling: Array | None = None,
) -> Traced:
    """Along the `given` swimming, plus `drift`, for a unit of time: from surface to surface, however many it takes.

    Mirrors fold the path, which keeps a uniform density uniform. The heading is that at the end of the free path, and
    `circling` is the angle by which it has turned on the way.
    """
    swims = (dot(given.swimming, given.swimming) > 0) & jnp.logical_not(diffuses)

    def one_stretch(traced: Traced) -> Traced:
        here = moved(place, traced.path)
        contacts = traced.contacts if diffuses is False else traced.contacts.let_go_if(diffuses)
        course = steer(scene, here, contacts, traced.swimming, drift)
        meeting = next_meeting(scene, here, course, ignored)
        share, now = jnp.minimum(meeting.time, traced.left), Arrival(contacts, traced.swimming, traced.heading)
        path, met, arrival = go(scene, source, here, course, meeting, share, now, swims, diffuses)
        contacts, swimming, heading, turned, entered = arrival
        left = traced.left - share
        if circling is not None:  # a mirror image circles the other way, and the walker does not
            angle = jnp.where(turned, 2 * circling * left, 0)
            heading = vectors.rotated(heading, (jnp.cos(angle), jnp.sin(angle)))
        ends = met & scene.bits("absorb"), jnp.asarray(entered)
        return Traced(moved(traced.path, path), left, contacts, swimming, heading, *ends, traced.bounces + 1)

    zero, none = jnp.zeros_like(place[0]), jnp.zeros((), np.int32)
    contacts = given.contacts._replace(walls=given.contacts.walls & ~ignored)
    first = Traced((zero,) * len(place), zero + 1, contacts, given.swimming, given.heading, none, none + NO_STATE, none)
    return lax.while_loop(lambda traced: traced.goes_on & (traced.bounces < MOST_BOUNCES), one_stretch, first)
