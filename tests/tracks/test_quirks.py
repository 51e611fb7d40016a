"""Files as labs really have them.

Each holds four cells that step by 1 along their own lines, so the MSD is lag².
"""

import gzip
import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.io import savemat

import rtpsim

CELLS, FRAMES = 4, 18
TABLE = pandas.DataFrame(
    [
        (n + 1, f, 40.25 * n + 9 + f * np.cos(n), 17.5 * n + 20 + f * np.sin(n))
        for n in range(CELLS)
        for f in range(FRAMES)
    ],
    columns=["track", "frame", "x", "y"],
)
HALVES = {"track": (TABLE.track - 1) % 2, "well": np.where(TABLE.track > 2, "B1", "A1")}
LATER = {"frame": TABLE.frame + FRAMES * (TABLE.track > 2)}
WIDE = TABLE.pivot(index="frame", columns="track", values=["x", "y"]).sort_index(axis=1, level=1)


def csv(table=TABLE, drop=(), **columns):
    return table.assign(**columns).drop(columns=list(drop)).to_csv(index=False)


def timed(times, **more):
    return csv(drop=["frame"], t=times, **more)


def analyze(content, name="tracks.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return rtpsim.analyze(name, lags=[1, 4], **options)


def assert_right(result, interval=1.0, tracks=CELLS):
    np.testing.assert_allclose(result["msd"].value, [1, 16], rtol=1e-9)
    assert (result["msd"].time[0], result.walkers) == (pytest.approx(interval, rel=1e-6), tracks)


def clock(seconds):
    return (
        pandas.Timestamp("2025-03-01 23:59:57") + pandas.to_timedelta(seconds, unit="s")
    ).astype(str)


def deeplabcut():
    rows = [
        ["scorer", *["net"] * 12],
        ["individuals", *np.repeat(list("abcd"), 3)],
        ["bodyparts", *["head"] * 12],
    ]
    rows += [["coords", *["x", "y", "likelihood"] * 4]]
    rows += [
        [f, *np.insert(row.reshape(4, 2), 2, 1, axis=1).ravel()]
        for f, row in enumerate(WIDE.to_numpy())
    ]
    return "\n".join(",".join(map(str, row)) for row in [*rows, [FRAMES, *[500, 3, 0.01] * 4]])


def isbi():
    tracks = (
        "".join(f'<detection t="{r.frame}" x="{r.x}" y="{r.y}" z="0"/>' for r in rows.itertuples())
        for _, rows in TABLE.groupby("track")
    )
    particles = "".join(f"<particle>{each}</particle>" for each in tracks)
    return f"<root><TrackContestISBI2012>{particles}</TrackContestISBI2012></root>"


def mtrackj():
    lines = ["MTrackJ 1.5.1 Data File", "Assembly 1"]
    for track, rows in TABLE.groupby("track"):
        lines += [
            f"Cluster {track}",
            "Track 1",
            *(f"Point {r.frame} {r.x} {r.y} 1.0 {r.frame}.0 1.0" for r in rows.itertuples()),
        ]
    return "\n".join(lines)


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


QUIRKS = {
    "rounded stamps": (timed(np.round(TABLE.frame / 60, 2)), 1 / 60),
    "jitter": (timed(TABLE.frame / 10 + np.resize([0, 0.015, -0.015], len(TABLE))), 0.1),
    "iso times": (timed(clock(TABLE.frame / 2)), 0.5),
    "a clock past midnight": (csv(time=clock(TABLE.frame * 300).str[11:]), 300),
    "decimal commas in the times": (
        TABLE.assign(time=TABLE.frame / 8).to_csv(sep=";", decimal=",", index=False),
        0.125,
    ),
    "wells at once": (csv(**HALVES), 1),
    "wells in turn": (csv(**HALVES, **LATER), 1),
    "a column that only looks like a movie": (
        csv(condition=np.where(TABLE.frame > 8, "after", "before")),
        1,
    ),
    "files joined": (
        "".join(csv(half) for _, half in TABLE.assign(**HALVES, **LATER).groupby("well")).replace(
            "well", "note"
        ),
        1,
    ),
    "a mark for no track": (csv() + "ø,1,300,5\nø,2,3,400\n", 1),
    "0 for no track": (csv() + "0,1,300,5\n0,1,30,500\n0,2,3,40\n", 1),
    "lineage": (csv(TABLE.rename(columns={"track": "cell_id"}), parent=1), 1),
    "1.1 and 1.10": (csv(track=TABLE.track.map({1: "1.1", 2: "1.10", 3: "1.2", 4: "1.20"})), 1),
    "an id in the first row": (csv(track=TABLE.track.astype(str).where(TABLE.frame == 0, "")), 1),
    "lost cells": (csv() + f"1,{FRAMES},0,0\n1,{FRAMES + 1},0,0\n3,{FRAMES},0,0\n", 1),
    "two units": (
        csv(
            drop="xy",
            **{"x [px]": 2 * TABLE.x, "x [um]": TABLE.x, "y [um]": TABLE.y, "y [px]": 2 * TABLE.y},
        ),
        1,
    ),
    "cellprofiler": (
        csv().replace(
            "track,frame,x,y",
            "TrackObjects_Label_50,ImageNumber,Location_Center_X,Location_Center_Y",
        ),
        1,
    ),
    "side by side": (
        pandas.concat(
            [rows.reset_index(drop=True) for _, rows in TABLE.groupby("track")], axis=1
        ).to_csv(index=False),
        1,
    ),
    "wide": (WIDE.set_axis([f"{axis}{n}" for axis, n in WIDE.columns], axis=1).to_csv(), 1),
    "deeplabcut": (deeplabcut(), 1),
    "isbi": (isbi(), 1),
    "mtrackj": (mtrackj(), 1),
    "workbook": (saved(lambda file: TABLE.to_excel(file, index=False, startrow=2)), 1),
    "matrix": (
        saved(lambda file: savemat(file, {"tr": TABLE[["x", "y", "frame", "track"]].to_numpy()})),
        1,
    ),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_it_is_read_rightly_and_without_a_warning(quirk):
    content, interval = QUIRKS[quirk]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert_right(analyze(content), interval)


def test_whole_times_count_frames_to_someone_who_gives_an_interval():
    assert_right(analyze(timed(5 * TABLE.frame), frame_interval=0.1), 0.5)


def test_a_track_may_be_keyed_on_several_columns():
    assert_right(analyze(csv(**HALVES).replace("well", "dish"), columns="track=dish+track"))


def test_a_folder_of_single_tracks_and_a_file_given_twice():
    Path("cells").mkdir()
    for track, rows in TABLE.groupby("track"):
        Path(f"cells/{track}.csv").write_text(csv(rows, drop=["track"]))
    with pytest.warns(UserWarning, match="given twice"):
        assert_right(rtpsim.analyze(["cells", "cells/2.csv"], lags=[1, 4]))


def test_tracks_that_split_are_cut_there():
    branch = TABLE[(TABLE.track == 1) & (TABLE.frame > 8)]
    with pytest.warns(UserWarning, match="cut into branches"):
        assert_right(
            analyze(csv(pandas.concat([TABLE, branch.assign(y=branch.y + 2)]))), tracks=CELLS + 2
        )


def test_trackmates_own_file_keeps_the_shown_tracks_and_cuts_them_at_splits():
    spots = "".join(
        f'<Spot ID="{r.Index}" FRAME="{r.frame}" POSITION_T="{r.frame / 2}" '
        f'POSITION_X="{r.x}" POSITION_Y="{r.y}" POSITION_Z="0"/>'
        for r in TABLE.itertuples()
    )
    links = {n: [(i, i + 1) for i in range(n * FRAMES, (n + 1) * FRAMES - 1)] for n in range(CELLS)}
    links[0] += [*links.pop(1)[9:], (8, FRAMES + 9)]
    edges = {
        n: "".join(f'<Edge SPOT_SOURCE_ID="{b}" SPOT_TARGET_ID="{a}"/>' for a, b in each)
        for n, each in links.items()
    }
    tracks = "".join(f'<Track TRACK_ID="{n}">{each}</Track>' for n, each in edges.items())
    shown = '<FilteredTracks><TrackID TRACK_ID="0"/><TrackID TRACK_ID="2"/></FilteredTracks>'
    assert_right(
        analyze(f"<TrackMate><Model>{spots}{tracks}{shown}</Model></TrackMate>"), 0.5, tracks=4
    )


def test_three_dimensions():
    content = csv(z=TABLE.frame)
    np.testing.assert_allclose(analyze(content)["msd"].value, [2, 32])
    np.testing.assert_allclose(analyze(content, z_step=2)["msd"].value, [5, 80])
    np.testing.assert_allclose(analyze(content)["non_gaussianity"].value, -0.4)
    assert_right(analyze(content, ignore_z=True))


def test_a_jump_gets_a_warning_that_names_its_track():
    with pytest.warns(UserWarning, match="jumps .* in track 3"):
        analyze(csv(x=TABLE.x - 30 * ((TABLE.track == 3) & (TABLE.frame > 9))))


def packed_workbook():
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/workbook.xml", bytes(30_000_000))

    return saved(write)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: csv(time=TABLE.frame * np.where(TABLE.track > 2, 0.05, 0.1)),
            "frame intervals from 0.05 to 0.1",
        ),
        (lambda: csv().replace("x,y", "x [px],y [um]"), "x is in pixel but y is in µm"),
        (lambda: csv(drop=["track"]), "no column for track"),
        (lambda: b"II*\0" + bytes(99), "an image or a movie"),
        (lambda: bytes(range(256)), "binary, not text"),
        (lambda: '{"tracks": []}', "is JSON"),
        (lambda: gzip.compress(bytes(30_000_000)), "unpacks to over"),
        (packed_workbook, "the limit for a workbook"),
        (lambda: "<a>" * 99, "nested more than"),
        (lambda: '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "defines entities"),
    ],
)
def test_it_is_refused_by_what_it_is(make, message):
    with pytest.raises(rtpsim.InputError, match=message):
        analyze(make())
