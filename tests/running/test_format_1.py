"""Files of format 1, as first released.

They must open, resume and merge for good, so never regenerate them.

They are the two shards of one run: one finished, and one stopped partway.
"""

import gzip
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, assert_agrees, assert_holds_both, exhaustive

import rtpsim


@pytest.fixture(autouse=True)
def files(in_scratch_folder):
    for name in ("finished", "unfinished"):
        Path(f"{name}.h5").write_bytes(
            gzip.decompress((DATA / f"format_1_{name}.h5.gz").read_bytes())
        )


def test_they_open_whole():
    finished, unfinished = rtpsim.load("finished.h5"), rtpsim.load("unfinished.h5")
    assert (finished.walkers, finished.complete, unfinished.walkers, unfinished.complete) == (
        4096,
        True,
        1024,
        False,
    )
    assert len(finished) == len(unfinished) == 18
    assert_agrees(finished)
    assert finished["msd"].value == pytest.approx(
        [17.132743772119284, 241.37280744314194], rel=1e-12
    )
    assert np.isfinite(finished["trajectories"].value).all()
    assert finished["occupancy"].state.tolist() == ["run", "rest"]


@exhaustive
def test_they_resume_and_merge():
    config = rtpsim.load("unfinished.h5").config
    assert rtpsim.merge(["finished.h5", "unfinished.h5"], partial=True).walkers == 5120
    resumed = rtpsim.simulate(config, shard="1/2", output="unfinished.h5")
    merged = rtpsim.merge(["unfinished.h5", "finished.h5"])
    assert_holds_both(merged, rtpsim.load("finished.h5"), resumed)
    assert merged.complete
    assert_agrees(merged)
