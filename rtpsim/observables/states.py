"""Statistics split by the state that walkers are in."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Arguments
from rtpsim.kernel.requests import Counts, Requests, Sums
from rtpsim.lazy import jnp
from rtpsim.model import Model
from rtpsim.observables.base import Means, Measurement, Prediction, Style, Timed, means_of
from rtpsim.observables.displacement import squared_distance
from rtpsim.observables.shares import measure_counts
from rtpsim.results.curve import Curve
from rtpsim.theory.quantities import crowded, moments

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots


class _ByState(Timed):
    continuous = False

    def constants(self, model: Model) -> Arguments:
        return {"states": len(model.states)}

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, state=model.names)]


class Occupancy(_ByState):
    """The share of walkers in each state.

    It is there by default if a surface has `enter`, in a model with several states.
    """

    name = "occupancy"
    surroundings = "any"
    styles: ClassVar = {name: Style("share of walkers")}

    @classmethod
    def is_default(cls, model: Model) -> bool:
        return len(model.states) > 1 and any(each.enter for each in model.surfaces)

    @staticmethod
    def tally(walker: Snapshots, row: Array, states: int) -> Requests:
        return [Counts(walker.state, states)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [measure_counts(sums["counts"][:, :-1], walkers, ("time", "state"))]

    def predict(self, model: Model) -> list[Prediction]:
        if any(each.enter for each in model.surfaces):
            rest, (share, accuracy) = crowded.share_at_rest(model, self.time_array)
            value = np.stack([1 - share, share] if rest else [share, 1 - share], axis=1)
            return [
                Prediction(
                    value, sensitivity=value, accuracy=accuracy[:, None], reason=crowded.UNSETTLED
                )
            ]
        if not model.moves_freely:
            raise NoTheory(model.beyond_theory)
        value = moments.state_moments(model, self.times, 2).of(0)
        return [Prediction(value, sensitivity=value, accuracy=1e-9)]


class MsdByState(_ByState):
    """The part of the MSD that is due to the walkers now in each state.

    The parts add up to the MSD.

    Divide a part by its `occupancy` to have the MSD of the walkers in that state.
    """

    name = "msd_by_state"
    surroundings = "start"
    styles: ClassVar = {name: Style(r"part of $\langle r^2\rangle$", (2, 0), "power_law")}

    @staticmethod
    def tally(walker: Snapshots, row: Array, states: int) -> Requests:
        is_in = walker.state == np.arange(states, dtype=np.int32)
        return [Sums({"value": jnp.where(is_in, squared_distance(walker), 0)})]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value", positive=True)]

    def predict(self, model: Model) -> list[Prediction]:
        found = moments.state_moments(model, self.times, 2)
        exact = Means({"value": np.maximum(found.of(2), 0), "value*value": found.of(4)})
        return [
            Prediction(
                exact["value"], exact.deviation(value=1), exact.variation("value"), exact["value"]
            )
        ]
