"""Laws for how long a walker stays in a state."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike
from pydantic import Field, model_validator

from rtpsim.basics.arrays import RealOrComplex
from rtpsim.basics.numbers import Number, Positive
from rtpsim.basics.varying import VaryingRate
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Formula
from rtpsim.laws.base import Constants, Law
from rtpsim.lazy import jnp, special, stats
from rtpsim.plugins import Registry

if TYPE_CHECKING:
    from jax import Array
    from scipy.stats.distributions import rv_frozen as Distribution

    from rtpsim.sampling.random import Random


class DurationLaw(Law):
    """Subclass this, set `law`, and define `sample` and `mean_duration`.

    `sample_residual` allows a stationary start, and `laplace` gives theory.
    """

    registry = Registry("duration law")
    sample: ClassVar[Callable[..., Array]]
    sample_residual: ClassVar[Callable[..., Array] | None] = None
    # whether the density jumps, which leaves kinks in every curve
    has_edges: ClassVar[bool] = False

    @property
    def varying_rate(self) -> Formula | None:
        """The rate of ending, if a formula gives it."""
        return None

    def mean_duration(self) -> float:
        raise NotImplementedError(f"{type(self).__name__} must define mean_duration()")

    def laplace(self, s: RealOrComplex) -> RealOrComplex:
        """Returns ⟨exp(-s T)⟩, for complex s with a real part above minus `tail_rate()`."""
        raise NoTheory(f"the duration law '{self.law}' gives no Laplace transform")

    def survival_laplace(self, s: RealOrComplex) -> RealOrComplex:
        """Returns the transform of P(T > t).

        A form that does not cancel at small s extends theory to longer times.
        """
        return (1 - self.laplace(s)) / s

    def distribution(self) -> Distribution | None:
        """Returns a frozen distribution of scipy.stats, or None if the law has no density.

        `rare: first_sojourn` needs it.
        """
        return None

    def capped_mean(self, cap: float) -> float:
        """Returns about the mean of min(T, cap), which is finite for any tail."""
        try:
            return (
                float(self.survival_laplace(np.array([1 / cap + 0j]))[0].real)
                or self.mean_duration()
            )
        except NoTheory:
            return min(self.mean_duration(), cap)

    def tail_rate(self) -> float:
        """Returns a rate at which P(T > t) is sure to decay exponentially. 0 is always safe."""
        return 0.0

    def sharpness(self) -> float:
        """Returns the mean² over the variance.

        Sharp durations make curves ring, which the inversion must resolve.
        """
        return 1.0

    def stages(self) -> int | None:
        """Returns how many equal exponential stages make up the duration, if any do."""
        return None

    def variance(self) -> float:
        raise NoTheory(f"the duration law '{self.law}' does not give its variance")

    def tail(self) -> tuple[float, float]:
        """Returns (α, scale) such that P(T > t) tends to (scale / t)^α.

        α is infinite if it falls faster than any power.
        """
        if not (self.tail_rate() or math.isfinite(self.variance())):
            raise NoTheory(f"the duration law '{self.law}' does not give the form of its tail")
        return math.inf, 1.0

    def onset(self) -> tuple[float, float]:
        """Returns (λ, rate) such that the transform tends to (rate / s)^λ at large s."""
        raise NoTheory(f"the duration law '{self.law}' does not give its short-time form")


class _GammaFamily(DurationLaw):
    rate: Positive | None = None
    mean: Positive | None = None

    @model_validator(mode="after")
    def _rate_or_mean(self) -> Self:
        if (self.rate is None) == (self.mean is None):
            raise ValueError("give either 'rate' or 'mean'" + (", not both" if self.rate else ""))
        return self

    def mean_duration(self) -> float:
        return self.mean or self.sharpness() / self.tail_rate()

    def tail_rate(self) -> float:
        return float(self.rate or self.sharpness() / self.mean_duration())

    def distribution(self) -> Distribution | None:
        return stats.gamma(self.sharpness(), scale=1 / self.tail_rate())

    def stages(self) -> int | None:
        return int(self.sharpness()) if self.sharpness().is_integer() else None

    def variance(self) -> float:
        return self.sharpness() / self.tail_rate() ** 2

    def onset(self) -> tuple[float, float]:
        return self.sharpness(), self.tail_rate()

    def laplace(self, s: RealOrComplex) -> RealOrComplex:
        return np.exp(-self.sharpness() * special.log1p(s / self.tail_rate()))

    def survival_laplace(self, s: RealOrComplex) -> RealOrComplex:
        return -special.expm1(-self.sharpness() * special.log1p(s / self.tail_rate())) / s


class Exponential(_GammaFamily):
    """Memoryless durations. Give `rate` or `mean`.

    Args:
        rate: The rate in the exponential, which may be a formula. Give this or `mean`.
        mean: The mean duration.
    """

    law = "exponential"
    rate: VaryingRate | None = None

    @property
    def varying_rate(self) -> Formula | None:
        return self.rate if isinstance(self.rate, Formula) else None

    def distribution(self) -> Distribution | None:
        return None if self.varying_rate else super().distribution()

    def constants(self) -> Constants:
        return {"mean": self.mean_duration()}

    @staticmethod
    def sample(random: Random, mean: Array) -> Array:
        return mean * random.exponential()

    sample_residual = sample

    def laplace(self, s: RealOrComplex) -> RealOrComplex:
        return self.tail_rate() / (self.tail_rate() + s)

    def survival_laplace(self, s: RealOrComplex) -> RealOrComplex:
        return 1 / (self.tail_rate() + s)


class Gamma(_GammaFamily):
    """Density proportional to t^(shape - 1) exp(-rate t). Give `shape`, and `rate` or `mean`.

    Args:
        shape: Above 0. A shape of 1 is exponential, and larger ones are more regular.
        rate: The rate in the exponential. Give this or `mean`.
        mean: The mean duration.
    """

    law = "gamma"
    shape: Positive

    def sharpness(self) -> float:
        return self.shape

    def constants(self) -> Constants:
        return {"shape": self.shape, "scale": 1 / self.tail_rate()}

    def method(self, residual: bool, dtype: DTypeLike) -> dict[str, int]:
        # rounded as the kernel has it
        shape = float(np.array([self.shape, 1 if residual else 0], dtype).sum())
        return {"stages": int(shape) if shape in (2, 3, 4) else 0}

    @staticmethod
    def sample(random: Random, shape: Array, scale: Array, stages: int | None = None) -> Array:
        return scale * random.gamma(shape, stages)

    @staticmethod
    def sample_residual(
        random: Random, shape: Array, scale: Array, stages: int | None = None
    ) -> Array:
        # A uniform point of a length-biased sojourn.
        return scale * random.gamma(shape + 1, stages) * random.uniform()


class PowerLaw(DurationLaw):
    """Survival (1 + t / scale)^-exponent: the flights of a Lévy walk.

    Args:
        exponent: Of the survival's tail. A stationary start needs more than 1.
        scale: The time at which the tail begins.
    """

    law = "power_law"
    exponent: Annotated[Number, Field(gt=0, le=1e6)]
    scale: Positive

    def mean_duration(self) -> float:
        return self.scale / (self.exponent - 1) if self.exponent > 1 else math.inf

    def variance(self) -> float:
        if self.exponent <= 2:
            return math.inf
        return self.mean_duration() ** 2 * self.exponent / (self.exponent - 2)

    def tail(self) -> tuple[float, float]:
        return self.exponent, self.scale

    def onset(self) -> tuple[float, float]:
        return 1.0, self.exponent / self.scale

    @staticmethod
    def sample(random: Random, exponent: Array, scale: Array) -> Array:
        with random.long_tails():
            return scale * jnp.expm1(random.exponential() / exponent)

    @staticmethod
    def sample_residual(random: Random, exponent: Array, scale: Array) -> Array:
        return PowerLaw.sample(random, exponent - 1, scale)

    def laplace(self, s: RealOrComplex) -> RealOrComplex:
        return self._mixture(s, 1)

    def survival_laplace(self, s: RealOrComplex) -> RealOrComplex:
        return self._mixture(s, 0)

    def distribution(self) -> Distribution | None:
        return stats.lomax(self.exponent, scale=self.scale)

    def _mixture(self, s: RealOrComplex, power: int) -> RealOrComplex:
        """Returns the mean of rate^power / (s + rate).

        The law is exponential, with a rate that is Gamma distributed. The trapezoid rule in a
        double-exponential variable is good to rounding for Re s >= 0.
        """
        shape = self.exponent
        z = np.asarray(s, complex) * (self.scale / self.exponent)
        smallest = min(np.abs(z).min(), 1)
        knee = math.log(smallest / (1 + 1 / shape)) - 1
        step = 0.22 / math.sqrt(1 + shape / 6)
        u = np.arange(-math.log(1 + 40 / shape) - 1, math.log(2 + 50 / shape) - knee + 1, step)
        logs = knee + u - np.exp(-u)  # of the rate over its mean
        weights = (1 + np.exp(-u)) * np.exp(shape * (logs - np.expm1(logs)))
        kept = weights > 1e-18 * smallest * weights.max()
        rates = np.exp(logs[kept])
        weights = weights[kept] / weights.sum()
        # Real arithmetic is several times as fast:
        # 1 / (z + rate) = (conj(z) + rate) / |z + rate|².
        real = z.real.copy()
        square = z.imag**2
        first = np.zeros(z.shape)
        second = np.zeros(z.shape)
        for rate, weight in zip(rates, weights * rates**power, strict=True):
            term = weight / ((real + rate) ** 2 + square)
            first += term
            second += rate * term
        return (z.conj() * first + second) * (self.scale / shape) ** (1 - power)
