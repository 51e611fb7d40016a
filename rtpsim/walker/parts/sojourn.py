"""The visit to a state. When it ends, the walker tumbles and enters the next."""

import functools
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics import vectors
from rtpsim.basics.calls import argument
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.countdown import Countdown
from rtpsim.model import Model
from rtpsim.model.surroundings import MOST_WALLS
from rtpsim.model.timing import Timing
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose, least, record, static, when
from rtpsim.walker import draws
from rtpsim.walker.by_state import StateNumber, by_state
from rtpsim.walker.context import StepContext
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.parts.part import Part
from rtpsim.walker.parts.variables import Setter
from rtpsim.walker.state import Walker
from rtpsim.walker.travel import Move


def _begin_sojourn(walker: Walker, duration: Array, is_first: bool) -> Walker:
    if "sojourn" in walker.own:
        walker = walker.keeping("sojourn", (duration, jnp.asarray(is_first)))
    return walker._replace(
        remaining=Countdown.of(duration),
        age=walker.age and CompensatedSum.of(jnp.zeros_like(duration)),
    )


def enter_next_state(dynamics: Dynamics, source: Source, walker: Walker) -> Walker:
    """A draw that is rejected is made again after the next step, which then takes no time."""
    state: StateNumber = 0 if dynamics.states == 1 else walker.following
    sojourn = draws.draw_sojourn(
        dynamics, source.random(Stream.SOJOURN, walker.draws, state), state
    )
    entered = _begin_sojourn(walker, sojourn.duration, False)._replace(
        heading=vectors.renormalised(sojourn.turned(walker.heading))
    )
    if dynamics.states > 1:
        entered = entered._replace(state=walker.following, following=sojourn.following)
    return choose(sojourn.duration < 0, walker, entered) if sojourn.may_be_rejected else entered


def ended_if(condition: Array, walker: Walker, following: Array) -> Walker:
    return walker._replace(
        remaining=walker.remaining.ended_if(condition),
        following=jnp.where(condition, following, walker.following),
    )


@record
class Sojourns(Part):
    memoryless: Array | None  # by state, in a comb, unless all durations are
    on_entry: dict[int, Setter]  # by state
    runs_down: bool = static()  # by itself; else taxis sets its rate
    is_reset: bool = static()  # ever

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if not model.switches:
            return
        memoryless = [not each.duration or each.duration.stages() == 1 for each in model.states]
        needs_ages = timing.is_copied and not all(memoryless)
        yield cls(
            memoryless=argument(memoryless, bool) if needs_ages else None,
            on_entry={
                number: Setter.of(state.set, MOST_WALLS + 2 + number, dtype)
                for number, state in enumerate(model.states)
                if state.set
            },
            runs_down=not model.taxis_laws,
            is_reset=bool(model.reset_rate),
        )

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        """A comb needs its whole duration, and whether it is a first one."""
        return (
            walker
            if self.memoryless is None
            else walker.keeping("sojourn", (walker.remaining.high, jnp.bool(True)))
        )

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        remaining = (
            jnp.maximum(walker.remaining.value, 0) if self.is_reset else walker.remaining.value
        )
        return walker, least(time, remaining) if self.runs_down else time

    def after(self, move: Move, walker: Walker) -> Walker:
        dynamics = move.context.dynamics
        source = move.context.source
        before = walker

        def draw_first(walker: Walker) -> Walker:
            random = source.random(Stream.FIRST_DURATION, ~walker.draws)
            return _begin_sojourn(
                walker, draws.draw_duration(dynamics, random, walker.state, is_first=True), True
            )

        if self.runs_down:
            walker = walker._replace(remaining=walker.remaining.spent(move.time))
        if any(each.enter is not None for each in dynamics.around.surfaces):
            walker = ended_if(move.entered >= 0, walker, move.entered)
        if self.is_reset:
            walker = choose(before.was_reset, before, walker)
        is_over = walker.remaining.has_run_out & walker.is_moving
        walker = when(is_over, functools.partial(enter_next_state, dynamics, source), walker)
        for state, setter in self.on_entry.items():
            has_entered = is_over & (walker.remaining.high > 0) & (walker.state == state)
            walker = when(has_entered, functools.partial(setter, move.context), walker)
        return when(walker.was_reset, draw_first, walker) if self.is_reset else walker

    def redrawn(self, context: StepContext, walker: Walker) -> Walker:
        """A duration with a memory is drawn whole, and taken if it outlasts the age.

        That keeps its law.
        """
        dynamics = context.dynamics
        state = walker.state
        random = context.source.random(Stream.RARE, np.uint32(0))
        following = draws.draw_following(dynamics, random, state)
        duration = draws.draw_duration(dynamics, random, state, is_first=False)
        again, age = walker, jnp.zeros_like(duration)
        if self.memoryless is not None:
            drawn, is_first = walker.own["sojourn"]
            duration = jnp.where(
                is_first, draws.draw_duration(dynamics, random, state, is_first=True), duration
            )
            age = jnp.where(by_state(self.memoryless, state), 0, drawn - walker.remaining.value)
            again = walker.keeping("sojourn", (duration, is_first))
        is_under_way = walker.remaining.high > 0  # else it waits for a draw that was rejected
        walker = choose(
            is_under_way & (duration > age),
            again._replace(remaining=Countdown.of(duration - age)),
            walker,
        )
        return walker._replace(following=jnp.where(is_under_way, following, walker.following))
