"""The intermediate scattering function."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.grids import Times
from rtpsim.formulas.formula import Arguments
from rtpsim.kernel.requests import Requests, Sums
from rtpsim.model import Model
from rtpsim.observables.base import Means, Measurement, Prediction, Style, Timed, means_of
from rtpsim.results.curve import Curve
from rtpsim.theory.budget import OverBudget
from rtpsim.theory.quantities import fourier

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots

_UNRESOLVED = (
    "the wavenumber is too large for the sum over the heading's modes, or the time too near a kink"
)


class Scattering(Timed):
    """The intermediate scattering function ⟨cos qx⟩ of the displacement.

    Args:
        wavenumbers: The values of q, as a list or a range.
    """

    name = "scattering"
    styles: ClassVar = {name: Style(r"$\langle\cos qx\rangle$")}
    wavenumbers: Times

    def size(self) -> int:
        return super().size() + len(self.times) * len(self.wavenumbers)

    def constants(self, model: Model) -> Arguments:
        return {"wavenumbers": self.wavenumbers}

    @staticmethod
    def tally(walker: Snapshots, row: Array, wavenumbers: Array) -> Requests:
        from jax import lax

        from rtpsim.sampling.elementary import direction

        return [
            Sums(
                {
                    "value": lax.map(
                        lambda each: direction(each * walker.displacement[0]).cos, wavenumbers
                    )
                }
            )
        ]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, wavenumber=self.wavenumbers)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value")]

    def predict(self, model: Model) -> list[Prediction]:
        # The doubled wavenumbers give only the exact error, so they come last.
        both, reason = np.full((2, len(self.times), len(self.wavenumbers)), np.nan), _UNRESOLVED
        try:
            for factor in (1, 2):
                for row, time in enumerate(self.times):
                    both[factor - 1, row] = fourier.scattering(
                        model, time, factor * np.array(self.wavenumbers)
                    )
        except OverBudget as over:
            reason = str(over)
        value, doubled = both
        deviation = Means({"value": value, "value*value": (1 + doubled) / 2}).deviation(value=1)
        return [Prediction(value, deviation, reason=reason)]
