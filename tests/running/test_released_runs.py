"""Runs stored by 1d64827, 095a905, 4258a20 and 2fd130d.

Today's kernel must go on with them: never regenerate them.

For each config there is a whole run, a run of the first half of its walkers, and its shard 0 of 2.
"""

import contextlib
import gzip
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    DATA,
    ROOT,
    also_on_xla,
    assert_holds_both,
    assert_within,
    cli,
    exhaustive,
    z_limit,
)

import rtpsim
from rtpsim.reporting import exports
from rtpsim.reporting.summary import summary

FIRST_RELEASE = ["wobble", "active_brownian", "rejections", "etamsd", "plugin", "sweep"]
SECOND_RELEASE = [
    "graph_3d",
    "walls_diffusion",
    "trap_resets",
    "taxis",
    "plugin_drift",
    "box",
    "disk",
]
THIRD_RELEASE = ["discs", "rough_lattice", "channel_flow", "first_sojourn", "comb"]
FOURTH_RELEASE = ["table", "polygon", "parameter_sweep"]
RUNS = FIRST_RELEASE + SECOND_RELEASE + THIRD_RELEASE + FOURTH_RELEASE
ON_XLA = ["active_brownian", "sweep", "walls_diffusion", "table", "polygon"]
COMPARED = ["msd", "mean_position", "wall_share", "etamsd", "scattering", "msd_slope", "mean_dose"]
PLUG_INS = {"plugin": "tiny_plugin.py", "plugin_drift": "swirl.py"}
MENDED_SINCE = {
    "walls_diffusion": "walls",
    "box": "walls",
    "disk": "walls",
    "plugin_drift": "fields",
    "channel_flow": "fields",
}


def warning_for(name):
    if name not in MENDED_SINCE:
        return contextlib.nullcontext()
    return pytest.warns(UserWarning, match=f"runs with {MENDED_SINCE[name]} could be wrong")


def stored(name):
    Path(f"{name}.h5").write_bytes(
        gzip.decompress((DATA / "released" / f"{name}.h5.gz").read_bytes())
    )
    return f"{name}.h5"


def unpacked(name):
    if name in PLUG_INS:
        runpy.run_path(str(ROOT / "tests/library/plugin" / PLUG_INS[name]))
    for part in ("half", "shard", "whole"):
        Path(f"{part}.h5").write_bytes(
            gzip.decompress((DATA / "released" / f"{name}_{part}.h5.gz").read_bytes())
        )
    return rtpsim.load("whole.h5")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[also_on_xla] * (name in ON_XLA)) for name in RUNS]
)
def test_it_resumes_and_merges_with_walkers_of_the_same_distribution(name, backend):
    whole, half = unpacked(name), rtpsim.load("half.h5")
    with warning_for(name):
        resumed = rtpsim.simulate(whole.config, output="half.h5")
    other = rtpsim.simulate(whole.config, shard="1/2", output="other.h5")
    assert_holds_both(resumed, half, other)
    with warning_for(name):
        merged = rtpsim.merge(["shard.h5", "other.h5"])
    assert_holds_both(merged, rtpsim.load("shard.h5"), other)
    assert merged.complete
    for old, new in zip(whole.parts, merged.parts, strict=True):
        assert list(old) == list(new)
        compared = 0
        for curve in (old[each] for each in COMPARED if each in old):
            # Half of the walkers are shared, so a difference has about the error of one run. A
            # false alarm in 1e4.
            bound = (
                z_limit(len(COMPARED) * curve.value.size)
                * np.hypot(curve.error, new[curve.name].error)
                / 2**0.5
            )
            bound += 1e-3 * np.abs(curve.value)
            compared += assert_within(new[curve.name].value, curve.value, bound, curve.name)
        assert compared


def test_a_shard_merges_with_one_for_which_this_version_has_chosen_the_bins():
    old = rtpsim.load(stored("2fd130d_default_bins"))
    model = {
        "states": [{"speed": 1, "duration": {"law": "exponential", "rate": 1}}],
        "walls": {"shape": "sphere", "centre": [0, 0], "radius": 1, "rule": "reflect"},
        "position": "uniform",
    }
    observables = {"radial_histogram": {"bins": 8}, "histograms": {"h": {"of": "y", "bins": 8}}}
    config = {"model": model, "walkers": 400, "seed": 1, "times": [1], "observables": observables}
    new = rtpsim.simulate(config, shard="1/2", output="new.h5")
    with pytest.warns(UserWarning, match="h and radial_histogram cannot be merged"):
        merged = rtpsim.merge(["2fd130d_default_bins.h5", "new.h5"], output="merged.h5")
    assert merged.complete
    assert set(old) - set(rtpsim.load("merged.h5")) == {"h", "radial_histogram"}
    counts = [each["x_histogram"].counts for each in (merged, old, new)]
    np.testing.assert_array_equal(counts[0], counts[1] + counts[2])


def test_new_walkers_are_independent_of_the_stored_ones_with_their_numbers():
    old = unpacked("polygon")
    new = rtpsim.simulate(old.config)
    assert np.all(old["trajectories"].heading[:, 0] != new["trajectories"].heading[:, 0])


@pytest.mark.parametrize("name", [pytest.param(name, marks=exhaustive) for name in RUNS])
def test_every_command_takes_it(name):
    whole = unpacked(name)
    fresh = name in PLUG_INS  # since it must open without them
    for arguments in (["show"], ["plot", "-o", "figure.png"], ["export", "-o", "table.csv"]):
        cli(arguments[0], "whole.h5", *arguments[1:], fresh=fresh)
    if "trajectories" in whole:
        cli("export", "whole.h5", "-o", "paths.h5md", fresh=fresh)
        cli("export", "whole.h5", "--trajectories", "-o", "paths.csv", fresh=fresh)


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
    with pytest.warns(UserWarning, match="runs with walls could be wrong.*fresh run"):
        assert rtpsim.merge(["other.h5", "095a905_wedge.h5"], output="merged.h5").complete
    with pytest.warns(UserWarning, match="runs with walls could be wrong.*fresh run"):
        longer = rtpsim.simulate(config, walkers=1000, output="merged.h5")
    assert "runs with walls could be wrong before version 1.2" in " ".join(summary(longer).split())


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("absorbing_medium_diffusion", "obstacles and diffusion"),
        ("wobble_enter", "'enter' and rotational diffusion"),
        ("first_sojourn_reset", "importance sampling and resets"),
        ("far_box_histogram", "far from the origin"),
    ],
)
def test_so_does_one_of_the_third_release_even_if_a_fresh_one_is_refused(name, fault):
    before = rtpsim.load(path := stored(f"4258a20_{name}"))
    with pytest.warns(UserWarning, match=fault):
        merged = rtpsim.merge([path], partial=True, output="merged.h5")
    assert fault in merged.attributes["faults"]
    with pytest.warns(UserWarning, match=fault):
        assert rtpsim.simulate(before.config, output="merged.h5").complete


def test_a_stored_comb_that_missed_its_rare_path_is_no_longer_resolved():
    merged = rtpsim.merge([stored("4258a20_comb_power_law_rests")], partial=True)
    assert "last very long" in merged.attributes["hidden"]
    assert not merged["survival"].resolved.any()


def test_a_stored_run_that_float32_could_not_hold_resumes_with_a_warning():
    before = rtpsim.load(path := stored("2fd130d_far_from_the_origin"))
    with pytest.warns(UserWarning, match="numbers that float32 cannot hold"):
        assert rtpsim.simulate(before.config, walkers=128, output=path).complete
