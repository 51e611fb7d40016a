"""A model as a walker knows it: numbers are traced, and what is absent is None and costs nothing.

Places count from the walker's start, so that nothing depends on where the origin is.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtpsim.sampling.random import Random
from rtpsim.sampling.trees import look_up, static
from rtpsim.walker.calls import Call

FEW_STATES = 8  # among which selections are quicker than a table


def by_state(values: Any, state: Any) -> Array:
    """values[..., state]."""
    if isinstance(state, int):
        return values[..., state]
    if values.shape[-1] > FEW_STATES:
        return look_up(jnp.moveaxis(values, -1, 0), state)
    chosen, *others = jnp.unstack(values, axis=-1)
    for index, other in enumerate(others, 1):
        chosen = jnp.where(state == index, other, chosen)
    return chosen


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sampler:
    call: Call
    varies: bool = static(default=False)  # whether its numbers have a last axis of states
    plug_in: bool = static(default=False)

    def __call__(self, random: Random, state: Any = 0) -> Any:
        if self.plug_in:
            return random.with_an_axis(self.call)
        if not self.varies:
            return self.call(random)
        traced = {name: by_state(values, state) for name, values in self.call.traced.items()}
        return dataclasses.replace(self.call, traced=traced)(random)


class Kind(NamedTuple):
    """The samplers of the states that have the same laws, whatever their numbers. Each kind is compiled once."""

    first_duration: Sampler
    duration: Sampler
    turn: Sampler | None


class Early(NamedTuple):
    times: Any
    counts: Any  # by state, how many of them are early


class Successors(NamedTuple):
    """By [option, state]: the states that may follow, and the chance of all earlier options."""

    states: Any
    thresholds: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Barrier:
    """A wall, known only by its functions."""

    gap: Call
    meeting: Call
    size: Any  # of the numbers that describe it, which sets the rounding of its distance
    least_size: Any  # stands in for a smaller size where the rounding of a path counts too
    curvature: Any  # positive if it bends away from walkers; 0 unless it is a sphere
    number: int = static()
    rule: str = static()
    enter: int | None = static()  # the state that it sends walkers to
    flat: bool = static()
    holds: bool = static()  # whether a walker can stay on it

    @property
    def bit(self) -> int:
        return 1 << self.number


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Crowd:
    """A medium, known only by the obstacles that it puts in each cell."""

    obstacles: Call
    size: Any  # of a cell, on each axis
    reach: Any  # from its middle, within which its obstacles are all that there are
    first_cell: Any  # where place 0 is
    first_offset: Any
    rule: str = static()
    enter: int | None = static()
    holds: bool = static()
    has_arcs: bool = static()  # whether walkers can slide on it
    short_arcs: bool = static()
    is_random: bool = static()
    bit = 1 << 16  # after those of the walls


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sense:
    """A taxis law."""

    factor: Call
    remember: Call
    saturation: Any
    states: tuple[int, ...] | None = static()  # that it acts in; None for all
    memories: int = static()


class Limits(NamedTuple):
    """On a step in surroundings, as `model/pacing.py` explains them; None where there is none."""

    time: Any
    length: Any
    brownian_length: Any
    corner_length: Any
    sliding_length: Any
    room: Any
    fineness: Any  # the factor on the steps that a walker limits for itself; 1 unless steps are being checked


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Setting:
    """The surroundings."""

    walls: tuple[Barrier, ...]  # those that a walker can reach
    crowd: Crowd | None
    start: Call | None  # None for a point
    extent: Any  # of the room, or of the walk if that is less
    first_contacts: Any  # a bit for each wall that the start lies on
    push: Any  # the drift is push - trap × place, plus the flows
    trap: Any
    flows: tuple[Call, ...]
    turning: Any  # by [part, state]: how much of the flow's Jacobian, and of its transpose, turns the heading
    reset_rate: Any
    attractant: Call | None
    senses: tuple[Sense, ...]
    limits: Limits
    rules: tuple[str, ...] = static()  # of all walls
    corners: tuple[tuple[int, int], ...] = static()  # pairs of the reachable walls that a step can feel at once
    follows: bool = static()  # whether each step is followed from surface to surface, whatever their rules
    exact: bool = static()  # whether paths are straight, so that a step can end just where it meets a wall
    steady: bool = static()  # whether taxis keeps its factor along such a path
    detours: bool = static()  # whether taxis must allow for a path other than the one foreseen

    @property
    def surfaces(self) -> list[Any]:
        return [*self.walls, self.crowd] if self.crowd else [*self.walls]

    @property
    def absorbs(self) -> bool:
        return any(each.rule == "absorb" for each in self.surfaces)

    @property
    def deflects(self) -> bool:
        return any(each.rule != "absorb" for each in self.surfaces)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Dynamics:
    """The whole model. Arrays have one entry for each state."""

    kinds: tuple[Kind, ...]
    successors: Successors | None  # None in a cycle
    speed: Any
    diffusivity: Any
    rotational_diffusivity: Any
    angular_speed: Any
    pace_shape: Any  # of the Gamma factor on a walker's speeds
    longest_step: Any
    fewest_steps: Any  # before any observation
    start_cumulative: Any
    horizon: Any  # durations are cut here, past the last observation, so that heavy tails cannot overflow
    origin: Any  # the start; None where walkers start at 0 and move freely
    first_heading: Any
    setting: Setting | None  # None in free space
    early: Any  # if first sojourns are drawn short
    memoryless: Any  # in a comb, unless all durations are
    is_combed: bool = static()
    dimensions: int = static()
    switches: bool = static()
    kind_of: tuple[int, ...] = static()

    @property
    def states(self) -> int:
        return len(self.kind_of)

    @property
    def flies(self) -> bool:
        """Whether a whole sojourn is one exact move."""
        return self.setting is None and self.rotational_diffusivity is None
