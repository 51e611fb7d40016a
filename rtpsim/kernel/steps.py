"""Motion in time steps, which end at events and at observation times."""

import dataclasses
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel import vectors
from rtpsim.kernel.draws import Start, after, draw_sojourn
from rtpsim.kernel.dynamics import Dynamics, by_state
from rtpsim.kernel.schedule import Carried, Sighting
from rtpsim.kernel.vectors import Vector
from rtpsim.kernel.wide import Wide
from rtpsim.kernel.wobble import draw_arc
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose, get_row, look_up, set_row

RECORDING_COST = 0.5  # of noting which walkers have arrived at an observation, in steps


def spend(budget: Wide, step: Array) -> Wide:
    return choose(step >= budget.value, Wide(0, 0), budget.minus(step))


def count_busy(left: Wide) -> Array:
    return jnp.sum(left.high > 0, dtype=np.int32).astype(np.float32)


@dataclasses.dataclass(frozen=True)
class Steps(Generic[Carried]):
    """The schedule. A subclass says what a step does."""

    dynamics: Dynamics
    source: Source
    start: Start

    def launch(self) -> Carried:
        raise NotImplementedError

    def step(self, walkers: Carried, left: Wide, time: Wide) -> tuple[Carried, Wide]:
        """One step of those that have some time `left` before the observation at `time`, and what is left then."""
        raise NotImplementedError

    def sight(self, walkers: Carried) -> Sighting:
        raise NotImplementedError

    @property
    def steps_in_a_pass(self) -> int:
        """Written out, they become one launch on an accelerator, and one test on its host. More would spill."""
        return 1 if self.source.on_cpu else 3 if self.dynamics.switches else 8

    @property
    def on_own_clocks(self) -> bool:
        return self.source.on_cpu and self.dynamics.switches

    def _one_pass(self, walkers: Carried, left: Wide, time: Wide) -> tuple[Carried, Wide]:
        for _ in range(self.steps_in_a_pass):
            walkers, left = self.source.settled(self.step(walkers, left, time))
        return walkers, left

    def advance(self, walkers: Carried, left: Wide, time: Wide) -> Carried:
        first = walkers, left
        return lax.while_loop(lambda both: jnp.any(both[1].high > 0), lambda both: self._one_pass(*both, time), first)[
            0
        ]

    def for_a_while(self, walkers: Carried, left: Wide, time: Wide, patience: Any) -> tuple[Carried, Wide]:
        """Until those that have arrived have waited `patience` steps in all, for each walker that is still busy."""
        busy = count_busy(left)

        def one_pass(carry: tuple[Carried, Wide, Array, Array]) -> tuple[Carried, Wide, Array, Array]:
            walkers, left = self._one_pass(*carry[:2], time)
            still = count_busy(left)
            return walkers, left, still, carry[3] + (busy - still) * self.steps_in_a_pass

        first = walkers, left, busy, 0 * busy
        return lax.while_loop(lambda carry: carry[3] < patience * carry[2], one_pass, first)[:2]

    def begin(self) -> tuple[Carried, Wide]:
        zero = jnp.zeros((), self.source.dtype)
        return self.launch(), Wide(zero, zero)

    def observe(
        self, walkers: tuple[Carried, Wide], times: Wide, headings: bool
    ) -> tuple[tuple[Carried, Wide], Sighting]:
        if self.on_own_clocks:
            later, seen = self._on_own_clocks(*walkers, times)
            return (later, times.at(-1)), seen

        def until(carry: tuple[Carried, Wide], time: Wide) -> tuple[tuple[Carried, Wide], Sighting]:
            zero = self.source.zeros()
            later = self.advance(carry[0], Wide(zero + time.since(carry[1]), zero), time)
            return (later, time), self.sight(later)

        return lax.scan(until, walkers, times)

    def _on_own_clocks(self, walkers: Carried, now: Wide, times: Wide) -> tuple[Carried, Sighting]:
        """Events make some walkers need more steps than others, so a walker goes on to its own next observation."""
        count, zero = len(times.high), self.source.zeros()
        intervals = jnp.append(times.since(jax.tree.map(lambda a, b: jnp.append(a, b[:-1]), now, times)), 0)
        ends, first, intervals = jnp.append(times.value, 0), intervals[0], jnp.append(intervals[1:], 0)

        def one_step(carry: tuple[Carried, Wide, Array, Sighting]) -> tuple[Carried, Wide, Array, Sighting]:
            walkers, left, goal, seen = carry
            time, interval = self.source.once(lambda: (look_up(ends, goal), look_up(intervals, goal)))
            walkers, left = self.for_a_while(walkers, left, Wide(time, 0), RECORDING_COST)
            arrived = (left.high <= 0) & (goal < count)
            row, now = self.source.once(lambda: jnp.where(arrived, goal, -1)), self.sight(walkers)

            def record(index: Array, seen: Sighting) -> Sighting:
                return set_row(seen, index, choose(row == index, now, get_row(seen, index)))

            seen = lax.fori_loop(goal.min(), row.max() + 1, record, seen)
            return walkers, choose(row >= 0, Wide(interval, 0), left), goal + (row >= 0).astype(np.int32), seen

        seen = jax.tree.map(lambda each: jnp.zeros((count, *each.shape), each.dtype), self.sight(walkers))
        carry = walkers, Wide(zero + first, zero), zero.astype(np.int32), seen
        walkers, _, _, seen = lax.while_loop(lambda carry: carry[2].min() < count, one_step, carry)
        return walkers, seen


