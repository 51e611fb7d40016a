"""A model's surroundings as the kernel takes them. It knows walls, fields and taxis laws only by their functions."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from rtpsim.kernel.calls import Call, static
from rtpsim.model import Model
from rtpsim.model.laws import Law
from rtpsim.model.pacing import pacing_of


def _call(law: Law, name: str, dtype: Any) -> Call:
    return Call.of(getattr(type(law), name), law.constants(), dtype)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Barrier:
    gap: Call
    meeting: Call
    size: Any
    rule: str = static()
    flat: bool = static()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sense:
    factor: Call
    remember: Call
    saturation: Any
    states: tuple[int, ...] | None = static()  # that it acts in; None for all
    memories: int = static()


class Limits(NamedTuple):
    """On a step; None where there is none."""

    time: Any
    length: Any
    brownian_length: Any
    sliding_length: Any
    room: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Setting:
    walls: tuple[Barrier, ...]
    push: Any  # the drift is push - trap × position, plus the flows
    trap: Any
    flows: tuple[Call, ...]
    reset_rate: Any
    attractant: Call | None
    senses: tuple[Sense, ...]
    limits: Limits
    exact: bool = static()
    steady: bool = static()

    @property
    def absorbs(self) -> bool:
        return any(wall.rule == "absorb" for wall in self.walls)

    @property
    def deflects(self) -> bool:
        return any(wall.rule != "absorb" for wall in self.walls)

    @property
    def drifts(self) -> bool:
        return self.push is not None or bool(self.flows)

    @classmethod
    def of(cls, model: Model, last_time: float, dtype: Any) -> "Setting":
        def number(value: float | None) -> Any:
            return np.asarray(value, dtype) if value and math.isfinite(value) else None

        def states_with(law: Law) -> tuple[int, ...] | None:
            states = tuple(index for index, state in enumerate(model.states) if state.taxis == law)
            return states if len(states) < len(model.states) else None

        pacing, (push, trap) = pacing_of(model, last_time), model.affine_drift
        # A wall through the origin has no size of its own, and a walker would near it for ever without touching it.
        least_size = 1e-6 * min(model.room, float(model.reach(np.array(last_time))))
        walls = (
            Barrier(
                _call(wall, "gap", dtype),
                _call(wall, "meeting", dtype),
                np.asarray(max(wall.size(), least_size), dtype),
                wall.rule,
                math.isinf(wall.curvature_radius()),
            )
            for wall in model.walls
        )
        senses = (
            Sense(
                _call(law, "factor", dtype),
                _call(law, "remember", dtype),
                number(law.saturation),
                states_with(law),
                law.memories,
            )
            for law in model.taxis_laws
        )
        return cls(
            walls=tuple(walls),
            push=np.asarray(push, dtype) if len(model.drift) > len(model.curved_drifts) else None,
            trap=number(trap),
            flows=tuple(_call(each, "flow", dtype) for each in model.curved_drifts),
            reset_rate=number(model.reset_rate),
            attractant=_call(model.attractant, "concentration", dtype) if model.attractant else None,
            senses=tuple(senses),
            limits=Limits(
                *map(number, (pacing.time, pacing.length, pacing.brownian_length, pacing.sliding_length, model.room))
            ),
            exact=pacing.exact,
            steady=pacing.steady,
        )
