"""The intermediate scattering function."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rtpsim.basics.grids import PositiveGrid
from rtpsim.basics.values import Floats
from rtpsim.model import Model
from rtpsim.observables.base import Means, Measurement, Prediction, Timed, means_of
from rtpsim.results.curve import Curve
from rtpsim.theory.quantities import fourier

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.kernel.block import Block


class Scattering(Timed):
    """⟨cos q x⟩ for each q of `wavenumbers`."""

    name = "scattering"
    wavenumbers: PositiveGrid

    def size(self) -> int:
        return super().size() + len(self.times) * len(self.wavenumbers)

    def constants(self, model: Model) -> dict[str, Any]:
        return {"wavenumbers": self.wavenumbers}

    @staticmethod
    def tally(block: Block, wavenumbers: Array) -> dict[str, Any]:
        from rtpsim.sampling.elementary import direction

        phase = block.snapshots.x[:, None] * wavenumbers[None, :, None]
        return {"sums": block.sums({"value": block.walk.source.once(lambda: direction(phase).cos)})}

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, wavenumber=self.wavenumbers)]

    def measure(self, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value")]

    def predict(self, model: Model) -> list[Prediction]:
        wavenumbers = np.outer([1, 2], self.wavenumbers).ravel()
        both = np.array([fourier.scattering(model, time, wavenumbers) for time in self.times])
        value, doubled = np.split(both, 2, axis=1)
        spread = Means({"value": value, "value*value": (1 + doubled) / 2}).spread(value=1)
        return [Prediction(value, spread, reason="the wavenumber is too large for the sum over the heading's modes")]
