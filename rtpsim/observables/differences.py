"""What observables share that are a difference between neighbouring times, on each axis."""

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.model import Model
from rtpsim.observables.base import Timed
from rtpsim.results.curve import Curve, Extra


class Difference(Timed):
    """A lone time counts from 0."""

    looks_back = True

    def on_grid(self, axis: str, values: Floats) -> None:
        return None  # a difference belongs to its own times

    def _ends(self) -> Floats:
        return self.time_array if len(self.times) > 1 else np.array([0, *self.times])

    def layout(self, model: Model) -> list[Curve]:
        earlier, later = self._ends()[:-1], self._ends()[1:]
        ends = {"earlier": Extra(("time",), earlier), "later": Extra(("time",), later)}
        return [
            Curve.blank(
                self.name, ends, time=(earlier + later) / 2, coordinate=[*"xyz"[: model.dimensions]]
            )
        ]
