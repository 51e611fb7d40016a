"""The linear problem behind every exact result, in the modes of the heading.

Rotational diffusion makes the modes decay, and turns scale them. The modes are Y_l about some axis:
1 and ±1 on a line, exp(ilθ) in the plane, and Legendre polynomials in space.
"""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, RealOrComplex
from rtpsim.model import Model, TurnLaw

WEAKEST_COUPLING = 1e-300  # not 0, which would claim that a system is triangular


class System(NamedTuple):
    """A batch of vectors that follow dy/dt = G y within a state.

    On entering a state they are scaled by T.
    """

    generators: RealOrComplex  # G: [state, batch, component, component]
    turns: RealOrComplex  # T: [state, batch, component]
    initial: Floats  # [state, component], with the weights of the start included
    coupling: float = 0.0  # a bound on the off-diagonal part of G; 0 if G is upper triangular

    @property
    def size(self) -> int:
        return self.turns.shape[-1]

    @property
    def is_real(self) -> bool:
        return np.isrealobj(self.turns) and np.isrealobj(self.generators)


def _turn_factors_of(law: TurnLaw, dimensions: int, orders: Indices) -> RealOrComplex:
    if dimensions == 1:
        return np.where(orders % 2, np.real(law.moments(np.array([1]))[0]), 1)
    return law.moments(orders) if dimensions == 2 else law.legendre_moments(orders)


def turn_factors(model: Model, orders: Indices) -> RealOrComplex:
    """Returns χ_l by [state, *orders.shape]. It is real unless turns favour one side."""
    by_law = {
        law: _turn_factors_of(law, model.dimensions, orders)
        for law in {state.turn for state in model.states}
    }
    factors = np.array([by_law[state.turn] for state in model.states], complex)
    factors[:, orders == 0] = 1
    return factors if np.abs(factors.imag).max() > 1e-14 else factors.real


def decay_rates(model: Model, orders: Indices) -> RealOrComplex:
    """Returns the rate at which each mode decays within a state, by [state, *orders.shape].

    It is real unless a state circles.
    """
    eigenvalues = orders * (orders + model.dimensions - 2)  # of the Laplacian on the sphere
    rates = np.multiply.outer(model.rotational_diffusivities, eigenvalues)
    if not model.angular_speeds.any():
        return rates
    return rates - 1j * np.multiply.outer(model.angular_speeds, orders)


def is_chiral(model: Model, highest: int) -> bool:
    """Returns whether circling or turns favour one side, in the modes up to `highest`."""
    if model.angular_speeds.any():
        return True
    return np.iscomplexobj(turn_factors(model, np.arange(highest + 1)))


def raised_share(dimensions: int, orders: Indices) -> Floats:
    """cos θ Y_l is this share of Y_(l+1), and the rest of Y_(l-1)."""
    if dimensions == 1:
        return np.where(orders == 0, 1.0, 0.0)
    return np.full(np.shape(orders), 0.5) if dimensions == 2 else (orders + 1) / (2 * orders + 1)


def orientation_system(model: Model, orders: Indices, weights: Floats) -> System:
    """Returns a batch with a system for each order, for walkers weighted by their first state."""
    return System(
        -decay_rates(model, orders)[..., None, None],
        turn_factors(model, orders)[..., None],
        weights[:, None],
    )
