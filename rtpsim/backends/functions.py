"""Elementary functions in plain arithmetic, for the lowering to use in place of JAX's primitives.

LLVM would call the C library for one lane at a time, and a GPU has none. Each takes numbers of
either precision, and is good to a few units of rounding. Of a large angle, the last digit is taken
to be uncertain.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.basics.arrays import Floats
from rtpsim.lazy import special

_EVEN = lax.RoundingMethod.TO_NEAREST_EVEN
# Each constant in parts with few digits, whose products with a whole number are exact.
_LOG_TWO = (0.693359375, -2.12194440054690583e-4)
_RIGHT_ANGLE = (1.5703125, 4.837512969970703125e-4, 7.549789948768648e-8, 6.123233995736766e-17)


def _terms(x: Array, single: int, double: int) -> range:
    return range(single if x.dtype == np.float32 else double)


def _polynomial(x: Array, coefficients: Iterable[float]) -> Array:
    *lower, highest = map(float, coefficients)
    total = highest * x + lower.pop()
    for coefficient in reversed(lower):
        total = total * x + coefficient
    return total


def _integers(x: Array) -> np.dtype:
    return np.dtype(f"i{x.dtype.itemsize}")


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, _integers(x))


def _with_sign_of(sign: Array, size: Array) -> Array:
    return lax.select(_bits(sign) < 0, -size, size)


def _rounder(x: Array) -> np.floating:
    """Returns the number in a sum with which x is rounded to a whole one, in the last bits."""
    return x.dtype.type(1.5 * 2.0 ** np.finfo(x.dtype).nmant)


def _scaled(x: Array, whole: Array) -> Array:
    """Returns x × 2^whole, in two steps, so that it overflows only if the result does."""
    form = np.finfo(x.dtype)
    power = _bits(whole + _rounder(x)) - _rounder(x).view(_integers(x))
    for part in (power >> 1, power - (power >> 1)):
        x = x * lax.bitcast_convert_type((part + (form.maxexp - 1)) << form.nmant, x.dtype)
    return x


def _small_expm1(x: Array) -> Array:
    return x + x * x * _polynomial(x, (1 / math.factorial(n + 2) for n in _terms(x, 6, 12)))


def _bounded(x: Array, limit: float) -> Array:
    return lax.clamp(x.dtype.type(-limit), x, x.dtype.type(limit))


def _in_doublings(x: Array) -> tuple[Array, Array]:
    """Returns a whole number n, and exp(x) / 2ⁿ - 1."""
    whole = lax.round(x * (1 / math.log(2)), _EVEN)
    return whole, _small_expm1(x - whole * _LOG_TWO[0] - whole * _LOG_TWO[1])


def exp(x: Array) -> Array:
    whole, excess = _in_doublings(_bounded(x, np.finfo(x.dtype).maxexp))
    return _scaled(1 + excess, whole)


def exp2(x: Array) -> Array:
    x = _bounded(x, 1.5 * np.finfo(x.dtype).maxexp)
    whole = lax.round(x, _EVEN)
    return _scaled(1 + _small_expm1((x - whole) * math.log(2)), whole)


def expm1(x: Array) -> Array:
    whole, excess = _in_doublings(_bounded(x, np.finfo(x.dtype).maxexp))
    return lax.select(whole == 0, excess, _scaled(1 + excess, whole) - 1)


def _log(x: Array, less_one: Array) -> Array:
    form = np.finfo(x.dtype)
    root_half = x.dtype.type(0.5**0.5).view(_integers(x))
    shifted = _bits(x) - root_half
    power = (shifted >> form.nmant).astype(np.int32).astype(x.dtype)
    mantissa = lax.bitcast_convert_type((shifted & (2**form.nmant - 1)) + root_half, x.dtype)
    excess = lax.select(power == 0, less_one, mantissa - 1)
    ratio = excess / (2 + excess)
    series = ratio * ratio * _polynomial(ratio * ratio, (2 / (2 * n + 3) for n in _terms(x, 4, 10)))
    value = excess - ratio * (excess - series) + power * math.log(2)
    value = jnp.where(x < form.tiny, jnp.where(x < 0, np.nan, -np.inf), value)
    return lax.select(x < np.inf, value.astype(x.dtype), x)


def log(x: Array) -> Array:
    return _log(x, x - 1)


def log1p(x: Array) -> Array:
    return _log(1 + x, x)


def power(base: Array, exponent: Array) -> Array:
    exponent = exponent.astype(base.dtype)
    size = exp(exponent * log(lax.abs(base)))
    size = jnp.where((exponent == 0) | (lax.abs(base) == 1), 1, size)
    whole = lax.floor(exponent) == exponent
    odd = whole & (lax.floor(exponent / 2) != exponent / 2)
    undefined = ((base < 0) & (base > -np.inf) & ~whole) | ((exponent != exponent) & (base != 1))
    return jnp.where(undefined, np.nan, lax.select(odd, _with_sign_of(base, size), size))


def _sine(x: Array, quarter_turns: int) -> Array:
    """Returns the sine of x plus that many right angles."""
    rounded = x * (2 / math.pi) + _rounder(x)
    whole, quadrant = rounded - _rounder(x), _bits(rounded) + quarter_turns
    parts = (_RIGHT_ANGLE[n] for n in _terms(x, 3, 4))
    rest = _bounded(functools.reduce(lambda rest, part: rest - whole * part, parts, x), 1)
    square = rest * rest
    sine_series = ((-1) ** (n + 1) / math.factorial(2 * n + 3) for n in _terms(x, 4, 8))
    cosine_series = ((-1) ** n / math.factorial(2 * n) for n in _terms(x, 5, 10))
    sine = rest + rest * square * _polynomial(square, sine_series)
    last = 8 * x.dtype.itemsize - 1  # the place of the sign
    value = lax.select(quadrant << last < 0, _polynomial(square, cosine_series), sine)
    return lax.bitcast_convert_type(_bits(value) ^ (quadrant >> 1 << last), x.dtype)


def atan2(y: Array, x: Array) -> Array:
    low = lax.min(lax.abs(x), lax.abs(y))
    high = lax.max(lax.abs(x), lax.abs(y))
    ratio = jnp.where(low == high, (high > 0).astype(x.dtype), low / high)
    wide = ratio > math.tan(math.pi / 8)
    ratio = lax.select(wide, (ratio - 1) / (ratio + 1), ratio)
    angle = ratio * _polynomial(-ratio * ratio, (1 / (2 * n + 1) for n in _terms(x, 9, 20)))
    angle = lax.select(wide, math.pi / 4 + angle, angle)
    angle = lax.select(lax.abs(y) > lax.abs(x), math.pi / 2 - angle, angle)
    return _with_sign_of(y, lax.select(_bits(x) < 0, math.pi - angle, angle))


def tanh(x: Array) -> Array:
    fall = expm1(-2 * lax.abs(x))
    return _with_sign_of(x, lax.abs(fall) / (2 + fall))


def cosh(x: Array) -> Array:
    root = exp(lax.abs(x) / 2)  # so that it overflows only if the result does
    return root / 2 * root + 0.5 / root / root


def sinh(x: Array) -> Array:
    rise = expm1(lax.abs(x))
    return _with_sign_of(x, lax.select(lax.abs(x) < 20, (rise - expm1(-lax.abs(x))) / 2, cosh(x)))


def asinh(x: Array) -> Array:
    size = lax.abs(x)
    near = log1p(size + size * size / (1 + lax.sqrt(1 + size * size)))
    return _with_sign_of(x, lax.select(size < 1e9, near, log(size) + math.log(2)))


def acosh(x: Array) -> Array:
    near = log1p(x - 1 + lax.sqrt(x - 1) * lax.sqrt(x + 1))
    return lax.select(x < 1e9, near, log(x) + math.log(2))


@functools.cache
def _scaled_erfc(terms: int) -> np.ndarray:
    """Returns (x + 3) exp(x²) erfc(x), as a polynomial in (x - 3) / (x + 3)."""

    def scaled(t: np.ndarray) -> np.ndarray:
        return special.erfcx(3 * (1 + t) / (1 - t)) * 6 / (1 - t)

    series: Floats = np.polynomial.chebyshev.chebinterpolate(scaled, terms)  # type: ignore
    return np.polynomial.chebyshev.cheb2poly(series)


def erfc(x: Array) -> Array:
    size = lax.abs(_bounded(x, 30))
    tail = (
        exp(-size * size)
        * _polynomial((size - 3) / (size + 3), _scaled_erfc(len(_terms(x, 11, 24))))
        / (size + 3)
    )
    return lax.select(x < 0, 2 - tail, tail)


def erf(x: Array) -> Array:
    series = (2 / math.sqrt(math.pi) / (math.factorial(n) * (2 * n + 1)) for n in _terms(x, 7, 13))
    return lax.select(
        lax.abs(x) < 0.5, x * _polynomial(-x * x, series), _with_sign_of(x, 1 - erfc(lax.abs(x)))
    )


def erf_inv(y: Array) -> Array:
    """Refines Winitzki's guess, which is good to 0.2 %, by Halley's method."""
    size = lax.abs(y)
    depth = -(log1p(size) + log1p(-size))
    middle = 2 / (math.pi * 0.147) - depth / 2
    x = lax.select(
        size < 0.05,
        size * (math.sqrt(math.pi) / 2),
        lax.sqrt(lax.sqrt(middle**2 + depth / 0.147) - middle),
    )
    for _ in _terms(y, 2, 3):
        excess = lax.select(size < 0.5, erf(x) - size, (1 - size) - erfc(x))
        x = x - excess / (2 / math.sqrt(math.pi) * exp(-x * x) + x * excess)
    return _with_sign_of(y, jnp.where(size == 1, np.inf, x))


def _remainder(x: Array, y: Array) -> Array:
    """The result is off by the rounding of x at most."""
    size, period = lax.abs(x), lax.abs(y)
    rest = size - period * lax.floor(size / period)
    rest = lax.select(rest < 0, rest + period, lax.select(rest >= period, rest - period, rest))
    return _with_sign_of(x, lax.select(size < period, size, rest))


def _sign(x: Array) -> Array:
    one = lax.full_like(x, 1)
    return lax.select(x > 0, one, lax.select(x < 0, lax.neg(one), x))


def _round_away(x: Array) -> Array:
    whole = lax.floor(lax.abs(x))
    return _with_sign_of(x, lax.select(lax.abs(x) - whole >= 0.5, whole + 1, whole))


def _in_order(x: Array) -> Array:
    """Returns integers that sort as the numbers do, with NaN last."""
    if x.dtype.kind != "f":
        return x
    return lax.select(_bits(x) < 0, _bits(x) ^ np.iinfo(_integers(x)).max, _bits(x))


_REWRITES: dict[str, Callable[..., Array]] = {
    **{
        each.__name__: each
        for each in (exp, exp2, expm1, log, log1p, atan2, tanh, sinh, cosh, asinh, acosh)
    },
    **{each.__name__: each for each in (erf, erfc, erf_inv)},
    "pow": power,
    "sin": lambda x: _sine(x, 0),
    "cos": lambda x: _sine(x, 1),
    "tan": lambda x: _sine(x, 0) / _sine(x, 1),
    "atan": lambda x: atan2(x, lax.full_like(x, 1)),
    "asin": lambda x: atan2(x, lax.sqrt((1 - x) * (1 + x))),
    "acos": lambda x: atan2(lax.sqrt((1 - x) * (1 + x)), x),
    "atanh": lambda x: (log1p(x) - log1p(-x)) / 2,
    "logistic": lambda x: 1 / (1 + exp(-x)),
    "cbrt": lambda x: _with_sign_of(x, exp(log(lax.abs(x)) / 3)),
    "rsqrt": lambda x: 1 / lax.sqrt(x),
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "is_finite": lambda x: lax.abs(x) < np.inf,
    "polynomial": lambda x, *rising: functools.reduce(
        lambda total, each: total * x + each, reversed(rising)
    ),
    "sign": _sign,
    "clamp": lambda low, x, high: lax.min(lax.max(x, low), high),
    "lt_to": lambda x, y: _in_order(x) < _in_order(y),
    "le_to": lambda x, y: _in_order(x) <= _in_order(y),
    "eq_to": lambda x, y: _in_order(x) == _in_order(y),
}


def rewrite_of(
    name: str, dtype: np.dtype, parameters: Mapping[str, Any]
) -> Callable[..., Array] | None:
    """Returns the function of scalars that stands in for a primitive; None if it needs none."""
    if name == "rem" and dtype.kind == "f":
        return _remainder
    if name == "round" and parameters["rounding_method"] != _EVEN:
        return _round_away
    return _REWRITES.get(name)
