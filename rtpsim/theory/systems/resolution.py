"""Whether a grid on a line sees all of a formula.

Bounds decide that, so no feature is too thin to be found.
"""

import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.errors import NoTheory
from rtpsim.formulas.evaluation import InAKernel, Places, Value
from rtpsim.formulas.formula import Formula
from rtpsim.lazy import ndimage
from rtpsim.theory.systems.master import HEADINGS

if TYPE_CHECKING:
    import jax

PIECES = 16  # of a cell, each with bounds of its own, since wide bounds are loose
# the share of a formula's size nearby by which it may stand out from what the nodes see
UNSEEN = 0.02
NEARBY = 64  # cells to either side. A plain kink then stands out by 1 / 64, which passes


@functools.lru_cache(maxsize=64)
def _bounding_function(formula: InAKernel, of_slope: bool) -> Callable[..., Iterable["jax.Array"]]:
    """Returns a function of the pieces' ends, the states, the headings and the numbers."""
    import jax

    from rtpsim.intervals.evaluation import bounds
    from rtpsim.intervals.rules import Interval

    def bound(
        low: jax.Array,
        high: jax.Array,
        state: jax.Array,
        heading: jax.Array,
        numbers: dict[str, jax.Array],
    ) -> Interval:
        def value(x: jax.Array) -> Value:
            return formula(Places((x,), (heading,), state), **numbers)

        function = jax.grad(value) if of_slope else value
        found = bounds(lambda x: [function(x)], Interval(low, high))
        if found.lacking:
            raise NoTheory(
                f"a function uses {found.lacking}, which has no bounds, so a grid could miss a "
                "part of it"
            )
        return found.values[0]

    by_heading = jax.vmap(bound, (None, None, None, 0, None))
    by_state = jax.vmap(by_heading, (None, None, 0, None, None))
    return jax.jit(jax.vmap(by_state, (0, 0, None, None, None)))


def _bounds(
    formula: Formula, of_slope: bool, lows: Floats, highs: Floats, states: int
) -> tuple[Floats, Floats]:
    """Returns the lower and the upper bounds, each by [piece, state, heading]."""
    import jax

    function = _bounding_function(InAKernel(formula.tree), of_slope)
    if "python" in formula.kinds:  # it may read something else than when it was last traced
        function = _bounding_function.__wrapped__(InAKernel(formula.tree), of_slope)
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        low, high = function(lows, highs, np.arange(states), HEADINGS, formula.numbers())
    return np.asarray(low), np.asarray(high)


def require_resolved(formula: Formula, edges: Floats, states: int, of_slope: bool = False) -> None:
    """Every peak and dip of the formula must be seen by at least two of the `edges`."""
    if not formula.senses & {"x", "r"} or formula.tree.kind in ("x", "r"):
        return
    cells = len(edges) - 1
    cuts = np.linspace(edges[0], edges[-1], cells * PIECES + 1)
    low, high = _bounds(formula, of_slope, np.r_[edges, cuts[:-1]], np.r_[edges, cuts[1:]], states)
    at_edges = low[: len(edges)]
    lowest = low[len(edges) :].reshape(cells, PIECES, states, 2).min(axis=1)
    highest = high[len(edges) :].reshape(cells, PIECES, states, 2).max(axis=1)

    padded = np.concatenate([at_edges[:1], at_edges, at_edges[-1:]])
    nearest_four = np.sort([padded[first : first + cells] for first in range(4)], axis=0)
    excess = np.maximum(nearest_four[1] - lowest, highest - nearest_four[2])
    size = ndimage.maximum_filter1d(np.abs(at_edges), 2 * NEARBY + 1, axis=0)[:-1]
    is_seen = (excess <= UNSEEN * size + np.finfo(float).tiny).all(axis=(1, 2))
    if not is_seen.all():
        place = edges[np.argmin(is_seen)]
        width = edges[1] - edges[0]
        feature = f"'{formula.text}' has a feature near x = {place:.4g}"
        raise NoTheory(
            f"{feature} that is too thin for the theory's grid, whose cells are {width:.2g} wide"
        )
