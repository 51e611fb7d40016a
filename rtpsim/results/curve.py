"""One observable over its axes: value, error and theory."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Mask


class Extra(NamedTuple):
    axes: tuple[str, ...]
    data: np.ndarray


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Curve:
    """Arrays of one shape, with their `axes`.

    An axis or extra array is an attribute too: `curve.time`, `curve.edges`.

    `z` is the distance from theory in standard errors, and NaN wherever no comparison can be made.
    `resolved` is false where too few walkers stand behind a value for its error to be trusted.

    Attributes:
        name: The observable's.
        axes: The values along each axis, by name.
        value: The estimate.
        error: Its standard error.
        theory: The exact value, or NaN.
        z: The score against theory.
        resolved: Whether the error can be trusted.
        reason: Why theory is NaN, where it is.
        extras: Further arrays, such as `edges` and `counts`.
    """

    name: str
    axes: dict[str, np.ndarray]
    value: Floats
    error: Floats
    theory: Floats
    z: Floats
    resolved: Mask
    reason: str = ""
    extras: dict[str, Extra] = dataclasses.field(default_factory=dict)

    @classmethod
    def blank(cls, name: str, extras: dict[str, Extra] | None = None, **axes: Any) -> "Curve":
        shape = tuple(len(axis) for axis in axes.values())
        value, error, theory, z = np.full((4, *shape), np.nan)
        arrays = {key: np.asarray(axis) for key, axis in axes.items()}
        return cls(
            name, arrays, value, error, theory, z, np.zeros(shape, bool), extras=extras or {}
        )

    def filled(self, extras: dict[str, Extra] | None = None, **fields: Any) -> "Curve":
        return dataclasses.replace(self, extras=self.extras | (extras or {}), **fields)

    def arrays(self) -> dict[str, Extra]:
        """Every array but the axes themselves."""
        names = ("value", "error", "theory", "z", "resolved")
        return {name: Extra(tuple(self.axes), getattr(self, name)) for name in names} | self.extras

    def __getattr__(self, name: str) -> np.ndarray:
        if name in vars(self).get("axes", ()):
            return self.axes[name]
        if name in vars(self).get("extras", ()):
            return self.extras[name].data
        raise AttributeError(name)

    def __repr__(self) -> str:
        return (
            "<Curve "
            f"{self.name}({', '.join(f'{name}: {len(axis)}' for name, axis in self.axes.items())})>"
        )
