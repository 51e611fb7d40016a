"""A function with its arguments, in a form that can be passed to compiled code."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from rtpsim.sampling.trees import static


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Call:
    traced: dict[str, Any]
    function: Callable[..., Any] = static()
    fixed: tuple[tuple[str, Any], ...] = static()

    @classmethod
    def of(cls, function: Callable[..., Any], arguments: dict[str, Any], dtype: Any) -> "Call":
        """Python's own integers and strings can set shapes, so they are compiled in. All else is traced."""
        fixed = {name: value for name, value in arguments.items() if isinstance(value, int | str)}
        arrays = {name: np.asarray(value) for name, value in arguments.items() if name not in fixed}
        traced = {name: array.astype(np.int32 if array.dtype.kind == "i" else dtype) for name, array in arrays.items()}
        return cls(traced, function, tuple(fixed.items()))

    def __call__(self, *first: Any) -> Any:
        return self.function(*first, **dict(self.fixed), **self.traced)
