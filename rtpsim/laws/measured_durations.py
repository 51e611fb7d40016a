"""Duration laws that are not built from exponential waits: fixed, lognormal and measured."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rtpsim.basics.arrays import Floats, RealOrComplex
from rtpsim.basics.numbers import NonNegative, Number, Positive, between
from rtpsim.basics.values import listed
from rtpsim.laws.base import MOST_BINS, Constants, Weights, check_histogram, normalised
from rtpsim.laws.durations import DurationLaw
from rtpsim.lazy import jnp, special, stats

if TYPE_CHECKING:
    from jax import Array
    from scipy.stats.distributions import rv_frozen as Distribution

    from rtpsim.sampling.random import Random


def _flat(z: RealOrComplex) -> RealOrComplex:
    """Returns the integral of exp(-z u) over u from 0 to 1."""
    return np.where(z == 0, 1, -special.expm1(-z) / np.where(z == 0, 1, z))


def _ramp(z: RealOrComplex) -> RealOrComplex:
    """Returns the integral of (1 - u) exp(-z u) over u from 0 to 1."""
    small = np.abs(z) < 0.3
    series = np.polynomial.polynomial.polyval(
        np.where(small, -z, 0), 1 / special.factorial(np.arange(2, 14))
    )
    return np.where(small, series, (1 - _flat(z)) / np.where(small, 1, z))


class Fixed(DurationLaw):
    """Always `value`.

    Args:
        value: The duration.
    """

    law = "fixed"
    has_edges = True
    value: Positive

    def mean_duration(self) -> float:
        return self.value

    def variance(self) -> float:
        return 0.0

    def sharpness(self) -> float:
        return math.inf

    def tail_rate(self) -> float:
        return 4 / self.value  # any rate would do

    def onset(self) -> tuple[float, float]:
        return math.inf, 1.0

    @staticmethod
    def sample(random: Random, value: Array) -> Array:
        return jnp.broadcast_to(value, random.shape)

    @staticmethod
    def sample_residual(random: Random, value: Array) -> Array:
        return value * random.uniform()

    def laplace(self, s: RealOrComplex) -> RealOrComplex:
        return np.exp(-s * self.value)

    def survival_laplace(self, s: RealOrComplex) -> RealOrComplex:
        return self.value * _flat(s * self.value)


class Lognormal(DurationLaw):
    """Durations of that `mean`, whose logarithm is normal with standard deviation `sigma`.

    Args:
        mean: The mean duration.
        sigma: The standard deviation of its logarithm.
    """

    law = "lognormal"
    mean: Positive
    sigma: Annotated[Number, *between(1e-3, 5)]

    def mean_duration(self) -> float:
        return self.mean

    def variance(self) -> float:
        return self.mean**2 / self.sharpness()

    def sharpness(self) -> float:
        return 1 / math.expm1(self.sigma**2)

    def onset(self) -> tuple[float, float]:
        return math.inf, 1.0

    @staticmethod
    def sample(random: Random, mean: Array, sigma: Array) -> Array:
        with random.long_tails():
            return mean * jnp.exp(sigma * (random.normal() - sigma / 2))

    @staticmethod
    def sample_residual(random: Random, mean: Array, sigma: Array) -> Array:
        with random.long_tails():
            biased = mean * jnp.exp(sigma * (random.normal() + sigma / 2))
        return biased * random.uniform()

    def laplace(self, s: RealOrComplex) -> RealOrComplex:
        return self._mean_of(np.exp, s)

    def survival_laplace(self, s: RealOrComplex) -> RealOrComplex:
        return -self._mean_of(special.expm1, s) / s

    def distribution(self) -> Distribution:
        return stats.lognorm(self.sigma, scale=self.mean * math.exp(-(self.sigma**2) / 2))

    def _mean_of(
        self, function: Callable[[RealOrComplex], RealOrComplex], s: RealOrComplex
    ) -> RealOrComplex:
        """Returns ⟨function(-s T)⟩, by the trapezoid rule in log T.

        The path is tilted to damp the oscillation.
        """
        sigma, step = self.sigma, 0.27 / max(1, self.sigma)
        tilt = np.angle(s) * min(1 / sigma, 2)
        tilted = s * np.exp(-1j * sigma * tilt)
        total = np.zeros(np.shape(s), complex)
        nodes = np.arange(-9, 9 + 4 * sigma, step)
        phase = np.exp(tilt * (tilt / 2 + 1j * nodes[0]))
        advance = np.exp(1j * step * tilt)
        for node in nodes:
            duration = self.mean * math.exp(sigma * (node - sigma / 2))
            total += math.exp(-(node**2) / 2) * phase * function(-duration * tilted)
            phase = phase * advance
        return total * step / math.sqrt(2 * math.pi)


class TabulatedDuration(DurationLaw):
    """A measured histogram: `weights[i]` is the count between `edges[i]` and `edges[i + 1]`.

    Args:
        edges: The edges of the bins, as durations.
        weights: The count in each bin.
    """

    law = "tabulated"
    has_edges = True
    edges: Annotated[
        tuple[NonNegative, ...], listed(NonNegative), Field(min_length=1, max_length=MOST_BINS)
    ]
    weights: Weights

    @model_validator(mode="after")
    def _edges_fit(self) -> Self:
        check_histogram(np.array(self.edges), self.weights)
        return self

    def distribution(self) -> Distribution:
        return stats.rv_histogram((self.weights, self.edges), density=False)

    def _bins(self) -> tuple[Floats, Floats, Floats]:
        """Returns the left edges, widths and probabilities."""
        return np.array(self.edges[:-1]), np.diff(self.edges), normalised(self.weights)

    def mean_duration(self) -> float:
        left, width, weights = self._bins()
        return float(weights @ (left + width / 2))

    def variance(self) -> float:
        left, width, weights = self._bins()
        return float(weights @ ((left + width / 2 - self.mean_duration()) ** 2 + width**2 / 12))

    def sharpness(self) -> float:
        # Each bin's own: a histogram with a few narrow peaks rings although its variance is large.
        left, width, weights = self._bins()
        peaks = (weights / width).max() * (left + width)[weights > 0].max()
        return max(self.mean_duration() ** 2 / self.variance(), float(peaks) ** 2)

    def tail_rate(self) -> float:
        return 4 / self.edges[-1]  # any rate would do

    def onset(self) -> tuple[float, float]:
        left, width, weights = self._bins()
        return (1.0, weights[0] / width[0]) if weights[0] and not left[0] else (math.inf, 1.0)

    def constants(self) -> Constants:
        left, width, weights = self._bins()
        by_length = weights * (left + width / 2) / self.mean_duration()
        return {"left": left, "width": width, "cumulative": np.cumsum([weights, by_length], axis=1)}

    @staticmethod
    def sample(random: Random, left: Array, width: Array, cumulative: Array) -> Array:
        chosen = random.choice(cumulative[0])
        return left[chosen] + width[chosen] * random.uniform()

    @staticmethod
    def sample_residual(random: Random, left: Array, width: Array, cumulative: Array) -> Array:
        # A uniform point of a length-biased sojourn.
        chosen = random.choice(cumulative[1])
        right = left[chosen] + width[chosen]
        floor = (left[chosen] / right) ** 2
        return right * jnp.sqrt(floor + (1 - floor) * random.uniform()) * random.uniform()

    def laplace(self, s: RealOrComplex) -> RealOrComplex:
        terms = (
            p * np.exp(-s * left) * _flat(s * width)
            for left, width, p in zip(*self._bins(), strict=True)
            if p
        )
        return sum(terms, np.zeros_like(s))

    def survival_laplace(self, s: RealOrComplex) -> RealOrComplex:
        terms = (
            p * (left * _flat(s * left) + width * np.exp(-s * left) * _ramp(s * width))
            for left, width, p in zip(*self._bins(), strict=True)
            if p
        )
        return sum(terms, np.zeros_like(s))
