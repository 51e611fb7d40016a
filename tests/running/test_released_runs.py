"""Runs stored by commit 1d64827, the first release. Today's kernel must go on with them, so never regenerate them.

For each config there is a whole run of 2000 walkers, a run of its first 1000, and its shard 0 of 2.
"""

import gzip
import runpy
from pathlib import Path

import pytest
from helpers import DATA, ROOT, assert_same, exhaustive

import rtpsim

NAMES = ["wobble", "active_brownian", "rejections", "etamsd", "plugin", "sweep"]


def unpacked(name):
    if name == "plugin":
        runpy.run_path(str(ROOT / "tests/library/plugin/tiny_plugin.py"))
    for part in ("half", "shard", "whole"):
        Path(f"{part}.h5").write_bytes(gzip.decompress((DATA / "released" / f"{name}_{part}.h5.gz").read_bytes()))
    return rtpsim.load("whole.h5")


@pytest.mark.parametrize("name", [NAMES[0], *(pytest.param(name, marks=exhaustive) for name in NAMES[1:])])
def test_it_resumes_and_merges_to_the_released_result(name):
    whole = unpacked(name)
    resumed = rtpsim.simulate(whole.config, output="half.h5")
    rtpsim.simulate(whole.config, shard="1/2", output="other.h5")
    for result in (resumed, rtpsim.merge(["shard.h5", "other.h5"])):
        assert_same(whole, result, rtol=2e-5)  # another walker in place of one would shift values by about 1e-3
