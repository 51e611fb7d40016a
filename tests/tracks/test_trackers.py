"""Tables whose columns could mislead.

Each holds the same three cells, whose steps have the length 2.
"""

from pathlib import Path

import numpy as np
import pandas
import pytest

import rtpsim

CELL, FRAME = np.indices((3, 8)).reshape(2, -1)
X, Y = 50.0 * CELL + 1.2 * FRAME, 7 + 1.6 * FRAME
PLAIN = {"track": CELL, "frame": FRAME, "x": X, "y": Y}


def saved(columns, name="cells.csv"):
    pandas.DataFrame(columns).to_csv(name, index=False)
    return name


@pytest.mark.parametrize(
    "columns",
    [
        {
            "frame_number": FRAME,
            "x1": X - FRAME,
            "y1": Y,
            "x2": X + FRAME,
            "y2": Y,
            "cx": X,
            "cy": Y,
            "tracking_id": CELL,
        },
        PLAIN | {"x": X % 3, "y": Y % 3, "xu": X, "yu": Y},
        PLAIN | {"x": X + 9 * (FRAME == 3), "z": 1.0 * (FRAME == 3), "dummy": FRAME == 3},
        {"frame": FRAME, "label": (CELL + FRAME) % 3, "y": Y, "x": X, "tracklet_id": CELL},
        {"CID": CELL // 2, "TID": CELL % 2, "x": X, "y": Y, "frame": FRAME + 8 * (CELL // 2)},
        {
            "track": CELL,
            "frame_idx": FRAME,
            "head.x": X,
            "head.y": Y,
            "head.score": 1,
            "tail.x": 0,
            "tail.y": 0,
        },
        {"frame": FRAME, "centroid-0": Y, "centroid-1": X, "tree_id": 0, "track_id": CELL},
        {"seconds": FRAME[:8] / 20}
        | {f"{n}{i + 1}": each[i == CELL] for i in range(3) for n, each in (("x", X), ("y", Y))},
    ],
    ids=["boxes", "periodic", "btrack", "labels", "mtrackj", "sleap", "laptrack", "idtracker"],
)
def test_the_right_columns_are_taken(columns):
    result = rtpsim.analyze(saved(columns), lags=[1, 4])
    assert result.walkers == 3
    np.testing.assert_allclose(result["msd"].value, [4, 64])


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (PLAIN | {"track": ""}, "no spot is on a track"),
        (PLAIN | {"frame": 0, "z": FRAME}, "z and time were swapped"),
    ],
)
def test_the_cause_is_named(columns, cause):
    with pytest.raises(rtpsim.InputError, match=cause):
        rtpsim.analyze(saved(columns))


def test_a_lammps_dump_is_named():
    Path("dump.txt").write_text("ITEM: TIMESTEP\n0\n")
    with pytest.raises(rtpsim.InputError, match="LAMMPS"):
        rtpsim.analyze("dump.txt")


def test_a_rate_that_changes_gets_a_warning():
    with pytest.warns(UserWarning, match="changes along the tracks, from 10 to 20"):
        rtpsim.analyze(saved(PLAIN | {"time": 10 * FRAME + 10 * np.maximum(FRAME - 3, 0)}))


def test_an_empty_file_in_a_folder_is_left_out():
    Path("cells").mkdir()
    for cell in range(4):
        saved(
            {"frame": FRAME[cell == CELL], "x": X[cell == CELL], "y": Y[cell == CELL]},
            f"cells/{cell}.csv",
        )
    with pytest.warns(UserWarning, match=r"3\.csv has a header"):
        assert rtpsim.analyze("cells").walkers == 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("interval", [0.05, 1])
def test_a_bare_array_with_a_frame_interval_gets_no_warning(interval):
    for array in (np.column_stack([CELL, FRAME, X, Y]), np.column_stack([X, Y]).reshape(3, 8, 2)):
        assert rtpsim.analyze(array, frame_interval=interval, lags=[1])[
            "msd"
        ].time == pytest.approx(interval)
