"""Walkers whose sharp turns keep them on a few headings, as with reversals or right angles.

Given its first heading, such a walker has a small system however large the wavenumber. The average
over first headings is a quadrature.
"""

import math
from fractions import Fraction

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.model import Model
from rtpsim.theory.systems.linear import WEAKEST_COUPLING, System, turn_factors

FINEST_LATTICE = 3600  # headings, a tenth of a degree apart
MOST_HEADINGS = 12


def lattice_size(model: Model) -> int | None:
    """Returns the least q such that all sharp turns are multiples of 2π / q."""
    if model.dimensions == 1:
        return 2
    turns = [angle / (2 * np.pi) for state in model.states for angle in state.turn.atoms()[0]]
    fractions = [Fraction(turn).limit_denominator(FINEST_LATTICE) for turn in turns]
    size = math.lcm(*(fraction.denominator for fraction in fractions))
    exact = np.allclose(np.array(fractions, float), turns, rtol=0, atol=1e-9)
    return size if exact and size <= FINEST_LATTICE else None


def headings(model: Model) -> int | None:
    """Returns how many headings a walker can ever have, if they are few."""
    sharp = all(state.turn.atoms()[1].sum() > 1 - 1e-12 for state in model.states)
    turns_smoothly = model.top_rotational_diffusivity or model.angular_speeds.any()
    if model.dimensions == 1 or not sharp or turns_smoothly:
        return None
    size = lattice_size(model)
    return size if size and size <= (MOST_HEADINGS if model.dimensions == 2 else 2) else None


def lattice_system(
    model: Model, size: int, wavenumber: float, highest: int
) -> tuple[System, Floats]:
    """Returns a batch with a system for each first heading, and their weights.

    It is as good as the modes up to `highest`.
    """
    if model.dimensions == 2:
        # The sum over headings has period 2π / size, and is even in the first one unless turns
        # favour a side.
        count = math.ceil((2 * highest + 2) / size)
        first = (np.arange(count) + 0.5) / count
        weights = np.full(count, 1 / count)
        cosines = np.cos(2 * np.pi / size * (first[:, None] + np.arange(size)))
    else:
        first, weights = np.polynomial.legendre.leggauss(8)
        parts = math.ceil(highest / 3)
        first = ((np.arange(parts)[:, None] + (first + 1) / 2) / parts).ravel()
        cosines = np.outer(first, [1, -1][:size])
        weights = np.tile(weights, parts) / (2 * parts)
    # In the discrete Fourier modes of the lattice a turn is a factor, and motion a circulant
    # matrix.
    orders = np.arange(size)
    motion = np.fft.fft(cosines)[:, (orders - orders[:, None]) % size] / size
    generators = [
        1j * wavenumber * state.speed * motion - state.diffusivity * wavenumber**2 * np.eye(size)
        for state in model.states
    ]
    turns = np.repeat(turn_factors(model, orders)[:, None], len(weights), axis=1)
    initial = np.outer(model.start_weights, orders == 0)
    coupling = max(wavenumber * model.top_speed, WEAKEST_COUPLING)
    return System(np.array(generators), turns, initial, coupling), weights
