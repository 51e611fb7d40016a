"""The orthonormal modes of the heading about the x axis.

Motion couples each only to its neighbours.
"""

import dataclasses
import functools
import math

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, RealOrComplex
from rtpsim.lazy import linalg
from rtpsim.model import Model
from rtpsim.theory.systems.linear import (
    WEAKEST_COUPLING,
    System,
    decay_rates,
    is_chiral,
    raised_share,
    turn_factors,
)


@dataclasses.dataclass(frozen=True)
class Modes:
    """The modes, sorted by |l|. Without chirality l and -l are alike, and one stands for both."""

    model: Model
    orders: Indices
    turns: RealOrComplex  # [state, mode]

    def __len__(self) -> int:
        return len(self.orders)

    @property
    def chiral(self) -> bool:
        return bool(self.orders[-1] < 0)

    @functools.cached_property
    def _beside(self) -> Floats:
        """The coupling of each order to the next higher."""
        up = raised_share(self.model.dimensions, np.sort(self.orders))
        if self.model.dimensions == 2 and not self.chiral:
            up[0] = 1
        return np.sqrt(up[:-1] * (1 - up[1:]))

    @functools.cached_property
    def coupling(self) -> Floats:
        """The matrix that multiplies by cos θ."""
        rank = self.orders - self.orders.min()
        return (np.diag(self._beside, 1) + np.diag(self._beside, -1))[np.ix_(rank, rank)]

    @functools.cached_property
    def rotation(self) -> Floats:
        """i × coupling, made real by taking i^l out of mode l."""
        return self.coupling * np.sign(self.orders[:, None] - self.orders)

    @functools.cached_property
    def directions(self) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of `coupling`."""
        cosines, basis = linalg.eigh_tridiagonal(np.zeros(len(self)), self._beside)
        return cosines, basis[self.orders - self.orders.min()]

    @functools.cached_property
    def _rates(self) -> RealOrComplex:
        return decay_rates(self.model, self.orders)

    def decay(self, state: int, wavenumber: RealOrComplex | float) -> RealOrComplex:
        return self.model.states[state].diffusivity * wavenumber**2 + self._rates[state]


@functools.lru_cache(maxsize=8)
def heading_modes(model: Model, highest: int) -> Modes:
    orders = np.arange(highest + 1 if model.dimensions > 1 else 2)
    if is_chiral(model, orders[-1]):
        orders = np.stack([orders, -orders], axis=1).ravel()[1:]
    return Modes(model, orders, turn_factors(model, orders))


def highest_mode(model: Model, wavenumber: float, distance: float) -> int:
    """Returns the highest mode that matters, rounded up to a multiple of 8.

    A mode l matters only if a walker can keep its heading over a distance of 2 l / k.
    """
    if model.dimensions == 1:
        return 1
    moving = [state for state in model.states if state.speed]
    phase = wavenumber * distance
    highest = phase / 2 + 3 * phase ** (1 / 3) + 3
    if all(state.rotational_diffusivity for state in moving):
        persistence = max(
            (state.speed / state.rotational_diffusivity for state in moving), default=0
        )
        highest = min(highest, (40 * wavenumber * persistence) ** (1 / 3) + 6)
    return 8 * math.ceil(highest / 8)


def mode_system(
    model: Model, modes: Modes, wavenumbers: Floats, speed_factors: Floats | float = 1.0
) -> System:
    """Returns a batch with a system for each wavenumber.

    In each, all speeds are multiplied by its entry of `speed_factors`.
    """
    rotation = np.multiply.outer(wavenumbers * speed_factors, modes.rotation)
    identity = np.eye(len(modes))
    generators = [
        speed * rotation - modes.decay(state, wavenumbers[:, None, None]) * identity
        for state, speed in enumerate(model.speeds)
    ]
    turns = np.repeat(modes.turns[:, None], len(wavenumbers), axis=1)
    initial = np.outer(model.start_weights, modes.orders == 0)
    coupling = max(np.max(wavenumbers * speed_factors) * model.top_speed, WEAKEST_COUPLING)
    return System(np.array(generators), turns, initial, coupling)
