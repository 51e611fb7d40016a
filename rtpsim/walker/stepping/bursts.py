"""A burst: several equal steps in a row, between which no part looks at the walker.

The parts' race gives its time, and those that limit a step say how many it takes. Its sums are
plain, and each of its random increments takes one byte.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector, scaled
from rtpsim.sampling.elementary import LARGEST_COARSE_NORMAL, coarse_normal
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import anywhere, choose, least, when
from rtpsim.walker import turning
from rtpsim.walker.context import StepContext
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.state import Walker, WalkerState
from rtpsim.walker.stepping import jumps, method
from rtpsim.walker.stepping.system import Coordinates, displaced, velocity_at

STEPS_IN_A_ROUND = 4  # the bytes of a random word
MOST_ROUNDS = 4  # the words that one call of the generator gives
MOST_STEPS = STEPS_IN_A_ROUND * MOST_ROUNDS


class _Limits(NamedTuple):
    step: Array
    reach: Array | None  # how far each Wiener process may go; None if there is no limit


class _Noise(NamedTuple):
    """An entry for each Wiener process: a random word, a normal, or a sum of normals."""

    position: Vector
    heading: Vector
    variables: tuple[Array | None, ...]

    @classmethod
    def draw(cls, dynamics: Dynamics, draw: Callable[[], Array]) -> "_Noise":
        count = dynamics.dimensions
        of_position = 0 if dynamics.diffusivity is None else count
        of_heading = 0 if dynamics.rotational_diffusivity is None else count - 1
        return cls(
            tuple(draw() for _ in range(of_position)),
            tuple(draw() for _ in range(of_heading)),
            tuple(draw() if each.noise else None for each in dynamics.around.evolving),
        )


class Progress(NamedTuple):
    change: Coordinates  # since the start of the burst, but for the heading
    heading: Vector
    steps: Array


def allow(walker: Walker) -> Walker:
    """Returns a newborn walker that will move in bursts."""
    return walker.keeping("burst", _Limits(walker.left.high + np.inf, None))


def forbid(walker: Walker) -> Walker:
    return walker._replace(own={name: each for name, each in walker.own.items() if name != "burst"})


def are_allowed(walker: Walker) -> bool:
    return "burst" in walker.own


def limit(walker: Walker, time: Array, step: Array) -> tuple[Walker, Array]:
    """Sets the longest `step`, and shortens the `time` of the next move to go with it."""
    if not are_allowed(walker):
        return walker, least(time, step)
    limits = walker.own["burst"]._replace(step=step)
    return walker.keeping("burst", limits), least(time, MOST_STEPS * step)


def confine(walker: Walker) -> Walker:
    """Returns a newborn walker whose bursts will end before they leave the controller's box."""
    limits = walker.own["burst"]
    return walker.keeping("burst", limits._replace(reach=limits.step))


def shorten(walker: Walker, step: Array, reach: Array) -> Walker:
    """Limits the steps further. A confined walker's noise will stay within that `reach`."""
    if not are_allowed(walker):
        return walker
    limits = walker.own["burst"]
    shorter = _Limits(least(limits.step, step), None if limits.reach is None else reach)
    return walker.keeping("burst", shorter)


def _turn(dynamics: Dynamics, now: WalkerState, normals: Vector, time: Array) -> WalkerState:
    """Turns the heading for the end of one step and the start of the next."""
    if not turning.turns(dynamics):
        return now
    now = turning.steered(dynamics, now, time / 2)
    now = turning.diffuse_heading(dynamics, now, turning.rotation_of(normals), time)
    return turning.steered(dynamics, now, time / 2)


def _is_finite(change: Coordinates) -> Array:
    return jnp.isfinite(functools.reduce(jnp.add, (*change.position, *change.variables)))


def _is_out_of_range(dynamics: Dynamics, now: WalkerState) -> Array:
    """Returns whether a diffusivity is negative, which the guards must then see."""
    fields = (dynamics.diffusivity, dynamics.rotational_diffusivity)
    return anywhere(
        dataclasses.replace(each, is_signed=True)(now) < 0
        for each in fields
        if each is not None and each.functions
    )


class _UnderWay(NamedTuple):
    """A burst that is under way."""

    progress: Progress
    goes: Array  # on. That never depends on what the walker draws later
    sums: _Noise  # of its normals


