"""Runs stored by the releases 1d64827 and 095a905. Today's kernel must go on with them, so never regenerate them.

For each config there is a whole run of 2000 walkers, a run of its first 1000, and its shard 0 of 2.
"""

import gzip
import runpy
from pathlib import Path

import pytest
from helpers import DATA, ROOT, assert_same

import rtpsim

FIRST_RELEASE = ["wobble", "active_brownian", "rejections", "etamsd", "plugin", "sweep"]
SECOND_RELEASE = ["graph_3d", "walls_diffusion", "trap_resets", "taxis", "plugin_drift", "box", "disk"]
PLUG_INS = {"plugin": "tiny_plugin.py", "plugin_drift": "swirl.py"}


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
        assert_same(whole, result, rtol=2e-5)  # another walker in place of one would shift values by about 1e-3
