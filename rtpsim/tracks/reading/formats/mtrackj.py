"""MTrackJ's .mdf: lines of points, under lines that name their assembly, cluster and track."""

import pandas

from rtpsim.errors import InputError
from rtpsim.tracks.reading.spots import Spots, in_numbers


def read_mtrackj(name: str, text: str) -> Spots:
    place, rows = dict.fromkeys(("Assembly", "Cluster", "Track"), "1"), []
    for number, line in enumerate(text.splitlines(), 1):
        kind, *fields = line.split() or [""]
        if kind in place and fields:
            place[kind] = fields[0]
        elif kind == "Point":
            if len(fields) < 5:
                raise InputError(
                    f"{name}, line {number}: a point needs its number, x, y, z and frame"
                )
            rows.append(("/".join(place.values()), *fields[1:5]))
    if not rows:
        raise InputError(f"{name} is MTrackJ's, but holds no points")
    table = in_numbers(
        name, pandas.DataFrame(rows, columns=["track", "x", "y", "z", "frame"]), ".", None
    )
    headings = {"track": "Assembly/Cluster/Track", "frame": "t", "x": "x", "y": "y", "z": "z"}
    return Spots(name, table, headings, dict.fromkeys("xyz", "pixel"))
