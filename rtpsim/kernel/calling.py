"""A model's numbers and functions in the forms that a walker takes."""

import dataclasses
import math
import typing
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call
from rtpsim.basics.vectors import Vector
from rtpsim.fields import base as fields
from rtpsim.formulas.formula import Formula
from rtpsim.laws.base import Law
from rtpsim.model import FormulaAttractant, FormulaDrift, Potential
from rtpsim.sampling.random import Random
from rtpsim.walker.context import gradient
from rtpsim.walker.parameters import Field, Sampler
from rtpsim.walker.state import WalkerState


def array(value: Any, dtype: DTypeLike) -> Array:
    """An argument of the kernel, which will see it as one of JAX's."""
    return typing.cast(Array, np.asarray(value, dtype))


def number(value: float | None, dtype: DTypeLike) -> Any:
    """None for 0 or infinity, which stand for something that is absent."""
    return np.asarray(value, dtype) if value and math.isfinite(value) else None


def call(law: Law, name: str, dtype: DTypeLike) -> Call:
    return Call.of(getattr(type(law), name), law.constants(), dtype)


@dataclasses.dataclass(frozen=True)
class _OfPosition:
    """Two are equal if their functions are, so that they share a kernel."""

    function: Callable[..., Any]

    def __call__(self, now: WalkerState, /, **constants: Any) -> Array:
        return jnp.asarray(self.function(jnp.stack(now.position), **constants), now.place[0].dtype)


def _components(now: WalkerState, parts: tuple[Call, ...]) -> Vector:
    return tuple(each(now) for each in parts)


def _downhill(now: WalkerState, energy: Call) -> Vector:
    return tuple(-each for each in gradient(energy, now))


def call_of_field(law: fields.Field, dtype: DTypeLike) -> Call:
    """As a function of `WalkerState`."""
    if isinstance(law, FormulaDrift):
        return Call(
            {"parts": tuple(Call.of_formula(each, dtype) for each in law.velocity)}, _components, ()
        )
    if isinstance(law, Potential):
        return Call({"energy": Call.of_formula(law.energy, dtype)}, _downhill, ())
    if isinstance(law, FormulaAttractant):
        return Call.of_formula(law.concentration, dtype)
    return Call.of(_OfPosition(getattr(type(law), law.function_name)), law.constants(), dtype)


def field_of(
    by_state: Sequence[float | Formula], dtype: DTypeLike, is_signed: bool = True
) -> Field:
    formulas = {state: each for state, each in enumerate(by_state) if isinstance(each, Formula)}
    constants = np.array(
        [0 if state in formulas else each for state, each in enumerate(by_state)], dtype
    )
    return Field(
        array(constants, dtype),
        tuple(Call.of_formula(each, dtype) for each in formulas.values()),
        tuple(formulas),
        is_signed,
    )


def _endless(random: Random) -> Array:
    return jnp.full(random.shape, np.inf, random.dtype)


def sampler_of(law: Law | None, dtype: DTypeLike, name: str = "sample") -> Sampler:
    if law is None:
        return Sampler(Call.of(_endless, {}, dtype))
    method = law.method(name == "sample_residual", dtype) if law.is_built_in() else {}
    return Sampler(
        Call.of(getattr(type(law), name), law.constants() | method, dtype),
        plug_in=not law.is_built_in(),
    )
