"""Walkers that have had no event yet.

They make the singularities of P, and are known in closed form.
"""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.lazy import special
from rtpsim.model import Model
from rtpsim.theory.quantities.orientation import first_sojourn_survival

HARDLY_TURNED = 0.003  # D_R t, below which a front is still too sharp for a series


def isotropic_wave(dimensions: int, phase: Floats) -> Floats:
    """Returns the mean of cos(k·r) over all directions, where `phase` is k r."""
    if dimensions == 1:
        return np.cos(phase)
    return special.j0(phase) if dimensions == 2 else np.sinc(phase / np.pi)


def _below_x(dimensions: int, edges: Floats, length: float, width: float) -> Floats:
    """Returns P(x < edge) for a step of `length` in any direction, plus noise of `width`."""
    if not length:
        return special.ndtr(edges / width) if width else np.where(edges > 0, 1.0, 0.0)
    if dimensions == 1:
        return (_below_x(1, edges - length, 0, width) + _below_x(1, edges + length, 0, width)) / 2

    def beyond(cosine: Floats) -> Floats:
        return np.arccos(cosine) / np.pi if dimensions == 2 else (1 - cosine) / 2

    # Only the directions that end within 8 widths of the edge need a quadrature.
    high, low = (beyond(np.clip((edges + n * width) / length, -1, 1))[:, None] for n in (-8, 8))
    if not width:
        return 1 - high[:, 0]
    nodes, weights = np.polynomial.legendre.leggauss(64)
    shares = (low + high) / 2 + (high - low) / 2 * nodes
    cosines = np.cos(np.pi * shares) if dimensions == 2 else 1 - 2 * shares
    below = special.ndtr((edges[:, None] - length * cosines) / width)
    return (high - low) / 2 * below @ weights + 1 - high[:, 0]


def _below_r(dimensions: int, edges: Floats, length: float, width: float) -> Floats:
    if not width:
        return np.where(edges > length, 1.0, 0.0)
    if length > 1e3 * width:  # the distribution is normal here, to 1e-7
        return special.ndtr((edges - length - (dimensions - 1) * width**2 / (2 * length)) / width)
    return special.chndtr((edges / width) ** 2, dimensions, (length / width) ** 2)


class Straight(NamedTuple):
    """The walkers that have had no event yet, by state.

    Those whose rotational diffusion has hardly acted count too. What it has done stays in the rest.
    """

    dimensions: int
    shares: Floats
    lengths: Floats
    widths: Floats  # of each Brownian coordinate

    @classmethod
    def at(cls, model: Model, time: float) -> "Straight":
        counted = (model.speeds == 0) | (model.rotational_diffusivities * time < HARDLY_TURNED)
        shares = np.where(counted, first_sojourn_survival(model, np.array([time]))[0], 0)
        chords = model.speeds * time * np.abs(np.sinc(model.angular_speeds * time / (2 * np.pi)))
        return cls(model.dimensions, shares, chords, np.sqrt(2 * model.diffusivities * time))

    def scattering(self, wavenumber: float) -> float:
        waves = isotropic_wave(self.dimensions, wavenumber * self.lengths)
        return float(self.shares @ (waves * np.exp(-((wavenumber * self.widths) ** 2) / 2)))

    def below(self, edges: Floats, radial: bool) -> Floats:
        function = _below_r if radial else _below_x
        total = np.zeros(len(edges))
        for share, length, width in zip(*self[1:], strict=True):
            if share:
                total += share * function(self.dimensions, edges, length, width)
        return total