class Wobblers(NamedTuple):
    steps: Array
    remaining: Wide  # of the sojourn
    displacement: tuple[Wide, ...]
    variance: Wide
    heading: Vector
    state: Array
    following: Array | None


class WobblingSteps(Steps[Wobblers]):
    """Free walkers with rotational diffusion."""

    def launch(self) -> Wobblers:
        start, zero = self.start, self.source.zeros()
        none, following = Wide(zero, zero), self.dynamics.successors and start.following
        place = (none,) * self.dynamics.dimensions
        return Wobblers(
            jnp.zeros_like(self.source.low),
            Wide(start.duration, zero),
            place,
            none,
            start.heading,
            start.state,
            following,
        )

    def _swim(self, walkers: Wobblers, step: Array) -> Wobblers:
        dynamics, state = self.dynamics, walkers.state
        spread = by_state(dynamics.rotational_diffusivity, state) * step
        circling = None if dynamics.angular_speed is None else by_state(dynamics.angular_speed, state) * step
        random = self.source.random(Stream.WOBBLE, walkers.steps)
        turn, chord, length = draw_arc(self.source, random, dynamics.dimensions, spread, circling)
        chord = vectors.scaled(vectors.rotated(walkers.heading, chord), length * step * by_state(dynamics.speed, state))
        if dynamics.diffusivity is not None:
            walkers = walkers._replace(variance=walkers.variance.plus(2 * by_state(dynamics.diffusivity, state) * step))
        return walkers._replace(
            displacement=tuple(map(Wide.plus, walkers.displacement, chord)),
            heading=choose(step > 0, vectors.renormalised(vectors.rotated(walkers.heading, turn)), walkers.heading),
        )

    def _enter_next_state(self, walkers: Wobblers, due: Array) -> Wobblers:
        dynamics, source = self.dynamics, self.source
        state = after(dynamics, walkers.state, walkers.following)
        drawn = source.once(
            lambda: draw_sojourn(dynamics, source.random(Stream.SOJOURN, walkers.steps, state), state)[0]
        )
        new = Wide(drawn.duration, 0), vectors.rotated(walkers.heading, drawn.turn), state, drawn.following
        old = walkers.remaining, walkers.heading, walkers.state, walkers.following
        remaining, heading, state, following = choose(due & (drawn.duration >= 0), new, old)
        return walkers._replace(remaining=remaining, heading=heading, state=state, following=following)

    def step(self, walkers: Wobblers, left: Wide, time: Wide) -> tuple[Wobblers, Wide]:
        dynamics, going = self.dynamics, left.high > 0
        wobbles = by_state(dynamics.rotational_diffusivity, walkers.state) > 0
        longest = jnp.where(wobbles, time.value / dynamics.stepping.fewest, np.inf)
        step = lax.min(left.value, lax.min(longest, by_state(dynamics.stepping.longest, walkers.state)))
        if dynamics.switches:
            step = lax.min(step, walkers.remaining.value)
        step = self.source.once(lambda: step)
        walkers = self._swim(walkers, step)
        if dynamics.switches:
            walkers = walkers._replace(remaining=spend(walkers.remaining, step))
            walkers = self._enter_next_state(walkers, going & (walkers.remaining.high <= 0))
        return walkers._replace(steps=walkers.steps + going.astype(np.uint32)), spend(left, step)

    def sight(self, walkers: Wobblers) -> Sighting:
        state = walkers.state if self.dynamics.states > 1 else None
        variance = None if self.dynamics.diffusivity is None else walkers.variance.value
        return Sighting(tuple(each.value for each in walkers.displacement), variance, walkers.heading, state)
