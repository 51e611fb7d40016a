"""Drifts and attractants: functions of one walker's position, which is a JAX array with an entry for each dimension."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from rtpsim.basics.numbers import Coordinates, Number, Positive
from rtpsim.basics.values import Floats
from rtpsim.lazy import jnp
from rtpsim.model.laws import Law
from rtpsim.plugins import Registry

if TYPE_CHECKING:
    from jax import Array


class Field(Law):
    function_name: ClassVar[str]

    def length(self) -> float | None:
        """The distance over which its slope changes. It sets the steps; None has it estimated from the function."""
        return None


@functools.lru_cache(maxsize=32)
def length_of(field: Field, start: tuple[float, ...], reach: float) -> float:
    """Unless the field gives it: its largest slope over its largest curvature, at places within `reach` of `start`."""
    if (known := field.length()) is not None:
        return known
    import jax

    directions = np.random.default_rng(0).normal(size=(2000, len(start)))
    places = start + directions * reach * np.geomspace(1e-6, 0.5, len(directions))[:, None]
    constants = field.constants()
    constants |= {name: jnp.asarray(value) for name, value in constants.items() if not isinstance(value, int | str)}
    slope = jax.jacfwd(functools.partial(getattr(type(field), field.function_name), **constants))

    def largest(derivative: Any) -> float:
        sizes = np.abs(np.asarray(jax.jit(jax.vmap(derivative))(jnp.asarray(places)), float))
        return float(sizes[np.isfinite(sizes)].max(initial=0))

    steepest, sharpest = largest(slope), largest(jax.jacfwd(slope))
    return float(f"{steepest / sharpest:.2g}") if sharpest else math.inf  # few digits, so that all machines agree


class Drift(Field):
    """Subclass this, set `law`, and define `flow(position, **fields)`, which returns a velocity."""

    registry = Registry("drift")
    function_name = "flow"
    flow: ClassVar[Callable[..., Any]]

    def affine(self) -> tuple[Floats | float, float] | None:
        """(w, μ), if the velocity is w - μ r. Such a drift needs no time step, and has theory."""
        return None

    def speed_within(self, distance: Any) -> Any:
        """Of a flow that is not affine, within that distance of the origin, if it is known. It widens histograms."""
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
    """Subclass this, set `law`, and define `concentration(position, **fields)`. JAX finds its gradient."""

    registry = Registry("attractant")
    function_name = "concentration"
    concentration: ClassVar[Callable[..., Any]]

    def uniform_gradient(self) -> Floats | None:
        return None


class LinearAttractant(Attractant):
    """`level` at the origin, and a uniform `gradient`.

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
    """peak × exp(-|r - centre|² / 2 width²).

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
        return peak * jnp.exp(-0.5 * sum(((position[i] - centre[i]) / width) ** 2 for i in range(len(position))))

    def length(self) -> float:
        return self.width
