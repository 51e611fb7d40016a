"""TrackMate's own saved XML, its exported Tracks XML, and that of the ISBI particle tracking
challenge.
"""

import collections
import io
import re
from typing import Any

import numpy as np
import pandas
from defusedxml import DefusedXmlException, ElementTree
from scipy import sparse

from rtpsim.errors import InputError
from rtpsim.tracks.reading import columns
from rtpsim.tracks.reading.spots import Spots, in_numbers

MOST_BYTES, MOST_DEPTH = 1_000_000_000, 32
_KEPT = {
    "detection": ("t", "x", "y", "z"),
    "Spot": ("ID", "FRAME", "POSITION_T", "POSITION_X", "POSITION_Y", "POSITION_Z"),
    "Edge": ("SPOT_SOURCE_ID", "SPOT_TARGET_ID"),
    "TrackID": ("TRACK_ID",),
}


def _parse(name: str, text: str) -> tuple[dict[str, list[Any]], dict[str, dict[str, str]]]:
    """Rows of (track, attributes) for the elements that matter, and the attributes of the first
    element of each tag.
    """
    rows: dict[str, list[Any]] = {tag: [] for tag in _KEPT}
    firsts: dict[str, dict[str, str]] = {}
    depth, track, count = 0, "", 0
    for event, element in ElementTree.iterparse(
        io.StringIO(re.sub(r"^\s*<\?xml.*?\?>", "", text)), ("start", "end")
    ):
        depth += 1 if event == "start" else -1
        if depth > MOST_DEPTH:
            raise InputError(
                f"{name} is XML nested more than {MOST_DEPTH} deep, which no tracker writes"
            )
        if event == "end":
            element.clear()
            continue
        firsts.setdefault(element.tag, dict(element.attrib))
        if element.tag in ("particle", "Track"):
            track, count = element.get("TRACK_ID", str(count)), count + 1
        elif element.tag in _KEPT:
            rows[element.tag].append((track, *map(element.get, _KEPT[element.tag])))
    return rows, firsts


def _branches(
    name: str, rows: dict[str, list[Any]], filtered: bool
) -> tuple[pandas.DataFrame, int]:
    """The spots of the shown tracks, without the links that leave a split or enter a merge; and how
    many those were.
    """
    shown = {track for _, track in rows["TrackID"]}
    spots = pandas.DataFrame(
        rows["Spot"], columns=["track", "id", "frame", "time", "x", "y", "z"]
    ).set_index("id")
    edges = [edge for edge in rows["Edge"] if (edge[0] in shown or not filtered)]
    ends = spots.index.get_indexer([end for edge in edges for end in edge[1:]]).reshape(-1, 2)
    if not len(ends) or ends.min() < 0 or not spots.index.is_unique:
        raise InputError(
            f"{name} is TrackMate's XML, but holds no whole tracks; run its tracker, and save again"
        )
    table = in_numbers(name, spots.reset_index(drop=True), ".", None)
    backwards = np.diff(table["frame"].to_numpy()[ends]) < 0
    earlier, later = np.where(backwards, ends[:, ::-1], ends).T
    plain = (np.bincount(earlier)[earlier] == 1) & (np.bincount(later)[later] == 1)
    links = sparse.coo_array(
        (np.ones(plain.sum()), (earlier[plain], later[plain])), shape=(len(table),) * 2
    )
    branch, owner = sparse.csgraph.connected_components(links)[1], np.full(len(table), "", object)
    owner[earlier] = owner[later] = [edge[0] for edge in edges]
    seen: dict[str, dict[int, int]] = collections.defaultdict(dict)
    numbers = [
        seen[track].setdefault(each, len(seen[track]))
        for track, each in zip(owner, branch, strict=True)
    ]
    labels = [
        f"{track}/{n + 1}" if track and len(seen[track]) > 1 else track
        for track, n in zip(owner, numbers, strict=True)
    ]
    return table.assign(track=labels), int(np.sum(~plain))


def read_xml(name: str, text: str) -> Spots:
    try:
        rows, firsts = _parse(name, text)
    except DefusedXmlException:
        raise InputError(
            f"{name} is XML that defines entities, which no tracker writes; export the tracks again"
        ) from None
    root = next(iter(firsts))
    if root == "TrackMate":
        (table, cuts), model = (
            _branches(name, rows, "FilteredTracks" in firsts),
            firsts.get("Model", {}),
        )
        units = dict.fromkeys("xyz", model.get("spatialunits", "")) | {
            "time": model.get("timeunits", "")
        }
        headings = {"track": "Track", "frame": "FRAME", "time": "POSITION_T"}
        headings |= {axis: f"POSITION_{axis.upper()}" for axis in "xyz"}
        notes = [f"cut: {cuts:,} links that leave a split or enter a merge"] if cuts else []
    elif rows["detection"]:
        table = in_numbers(
            name, pandas.DataFrame(rows["detection"], columns=["track", "frame", *"xyz"]), ".", None
        )
        units = dict.fromkeys("xyz", firsts[root].get("spaceUnits", "")) | {
            "time": firsts[root].get("timeUnits", "")
        }
        headings, notes = {"track": "particle", "frame": "t", "x": "x", "y": "y", "z": "z"}, []
        if "frameInterval" in firsts[root]:
            table["time"] = table["frame"] * pandas.to_numeric(
                firsts[root]["frameInterval"], errors="coerce"
            )
            headings["time"] = "frameInterval"
    else:
        raise InputError(
            f"{name} is XML of the kind '{root[:40]}', not TrackMate's or ISBI's; export a table "
            "of spots as CSV"
        )
    if "time" in table and table["time"].equals(table["frame"]):
        units["time"] = ""  # TrackMate says seconds of a movie that was never calibrated
    return Spots(
        name,
        table,
        headings,
        {role: columns.unit_named(unit) for role, unit in units.items()},
        notes,
    )
