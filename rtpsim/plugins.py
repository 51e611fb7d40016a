"""Finds laws and observables by the names that configs use.

A plug-in may have the name of a built-in one, and then wins in its process. The other is then
`rtpsim.NAME`.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from importlib.metadata import entry_points
from typing import Generic, TypeVar

from rtpsim.errors import suggest

ENTRY_POINT_GROUP = "rtpsim.plugins"
PREFIX = "rtpsim."
Member = TypeVar("Member", bound=type)
_was_plug_in: contextvars.ContextVar[Callable[[str], bool] | None] = contextvars.ContextVar(
    "meaning", default=None
)


def plain_name(name: object) -> str:
    return str(name).strip().lower().replace("-", "_").replace(" ", "_")


def is_built_in(member: type) -> bool:
    return member.__module__.startswith(PREFIX)


@functools.cache
def load_installed() -> list[str]:
    """Imports the plug-ins that installed packages declare, and says which fail.

    A config never says what to import.
    """
    failures = []
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            failures.append(f"the installed plug-in '{entry.name}' does not load: {error}")
    return failures


@contextlib.contextmanager
def as_stored(was_plug_in: Callable[[str], bool]) -> Iterator[None]:
    """Inside, a name means what it did in a stored run.

    `was_plug_in` is asked of a label such as 'drift shear'.
    """
    token = _was_plug_in.set(was_plug_in)
    try:
        yield
    finally:
        _was_plug_in.reset(token)


class Registry(Generic[Member]):
    """The classes of one kind. A class joins by being defined."""

    def __init__(self, kind: str, reserved: tuple[str, ...] = ()) -> None:
        self.kind, self._reserved = kind, reserved
        self._built_in: dict[str, Member] = {}
        self._plug_ins: dict[str, Member] = {}

    @property
    def members(self) -> dict[str, Member]:
        return {
            name: self._look_up(name) or each
            for name, each in (self._built_in | self._plug_ins).items()
        }

    def label(self, name: str) -> str:
        return f"{self.kind} {plain_name(name)}"

    def add(self, name: str, member: Member) -> None:
        if not is_built_in(member) and plain_name(name) in self._reserved:
            raise ValueError(f"'{name}' is the name of a built-in {self.kind} that every run has")
        (self._built_in if is_built_in(member) else self._plug_ins)[plain_name(name)] = member

    def name_of(self, name: str, member: Member) -> str:
        """Returns what a config must call it here."""
        return PREFIX + name if is_built_in(member) and name in self._plug_ins else name

    def _look_up(self, name: str) -> Member | None:
        if name.startswith(PREFIX):
            return self._built_in.get(name.removeprefix(PREFIX))
        was_plug_in = _was_plug_in.get()
        if was_plug_in is None or name not in self._built_in:
            return self._plug_ins.get(name) or self._built_in.get(name)
        return self._plug_ins.get(name) if was_plug_in(self.label(name)) else self._built_in[name]

    def find(self, name: object) -> Member:
        failures = load_installed()
        found = self._look_up(plain_name(name))
        if found:
            return found
        if plain_name(name) in self._built_in:
            raise ValueError(
                f"this run had a plug-in as its {self.kind} '{name}', not the built-in one; "
                "install or import it"
            )
        if failures:
            raise ValueError(failures[0])
        raise ValueError(f"unknown {self.kind} '{name}'; {suggest(name, self.members)}")
