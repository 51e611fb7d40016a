"""No misleading answer, no silent wait and no traceback, whatever the kind of result."""

import errno
import fcntl
import subprocess
import sys
from pathlib import Path

import h5py
import matplotlib
import numpy as np
import pytest
import xarray
from helpers import CONFIG, EVERY_OBSERVABLE, cli, exhaustive, one_state, write_config, z_limit
from typer.testing import CliRunner

import rtpsim
from rtpsim.cli import app
from rtpsim.reporting import canvas
from rtpsim.reporting.summary import summary

NO_HISTOGRAM = {"x_histogram": False}


def test_a_bare_angle_beyond_a_full_turn_is_queried():
    with pytest.warns(UserWarning, match="'90 deg'"):
        law = rtpsim.Discrete(angles=[90])
    assert rtpsim.Discrete.from_mapping(law.to_mapping()) == law


def test_one_walker_is_not_said_to_agree():
    assert str(rtpsim.simulate(CONFIG, walkers=1).verdict).startswith("nothing could be compared")


def test_straight_motion_is_exact_not_unresolved():
    result = rtpsim.simulate(
        CONFIG, overrides={"start": "active", "states.active.duration.rate": 1e-20}
    )
    assert result["msd"].resolved.all()
    assert "too few" not in summary(result)


def test_time_0_and_wavenumber_0_are_accepted():
    times = {"times": [0, 1]}
    observables = {
        "x_histogram": times | {"bins": 3},
        "radial_histogram": times | {"bins": 2},
        "scattering": {"wavenumbers": 0},
    }
    result = rtpsim.predict({"model": one_state(), "times": [0, 1], "observables": observables})
    for name, shares in (("x_histogram", [0, 1, 0]), ("radial_histogram", [1, 0])):
        assert result[name].theory[0] * np.diff(result[name].edges[0]) == pytest.approx(shares)
    assert result["scattering"].theory == pytest.approx(1)


@exhaustive
def test_the_slope_of_the_msd_stands_in_for_an_unresolved_exponent():
    hop = {"speed": 1e4, "duration": {"law": "exponential", "mean": 1e-4}}
    model = {"states": [hop, {"duration": {"law": "exponential", "mean": 1e4}}]}
    config = {
        "model": model,
        "times": [1e4, 1e5, 1e6],
        "observables": NO_HISTOGRAM | {"msd_slope": True},
    }
    results = [rtpsim.simulate(config, walkers=4096, seed=seed) for seed in range(60)]
    slopes = np.array([(each["msd_slope"].value - 1) / each["msd_slope"].error for each in results])
    assert results[0]["msd_slope"].theory == pytest.approx(1, abs=1e-6)
    # a false alarm in about 1 of 10⁴
    assert np.all(np.abs(slopes.std(axis=0) - 1) < z_limit(2) / np.sqrt(2 * 60))
    assert "see msd_slope" in summary(results[0])


def test_theory_past_its_budget_is_nan_until_a_later_call_fills_it_in():
    stopped = rtpsim.simulate(CONFIG, walkers=1000, shard="0/1", output="part.h5")
    merged = rtpsim.merge(["part.h5"], output="walk.h5", theory_time=0)
    assert np.isnan(merged["x_histogram"].theory).all()
    assert "--theory-time" in merged["x_histogram"].reason
    assert "not checked" in str(merged.verdict) or not merged.verdict.compared
    filled = rtpsim.simulate(CONFIG, walkers=1000, output="walk.h5")
    np.testing.assert_array_equal(filled["x_histogram"].theory, stopped["x_histogram"].theory)


def test_theory_has_no_limit_on_events():
    assert rtpsim.predict({"model": one_state(), "times": [1e14], "observables": NO_HISTOGRAM})[
        "msd"
    ].theory == pytest.approx(2e14)


@pytest.mark.parametrize("number", [524, errno.EINVAL, errno.ENOLCK])
def test_a_file_system_without_locks_is_a_warning(number, monkeypatch):
    def refuse(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="no file locks"):
        rtpsim.predict(CONFIG, observables=NO_HISTOGRAM, output="walk.h5")
    assert rtpsim.load("walk.h5").kind == "theory"


def test_python_hears_of_keywords_and_the_shell_of_flags():
    Path("walk.h5").touch()
    with pytest.raises(rtpsim.InputError, match="with output=, or overwrite it with force=True"):
        rtpsim.predict(CONFIG, output="walk.h5")
    with pytest.raises(TypeError, match=r"write Exponential\(rate=1.0\)"):
        rtpsim.Exponential(1.0)


