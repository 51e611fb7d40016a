"""Truth values for a processor that has no registers for them, as with AVX2.

There a comparison gives 32 bits for each lane, and a selection takes the same. Wherever truth
values are combined or carried, LLVM packs them into bytes and unpacks them again, which is slow. So
they are kept as integers.
"""

import numpy as np

from rtpsim.backends.code import BOOL, FLOAT, INT, Code, Slot, Value, constant


class WideMasks(Code):
    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self._integers: dict[str, Value] = {}  # from which truth values were made, by their names
        self._of_masks: set[str] = set()  # the variables that hold them

    def _as_integers(self, mask: Value) -> Value:
        """Returns all ones or all zeros for each lane."""
        if mask.name in self._integers:
            return self._integers[mask.name]
        if mask.known is not None:
            return constant(-int(mask.known), INT)
        ones = self.cast("sext", mask, INT)
        return ones if mask.width == 1 else self._behind_a_fence(ones)

    def _behind_a_fence(self, integers: Value) -> Value:
        """LLVM cannot see through its fence, which costs nothing."""
        floats = self.cast("bitcast", integers, FLOAT)
        return self.cast("bitcast", self.intrinsic("arithmetic.fence", floats), INT)

    def _as_mask(self, integers: Value) -> Value:
        mask = super().binary("icmp slt", integers, constant(0, INT), BOOL)
        self._integers[mask.name] = integers
        return mask

    def binary(
        self, operation: str, first: Value, second: Value, result: np.dtype | None = None
    ) -> Value:
        if (
            first.dtype != BOOL
            or operation not in ("and", "or", "xor")
            or max(first.width, second.width) == 1
        ):
            return super().binary(operation, first, second, result)
        return self._as_mask(
            super().binary(operation, self._as_integers(first), self._as_integers(second))
        )

    def select(self, condition: Value, chosen: Value, other: Value) -> Value:
        if (
            chosen.dtype != BOOL
            or chosen is other
            or max(condition.width, chosen.width, other.width) == 1
        ):
            return super().select(condition, chosen, other)
        return self._as_mask(
            super().select(condition, self._as_integers(chosen), self._as_integers(other))
        )

    def variable(self, initial: Value, width: int | None = None) -> Slot:
        if initial.dtype != BOOL:
            return super().variable(initial, width)
        variable = super().variable(self._as_integers(initial), width)
        self._of_masks.add(variable.name)
        return variable

    def assign(self, variable: Slot, value: Value) -> None:
        super().assign(variable, self._as_integers(value) if value.dtype == BOOL else value)

    def read(self, variable: Slot) -> Value:
        value = super().read(variable)
        return self._as_mask(value) if variable.name in self._of_masks else value
