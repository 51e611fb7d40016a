"""Follows a straight path through the geometry, and lets each surface that it meets act on it."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.geometry.aligning import aligned
from rtpsim.geometry.contacts import CellPosition, Contacts, Face, Ray, TracedSurface
from rtpsim.geometry.holding import ray_of, rounding_angle
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import anywhere, choose, when
from rtpsim.walker import outcomes
from rtpsim.walker.state import WalkerState

# the least angle at which a path leaves a curved mirror, so that its chords have some length
GRAZING = 1e-4
MOST_BOUNCES = 100_000  # within one step, or on the spot. A wedge of mirrors takes π over its angle
NO_STATE = np.int32(-1)


class TracedPath(NamedTuple):
    """A path, as far as it has been followed."""

    path: Vector
    spent: Array  # of its span
    heading: Vector
    drift: Vector | None
    contacts: Contacts
    met: Array  # the bit of the surface at which its last stretch has ended
    absorber: Array | None  # the bit of the surface that has absorbed it
    entered: Array  # the state that a surface has sent the walker to
    stretches: Array


def _is_arrival(surface: TracedSurface, site: CellPosition, face: Face, heads_in: Array) -> Array:
    """Returns whether a hit is an arrival. To follow a curve is none, unless that scatters."""
    rule = surface.rules.drawn(site.outcome)
    arrives = surface.is_arrival(site, face)
    scatters = choose(rule.mirrors, False, rule.turns) if surface.holds else False
    return choose(scatters, arrives | (face.is_there & heads_in), arrives)


class Path(NamedTuple):
    """A path from where a walker is `now`, at `speed` along its heading, for a `span` of time.

    A drift adds to that. If the walker `diffuses`, the drift is all of its motion, and any solid
    surface folds it.
    """

    surfaces: Sequence[TracedSurface]
    source: Source
    now: WalkerState
    speed: Array
    span: Array
    state_at: Callable[[TracedPath], WalkerState]  # at the end of a traced path
    stops_at_hits: bool
    diffuses: Array | None = None

    def _first_hit(self, place: Vector, ray: Ray) -> tuple[Array, list[Face]]:
        """Returns the time of the first hit, and for each surface the face that is met then.

        At the end of a cell or an arc there is none.
        """
        reach, hits = jnp.full_like(self.span, np.inf), []
        for surface, site in zip(self.surfaces, ray.contacts.sites, strict=True):
            reach, face = surface.first_hit(place, site, ray, reach)
            hits.append((reach, face))
        time = reach if ray.arc is None else jnp.where(ray.arc.is_on, ray.arc.time_at(reach), reach)
        return time, [face if own is reach else face.kept_if(own <= reach) for own, face in hits]

    def _draw_rule(
        self, surface: TracedSurface, site: CellPosition, traced: TracedPath, arrives: Array
    ) -> CellPosition:
        """Draws which rule holds, for a path that has just ended on the surface."""

        def draw(_: Array) -> Array:
            there = self.state_at(traced)
            uniform = self.source.random(Stream.OUTCOME, traced.contacts.hits).uniform()
            return outcomes.drawn(
                surface, there, uniform, False if self.diffuses is None else self.diffuses
            )

        if site.outcome is None:
            return site
        return site._replace(outcome=when(arrives, draw, site.outcome))

    def _bounce(
        self, surface: TracedSurface, number: int, traced: TracedPath, normal: Vector, is_met: Array
    ) -> TracedPath:
        """Turns a walker that has come up against a solid surface, by the rule of that `number`.

        This is where a mirror acts.
        """
        rule = surface.rules.effects[number]
        heads_in = is_met & (dot(traced.heading, normal) < 0)

        def turn(heading: Vector) -> Vector:
            turned = surface.rules.members[number].turned
            assert turned is not None
            return turned(heading, normal, self.source.random(Stream.SCATTER, traced.contacts.hits))

        def off_the_face(vector: Vector) -> Vector:
            """Mirroring cannot mend a heading that is within rounding of a face, which a drift
            would meet for ever.
            """
            if not (surface.is_hollow or surface.holds):
                return vector
            angle = GRAZING if surface.is_hollow else 2 * rounding_angle(normal)
            return moved(
                vector, normal, jnp.maximum(angle * vectors.length(vector) - dot(vector, normal), 0)
            )

        heading = traced.heading
        if rule.mirrors:
            heading = choose(
                is_met, off_the_face(choose(heads_in, turn(heading), heading)), heading
            )
        elif rule.turns:
            heading = when(heads_in & (self.speed > 0), turn, heading)
        if self.diffuses is not None and (drift := traced.drift) is not None:
            folds = is_met & self.diffuses
            drift = choose(
                folds,
                off_the_face(moved(drift, normal, 2 * jnp.maximum(-dot(drift, normal), 0))),
                drift,
            )
            heading = choose(folds, turn(traced.heading), heading) if rule.mirrors else heading
            traced = traced._replace(drift=drift)
        return traced._replace(heading=heading)

    def _apply_rule(
        self,
        surface: TracedSurface,
        site: CellPosition,
        traced: TracedPath,
        normal: Vector,
        is_met: Array,
        arrives: Array,
    ) -> TracedPath:
        traced = traced._replace(met=jnp.where(arrives, np.int32(surface.bit), traced.met))
        if surface.enter is not None:
            is_brought = arrives & (dot(traced.heading, normal) < 0) & (self.speed > 0)
            traced = traced._replace(
                entered=jnp.where(is_brought, np.int32(surface.enter), traced.entered)
            )
        for number, rule in enumerate(surface.rules.effects):
            holds = is_met & (site.outcome == number) if surface.weights else is_met
            if rule.absorbs:
                traced = traced._replace(
                    absorber=choose(holds, np.int32(surface.bit), traced.absorber)
                )
            elif not rule.passes:
                traced = self._bounce(surface, number, traced, normal, holds)
        return traced

    def _keep_off_mirrors(self, traced: TracedPath, place: Vector) -> TracedPath:
        """Turns a walker as it slides along a curved mirror on which a drift holds it.

        That is no new arrival.
        """
        for surface, site in zip(self.surfaces, traced.contacts.sites, strict=True):
            mirrors = [
                number
                for number, rule in enumerate(surface.rules.effects)
                if rule.mirrors and surface.holds
            ]
            for number, face in itertools.product(mirrors, site.touched):
                slides = (
                    face.is_there & (traced.met == 0) & surface.rules.drawn(site.outcome).mirrors
                )
                traced = self._bounce(
                    surface, number, traced, surface.gap(place, site, face).normal, slides
                )
        return traced

    def _to_the_first_hit(
        self, here: Vector, traced: TracedPath
    ) -> tuple[Ray, Vector, Array, list[Face]]:
        """Returns the next ray, the path along it, all that is then spent, and the faces met."""
        swimming = scaled(traced.heading, self.speed)
        velocity = swimming if traced.drift is None else moved(swimming, traced.drift)
        ray = ray_of(self.surfaces, here, traced.contacts, swimming, velocity)
        reach, faces = self._first_hit(here, ray)
        left = self.span - traced.spent
        time = jnp.where(reach < left, reach, left)
        faces = [face.kept_if(reach <= left) for face in faces]
        path = scaled(ray.velocity, time)
        if ray.arc is not None:
            path = choose(ray.arc.is_on, ray.arc.path_after(time), path)
        for surface, site in zip(self.surfaces, ray.contacts.sites, strict=True):
            path = surface.settle(here, site, path)
        return ray, path, jnp.where(reach < left, traced.spent + reach, self.span), faces

    def _follow_stretch(self, traced: TracedPath) -> TracedPath:
        here = moved(self.now.place, traced.path)
        crossings = dict(traced.contacts.crossings)
        ray, path, spent, faces = self._to_the_first_hit(here, traced)
        ended = traced._replace(
            path=moved(traced.path, path), spent=spent, met=jnp.zeros((), np.int32)
        )
        meetings = []
        for surface, site, face in zip(self.surfaces, ray.contacts.sites, faces, strict=True):
            normal = surface.gap(here, site, face, path).normal
            arrives = _is_arrival(surface, site, face, heads_in=dot(ended.heading, normal) < 0)
            site = self._draw_rule(surface, site, ended, arrives)
            ended = self._apply_rule(surface, site, ended, normal, face.is_there, arrives)
            if surface.may.passes:
                passes = jnp.asarray(surface.rules.drawn(site.outcome).passes)
                passed = face.kept_if(passes)
                site, path = surface.pass_through(site, passed, path)
                face = face.kept_if(~passes)
                crossings[surface.bit] = crossings[surface.bit] - passed.label
            meetings.append((surface, site, face))

        sites = tuple(each.advance(site, face, path, ray) for each, site, face in meetings)
        arrives = ended.met != 0
        contacts = traced.contacts._replace(sites=sites, crossings=crossings)
        there = moved(here, path)
        if self.diffuses is not None:
            contacts = contacts.kept_if(~self.diffuses)
            arrives = arrives & ~self.diffuses
        heading = self._keep_off_mirrors(ended._replace(contacts=contacts), there).heading
        if any(each.may.aligns for each in self.surfaces):
            heading = aligned(self.surfaces, self.source, there, contacts, heading, self.speed)
        return ended._replace(
            path=moved(traced.path, path),
            heading=heading,
            contacts=contacts._replace(hits=contacts.hits + arrives.astype(np.uint32)),
            stretches=traced.stretches + 1,
        )

    def goes_on(self, traced: TracedPath) -> Array:
        goes_on = traced.spent < self.span
        if any(each.enter is not None for each in self.surfaces):
            goes_on &= traced.entered < 0
        if self.stops_at_hits:
            goes_on &= (traced.met == 0) | (False if self.diffuses is None else self.diffuses)
        at_fault = [site.outcome < 0 for site in traced.contacts.sites if site.outcome is not None]
        if at_fault:
            goes_on &= ~anywhere(at_fault)
        return goes_on if traced.absorber is None else goes_on & (traced.absorber == 0)

    def follow(
        self, heading: Vector, drift: Vector | None, contacts: Contacts, most: int
    ) -> TracedPath:
        """Follows it until its span is spent, a surface ends it, or it has the `most` stretches."""
        zero, none = jnp.zeros_like(self.span), jnp.zeros((), np.int32)
        if self.diffuses is not None:
            contacts = contacts.kept_if(~self.diffuses)
        absorber = none if any(each.may.absorbs for each in self.surfaces) else None
        traced = TracedPath(
            (zero,) * len(heading),
            zero,
            heading,
            drift,
            contacts,
            none,
            absorber,
            none + NO_STATE,
            none,
        )
        if most == 1:
            return self._follow_stretch(traced)

        def must_go_on(traced: TracedPath) -> Array:
            return (self.goes_on(traced) & (traced.stretches < most)) | (traced.stretches == 0)

        return lax.while_loop(must_go_on, self._follow_stretch, traced)
