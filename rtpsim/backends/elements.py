"""JAX's operations on single numbers, with XLA's results where LLVM would leave them undefined."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from rtpsim.backends.code import BOOL, INT, Code, Value, constant
from rtpsim.backends.interface import Unsupported

_ARITHMETIC = {"add": "add", "add_any": "add", "sub": "sub", "mul": "mul"}
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_INTRINSICS = ("floor", "ceil")


def compare(code: Code, relation: str, first: Value, second: Value) -> Value:
    if first.dtype.kind == "f":
        # NaN differs from everything
        operation = f"fcmp {'u' if relation == 'ne' else 'o'}{relation}"
    elif relation in ("eq", "ne"):
        operation = f"icmp {relation}"
    else:
        operation = f"icmp {'s' if first.dtype.kind == 'i' else 'u'}{relation}"
    return code.binary(operation, first, second, BOOL)


def arithmetic(code: Code, name: str, first: Value, second: Value) -> Value:
    # A product may fuse with the sum that it feeds, as in XLA. Nothing is reordered, so compensated
    # sums stay exact.
    return code.binary(f"f{name} contract" if first.dtype.kind == "f" else name, first, second)


def extreme(code: Code, name: str, first: Value, second: Value) -> Value:
    """Returns the `min` or the `max`, which is NaN if either number is."""
    if second.known is not None:
        first, second = second, first
    wins = compare(code, "lt" if name == "min" else "gt", first, second)
    if first.dtype.kind == "f" and (first.known is None or np.isnan(first.known)):
        wins = code.binary("or", wins, compare(code, "ne", first, first))
    return code.select(wins, first, second)


def convert(code: Code, value: Value, dtype: np.dtype) -> Value:
    source = value.dtype
    if source == dtype:
        return value
    if value.known is not None and (source.kind != "f" or dtype.kind == "f"):
        with np.errstate(over="ignore"):
            return constant(value.known, dtype)
    if dtype == BOOL:
        return compare(code, "ne", value, constant(0, source))
    longer, signed = dtype.itemsize > source.itemsize or source == BOOL, source.kind == "i"
    if source.kind != "f":
        if dtype.kind == "f":
            return code.cast("sitofp" if signed else "uitofp", value, dtype)
        return code.cast(("sext" if signed else "zext") if longer else "trunc", value, dtype)
    if dtype.kind == "f":
        return code.cast("fpext" if longer else "fptrunc", value, dtype)
    # XLA saturates, and takes NaN for 0.
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    whole = code.cast("fptosi" if dtype.kind == "i" else "fptoui", value, dtype)
    whole = code.select(
        compare(code, "le", value, constant(least, source)), constant(least, dtype), whole
    )
    whole = code.select(
        compare(code, "ge", value, constant(most, source)), constant(most, dtype), whole
    )
    return code.select(compare(code, "ne", value, value), constant(0, dtype), whole)


def _shift(code: Code, name: str, value: Value, places: Value) -> Value:
    bits = constant(8 * value.dtype.itemsize, value.dtype)
    inside = code.binary("icmp ult", places, bits, BOOL)
    if places.known is not None:
        inside = constant(0 <= places.known < bits.known, BOOL)
    if name == "shift_right_arithmetic":
        return code.binary(
            "ashr", value, code.select(inside, places, constant(bits.known - 1, value.dtype))
        )
    shifted = code.binary("shl" if name == "shift_left" else "lshr", value, places)
    return code.select(inside, shifted, constant(0, value.dtype))


def _divide(code: Code, name: str, first: Value, second: Value) -> Value:
    """Divides integers. The processor would trap on a divisor of 0, and on the least over -1."""
    dtype, signed = first.dtype, first.dtype.kind == "i"
    unsafe = by_zero = compare(code, "eq", second, constant(0, dtype))
    if signed:
        least = compare(code, "eq", first, constant(np.iinfo(dtype).min, dtype))
        by_minus_one = compare(code, "eq", second, constant(-1, dtype))
        unsafe = code.binary("or", by_zero, code.binary("and", least, by_minus_one))
    result = code.binary(
        f"{'s' if signed else 'u'}{name}", first, code.select(unsafe, constant(1, dtype), second)
    )
    return code.select(by_zero, constant(-1, dtype) if name == "div" else first, result)


def _high_product(code: Code, first: Value, second: Value) -> Value:
    """Returns the upper half of the whole product of two unsigned words."""
    double = np.dtype(np.uint64)
    product = code.binary("mul", convert(code, first, double), convert(code, second, double))
    return convert(code, code.binary("lshr", product, constant(32, double)), first.dtype)


def _power(code: Code, base: Value, exponent: int) -> Value:
    if exponent < 0:
        return code.quotient(constant(1, base.dtype), _power(code, base, -exponent))
    if exponent < 2:
        return base if exponent else constant(1, base.dtype)
    root = _power(code, base, exponent // 2)
    square = arithmetic(code, "mul", root, root)
    return arithmetic(code, "mul", square, base) if exponent % 2 else square


def _select(code: Code, which: Value, *cases: Value) -> Value:
    if which.dtype == BOOL:
        return code.select(which, cases[-1], cases[0])

    def later(chosen: Value, number: int) -> Value:
        return code.select(
            compare(code, "ge", which, constant(number, which.dtype)), cases[number], chosen
        )

    return functools.reduce(later, range(1, len(cases)), cases[0])


def element(
    code: Code, name: str, parameters: Mapping[str, Any], result: np.dtype, *values: Value
) -> Value:
    """Applies the primitive of that `name` to one element of each operand."""
    first, dtype = values[0], values[0].dtype
    is_float = dtype.kind == "f"
    if name in _ARITHMETIC:
        return arithmetic(
            code, _ARITHMETIC[name], *(convert(code, value, result) for value in values)
        )
    if name in _COMPARISONS:
        return compare(code, name, *values)
    if name in _INTRINSICS:
        return code.intrinsic(name, first)
    match name:
        case "and" | "or" | "xor":
            return code.binary(name, values[0], values[1])
        case "not":
            return code.binary("xor", first, constant(-1, dtype))
        case "min" | "max":
            return extreme(code, name, *values)
        case "div" if is_float:
            return code.quotient(values[0], values[1])
        case "mulhi" if dtype == np.uint32:
            return _high_product(code, *values)
        case "sqrt":
            return code.root(first)
        case "div" | "rem" if not is_float:
            return _divide(code, name, *values)
        case "neg" if is_float:
            return code.emit(f"fneg {first}", dtype, first.width)
        case "neg":
            return code.binary("sub", constant(0, dtype), first)
        case "abs" if is_float:
            return code.intrinsic("fabs", first)
        case "abs":
            return extreme(code, "max", first, code.binary("sub", constant(0, dtype), first))
        case "round":  # to the even neighbour; the other kind is rewritten
            return code.intrinsic("rint", first)
        case "integer_pow":
            return _power(code, first, parameters["y"])
        case "shift_left" | "shift_right_logical" | "shift_right_arithmetic":
            return _shift(code, name, *values)
        case "select_n":
            return _select(code, *values)
        case "convert_element_type":
            return convert(code, first, result)
        case "bitcast_convert_type" if result.itemsize == dtype.itemsize:
            return code.cast("bitcast", first, result)
    raise Unsupported(name)


def clamped(code: Code, index: Value, highest: int) -> Value:
    """Forces an index of any integer type to be from 0 to `highest`."""
    if index.known is not None:
        return constant(min(max(int(index.known), 0), highest), INT)
    top = constant(min(highest, np.iinfo(index.dtype).max), index.dtype)
    not_negative = extreme(code, "max", index, constant(0, index.dtype))
    return convert(code, extreme(code, "min", not_negative, top), INT)
