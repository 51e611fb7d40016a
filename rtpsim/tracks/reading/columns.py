"""What the columns of a table of tracks mean."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rtpsim.errors import InputError, suggest

_POSITION = (
    "position{0} {0} pos{0} {0}pos {0}position centroid{0} {0}centroid locationcenter{0} center{0} {0}coordinate "
    "{0}coord point{0} {0}m"
)
# In order of preference: in TrackMate and Imaris tables 'ID' numbers the spots, and only elsewhere the tracks.
ALIASES = {
    "track": "trackid track trackn trackno tracknr tracknumber trackindex trajectory trajectoryid traj trajid "
    "particle particleid tid trackobjectslabel parent cellid cell walker objectid object id label",
    "frame": "frame framenumber frameno framenr frameid frameindex frames slice slicen sliceno timeindex "
    "timepoint imagenumber",
    "time": "positiont time t timestamp",
    **{axis: _POSITION.format(axis) for axis in "xyz"},
}
_UNITS = {
    "µm": "um μm micron microns micrometer micrometre",
    "nm": "nm",
    "mm": "mm",
    "pixel": "pixel pixels px pix",
    "s": "s sec secs second seconds",
    "ms": "ms msec",
    "min": "min minutes",
    "h": "h hours",
    "frame": "frame frames",
}
EXAMPLE = "--columns track=1,frame=2,x=3,y=4 (numbers or names)"


def unit_named(text: str) -> str:
    word = unicodedata.normalize("NFKC", text).strip(" ()[]").lower()
    return next((unit for unit, words in _UNITS.items() if word in words.split()), "")


class Heading(NamedTuple):
    key: str
    unit: str

    @classmethod
    def of(cls, text: str) -> "Heading":
        text = unicodedata.normalize("NFKC", text.replace("º", "")).strip().lower()
        name, unit = text, ""
        if match := re.fullmatch(r"(.+?)\s*[(\[](.{0,20})[)\]]", text):
            name, unit = match[1], unit_named(match[2]) or match[2]
        elif (match := re.fullmatch(r"(.+?)(?: in |[ _/])+(\w+)", text)) and unit_named(match[2]):
            name, unit = match[1], unit_named(match[2])
        return cls(re.sub(r"[^a-z0-9]|(?<=label)_\d+", "", name), unit)


def parse_choices(choices: str | Mapping[str, str | int] | None) -> dict[str, str]:
    """From 'x=POS_X,y=4', or from the roles in the columns' order: 'track,frame,x,y'."""
    if isinstance(choices, str):
        items = [item.partition("=") for item in choices.split(",")]
        choices = {
            role: column if equals else number
            for number, (role, equals, column) in enumerate(items, 1)
            if role.strip(" -_")
        }
    synonyms = {"id": "track", "particle": "track", "t": "time"}
    chosen = {
        synonyms.get(role.strip().lower(), role.strip().lower()): str(column).strip()
        for role, column in (choices or {}).items()
    }
    for role in chosen.keys() - ALIASES.keys():
        raise InputError(f"--columns: '{role}' is not a role; {suggest(role, ALIASES)}")
    return chosen


def assign_roles(header: Sequence[str], choices: dict[str, str]) -> dict[str, int]:
    """The column, counted from 0, of each role that the header or the user's choices give."""
    headings, roles = [Heading.of(cell) for cell in header], {}
    names, keys = [cell.strip().lower() for cell in header], [heading.key for heading in headings]
    for role, column in choices.items():
        if column.isdecimal() and 1 <= int(column) <= len(header):
            roles[role] = int(column) - 1
        elif column.lower() in names:
            roles[role] = names.index(column.lower())
    if {"category", "collection"} <= set(keys) and Heading("time", "") in headings and "timeindex" not in keys:
        roles.setdefault("frame", headings.index(Heading("time", "")))  # Imaris counts frames under 'Time'
    for role, aliases in ALIASES.items():
        free = (
            i for alias in aliases.split() for i, key in enumerate(keys) if key == alias and i not in roles.values()
        )
        if role not in roles and role not in choices and (found := next(free, None)) is not None:
            roles[role] = found
    return roles


def lacking(roles: Mapping[str, int]) -> list[str]:
    return [need for need in ("track", "x", "y", "frame or time") if not roles.keys() & need.split(" or ")]


def refusal(name: str, header: Sequence[str], roles: Mapping[str, int]) -> InputError:
    shown = ", ".join(cell.strip()[:40] for cell in header[:14]) + ", …" * (len(header) > 14)
    keys = [Heading.of(cell).key for cell in header]
    if "x" not in roles and any(re.search("trajectoryx|displacement|^dx$", key) for key in keys):
        return InputError(
            f"{name} has displacements but no x and y positions; export the locations too. Its columns: {shown}"
        )
    return InputError(
        f"{name} has no column for {' or '.join(lacking(roles))}; name them as in {EXAMPLE}. Its columns: {shown}"
    )
