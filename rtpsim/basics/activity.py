"""What the process is busy with, for whoever shows progress."""

import contextlib
from collections.abc import Iterator

_under_way: list[str] = []


@contextlib.contextmanager
def doing(what: str) -> Iterator[None]:
    _under_way.append(what)
    try:
        yield
    finally:
        _under_way.remove(what)


def under_way() -> list[str]:
    return list(dict.fromkeys(_under_way.copy()))
