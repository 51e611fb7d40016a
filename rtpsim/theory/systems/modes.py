"""The Fourier modes of the heading, in which motion couples each mode only to its neighbours."""

import dataclasses
import functools
import math

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.model import Model, State
from rtpsim.theory.systems.linear import System, turn_factors


@dataclasses.dataclass(frozen=True)
class Modes:
    """Sorted by |n|. Without chirality n and -n are alike, and one mode stands for both."""

    orders: Floats
    turns: Floats  # [state, mode]

    def __len__(self) -> int:
        return len(self.orders)

    @property
    def chiral(self) -> bool:
        return bool(self.orders[-1] < 0)

    @functools.cached_property
    def coupling(self) -> Floats:
        """Multiplication by cos θ."""
        matrix = 0.5 * (np.abs(self.orders[:, None] - self.orders) == 1)
        if not self.chiral:
            matrix[0, 1] = matrix[1, 0] = math.sqrt(0.5)
        return matrix

    @functools.cached_property
    def rotation(self) -> Floats:
        """i × coupling, made real by taking iⁿ out of mode n."""
        return self.coupling * np.sign(self.orders[:, None] - self.orders)

    @functools.cached_property
    def directions(self) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of `coupling`."""
        if self.chiral:
            angles = np.pi * np.arange(1, len(self) + 1) / (len(self) + 1)
            basis = np.sin(np.outer(self.orders - self.orders[-1] + 1, angles))
        else:
            angles = np.pi * (self.orders + 0.5) / len(self)
            basis = np.cos(np.outer(self.orders, angles))
        return np.cos(angles), basis / np.linalg.norm(basis, axis=1, keepdims=True)

    def decay(self, state: State, wavenumber: Floats | float) -> Floats:
        return state.diffusivity * wavenumber**2 + state.rotational_diffusivity * self.orders**2


@functools.lru_cache(maxsize=8)
def heading_modes(model: Model, highest: int) -> Modes:
    orders = np.arange(highest + 1)
    if np.iscomplexobj(turn_factors(model, orders)):
        orders = np.stack([orders, -orders], axis=1).ravel()[1:]
    return Modes(orders, turn_factors(model, orders))


def highest_mode(model: Model, wavenumber: float, distance: float) -> int:
    """A mode n matters only if a walker can keep its heading over a distance of 2 n / k."""
    phase = wavenumber * distance
    highest = phase / 2 + 3 * phase ** (1 / 3) + 3
    moving = [state for state in model.states if state.speed]
    if all(state.rotational_diffusivity for state in moving):
        persistence = max((state.speed / state.rotational_diffusivity for state in moving), default=0)
        highest = min(highest, (40 * wavenumber * persistence) ** (1 / 3) + 6)
    return 8 * math.ceil(highest / 8)


def mode_system(model: Model, modes: Modes, wavenumbers: Floats, paces: Floats | float = 1.0) -> System:
    """A batch of one for each wavenumber, in which all speeds are multiplied by its entry of `paces`."""
    rotation, identity = np.multiply.outer(wavenumbers * paces, modes.rotation), np.eye(len(modes))
    generators = [
        state.speed * rotation - modes.decay(state, wavenumbers[:, None, None]) * identity for state in model.states
    ]
    turns = np.repeat(modes.turns[:, None], len(wavenumbers), axis=1)
    initial = np.outer(model.start_weights, modes.orders == 0)
    return System(np.array(generators), turns, initial, max(np.max(wavenumbers * paces) * model.top_speed, 1e-300))
