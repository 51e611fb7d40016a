"""Finds laws and observables by the names that configs use."""

import functools
from importlib.metadata import entry_points
from typing import Generic, TypeVar

from rtpsim.errors import suggest

ENTRY_POINT_GROUP = "rtpsim.plugins"
Member = TypeVar("Member", bound=type)


def plain_name(name: object) -> str:
    return str(name).strip().lower().replace("-", "_").replace(" ", "_")


def is_built_in(member: type) -> bool:
    return member.__module__.startswith("rtpsim.")


@functools.cache
def load_installed() -> None:
    """Imports the plug-ins that installed packages declare. A config never says what to import."""
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            raise ValueError(f"the installed plug-in '{entry.name}' does not load: {error}") from error


class Registry(Generic[Member]):
    """The classes of one kind. A class joins by being defined."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.members: dict[str, Member] = {}

    def add(self, name: str, member: Member) -> None:
        taken = self.members.get(plain_name(name))
        if taken and taken.__module__.startswith("rtpsim."):
            raise ValueError(f"'{name}' is the name of a built-in {self.kind}")
        self.members[plain_name(name)] = member

    def find(self, name: object) -> Member:
        if plain_name(name) not in self.members:
            load_installed()
        if plain_name(name) not in self.members:
            raise ValueError(f"unknown {self.kind} '{name}'; {suggest(name, self.members)}")
        return self.members[plain_name(name)]