@dataclasses.dataclass(frozen=True)
class _Burst:
    context: StepContext
    step: Array
    moving: Array  # the step, or 0 for a walker that rests
    largest_sum: Array | None  # of a process's normals, after which it takes no further step
    words: list[_Noise]  # by round

    def state_after(self, progress: Progress) -> WalkerState:
        start = self.context.now._replace(direction=progress.heading)
        return displaced(self.context.dynamics, start, progress.change.flat)

    def _velocity_at(self, now: WalkerState) -> Coordinates:
        return velocity_at(self.context, now)._replace(heading=(None,) * len(now.place))

    def _change_of(self, _: WalkerState, velocity: Coordinates, share: float) -> Coordinates:
        position = scaled(velocity.position, share * self.moving)
        return velocity.times(share * self.step)._replace(position=position)

    def _change_in_a_step(self, now: WalkerState, normals: _Noise, by_euler: bool) -> Coordinates:
        dynamics, velocity_at = self.context.dynamics, jax.jit(self._velocity_at)  # traced once
        foreseen, kick = self._change_of(now, velocity_at(now), 1), Coordinates.none(dynamics)
        wiener = jax.tree.map(lambda each: jnp.sqrt(self.step) * each, normals.variables)
        increments = method.Increments(foreseen, wiener)
        if normals.position:
            deviation = jnp.sqrt(2 * method.mean_diffusivity(dynamics, now, increments) * self.step)
            kick = kick._replace(position=scaled(normals.position, deviation))
        kick = method.with_kicks_of_variables(dynamics, now, increments, kick)
        if by_euler:
            return foreseen.plus(kick)
        mean = method.mean_rates(
            dynamics, now, velocity_at, self._change_of, kick, may_be_missing=False
        )
        return self._change_of(now, mean, 1).plus(kick)

    def _take_step(self, run: _UnderWay, words: _Noise, by_euler: bool = False) -> _UnderWay:
        """A step that is not finite, or that begins with a negative diffusivity, is not taken."""
        (progress, goes, sums), dynamics = run, self.context.dynamics
        normals = jax.tree.map(lambda word: coarse_normal(word, self.step.dtype), words)
        is_first, now = progress.steps == 0, self.state_after(progress)
        now = _turn(dynamics, now, normals.heading, jnp.where(is_first, self.step / 2, self.step))
        change = self._change_in_a_step(now, normals, by_euler)
        is_sound = _is_finite(change) & ~_is_out_of_range(dynamics, now)
        goes &= is_sound | is_first if by_euler else is_sound
        further = Progress(progress.change.plus(change), now.direction, progress.steps + 1)
        progress = choose(goes, further, progress)
        if self.largest_sum is not None:
            sums = choose(goes, jax.tree.map(jnp.add, sums, normals), sums)
        return _UnderWay(progress, goes & ~self._nears_the_reach(sums), sums)

    def _nears_the_reach(self, sums: _Noise) -> Array:
        if self.largest_sum is None:
            return jnp.bool(False)
        return anywhere(jnp.abs(each) > self.largest_sum for each in jax.tree.leaves(sums))

    def _words_for(self, steps: Array) -> _Noise:
        """Returns those of the round that follows so many steps, or that they are in."""
        words = self.words[0]
        for number, later in enumerate(self.words[1:], 1):
            words = choose(steps >= STEPS_IN_A_ROUND * number, later, words)
        return words

    def _take_round(self, run: _UnderWay) -> _UnderWay:
        def take_step(
            carried: tuple[_UnderWay, _Noise], _: None
        ) -> tuple[tuple[_UnderWay, _Noise], None]:
            run, words = carried
            return (self._take_step(run, words), jax.tree.map(lambda word: word << 8, words)), None

        start = run, self._words_for(run.progress.steps)
        return lax.scan(take_step, start, length=STEPS_IN_A_ROUND)[0][0]

    def _step_into_a_fault(self, run: _UnderWay) -> _UnderWay:
        """Makes up for the step that was not taken, with the same draws and no stages.

        That leaves the walker at the first place where a formula is wrong, for the guards to name.
        """
        steps = run.progress.steps
        used = (8 * (steps & (STEPS_IN_A_ROUND - 1))).astype(np.uint32)
        words = jax.tree.map(lambda word: word << used, self._words_for(steps))
        return self._take_step(run._replace(goes=jnp.bool(True)), words, by_euler=True)

    def take_steps(self, steps: Array) -> Progress:
        now, zero = self.context.now, jnp.zeros_like(self.step)
        nothing = jax.tree.map(lambda _: zero, self._velocity_at(now))
        sums = jax.tree.map(lambda _: zero, self.words[0])
        run = _UnderWay(Progress(nothing, now.direction, jnp.int32(0)), jnp.bool(True), sums)
        run = lax.while_loop(
            lambda run: run.goes & (run.progress.steps < steps), self._take_round, run
        )
        is_confined = (run.progress.steps > 0) & self._nears_the_reach(run.sums)
        has_failed = ~(run.goes | is_confined)
        return when(has_failed, self._step_into_a_fault, run).progress


def take(context: StepContext, walker: Walker, time: Array) -> Progress:
    """Returns where a walker gets in that `time`, or in less if its noise nears the reach."""
    dynamics, limits, slide = context.dynamics, walker.own["burst"], jumps.slide_in(walker)
    rounds = jnp.clip(jnp.ceil(time / (STEPS_IN_A_ROUND * limits.step)), 1, MOST_ROUNDS)
    steps = jnp.where(time > 0, STEPS_IN_A_ROUND * rounds, 0)
    step = jnp.where(time > 0, time / steps, 0)
    random = context.source.random(Stream.ROTATION, walker.draws)
    burst = _Burst(
        context.worked_out(),
        step,
        moving=step if slide is None else jnp.where(slide.rests, 0, step),
        largest_sum=None
        if limits.reach is None
        else limits.reach / jnp.sqrt(step) - LARGEST_COARSE_NORMAL,
        words=[_Noise.draw(dynamics, random.bits) for _ in range(MOST_ROUNDS)],
    )
    progress = burst.take_steps(steps.astype(np.int32))

    taken = progress.steps.astype(step.dtype)
    change = progress.change._replace(time=jnp.where(taken == steps, time, taken * step))
    heading = progress.heading
    if turning.turns(dynamics):
        normals = _Noise.draw(dynamics, lambda: coarse_normal(random.bits(), step.dtype)).heading
        now = _turn(dynamics, burst.state_after(progress), normals, step / 2)
        heading = vectors.renormalised(now.direction)
    return Progress(change, heading, progress.steps.astype(np.uint32))
