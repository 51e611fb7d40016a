"""Turn laws that are defined on the sphere. Each gives the polar angle; the azimuth is uniform."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.basics.numbers import Number, between
from rtpsim.laws.base import Constants
from rtpsim.laws.turns import TurnLaw, polar_turn
from rtpsim.lazy import jnp, special

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.sampling.elementary import Direction
    from rtpsim.sampling.random import Random


class Fisher(TurnLaw):
    """Density proportional to exp(kappa cos φ) on the sphere.

    Args:
        kappa: The concentration, from 0 to 1e8.
    """

    law = "fisher"
    only_in_space = True
    kappa: Annotated[Number, *between(0, 1e8)]

    def constants(self) -> Constants:
        kappa = max(self.kappa, 1e-12)
        return {"width": 1 / kappa, "kept": -np.expm1(-2 * kappa), "cut": np.exp(-2 * kappa)}

    @staticmethod
    def sample(random: Random, width: Array, kept: Array, cut: Array) -> Direction:
        # 1 - cos φ is exponential, cut off at 2.
        share = random.uniform()
        drop = -width * random.log(cut + kept * (1 - share), -kept * share)
        return polar_turn(random, jnp.minimum(drop, 2))

    def legendre_moments(self, orders: Indices) -> Floats:
        kappa = max(self.kappa, 1e-100)
        return special.ive(orders + 0.5, kappa) / special.ive(0.5, kappa)


class HenyeyGreenstein(TurnLaw):
    """Legendre moments kappa^l, so that kappa is the mean cosine.

    Args:
        kappa: The mean cosine, between -1 and 1.
    """

    law = "henyey_greenstein"
    only_in_space = True
    kappa: Annotated[Number, *between(-1, 1, open_above=True, open_below=True)]

    def constants(self) -> Constants:
        return {"less": 1 - self.kappa, "more": 1 + self.kappa}

    @staticmethod
    def sample(random: Random, less: Array, more: Array) -> Direction:
        # The inverse of the distribution function, arranged so that nothing cancels at any kappa.
        share = random.uniform()
        mixed = less * share + more * (1 - share)
        drop = less * less * share * (more + mixed) / (mixed * mixed)
        return polar_turn(random, jnp.minimum(drop, 2))

    def legendre_moments(self, orders: Indices) -> Floats:
        return self.kappa**orders
