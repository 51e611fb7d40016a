"""Sums and counts of walkers that have weights, in float64 on the host.

Walkers come in independent units, each of which has the value Y = Σ weight × feature. The sums of Y
and of its products then serve as a walker's do. Arrays have a last axis of walkers, and `weights`
are by [unit, walker].
"""

import functools

import numpy as np

from rtpsim.backends.interface import WEIGHT_POWERS, Count, Sum


def _where_counted(node: Sum | Count, values: np.ndarray, otherwise: int) -> np.ndarray:
    counted = np.asarray(node.counted)
    return np.where(
        np.expand_dims(counted, tuple(range(counted.ndim - 1, values.ndim - 1))), values, otherwise
    )


def _sums(node: Sum, weights: np.ndarray) -> np.ndarray:
    factors = [_where_counted(node, np.asarray(each, float), 0) for each in node.factors]
    factors = [each.reshape(*each.shape[:-1], *weights.shape) for each in factors]
    by_unit = [
        functools.reduce(np.multiply, (factors[number] for number in feature), weights).sum(axis=-1)
        for feature in node.features
    ]
    products = (by_unit[a] * by_unit[b] for a, b in node.pairs)
    return np.stack([each.sum(axis=-1) for each in (*by_unit, *products)])


def _counts(node: Count, weights: np.ndarray) -> np.ndarray:
    cells = _where_counted(node, np.asarray(node.cells), -1)
    (units, walkers) = weights.shape
    cells = np.where((cells >= 0) & (cells < node.size), cells, node.size).reshape(
        -1, units, walkers
    )
    if walkers == 1:  # no walker is twice in one cell
        flat = np.broadcast_to(weights, cells.shape).ravel()
        return np.stack(
            [np.bincount(cells.ravel(), flat**power, node.size + 1)[:-1] for power in WEIGHT_POWERS]
        )
    pairs = zip(cells.swapaxes(0, 1), weights, strict=True)
    by_unit = np.array(
        [
            np.bincount(own.ravel(), np.tile(weight, len(own)), node.size + 1)
            for own, weight in pairs
        ]
    )
    return np.stack([(by_unit[:, :-1] ** power).sum(axis=0) for power in WEIGHT_POWERS])


def weighted_on_host(node: Sum | Count, weights: np.ndarray) -> np.ndarray:
    """Returns what `interface.py` describes for a node with weights."""
    return _sums(node, weights) if isinstance(node, Sum) else _counts(node, weights)


def binned_on_host(node: Count) -> np.ndarray:
    """Returns what `interface.py` describes for a count with factors."""
    factors = (_where_counted(node, np.asarray(each, float), 0) for each in node.factors)
    cells = np.asarray(node.cells)
    cells = np.where((cells >= 0) & (cells < node.size), cells, node.size)
    amounts = functools.reduce(np.multiply, factors)
    return np.bincount(cells.ravel(), amounts.ravel(), node.size + 1)[:-1]
