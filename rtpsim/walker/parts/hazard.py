"""A rate that varies, sampled exactly by thinning.

Candidates come at a bound on the rate over all that the step could reach. Each counts with the rate
over that bound.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import argument
from rtpsim.basics.countdown import Countdown
from rtpsim.intervals.evaluation import bounds
from rtpsim.model import Model, step_limits
from rtpsim.model.timing import Timing
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import choose, least, record, static, when
from rtpsim.walker.by_state import StateField
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker, WalkerState
from rtpsim.walker.stepping.reach import box_of
from rtpsim.walker.stepping.system import displaced
from rtpsim.walker.travel import Move

DEVIATIONS = 5  # of all that is random, in the box
# that a box should hold. A longer one has a looser bound, and a shorter one needs more steps
CANDIDATES = 2
SAMPLED = 2  # on the largest value that was seen, where there is no bound


class _Candidates(NamedTuple):
    budget: Countdown  # an exponential, which runs down at the bound
    horizon: Array  # the time for which the next bound is taken
    bound: Array
    due: Array


@record
class Thinning(Part):
    shortest: Array  # horizon, at which a rate that has no bound is taken as it is

    @property
    def stream(self) -> int:
        """Its number among the parts that thin."""
        raise NotImplementedError

    def rate_at(self, now: WalkerState) -> Array:
        raise NotImplementedError

    def happen(self, context: StepContext, walker: Walker, level: Array) -> Walker:
        """Acts on a candidate, which counts if its `level` is below the rate."""
        raise NotImplementedError

    @property
    def _name(self) -> str:
        return f"hazard {self.stream}"

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        budget = context.source.random(Stream.THINNING, np.uint32(0), self.stream).exponential()
        return walker.keeping(
            self._name, _Candidates(Countdown.of(budget), budget + np.inf, budget, budget)
        )

    def redrawn(self, context: StepContext, walker: Walker) -> Walker:
        return self.begin(context, walker)

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        own = walker.own[self._name]
        time = least(time, own.horizon)
        box = box_of(context, time, DEVIATIONS)
        found = bounds(
            lambda change: [self.rate_at(displaced(context.dynamics, context.now, change))], box
        )
        bound = found.values[0].high * (SAMPLED if found.lacking else 1)
        is_loose = ~(bound * time <= 8 * CANDIDATES)
        is_shortened = is_loose & (time > self.shortest)
        guess = SAMPLED * jnp.maximum(self.rate_at(context.now), 1 / time)
        bound = jnp.where(is_loose & ~is_shortened, least(guess, bound), bound)
        bound, due = choose(is_shortened, (0, np.inf), (bound, own.budget.value / bound))
        horizon = jnp.where(is_shortened, time / 4, least(4 * own.horizon, CANDIDATES / bound))
        walker = walker.keeping(self._name, _Candidates(own.budget, horizon, bound, due))
        return walker, jnp.where(is_shortened, 0, least(time, due))

    def after(self, move: Move, walker: Walker) -> Walker:
        own, context = walker.own[self._name], move.context

        def candidate(walker: Walker) -> Walker:
            random = context.source.random(Stream.THINNING, walker.draws, self.stream)
            level = random.uniform() * own.bound
            again = own._replace(budget=Countdown.of(random.exponential()))
            return self.happen(context, walker.keeping(self._name, again), level)

        walker = walker.keeping(
            self._name, own._replace(budget=own.budget.spent(own.bound * move.time))
        )
        return when(move.time >= own.due, candidate, walker)


@record
class Hazard(Thinning):
    """The rate at which a sojourn ends, or at which a walker is reset."""

    rate: StateField
    resets: bool = static()

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        shortest = argument(step_limits.finest_time(model, timing.first), dtype)
        rates = [
            0.0 if each.taxis else (each.duration and each.duration.varying_rate) or 0.0
            for each in model.states
        ]
        if any(rates):
            yield cls(shortest, StateField.from_values(rates, dtype, is_signed=False), resets=False)
        if model.reset and model.reset.varying_rate:
            rate = StateField.from_values([model.reset.varying_rate], dtype, is_signed=False)
            yield cls(shortest, rate, resets=True)

    @property
    def stream(self) -> int:
        return int(self.resets)

    def rate_at(self, now: WalkerState) -> Array:
        return self.rate(now)

    def happen(self, context: StepContext, walker: Walker, level: Array) -> Walker:
        happens = level < self.rate(now_of(context.dynamics, walker))
        if self.resets:
            return walker.keeping("reset", walker.own["reset"].ended_if(happens))
        return walker._replace(remaining=walker.remaining.ended_if(happens))
