"""The mean position and the MSD under a uniform drift, a harmonic trap and resetting.

They hold from any start.
"""

import functools
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, RealOrComplex
from rtpsim.model import Kept, Model
from rtpsim.theory.solvers import routes
from rtpsim.theory.systems.linear import System, decay_rates, turn_factors
from rtpsim.theory.systems.speed_factors import speed_quadrature

# The displacement R has the mean `swum` × the first heading + `pushed` × the drift at the start,
# and the heading u has the mean `aligned` × the first. `ahead` is ⟨R·u⟩. The first three gather the
# same over the walks that a reset has ended.
_GATHERED, _SQUARE, _AHEAD, _SWUM, _PUSHED, _ALIGNED, _ONE = np.arange(3), *range(3, 9)
_WANTED = [_SQUARE, _SWUM, _PUSHED]


class Driven(NamedTuple):
    mean_position: Floats  # [time, axis]
    msd: Floats
    growth: Floats  # d MSD / dt


def _system(model: Model, push: Floats, overlap: complex) -> System:
    """`overlap` is the product of the push and the first heading, as complex numbers."""
    trap = model.affine_drift[1]
    rate = model.reset_rate
    order = np.array([1])
    decays = decay_rates(model, order)[:, 0]
    kept = turn_factors(model, order)[:, 0]
    matrices = np.zeros((len(model.states), 9, 9), complex)
    for matrix, state, decay in zip(matrices, model.states, decays, strict=True):
        brownian = 2 * model.dimensions * state.diffusivity
        matrix[_SQUARE, [_SQUARE, _AHEAD, _ONE]] = -2 * trap, 2 * state.speed, brownian
        matrix[_SQUARE, [_SWUM, _PUSHED]] = 2 * overlap, 2 * push @ push
        matrix[_AHEAD, [_AHEAD, _ALIGNED, _ONE]] = -trap - decay, overlap, state.speed
        matrix[_SWUM, [_SWUM, _ALIGNED]] = -trap, state.speed
        matrix[_PUSHED, [_PUSHED, _ONE]] = -trap, 1
        matrix[_ALIGNED, _ALIGNED] = -decay
        matrix[_SQUARE:, _SQUARE:] -= rate * np.eye(6)
        matrix[_GATHERED, _WANTED] = rate
    turns = np.where(np.isin(np.arange(9), [_AHEAD, _ALIGNED]), kept[:, None], 1)
    start = np.zeros(9)
    start[[_ONE, _ALIGNED]] = 1, bool(model.heading)
    initial = np.outer(model.start_weights, start)
    return System(
        (matrices if matrices.imag.any() else matrices.real)[:, None], turns[:, None], initial
    )


def _size(result: RealOrComplex) -> Floats:
    """Returns the size of each component, over all states and with its gathered part.

    Those that can change sign get the MSD's.
    """
    size = np.abs(result).sum(axis=2, keepdims=True)
    size[..., _GATHERED] = size[..., _WANTED] = size[..., _GATHERED] + size[..., _WANTED]
    size[..., [1, _SWUM]] += np.sqrt(size[..., [_SQUARE]])
    size[..., _AHEAD] += np.sqrt(size[..., _SQUARE])
    size[..., [_ALIGNED, _ONE]] = 1
    return size


@functools.lru_cache(maxsize=4)
def driven(model: Model, times: tuple[float, ...]) -> Driven:
    model.require(Kept.MOMENTS)
    push = model.affine_drift[0] - model.affine_drift[1] * model.origin
    heading = 0 * push if model.first_heading is None else model.first_heading
    planar = model.dimensions == 2
    across = np.array([-heading[1], heading[0]]) if planar else 0 * heading
    total = np.zeros((4, len(times)), complex)
    for factor, weight in zip(*speed_quadrature(model.speed_spread, 2), strict=True):
        system = _system(
            model.with_speed_factor(factor), push, complex(push @ heading, -(push @ across))
        )
        found = routes.evolve(model, system, np.array(times), _size)[:, 0]
        growth = np.einsum("sc,tsc->t", system.generators[:, 0, [0, _SQUARE]].sum(axis=1), found)
        total += weight * np.vstack(
            [(found[..., _GATHERED] + found[..., _WANTED]).sum(axis=1).T, growth]
        )
    square, swum, pushed, growth = total
    mean = (
        model.origin
        + np.outer(swum.real, heading)
        + np.outer(swum.imag, across)
        + np.outer(pushed.real, push)
    )
    return Driven(mean, square.real, growth.real)
