"""What some rules of surfaces need from each step."""

from collections.abc import Iterator

import jax.numpy as jnp
from numpy.typing import DTypeLike

from rtpsim.geometry.aligning import aligned
from rtpsim.model import Model, step_limits
from rtpsim.model.timing import Timing
from rtpsim.sampling.trees import anywhere, record
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker, WalkerState
from rtpsim.walker.stepping.system import Watched
from rtpsim.walker.travel import Move


@record
class Aligning(Part):
    """Aligns a walker that has tumbled on a wall. It comes after all that turns one."""

    begins = 2

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if any(each.may.aligns for each in model.surfaces):
            yield cls()

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        surfaces = context.dynamics.around.surfaces
        source = context.source
        heading = aligned(
            surfaces, source, walker.here, context.contacts, walker.heading, context.speed
        )
        return walker._replace(heading=heading)

    def after(self, move: Move, walker: Walker) -> Walker:
        return self.begin(
            StepContext(move.context.dynamics, move.context.source, walker, move.context.until),
            walker,
        )


@record
class Releasing(Part):
    """Lets go of a walker that slides to where its rule has no weight.

    It then arrives again, and meets the new rule.
    """

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if step_limits.slides_to_other_rules(model):
            yield cls()

    def watched(self, context: StepContext, now: WalkerState) -> Watched:
        held = [(surface, site) for surface, site in context.sites if surface.holds]
        return Watched(
            tuple(
                jnp.where(site.touches, each(now), 0) for own, site in held for each in own.weights
            )
        )

    def after(self, move: Move, walker: Walker) -> Walker:
        assert walker.contacts is not None
        now, sites = now_of(move.context.dynamics, walker), []
        for surface, site in zip(
            move.context.dynamics.around.surfaces, walker.contacts.sites, strict=True
        ):
            has_ended = anywhere(
                (site.outcome == rule) & (each(now) == 0)
                for rule, each in enumerate(surface.weights)
            )
            sites.append(site.kept_if(~has_ended) if surface.weights else site)
        return walker._replace(contacts=walker.contacts._replace(sites=tuple(sites)))
