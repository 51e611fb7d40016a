"""Drifts and attractants that are typed as formulas."""

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.varying import Varying, VaryingVector
from rtpsim.fields.base import Attractant, Drift
from rtpsim.formulas.formula import Formula
from rtpsim.laws.symmetries import Kept


class FormulaDrift(Drift):
    """Any velocity.

    Args:
        velocity: A number or a formula for each axis.
    """

    law = "formula"
    keeps = Kept.MASTER_EQUATION
    velocity: VaryingVector

    def affine(self) -> tuple[Floats, float] | None:
        if any(isinstance(each, Formula) for each in self.velocity):
            return None
        return np.array(self.velocity), 0.0

    def speed_within(self, distance: Floats | float) -> float:
        return float(np.linalg.norm([float(each) for each in self.velocity]))

    def may_jump(self, dimensions: int) -> bool:
        return any(isinstance(each, Formula) and each.may_jump for each in self.velocity)


class Potential(Drift):
    """The velocity -∇ energy.

    Args:
        energy: A formula, which must not jump.
    """

    law = "potential"
    keeps = Kept.MASTER_EQUATION
    energy: Varying

    def affine(self) -> tuple[float, float] | None:
        return None if isinstance(self.energy, Formula) else (0.0, 0.0)

    def may_jump(self, dimensions: int) -> bool:
        """The force does, at a kink of the energy."""
        kinks = {"abs", "min", "max", "clip"}
        return isinstance(self.energy, Formula) and (
            self.energy.may_jump or bool(self.energy.kinds & kinks)
        )


class FormulaAttractant(Attractant):
    """Any concentration, which may change in time.

    Args:
        concentration: A formula.
    """

    law = "formula"
    concentration: Varying
