"""What some rules of surfaces need from each step."""

import jax.numpy as jnp

from rtpsim.sampling.trees import anywhere, record
from rtpsim.walker.aligning import aligned
from rtpsim.walker.course import Course, now_of
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Now, Walker
from rtpsim.walker.stepping.system import Watched
from rtpsim.walker.travel import Move


@record
class Aligning(Part):
    """Of a walker that has tumbled on a wall. It comes after all that turns one."""

    begins = 2

    def begin(self, course: Course, walker: Walker) -> Walker:
        surfaces, source = course.dynamics.around.surfaces, course.source
        heading = aligned(surfaces, source, walker.here, course.contacts, walker.heading, course.speed)
        return walker._replace(heading=heading)

    def after(self, move: Move, walker: Walker) -> Walker:
        return self.begin(Course(move.course.dynamics, move.course.source, walker, move.course.until), walker)


@record
class Releasing(Part):
    """A walker that slides to where its rule has no weight is let go, and so arrives again and meets the new rule."""

    def watched(self, course: Course, now: Now) -> Watched:
        held = [(surface, site) for surface, site in course.sites if surface.holds]
        return Watched(tuple(jnp.where(site.touches, each(now), 0) for own, site in held for each in own.weights))

    def after(self, move: Move, walker: Walker) -> Walker:
        assert walker.contacts is not None
        now, sites = now_of(move.course.dynamics, walker), []
        for surface, site in zip(move.course.dynamics.around.surfaces, walker.contacts.sites, strict=True):
            has_ended = anywhere((site.outcome == rule) & (each(now) == 0) for rule, each in enumerate(surface.weights))
            sites.append(site.kept_if(~has_ended) if surface.weights else site)
        return walker._replace(contacts=walker.contacts._replace(sites=tuple(sites)))
