"""Flows along x."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, ClassVar

from rtpsim.basics.arrays import Floats
from rtpsim.basics.numbers import Number, Positive
from rtpsim.fields.base import Drift
from rtpsim.laws.symmetries import Kept
from rtpsim.lazy import jnp

if TYPE_CHECKING:
    from jax import Array


def _along_x(speed: Array, position: Array) -> Array:
    return jnp.stack([speed, *[jnp.zeros_like(speed)] * (len(position) - 1)])


class Shear(Drift):
    """The flow (`rate` × y, 0, 0).

    Args:
        rate: The shear rate.
    """

    law = "shear"
    _dimensions: ClassVar = (2, 3)
    rate: Number

    @staticmethod
    def flow(position: Array, rate: Array) -> Array:
        return _along_x(rate * position[1], position)

    def length(self) -> float:
        return math.inf

    def speed_within(self, distance: Floats | float) -> Floats | float:
        return abs(self.rate) * distance


class Poiseuille(Drift):
    """Between plates at y = ±`half_width`: the flow `peak` × (1 - y² / half_width²) along x.

    Args:
        peak: The speed in the middle.
        half_width: The distance at which the flow vanishes. It is no wall: add two planes.
    """

    law = "poiseuille"
    keeps = Kept.TAYLOR_DISPERSION
    _dimensions: ClassVar = (2, 3)
    peak: Number
    half_width: Positive

    @staticmethod
    def flow(position: Array, peak: Array, half_width: Array) -> Array:
        return _along_x(peak * (1 - (position[1] * (1 / half_width)) ** 2), position)

    def length(self) -> float:
        return self.half_width

    def speed_within(self, distance: Floats | float) -> Floats | float:
        return abs(self.peak)


class Pipe(Drift):
    """In a pipe of that `radius` about the x axis: the flow `peak` × (1 - (y² + z²) / radius²)
    along x.

    Args:
        peak: The speed on the axis.
        radius: The distance at which the flow vanishes. It is no wall: add a cylinder.
    """

    law = "pipe"
    keeps = Kept.TAYLOR_DISPERSION
    _dimensions: ClassVar = (3,)
    peak: Number
    radius: Positive

    @staticmethod
    def flow(position: Array, peak: Array, radius: Array) -> Array:
        return _along_x(peak * (1 - ((position[1:] * (1 / radius)) ** 2).sum()), position)

    def length(self) -> float:
        return self.radius

    def speed_within(self, distance: Floats | float) -> Floats | float:
        return abs(self.peak)
