"""Every dialect holds the same two tracks, whose MSD is worked out by hand."""

import gzip
from pathlib import Path

import numpy as np
import pandas
import pytest
from helpers import cli

import rtpsim
from rtpsim import InputError

# track, frame, x, y. Track 7 has a gap at frame 3.
ROWS = [
    (7, 4, 5.5, 2.0),
    (2, 1, 1.5, 0.0),
    (7, 1, 0.5, 0.0),
    (2, 2, 1.5, 3.0),
    (7, 2, 1.5, 2.0),
    (2, 3, 1.5, 3.0),
]
MSD = [(5 + 9 + 0) / 3, (16 + 9) / 2, 29]


def table(head, row, tail=""):
    return (
        head
        + "".join(
            row.format(id=i, f=f, x=x, y=y, t=f / 2, n=n) + "\n"
            for n, (i, f, x, y) in enumerate(ROWS)
        )
        + tail
    )


PLAIN = table("id,frame,x,y\n", "{id},{f},{x},{y}")
TRACKMATE = "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
UNITS = "Label,Spot ID,Track ID,X,Y,Z,T,Frame\n" * 2 + ",,,(pixel),(pixel),(pixel),(sec),\n"
DIALECTS = {
    "plain": PLAIN,
    "times": table("Track,Time (s),X (µm),Y (µm)\n", "cell {id},{t},{x},{y}"),
    "trackmate": table(TRACKMATE + UNITS, "ID{n},{n},{id},{x},{y},0,{t},{f}", "ID9,9,,1,1,0,1,2\n"),
    "old trackmate": table(
        TRACKMATE, "ID{n},{n},{id},{x},{y},0,{t},{f}", "ID9,9,None,1,1,0,1,2\nID8,8,None,2,1,0,1,2"
    ),
    "imaris": table(
        "\nPosition\n ======== \nPosition X,Position Y,Position "
        "Z,Unit,Category,Collection,Time,TrackID,ID,\n",
        "{x},{y},0.2,µm,Spot,Position,{f},100000000{id},{n},",
    ),
    "mosaic": table(" ,Trajectory,Frame,x,y,z,m0\n", "{n},{id},{f},{x},{y},0,2.6"),
    "trackpy": table("\tparticle\tframe\ty\tx\n", "{n}\t{id}.0\t{f}.0\t{y}\t{x}"),
    "manual tracking": table("Track n°,Slice n°,X,Y,Distance\n", "{id},{f},{x},{y},-1"),
    "spaces": table("# id frame x y\n", "  {id}   {f} {x}  {y}"),
    "row names": table('"id" "frame" "x" "y"\n', '"{n}" {id} {f} {x} {y}'),
    "decimal commas": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ",") + ";;;\nTotal;;;\n",
    "quoted decimal commas": table("id,frame,x,y\n", '{id},{f},"{x}","{y}"').replace(".", ","),
    "thousands": table("id;frame;x;y\n", "{id};1.00{f};1.00{x};{y}")
    .replace(".5;", ",5;")
    .replace(".0\n", ",0\n"),
    "joined twice": PLAIN + "\n" + PLAIN,
    "xml": '<?xml version="1.0"?>\n'
    + '<Tracks nTracks="9" spaceUnits="µm" frameInterval="0.5" timeUnits="s">'
    + "".join(
        "<particle>"
        + "".join(
            f'<detection t="{f}" x="{x}" y="{y}" z="0"/>' for i, f, x, y in ROWS if i == track
        )
        + "</particle>"
        for track in (2, 7)
    )
    + "</Tracks>",
}


