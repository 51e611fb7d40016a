"""The linear problem behind every exact result."""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.model import Model


class System(NamedTuple):
    """A batch of vectors that follow dy/dt = G y within a state, and are scaled by T on entering one."""

    generators: Floats  # G: [state, batch, component, component]
    turns: Floats  # T: [state, batch, component]
    initial: Floats  # [state, component], with the weights of the start included
    coupling: float = 0.0  # a bound on the off-diagonal part of G; 0 if G is upper triangular

    @property
    def size(self) -> int:
        return self.turns.shape[-1]


def turn_factors(model: Model, orders: Floats) -> Floats:
    """χ_n by [state, *orders.shape]; real unless the model is chiral."""
    factors = np.array([state.turn.moments(orders) for state in model.states], complex)
    factors[:, orders == 0] = 1
    return factors if np.abs(factors.imag).max() > 1e-14 else factors.real
