"""The scattering function of swimmers whose positions are means over an exposure.

A blurred displacement sums the velocity with a weight that rises through the first exposure, stays
at 1, and falls through the second. So a cell that stands still between two frames may yet seem to
move, which no Gaussian blur describes.
"""

import math

import numpy as np

from rtpsim.basics.arrays import Floats, RealOrComplex
from rtpsim.model import Model
from rtpsim.theory.solvers import markov
from rtpsim.theory.systems.modes import heading_modes, mode_system


def scattering(
    model: Model, time: float, exposure: float, wavenumbers: Floats, factors: Floats, way: float
) -> Floats:
    """By [wavenumber, speed factor], for durations of exponential stages and cells that get as far
    as `way`.

    Two halves with the weights 1/6 and 5/6 give a ramp to fourth order (Blanes and Moan 2006).
    """
    chain = markov.Phases.of(model)
    modes = heading_modes(model, min(math.ceil(wavenumbers.max() * way / 2) + 3, 40))
    waves, speeds = np.repeat(wavenumbers, len(factors)), np.tile(factors, len(wavenumbers))

    def propagator(weight: float, root_mean_square: float, duration: float) -> RealOrComplex:
        """Swimming counts by the weight, and diffusion by its mean square."""
        scaled = speeds * weight / root_mean_square
        system = mode_system(model, modes, waves * root_mean_square, scaled)
        return chain.propagator(system, duration)

    low, high = (propagator(each, math.sqrt(1 / 3), exposure / 2) for each in (1 / 6, 5 / 6))
    between = [propagator(1, 1, time - exposure)] if time > exposure else []
    is_uniform = modes.orders == 0
    vector: RealOrComplex = np.kron(model.start_weights[chain.state] * chain.share, is_uniform)
    for each in (low, high, *between, high, low):
        vector = np.einsum("...ij,...j->...i", each, vector)
    return (
        vector[:, np.tile(is_uniform, len(chain.state))].real.sum(axis=1).reshape(-1, len(factors))
    )
