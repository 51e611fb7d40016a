"""Runs stored by the releases 1d64827 and 095a905. Today's kernel must go on with them, so never regenerate them.

For each config there is a whole run of 2000 walkers, a run of its first 1000, and its shard 0 of 2.
"""

import gzip
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, ROOT, assert_same, cli, exhaustive

import rtpsim
from rtpsim.reporting import exports
from rtpsim.reporting.summary import summary

FIRST_RELEASE = ["wobble", "active_brownian", "rejections", "etamsd", "plugin", "sweep"]
SECOND_RELEASE = ["graph_3d", "walls_diffusion", "trap_resets", "taxis", "plugin_drift", "box", "disk"]
# After thousands of steps, rounding has changed the count of a few walkers in a hundred, and so their random numbers.
MANY_STEPS = ["walls_diffusion", "disk"]
PLUG_INS = {"plugin": "tiny_plugin.py", "plugin_drift": "swirl.py"}


def stored(name):
    Path(f"{name}.h5").write_bytes(gzip.decompress((DATA / "released" / f"{name}.h5.gz").read_bytes()))
    return f"{name}.h5"


def unpacked(name):
    if name in PLUG_INS:
        runpy.run_path(str(ROOT / "tests/library/plugin" / PLUG_INS[name]))
    for part in ("half", "shard", "whole"):
        Path(f"{part}.h5").write_bytes(gzip.decompress((DATA / "released" / f"{name}_{part}.h5.gz").read_bytes()))
    return rtpsim.load("whole.h5")


@pytest.mark.filterwarnings("error::UserWarning")  # none of these models was wrong
@pytest.mark.parametrize("name", FIRST_RELEASE + SECOND_RELEASE)
def test_it_resumes_and_merges_to_the_released_result(name, backend):
    whole = unpacked(name)
    resumed = rtpsim.simulate(whole.config, output="half.h5")
    rtpsim.simulate(whole.config, shard="1/2", output="other.h5")
    for result in (resumed, rtpsim.merge(["shard.h5", "other.h5"])):
        if name not in MANY_STEPS:
            assert_same(whole, result, rtol=2e-5)  # another walker in place of one would shift values by about 1e-3
            continue
        shifts = (result["msd"].value - whole["msd"].value) / whole["msd"].error
        assert abs(shifts[0]) < 1e-3
        assert np.abs(shifts).max() < 0.25  # with other random numbers, about 1
        np.testing.assert_allclose(result["trajectories"].value[:, 0], whole["trajectories"].value[:, 0], atol=1e-5)


@pytest.mark.parametrize("name", [pytest.param(name, marks=exhaustive) for name in FIRST_RELEASE + SECOND_RELEASE])
def test_every_command_takes_it(name):
    whole = unpacked(name)
    for arguments in (["show"], ["plot", "-o", "figure.png"], ["export", "-o", "table.csv"]):
        cli(arguments[0], "whole.h5", *arguments[1:])
    if "trajectories" in whole:
        cli("export", "whole.h5", "-o", "paths.h5md")
        cli("export", "whole.h5", "--trajectories", "-o", "paths.csv")


@pytest.mark.parametrize("kind", ["trajectories", "theory", "tracks"])
@pytest.mark.parametrize("release", ["1d64827", pytest.param("095a905", marks=exhaustive)])
def test_every_kind_of_file_is_shown_drawn_and_exported(release, kind):
    result = rtpsim.load(stored(f"{release}_{kind}"))
    assert "MSD" in summary(result)
    assert len(rtpsim.plot(result).axes) >= len(result) - 1
    assert np.isfinite(result.to_pandas("msd")["theory" if kind == "theory" else "value"]).all()
    if kind == "trajectories":
        assert len(exports.to_trackpy(exports.paths_of(result, None))) == 3 * 3
        assert exports.to_h5md(result["trajectories"])


def test_a_run_that_was_wrong_resumes_and_merges_with_a_warning_that_stays():
    config = rtpsim.load(stored("095a905_wedge")).config
    rtpsim.simulate(config, shard="1/2", output="other.h5")
    with pytest.warns(UserWarning, match="leaked through corners.*fresh run"):
        assert rtpsim.merge(["other.h5", "095a905_wedge.h5"], output="merged.h5").complete
    with pytest.warns(UserWarning, match="leaked through corners.*fresh run"):
        longer = rtpsim.simulate(config, walkers=1000, output="merged.h5")
    assert "leaked through corners" in " ".join(summary(longer).split())
