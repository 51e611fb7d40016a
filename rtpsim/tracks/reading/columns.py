"""What the columns of a table of tracks mean."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rtpsim.errors import InputError, suggest

_POSITION = (
    "{0}u {0}unwrapped unwrapped{0} "  # which a periodic box has not folded back
    "position{0} {0} pos{0} {0}pos {0}position centroid{0} {0}centroid "
    "locationcenter{0} center{0} {0}coordinate {0}coord point{0} {0}m objectcenter{1} "
    "centeroftheobject{1} c{0}"
)
# In order of preference: in TrackMate and Imaris tables 'ID' numbers the spots, and only elsewhere
# the tracks.
ALIASES = {
    "track": (
        "trackid track trackn trackno tracknr tracknumber trackindex trajectory trajectoryid "
        "traj trajid trackingid trackerid trackletid tracklet particle particleid tid pid "
        "trackobjectslabel cellid cell walker objectid object id label"
    ),
    "frame": (
        "frame framenumber frameno framenr frameid frameindex frameidx frames slice slicen "
        "sliceno timeindex timepoint imagenumber"
    ),
    "time": "positiont time t timestamp datetime elapsedtime birth seconds sec minutes hours",
    **{axis: _POSITION.format(axis, number) for number, axis in enumerate("xyz")},
}
# Ids may begin anew where one of these changes. Whether they do is judged from the tracks.
GROUP = "group "
PLACEHOLDER = f"{GROUP}placeholder"  # btrack fills a gap with a row that it marks as a dummy
_GROUPS = re.compile(
    "(metadata|image|original)?(well|movie|video|film|file|cluster|cid|assembly|experiment|exp|replicate|rep|field|fov|site|scene|series|sample|condition|treatment|strain|plate|dataset|trial|group|source|position|pos|roi|chamber|date|day)(id|name|number|no|nr|index)?"
)
_UNITS = {
    "µm": "um μm micron microns micrometer micrometre",
    "nm": "nm",
    "mm": "mm",
    "cm": "cm",
    "slice": "slice slices",
    "pixel": "pixel pixels px pix",
    "s": "s sec secs second seconds",
    "ms": "ms msec",
    "min": "min minutes",
    "h": "h hours",
    "frame": "frame frames",
}
_NAMED_CORNERS = ["left top right bottom", "xmin ymin xmax ymax", "minx miny maxx maxy"]
# without a column of tracks, these may be two cells
_NUMBERED_CORNERS = ["x1 y1 x2 y2", "x0 y0 x1 y1"]
_BOXES = [
    ("size", f"{corner} {sizes}")
    for corner in ("left top", "xmin ymin", "minx miny")
    for sizes in ("width height", "w h")
]
_BOXES += [("high", corners) for corners in _NAMED_CORNERS + _NUMBERED_CORNERS]
EXAMPLE = "--columns track=1,frame=2,x=3,y=4 (numbers or names)"


def unit_named(text: str) -> str:
    word = unicodedata.normalize("NFKC", text).strip(" ()[]").lower()
    return next((unit for unit, words in _UNITS.items() if word in words.split()), "")


class Heading(NamedTuple):
    key: str
    unit: str
    name: str

    @classmethod
    def of(cls, text: str) -> "Heading":
        text = unicodedata.normalize("NFKC", text.replace("º", "")).strip().lower()
        name, unit = text, ""
        if match := re.fullmatch(r"(.+?)\s*[(\[](.{0,20})[)\]]", text):
            name, unit = match[1], unit_named(match[2]) or match[2]
        elif re.search(r"(?<![a-z])([xyz][ _]min|(bbox|bb|box)[ _]h)$", text):
            pass  # a box's side or height, and not minutes or hours
        elif (match := re.fullmatch(r"(.+?)(?: in |[ _/])+(\w+)", text)) and unit_named(match[2]):
            name, unit = match[1], unit_named(match[2])
        elif text in ("seconds", "sec", "minutes", "hours"):
            unit = unit_named(text)
        return cls(re.sub(r"(?<=label)_\d+|[^a-z0-9]", "", name), unit, name)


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
    typed = {role.strip().lower(): str(column).strip() for role, column in (choices or {}).items()}
    chosen = {synonyms.get(role, role): column for role, column in typed.items()}
    for role in chosen.keys() - ALIASES.keys():
        raise InputError(f"--columns: '{role}' is not a role; {suggest(role, ALIASES)}")
    return chosen


def _in_one_unit(headings: Sequence[Heading], roles: dict[str, int], chosen: set[str]) -> None:
    """Of coordinates in several units, takes a unit that x and y both have, and not pixels if it
    can.
    """
    options = {
        axis: {
            each.unit: i
            for i, each in reversed([*enumerate(headings)])
            if each.key == headings[roles[axis]].key
        }
        for axis in "xyz"
        if axis in roles
    }
    of_chosen = {headings[roles[axis]].unit for axis in chosen & {"x", "y"}}
    shared = [unit for unit in options["x"] if unit in options["y"] and of_chosen <= {unit}]
    if shared:
        unit = min(shared, key=lambda unit: (unit in ("", "pixel"), options["x"][unit]))
        roles |= {
            axis: own[unit] for axis, own in options.items() if unit in own and axis not in chosen
        }


def _by_other_names(keys: list[str]) -> dict[str, int]:
    """Coordinates as scikit-image numbers them, with x last; of SLEAP's first body part; or of a
    box's corner.
    """
    if {"centroid0", "centroid1"} <= set(keys):
        numbered = [
            keys.index(key) for key in ("centroid2", "centroid1", "centroid0") if key in keys
        ]
        return dict(zip("xyz", numbered, strict=False))
    for part in (key.removesuffix("score") for key in keys if key.endswith("score")):
        if {f"{part}x", f"{part}y"} <= set(keys):
            return {axis: keys.index(part + axis) for axis in "xy"}
    if {"xmin", "ymin"} <= set(keys):
        return {axis: keys.index(f"{axis}min") for axis in "xy"}
    return {}


def _of_boxes_and_images(keys: list[str], roles: dict[str, int]) -> dict[str, int]:
    """The sides of a box about each cell, which may stand in for x and y; and a periodic box's
    image flags.
    """
    plain = [re.sub("^(bbox|bb|box)(?=.)", "", key) for key in keys]
    found = {
        f"{axis} image": keys.index(f"i{axis}")
        for axis in "xyz"
        if f"i{axis}" in keys and axis in roles and keys[roles[axis]] == axis
    }
    for kind, box in _BOXES:
        names = box.split()
        if set(names) <= set(plain) and (box not in _NUMBERED_CORNERS or "track" in roles):
            sides = dict(
                zip(
                    ("x low", "y low", f"x {kind}", f"y {kind}"),
                    map(plain.index, names),
                    strict=True,
                )
            )
            return (
                found | sides | ({} if "x" in roles else {"x": sides["x low"], "y": sides["y low"]})
            )
    return found


def assign_roles(header: Sequence[str], choices: dict[str, str]) -> dict[str, int]:
    """The column, counted from 0, of each role that the header or the user's choices give."""
    headings, roles = [Heading.of(cell) for cell in header], {}
    names, keys = [cell.strip().lower() for cell in header], [heading.key for heading in headings]
    for role, choice in choices.items():
        *groups, last = (
            choice.split("+") if role == "track" and choice.lower() not in names else [choice]
        )
        wanted = {f"track {n}": each.strip() for n, each in enumerate(groups)} | {
            role: last.strip()
        }
        for key, column in wanted.items():
            if column.isdecimal() and 1 <= int(column) <= len(header):
                roles[key] = int(column) - 1
            elif column.lower() in names:
                roles[key] = names.index(column.lower())
            elif key != role:
                return {}
    aliases = dict(ALIASES)
    # Imaris counts frames under 'Time', and may call the track 'Parent'
    if {"category", "collection"} <= set(keys):
        aliases["track"] = "trackid parent"
        if (
            Heading("time", "", "time") in headings
            and "timeindex" not in keys
            and "frame" not in choices
        ):
            roles["frame"] = headings.index(Heading("time", "", "time"))
    for role, words in aliases.items():
        free = (
            i
            for alias in words.split()
            for i, key in enumerate(keys)
            if key == alias and i not in roles.values()
        )
        if role not in roles and role not in choices and (found := next(free, None)) is not None:
            roles[role] = found
    if not {"x", "y"} & (roles.keys() | choices.keys()):
        roles = _by_other_names(keys) | roles
    roles |= {} if {"x", "y"} & choices.keys() else _of_boxes_and_images(keys, roles)
    if "dummy" in keys and keys.index("dummy") not in roles.values():
        roles[PLACEHOLDER] = keys.index("dummy")
    if (
        "parent" in keys
        and "track" not in choices
        and keys[roles.get("track", 0)] == "id"
        and "track" in roles
    ):
        # the track, if `id` turns out to number the spots
        roles["tracked by"] = keys.index("parent")
    if {"x", "y"} <= roles.keys():
        _in_one_unit(headings, roles, set(choices))
    grouping = [
        i for i, key in enumerate(keys) if _GROUPS.fullmatch(key) and i not in roles.values()
    ]
    return roles | {f"{GROUP}{i}": i for i in grouping}


def lacking(roles: Mapping[str, int], choices: Mapping[str, str]) -> list[str]:
    """A table without a track is one track, unless the user has named its column."""
    named = [role for role, column in choices.items() if column.lower() != "none"]
    needs = dict.fromkeys([*named, "x", "y", "frame or time"])
    return [need for need in needs if not roles.keys() & need.split(" or ")]


def refusal(name: str, header: Sequence[str], choices: dict[str, str]) -> InputError:
    roles = assign_roles(header, choices)
    shown = ", ".join(f"'{cell.strip()[:40]}'" for cell in header[:14]) + (
        ", …" if len(header) > 14 else ""
    )
    keys = [Heading.of(cell).key for cell in header]
    if "x" not in roles and any(re.search("trajectoryx|displacement|^dx$", key) for key in keys):
        return InputError(
            f"{name} has displacements but no x and y positions; export the locations too. Its "
            f"columns: {shown}"
        )
    absent = lacking(roles, choices)
    if "track" not in roles and "track" not in absent:
        absent.insert(0, "track")
    return InputError(
        f"{name} has no column for {' or '.join(absent)}; name them as in {EXAMPLE}. Its columns: "
        f"{shown}"
    )
