"""What differs between the processors that a native kernel is written for."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from rtpsim.backends.code import Code, Value
from rtpsim.backends.interface import Count, Sum
from rtpsim.backends.memory import Buffer


class Target:
    lanes = 1
    pointer = "i8*"
    convention = ""
    attributes = "nounwind"
    metadata = ""
    # whether each sum and count has one more pointer, unused, before those of the results
    takes_zeros = False
    may_overwrite = False  # the walkers' own arrays, with an `Updated` result

    def new_code(self) -> Code:
        return Code(self.lanes)

    def own_parts(self, code: Code, pointers: list[str]) -> list[str]:
        """Returns where this call's arrays begin, within those of the launch."""
        return pointers

    @contextlib.contextmanager
    def each_group(self, code: Code, walkers: Value) -> Iterator[Value]:
        """Surrounds the life of one group of lanes, and gives the first lane's index."""
        with code.count(walkers, self.lanes) as first:
            yield first

    def any_of_group(self, code: Code, counted: Value) -> Value:
        """Returns whether sums must be added, in a form on which all that add them agree."""
        return counted

    def shape_of_copies(self, node: Sum | Count) -> tuple[int, int]:
        """Returns the shape of the array that holds one or more copies of the node's totals."""
        raise NotImplementedError

    def added_up(self, node: Sum | Count, copies: np.ndarray) -> np.ndarray:
        """Returns the totals, flat, from that array."""
        raise NotImplementedError

    def add_sums(
        self, code: Code, sums: Buffer, node: Sum, first: Value, terms: Sequence[Value]
    ) -> None:
        """Adds all lanes of each term to neighbouring totals, from the `first` on."""
        raise NotImplementedError

    def add_to_cell(
        self, code: Code, counts: Buffer, node: Count, cell: Value, amounts: Sequence[Value]
    ) -> None:
        """Adds each lane's amounts to the totals of its cell.

        The cell `node.size` is a spare one, and is not read.
        """
        raise NotImplementedError
