"""JAX's operations that move, index and reduce arrays.

A walker's array is small, so it is a NumPy array of LLVM values, and NumPy does the moving. A table
stays in memory, as a `View`. Every index that is not known beforehand is clamped first, so nothing
outside an array is ever read.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from types import EllipsisType
from typing import Any

import numpy as np
from jax import dtypes, lax

from rtpsim.backends.code import BOOL, INT, Code, Value, constant
from rtpsim.backends.elements import arithmetic, clamped, compare, convert, element
from rtpsim.backends.interface import Unsupported
from rtpsim.backends.memory import View

Values = np.ndarray  # of Value objects
Subscript = tuple[int | slice | EllipsisType, ...]  # with a last `...`, it always gives an array

Parameters = Mapping[str, Any]  # of one of JAX's primitives
MOST_ELEMENTS = 512  # of an array that is worked on whole: each element gets its own instructions
FEW_ELEMENTS = 8  # among which selections are cheaper than loads, and need no table


@dataclasses.dataclass(frozen=True)
class Mapped:
    """The result of a `lax.map`, whose rows are worked out only where they are used.

    A sum can then loop over them.
    """

    shape: tuple[int, ...]
    row: Callable[[Value], Values]


Tensor = Values | View | Mapped


def tabulate(shape: Sequence[int], make: Callable[[tuple[int, ...]], Value]) -> Values:
    if math.prod(shape) > MOST_ELEMENTS:
        raise Unsupported(f"arithmetic on a whole array of {math.prod(shape)} numbers")
    values = np.empty(shape, object)
    for index in itertools.product(*map(range, shape)):
        values[index] = make(index)
    return values


def boxed(value: Value) -> Values:
    return np.array(value, object)


def constants(code: Code, numbers: np.ndarray) -> Tensor:
    # the derivative of a whole number, which is handed on and never used
    if numbers.dtype == dtypes.float0:
        numbers = np.zeros(numbers.shape, bool)
    if numbers.size > FEW_ELEMENTS:
        return View.of_constants(code, numbers)
    return tabulate(numbers.shape, lambda index: constant(numbers[index], numbers.dtype))


def loaded(code: Code, tensor: Tensor) -> Values:
    if isinstance(tensor, View):
        return tabulate(tensor.shape, lambda index: tensor.load(code, tensor.offsets[index]))
    if isinstance(tensor, Mapped):
        row = functools.cache(lambda number: tensor.row(constant(number, INT)))
        return tabulate(tensor.shape, lambda index: row(index[0])[index[1:]])
    return tensor


def scalar(code: Code, tensor: Tensor) -> Value:
    """Returns the one element of a tensor."""
    return loaded(code, tensor).flat[0]


def _broadcast(array: Values, parameters: Parameters) -> Values:
    shape = parameters["shape"]
    sizes = dict(zip(parameters["broadcast_dimensions"], array.shape, strict=True))
    return np.broadcast_to(array.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(array: Values, parameters: Parameters) -> Values:
    strides = parameters["strides"] or [1] * array.ndim
    slices = map(slice, parameters["start_indices"], parameters["limit_indices"], strides)
    index: Subscript = (*slices, ...)
    return array[index]


def _reshape(array: Values, parameters: Parameters) -> Values:
    order = parameters.get("dimensions")
    return (array if order is None else array.transpose(order)).reshape(parameters["new_sizes"])


def _split(array: Values, parameters: Parameters) -> list[Values]:
    return np.split(array, np.cumsum(parameters["sizes"])[:-1], parameters["axis"])


def _unstack(array: Values, parameters: Parameters) -> list[Values]:
    rows = np.moveaxis(array, parameters["axis"], 0)
    return [rows[row, ...] for row in range(len(rows))]


def _pad(arrays: Sequence[Values], parameters: Parameters) -> Values:
    array, filling = arrays
    padding_config = parameters["padding_config"]
    if np.min(padding_config, initial=0) < 0:
        raise Unsupported("pad by a negative amount")
    spans = [
        max(size * (gap + 1) - gap, 0)
        for size, (_, _, gap) in zip(array.shape, padding_config, strict=True)
    ]
    padded = np.full(
        [low + span + high for span, (low, high, _) in zip(spans, padding_config, strict=True)],
        filling,
    )
    inner = (
        slice(low, low + span, gap + 1)
        for span, (low, _, gap) in zip(spans, padding_config, strict=True)
    )
    padded[tuple(inner)] = array
    return padded


# These pick from one array, so they serve a view too.
PICKS: dict[str, Callable[[Values, Parameters], Values | list[Values]]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "reshape": _reshape,
    "squeeze": lambda array, parameters: array.squeeze(tuple(parameters["dimensions"])),
    "transpose": lambda array, parameters: array.transpose(parameters["permutation"]),
    "rev": lambda array, parameters: np.flip(array, tuple(parameters["dimensions"])),
    "tile": lambda array, parameters: np.tile(array, parameters["reps"]),
    "split": _split,
    "unstack": _unstack,
}
JOINS: dict[str, Callable[[Sequence[Values], Parameters], Values]] = {
    "concatenate": lambda arrays, parameters: np.concatenate(arrays, parameters["dimension"]),
    "stack": lambda arrays, parameters: np.stack(arrays, parameters["axis"]),
    "pad": _pad,
}


def pick(code: Code, name: str, tensor: Tensor, parameters: Parameters) -> list[Tensor]:
    array = tensor.offsets if isinstance(tensor, View) else loaded(code, tensor)
    picked = PICKS[name](array, parameters)
    parts = [np.asarray(part) for part in (picked if isinstance(picked, list) else [picked])]
    if isinstance(tensor, View):
        return [dataclasses.replace(tensor, offsets=part) for part in parts]
    return [*parts]


def window(code: Code, tensor: Tensor, starts: Sequence[Value], sizes: Sequence[int]) -> Tensor:
    """Returns the part of those `sizes` from `starts` on, which are moved until it fits."""
    starts = [
        clamped(code, start, whole - size)
        for start, whole, size in zip(starts, tensor.shape, sizes, strict=True)
    ]
    few = math.prod(tensor.shape) <= FEW_ELEMENTS and any(start.width > 1 for start in starts)
    strides = tensor.strides() if isinstance(tensor, View) and not few else None
    if isinstance(tensor, View) and strides is not None:
        first = tensor.start
        for start, stride in zip(starts, strides, strict=True):
            first = code.binary("add", first, code.binary("mul", start, constant(stride, INT)))
        corner: Subscript = (*map(slice, sizes), ...)
        part = View(tensor.buffer, tensor.offsets[corner], first)
        if not part.has_a_row_for_each_lane:
            return part
        first = code.binary("add", first, constant(part.offsets.flat[0], INT))
        columns = part.buffer.load_rows(code, first, part.offsets.size)
        return np.array(columns, object).reshape(part.shape)
    values = loaded(code, tensor)
    for axis, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        shifts = range(values.shape[axis] - size + 1) if start.known is None else [int(start.known)]
        chosen, *others = (values.take(range(shift, shift + size), axis) for shift in shifts)
        for shift, other in enumerate(others, 1):
            chosen = selected(code, compare(code, "eq", start, constant(shift, INT)), other, chosen)
        values = chosen
    return values


def selected(code: Code, condition: Value, chosen: Values, other: Values) -> Values:
    return tabulate(chosen.shape, lambda index: code.select(condition, chosen[index], other[index]))


def _fits(code: Code, starts: Sequence[Value], shape: Sequence[int], sizes: Sequence[int]) -> Value:
    fits = constant(True, BOOL)
    for start, whole, size in zip(starts, shape, sizes, strict=True):
        unmoved = compare(
            code, "eq", convert(code, clamped(code, start, whole - size), start.dtype), start
        )
        fits = code.binary("and", fits, unmoved)
    return fits


def _starts(indices: Values, axes: Sequence[int], rank: int) -> list[Value]:
    given = dict(zip(axes, indices, strict=True))
    return [given.get(axis, constant(0, INT)) for axis in range(rank)]


def gather(
    code: Code, tensor: Tensor, indices: Values, dtype: np.dtype, parameters: Parameters
) -> Tensor:
    numbers, sizes = parameters["dimension_numbers"], parameters["slice_sizes"]
    if numbers.operand_batching_dims:
        raise Unsupported("gather under vmap")
    parts = []
    for batch in np.ndindex(*indices.shape[:-1]):
        starts = _starts(indices[batch], numbers.start_index_map, len(sizes))
        part = loaded(code, window(code, tensor, starts, sizes))
        part = part.squeeze(tuple(numbers.collapsed_slice_dims))
        if parameters["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
            filling = np.full(part.shape, constant(parameters["fill_value"], dtype))
            part = selected(code, _fits(code, starts, tensor.shape, sizes), part, filling)
        parts.append(part)
    stacked = np.stack(parts).reshape(indices.shape[:-1] + parts[0].shape)
    return np.moveaxis(stacked, range(indices.ndim - 1, stacked.ndim), numbers.offset_dims)


def updated(
    code: Code,
    array: Values,
    update: Values,
    starts: Sequence[Value],
    wanted: Value,
    adding: bool = False,
) -> Values:
    """Returns the array with `update` put in, or added, at `starts` in the `wanted` lanes."""
    slack = np.subtract(array.shape, update.shape)
    starts = [clamped(code, start, int(most)) for start, most in zip(starts, slack, strict=True)]
    array = array.copy()
    for corner in np.ndindex(*(slack + 1)):
        there = wanted
        for start, place in zip(starts, corner, strict=True):
            there = code.binary("and", there, compare(code, "eq", start, constant(place, INT)))
        for index in np.ndindex(*update.shape):
            target = tuple(np.add(corner, index, dtype=int))
            old, new = array.item(target), update.item(index)
            if adding:
                new = arithmetic(code, "add", old, new)
            array[target] = code.select(there, new, old)
    return array


def scatter(
    code: Code,
    array: Values,
    indices: Values,
    updates: Values,
    adding: bool,
    parameters: Parameters,
) -> Values:
    numbers = parameters["dimension_numbers"]
    if numbers.operand_batching_dims:
        raise Unsupported("scatter under vmap")
    updates = np.moveaxis(
        updates, numbers.update_window_dims, range(indices.ndim - 1, updates.ndim)
    )
    for batch in np.ndindex(*indices.shape[:-1]):
        update = np.expand_dims(updates[(*batch, ...)], tuple(numbers.inserted_window_dims))
        starts = _starts(indices[batch], numbers.scatter_dims_to_operand_dims, array.ndim)
        clips = parameters["mode"] == lax.GatherScatterMode.CLIP
        wanted = constant(True, BOOL) if clips else _fits(code, starts, array.shape, update.shape)
        array = updated(code, array, update, starts, wanted, adding)
    return array


FOLDS = {
    "sum": "add",
    "prod": "mul",
    "max": "max",
    "min": "min",
    "and": "and",
    "or": "or",
    "xor": "xor",
}


def _fold(code: Code, name: str, values: Sequence[Value] | Values, dtype: np.dtype) -> Value:
    if not len(values):
        return constant(name in ("prod", "and"), dtype)
    return functools.reduce(functools.partial(element, code, FOLDS[name], {}, dtype), values)


def reduced(code: Code, name: str, array: Values, axes: Sequence[int], dtype: np.dtype) -> Values:
    kept = array.ndim - len(axes)
    rows = np.moveaxis(array, axes, range(kept, array.ndim))

    def fold_row(index: tuple[int, ...]) -> Value:
        row: Subscript = (*index, ...)
        return _fold(code, name, rows[row].ravel(), dtype)

    return tabulate(rows.shape[:kept], fold_row)


def accumulated(
    code: Code, name: str, array: Values, dtype: np.dtype, axis: int, reverse: bool
) -> Values:
    array = array.copy()
    rows = np.moveaxis(array, axis, 0)[:: -1 if reverse else 1]
    for row, *rest in np.ndindex(len(rows) - 1, *rows.shape[1:]):
        rows[(row + 1, *rest)] = _fold(
            code, name, [rows[(row, *rest)], rows[(row + 1, *rest)]], dtype
        )
    return array


def contracted(
    code: Code, left: Values, right: Values, numbers: lax.DotDimensionNumbers, dtype: np.dtype
) -> Values:
    """Does `dot_general`, whose result has the batch axes, the left's others, and the right's."""

    def arranged(array: Values, summed: Sequence[int], batch: Sequence[int]) -> Values:
        free = [axis for axis in range(array.ndim) if axis not in (*summed, *batch)]
        return array.transpose([*batch, *free, *summed]).reshape(
            *(array.shape[axis] for axis in (*batch, *free)), -1
        )

    (left_summed, right_summed), (left_batch, right_batch) = numbers
    left = arranged(left, left_summed, left_batch)
    right = arranged(right, right_summed, right_batch)
    batches, split = len(left_batch), left.ndim - 1

    def product(index: tuple[int, ...]) -> Value:
        pairs = zip(left[index[:split]], right[index[:batches] + index[split:]], strict=True)
        return _fold(code, "sum", [element(code, "mul", {}, dtype, *pair) for pair in pairs], dtype)

    return tabulate(left.shape[:-1] + right.shape[batches:-1], product)
