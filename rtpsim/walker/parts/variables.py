"""Numbers that a walker carries: their starts, records along its path, and what sets them.

`travel` evolves them.
"""

import functools
from collections.abc import Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.vectors import dot, moved
from rtpsim.formulas.formula import Formula
from rtpsim.intervals.evaluation import bounds
from rtpsim.model import Model
from rtpsim.model.surroundings import MOST_WALLS
from rtpsim.model.timing import Timing
from rtpsim.sampling.random import Random, Stream
from rtpsim.sampling.trees import choose, least, record, static, when
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker, WalkerState
from rtpsim.walker.stepping import system
from rtpsim.walker.stepping.reach import box_of
from rtpsim.walker.stepping.system import Coordinates, Watched
from rtpsim.walker.surroundings import TracedVariable
from rtpsim.walker.travel import Move

DEVIATIONS = 6  # of a step's noise, beyond which no record is drawn
EXTINCT = 1e-4  # of a step's noise: a variable with an edge that is so near to 0 is there
_AT_BIRTH, _BRIDGES, DETOURS, _SETTERS = 0, 2, 3, 4  # the streams; the method has 1


@record
class Setter:
    """All its formulas see the old values."""

    formulas: dict[str, Call]
    number: int = static()  # among those of the model

    @classmethod
    def of(
        cls, settings: Iterable[tuple[str, Formula | float]], number: int, dtype: DTypeLike
    ) -> "Setter":
        return cls({name: Call.of_formula(formula, dtype) for name, formula in settings}, number)

    def __call__(self, context: StepContext, walker: Walker) -> Walker:
        now = now_of(context.dynamics, walker)
        random = context.source.random(Stream.VARIABLES, walker.draws, _SETTERS + self.number)
        new = {
            name: CompensatedSum.of(formula(now, random)) for name, formula in self.formulas.items()
        }
        return walker._replace(variables=walker.variables | new)


def _height(each: TracedVariable, now: WalkerState) -> Array:
    """Returns a record's formula, with the sign that makes the record its highest value."""
    assert each.record is not None
    return each.side * each.record(now)


def _smooth_peak(move: Move, each: TracedVariable) -> Array:
    """Returns the top of a parabola, where the formula rises at the start of a step and falls at
    its end.
    """
    context, height = move.context, functools.partial(_height, each)

    def rise_at(now: WalkerState) -> Array:
        velocity = system.as_held(context, system.velocity_at(context, now), context.ray.velocity)
        return system.rate_along(context, height, now, velocity.flat) * move.time

    (first, last), (rise, fall) = (
        map(height, (context.now, move.end)),
        map(rise_at, (context.now, move.end)),
    )
    share = rise / (rise - fall)
    top = (first + last) / 2 + (rise * share - fall * (1 - share)) / 4
    return jnp.maximum(jnp.maximum(first, last), jnp.where((rise > 0) & (fall < 0), top, last))


def _variance_rate(context: StepContext, each: TracedVariable) -> Array | None:
    """Returns how fast noise spreads a record's formula."""
    dynamics, noises = context.dynamics, system.noise_at(context, context.now).flat
    if all(noise is None for noise in noises):
        return None
    gradient = jax.grad(
        lambda change: _height(each, system.displaced(dynamics, context.now, change))
    )
    slopes = Coordinates.of(dynamics, gradient(system.no_change(context)))
    across = moved(
        slopes.heading, context.now.direction, -dot(slopes.heading, context.now.direction)
    )
    pairs = zip(slopes._replace(heading=across).flat, noises, strict=True)
    return functools.reduce(
        jnp.add, ((slope * noise) ** 2 for slope, noise in pairs if noise is not None)
    )


def _peak(move: Move, each: TracedVariable, random: Random) -> Array:
    """Between its two ends a formula of Brownian numbers is a bridge, whose peak is drawn."""
    context, smooth, variance_rate = (
        move.context,
        _smooth_peak(move, each),
        _variance_rate(move.context, each),
    )
    if variance_rate is None:
        return smooth
    first, last = _height(each, context.now), _height(each, move.end)
    drawn = (
        first
        + last
        + jnp.sqrt((last - first) ** 2 + 2 * variance_rate * move.time * random.exponential())
    ) / 2
    box = box_of(context, move.time, DEVIATIONS)
    possible = bounds(
        lambda change: _height(each, system.displaced(context.dynamics, context.now, change)), box
    ).values
    return jnp.where(variance_rate > 0, jnp.maximum(least(drawn, possible.high), last), smooth)


def _extinguished(move: Move, each: TracedVariable, walker: Walker) -> Walker:
    """Kicks stop short of an edge, so a variable that dies out would never be exactly 0."""
    assert each.noise is not None
    value = walker.variables[each.name]
    is_there = jnp.abs(value.high) < EXTINCT * jnp.abs(each.noise(move.end)) * jnp.sqrt(move.time)
    value = choose(is_there, CompensatedSum.of(jnp.zeros_like(value.high)), value)
    return walker._replace(variables=walker.variables | {each.name: value})


@record
class Variables(Part):
    begins = 0
    on_arrival: dict[int, Setter]  # by the surface's bit

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if model.variables:
            surfaces = {**dict(enumerate(model.walls)), MOST_WALLS: model.medium}
            on_arrival = {
                1 << number: Setter.of(each.set, 1 + number, dtype)
                for number, each in surfaces.items()
                if each and each.set
            }
            yield cls(on_arrival)

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        """Each may use those before it."""
        zero, random = (
            CompensatedSum(*walker.left),
            context.source.random(Stream.VARIABLES, np.uint32(0), _AT_BIRTH),
        )
        walker = walker._replace(
            variables={each.name: zero for each in context.dynamics.around.variables}
        )
        for each in context.dynamics.around.variables:
            if (first := each.start or each.record) is not None:
                value = CompensatedSum.of(first(now_of(context.dynamics, walker), random))
                walker = walker._replace(variables=walker.variables | {each.name: value})
        return walker

    def watched(self, context: StepContext, now: WalkerState) -> Watched:
        records = [each for each in context.dynamics.around.variables if each.record]
        return Watched(
            records=tuple(
                _height(each, now) - each.side * now.variables[each.name] for each in records
            )
        )

    def after(self, move: Move, walker: Walker) -> Walker:
        context = move.context
        random = context.source.random(Stream.VARIABLES, context.walker.draws, _BRIDGES)
        for each in (each for each in context.dynamics.around.variables if each.record):
            best = jnp.maximum(
                each.side * walker.variables[each.name].high, _peak(move, each, random)
            )
            walker = walker._replace(
                variables=walker.variables | {each.name: CompensatedSum.of(each.side * best)}
            )
        for each in (each for each in context.dynamics.around.variables if each.has_edge):
            walker = _extinguished(move, each, walker)
        for bit, setter in self.on_arrival.items():
            arrives = move.met & bit != 0
            if context.diffusivity is not None:  # a Brownian path has no arrivals but its last
                arrives &= (context.diffusivity == 0) | ~walker.is_moving
            walker = when(arrives, functools.partial(setter, context), walker)
        return walker
