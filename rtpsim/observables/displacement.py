"""Moments of the displacement, and what follows from them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from rtpsim.basics.grids import Orders, up_to
from rtpsim.basics.values import Floats
from rtpsim.lazy import jnp
from rtpsim.model import Model
from rtpsim.observables.base import Means, Measurement, Prediction, Timed, means_of
from rtpsim.results.curve import Curve
from rtpsim.theory.quantities import moments

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.kernel.block import Block

CURVES = ("msd", "r4", "non_gaussianity", "exponent")


def squared_distance(block: Block) -> tuple[Array, Array, Array]:
    """r² in the block's unit of length, the inverse of that unit, and its power of two."""
    walkers = block.snapshots
    inverse, power = block.unit(walkers.x, walkers.y)
    return (walkers.x * inverse) ** 2 + (walkers.y * inverse) ** 2, inverse, power


def _derive(means: Means) -> list[tuple[Floats, Floats, Floats]]:
    """The value, one walker's spread and the roughness of each of CURVES."""
    r2, r4, growth = means["r2"], means["r4"], means["growth"]
    ratio_roughness = 2 * means.roughness("r4")  # a ratio needs more walkers before its error is linear
    return [
        (r2, means.spread(r2=1), means.roughness("r2")),
        (r4, means.spread(r4=1), means.roughness("r4")),
        (r4 / (2 * r2**2) - 1, means.spread(r4=1 / (2 * r2**2), r2=-r4 / r2**3), ratio_roughness),
        (growth / r2, means.spread(growth=1 / r2, r2=-growth / r2**2), ratio_roughness),
    ]


class Displacement(Timed):
    """`msd`, `r4`, `non_gaussianity` and `exponent`, which every run has."""

    name = "displacement"

    @staticmethod
    def tally(block: Block) -> dict[str, Any]:
        walkers = block.snapshots
        r2, inverse, power = squared_distance(block)
        ahead = (walkers.x * walkers.heading.cos + walkers.y * walkers.heading.sin) * inverse
        time = walkers.time * inverse
        growth = 2 * ahead * (walkers.speed * time) + 4 * walkers.diffusivity * time * inverse  # t × d(r²)/dt
        features = {"r2": r2, "r4": r2 * r2, "growth": growth}
        return {"sums": block.sums(features, [2 * power, 4 * power, 2 * power], [("r2", "r4"), ("r2", "growth")])}

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(name, time=self.times) for name in CURVES]

    def measure(self, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        means = means_of(sums, walkers)
        return [Measurement(value, means.error(spread), roughness) for value, spread, roughness in _derive(means)]

    def predict(self, model: Model) -> list[Prediction]:
        values = _derive(self._exact_means(model, moments.state_moments(model, self.times, 2)))
        spreads = _derive(self._exact_means(model, moments.state_moments(model, self.times, 4, True)))
        msd, r4, non_gaussianity, exponent = (value for value, _, _ in values)
        sensitivities = (msd, 2 * r4, 2 * (1 + non_gaussianity), 1 + np.abs(exponent))
        undefined = "" if self.times[0] else "it is 0/0 at time 0"
        return [
            Prediction(value[0], *spread[1:], sensitivity, reason=reason)
            for value, spread, sensitivity, reason in zip(
                values, spreads, sensitivities, ("", "", undefined, undefined), strict=True
            )
        ]

    def _exact_means(self, model: Model, m: Floats) -> Means:
        """What the moments `m` do not reach is NaN."""
        time, v, d = self.time_array, model.speeds, model.diffusivities
        r2, r4, r6, r8 = (m[..., n, n].sum(axis=1) if n < m.shape[-1] else np.nan * time for n in (1, 2, 3, 4))
        growth_squared = 2 * (m[..., 2, 0] + m[..., 1, 1]) @ v**2 + 16 * (m[..., 1, 0] @ (v * d) + m[..., 0, 0] @ d**2)
        return Means(
            {
                "r2": r2,
                "r4": r4,
                "growth": time * moments.msd_growth(model, m),
                "r2*r2": r4,
                "r2*r4": r6,
                "r4*r4": r8,
                "r2*growth": time * (2 * m[..., 2, 1] @ v + 4 * m[..., 1, 1] @ d),
                "growth*growth": time**2 * growth_squared,
            }
        )


class Moments(Timed):
    """⟨r^2μ⟩ for each μ of `orders`."""

    name = "moments"
    orders: Annotated[Orders, up_to(4)] = (1, 2, 3, 4)

    def size(self) -> int:
        return super().size() * len(self.orders)

    def constants(self, model: Model) -> dict[str, Any]:
        return {"orders": self.orders}

    @staticmethod
    def tally(block: Block, orders: Array) -> dict[str, Any]:
        r2, _, power = squared_distance(block)
        powers = jnp.stack([r2, r2**2, r2**3, r2**4], axis=1)[:, orders - 1]
        return {"sums": block.sums({"value": powers}, [2 * power[:, None] * orders[None]])}

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, order=self.orders)]

    def measure(self, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value", positive=True)]

    def predict(self, model: Model) -> list[Prediction]:
        orders = np.array(self.orders)
        value = moments.even_moments(model, self.times, self.orders[-1])[:, orders]
        square = moments.even_moments(model, self.times, 2 * self.orders[-1], rough=True)[:, 2 * orders]
        exact = Means({"value": value, "value*value": square})
        return [Prediction(value, exact.spread(value=1), exact.roughness("value"), orders**2 * value)]
