"""Drifts and attractants as functions of a walker's state, and their slopes."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call
from rtpsim.basics.vectors import Vector
from rtpsim.fields.base import Field
from rtpsim.fields.typed import FormulaAttractant, FormulaDrift, Potential
from rtpsim.walker.state import WalkerState


def slope(function: Callable[[WalkerState], Array], now: WalkerState, along: Vector) -> Array:
    """Returns the rate at which a function changes for a walker of the velocity `along`."""

    def at(position: Vector) -> Array:
        return function(now._replace(position=position))

    return jax.jvp(at, (now.position,), (along,))[1]


def gradient(function: Callable[[WalkerState], Array], now: WalkerState) -> Vector:
    axes = np.eye(len(now.place), dtype=now.place[0].dtype)
    return tuple(slope(function, now, tuple(axis)) for axis in axes)


@dataclasses.dataclass(frozen=True)
class _OfPosition:
    """A law's function of a position. Two are equal if their functions are, and share a kernel."""

    function: Callable[..., Array]

    def __call__(self, now: WalkerState, /, **constants: Array) -> Array:
        return jnp.asarray(self.function(jnp.stack(now.position), **constants), now.place[0].dtype)


def _components(now: WalkerState, parts: tuple[Call, ...]) -> Vector:
    return tuple(each(now) for each in parts)


def _downhill(now: WalkerState, energy: Call) -> Vector:
    return tuple(-each for each in gradient(energy, now))


def call_of_field(law: Field, dtype: DTypeLike) -> Call:
    """Returns a drift's velocity or an attractant's concentration, as a function of the state."""
    if isinstance(law, FormulaDrift):
        parts = tuple(Call.of_formula(each, dtype) for each in law.velocity)
        return Call({"parts": parts}, _components, ())
    if isinstance(law, Potential):
        return Call({"energy": Call.of_formula(law.energy, dtype)}, _downhill, ())
    if isinstance(law, FormulaAttractant):
        return Call.of_formula(law.concentration, dtype)
    return Call.of(_OfPosition(getattr(type(law), law.function_name)), law.constants(), dtype)
