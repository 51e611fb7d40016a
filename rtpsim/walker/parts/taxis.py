"""Taxis: what a walker senses along its path makes its sojourn run out faster or slower."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call, optional_argument
from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.model import Model, TaxisLaw, step_limits
from rtpsim.model.timing import Timing
from rtpsim.sampling.trees import choose, least, record, static, when
from rtpsim.walker.by_state import StateField
from rtpsim.walker.context import StepContext, now_of, shifted
from rtpsim.walker.fields import call_of_field, gradient, slope
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker, WalkerState
from rtpsim.walker.stepping.system import Watched
from rtpsim.walker.travel import Move

Memories = tuple[tuple[Array, ...], ...]  # by law
TINY = 1e-36  # in place of a rate of 0
# of the time in which noise changes the factor. A sojourn's last step cannot allow for that change
NOISY_STEP, LAST_NOISY_STEP = 1 / 8, 1 / 128
# The factor may change in a step by this share of itself, or by so little that it uses up only
# this share of the sojourn.
MOST_CHANGE, SLIGHT = 1.0, 3e-3
AT_ONCE = 1e-6  # of a memory's longest step: the time over which a jump of the signal is remembered


@record
class Sense:
    """A taxis law."""

    factor: Call
    remember: Call
    saturation: Array | None
    longest: Array | None  # step of its memory
    states: tuple[int, ...] | None = static()  # that it acts in; None for all
    memories: int = static()

    @classmethod
    def of(cls, model: Model, law: TaxisLaw, dtype: DTypeLike) -> "Sense":
        states = tuple(number for number, state in enumerate(model.states) if state.taxis == law)
        return cls(
            factor=Call.of_method(law, "factor", dtype),
            remember=Call.of_method(law, "remember", dtype),
            saturation=optional_argument(law.saturation, dtype),
            longest=optional_argument(step_limits.MEMORY_PER_STEP * law.memory_time(), dtype),
            states=states if len(states) < len(model.states) else None,
            memories=law.memories,
        )


class _Parabola(NamedTuple):
    """The factor on the rate, through its values at the start, middle and end of a `time`."""

    first: Array
    slope: Array
    bend: Array
    time: Array
    due: Array  # when the sojourn runs out along it

    def used_by(self, share: Array | float) -> Array:
        return (
            self.time
            * share
            * (self.first + share * (0.5 * self.slope + share * (self.bend * (1 / 3))))
        )

    @classmethod
    def following(
        cls, first: Array, ahead: Callable[[Array], Array], time: Array, remaining: Array
    ) -> "_Parabola":
        """Halves the `time` until a parabola can follow the factor, which is `ahead` by then."""

        def is_too_steep(tried: tuple[Array, Array, Array]) -> Array:
            time, middle, last = tried
            low = jnp.minimum(jnp.minimum(first, middle), last)
            change = jnp.maximum(jnp.maximum(first, middle), last) - low
            return (change > MOST_CHANGE * low) & (change * time > SLIGHT * jnp.abs(remaining))

        def halved(tried: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            time, middle, _ = tried
            return time / 2, ahead(time / 4), middle

        whole = time, ahead(time / 2), ahead(time)
        time, middle, last = lax.while_loop(is_too_steep, halved, whole)
        return cls.through(first, middle, last, time, remaining)

    @classmethod
    def through(
        cls, first: Array, middle: Array, last: Array, time: Array, remaining: Array
    ) -> "_Parabola":
        curve = cls(
            first,
            4 * middle - 3 * first - last,
            2 * (first + last) - 4 * middle,
            jnp.ones_like(time),
            time,
        )
        mean = (first + 4 * middle + last) * (1 / 6)

        def runs_out(_unused: Array) -> Array:
            guess = share = remaining / jnp.maximum(mean * time, TINY)
            for _ in range(2):  # Newton's method
                rate = jnp.maximum(
                    first + share * (curve.slope + share * curve.bend), 0.1 * mean + TINY
                )
                share = jnp.clip(share + (guess * mean - curve.used_by(share)) / rate, 0, 1)
            return share * time

        return curve._replace(
            time=time, due=when(remaining <= mean * time, runs_out, time + np.inf)
        )


@record
class Taxis(Part):
    attractant: Call
    senses: tuple[Sense, ...]
    rate: StateField | None  # where a formula gives it, and the sojourn is drawn for a rate of 1
    is_steady: bool = static()  # whether the factor stays as it is along a step
    detours: bool = static()  # whether it feels that a step does not go as foreseen
    is_uniform: bool = static()  # the slope of what it senses
    is_reset: bool = static()  # ever
    # whether that can jump, or change in other ways than with place and time
    keeps_signal: bool = static()

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if not (model.taxis_laws and model.attractant):
            return
        known = step_limits.step_limits_of(model)
        typed = [
            each.taxis and each.duration and each.duration.varying_rate for each in model.states
        ]
        rates = [rate or 1.0 for rate in typed]
        yield cls(
            attractant=call_of_field(model.attractant, dtype),
            senses=tuple(Sense.of(model, law, dtype) for law in model.taxis_laws),
            rate=StateField.from_values(rates, dtype, is_signed=False) if any(typed) else None,
            is_steady=known.steady,
            detours=known.surprises,
            is_uniform=step_limits.senses_a_uniform_slope(model),
            is_reset=bool(model.reset_rate),
            keeps_signal=step_limits.remembers_jumps(model),
        )

    def _signal(self, sense: Sense, now: WalkerState) -> Array:
        level = self.attractant(now)
        return (
            level
            if sense.saturation is None
            else jnp.maximum(level, 0) / (jnp.maximum(level, 0) + sense.saturation)
        )

    def _rise(self, sense: Sense, now: WalkerState, path: Vector, time: Array) -> Array:
        """From the signal's slopes halfway, since a difference would cancel far up a gradient."""
        halfway, signal = (
            shifted(now, scaled(path, 0.5), time / 2),
            functools.partial(self._signal, sense),
        )
        rise = slope(signal, halfway, path)
        if now.time is None:
            return rise
        return (
            rise
            + jax.jvp(lambda later: signal(halfway._replace(time=later)), (halfway.time,), (time,))[
                1
            ]
        )

    def _signals(self, now: WalkerState) -> Vector:
        return tuple(self._signal(sense, now) for sense in self.senses)

    def _after_rises(self, memories: Memories, rises: Vector, time: Array) -> Memories:
        return tuple(
            tuple(sense.remember(past, rise, time)) if past else past
            for sense, past, rise in zip(self.senses, memories, rises, strict=True)
        )

    def _remembered(
        self, now: WalkerState, memories: Memories, path: Vector, time: Array
    ) -> Memories:
        return self._after_rises(
            memories, tuple(self._rise(sense, now, path, time) for sense in self.senses), time
        )

    def _after_events(self, context: StepContext, walker: Walker) -> Memories:
        """A turn, a new state or a `set` may have changed the signal since the last step."""
        rises = moved(self._signals(context.now), walker.own["signals"], -1.0)
        instant = AT_ONCE * least(
            *(each.longest for each in self.senses if each.longest is not None)
        )
        return self._after_rises(walker.own["memories"], rises, instant)

    def _factor(self, now: WalkerState, memories: Memories, swimming: Vector) -> Array:
        """On the rate of leaving the state."""
        factor = jnp.ones_like(swimming[0])
        for sense, past in zip(self.senses, memories, strict=True):
            rise = slope(functools.partial(self._signal, sense), now, swimming)
            own = jnp.asarray(sense.factor(past, rise), factor.dtype)
            factor = (
                jnp.where(jnp.any(now.state == np.array(sense.states, np.int32)), own, factor)
                if sense.states
                else own
            )
        return factor if self.rate is None else factor * self.rate(now)

    def _factor_ahead(self, context: StepContext, memories: Memories, time: Array) -> Array:
        path = scaled(context.ray.velocity, time)
        there = shifted(context.now, path, time)
        swimming = scaled(there.direction, context.speed_at(there))
        return self._factor(there, self._remembered(context.now, memories, path, time), swimming)

    def _time_for_noise(self, context: StepContext, memories: Memories, time: Array) -> Array:
        """Returns the time in which diffusion, through the memory, changes the factor by its
        size.
        """
        assert context.diffusivity is not None
        now, usual = context.now, 1 if self.rate is None else self.rate(context.now)

        def factor_at(there: WalkerState) -> Array:
            path = moved(there.position, now.position, -1.0)
            return self._factor(now, self._remembered(now, memories, path, time), context.swimming)

        slopes = scaled(gradient(factor_at, now), 1 / jnp.maximum(factor_at(now), usual))
        return 1 / (2 * context.diffusivity * dot(slopes, slopes))

    def _adapted(self, like: Array) -> Memories:
        return tuple((jnp.zeros_like(like),) * sense.memories for sense in self.senses)

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        zero = jnp.zeros_like(walker.left.high)
        if self.keeps_signal:
            walker = walker.keeping("signals", self._signals(context.now))
        return walker.keeping("memories", self._adapted(zero)).keeping(
            "factor", _Parabola(*[zero] * 5)
        )

    def watched(self, context: StepContext, now: WalkerState) -> Watched:
        """The factor that the slope along each axis would give, if it were kept up."""
        factors = []
        for sense, past in (
            zip(self.senses, context.walker.own["memories"], strict=True)
            if not self.is_uniform
            else ()
        ):
            speed = context.fastest
            if past and sense.longest is not None and context.diffusivity is not None:
                speed += jnp.sqrt(2 * context.diffusivity / sense.longest)
            for rise in scaled(gradient(functools.partial(self._signal, sense), now), speed):
                later = past
                if past and sense.longest is not None:
                    later = sense.remember(past, rise * sense.longest, sense.longest)
                factors.append(jnp.asarray(sense.factor(tuple(later), rise)))
        rates = () if self.rate is None else (self.rate(now),)
        return Watched(() if self.is_uniform else self._signals(now), rates, tuple(factors))

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        if self.keeps_signal:
            walker = walker.keeping("memories", self._after_events(context, walker))
        first = self._factor(context.now, walker.own["memories"], context.swimming)
        remaining = (
            jnp.maximum(walker.remaining.value, 0) if self.is_reset else walker.remaining.value
        )
        due = remaining / jnp.maximum(first, TINY)
        curve = _Parabola(first, 0 * first, 0 * first, time, due)
        if context.diffusivity is not None and any(sense.memories for sense in self.senses):
            noisy = self._time_for_noise(context, walker.own["memories"], time)
            time = least(time, NOISY_STEP * noisy, jnp.maximum(due / 2, LAST_NOISY_STEP * noisy))
        if not self.is_steady:
            time = least(time, 2 * due)  # far ahead is of no use where the sojourn will have ended
            ahead = functools.partial(self._factor_ahead, context, walker.own["memories"])
            curve = _Parabola.following(first, ahead, time, remaining)
            time = curve.time
        return walker.keeping("factor", curve), least(time, curve.due)

    def after(self, move: Move, walker: Walker) -> Walker:
        context, curve = move.context, walker.own["factor"]
        memories = self._remembered(context.now, walker.own["memories"], move.path, move.time)
        if self.keeps_signal:
            signals = self._signals(move.end)
            rises = moved(signals, self._signals(context.now), -1.0)
            memories = self._after_rises(walker.own["memories"], rises, move.time)
            if self.is_reset:
                signals = choose(
                    walker.was_reset, self._signals(now_of(context.dynamics, walker)), signals
                )
            walker = walker.keeping("signals", signals)
        # they cut steps
        share = (
            move.time / jnp.maximum(curve.time, TINY) if context.dynamics.around.surfaces else 1.0
        )
        used = curve.first * move.time if self.is_steady else curve.used_by(share)
        # by the trapezoid rule, the surprise at the end of the step counts for half of it
        if self.detours:
            found = self._factor(
                move.end, memories, scaled(move.end.direction, context.speed_at(move.end))
            )
            used += (
                (found - self._factor_ahead(context, walker.own["memories"], move.time))
                * move.time
                / 2
            )
        spent = walker.remaining.spent(jnp.where(move.time < curve.due, used, np.inf))
        if self.is_reset:
            spent, memories = choose(
                walker.was_reset, (walker.remaining, self._adapted(used)), (spent, memories)
            )
        return walker._replace(remaining=spent).keeping("memories", memories)
