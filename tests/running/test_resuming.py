import errno
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import CONFIG, assert_same, cli, write_config

import rtpsim
from rtpsim import InputError, RtpsimError
from rtpsim.config import plan
from rtpsim.running import driver


def test_a_finished_run_is_left_alone_and_more_walkers_extend_it():
    rtpsim.simulate(write_config(), output="walk.h5")
    before = Path("walk.h5").read_bytes()
    assert "nothing to do" in cli("run", "walk.yaml").stderr
    assert Path("walk.h5").read_bytes() == before
    assert_same(
        rtpsim.simulate(CONFIG, output="walk.h5", walkers=50_000),
        rtpsim.simulate(CONFIG, walkers=50_000),
    )


def test_any_other_change_is_refused_by_name():
    rtpsim.simulate(CONFIG, output="walk.h5")
    with pytest.raises(
        InputError, match=r"model.states.active.speed \(5.0 → 6.0\), seed \(7 → 8\)"
    ):
        rtpsim.simulate(CONFIG, output="walk.h5", seed=8, overrides={"states.active.speed": 6})
    for change, name in (
        ({"walkers": 10}, "walkers"),
        ({"shard": "0/2"}, "shard"),
        ({"sweep": {"seed": [7]}}, "sweep"),
    ):
        with pytest.raises(InputError, match=name):
            rtpsim.simulate(CONFIG, output="walk.h5", **change)
    assert rtpsim.simulate(CONFIG, output="walk.h5", walkers=10, force=True).walkers == 10


def test_until_error_stops_at_the_target():
    result = rtpsim.simulate(CONFIG, walkers=10**12, until_error=0.01, output="walk.h5")
    assert np.all(result["msd"].error <= 0.01 * result["msd"].value)
    assert (
        rtpsim.simulate(CONFIG, walkers=10**12, until_error=0.01, output="walk.h5").walkers
        == result.walkers
    )
    with pytest.warns(UserWarning, match="ran out"):
        rtpsim.simulate(CONFIG, until_error=1e-4)


def test_max_time_saves_a_partial_result():
    result = rtpsim.simulate(CONFIG, walkers=10**12, max_time=0.5, output="walk.h5")
    assert not result.complete
    assert rtpsim.load("walk.h5").attributes["stopped"] == "time limit"


def test_a_full_disk_keeps_the_last_good_file(monkeypatch):
    good = rtpsim.simulate(CONFIG, output="walk.h5")

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RtpsimError, match="No space left on device; the last good file is kept"):
        rtpsim.simulate(CONFIG, output="walk.h5", walkers=40_000)
    assert_same(good, rtpsim.load("walk.h5"))
    assert os.listdir() == ["walk.h5"]


def test_a_vanished_folder_is_a_clear_error():
    os.mkdir("here")
    good = rtpsim.simulate(CONFIG, output="here/walk.h5")
    options = driver.Options(
        Path("here/walk.h5"),
        progress=lambda *_: os.path.isdir("here") and shutil.move("here", "there"),
    )
    with pytest.raises(RtpsimError, match="its folder is gone"):
        driver.run(plan.load(CONFIG, {"walkers": 40_000}), options)
    assert_same(good, rtpsim.load("there/walk.h5"))


def test_files_that_cannot_be_used_are_refused_and_kept():
    rtpsim.simulate(CONFIG, output="newer.h5")
    Path("cut.h5").write_bytes(Path("newer.h5").read_bytes()[:9000])
    Path("text.h5").write_text("hello")
    with h5py.File("newer.h5", "r+") as newer, h5py.File("foreign.h5", "w") as foreign:
        newer.attrs["format_version"], foreign["x"] = 3, [1]
    for name, cause in (
        ("newer", "format version 3"),
        ("cut", "truncated"),
        ("text", "not an HDF5"),
        ("foreign", "not an rtpsim"),
    ):
        before = Path(f"{name}.h5").read_bytes()
        for use in (
            rtpsim.load,
            lambda path: rtpsim.merge([path]),
            lambda path: rtpsim.simulate(CONFIG, output=path),
        ):
            with pytest.raises(InputError, match=cause):
                use(f"{name}.h5")
        assert Path(f"{name}.h5").read_bytes() == before
