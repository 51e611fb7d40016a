"""The laws of a model's states, as a walker draws from them. `draws.py` does the drawing."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call, argument
from rtpsim.laws.base import Law
from rtpsim.model import Exponential, Model, State
from rtpsim.sampling.random import Random
from rtpsim.sampling.trees import record, static
from rtpsim.walker.by_state import StateNumber, by_state


def _endless(random: Random) -> Array:
    return jnp.full(random.shape, np.inf, random.dtype)


@record
class Sampler:
    call: Call
    varies: bool = static(default=False)  # whether its numbers have a last axis of states
    plug_in: bool = static(default=False)

    @classmethod
    def of(cls, law: Law | None, dtype: DTypeLike, name: str = "sample") -> "Sampler":
        """Returns the law's sampler of that `name`. Without a law, a duration has no end."""
        if law is None:
            return cls(Call.of(_endless, {}, dtype))
        method = law.method(name == "sample_residual", dtype) if law.is_built_in() else {}
        call = Call.of(getattr(type(law), name), law.constants() | method, dtype)
        return cls(call, plug_in=not law.is_built_in())

    @property
    def can_vary(self) -> bool:
        """Whether each walker may be given numbers of its own.

        Tables may not, and nor may what a plug-in could take for scalars.
        """
        return not self.plug_in and "cumulative" not in self.call.traced

    def __call__(self, random: Random, state: StateNumber = 0) -> Any:
        if self.plug_in:
            return random.for_a_plug_in(self.call)
        if not self.varies:
            return self.call(random)
        traced = {name: by_state(values, state) for name, values in self.call.traced.items()}
        return dataclasses.replace(self.call, traced=traced)(random)


class Kind(NamedTuple):
    """The samplers of all states that have the same laws, whatever their numbers.

    Each kind is compiled once.
    """

    first_duration: Sampler
    duration: Sampler
    turn: Sampler | None = None


def _samplers_of(model: Model, state: State, dtype: DTypeLike) -> tuple[Hashable, list[Sampler]]:
    """Returns what tells the state's kind, and its samplers in the order of a `Kind`."""
    duration = state.duration
    if duration and duration.varying_rate:  # a hazard ends the sojourn, unless taxis runs it down
        duration = Exponential(mean=1) if state.taxis else None
    starts_midway = model.stationary and duration and duration.sample_residual
    laws: list[tuple[Law | None, str]] = [
        (duration, "sample_residual" if starts_midway else "sample"),
        (duration, "sample"),
    ]
    if state.turns and model.switches:
        laws.append((state.turn, state.turn.sampler_in(model.dimensions)))
    samplers = [Sampler.of(law, dtype, name) for law, name in laws]
    key = tuple(
        (sampler.call.function, sampler.call.fixed, None if sampler.can_vary else law)
        for sampler, (law, _) in zip(samplers, laws, strict=True)
    )
    return key, samplers


def kinds_of(model: Model, dtype: DTypeLike) -> tuple[tuple[Kind, ...], tuple[int, ...]]:
    """Returns the kinds, and the number of each state's kind."""
    keys, samplers = zip(*(_samplers_of(model, each, dtype) for each in model.states), strict=True)
    distinct = list(dict.fromkeys(keys))

    def shared(key: Hashable, role: int, first: Sampler) -> Sampler:
        if keys.count(key) == 1 or not first.can_vary:
            return first
        calls = (
            own[role].call if own_key == key else first.call
            for own_key, own in zip(keys, samplers, strict=True)
        )
        return Sampler(jax.tree.map(lambda *each: np.stack(each, axis=-1), *calls), varies=True)

    def kind(key: Hashable) -> Kind:
        firsts = samplers[keys.index(key)]
        return Kind(*(shared(key, role, first) for role, first in enumerate(firsts)))

    return tuple(map(kind, distinct)), tuple(map(distinct.index, keys))


class Successors(NamedTuple):
    """By [option, state]: the states that may follow, and the chance of all earlier options."""

    states: Array
    thresholds: Array

    @classmethod
    def of(cls, model: Model, dtype: DTypeLike) -> "Successors":
        chances = model.transitions
        most = np.count_nonzero(chances, axis=1).max()
        options = np.argsort(chances == 0, axis=1, kind="stable")[:, :most]
        chances = np.take_along_axis(chances, options, axis=1)
        thresholds = np.where(chances > 0, np.cumsum(chances, axis=1) - chances, 2)
        return cls(argument(options.T, np.int32), argument(thresholds.T, dtype))
