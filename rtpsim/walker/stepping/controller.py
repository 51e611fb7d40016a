"""The step-size controller.

A step is a share of the system's shortest time scale within the walker's reach.

It looks ahead for a horizon, which it adapts to be about that time scale. All is decided before
anything is drawn, so it biases no draw.
"""

import functools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics import vectors
from rtpsim.basics.calls import argument
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.model import Model, step_limits
from rtpsim.model.timing import Timing
from rtpsim.sampling.trees import least, record, static, when
from rtpsim.walker.context import StepContext
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Fault, Walker
from rtpsim.walker.stepping import bursts, jumps, resolution, scales, system
from rtpsim.walker.stepping.survey import REACH, Motion, Survey, fields_at, is_always_linear

# in one time scale. Noise, turning and surfaces lower the order
STEPS_OF_ORDER_4, STEPS_OF_ORDER_2 = 8, 16
# on the time to relax, where nothing takes a step for straight. A variance is then 8e-4 too low
UNHINDERED = 1.75
SLIGHT = 0.02  # of the domain: a bend so small does not count, so that a walker can start from rest
FEWEST_SCALES = 4  # before an observation, since a polynomial has no time scale of its own
# on a step, for what noise makes rough: a curved record, or a jump that has no noise to hide it
FINER = 1 / 64
# of the usual time scale, for a walker that rests, whose release is seen only after a step
RESTING = 1 / 8
FINEST = 1e-15  # of the usual step: the shortest horizon
STALLED = 1e-4  # a step below this share of the usual one stalls, if it also gets nowhere
STUCK = 8  # stalls in a row, after which it is asked whether the walker rests
HOPELESS = 1e-8  # of the usual step. With stalls so short a run could never end
MOST_HOPELESS = 5000  # in a row, which is enough to pass a singular point
SAFETY, LEAST_GROWTH, MOST_GROWTH = 0.9, 0.25, 2  # of the horizon


class _Decision(NamedTuple):
    horizon: Array  # for the next one
    stalls: Array  # in a row
    hopeless: Array  # such steps in a row
    slide: jumps.AlongJump | None


@record
class Bursts(Part):
    """Lets one race of the parts, and one decision, serve many steps."""

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        # A grid's steps are as long as flights, unless the heading turns within those.
        turns = model.top_rotational_diffusivity or step_limits.is_steered(model)
        has_few_steps = step_limits.is_paced_by_the_grid(model) and not turns
        is_exact = step_limits.step_limits_of(model).exact
        if step_limits.may_burst(model) and not (is_exact or has_few_steps):
            yield cls()

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        return bursts.allow(walker)


