"""A field that walkers share, as a formula sees it: a polynomial about one place."""

from typing import NamedTuple, TypeAlias

from rtpsim.basics.arrays import NumpyOrJax

Value: TypeAlias = NumpyOrJax | float
# Nested once for each axis, from the constant term up.
Coefficients: TypeAlias = Value | tuple["Coefficients", ...]


def _horner(coefficients: Coefficients, offsets: list[Value]) -> Value:
    if not isinstance(coefficients, tuple):
        return coefficients
    *lower, total = (_horner(each, offsets[1:]) for each in coefficients)
    for term in reversed(lower):
        total = term + offsets[0] * total
    return total


class Patch(NamedTuple):
    """A polynomial has exact slopes and bounds, so a step treats it as it does any formula.

    With a number alone for its coefficients, it is the same everywhere.
    """

    coefficients: Coefficients
    middle: tuple[Value, ...] = ()
    per_length: tuple[Value, ...] = ()  # by axis, the unit of its offsets from the middle
    is_root: Value | None = None  # 1 if the field is its square, and so is never negative

    def __call__(self, *position: Value) -> Value:
        axes = zip(position, self.middle, self.per_length, strict=False)
        value = _horner(self.coefficients, [(x - middle) * unit for x, middle, unit in axes])
        if self.is_root is None:
            return value
        return self.is_root * value**2 + (1 - self.is_root) * value
