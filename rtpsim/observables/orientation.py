"""How long walkers remember their heading."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from rtpsim.basics.grids import Orders, up_to
from rtpsim.basics.values import Floats
from rtpsim.model import Model
from rtpsim.observables.average import Average
from rtpsim.observables.base import Means, Measurement, Prediction, Timed, means_of
from rtpsim.results.curve import Curve
from rtpsim.theory.quantities import orientation

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.kernel.block import Block
    from rtpsim.kernel.walk import Snapshots


class OrientationMoments(Timed):
    """⟨cos μΘ⟩ for each μ of `orders`, Θ being the change of heading since time 0."""

    name = "orientation_moments"
    orders: Annotated[Orders, up_to(32)] = (1, 2, 3, 4)

    def constants(self, model: Model) -> dict[str, Any]:
        return {"highest": self.orders[-1]}

    @staticmethod
    def tally(block: Block, highest: int) -> dict[str, Any]:
        cos = block.snapshots.turned.cos
        chebyshev: list[Any] = [1, cos]
        while len(chebyshev) <= highest:
            chebyshev.append(2 * cos * chebyshev[-1] - chebyshev[-2])
        return {"sums": block.sums({f"cos{order}": chebyshev[order] for order in range(1, highest + 1)})}

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, order=self.orders)]

    def measure(self, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        each = [means_of(sums, walkers).measurement(f"cos{order}") for order in self.orders]
        return [Measurement(np.stack([m.value for m in each], axis=1), np.stack([m.error for m in each], axis=1))]

    def predict(self, model: Model) -> list[Prediction]:
        orders = np.array(self.orders)
        both = orientation.orientation_moments(model, self.time_array, np.append(orders, 2 * orders)).real
        value, doubled = np.split(both, 2, axis=1)
        exact = Means({"value": value, "value*value": (1 + doubled) / 2})
        sensitivity = 1 + orders**2 / 16
        if all(state.turn.atoms()[0].size for state in model.states):
            # A sharp angle is rounded the same way at every turn, and nothing makes a walker forget it.
            sensitivity = sensitivity + 1e-9 * np.outer([model.events(time) for time in self.times], orders) ** 2
        return [Prediction(value, exact.spread(value=1), sensitivity=sensitivity)]


class VelocityAutocorrelation(Average):
    """⟨v(0)·v(t)⟩ of the swimming velocity, without the Brownian part."""

    name = "velocity_autocorrelation"

    @staticmethod
    def sample(walkers: Snapshots) -> Array:
        return walkers.first_speed * walkers.speed * walkers.turned.cos

    def predict(self, model: Model) -> list[Prediction]:
        value, square = orientation.velocity_autocorrelation(model, self.time_array)
        spread = Means({"value": value, "value*value": square}).spread(value=1)
        return [Prediction(value, spread, sensitivity=model.start_weights @ model.speeds * model.top_speed)]
