"""The matrix exponential, with small entries as accurate, relatively, as large ones.

A Taylor series does not mind how the components are scaled, as a Padé solve would.
"""

from collections.abc import Callable

import numpy as np

from rtpsim.basics.arrays import RealOrComplex


def _taylor(step: RealOrComplex, terms: int) -> RealOrComplex:
    """Sums the series by Horner's rule, four terms at a time."""
    square, identity = step @ step, np.eye(step.shape[-1])
    cube, fourth = square @ step, square @ square
    result = None
    for n in reversed(range(0, terms, 4)):
        rest = 0 if result is None else fourth @ result / (n + 4)
        result = identity + (step + (square + (cube + rest) / (n + 3)) / (n + 2)) / (n + 1)
    return np.asarray(result)


def exponential(
    matrices: RealOrComplex,
    norm: float,
    terms: int = 18,
    mend: Callable[[RealOrComplex], None] = lambda _: None,
) -> RealOrComplex:
    """Returns exp(matrices), for eigenvalues whose size `norm` bounds.

    `mend` may correct the result in place after each squaring.
    """
    squarings = int(np.ceil(np.log2(max(norm, 1))))
    result = _taylor(matrices / 2.0**squarings, terms)
    for _ in range(squarings):
        result = result @ result
        mend(result)
    return result
