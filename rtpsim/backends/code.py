"""Writes one LLVM function as text, which every version of LLVM reads alike."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from rtpsim.backends.interface import Unsupported

BOOL, INT, LONG = map(np.dtype, (bool, np.int32, np.int64))
FLOAT, DOUBLE = map(np.dtype, (np.float32, np.float64))


class Value:
    """One number for each lane, or with a `width` of 1 the same number for all of them."""

    __slots__ = ("dtype", "known", "name", "type", "width")

    def __init__(self, name: str, dtype: np.dtype, width: int = 1, known: Any = None) -> None:
        self.name, self.dtype, self.width = name, dtype, width
        self.type = type_of(dtype, width)
        self.known = known  # the number itself, for a constant

    def __str__(self) -> str:
        return f"{self.type} {self.name}"


@functools.cache
def type_of(dtype: np.dtype, width: int = 1) -> str:
    if dtype.kind in "biu":
        scalar = "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"
    elif dtype in (np.float32, np.float64):
        scalar = "float" if dtype == np.float32 else "double"
    else:
        raise Unsupported(f"numbers of type {dtype}")
    return scalar if width == 1 else f"<{width} x {scalar}>"


def constant(number: ArrayLike, dtype: np.dtype) -> Value:
    type_of(dtype)  # refuses other types
    known = np.asarray(number).astype(dtype).flat[0]
    if dtype.kind == "f":
        text = f"0x{int(np.float64(known).view(np.uint64)):016X}"
    elif dtype.kind == "b":
        text = str(bool(known)).lower()
    else:
        text = str(int(known))
    return Value(text, dtype, known=known)


class Slot(NamedTuple):
    """A place on the stack, which LLVM turns back into a register."""

    name: str
    dtype: np.dtype
    width: int


class Loop(NamedTuple):
    lines: slice
    depth: int  # the number of loops around it
    is_in_step: bool  # whether all lanes leave it together


class Code:
    """The body of a function in which up to `lanes` walkers move together."""

    # For functions of float32, by name: a processor's own instruction, or a function in JAX that
    # suits it better.
    instructions: ClassVar[Mapping[str, str]] = {}
    rewrites: ClassVar[Mapping[str, Callable[..., Array | tuple[Array, ...]]]] = {}

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.declarations: dict[str, str] = {}  # what stands outside the function, by name
        self.slots: list[str] = []
        self.lines: list[str] = []
        self.loops: list[Loop] = []  # in the order in which they end
        self._depth = 0
        self._numbers = itertools.count()

    def name(self, prefix: str = "%v") -> str:
        return f"{prefix}{next(self._numbers)}"

    def write(self, line: str) -> None:
        self.lines.append(line)

    def raw(self, instruction: str) -> str:
        name = self.name()
        self.write(f"{name} = {instruction}")
        return name

    def emit(self, instruction: str, dtype: np.dtype, width: int = 1) -> Value:
        return Value(self.raw(instruction), dtype, width)

    def widened(self, value: Value, width: int) -> Value:
        if value.width == width:
            return value
        if value.known is not None:
            return Value(f"<{', '.join([str(value)] * width)}>", value.dtype, width)
        vector = type_of(value.dtype, width)
        first = self.raw(f"insertelement {vector} undef, {value}, i32 0")
        everywhere = (
            f"shufflevector {vector} {first}, {vector} undef, <{width} x i32> zeroinitializer"
        )
        return self.emit(everywhere, value.dtype, width)

    def matched(self, *values: Value) -> list[Value]:
        width = max(value.width for value in values)
        return [self.widened(value, width) for value in values]

    def binary(
        self, operation: str, first: Value, second: Value, result: np.dtype | None = None
    ) -> Value:
        if first.width != second.width:
            first, second = self.matched(first, second)
        return self.emit(f"{operation} {first}, {second.name}", result or first.dtype, first.width)

    def cast(self, operation: str, value: Value, dtype: np.dtype) -> Value:
        if type_of(dtype) == type_of(value.dtype):
            return Value(value.name, dtype, value.width)
        return self.emit(
            f"{operation} {value} to {type_of(dtype, value.width)}", dtype, value.width
        )

    def select(self, condition: Value, chosen: Value, other: Value) -> Value:
        if chosen is other or condition.known is not None:
            return chosen if condition.known else other
        condition, chosen, other = self.matched(condition, chosen, other)
        return self.emit(f"select {condition}, {chosen}, {other}", chosen.dtype, chosen.width)

    def call(self, function: str, dtype: np.dtype, *arguments: Value, width: int = 1) -> Value:
        result = type_of(dtype, width)
        self.declarations[function] = (
            f"declare {result} @{function}({', '.join(each.type for each in arguments)})"
        )
        return self.emit(
            f"call {result} @{function}({', '.join(map(str, arguments))})", dtype, width
        )

    def intrinsic(self, name: str, value: Value) -> Value:
        """Calls one of LLVM's own functions of a float."""
        suffix = f"{'' if value.width == 1 else f'v{value.width}'}f{8 * value.dtype.itemsize}"
        return self.call(f"llvm.{name}.{suffix}", value.dtype, value, width=value.width)

    def place(self, row: Value, size: int, offset: int | Value = 0) -> Value:
        """Returns the place in a flat array whose rows have that `size`."""
        offset = offset if isinstance(offset, Value) else constant(offset, INT)
        return self.binary("add", self.binary("mul", row, constant(size, INT)), offset)

    def quotient(self, first: Value, second: Value) -> Value:
        """Divides floats."""
        return self.binary("fdiv", first, second)

    def root(self, value: Value) -> Value:
        return self.intrinsic("sqrt", value)

    def lane(self, value: Value, index: int | Value) -> Value:
        if value.width == 1:
            return value
        place = index if isinstance(index, Value) else constant(index, INT)
        return self.emit(f"extractelement {value}, {place}", value.dtype)

    def joined(self, values: list[Value]) -> Value:
        """Returns a vector of the lanes' numbers."""
        if len(values) == 1:
            return values[0]
        vector = Value("undef", values[0].dtype, len(values))
        for index, value in enumerate(values):
            vector = self.emit(
                f"insertelement {vector}, {value}, i32 {index}", vector.dtype, vector.width
            )
        return vector

    def shuffled(self, value: Value, lanes: list[int], more: Value | None = None) -> Value:
        """The lanes of `more` are numbered on from those of the `value`."""
        order = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
        return self.emit(
            f"shufflevector {value}, {more or f'{value.type} undef'}, {order}",
            value.dtype,
            len(lanes),
        )

    def any(self, mask: Value) -> Value:
        if mask.width == 1:
            return mask
        bits = self.raw(f"bitcast {mask} to i{mask.width}")
        return self.emit(f"icmp ne i{mask.width} {bits}, 0", BOOL)

    def in_any_lane(self, mask: Value) -> Value:
        """Asks all lanes that move together, on a GPU too. They must all have come this far."""
        return self.any(mask)

    def variable(self, initial: Value, width: int | None = None) -> Slot:
        variable = Slot(self.name(), initial.dtype, width or self.lanes)
        self.slots.append(f"{variable.name} = alloca {type_of(variable.dtype, variable.width)}")
        self.assign(variable, initial)
        return variable

    def assign(self, variable: Slot, value: Value) -> None:
        value = self.widened(value, variable.width)
        self.write(f"store {value}, {value.type}* {variable.name}")

    def read(self, variable: Slot) -> Value:
        kind = type_of(variable.dtype, variable.width)
        return self.emit(f"load {kind}, {kind}* {variable.name}", variable.dtype, variable.width)

    def _never_unrolled(self) -> str:
        """Returns a mark that a GPU's assembler heeds too.

        Unrolled, a loop may outgrow the registers.
        """
        name = self.name("!10")
        self.declarations[name] = f'{name} = distinct !{{{name}, !{{!"llvm.loop.unroll.disable"}}}}'
        return name

    def _begin(self, label: str) -> None:
        self.lines.append(f"{label}:")

    @contextlib.contextmanager
    def region(self) -> Iterator[None]:
        """Surrounds the inside of each branch and loop. A subclass can count what runs there."""
        yield

    @contextlib.contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """What is written inside runs if the condition holds in any lane."""
        inside, after = self.name("then"), self.name("after")
        self.write(f"br {self.any(condition)}, label %{inside}, label %{after}")
        self._begin(inside)
        with self.region():
            yield
            self.write(f"br label %{after}")
        self._begin(after)

    @contextlib.contextmanager
    def repeat(self, test: Callable[[], Value]) -> Iterator[Value]:
        """What is written inside runs as long as `test` holds in any lane.

        It is given those lanes.
        """
        head = self.name("test")
        inside = self.name("loop")
        after = self.name("after")
        self.write(f"br label %{head}")
        first, self._depth = len(self.lines), self._depth + 1
        self._begin(head)
        with self.region():
            wanted = test()
            self.write(f"br {self.any(wanted)}, label %{inside}, label %{after}")
        self._begin(inside)
        with self.region():
            yield wanted
            self.write(f"br label %{head}, !llvm.loop {self._never_unrolled()}")
        self._depth -= 1
        self.loops.append(Loop(slice(first, len(self.lines)), self._depth, wanted.width == 1))
        self._begin(after)

    @contextlib.contextmanager
    def count(
        self, stop: Value, stride: int | Value = 1, start: Value | None = None
    ) -> Iterator[Value]:
        """Writes a loop from 0, or the `start`, up to `stop`, the same for all lanes."""
        counter = self.variable(start or constant(0, INT), width=1)
        with self.repeat(lambda: self.binary("icmp slt", self.read(counter), stop, BOOL)):
            index = self.read(counter)
            yield index
            step = constant(stride, INT) if isinstance(stride, int) else stride
            self.assign(counter, self.binary("add", index, step))
