"""A function with its arguments, in a form that can be passed to compiled code."""

import dataclasses
import functools
import math
import typing
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, DTypeLike

from rtpsim.basics.arrays import NumpyOrJax
from rtpsim.formulas.evaluation import InAKernel
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.grid import Grid
from rtpsim.formulas.language import Node
from rtpsim.formulas.patches import Patch
from rtpsim.sampling.trees import Tree, record, static


class HasConstants(Protocol):
    """A law, whose static methods take its constants by name."""

    def constants(self) -> dict[str, Any]: ...


def argument(value: ArrayLike | None, dtype: DTypeLike) -> Array:
    """Returns an argument of the kernel, which will see it as an array of JAX."""
    return typing.cast(Array, np.asarray(value, dtype))


def optional_argument(value: float | None, dtype: DTypeLike) -> Array | None:
    """Returns None for 0 or infinity, which stand for something that is absent."""
    return argument(value, dtype) if value and math.isfinite(value) else None


def _converted(array: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    return array.astype(np.int32 if array.dtype.kind == "i" else dtype, copy=False)


@functools.lru_cache(maxsize=8)
def _numbers_of_table(table: tuple[str, Grid], dtype: np.dtype) -> dict[str, np.ndarray]:
    """One copy serves every formula that names the table, at every point of a sweep."""
    numbers = Formula("", Node("number"), tables=(table,)).numbers()
    return {name: _converted(np.asarray(array), dtype) for name, array in numbers.items()}


@record
class Call:
    traced: dict[str, Any]
    function: Callable[..., Any] = static()
    fixed: tuple[tuple[str, int | str], ...] = static()
    # since a function that reads another number is still the same object
    own_code: str = static(default="")

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        arguments: Mapping[str, ArrayLike | Formula],
        dtype: DTypeLike,
    ) -> "Call":
        """Python's own integers and strings can set shapes, so they are compiled in.

        All else is traced.
        """
        fixed = {name: value for name, value in arguments.items() if isinstance(value, int | str)}
        formulas = {
            name: cls.of_formula(value, dtype)
            for name, value in arguments.items()
            if isinstance(value, Formula)
        }
        arrays = {
            name: np.asarray(value)
            for name, value in arguments.items()
            if name not in fixed | formulas
        }
        traced = {name: _converted(array, dtype) for name, array in arrays.items()}
        return cls(traced | formulas, function, tuple(fixed.items()))

    @classmethod
    def of_method(cls, law: HasConstants, name: str, dtype: DTypeLike) -> "Call":
        """Returns a law's static method, with the law's constants as its last arguments."""
        return cls.of(getattr(type(law), name), law.constants(), dtype)

    @classmethod
    def of_formula(cls, formula: Formula | float, dtype: DTypeLike) -> "Call":
        """Returns a formula as a function of a walker, and of random numbers if it draws any."""
        if isinstance(formula, Formula):
            numbers: dict[str, ArrayLike] = dict(formula.parameters)
            for table in formula.tables:
                numbers |= _numbers_of_table(table, np.dtype(dtype))
            call = cls.of(InAKernel(formula.tree), numbers, dtype)
            # A population's kernel puts the true fields in the place of these.
            patches = {name: Patch(argument(1, dtype)) for name in formula.fields}
            return dataclasses.replace(call, traced=call.traced | patches)
        return cls.of(InAKernel(Node("parameter", value="value")), {"value": float(formula)}, dtype)

    def __call__(self, *first: Any) -> Any:
        return self.function(*first, **dict(self.fixed), **self.traced)


def for_own_code(tree: Tree, digest: str) -> Tree:
    """Returns the same calls, marked with the digest of the user's own code.

    They then share a kernel only with calls of that digest.
    """

    def mark(node: Call | NumpyOrJax) -> Call | NumpyOrJax:
        return dataclasses.replace(node, own_code=digest) if isinstance(node, Call) else node

    if not digest:
        return tree
    return jax.tree.map(mark, tree, is_leaf=lambda node: isinstance(node, Call))
