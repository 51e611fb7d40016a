"""Kinds of event of the user's own."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

from rtpsim.laws.base import Law
from rtpsim.laws.symmetries import Kept
from rtpsim.plugins import Registry

if TYPE_CHECKING:
    from jax import Array


class Event(Law):
    """Something that turns a walker again and again, whatever its state.

    Subclass this, and set `law`.

    The static method `wait(random, **fields)` draws the time until the next one. `turn(walker,
    random, **fields)` returns the new heading, as a tuple; the `walker` has a `position`, a
    `direction`, a `state` and a `time`.
    """

    registry = Registry("event")
    wait: ClassVar[Callable[..., Array]]
    turn: ClassVar[Callable[..., tuple[Array, ...]]]
    keeps: ClassVar[Kept] = Kept.NOTHING
