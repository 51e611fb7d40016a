"""Arrays in memory. Callers see to it that each index is inside its array."""

import dataclasses
from typing import NamedTuple

import numpy as np

from rtpsim.backends.code import BOOL, INT, LONG, Code, Value, constant, type_of

BYTE = np.dtype(np.uint8)  # how a truth value is stored
QUAD = 4
MOST_ON_THE_STACK = 2**16  # bytes of one array. A thread may have a stack of only 512 KiB


def _transposed(code: Code, quads: list[Value]) -> list[Value]:
    """Turns four numbers for each lane into four vectors.

    Shuffles that stay within a quad are the cheap ones.
    """

    def end_to_end(parts: list[Value]) -> Value:
        half = len(parts) // 2
        if not half:
            return parts[0]
        return code.shuffled(
            end_to_end(parts[:half]), [*range(QUAD * len(parts))], end_to_end(parts[half:])
        )

    def mixed(first: Value, second: Value, *picks: int) -> Value:
        """Picks 0 to 3 are from each quad of the `first`, and 4 to 7 from the `second`."""
        order = [
            quad + pick % QUAD + pick // QUAD * first.width
            for quad in range(0, first.width, QUAD)
            for pick in picks
        ]
        return code.shuffled(first, order, second)

    a, b, c, d = (end_to_end(quads[row::QUAD]) for row in range(QUAD))
    pairs = [(mixed(a, b, *picks), mixed(c, d, *picks)) for picks in ((0, 4, 1, 5), (2, 6, 3, 7))]
    return [mixed(*pair, *picks) for pair in pairs for picks in ((0, 1, 4, 5), (2, 3, 6, 7))]


class Walkers(NamedTuple):
    """Where the present lanes are along the last axis of the walkers' own arrays."""

    first: Value
    count: Value  # type: ignore[assignment]


@dataclasses.dataclass(frozen=True)
class Buffer:
    """A flat array. With `walkers`, each of its elements has a number for each walker."""

    pointer: str  # with its type, which is a pointer to bytes
    dtype: np.dtype
    walkers: Walkers | None = None

    @property
    def _stored(self) -> np.dtype:
        return BYTE if self.dtype == BOOL else self.dtype

    def address(self, code: Code, place: Value, width: int = 1) -> str:
        """Returns a typed pointer to `width` numbers."""
        space = self.pointer.split()[1] if "addrspace" in self.pointer else "*"
        offset = code.binary(
            "mul", code.cast("sext", place, LONG), constant(self._stored.itemsize, LONG)
        )
        byte = code.raw(f"getelementptr i8, {self.pointer}, {offset}")
        kind = f"{type_of(self._stored, width)} {space}"
        return f"{kind} {code.raw(f'bitcast i8 {space} {byte} to {kind}')}"

    def _place(self, code: Code, index: Value, lane: int = 0) -> Value:
        if self.walkers is None:
            return index
        first, count, index = (code.cast("sext", each, LONG) for each in (*self.walkers, index))
        return code.binary(
            "add", code.binary("mul", index, count), code.binary("add", first, constant(lane, LONG))
        )

    def read(self, code: Code, place: Value, width: int = 1) -> Value:
        """Reads `width` neighbouring numbers."""
        kind = type_of(self._stored, width)
        address = self.address(code, place, width)
        loaded = code.emit(
            f"load {kind}, {address}, align {self._stored.itemsize}", self._stored, width
        )
        return code.cast("trunc", loaded, self.dtype)

    def write(self, code: Code, place: Value, value: Value) -> None:
        stored = code.cast("zext", value, self._stored)
        address = self.address(code, place, value.width)
        code.write(f"store {stored}, {address}, align {self._stored.itemsize}")

    def load(self, code: Code, index: Value) -> Value:
        """Loads each lane's element."""
        if index.width == 1:
            return self.read(code, self._place(code, index), code.lanes if self.walkers else 1)
        places = (self._place(code, code.lane(index, lane), lane) for lane in range(index.width))
        return code.joined([self.read(code, place) for place in places])

    def load_rows(self, code: Code, index: Value, length: int) -> list[Value]:
        """Loads by column the `length` elements from each lane's `index` on.

        Four at a time is far quicker than singly.
        """
        places = [code.cast("zext", code.lane(index, lane), LONG) for lane in range(index.width)]
        columns: dict[int, Value] = {}  # the last four may overlap those before
        for first in (*range(0, length - QUAD, QUAD), length - QUAD):
            quads = [
                self.read(code, code.binary("add", each, constant(first, LONG)), QUAD)
                for each in places
            ]
            columns |= dict(enumerate(_transposed(code, quads), first))
        return [*columns.values()]

    def store(self, code: Code, index: Value, value: Value) -> None:
        """Stores into the walkers' own array, at an index that all lanes share."""
        self.write(code, self._place(code, index), code.widened(value, code.lanes))


@dataclasses.dataclass(frozen=True)
class View:
    """The elements at `start` + `offsets` in a buffer, which are loaded only when needed."""

    buffer: Buffer
    offsets: np.ndarray
    start: Value = dataclasses.field(default_factory=lambda: constant(0, INT))

    @classmethod
    def of(cls, buffer: Buffer, shape: tuple[int, ...], first: int = 0) -> "View":
        return cls(buffer, first + np.arange(int(np.prod(shape))).reshape(shape))

    @classmethod
    def of_constants(cls, code: Code, numbers: np.ndarray) -> "View":
        name = code.name("@table")
        data = np.ascontiguousarray(numbers).tobytes()
        kind = f"[{len(data)} x i8]"
        text = "".join(f"\\{byte:02X}" for byte in data)
        code.declarations[name] = f'{name} = private constant {kind} c"{text}", align 8'
        return cls.of(Buffer(f"i8* bitcast ({kind}* {name} to i8*)", numbers.dtype), numbers.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offsets.shape

    def nearby(self, code: Code) -> "View":
        """Returns space on the stack for these lanes' part of a walkers' own array.

        In the whole array their rows are a power of two apart, and crowd a few sets of a CPU's
        cache. Where it would gain nothing, the view itself is returned.
        """
        size = self.offsets.size * code.lanes * self.buffer.dtype.itemsize
        if code.lanes == 1 or size > MOST_ON_THE_STACK:
            return self
        name = code.name()
        code.slots.append(f"{name} = alloca i8, i32 {size}, align 64")
        lanes = Walkers(constant(0, INT), constant(code.lanes, INT))
        return View.of(Buffer(f"i8* {name}", self.buffer.dtype, lanes), self.shape)

    def strides(self) -> list[int] | None:
        """Returns None unless the offsets are evenly spaced along each axis."""
        steps = [np.diff(self.offsets, axis=axis) for axis in range(self.offsets.ndim)]
        if any(step.size and np.ptp(step) for step in steps):
            return None
        return [int(step.flat[0]) if step.size else 0 for step in steps]

    @property
    def has_a_row_for_each_lane(self) -> bool:
        """Whether each lane reads a short row of its own from a table that all lanes share."""
        is_a_row = QUAD <= self.offsets.size <= 2 * QUAD and np.all(
            np.diff(self.offsets.ravel()) == 1
        )
        return bool(is_a_row) and self.buffer.walkers is None and self.start.width % QUAD == 0

    def load(self, code: Code, offset: int) -> Value:
        return self.buffer.load(code, code.binary("add", self.start, constant(offset, INT)))