@record
class Controller(Part):
    begins = 2
    known_scale: Array  # the time of a run, or to cross the domain, over which a polynomial changes
    domain: Array  # the radius of the largest ball that fits; infinite if there is no limit
    steps_per_scale: int = static()
    facing: tuple[int, ...] = static()  # the axes along which a walker can approach a surface
    has_length: bool = static()  # whether all fields say over what length they change
    # whether fields move a walker that has no noise, and so can hold it on a jump
    can_be_held: bool = static()

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if not step_limits.needs_bounds(model):
            return
        fields = step_limits.fields_of(model)
        is_moved = bool(model.curved_drifts or model.varies("speed", "diffusivity"))
        yield cls(
            known_scale=argument(step_limits.known_time_scale(model), dtype),
            domain=argument(model.domain, dtype),
            steps_per_scale=STEPS_OF_ORDER_4 if step_limits.is_smooth(model) else STEPS_OF_ORDER_2,
            facing=step_limits.axes_facing_surfaces(model),
            has_length=bool(fields) and all(each.length() for each in fields),
            can_be_held=is_moved and not step_limits.always_diffuses(model),
        )

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        never, none = walker.left.high + np.inf, jnp.int32(0)
        slide = jumps.AlongJump.none(context) if self.can_be_held else None
        fields = functools.partial(fields_at, context.worked_out())
        if self.can_be_held and jumps.switches_at(context, fields, context.now):
            walker = bursts.forbid(walker)  # a slide along a jump must be found at each step
        if bursts.are_allowed(walker) and not is_always_linear(context):
            walker = bursts.confine(walker)
        walker = walker._replace(age=CompensatedSum.of(jnp.zeros_like(never)))
        return walker.keeping("decision", _Decision(never, none, none, slide))

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        last, fineness = walker.own["decision"], context.dynamics.around.fineness
        steps = self.steps_per_scale if bursts.are_allowed(walker) else 1  # for this decision
        share = fineness / self.steps_per_scale
        longest = context.until / FEWEST_SCALES
        usual = share * least(longest, self.known_scale)
        horizon = least(last.horizon, longest)
        survey = Survey(context, horizon, self._motion(context.worked_out(), last, FINEST * usual))

        # A share of the time scale. A horizon that is much longer may hide a still shorter one, and
        # gives no step.
        scale = self._time_scale(survey, longest)
        step = jnp.where(scale >= horizon / MOST_GROWTH, share * least(scale, horizon), 0)
        step = jnp.where(survey.is_noisy & survey.nears_a_curved_record, FINER * step, step)

        # No further than the next jump.
        unseen = fineness * resolution.time_for_noise_to_hide(survey, FINER * step)
        clear = resolution.time_to_jumps(survey, steps * unseen)
        step = least(step, clear / steps)
        scale = least(scale, resolution.longest_useful_scale(survey, step, clear, share))

        # What rounding hides needs no resolving. That takes a walker through a singular point.
        unresolved = least(STALLED * usual, resolution.time_within_rounding(survey) / steps)
        step = jnp.maximum(step, unresolved)
        is_stalled = (step < STALLED * usual) & ~resolution.moves_in(survey, steps * step)
        decision = _Decision(
            horizon=jnp.maximum(_growth(survey, scale) * horizon, FINEST * usual),
            stalls=jnp.where(is_stalled, last.stalls + 1, 0),
            hopeless=jnp.where(is_stalled & (step < HOPELESS * usual), last.hopeless + 1, 0),
            slide=survey.motion.slide,
        )
        walker = walker.keeping("decision", decision)
        walker = walker.stopped_if(~jnp.isfinite(sum(walker.here)), Fault.LOST)
        walker = walker.stopped_if(decision.hopeless > MOST_HOPELESS, Fault.UNRESOLVED)

        # A short flight has its share of steps too, but leaves the horizon as it is for the next.
        step = least(step, share * _scale_of_the_flight(survey, longest))
        return bursts.shorten(walker, step, REACH * jnp.sqrt(horizon)), least(time, steps * step)

    def _time_scale(self, survey: Survey, longest: Array) -> Array:
        """Returns the shortest. It is NaN or 0 where the box holds a singular point."""
        usual = least(longest, self.known_scale)
        relaxation = scales.time_to_relax(survey)
        structure = scales.time_through_structure(survey, floor=FINER**2 * usual)
        # A root is finite where it is singular, so a short step may pass over that place.
        roots = jnp.maximum(scales.time_through_roots(survey), FINER**2 * usual)
        if self.steps_per_scale == STEPS_OF_ORDER_2 and bursts.are_allowed(survey.context.walker):
            relaxation *= UNHINDERED
        if survey.is_noisy:  # which hides a force that is steep but small
            shorter = jnp.maximum(LEAST_GROWTH * survey.horizon, FINER**2 * usual)
            is_narrow = resolution.holds_a_narrow_kink(survey)
            structure = jnp.where(is_narrow, jnp.minimum(structure, shorter), structure)
            hidden = STEPS_OF_ORDER_2 * resolution.time_for_noise_to_hide(survey, 0.0)
            averaged = STEPS_OF_ORDER_2 * resolution.time_for_noise_to_average(survey)
            relaxation = jnp.where(relaxation > hidden, relaxation, hidden)
            structure = jnp.maximum(structure, least(hidden, averaged))
            roots = jnp.maximum(roots, averaged)  # since noise returns to one endlessly often
        context = survey.context
        size = jnp.where(self.domain < np.inf, self.domain, vectors.length(context.now.place))

        # These have floors, since they may be 0 where a walker starts.
        own_noise = jnp.maximum(scales.time_of_own_noise(survey), FINER**2 * longest)
        settling = jnp.maximum(scales.time_to_settle(survey), FINER**2 * longest)
        elapsed = jnp.maximum(context.until - context.walker.left.high, FINER**2 * longest)
        bending = scales.time_to_bend(survey, SLIGHT * size, self.facing)
        scale = least(
            jnp.minimum(relaxation, jnp.minimum(structure, roots)),
            scales.time_to_turn(survey),
            own_noise,
            settling,
            jnp.maximum(bending, FINER**3 * longest),
            longest,
            jnp.where(_is_exact(survey), np.inf, self.known_scale),
            jnp.where(survey.rests, RESTING * usual, np.inf),
            # A record may be broken at any time, however late it is seen.
            jnp.where(survey.nears_a_curved_record, elapsed, np.inf),
        )
        if survey.found.lacking and not self.has_length:
            warnings.warn(_UNBOUNDED.format(survey.found.lacking), stacklevel=1)
            scale = least(scale, self.known_scale / FEWEST_SCALES)
        return scale

    def _motion(self, context: StepContext, last: _Decision, finest: Array) -> Motion:
        velocity = system.velocity_at(context, context.now)
        slide, closing = None, jnp.zeros_like(finest)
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
            rates = jumps.rates_with(context, slide)(context.now)
            velocity = system.velocity_of(context, context.now, rates)
        velocity = system.as_held(context, velocity, context.ray.velocity)
        return Motion(velocity, roundings, slide, closing)


def _growth(survey: Survey, scale: Array) -> Array:
    """Returns the factor on the horizon for the next decision.

    A time scale that is not linear may fall steeply with the horizon, which must then creep up.
    """
    factor = jnp.sqrt(SAFETY * scale / survey.horizon)
    factor = jnp.where(survey.is_linear | (factor < 1), factor, jnp.sqrt(factor))
    return jnp.clip(jnp.where(scale > 0, factor, 0), LEAST_GROWTH, MOST_GROWTH)


def _is_exact(survey: Survey) -> Array:
    """Returns whether the equations have no errors but those that their Jacobian tells of."""
    return survey.is_linear & (not survey.is_noisy)


def _scale_of_the_flight(survey: Survey, longest: Array) -> Array:
    """Returns the time from event to event, or longer if the equations hardly change in that.

    A polynomial has no time scale of its own, and a short flight may be all that matters of a run.
    """
    flight = scales.time_of_flight(survey, FINER**3 * longest)
    scale = jnp.maximum(flight, scales.time_to_change(survey))
    return jnp.where(_is_exact(survey) | (flight == 0), np.inf, scale)


_UNBOUNDED = (
    "a field uses {}, which cannot be bounded, so steps see it only at their corners and may "
    "miss a narrow feature; give it a length(), or use --check-steps"
)
