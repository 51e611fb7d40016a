"""Drifts and attractants. Each is a function of one walker's position, an array of JAX."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.numbers import Coordinates, Number, Positive
from rtpsim.laws.base import Law
from rtpsim.laws.symmetries import Kept
from rtpsim.lazy import jnp
from rtpsim.plugins import Registry

if TYPE_CHECKING:
    from jax import Array


class Field(Law):
    function_name: ClassVar[str]

    def length(self) -> float | None:
        """Returns a distance over which its slope changes. No step is longer than a tenth of it."""
        return None

    def may_jump(self, dimensions: int) -> bool:
        """Whether JAX's trace of it makes a choice, or rounds."""
        import jax

        numbers = {
            name: x if isinstance(x, int | str) else jnp.asarray(x)
            for name, x in self.constants().items()
        }
        function = getattr(self, self.function_name)
        trace = jax.make_jaxpr(lambda position: function(position, **numbers))(np.zeros(dimensions))
        return bool(re.search(r"= (sign|floor|ceil|round|rem|[lg][te])\b", str(trace)))


class Drift(Field):
    """Subclass this, set `law`, and define `flow(position, **fields)`, which returns a velocity."""

    registry = Registry("drift")
    function_name = "flow"
    flow: ClassVar[Callable[..., Array]]
    keeps: ClassVar[Kept] = Kept.NOTHING  # unless it is affine

    def affine(self) -> tuple[Floats | float, float] | None:
        """Returns (w, μ), if the velocity is w - μ r. Such a drift needs no step, and has
        theory.
        """
        return None

    def speed_within(self, distance: Floats | float) -> Floats | float:
        """Returns the top speed within that distance of the origin, if it is known.

        It widens histograms, for a flow that is not affine.
        """
        return 0.0


class UniformDrift(Drift):
    """The same `velocity` everywhere, as in sedimentation.

    Args:
        velocity: A vector.
    """

    law = "uniform"
    velocity: Coordinates

    @staticmethod
    def flow(position: Array, velocity: Array) -> Array:
        return velocity

    def affine(self) -> tuple[Floats, float]:
        return np.array(self.velocity), 0.0


class Harmonic(Drift):
    """A trap at the origin: the velocity is -rate × position.

    Args:
        rate: The stiffness over the friction.
    """

    law = "harmonic"
    rate: Positive

    @staticmethod
    def flow(position: Array, rate: Array) -> Array:
        return -rate * position

    def affine(self) -> tuple[float, float]:
        return 0.0, self.rate


class Attractant(Field):
    """Subclass this, set `law`, and define `concentration(position, **fields)`.

    JAX finds its gradient.
    """

    registry = Registry("attractant")
    function_name = "concentration"

    def uniform_gradient(self) -> Floats | None:
        return None


class LinearAttractant(Attractant):
    """A concentration that is `level` at the origin, and has a uniform `gradient`.

    Args:
        gradient: A vector.
        level: The concentration at the origin. By default 0.
    """

    law = "linear"
    gradient: Coordinates
    level: Number = 0.0

    @staticmethod
    def concentration(position: Array, gradient: Array, level: Array) -> Array:
        return sum((position[i] * gradient[i] for i in range(len(position))), level)

    def length(self) -> float:
        return math.inf

    def uniform_gradient(self) -> Floats:
        return np.array(self.gradient)


class GaussianAttractant(Attractant):
    """The concentration peak × exp(-|r - centre|² / 2 width²).

    Args:
        centre: The place of the peak.
        width: Its standard deviation.
        peak: The concentration there. By default 1.
    """

    law = "gaussian"
    centre: Coordinates
    width: Positive
    peak: Number = 1.0

    @staticmethod
    def concentration(position: Array, centre: Array, width: Array, peak: Array) -> Array:
        return peak * jnp.exp(
            -0.5 * sum(((position[i] - centre[i]) / width) ** 2 for i in range(len(position)))
        )

    def length(self) -> float:
        return self.width
