"""A model as the kernel takes it: numbers are traced, and what is absent is None and costs nothing."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.kernel.calls import Call, static
from rtpsim.kernel.setting import Setting
from rtpsim.model import Model
from rtpsim.model.laws import Law
from rtpsim.sampling.random import Random

FEW_STATES = 4


def by_state(values: Any, state: Any) -> Array:
    """values[..., state]. For a few states it is made of selections, which vectorise."""
    if isinstance(state, int):
        return values[..., state]
    if values.shape[-1] > 2 * FEW_STATES or not state.ndim:
        return jnp.asarray(values).at[..., state].get(mode="promise_in_bounds")
    spread = values.reshape(*values.shape, *[1] * state.ndim)
    options = jnp.unstack(spread, axis=values.ndim - 1)
    chosen = jnp.broadcast_to(options[0], (*values.shape[:-1], *state.shape))
    for index, option in enumerate(options[1:], 1):
        chosen = jnp.where(state == index, option, chosen)
    return chosen


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sampler:
    call: Call
    varies: bool = static(default=False)  # whether its numbers have a last axis of states

    def __call__(self, random: Random, state: Any = 0) -> Any:
        if not self.varies:
            return self.call(random)
        traced = {name: by_state(values, state) for name, values in self.call.traced.items()}
        return dataclasses.replace(self.call, traced=traced)(random)


class Kind(NamedTuple):
    """The samplers of the states that have the same laws, whatever their numbers. Each kind is compiled once."""

    first_duration: Sampler
    duration: Sampler
    turn: Sampler | None


def _endless(random: Random) -> Array:
    return jnp.full(random.shape, np.inf, random.dtype)


def _is_built_in(law: Law | None) -> bool:
    return law is None or type(law).__module__.startswith("rtpsim.")


def call_of(law: Law | None, dtype: Any, name: str = "sample", branchless: bool = False) -> Call:
    if law is None:
        return Call.of(_endless, {}, dtype)
    method = law.method(name == "sample_residual", dtype) if branchless and _is_built_in(law) else {}
    return Call.of(getattr(type(law), name), law.constants() | method, dtype)


def _varies(law: Law | None, call: Call) -> bool:
    """Whether each walker may be given numbers of its own. Tables may not, nor what a plug-in may take for scalars."""
    return _is_built_in(law) and "cumulative" not in call.traced


def _kinds(model: Model, dtype: Any, branchless: bool) -> tuple[tuple[Kind, ...], tuple[int, ...]]:
    """The kinds, and which of them each state is of."""
    first = "sample_residual" if model.stationary else "sample"
    by_kind: dict[Hashable, dict[int, list[Any]]] = {}
    for index, state in enumerate(model.states):
        starting = first if state.duration and state.duration.sample_residual else "sample"
        laws: list[Any] = [(state.duration, starting), (state.duration, "sample")]
        laws += [(state.turn, state.turn.sampler_in(model.dimensions))] * (state.turns and model.switches)
        calls = [(law, call_of(law, dtype, name, branchless)) for law, name in laws]
        key = tuple((call.function, call.fixed, _varies(law, call) or law) for law, call in calls)
        by_kind.setdefault(key, {})[index] = calls

    def sampler(members: dict[int, list[Any]], role: int) -> Sampler | None:
        own = next(iter(members.values()))
        if role >= len(own):
            return None
        if len(members) == 1 or not _varies(*own[role]):
            return Sampler(own[role][1])
        calls = (members.get(index, own)[role][1] for index in range(len(model.states)))
        return Sampler(jax.tree.map(lambda *each: np.stack(each, axis=-1), *calls), varies=True)

    kinds: list[Any] = [[sampler(members, role) for role in range(3)] for members in by_kind.values()]
    kind_of = {index: kind for kind, members in enumerate(by_kind.values()) for index in members}
    return tuple(Kind(*each) for each in kinds), tuple(kind for _, kind in sorted(kind_of.items()))


class Successors(NamedTuple):
    """By [option, state]: the states that may follow, and the chance of all earlier options."""

    states: Any
    thresholds: Any

    @classmethod
    def of(cls, model: Model, dtype: Any) -> "Successors":
        chances = model.transitions
        options = np.argsort(chances == 0, axis=1, kind="stable")[:, : np.count_nonzero(chances, axis=1).max()]
        chances = np.take_along_axis(chances, options, axis=1)
        thresholds = np.where(chances > 0, np.cumsum(chances, axis=1) - chances, 2)
        return cls(options.T.astype(np.int32), thresholds.T.astype(dtype))


class Stepping(NamedTuple):
    longest: Any  # by state
    fewest: Any  # before any observation


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Dynamics:
    """Arrays have one entry for each state."""

    kinds: tuple[Kind, ...]
    successors: Successors | None  # None in a cycle
    speed: Any
    diffusivity: Any
    rotational_diffusivity: Any
    angular_speed: Any
    pace_shape: Any  # of the Gamma factor on a walker's speeds
    stepping: Stepping
    start_cumulative: Any
    horizon: Any  # durations are cut here, past the last observation, so that heavy tails cannot overflow
    origin: Any  # None where walkers start at 0 and move freely
    first_heading: Any
    setting: Setting | None
    dimensions: int = static()
    switches: bool = static()
    kind_of: tuple[int, ...] = static()

    @property
    def states(self) -> int:
        return len(self.kind_of)

    @classmethod
    def of(
        cls,
        model: Model,
        last_time: float,
        time_steps: Sequence[float],
        fewest_steps: int,
        dtype: Any,
        diffusing: bool,
        on_cpu: bool,
    ) -> "Dynamics":
        """With `diffusing`, a model without diffusion shares the compiled kernel of one that has it."""

        def unless_zero(values: Any, needed: bool = False) -> Any:
            return np.asarray(values, dtype) if needed or np.any(values) else None

        branchless = not (on_cpu and model.is_cycle and len(model.states) <= FEW_STATES)
        kinds, kind_of = _kinds(model, dtype, branchless)
        return cls(
            dimensions=model.dimensions,
            switches=model.switches,
            kind_of=kind_of,
            kinds=kinds,
            successors=None if model.is_cycle else Successors.of(model, dtype),
            speed=np.asarray(model.speeds, dtype),
            diffusivity=unless_zero(model.diffusivities, diffusing and model.moves_freely),
            rotational_diffusivity=unless_zero(model.rotational_diffusivities),
            angular_speed=unless_zero(model.angular_speeds),
            pace_shape=unless_zero(model.speed_spread and max(model.speed_spread, 1e-9) ** -2),
            stepping=Stepping(np.asarray(time_steps, dtype), np.asarray(fewest_steps, dtype)),
            start_cumulative=np.cumsum(model.start_weights).astype(dtype),
            horizon=np.asarray(1e30 if model.taxis_laws else 4 * last_time, dtype),  # taxis may use one up faster
            origin=unless_zero(model.origin, not model.moves_freely),
            first_heading=model.heading and np.asarray(model.first_heading, dtype),
            setting=None if model.moves_freely else Setting.of(model, last_time, dtype),
        )
