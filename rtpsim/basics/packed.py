"""The long runs of packed numbers in a config's text.

The points of a sweep share one copy of each.
"""

import functools
import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

LONG_RUN = re.compile(r"(eJ[A-Za-z0-9+/=]{10000,})")  # zlib in base 64


@functools.lru_cache(maxsize=32)
def one_copy(text: str) -> str:
    return text


class SharedText:
    """A field of a dataclass that holds such a text."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = f"_{name}"

    def __set__(self, holder: "DataclassInstance", text: str) -> None:
        pieces = LONG_RUN.split(text)
        pieces[1::2] = map(one_copy, pieces[1::2])
        vars(holder)[self._name] = pieces

    def __get__(self, holder: "DataclassInstance | None", owner: type | None = None) -> str:
        if holder is None:
            raise AttributeError  # which tells `dataclass` that the field has no default
        return "".join(vars(holder)[self._name])
