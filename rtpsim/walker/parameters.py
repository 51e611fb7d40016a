"""A model as a walker knows it: numbers are traced, and what is absent is None and costs nothing.

Places count from the walker's start, so that nothing depends on where the origin is.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rtpsim.basics.calls import Call
from rtpsim.geometry.contacts import Surface
from rtpsim.sampling.random import Random
from rtpsim.sampling.trees import look_up, record, static
from rtpsim.walker.state import WalkerState

State = Array | int  # an integer where it is known in advance
FEW_STATES = 8  # among which selections are quicker than a table


def by_state(values: Any, state: State) -> Array:
    """values[..., state]."""
    if isinstance(state, int):
        return values[..., state]
    if values.shape[-1] > FEW_STATES:
        return look_up(jnp.moveaxis(values, -1, 0), state)
    chosen, *others = jnp.unstack(values, axis=-1)
    for index, other in enumerate(others, 1):
        chosen = jnp.where(state == index, other, chosen)
    return chosen


@record
class Sampler:
    call: Call
    varies: bool = static(default=False)  # whether its numbers have a last axis of states
    plug_in: bool = static(default=False)

    def __call__(self, random: Random, state: State = 0) -> Any:
        if self.plug_in:
            return random.with_an_axis(self.call)
        if not self.varies:
            return self.call(random)
        traced = {name: by_state(values, state) for name, values in self.call.traced.items()}
        return dataclasses.replace(self.call, traced=traced)(random)


class Kind(NamedTuple):
    """The samplers of the states that have the same laws, whatever their numbers.

    Each kind is compiled once.
    """

    first_duration: Sampler
    duration: Sampler
    turn: Sampler | None


class Early(NamedTuple):
    times: Array
    counts: Array  # by state, how many of them are early
    edges: Array  # of cells of first durations
    weight_roots: Array  # by [state, cell], flat: the fourth root of a walker's weight


class Successors(NamedTuple):
    """By [option, state]: the states that may follow, and the chance of all earlier options."""

    states: Array
    thresholds: Array


@record
class Field:
    """A number that acts on a walker: a constant for each state, and in some states a function of
    `WalkerState` instead.
    """

    constants: Array
    functions: tuple[Call, ...] = ()
    states: tuple[int, ...] = static(default=())  # one for each function
    is_signed: bool = static(default=True)  # else what rounding takes below 0 counts as 0

    def of(self, state: State) -> Array:
        """Where it is known to be constant."""
        return by_state(self.constants, state)

    def __call__(self, now: WalkerState) -> Array:
        value = self.of(now.state)
        for state, function in zip(self.states, self.functions, strict=True):
            value = (
                function(now)
                if len(self.constants) == 1
                else jnp.where(now.state == state, function(now), value)
            )
        return value if self.is_signed or not self.functions else jnp.maximum(value, 0)


@record
class Variable:
    start: Call | None
    change: Call | None
    noise: Call | None
    record: Call | None
    name: str = static()
    side: int = static()  # 1 for the highest, and -1 for the lowest


@record
class Surroundings:
    surfaces: tuple[Surface, ...]  # the walls that a walker can reach, and then the medium
    start: Call | None  # None for a point
    push: Array | None  # the drift is push - trap × place, plus the flows
    trap: Array | None
    flows: tuple[Call, ...]
    # by [part, state]: how much of the flow's Jacobian, and of its transpose, turns the heading
    shapes: Array | None
    align: tuple[Field, ...]  # by axis
    variables: tuple[Variable, ...]
    fineness: Array  # the factor on all steps; 1 unless they are being checked
    # after which a path is cut short. 0 if it is curved or Brownian, and so cannot be
    stretches: int = static()
    # whether they end a swimmer's step, because something depends on its path
    stops_at_hits: bool = static()
    has_formulas: bool = static()
    has_clock: bool = static()
    has_age: bool = static()

    @property
    def evolving(self) -> list[Variable]:
        """The variables that obey an equation."""
        return [each for each in self.variables if each.change or each.noise]

    @property
    def absorbs(self) -> bool:
        return any(each.may.absorbs for each in self.surfaces)

    @property
    def deflects(self) -> bool:
        return any(not each.always_absorbs for each in self.surfaces)

    @property
    def aligns(self) -> bool:
        return any(each.may.aligns for each in self.surfaces)


@record
class Dynamics:
    """The whole model. Arrays have one entry for each state."""

    kinds: tuple[Kind, ...]
    successors: Successors | None  # None in a cycle
    speed: Field
    diffusivity: Field | None
    rotational_diffusivity: Field | None
    angular_speed: Field | None
    speed_factor_shape: Array | None  # of the Gamma factor on a walker's speeds
    longest_step: Array
    fewest_steps: Array  # before any observation
    start_cumulative: Array
    # durations are cut here, past the last observation, so that heavy tails cannot overflow
    horizon: Array
    origin: Array | None  # the start; None where walkers start at 0 and move freely
    first_heading: Array | None
    surroundings: Surroundings | None  # None in free space
    # each a `Part`, in the order in which they act. There are none in free space
    parts: tuple[Any, ...]
    early: Early | None  # if first sojourns are drawn short
    draws_ahead: bool = static()  # whether a flight keeps spare legs
    draws_at_once: int = static()  # of a flight's legs. It changes their rounding only
    dimensions: int = static()
    switches: bool = static()
    kind_of: tuple[int, ...] = static()

    @property
    def states(self) -> int:
        return len(self.kind_of)

    @property
    def flies(self) -> bool:
        """Whether a whole sojourn is one exact move."""
        return self.surroundings is None and self.rotational_diffusivity is None

    @property
    def start(self) -> tuple[Array, ...]:
        """The `origin`, in a model that has one."""
        assert self.origin is not None
        return tuple(self.origin)

    @property
    def around(self) -> Surroundings:
        assert self.surroundings is not None
        return self.surroundings
