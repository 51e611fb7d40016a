"""Laws for the angle by which a walker turns on entering a state."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike
from pydantic import Field, model_validator

from rtpsim.basics.arrays import Floats, Indices, RealOrComplex
from rtpsim.basics.numbers import Angle, Number, between
from rtpsim.basics.values import ConfigError, listed
from rtpsim.errors import NoTheory
from rtpsim.laws.base import (
    MOST_BINS,
    Constants,
    Law,
    Weights,
    check_histogram,
    check_weights,
    normalised,
)
from rtpsim.lazy import jnp, special
from rtpsim.plugins import Registry

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.sampling.elementary import Direction
    from rtpsim.sampling.random import Random

Angles = Annotated[tuple[Angle, ...], listed(Angle), Field(min_length=1, max_length=MOST_BINS)]


class TurnLaw(Law):
    """Subclass this, set `law`, and define `sample`, which returns angles in radians.

    `moments` gives theory.
    """

    registry = Registry("turn law")
    sample: ClassVar[Callable[..., Array | Direction]]
    only_in_space: ClassVar[bool] = False

    def moments(self, orders: Indices) -> RealOrComplex:
        """Returns ⟨exp(i n φ)⟩ for each whole number n of `orders`, of either sign."""
        raise NoTheory(f"the turn law '{self.law}' gives no trigonometric moments")

    def legendre_moments(self, orders: Indices) -> RealOrComplex:
        """Returns ⟨P_l(cos φ)⟩ for each l of `orders`: what a turn leaves of a mode in space."""
        highest = int(orders.max())
        cosines = np.real(self.moments(np.arange(highest + 1)))
        central = np.cumprod(np.append(1, 1 - 0.5 / np.arange(1, highest + 1)))  # C(2k, k) / 4^k
        found = [
            (central[: n + 1] * central[n::-1]) @ cosines[np.abs(n - 2 * np.arange(n + 1))]
            for n in orders.flat
        ]
        return np.reshape(found, orders.shape)

    def sampler_in(self, dimensions: int) -> str:
        return "sample"

    def atoms(self) -> tuple[Floats, Floats]:
        """Returns the angles that have a probability of their own, and those probabilities."""
        return np.zeros(0), np.zeros(0)


def polar_turn(random: Random, drop: Array) -> Direction:
    """Returns the angle from 0 to π whose cosine is 1 - drop."""
    return random.Direction(1 - drop, jnp.sqrt(drop * (2 - drop)))


class NoTurn(TurnLaw):
    """Keeps the heading."""

    law = "none"

    @staticmethod
    def sample(random: Random) -> Array:
        return jnp.zeros(random.shape, random.dtype)

    def moments(self, orders: Indices) -> RealOrComplex:
        return np.ones(np.shape(orders))

    def atoms(self) -> tuple[Floats, Floats]:
        return np.zeros(1), np.ones(1)


class Uniform(TurnLaw):
    """Forgets the heading."""

    law = "uniform"

    @staticmethod
    def sample(random: Random) -> Direction:
        return random.direction()

    def moments(self, orders: Indices) -> RealOrComplex:
        return np.where(orders == 0, 1.0, 0.0)

    legendre_moments = moments

    def sampler_in(self, dimensions: int) -> str:
        return "sample_on_sphere" if dimensions == 3 else "sample"

    @staticmethod
    def sample_on_sphere(random: Random) -> Direction:
        return polar_turn(random, 2 * random.uniform())


class _Located(TurnLaw):
    """A law that is symmetric about its `location`."""

    location: Angle = 0.0

    def cosine_moments(self, orders: Indices) -> Floats:
        raise NotImplementedError

    def moments(self, orders: Indices) -> RealOrComplex:
        return self.cosine_moments(np.abs(orders)) * np.exp(1j * orders * self.location)

    def _with_centre(self, **constants: float) -> Constants:
        return {"centre": (math.cos(self.location), math.sin(self.location)), **constants}

    def method(self, residual: bool, dtype: DTypeLike) -> dict[str, int]:
        return {"is_straight": int(self.location == 0)} if "centre" in self.constants() else {}


def _about(centre: Direction, is_straight: int, turn: Direction) -> Direction:
    return turn if is_straight else turn.rotated(centre)


class Cardioid(_Located):
    """Density (1 + 2 kappa cos φ) / 2π.

    Args:
        kappa: The mean cosine, from -0.5 to 0.5.
        location: The angle on which the law is centred, in radians or as "68 deg". By default 0.
    """

    law = "cardioid"
    kappa: Annotated[Number, *between(-0.5, 0.5)]

    def constants(self) -> Constants:
        return self._with_centre(kappa=self.kappa)

    @staticmethod
    def sample(random: Random, centre: Direction, kappa: Array, is_straight: int = 0) -> Direction:
        # The densities at φ and π - φ add up to a constant, so a uniform angle need only choose
        # between the two.
        turn = random.direction()
        keep = random.uniform() < 0.5 + kappa * turn.cos
        return _about(centre, is_straight, turn._replace(cos=jnp.where(keep, turn.cos, -turn.cos)))

    def cosine_moments(self, orders: Indices) -> Floats:
        return np.select([orders == 0, orders == 1], [1.0, self.kappa])


class WrappedCauchy(_Located):
    """Cosine moments kappa^n.

    Args:
        kappa: The mean cosine, from 0 to below 1.
        location: The angle on which the law is centred, in radians or as "68 deg". By default 0.
    """

    law = "wrapped_cauchy"
    kappa: Annotated[Number, *between(0, 1, open_above=True)]

    def constants(self) -> Constants:
        return self._with_centre(squeeze=(1 - self.kappa) / (1 + self.kappa))

    @staticmethod
    def sample(
        random: Random, centre: Direction, squeeze: Array, is_straight: int = 0
    ) -> Direction:
        rise, run = random.cauchy()
        return _about(centre, is_straight, random.Direction.from_half_tangent(squeeze * rise, run))

    def cosine_moments(self, orders: Indices) -> Floats:
        return self.kappa**orders


class VonMises(_Located):
    """Density proportional to exp(kappa cos φ).

    Args:
        kappa: The concentration, from 0 to 1e8.
        location: The angle on which the law is centred, in radians or as "68 deg". By default 0.
    """

    law = "von_mises"
    kappa: Annotated[Number, *between(0, 1e8)]

    def constants(self) -> Constants:
        # Best and Fisher's wrapped-Cauchy envelope, in a form that cancels at neither end of kappa.
        floor = 0.5 + 0.5 / (math.hypot(1, 2 * self.kappa) + 2 * self.kappa)
        return self._with_centre(
            kappa=self.kappa, floor=floor, squeeze=math.sqrt(floor / (floor + 2 * self.kappa))
        )

    @staticmethod
    def sample(
        random: Random,
        centre: Direction,
        kappa: Array,
        floor: Array,
        squeeze: Array,
        is_straight: int = 0,
    ) -> Direction:
        rise, run = random.cauchy()
        rise = squeeze * rise
        drop = 2 * rise * (rise / (rise * rise + run * run))  # 1 - cos φ, with all its digits
        excess = floor + kappa * drop
        random.require(random.exponential() >= excess - 1 - random.log(excess, excess - 1))
        return _about(centre, is_straight, random.Direction.from_half_tangent(rise, run))

    def cosine_moments(self, orders: Indices) -> Floats:
        return special.ive(orders, self.kappa) / special.ive(0, self.kappa)


class WrappedNormal(_Located):
    """A normal angle of standard deviation `sigma`.

    Args:
        sigma: The standard deviation, in radians.
        location: The angle on which the law is centred, in radians or as "68 deg". By default 0.
    """

    law = "wrapped_normal"
    sigma: Annotated[Angle, Field(ge=0, le=100)]

    @staticmethod
    def sample(random: Random, location: Array, sigma: Array) -> Array:
        return location + sigma * random.normal()

    def cosine_moments(self, orders: Indices) -> Floats:
        return np.exp(-0.5 * (self.sigma * orders) ** 2)

    def atoms(self) -> tuple[Floats, Floats]:
        return super().atoms() if self.sigma else (np.array([self.location]), np.ones(1))


class Discrete(TurnLaw):
    """One of `angles`, with optional `weights`.

    Args:
        angles: In radians, or as "180 deg".
        weights: Their relative chances. By default equal.
    """

    law = "discrete"
    angles: Angles
    weights: Weights | None = None

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        if self.weights is not None:
            check_weights(self.weights, len(self.angles), "angle")
        return self

    def atoms(self) -> tuple[Floats, Floats]:
        return np.array(self.angles), normalised(self.weights or (1.0,) * len(self.angles))

    def constants(self) -> Constants:
        angles, weights = self.atoms()
        # Rounded, so that right angles are exact and a million reversals leave a walker on its
        # line.
        return {
            "table": np.round([np.cos(angles), np.sin(angles)], 15),
            "cumulative": np.cumsum(weights),
        }

    @staticmethod
    def sample(random: Random, table: Array, cumulative: Array) -> Direction:
        chosen = random.choice(cumulative)
        return random.Direction(table[0][chosen], table[1][chosen])

    def moments(self, orders: Indices) -> RealOrComplex:
        angles, weights = self.atoms()
        return np.exp(1j * np.multiply.outer(orders, angles)) @ weights


class Tabulated(TurnLaw):
    """A measured histogram: `weights[i]` is the count between `edges[i]` and `edges[i + 1]`.

    Without `edges`, equal bins cover -π to π. With `symmetric`, each angle takes either sign.

    Args:
        weights: The count in each bin.
        edges: The edges of the bins, as angles. By default equal bins.
        symmetric: Whether each angle takes either sign. By default not.
    """

    law = "tabulated"
    weights: Weights
    edges: Angles | None = None
    symmetric: bool = False

    @model_validator(mode="after")
    def _edges_fit(self) -> Self:
        edges = self._edges()
        check_histogram(edges, self.weights)
        if edges[-1] - edges[0] > 2 * math.pi + 0.01:
            raise ConfigError("span more than a full turn; write degrees as '90 deg'", "edges")
        return self

    def _edges(self) -> Floats:
        return np.array(
            self.edges or np.linspace(0 if self.symmetric else -np.pi, np.pi, len(self.weights) + 1)
        )

    def _bins(self) -> tuple[Floats, Floats, Floats]:
        """Returns the centres, widths and probabilities."""
        edges, weights = self._edges(), normalised(self.weights)
        centres = (edges[1:] + edges[:-1]) / 2
        widths = np.diff(edges)
        if self.symmetric:
            return np.append(centres, -centres), np.tile(widths, 2), np.tile(weights, 2) / 2
        return centres, widths, weights

    def constants(self) -> Constants:
        centres, widths, weights = self._bins()
        return {"centres": centres, "widths": widths, "cumulative": np.cumsum(weights)}

    @staticmethod
    def sample(random: Random, centres: Array, widths: Array, cumulative: Array) -> Array:
        chosen = random.choice(cumulative)
        return centres[chosen] + widths[chosen] * (random.uniform() - 0.5)

    def moments(self, orders: Indices) -> RealOrComplex:
        centres, widths, weights = self._bins()
        n = np.asarray(orders)[..., None]
        return (np.exp(1j * n * centres) * np.sinc(n * widths / (2 * np.pi))) @ weights
