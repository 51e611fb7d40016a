"""Walkers among walls, drifts, resets and attractants. A step ends at the first thing that happens to the walker."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.kernel import contact, vectors
from rtpsim.kernel.compaction import with_only_the_busy
from rtpsim.kernel.draws import after, draw_beginning, draw_first_duration, draw_sojourn
from rtpsim.kernel.dynamics import by_state
from rtpsim.kernel.moves import Course, Mover
from rtpsim.kernel.schedule import Sighting
from rtpsim.kernel.sensing import Memories, Senses, until_due
from rtpsim.kernel.setting import Setting
from rtpsim.kernel.steps import Steps, spend
from rtpsim.kernel.vectors import Vector, dot, scaled
from rtpsim.kernel.wide import Wide
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose


class Swimmers(NamedTuple):
    """What a model does not need is None."""

    number: Array  # the walker's own, since lanes may be dealt anew
    draws: Array
    position: tuple[Wide, ...]
    heading: Vector
    state: Array
    following: Array
    remaining: Wide  # of the sojourn, as it would be without taxis; negative just after a reset
    pace: Any
    until_reset: Any
    memories: Memories
    absorber: Any  # the wall's number, or -1
    exit_time: Any


@dataclasses.dataclass(frozen=True)
class SurroundedSteps(Steps[Swimmers]):
    setting: Setting
    pace: Array | None

    @property
    def steps_in_a_pass(self) -> int:
        return 1 if self.source.on_cpu else 4 if self.setting.exact and not self.setting.senses else 2

    @property
    def on_own_clocks(self) -> bool:
        return self.source.on_cpu and not self.setting.absorbs

    def _at_the_start(self, zero: Array) -> tuple[tuple[Wide, ...], Memories]:
        origin = contact.kept_in(self.setting.walls, tuple(zero + each for each in self.dynamics.origin))
        return tuple(Wide(each, zero) for each in origin), tuple(
            (zero,) * sense.memories for sense in self.setting.senses
        )

    def launch(self) -> Swimmers:
        start, source, setting, zero = self.start, self.source, self.setting, self.source.zeros()
        position, memories = self._at_the_start(zero)
        random, rate = source.random(Stream.RESET, np.uint32(0)), setting.reset_rate
        return Swimmers(
            number=source.low,
            draws=jnp.ones_like(source.low),
            position=position,
            heading=start.heading,
            state=start.state,
            following=start.following,
            remaining=Wide(start.duration, zero),
            pace=self.pace,
            until_reset=None if rate is None else random.exponential() / rate,
            memories=memories,
            absorber=jnp.full(zero.shape, -1, np.int32) if setting.absorbs else None,
            exit_time=zero + np.inf if setting.absorbs else None,
        )

    def _mover(self, walkers: Swimmers, source: Source) -> Mover:
        speed = by_state(self.dynamics.speed, walkers.state) * (1 if walkers.pace is None else walkers.pace)
        return Mover(
            self.dynamics, self.setting, source, tuple(each.high for each in walkers.position), walkers.state, speed
        )

    def _longest(self, walkers: Swimmers, mover: Mover, course: Course, left: Wide, time: Wide) -> Array:
        limits = [left.value, mover.longest_step(course), *[walkers.until_reset] * (walkers.until_reset is not None)]
        if not (self.setting.exact and self.setting.steady):
            limits.append(by_state(self.dynamics.stepping.longest, walkers.state))
        if not self.setting.exact:
            limits.append(time.value / self.dynamics.stepping.fewest)
        return functools.reduce(jnp.minimum, limits)

    def _within_sojourn(self, walkers: Swimmers, mover: Mover, course: Course, longest: Array) -> tuple[Array, Array]:
        """The step, and how much of the sojourn it uses up."""
        remaining = jnp.maximum(walkers.remaining.value, 0)
        if not self.setting.senses:
            return (mover.source.once(lambda: jnp.minimum(longest, remaining)),) * 2
        here = Senses(self.setting, mover.position, walkers.state, walkers.memories)
        swimming = scaled(course.heading, mover.speed)
        first = mover.source.once(lambda: here.factor(swimming))
        if self.setting.steady:
            due = first * longest >= remaining
            return mover.source.once(
                lambda: choose(due, (remaining / jnp.maximum(first, 1e-36), remaining), (longest, first * longest))
            )

        def factor_after(step: Array) -> Array:
            return here.after(scaled(course.velocity, step), step).factor(swimming)

        # Far ahead is of no use where the sojourn will have ended.
        longest = mover.source.once(lambda: jnp.minimum(longest, 2 * remaining / jnp.maximum(first, 1e-36)))
        factors: Any = first, *mover.source.once(lambda: [factor_after(share * longest) for share in (0.5, 1)])
        return mover.source.once(lambda: until_due(factors, longest, remaining))

    def _move(self, walkers: Swimmers, source: Source, left: Wide, time: Wide) -> tuple[Swimmers, Wide]:
        setting, mover = self.setting, self._mover(walkers, source)
        course = mover.course(walkers.heading, setting.exact)
        if setting.deflects or setting.drifts:
            course = Course(*source.once(lambda: course[:2]), course.gaps)
        longest, random = self._longest(walkers, mover, course, left, time), source.random(Stream.WOBBLE, walkers.draws)
        if setting.exact:
            meeting = source.once(lambda: mover.until_wall(course))
            longest = jnp.minimum(longest, meeting[0])
        step, used = self._within_sojourn(walkers, mover, course, longest)
        move = mover.exact(random, course, step, meeting) if setting.exact else mover.stepped(random, course, step)
        if not setting.exact or setting.trap is not None or mover.diffusivity is not None:
            move = source.once(lambda: move)
        position, heading = tuple(map(Wide.plus, walkers.position, move.path)), move.heading
        position = self._kept_in(position) if setting.deflects else position
        if setting.deflects or not setting.exact:  # else a step of no length changes nothing
            moved = position, vectors.renormalised(heading)
            position, heading = source.updated(left.high > 0, moved, (walkers.position, walkers.heading))
        senses = Senses(setting, mover.position, walkers.state, walkers.memories)
        walkers = walkers._replace(
            position=position,
            heading=heading,
            remaining=source.once(lambda: self._spent(walkers.remaining, used)),
            memories=senses.after(move.path, move.step).memories,
            until_reset=None if walkers.until_reset is None else walkers.until_reset - move.step,
        )
        if not setting.absorbs:
            return walkers, spend(left, move.step)
        stopped = (move.absorber >= 0) & (left.high > 0)
        end = (move.absorber, jnp.maximum(time.since(left) + move.step, 0))
        absorber, exit_time = source.updated(stopped, end, (walkers.absorber, walkers.exit_time))
        return walkers._replace(absorber=absorber, exit_time=exit_time), spend(
            left, jnp.where(stopped, np.inf, move.step)
        )

    def _kept_in(self, position: tuple[Wide, ...]) -> tuple[Wide, ...]:
        inside = self.source.once(lambda: contact.kept_in(self.setting.walls, tuple(each.high for each in position)))
        return tuple(Wide(x, jnp.where(x == old.high, old.low, 0)) for x, old in zip(inside, position, strict=True))

    def _spent(self, remaining: Wide, used: Array) -> Wide:
        if self.setting.reset_rate is None:
            return spend(remaining, used)
        return choose(remaining.high < 0, remaining, spend(remaining, used))

    def _enter_next_state(self, walkers: Swimmers, source: Source, going: Array) -> Swimmers:
        state = walkers.following
        drawn = source.once(
            lambda: draw_sojourn(self.dynamics, source.random(Stream.SOJOURN, walkers.draws, state), state)[0]
        )
        duration = source.once(lambda: jnp.where(going & (walkers.remaining.high == 0), drawn.duration, -1))
        entered = walkers._replace(
            remaining=Wide(duration, 0), heading=vectors.renormalised(vectors.rotated(walkers.heading, drawn.turn))
        )
        if self.dynamics.states > 1:
            entered = entered._replace(state=state, following=after(self.dynamics, state, drawn.following))
        return source.updated(duration >= 0, entered, walkers)

    def _reset(self, walkers: Swimmers, source: Source, going: Array) -> Swimmers:
        random, zero = source.random(Stream.RESET, walkers.draws), source.zeros()
        wait, (heading, state, following) = source.once(
            lambda: (random.exponential(), draw_beginning(self.dynamics, random))
        )
        position, memories = self._at_the_start(zero)
        fresh = walkers._replace(
            position=position, heading=heading, state=state, following=following, memories=memories
        )
        walkers = source.updated(
            going & (walkers.until_reset <= 0),
            fresh._replace(until_reset=wait / self.setting.reset_rate, remaining=Wide(zero - 1, zero)),
            walkers,
        )
        # A rejected draw is negative too, and is made again in the next step, which then takes no time.
        duration = source.once(
            lambda: draw_first_duration(
                self.dynamics, source.random(Stream.FIRST_DURATION, ~walkers.draws), walkers.state
            )
        )
        return walkers._replace(
            remaining=choose(going & (walkers.remaining.high < 0), Wide(duration, 0), walkers.remaining)
        )

    def step(self, walkers: Swimmers, left: Wide, time: Wide) -> tuple[Swimmers, Wide]:
        source = dataclasses.replace(self.source, low=walkers.number)
        walkers, rest = self._move(walkers, source, left, time)
        going = (left.high > 0) & (walkers.absorber is None or walkers.absorber < 0)
        walkers = self._enter_next_state(walkers, source, going) if self.dynamics.switches else walkers
        walkers = walkers if walkers.until_reset is None else self._reset(walkers, source, going)
        return walkers._replace(draws=walkers.draws + (left.high > 0)), rest

    def advance(self, walkers: Swimmers, left: Wide, time: Wide) -> Swimmers:
        if not self.setting.absorbs:
            return super().advance(walkers, left, time)
        left = choose(walkers.absorber >= 0, Wide(0, 0), left)
        return with_only_the_busy(functools.partial(self.for_a_while, time=time), walkers, left, self.source.on_cpu)

    def sight(self, walkers: Swimmers) -> Sighting:
        if self.setting.absorbs and not self.setting.deflects:  # rounding may have left it a hair beyond the wall
            walkers = walkers._replace(position=self._kept_in(walkers.position))
        mover, held = self._mover(walkers, self.source), jnp.zeros(walkers.state.shape, np.int32)
        course, diffusivity = mover.course(walkers.heading, False), mover.diffusivity
        for index, touching in mover.holding(course).items():
            pressed = touching & (dot(course.velocity, course.gaps[index].normal) <= 0)
            held |= jnp.where(pressed if diffusivity is None else pressed & (diffusivity == 0), np.int32(1 << index), 0)
        velocity = mover.course(walkers.heading, True).velocity
        if self.setting.absorbs:
            held, velocity = choose(
                walkers.absorber >= 0, (1 << jnp.maximum(walkers.absorber, 0), (0,) * len(velocity)), (held, velocity)
            )
        state = walkers.state if self.dynamics.states > 1 else None
        displacement = tuple(
            (each.high - start) + each.low for each, start in zip(walkers.position, self.dynamics.origin, strict=True)
        )
        return Sighting(
            displacement,
            None,
            walkers.heading,
            state,
            mover.position,
            velocity,
            held if self.setting.walls else None,
            walkers.exit_time,
        )
