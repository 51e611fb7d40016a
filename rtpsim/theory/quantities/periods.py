"""The length after which a model's formulas repeat along x, if they do.

It is read from their trees.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import Node
from rtpsim.model import Model, Potential
from rtpsim.theory.systems.master import places_at

MOST_MULTIPLES = 12
WHOLE = 1e-9  # a number of laps that is this near a whole one is whole but for rounding
_ROUNDINGS = ("floor", "ceil", "round")
_SPANS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, **dict.fromkeys(_ROUNDINGS, 1.0)}


def _varies(node: Node) -> bool:
    return any(each.kind in ("x", "r") for each in node.nodes())


def _value(model: Model, formula: Formula, node: Node) -> Floats:
    """Returns the value of one part of a formula, by [state, heading]."""
    return dataclasses.replace(formula, tree=node).at(places_at(model, np.zeros(1)))[0]


def _span(model: Model, formula: Formula, node: Node) -> Floats | float:
    """Returns the period in its first argument of a wave, a rounding, a remainder or a table.

    For all else it is NaN.
    """
    if node.kind == "mod" and not _varies(node.children[1]):
        return _value(model, formula, node.children[1])
    if node.kind == "table" and not any(map(_varies, node.children[1:])):
        grid = dict(formula.tables)[node.value]
        return grid.shape[0] * grid.spacing[0] if grid.periodic[0] else math.nan
    return _SPANS.get(node.kind, math.nan)


def _gain(model: Model, formula: Formula, node: Node, shift: float) -> Floats | float:
    """Returns f(x + shift) - f(x) for that part f of a formula; NaN unless it is alike at all x."""
    kind, children = node.kind, node.children
    if kind in ("x", "r"):
        return shift if kind == "x" else math.nan
    gains = [_gain(model, formula, child, shift) for child in children]
    if not any(np.any(each) for each in gains):
        return 0.0
    if kind == "negative":
        return -gains[0]
    if kind in ("+", "-"):
        total = gains[0] + gains[1] if kind == "+" else gains[0] - gains[1]
        return np.where(np.abs(total) <= WHOLE * np.abs(gains[0]), 0.0, total)
    if kind in ("*", "/") and not _varies(children[1]):
        factor = _value(model, formula, children[1])
        return gains[0] * factor if kind == "*" else gains[0] / factor
    if kind == "*" and not _varies(children[0]):
        return _value(model, formula, children[0]) * gains[1]
    laps = gains[0] / _span(model, formula, node)
    if not np.all(np.abs(laps - np.round(laps)) <= WHOLE * np.abs(laps)):
        return math.nan
    return np.round(laps) if kind in _ROUNDINGS else 0.0


def _own_periods(model: Model, formula: Formula) -> Iterator[float]:
    """Yields the period of each wave, rounding, remainder and table of a linear function of x."""
    for node in formula.tree.nodes():
        if node.children:
            slope = _gain(model, formula, node.children[0], 1.0)
            periods = np.abs(np.divide(_span(model, formula, node), slope))
            yield from np.ravel(periods)[np.ravel(np.isfinite(periods) & (periods > 0))]


def repeats(
    model: Model, formula: Formula, period: float, but_for_a_constant: bool = False
) -> bool:
    gain = _gain(model, formula, formula.tree, period)
    return bool(np.all(np.isfinite(gain) if but_for_a_constant else gain == 0))


@np.errstate(all="ignore")
def period_of(model: Model, others: Sequence[Formula] = ()) -> float | None:
    """Returns the period of the formulas that act on walkers, and of any `others`.

    A potential may be tilted.
    """
    if model.walls or model.affine_drift[1] or model.reset_rate:
        return None
    energies = [each.energy for each in model.drift if isinstance(each, Potential)]
    formulas = [*(each.formula for each in model.formulas if each.acts), *others]
    # Where nothing depends on x, any length will do.
    longest = max(
        (period for each in formulas for period in _own_periods(model, each)), default=1.0
    )
    for period in longest * np.arange(1, MOST_MULTIPLES + 1):
        if all(
            repeats(model, each, period, each in energies and each not in others)
            for each in formulas
        ):
            return float(period)
    return None
