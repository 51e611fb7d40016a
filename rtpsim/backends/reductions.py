"""How a native kernel adds its walkers to a `Sum` or a `Count`, and how the totals are laid out.

A `node` holds shapes, with a first axis of rows if a scan has stacked it. `values` is the same
node, with the tensors of one row. The terms of one element lie side by side, so that they are added
together.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtpsim.backends.arrays import Mapped, Tensor, Values, loaded
from rtpsim.backends.code import BOOL, DOUBLE, INT, Code, Value, constant
from rtpsim.backends.elements import arithmetic, convert
from rtpsim.backends.interface import WEIGHT_POWERS, Count, Sum
from rtpsim.backends.memory import Buffer
from rtpsim.backends.target import Target

ROWS_AT_ONCE = 4  # of a map, in each pass of the loop that sums it


def _shape_of(node: Sum | Count) -> tuple[int, ...]:
    if isinstance(node, Sum):
        return (*node.factors[0].shape, node.terms)
    return (node.size + 1, 1 if node.weight_root is None else len(WEIGHT_POWERS))


def size_of(node: Sum | Count) -> int:
    return math.prod(_shape_of(node))


def dtype_of(node: Sum | Count) -> np.dtype:
    return INT if isinstance(node, Count) and node.adds_ones else DOUBLE


def arranged(node: Sum | Count, totals: np.ndarray) -> np.ndarray:
    """Returns the flat totals in the form that `interface.py` describes."""
    by_term = np.moveaxis(totals.reshape(_shape_of(node)), -1, 0)
    if isinstance(node, Sum):
        return by_term
    return by_term[0, :-1] if node.weight_root is None else by_term[:, :-1]


def _in_float64(code: Code, counted: Value, value: Value) -> Value:
    return code.widened(
        convert(code, code.select(counted, value, constant(0, value.dtype)), DOUBLE), code.lanes
    )


def _product(code: Code, factors: list[Value]) -> Value:
    return functools.reduce(functools.partial(arithmetic, code, "mul"), factors)


def _terms(
    code: Code, node: Sum, counted: Value, weight: list[Value], factors: list[Values]
) -> list[Value]:
    """Returns the features and their products, for one element after another."""
    terms = []
    for element in zip(*(each.flat for each in factors), strict=True):
        wide = [_in_float64(code, counted, factor) for factor in element]
        features = [
            _product(code, [*weight, *(wide[number] for number in each)]) for each in node.features
        ]
        terms += [*features, *(_product(code, [features[a], features[b]]) for a, b in node.pairs)]
    return terms


def _add_sums(
    target: Target,
    code: Code,
    sums: Buffer,
    node: Sum,
    first: Value,
    counted: Value,
    weight: list[Value],
    factors: Sequence[Tensor],
) -> None:
    maps = [each for each in factors if isinstance(each, Mapped)]
    if len(maps) < len(factors):
        terms = _terms(code, node, counted, weight, [loaded(code, each) for each in factors])
        target.add_sums(code, sums, node, first, terms)
        return

    def add_rows(start: Value, count: int) -> None:
        rows = [
            [each.row(code.place(start, 1, offset)) for each in maps] for offset in range(count)
        ]
        terms = [term for row in rows for term in _terms(code, node, counted, weight, row)]
        target.add_sums(code, sums, node, code.place(start, len(terms) // count, first), terms)

    left_over = factors[0].shape[0] % ROWS_AT_ONCE
    in_the_loop = constant(factors[0].shape[0] - left_over, INT)
    if in_the_loop.known:
        with code.count(in_the_loop, ROWS_AT_ONCE) as start:
            add_rows(start, ROWS_AT_ONCE)
    if left_over:
        add_rows(in_the_loop, left_over)


def _add_counts(
    target: Target,
    code: Code,
    counts: Buffer,
    node: Count,
    counted: Value,
    weight: list[Value],
    cells: Values,
    factors: list[Values],
) -> None:
    amounts = (
        [_product(code, weight * power) for power in WEIGHT_POWERS]
        if weight
        else [constant(1, INT)]
    )
    spare = constant(node.size, INT)
    for cell, *own in zip(cells.flat, *(each.flat for each in factors), strict=True):
        if own:
            amounts = [_product(code, [_in_float64(code, counted, each) for each in own])]
        cell = convert(code, cell, INT)
        is_inside = code.binary("and", counted, code.binary("icmp ult", cell, spare, BOOL))
        target.add_to_cell(code, counts, node, code.select(is_inside, cell, spare), amounts)


def add(
    target: Target, code: Code, pointer: str, values: Any, node: Sum | Count, row: Value
) -> None:
    """Writes the code that adds the present lanes to the totals of that `row`."""
    totals = Buffer(pointer, dtype_of(node))
    all_counted = loaded(code, values.counted)
    tensors = values.factors if isinstance(node, Sum) else [values.cells, *values.factors]
    # one, unless the rows come all at once
    for number, index in enumerate(np.ndindex(*all_counted.shape)):
        counted = all_counted.item(index)
        with code.when(target.any_of_group(code, counted)):
            own = [loaded(code, each)[(*index, ...)] if index else each for each in tensors]
            weight = []  # as a factor, if there is one
            if values.weight_root is not None:
                root = _in_float64(code, counted, loaded(code, values.weight_root).item(index))
                square = _product(code, [root] * 2)
                weight = [_product(code, [square] * 2)]
            if isinstance(node, Sum):
                size = math.prod(own[0].shape) * node.terms
                first = code.place(row, size * all_counted.size, number * size)
                _add_sums(target, code, totals, node, first, counted, weight, own)
            else:
                cells, *factors = (loaded(code, each) for each in own)
                _add_counts(target, code, totals, node, counted, weight, cells, factors)
