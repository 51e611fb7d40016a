"""The options for reading tracks, which `analyze`, `fit`, `tumbles` and `compare` all take."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TypedDict

from rtpsim.errors import InputError, suggest
from rtpsim.tracks.reading.identity import Duplicates


class ReadOptions(TypedDict, total=False):
    """The docstring of `analyze` explains each of these."""

    frame_interval: float | None
    pixel_size: float | None
    columns: str | Mapping[str, str | int] | None
    duplicates: Duplicates
    ignore_z: bool
    z_step: float | None
    units: str | Sequence[str] | None
    min_length: int | None


def unit_names(options: ReadOptions) -> tuple[str, str] | None:
    """Returns the units of length and time that were named, in one text or as a pair."""
    units = options.get("units")
    if units is None:
        return None
    text = units if isinstance(units, str) else ",".join(map(str, units))
    match = re.fullmatch(r"\s*([^\s,]+)\s*,\s*([^\s,]+)\s*", text)
    if not match:
        raise InputError(f"--units takes a length and a time, such as um,s, not '{text}'")
    return match[1], match[2]


def check_options(options: ReadOptions) -> None:
    """Refuses an unknown option or a senseless value, before any file is read."""
    known = ReadOptions.__annotations__
    for name, value in options.items():
        if name not in known:
            raise TypeError(f"unexpected keyword argument '{name}'; {suggest(name, known)}")
        is_number = known[name] in (float | None, int | None)
        if is_number and value is not None and not 0 < value < math.inf:  # type: ignore[operator]
            raise InputError(f"--{name.replace('_', '-')} must be above 0, not {value}")
    duplicates = options.get("duplicates", "refuse")
    if duplicates not in ("refuse", "mean", "drop"):
        raise InputError(f"--duplicates must be refuse, mean or drop, not '{duplicates}'")
    unit_names(options)
