"""Numbers that each walker carries along its path."""

from typing import Self

from pydantic import model_validator

from rtpsim.basics.values import Frozen
from rtpsim.basics.varying import Drawn, Varying, VaryingVector


class Variable(Frozen):
    """dw = change dt + noise dW + along ∘ dr; or else the record of a formula along the path.

    Args:
        start: Its first value, which may be drawn. By default 0, or for a record that of its
            formula.
        change: Its rate of change. By default 0.
        noise: The strength of its own white noise, after Itô. By default 0.
        along: A vector field, whose integral along the path it adds, after Stratonovich. By
            default none.
        highest: A formula, whose largest value so far it keeps.
        lowest: A formula, whose smallest value so far it keeps.
    """

    _waits_for_a_model = True
    start: Drawn | None = None
    change: Varying | None = None
    noise: Varying | None = None
    along: VaryingVector | None = None
    highest: Varying | None = None
    lowest: Varying | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        kinds = [
            self.highest is not None,
            self.lowest is not None,
            any(each is not None for each in (self.change, self.noise, self.along)),
        ]
        if sum(kinds) > 1:
            raise ValueError(
                "takes 'change', 'noise' and 'along', or else one of 'highest' and 'lowest'"
            )
        return self
