"""What a walker that takes steps carries from one to the next.

What a model does not need is None.
"""

import enum
from typing import Any, NamedTuple

from jax import Array

from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.countdown import Countdown
from rtpsim.basics.vectors import Vector
from rtpsim.geometry.contacts import Contacts


class Fault(enum.IntEnum):
    """Why a walker has been stopped."""

    NONE = 0
    LOST = 1
    ENDLESS = 2
    WEIGHTS = 3  # of a rule
    WEIGHED_BROWNIAN = 4
    UNRESOLVED = 5  # no step is short enough for the fields
    FORMULAS = 6  # and all above it


class WalkerState(NamedTuple):
    """All that a field may depend on. A snapshot has the same names."""

    place: Vector  # from the start
    position: Vector
    direction: Vector
    state: Array
    time: Array | None
    age: Array | None
    variables: dict[str, Array]


class Walker(NamedTuple):
    left: Countdown  # until the next observation
    draws: Array  # its steps so far, which address its random numbers
    place: tuple[CompensatedSum, ...]
    heading: Vector
    state: Array
    following: Array
    # of the sojourn, as it would be without taxis; negative just after a reset
    remaining: Countdown
    speed_factor: Array | None  # its factor on all speeds
    own: dict[str, Any]  # what each part keeps for itself
    variables: dict[str, CompensatedSum]
    contacts: Contacts | None = None
    absorber: Array | None = None  # the surface's bit
    fault: Array | None = None
    clock: CompensatedSum | None = None  # which stops when it does
    age: CompensatedSum | None = None  # its time in this state

    @property
    def here(self) -> Vector:
        return tuple(each.high for each in self.place)

    @property
    def is_moving(self) -> Array | bool:
        """Whether it is neither absorbed nor at fault."""
        moving = True if self.fault is None else self.fault == 0
        return moving if self.absorber is None else moving & (self.absorber == 0)

    @property
    def was_reset(self) -> Array:
        return self.remaining.high < 0

    def keeping(self, name: str, own: Any) -> "Walker":
        return self._replace(own=self.own | {name: own})

    def stopped_if(self, condition: Array, fault: int | Array) -> "Walker":
        assert self.fault is not None
        return self._replace(
            fault=self.fault + fault * (condition & (self.fault == 0)).astype(self.fault.dtype)
        )
