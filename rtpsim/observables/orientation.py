"""How long walkers remember their heading."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.grids import Orders, up_to
from rtpsim.formulas.formula import Arguments
from rtpsim.kernel.requests import Requests, Sums
from rtpsim.model import Model
from rtpsim.observables.base import (
    Means,
    Measurement,
    Prediction,
    Style,
    Timed,
    means_of,
    phase_rounding,
)
from rtpsim.results.curve import Curve
from rtpsim.theory.quantities import orientation

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots


def heading_polynomials(cos: Any, highest: int, dimensions: int) -> list[Any]:
    """Chebyshev's, or in space Legendre's, of orders 1 to `highest`."""
    modes: list[Any] = [1, cos]
    for order in range(1, highest):
        back = order / (order + 1) if dimensions == 3 else 1
        modes.append((1 + back) * cos * modes[-1] - back * modes[-2])
    return modes[1:]


class OrientationMoments(Timed):
    """The memory of the first heading: ⟨cos μΘ⟩, or in 3D ⟨P_μ(cos Θ)⟩.

    Θ is the change of heading since time 0.

    Every run has it.

    Args:
        orders: The values of μ, up to 32.
    """

    name = "orientation_moments"
    surroundings = "start"
    styles: ClassVar = {name: Style(r"orientation moment $M_\mu$")}
    continuous = False
    orders: Annotated[Orders, up_to(32)] = (1, 2, 3, 4)

    def constants(self, model: Model) -> Arguments:
        return {"highest": self.orders[-1]}

    @staticmethod
    def tally(walker: Snapshots, row: Array, highest: int) -> Requests:
        cos = walker.turned.cos
        modes = heading_polynomials(cos, highest, len(walker.direction))
        return [Sums({f"cos{order}": mode for order, mode in enumerate(modes, 1)})]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, order=self.orders)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        each = [means_of(sums, walkers).measurement(f"cos{order}") for order in self.orders]
        return [
            Measurement(
                np.stack([m.value for m in each], axis=1), np.stack([m.error for m in each], axis=1)
            )
        ]

    def predict(self, model: Model) -> list[Prediction]:
        orders = np.array(self.orders)
        value = orientation.orientation_moments(model, self.time_array, orders).real
        exact = Means(
            {
                "value": value,
                "value*value": orientation.orientation_squares(model, self.time_array, orders),
            }
        )
        sensitivity = 1 + orders**2 / 16 + np.outer(phase_rounding(model, self.time_array), orders)
        if all(state.turn.atoms()[0].size for state in model.states):
            # A sharp angle is rounded the same way at every turn, and nothing makes a walker forget
            # it.
            sensitivity = (
                sensitivity
                + 1e-9 * np.outer([model.events(time) for time in self.times], orders) ** 2
            )
        return [Prediction(value, exact.deviation(value=1), sensitivity=sensitivity)]


class VelocityAutocorrelation(Timed):
    """⟨v(0)·v(t)⟩ of the swimming velocity, without the Brownian part."""

    name = "velocity_autocorrelation"
    surroundings = "start"
    styles: ClassVar = {name: Style(r"$\langle\mathbf{v}(0)\cdot\mathbf{v}(t)\rangle$", (2, -2))}
    continuous = False

    @staticmethod
    def tally(walker: Snapshots, row: Array) -> Requests:
        return [Sums({"value": walker.first_speed * walker.speed * walker.turned.cos})]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value")]

    def predict(self, model: Model) -> list[Prediction]:
        value, square = orientation.velocity_autocorrelation(model, self.time_array)
        deviation = Means({"value": value, "value*value": square}).deviation(value=1)
        size = model.start_weights @ model.speeds * model.top_speed
        return [
            Prediction(
                value, deviation, sensitivity=size * (1 + phase_rounding(model, self.time_array))
            )
        ]