def analyze(content, **options):
    Path("tracks.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return rtpsim.analyze("tracks.csv", **options)


def assert_right(result, tracks=2):
    assert result.walkers == tracks
    np.testing.assert_allclose(result["msd"].value, MSD, rtol=1e-12)


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(
    ("encoding", "ending"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")],
)
def test_dialects(dialect, encoding, ending):
    assert_right(analyze(DIALECTS[dialect].replace("\n", ending).encode(encoding)))


def test_gzip_frames_and_arrays():
    assert_right(analyze(gzip.compress(PLAIN.encode())))
    frame = pandas.DataFrame(ROWS, columns=["particle", "frame", "x", "y"])
    cube = np.full((2, 5, 2), np.nan)
    for track, number, x, y in ROWS:
        cube[track // 7, number] = x, y
    for source in (
        frame,
        frame.set_index("frame"),
        frame.set_index("frame", drop=False),
        np.array(ROWS),
        cube,
    ):
        assert_right(rtpsim.analyze(source, frame_interval=1))


def test_files_pool_with_their_own_track_ids():
    for name in "ab":
        Path(f"{name}.csv").write_text(DIALECTS["trackmate"])
    shown = cli("analyze", "a.csv", "b.csv", "-o", "both.h5").stdout
    assert all(
        words in shown
        for words in (
            "b.csv: 2 tracks",
            "track = 'TRACK_ID'",
            "pixel",
            "0.5 (s)",
            "1 rows on no track",
        )
    )
    result = rtpsim.load("both.h5")
    assert_right(result, tracks=4)
    assert result["msd"].tracks.tolist() == [4, 4, 2]
    assert result["tamsd"].track.tolist() == ["1:2", "1:7", "2:2", "2:7"]


def test_units():
    result = analyze(DIALECTS["trackmate"], pixel_size=2, frame_interval=0.1)
    np.testing.assert_allclose(result["msd"].value, 4 * np.array(MSD))
    np.testing.assert_allclose(result["msd"].time, [0.1, 0.2, 0.3])
    for dialect in ("times", "trackmate", "xml"):
        assert analyze(DIALECTS[dialect])["msd"].time.tolist() == [0.5, 1, 1.5]
    assert analyze(table("id,frame,x,y\n", "{id},{f}0,{x},{y}"), frame_interval=0.1)[
        "msd"
    ].time.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("content", "message", "settles"),
    [
        (
            PLAIN + "2,4,0,0\n2,4,1,1\n",
            "track 2 has two points in one frame.*duplicates='drop'",
            {"duplicates": "drop"},
        ),
        (PLAIN.replace("7,4,5.5,2.0", "7,4,5,2\n7,4,6,2"), "two points", {"duplicates": "mean"}),
        (
            table(TRACKMATE + UNITS, "ID{n},{n},{id},{x},{y},0,{f},{f}"),
            "merely repeats the frame number.*frame_interval",
            {"frame_interval": 0.05},
        ),
        (
            table("", "{id},{f},{x},{y}"),
            "no header.*columns='track=1",
            {"columns": "track,frame,x,y"},
        ),
        (
            table("a,b,c,d\n", "{id},{f},{x},{y}"),
            "no column for track",
            {"columns": "track=a,frame=2,x=c,y=d"},
        ),
        (
            table("id,frame,x,y,z\n", "{id},{f},{x},{y},{n}").replace(",1\n", ",1o\n"),
            "z must be a number.*ignore_z",
            {"ignore_z": True},
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, message, settles):
    with pytest.raises(InputError, match=message):
        analyze(content)
    assert_right(analyze(content, **settles))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "ImageNumber,ObjectNumber,TrackObjects_TrajectoryX_15,TrackObjects_TrajectoryY_15\n1,1,0,0\n",
            "displacements but no x and y",
        ),
        (PLAIN.replace("1.5,3.0", "1.5o,3.0"), "line 5: x must be a number, not '1.5o'"),
        (PLAIN.replace("5.5", "about 5.5"), "line 2: x must be a number"),
        (PLAIN.replace(".", ","), "decimal commas"),
        ("id,t,x,y\n1,0,0,0\n1,1,0,0\n1,2,0,0\n1,4.5,0,0\n", "not multiples of one interval"),
        ("id,frame,x,y\n", "no rows"),
        (table("id,frame,x,y\n", "{n},{f},{x},{y}"), "no track has points in two frames"),
        ("", "is empty"),
        ("<TrackMate/>", "holds no whole tracks"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:30], "cannot read"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        analyze(content)


def test_units_are_named_and_never_converted():
    Path("cells.csv").write_text(PLAIN)
    result = rtpsim.analyze("cells.csv", pixel_size=2, frame_interval=0.5, units="um, sec")
    assert (result.attributes["length_unit"], result.attributes["time_unit"]) == ("µm", "s")
    np.testing.assert_allclose(result["msd"].value, 4 * np.array(MSD))
    with pytest.raises(InputError, match=r"in the unit frame, not s; .* frame_interval"):
        rtpsim.analyze("cells.csv", units="um,s")
    with pytest.raises(InputError, match="a length and a time"):
        rtpsim.analyze("cells.csv", units="um")
