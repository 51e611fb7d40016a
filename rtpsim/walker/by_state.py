"""Numbers that differ from state to state, and may vary from place to place."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call, argument
from rtpsim.formulas.formula import Formula
from rtpsim.sampling.trees import look_up, record, static
from rtpsim.walker.state import WalkerState

StateNumber = Array | int  # an integer where it is known in advance
FEW_STATES = 8  # among which selections are quicker than a table


def by_state(values: Array, state: StateNumber) -> Array:
    """Returns values[..., state]."""
    if isinstance(state, int):
        return values[..., state]
    if values.shape[-1] > FEW_STATES:
        return look_up(jnp.moveaxis(values, -1, 0), state)
    chosen, *others = jnp.unstack(values, axis=-1)
    for index, other in enumerate(others, 1):
        chosen = jnp.where(state == index, other, chosen)
    return chosen


@record
class StateField:
    """A number that acts on a walker: in each state a constant, or else a formula."""

    constants: Array
    functions: tuple[Call, ...] = ()
    states: tuple[int, ...] = static(default=())  # one for each function
    is_signed: bool = static(default=True)  # else what rounding takes below 0 counts as 0

    @classmethod
    def from_values(
        cls, values: Sequence[float | Formula], dtype: DTypeLike, is_signed: bool = True
    ) -> "StateField":
        """Returns the field that has one of the `values` in each state."""
        formulas = {state: each for state, each in enumerate(values) if isinstance(each, Formula)}
        constants = [0 if isinstance(each, Formula) else each for each in values]
        functions = tuple(Call.of_formula(each, dtype) for each in formulas.values())
        return cls(argument(constants, dtype), functions, tuple(formulas), is_signed)

    def of(self, state: StateNumber) -> Array:
        """Returns its value in a state in which it is known to be constant."""
        return by_state(self.constants, state)

    def __call__(self, now: WalkerState) -> Array:
        value = self.of(now.state)
        for state, function in zip(self.states, self.functions, strict=True):
            own = function(now)
            value = own if len(self.constants) == 1 else jnp.where(now.state == state, own, value)
        return value if self.is_signed or not self.functions else jnp.maximum(value, 0)