def test_the_summary_fits_80_columns_and_the_tree_fits_netcdf():
    result = rtpsim.predict(
        CONFIG, observables=NO_HISTOGRAM, sweep={"states.active.turn": ["uniform", {"law": "none"}]}
    )
    assert max(map(len, summary(result).splitlines())) <= 80
    result.to_xarray().to_netcdf("tree.nc", engine="h5netcdf")
    with xarray.open_datatree("tree.nc", engine="h5netcdf") as tree:
        assert tree.attrs["complete"] == 1


@exhaustive
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_every_command_takes_every_kind_of_result(dimensions):
    config = {
        "model": one_state() | {"dimensions": dimensions},
        "times": [0, 1, 2],
        "observables": EVERY_OBSERVABLE,
    }
    config |= {"seed": 1, "walkers": 600}
    rtpsim.predict(config, output="theory.h5")
    rtpsim.simulate(config, output="shard.h5", shard="1/2")
    rtpsim.merge(["shard.h5"], output="partial.h5", partial=True)
    rtpsim.simulate(config, output="empty.h5", max_time=1e-9)
    rtpsim.simulate(config, output="sweep.h5", sweep={"states.active.speed": [1, 2]})
    rtpsim.analyze(
        np.random.default_rng(1).normal(size=(6, 30, max(dimensions, 2))).cumsum(axis=1),
        output="tracks.h5",
    )
    for number, kind in enumerate(("theory", "shard", "partial", "empty", "sweep", "tracks")):
        for words in (
            "show",
            "plot"
            if number % 3 == dimensions - 1
            else "plot --only msd",  # each kind is drawn whole once
            "plot --only trajectories",
            "export",
            "export --trajectories --point 0",
            "export --point 0 --force -o a.h5md",
            "merge --partial --force -o merged.h5",
        ):
            done = CliRunner().invoke(app, [*words.split(), f"{kind}.h5"])
            refusable = any(word in words for word in ("trajectories", "h5md", "merge"))
            assert done.exception is None or (
                refusable and isinstance(done.exception, rtpsim.InputError)
            ), (
                kind,
                words,
            )
    with h5py.File("a.h5md") as file:
        strings = file["h5md/author"].attrs["name"], *file["h5md/creator"].attrs.values()
    assert all(isinstance(each, np.bytes_) for each in strings)


def test_figures_are_smooth_labelled_and_in_the_users_style():
    results = [
        rtpsim.simulate(CONFIG, overrides={"states.active.speed": speed}) for speed in (1, 5)
    ]
    with matplotlib.rc_context({"axes.prop_cycle": matplotlib.cycler(color=["red", "blue"])}):
        figure = rtpsim.plot(
            *results,
            only=["msd", "orientation_moments"],
            labels=["slow", "fast"],
            units=("µm", "s"),
            size=(7, 3),
            residuals=False,
        )
    msd, orientation = figure.axes
    assert figure.get_size_inches().tolist() == [7, 3]
    assert (msd.get_xlabel(), msd.get_ylabel()[-5:]) == ("time $t$ (s)", "(µm²)")
    assert max(len(line.get_xdata()) for line in msd.lines) > 50
    assert {line.get_color() for line in orientation.lines} == {"red", "blue"}
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        "slow",
        "fast",
        "simulated",
        "exact theory",
    ]
    figure.draw_without_rendering()
    assert (
        not orientation.get_legend()
        .get_window_extent()
        .overlaps(orientation.get_window_extent().padded(-1))
    )


def test_a_legend_leaves_room_for_the_factor_of_an_axis():
    figure = matplotlib.figure.Figure(figsize=(2, 2))
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1e-7], label="a label as wide as the panel")
    box = axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0)
    canvas.tidy_ticks(figure)
    figure.draw_without_rendering()
    assert axes.yaxis.offsetText.get_text()
    assert not box.get_window_extent().overlaps(axes.yaxis.offsetText.get_window_extent())


def test_a_dask_scheduler_is_sent_nothing_of_rtpsim():
    """What the scheduler unpickles is the function and its argument."""
    import pickle

    from rtpsim.running import pools

    sent = pickle.dumps((pickle.loads, pickle.dumps(pools._Sealed(None))))
    check = (
        "import pickle, sys; pickle.loads(sys.stdin.buffer.read()); assert 'rtpsim' not in "
        "sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", check], input=sent).returncode == 0


@exhaustive
def test_dask_says_when_it_has_no_workers():
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        assert (
            "no workers yet"
            in cli(
                "run", write_config(), "--scheduler", cluster.scheduler_address, "--max-time", "6s"
            ).stderr
        )
