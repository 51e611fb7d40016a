"""The easy way to a new observable."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Arguments
from rtpsim.kernel.requests import Requests, Sums
from rtpsim.model import Model
from rtpsim.observables.base import Measurement, Prediction, Timed, means_of
from rtpsim.results.curve import Curve

if TYPE_CHECKING:
    from rtpsim.walker.snapshots import Snapshots


class Average(Timed):
    """The mean over walkers of one number.

    Subclass this, set `name`, and define `sample`; `theory` is optional.

    `sample(walkers, **fields)` is a static method that maps snapshots to an array by [time,
    walker].

    Args:
        times: When it is observed. By default at the config's times.
    """

    sample: ClassVar[Callable[..., Any]]

    def theory(self, model: Model, times: Floats) -> Floats:
        raise NoTheory(f"'{self.name}' defines no theory")

    def constants(self, model: Model) -> Arguments:
        return self.model_dump(exclude={"times"}, exclude_none=True)

    @classmethod
    def tally_snapshots(cls, walkers: Snapshots, **fields: Any) -> Requests:
        return [Sums({"value": cls.sample(walkers, **fields).astype(walkers.x.dtype)})]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value")]

    def predict(self, model: Model) -> list[Prediction]:
        value = np.broadcast_to(self.theory(model, self.time_array), len(self.times)).astype(float)
        return [Prediction(value, sensitivity=np.abs(value))]
