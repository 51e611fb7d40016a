"""A rate that varies, sampled exactly by thinning.

Candidates come at a bound on the rate over all that the step could reach. Each counts with the rate
over that bound.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics.compensated import CompensatedSum
from rtpsim.intervals.evaluation import bounds
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import choose, least, record, static, when
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.parameters import Field
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker
from rtpsim.walker.stepping.reach import box_of
from rtpsim.walker.stepping.system import displaced
from rtpsim.walker.travel import Move

DEVIATIONS = 5  # of all that is random, in the box
# that a box should hold. A longer one has a looser bound, and a shorter one needs more steps
CANDIDATES = 2
SAMPLED = 2  # on the largest value that was seen, where there is no bound


class _Clock(NamedTuple):
    budget: Array  # an exponential, which runs down at the bound
    horizon: Array  # the time for which the next bound is taken
    bound: Array
    due: Array


@record
class Hazard(Part):
    rate: Field
    shortest: Array  # horizon, at which a rate that has no bound is taken as it is
    resets: bool = static()  # else it ends the sojourn

    @property
    def _name(self) -> str:
        return "reset's hazard" if self.resets else "hazard"

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        budget = context.source.random(
            Stream.THINNING, np.uint32(0), int(self.resets)
        ).exponential()
        return walker.keeping(self._name, _Clock(budget, budget + np.inf, budget, budget))

    def redrawn(self, context: StepContext, walker: Walker) -> Walker:
        return self.begin(context, walker)

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        own = walker.own[self._name]
        time = least(time, own.horizon)
        box = box_of(context, time, DEVIATIONS)
        found = bounds(
            lambda change: [self.rate(displaced(context.dynamics, context.now, change))], box
        )
        bound = found.values[0].high * (SAMPLED if found.lacking else 1)
        is_loose = ~(bound * time <= 8 * CANDIDATES)
        is_shortened = is_loose & (time > self.shortest)
        guess = SAMPLED * jnp.maximum(self.rate(context.now), 1 / time)
        bound = jnp.where(is_loose & ~is_shortened, least(guess, bound), bound)
        bound, due = choose(is_shortened, (0, np.inf), (bound, own.budget / bound))
        horizon = jnp.where(is_shortened, time / 4, least(4 * own.horizon, CANDIDATES / bound))
        walker = walker.keeping(self._name, _Clock(own.budget, horizon, bound, due))
        return walker, jnp.where(is_shortened, 0, least(time, due))

    def after(self, move: Move, walker: Walker) -> Walker:
        own, context = walker.own[self._name], move.context

        def candidate(walker: Walker) -> Walker:
            random = context.source.random(Stream.THINNING, walker.draws, int(self.resets))
            happens = random.uniform() * own.bound < self.rate(now_of(context.dynamics, walker))
            walker = walker.keeping(self._name, own._replace(budget=random.exponential()))
            if self.resets:
                return walker.keeping(
                    "reset", choose(happens, CompensatedSum(0, 0), walker.own["reset"])
                )
            return walker._replace(
                remaining=choose(happens, CompensatedSum(0, 0), walker.remaining)
            )

        walker = walker.keeping(
            self._name, own._replace(budget=jnp.maximum(own.budget - own.bound * move.time, 0))
        )
        return when(move.time >= own.due, candidate, walker)
