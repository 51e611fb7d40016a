"""The step-size controller. A step is a share of the system's shortest time scale within the walker's reach.

It looks ahead for a horizon, which it adapts to be about that time scale. All is decided before anything is drawn, so
it biases no draw.
"""

import warnings
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.trees import least, record, static, when
from rtpsim.walker.course import Course
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Fault, Walker
from rtpsim.walker.stepping import jumps, system
from rtpsim.walker.stepping.survey import Motion, Survey

SHARE_OF_ORDER_4, SHARE_OF_ORDER_2 = 1 / 8, 1 / 16  # of the time scale. Noise, turning and surfaces lower the order
PHASE = 2  # radians of a wave, or their like, that make one time scale
TURN, WOBBLE = 0.8, 0.2  # the turn in radians, and (d - 1) D_R × time, that make one
OWN_NOISE = 1 / 64  # the variance of the logarithm of a noise's strength that makes one. Here the order is only 1
FEWEST_SCALES = 4  # before an observation, since a polynomial has no time scale of its own
HIDDEN = 0.1  # of a step's noise, by which a jump of the velocity may move a walker
FINER = 1 / 64  # on a step, for what noise makes rough: a curved record, or a jump that has no noise to hide it
FINEST, STALLED = 1e-15, 1e-4  # of the usual step: the shortest one, and one that stalls if it also gets nowhere
STUCK = 8  # such steps in a row, after which it is asked whether the walker rests
MOST_STALLS = 5000  # in a row, which is enough to pass a singular point several times
SAFETY, LEAST_GROWTH, MOST_GROWTH = 0.9, 0.25, 2  # of the horizon


class _Memory(NamedTuple):
    horizon: Array
    stalls: Array


@record
class Controller(Part):
    begins = 2
    known_scale: Array  # the time of a run, or to cross the room, over which a polynomial changes
    is_of_order_4: bool = static()
    has_length: bool = static()  # whether all fields say over what length they change
    can_be_held: bool = static()  # whether fields move a walker that has no noise, and so can hold it on a jump

    def begin(self, course: Course, walker: Walker) -> Walker:
        walker = walker.keeping("slide", jumps.Slide.none(course)) if self.can_be_held else walker
        return walker.keeping("controller", _Memory(walker.left.high + np.inf, jnp.int32(0)))

    def limit(self, course: Course, walker: Walker, time: Array) -> tuple[Walker, Array]:
        memory = walker.own["controller"]
        share = (SHARE_OF_ORDER_4 if self.is_of_order_4 else SHARE_OF_ORDER_2) * course.dynamics.around.fineness
        longest = course.until / FEWEST_SCALES
        usual = share * least(longest, self.known_scale)
        horizon = least(memory.horizon, longest)

        # A share of the time scale, unless the horizon holds too much structure to tell what that is.
        survey = Survey(course.worked_out(), horizon)
        scale = self._time_scale(survey, longest)
        step = jnp.where((survey.phase <= 2 * PHASE) & (scale > 0), share * least(scale, horizon), 0)
        step = jnp.where(survey.is_noisy & survey.nears_a_curved_record, FINER * step, step)

        # No further than the next jump.
        motion = self._motion(course, walker, FINEST * usual)
        unseen = course.dynamics.around.fineness * survey.time_for_noise_to_hide(HIDDEN, FINER * step)
        step = least(step, survey.time_to_jumps(motion, unseen))
        step = jnp.where(horizon <= FINEST * usual, jnp.maximum(step, horizon), step)  # through a singular point
        if motion.slide is not None:
            step = jnp.where(motion.slide.rests, SHARE_OF_ORDER_2 * usual, step)
            walker = walker.keeping("slide", motion.slide)

        growth = jnp.clip(jnp.where(scale > 0, jnp.sqrt(SAFETY * scale / horizon), 0), LEAST_GROWTH, MOST_GROWTH)
        stalls = jnp.where((step < STALLED * usual) & ~survey.moves_in(step, motion), memory.stalls + 1, 0)
        walker = walker.keeping("controller", _Memory(jnp.maximum(growth * horizon, FINEST * usual), stalls))
        return walker.stopped_if(stalls > MOST_STALLS, Fault.UNRESOLVED), least(time, step)

    def _time_scale(self, survey: Survey, longest: Array) -> Array:
        """Returns the shortest. It is NaN or 0 where the box holds a singular point."""
        fields, relaxation = survey.fields, 1 / survey.relaxation_rate
        if survey.is_noisy:  # which cannot see a force that is steep but small
            hidden = survey.time_for_noise_to_hide(HIDDEN, 0.0) / SHARE_OF_ORDER_2
            relaxation = jnp.where(relaxation > hidden, relaxation, hidden)
        scale = jnp.minimum(relaxation, survey.horizon * PHASE / survey.phase)
        scale = least(scale, longest, jnp.maximum(OWN_NOISE / survey.noise_rate, FINER**2 * longest))
        scale = least(scale, jnp.where(survey.is_linear & (not survey.is_noisy), np.inf, self.known_scale))
        if fields.turn_rate is not None:
            scale = least(scale, TURN / fields.turn_rate.high)
        if fields.wobble_rate is not None:
            scale = least(scale, WOBBLE / fields.wobble_rate.high)
        if survey.found.lacking and not self.has_length:
            warnings.warn(_UNBOUNDED.format(survey.found.lacking), stacklevel=1)
            scale = least(scale, self.known_scale / FEWEST_SCALES)
        return scale

    def _motion(self, course: Course, walker: Walker, finest: Array) -> Motion:
        velocity, slide, closing = system.velocity_at(course, course.now), None, jnp.zeros_like(finest)
        # A coordinate that is 0 has no rounding, and would be approached for ever.
        pairs = zip(system.rounding_of(course), velocity.flat, strict=True)
        roundings = [own + finest * jnp.abs(speed) for own, speed in pairs]
        if self.can_be_held:
            is_quiet = jnp.asarray(course.diffusivity is None or course.diffusivity == 0)
            found, closing = jumps.slide_of(course, roundings, is_quiet)
            is_stuck = is_quiet & ((walker.own["controller"].stalls > STUCK) | walker.own["slide"].rests)
            slide = found._replace(
                rests=when(is_stuck, lambda _: jumps.is_led_back(course, found, roundings), is_stuck)
            )
            velocity = system.velocity_of(course, course.now, jumps.rates_with(course, slide)(course.now))
        return Motion(system.as_held(course, velocity, course.ray.velocity), roundings, slide, closing)


_UNBOUNDED = (
    "a field uses {}, which cannot be bounded, so steps see it only at their corners and may miss a narrow feature; "
    "give it a length(), or use --check-steps"
)
