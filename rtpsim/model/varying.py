"""The formulas of a model: where each stands, and numbers of about their size."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from rtpsim.basics.values import Frozen
from rtpsim.formulas.formula import Formula

NEVER_NEGATIVE = ("diffusivity", "rotational_diffusivity", "rate")
DIFFERENTIATED = ("diffusivity", "energy")
ALONG_A_LINE = {"x", "r", "ux", "state"}  # what the master equation knows of a walker
ON_THE_GRID = ("densities", "chemicals")
# These keys hold long lists of numbers, or a formula that only the start reads.
_NOT_ALONG_THE_PATH = {"centres", "radii", "tables", "points", "holes", "places", "position"}
_ACTING = ("states", "drift", "attractant", "reset")


class Placed(NamedTuple):
    path: tuple[str | int, ...]
    formula: Formula

    @property
    def key(self) -> str:
        return "".join(
            f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.path
        ).lstrip(".")

    @property
    def role(self) -> str:
        """Its own key, or 'set' or 'rule'."""
        if holder := next((key for key in ("set", "rule") if key in self.path[:-1]), None):
            return holder
        keys = [part for part in self.path if isinstance(part, str)]
        if keys[0] == "variables":
            return keys[0]
        return "rate" if keys[-1] in ("divide", "die") else keys[-1]

    @property
    def acts(self) -> bool:
        """Whether it acts on a walker, and not on its variables alone."""
        return self.path[0] in _ACTING and self.role != "set"

    @property
    def is_drawn(self) -> bool:
        return self.role == "set" or (self.role == "variables" and self.path[-1] == "start")

    @property
    def state(self) -> int | None:
        """The state to which it belongs, if any."""
        return int(self.path[1]) if self.path[0] == "states" else None


def formulas_in(value: Any, *path: str | int) -> Iterator[Placed]:
    if isinstance(value, Formula):
        yield Placed(path, value)
    elif isinstance(value, Frozen):
        for key, each in value:
            if key in ("set", "variables", *ON_THE_GRID) or (
                key == "rule" and isinstance(each, tuple)
            ):
                yield from (
                    found
                    for name, own in each or ()
                    for found in formulas_in(own, *path, key, name)
                )
            elif key not in _NOT_ALONG_THE_PATH:
                yield from formulas_in(each, *path, key)
    elif isinstance(value, tuple):
        yield from (
            found for number, each in enumerate(value) for found in formulas_in(each, *path, number)
        )


def with_rough_numbers(value: Any) -> Any:
    if isinstance(value, Frozen):
        rough = {
            key: with_rough_numbers(each)
            for key, each in value
            if key not in ("set", "variables", "walls")
        }
        return value.model_copy(update=rough)
    if isinstance(value, tuple):
        return tuple(map(with_rough_numbers, value))
    return float(value) if isinstance(value, Formula) else value
