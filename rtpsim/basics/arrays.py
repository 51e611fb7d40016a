"""The types that say what an array holds, and the type of a config's plain values."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import jax

Floats: TypeAlias = NDArray[np.floating]
Complexes: TypeAlias = NDArray[np.complexfloating]
RealOrComplex: TypeAlias = NDArray[np.inexact]  # such as a transform, or the modes of the heading
Indices: TypeAlias = NDArray[np.integer]  # or counts
Mask: TypeAlias = NDArray[np.bool_]

# For code that serves both the theory and the kernel. JAX is named in quotes, and so not imported.
NumpyOrJax: TypeAlias = Union[np.ndarray, "jax.Array"]

# What YAML or JSON can hold: a config, or any part of one, before it is validated.
# pydantic cannot resolve it, so it is no type for a field, or for what a serializer returns.
Plain: TypeAlias = Mapping[str, "Plain"] | Sequence["Plain"] | str | float | bool | None
