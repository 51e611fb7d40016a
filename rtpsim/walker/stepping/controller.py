"""The step-size controller.

A step is a share of the system's shortest time scale within the walker's reach.

It looks ahead for a horizon, which it adapts to be about that time scale. All is decided before
anything is drawn, so it biases no draw.
"""

import functools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics import vectors
from rtpsim.basics.calls import argument
from rtpsim.geometry.walls.shapes import Plane
from rtpsim.model import Model, step_limits
from rtpsim.model.timing import Timing
from rtpsim.sampling.trees import anywhere, least, record, static, when
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Fault, Walker, WalkerState
from rtpsim.walker.stepping import jumps, system
from rtpsim.walker.stepping.survey import Motion, Survey, fields_at
from rtpsim.walker.travel import Move

# of the time scale. Noise, turning and surfaces lower the order
SHARE_OF_ORDER_4, SHARE_OF_ORDER_2 = (1 / 8, 1 / 16)
PHASE = 4  # radians of a wave, or their like, that make one time scale
TURN, ROTATION = 0.8, 0.2  # the turn in radians, and (d - 1) D_R × time, that make one
# the variance of the logarithm of a noise's strength that makes one. Here the order is only 1
OWN_NOISE = 1 / 64
# of a velocity, in one time scale. With noise its bounds are far wider than its usual change
BEND, ROUGH_BEND = (0.2, 0.6)
SLIGHT = 0.02  # of the room: a bend so small does not count, so that a walker can start from rest
FEWEST_SCALES = 4  # before an observation, since a polynomial has no time scale of its own
HIDDEN = 0.1  # of a step's noise, by which a jump of the velocity may move a walker
# on a step, for what noise makes rough: a curved record, or a jump that has no noise to hide it
FINER = 1 / 64
# of the usual time scale, for a walker that rests, whose release is seen only after a step
RESTING = 1 / 8
# of the time to settle on a surface. What is integrated there has a bias of first order
SETTLING = 1 / 8
FINEST = 1e-15  # of the usual step: the shortest horizon
STALLED = 1e-4  # a step below this share of the usual one stalls, if it also gets nowhere
STUCK = 8  # stalls in a row, after which it is asked whether the walker rests
HOPELESS = 1e-8  # of the usual step. With stalls so short a run could never end
MOST_HOPELESS = 5000  # in a row, which is enough to pass a singular point
BURST = 4  # steps for each decision; a power of 2
SAFETY, LEAST_GROWTH, MOST_GROWTH = 0.9, 0.25, 2  # of the horizon


class _Decision(NamedTuple):
    step: Array  # 0 once an event has overtaken it
    horizon: Array  # for the next one
    stalls: Array  # in a row
    hopeless: Array  # such steps in a row
    slide: jumps.Slide | None


def _facing(model: Model) -> tuple[int, ...]:
    """Returns the axes along which a walker can approach a surface."""
    axes = range(model.dimensions)
    normals = [each.normal for each in model.surfaces if isinstance(each, Plane)]
    if len(normals) < len(model.surfaces):
        return tuple(axes)
    return tuple(axis for axis in axes if any(normal[axis] for normal in normals))


