"""Whether a simulation agrees with theory."""

import dataclasses
import math
from collections.abc import Iterable
from statistics import NormalDist

import numpy as np

from rtpsim.results.curve import Curve

FALSE_ALARM_RATE = 1e-3


@dataclasses.dataclass(frozen=True)
class Verdict:
    """How a result compares with theory.

    Values at different times share walkers, so the largest |z| is held to a Bonferroni bound, with
    no χ².
    """

    compared: int  # values
    unresolved: int  # values that have theory, but too few walkers
    largest: float  # |z|
    where: str  # the largest |z| is
    unchecked: tuple[str, ...] = ()  # the curves of which no value was compared
    faults: tuple[str, ...] = ()  # of the simulation itself, whatever theory says

    @classmethod
    def of(cls, curves: Iterable[tuple[str, Curve]], faults: Iterable[str] = ()) -> "Verdict":
        compared, unresolved, largest, where = 0, 0, 0.0, ""
        checked: dict[str, bool] = {}
        for label, curve in curves:
            size = np.abs(curve.z)
            if "walker" not in curve.axes:
                checked[curve.name] = checked.get(curve.name, True) and not np.isnan(size).all()
            compared += int(np.sum(~np.isnan(size)))
            unresolved += int(np.sum(np.isfinite(curve.theory) & ~curve.resolved))
            if np.any(size > largest):
                place = np.unravel_index(np.nanargmax(size), size.shape)
                largest = float(size[place])
                where = _describe(curve, place, label)
        unchecked = tuple(name for name, done in checked.items() if not done)
        distinct_faults = tuple(dict.fromkeys(filter(None, faults)))
        return cls(compared, unresolved, largest, where, unchecked, distinct_faults)

    @property
    def limit(self) -> float:
        """The largest |z| that still agrees."""
        if not self.compared:
            return math.inf
        # Half of the rate is kept in reserve for what the normal approximation leaves out.
        return -NormalDist().inv_cdf(FALSE_ALARM_RATE / (4 * self.compared))

    @property
    def agrees(self) -> bool:
        """This is False only on evidence. Whether anything was compared, `compared` tells."""
        return self.largest <= self.limit and not self.faults

    def __str__(self) -> str:
        unresolved = f"; {self.unresolved} unresolved (too few walkers)" if self.unresolved else ""
        if self.faults:
            return f"FAILED: {'; '.join(self.faults)}"
        if not self.compared:
            return f"nothing could be compared with theory, so this run was not checked{unresolved}"
        detail = f"largest |z| of {self.compared} is {self.largest:.1f}, limit {self.limit:.1f}"
        if self.agrees and self.unchecked:
            return (
                f"agrees with theory where compared: {detail}{unresolved}; not checked: "
                f"{', '.join(self.unchecked)}"
            )
        if self.agrees:
            return f"agrees with theory: {detail}{unresolved}"
        return f"DISAGREES with theory in {self.where}: {detail}{unresolved}"


def _describe(curve: Curve, place: tuple[np.intp, ...], label: str) -> str:
    coordinates = []
    for (name, axis), index in zip(curve.axes.items(), place, strict=True):
        value = axis[index]
        coordinates.append(f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}")
    return f"{curve.name} at {', '.join(coordinates)}" + (f"; {label}" if label else "")
