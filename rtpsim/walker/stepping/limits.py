"""The limits on a step that come from surfaces, and from rates that are known. docs/methods.md has
their biases.
"""

import math
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from rtpsim.basics import vectors
from rtpsim.basics.calls import argument, optional_argument
from rtpsim.geometry.contacts import TracedSurface
from rtpsim.intervals.evaluation import bounds
from rtpsim.model import Model, step_limits
from rtpsim.model.timing import Timing
from rtpsim.sampling.trees import anywhere, least, record, static
from rtpsim.walker import outcomes, turning
from rtpsim.walker.by_state import by_state
from rtpsim.walker.context import StepContext
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker
from rtpsim.walker.stepping import brownian, bursts
from rtpsim.walker.stepping.jumps import Approach
from rtpsim.walker.stepping.reach import box_of
from rtpsim.walker.stepping.system import displaced

TRIES = 8  # lengths of a step, from the shortest to the one that was asked for
ARRIVING = 1 / 256  # of the usual step, for the one in which a walker meets such a surface
# times speed × √(2 D_R t³), the way across a heading. Near a surface steps must resolve that way
SWERVE = 16


@record
class Caps(Part):
    """Those that are known before the run."""

    longest: Array  # by state
    length: Array | None  # that it may go, by swimming and drift or by diffusion

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        known = step_limits.step_limits_of(model)
        if not known.exact:
            longest = np.minimum(timing.longest_steps, known.time) / timing.refinement
            length = known.length / math.sqrt(timing.refinement)
            yield cls(argument(longest, dtype), optional_argument(length, dtype))

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        dynamics, limits = context.dynamics, [by_state(self.longest, walker.state)]
        if not dynamics.around.stretches:
            limits.append(context.until / dynamics.fewest_steps)
            ways = (surface.longest_way(context.now.place, site) for surface, site in context.sites)
            limits += [way / context.fastest for way in ways if way is not None]
        if self.length is not None:
            limits.append(self.length / context.fastest)
            if context.diffusivity is not None:
                limits.append(self.length**2 / (2 * context.diffusivity))
        return bursts.limit(walker, time, least(*limits))


@record
class Bridging(Part):
    """Of Brownian motion beside surfaces."""

    # deviation. Steps shrink towards a corner, and halving this adds only a few to each visit
    shortest: Array
    # whether they shrink towards every surface, as a record along the path needs
    is_timid: bool = static()

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if model.surfaces and model.top_diffusivity:
            shortest = argument(step_limits.finest_length(model, timing.first), dtype)
            yield cls(shortest, is_timid=bool(step_limits.records_of(model)))

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        return walker.keeping("bridged", jnp.int32(0))

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        longest, bridged = brownian.plan(context, self.shortest, self.is_timid)
        return walker.keeping("bridged", bridged), least(time, longest)


@record
class Arrivals(Part):
    """A step has the heading of its middle, so it must be short where a surface asks for that."""

    longest: Array  # step, by state

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if step_limits.surfaces_ask_for_a_turning_heading(model):
            yield cls(argument(np.divide(timing.longest_steps, timing.refinement), dtype))

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        dynamics, now, speed = context.dynamics, context.now, jnp.abs(context.speed)
        usual = least(by_state(self.longest, walker.state), context.until / dynamics.fewest_steps)
        turn = sum(map(vectors.length, turning.causes_of_turns(dynamics, now)), 0 * speed)
        roughness = None
        if dynamics.rotational_diffusivity is not None:
            roughness = SWERVE * speed * jnp.sqrt(2 * dynamics.rotational_diffusivity(now))
        for (surface, site), faces in zip(context.sites, context.nearest, strict=True):
            for rank, near in enumerate(faces):
                closing = -vectors.dot(context.ray.velocity, near.gap.normal)
                if rank > 0 and surface.has_corners:  # it stands for the rest, which face any way
                    closing = context.fastest
                bending = (speed * turn + context.fastest**2 / near.radius) / 2
                distance = jnp.maximum(near.gap.distance, 0)
                clear = Approach(closing, bending, roughness).time_to(distance, 1)
                is_exempt = site.touches & surface.holds & (rank == 0)
                if context.diffusivity is not None:  # a Brownian path has no arrivals
                    is_exempt |= context.diffusivity > 0
                time = least(
                    time, jnp.where(is_exempt, np.inf, jnp.maximum(clear, ARRIVING * usual))
                )
        return walker, time


def _sees_two_rules(context: StepContext, surface: TracedSurface, time: Array) -> Array:
    def acting(change: list[Array]) -> list[Array]:
        now = displaced(context.dynamics, context.now, change)
        return [jnp.where(each(now) > 0, 1.0, 0.0) + 0 * time for each in surface.weights]

    found = bounds(acting, box_of(context, time, brownian.REACH))
    return anywhere(each.width > 0 for each in found.values)


@record
class Windows(Part):
    """A Brownian step follows one rule of a surface, so it must not reach a place that has
    another.
    """

    shortest: Array  # deviation, to which the edge of a window is resolved

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if model.surfaces and model.top_diffusivity and model.varies("rule"):
            yield cls(argument(step_limits.finest_length(model, timing.first), dtype))

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        floor = context.dynamics.around.fineness * brownian.time_within(
            context, brownian.REACH * self.shortest
        )
        diffuses = jnp.asarray(context.diffusivity) > 0
        for (surface, _), (near, *_), outcome in zip(
            context.sites, context.nearest, context.outcomes, strict=True
        ):
            if outcome is None:
                continue
            safe = jnp.maximum(floor, brownian.time_within(context, near.gap.distance))
            is_in_reach = diffuses & (safe < time)
            growth = jnp.exp(jnp.log(time / safe) / TRIES)

            def longer(
                found: tuple[Array, Array], surface: TracedSurface = surface, growth: Array = growth
            ) -> tuple[Array, Array]:
                step, count = found
                is_fine = ~_sees_two_rules(context, surface, step * growth)
                return jnp.where(is_fine, step * growth, step), jnp.where(
                    is_fine, count + 1, np.int32(TRIES)
                )

            must_shrink = is_in_reach & _sees_two_rules(context, surface, time)
            tried = jnp.where(must_shrink, np.int32(1), np.int32(TRIES))
            step, _ = lax.while_loop(lambda found: found[1] < TRIES, longer, (safe, tried))
            time = jnp.where(must_shrink, step, time)
            walker = outcomes.stopped_if_at_fault(
                walker, jnp.where(is_in_reach & near.face.is_there, outcome, 0)
            )
        return walker, time