@record
class Controller(Part):
    begins = 2
    known_scale: Array  # the time of a run, or to cross the room, over which a polynomial changes
    domain: Array  # the radius of the largest ball that fits; infinite if there is no limit
    is_of_order_4: bool = static()
    facing: tuple[int, ...] = static()  # the axes along which a walker can approach a surface
    has_length: bool = static()  # whether all fields say over what length they change
    # whether fields move a walker that has no noise, and so can hold it on a jump
    can_be_held: bool = static()
    may_burst: bool = static()  # whether most steps end with no event

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if not step_limits.needs_bounds(model):
            return
        fields = step_limits.fields_of(model)
        is_noisy = any(each.noise for _, each in model.variables or ())
        is_turned = model.top_rotational_diffusivity or step_limits.is_steered(model)
        is_moved = bool(model.curved_drifts or model.varies("speed", "diffusivity"))
        yield cls(
            known_scale=argument(step_limits.known_time_scale(model), dtype),
            domain=argument(model.domain, dtype),
            is_of_order_4=not (
                is_noisy or is_turned or model.top_diffusivity or model.surfaces or model.taxis_laws
            ),
            facing=_facing(model),
            has_length=bool(fields) and all(each.length() for each in fields),
            can_be_held=is_moved and not step_limits.always_diffuses(model),
            may_burst=bool(is_noisy or is_turned or is_moved) and not model.surfaces,
        )

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        zero, slide = walker.left.high, jumps.Slide.none(context) if self.can_be_held else None
        walker = walker.keeping(
            "decision", _Decision(zero, zero + np.inf, jnp.int32(0), jnp.int32(0), slide)
        )
        fields = functools.partial(fields_at, context.worked_out())
        if self.may_burst and not jumps.switches_at(context, fields, context.now):
            walker = walker.keeping("burst", jnp.int32(0))
        return walker

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        decide, last = functools.partial(self._decide, context.worked_out()), walker.own["decision"]
        decision = (
            when(walker.own["burst"] == 0, decide, last) if "burst" in walker.own else decide(last)
        )
        walker = walker.stopped_if(
            ~jnp.isfinite(functools.reduce(jnp.add, walker.here)), Fault.LOST
        )
        walker = walker.stopped_if(decision.hopeless > MOST_HOPELESS, Fault.UNRESOLVED)
        return walker.keeping("decision", decision), least(time, decision.step)

    def _decide(self, context: StepContext, last: _Decision) -> _Decision:
        share = (
            SHARE_OF_ORDER_4 if self.is_of_order_4 else SHARE_OF_ORDER_2
        ) * context.dynamics.around.fineness
        longest = context.until / FEWEST_SCALES
        usual = share * least(longest, self.known_scale)
        horizon = least(last.horizon, longest)
        motion = self._motion(context, last, FINEST * usual)

        # A share of the time scale. A horizon that is much longer may hide a still shorter one, and
        # gives no step.
        survey = Survey(context, horizon, motion)
        scale = self._time_scale(survey, longest)
        step = jnp.where(scale >= horizon / MOST_GROWTH, share * least(scale, horizon), 0)
        step = jnp.where(survey.is_noisy & survey.nears_a_curved_record, FINER * step, step)

        # No further than the next jump.
        unseen = context.dynamics.around.fineness * survey.time_for_noise_to_hide(
            HIDDEN, FINER * step
        )
        step = least(step, survey.time_to_jumps(unseen))
        # over a shorter horizon the bounds hold little but the jump
        if survey.is_noisy and survey.switches:
            scale = least(
                scale, jnp.maximum(survey.time_for_noise_to_hide(HIDDEN, np.inf), step) / share
            )

        # What rounding hides needs no resolving. That takes a walker through a singular point.
        step = jnp.maximum(step, least(STALLED * usual, survey.time_within_rounding))

        growth = jnp.clip(
            jnp.where(scale > 0, jnp.sqrt(SAFETY * scale / horizon), 0), LEAST_GROWTH, MOST_GROWTH
        )
        stalls = jnp.where((step < STALLED * usual) & ~survey.moves_in(step), last.stalls + 1, 0)
        hopeless = jnp.where((stalls > 0) & (step < HOPELESS * usual), last.hopeless + 1, 0)
        return _Decision(
            step, jnp.maximum(growth * horizon, FINEST * usual), stalls, hopeless, motion.slide
        )

    def _time_scale(self, survey: Survey, longest: Array) -> Array:
        """Returns the shortest. It is NaN or 0 where the box holds a singular point."""
        relaxation, structure = 1 / survey.relaxation_rate, survey.horizon * PHASE / survey.phase
        if survey.is_noisy:  # which hides a force that is steep but small
            hidden = survey.time_for_noise_to_hide(HIDDEN, 0.0) / SHARE_OF_ORDER_2
            relaxation = jnp.where(relaxation > hidden, relaxation, hidden)
            structure = jnp.maximum(
                structure, least(hidden, survey.time_for_noise_to_average / SHARE_OF_ORDER_2)
            )
        scale = jnp.minimum(relaxation, structure)
        has_none = least(scale, self.known_scale) >= FEWEST_SCALES * survey.context.until
        scale = least(scale, jnp.where(has_none, self._scale_of_the_past(survey, longest), np.inf))
        scale = least(
            scale, longest, jnp.maximum(OWN_NOISE / survey.noise_rate, FINER**2 * longest)
        )
        scale = least(
            scale, jnp.where(survey.is_linear & (not survey.is_noisy), np.inf, self.known_scale)
        )
        scale = least(
            scale, jnp.where(survey.rests, RESTING * least(longest, self.known_scale), np.inf)
        )
        size = jnp.where(
            self.domain < np.inf, self.domain, vectors.length(survey.context.now.place)
        )
        bending = (ROUGH_BEND if survey.is_noisy else BEND) * survey.time_to_bend(
            SLIGHT * size, self.facing
        )
        scale = least(scale, jnp.maximum(bending, FINER**3 * longest))
        if survey.turn_rate is not None:
            scale = least(scale, TURN / survey.turn_rate)
        if survey.fields.reorientation_rate is not None:
            scale = least(scale, ROTATION / survey.fields.reorientation_rate.magnitude)
        if survey.found.lacking and not self.has_length:
            warnings.warn(_UNBOUNDED.format(survey.found.lacking), stacklevel=1)
            scale = least(scale, self.known_scale / FEWEST_SCALES)
        return scale

    @staticmethod
    def _scale_of_the_past(survey: Survey, longest: Array) -> Array:
        """For equations with no time scale.

        All that matters may be over long before an observation.
        """
        elapsed = survey.context.until - survey.context.walker.left.high
        return jnp.maximum(least(elapsed, SETTLING * survey.time_to_settle), FINER**2 * longest)

    def _motion(self, context: StepContext, last: _Decision, finest: Array) -> Motion:
        velocity, slide, closing = (
            system.velocity_at(context, context.now),
            None,
            jnp.zeros_like(finest),
        )
        # A coordinate that is 0 has no rounding, and would be approached for ever.
        pairs = zip(system.rounding_of(context), velocity.flat, strict=True)
        roundings = [own + finest * jnp.abs(speed) for own, speed in pairs]
        if last.slide is not None:
            roundings = jumps.as_coarse_as_jumps(context, roundings)
            is_quiet = jnp.asarray(context.diffusivity is None or context.diffusivity == 0)
            found, closing = jumps.slide_of(context, roundings, is_quiet)
            is_stuck = is_quiet & ((last.stalls > STUCK) | last.slide.rests)
            rests = when(is_stuck, lambda _: jumps.is_led_back(context, found, roundings), is_stuck)
            slide = found._replace(rests=rests)
            velocity = system.velocity_of(
                context, context.now, jumps.rates_with(context, slide)(context.now)
            )
        return Motion(
            system.as_held(context, velocity, context.ray.velocity), roundings, slide, closing
        )


@record
class Bursts(Part):
    """One decision serves a few steps, unless an event overtakes it.

    This comes after all that makes events.

    Such a walker waits for the end of its burst, so that the walkers that move together also decide
    together.
    """

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if step_limits.needs_bounds(model):
            yield cls()

    def after(self, move: Move, walker: Walker) -> Walker:
        if "burst" not in walker.own:
            return walker

        def state_of(now: WalkerState) -> list[Any]:
            variables = [now.variables[each.name] for each in move.context.dynamics.around.evolving]
            return jax.tree.leaves([now.place, now.direction, now.state, now.age, variables])

        pairs = zip(
            state_of(move.end), state_of(now_of(move.context.dynamics, walker)), strict=True
        )
        decision = walker.own["decision"]
        step = jnp.where(anywhere(before != after for before, after in pairs), 0, decision.step)
        count = jnp.where(walker.left.high > 0, (walker.own["burst"] + 1) & (BURST - 1), 0)
        return walker.keeping("decision", decision._replace(step=step)).keeping("burst", count)


_UNBOUNDED = (
    "a field uses {}, which cannot be bounded, so steps see it only at their corners and may "
    "miss a narrow feature; give it a length(), or use --check-steps"
)
