"""A rate that varies, sampled exactly by thinning.

Candidates come at a bound on the rate over all that the step could reach. Each counts with the rate over that bound.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.intervals.evaluation import bounds
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import choose, least, record, static, when
from rtpsim.walker.course import Course, now_of
from rtpsim.walker.parameters import Field
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker
from rtpsim.walker.stepping.reach import box_of
from rtpsim.walker.stepping.system import displaced
from rtpsim.walker.travel import Move
from rtpsim.walker.wide import Wide

DEVIATIONS = 5  # of all that is random, in the box
CANDIDATES = 2  # that a box should hold. A longer one has a looser bound, and a shorter one needs more steps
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

    def begin(self, course: Course, walker: Walker) -> Walker:
        budget = course.source.random(Stream.THINNING, np.uint32(0), int(self.resets)).exponential()
        return walker.keeping(self._name, _Clock(budget, budget + np.inf, budget, budget))

    def redrawn(self, course: Course, walker: Walker) -> Walker:
        return self.begin(course, walker)

    def limit(self, course: Course, walker: Walker, time: Array) -> tuple[Walker, Array]:
        own = walker.own[self._name]
        time = least(time, own.horizon)
        box = box_of(course, time, DEVIATIONS)
        found = bounds(lambda change: [self.rate(displaced(course.dynamics, course.now, change))], box)
        bound = found.values[0].high * (SAMPLED if found.lacking else 1)
        is_loose = ~(bound * time <= 8 * CANDIDATES)
        is_shortened = is_loose & (time > self.shortest)
        guess = SAMPLED * jnp.maximum(self.rate(course.now), 1 / time)
        bound = jnp.where(is_loose & ~is_shortened, least(guess, bound), bound)
        bound, due = choose(is_shortened, (0, np.inf), (bound, own.budget / bound))
        horizon = jnp.where(is_shortened, time / 4, least(4 * own.horizon, CANDIDATES / bound))
        walker = walker.keeping(self._name, _Clock(own.budget, horizon, bound, due))
        return walker, jnp.where(is_shortened, 0, least(time, due))

    def after(self, move: Move, walker: Walker) -> Walker:
        own, course = walker.own[self._name], move.course

        def candidate(walker: Walker) -> Walker:
            random = course.source.random(Stream.THINNING, walker.draws, int(self.resets))
            happens = random.uniform() * own.bound < self.rate(now_of(course.dynamics, walker))
            walker = walker.keeping(self._name, own._replace(budget=random.exponential()))
            if self.resets:
                return walker.keeping("reset", choose(happens, Wide(0, 0), walker.own["reset"]))
            return walker._replace(remaining=choose(happens, Wide(0, 0), walker.remaining))

        walker = walker.keeping(self._name, own._replace(budget=jnp.maximum(own.budget - own.bound * move.time, 0)))
        return when(move.time >= own.due, candidate, walker)
