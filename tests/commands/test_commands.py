import io
import os
import pty
import select
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
from helpers import COMMAND, CONFIG, assert_same, cli, wait_for, write_config

import rtpsim
from rtpsim.reporting.summary import with_error


def test_run_writes_the_documented_layout_and_its_config_reruns():
    done = cli("run", write_config(), "--check", "--set", "walkers=2e4")
    assert all(
        word in done.stdout
        for word in ("20,000 walkers", "±", "agrees with theory", "walkers/s", "walk.h5")
    )
    assert done.stderr.count("\n") <= 2
    assert sorted(os.listdir()) == ["walk.h5", "walk.yaml"]
    with h5py.File("walk.h5") as file:
        expected = {"format": "rtpsim", "format_version": 1, "walkers": 20_000, "complete": True}
        assert {key: file.attrs[key] for key in expected} == expected
        for name in (
            "msd",
            "r4",
            "non_gaussianity",
            "exponent",
            "orientation_moments",
            "x_histogram",
        ):
            assert {
                (file[name][key].shape, file[name][key].dtype)
                for key in ("value", "error", "theory")
            } == {(file[name]["value"].shape, np.dtype("f8"))}
            assert file[name]["value"].dims[0][0].name == f"/{name}/time"
        assert file["x_histogram/counts"].dtype.kind == "i"
        assert_same(rtpsim.load("walk.h5"), rtpsim.simulate(file.attrs["config"]))
    assert cli("show", "walk.h5").stdout == done.stdout


def test_a_terminal_gets_a_progress_bar():
    """The run is endless, since one that ends between two frames shows no pace."""
    reader, terminal = pty.openpty()
    shown = bytearray()

    def shows_the_pace():
        while select.select([reader], [], [], 0)[0]:
            shown.extend(os.read(reader, 4096))
        return all(word.encode() in shown for word in ("━", "%", "/s", "left"))

    command = [*COMMAND, "run", write_config(), "--set", "walkers=1e12"]
    env = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.DEVNULL, env=env) as process:
        try:
            wait_for(shows_the_pace, lambda: process.poll() is None)
        finally:
            process.kill()
            os.close(terminal)
            os.close(reader)


def test_check_exits_with_3_on_disagreement():
    rtpsim.simulate(write_config(), output="walk.h5", walkers=20_000)
    with h5py.File("walk.h5", "r+") as file:
        file["tally/displacement.r2"][...] *= 1.2
    assert "DISAGREES" in cli("run", "walk.yaml", "--check", status=3).stdout


def test_an_existing_file_is_kept_without_force():
    Path("walk.h5").write_text("precious")
    for command in ("run", "theory"):
        assert "--force" in cli(command, write_config(), "-o", "walk.h5", status=2).stderr
    assert "an input" in cli("run", "walk.yaml", "-o", "walk.yaml", "--force", status=2).stderr
    assert "--force" in cli("init", "walk.yaml", status=2).stderr
    assert Path("walk.h5").read_text() == "precious"
    shown = cli("theory", "walk.yaml", "-o", "walk.h5", "--force", "--propagator", "0,2").stdout
    assert "D_eff" in shown
    assert "P(k, s) at 0,2: 0.5" in shown
    assert np.isnan(rtpsim.load("walk.h5")["msd"].value).all()


@pytest.mark.parametrize("output", ["missing/walk.h5", ".", "/proc/walk.h5"])
def test_an_unwritable_output_is_reported_before_the_simulation(output):
    assert (
        "cannot write"
        in cli("run", write_config(), "-o", output, "--set", "walkers=1e15", status=2).stderr
    )


@pytest.mark.parametrize(
    "options",
    [
        "--shard 3/3",
        "--shard slurm",
        "--until-error 5",
        "--max-time soon",
        "--set walkers",
        "--block-size 100",
    ],
)
def test_bad_options_exit_with_2(options):
    assert cli("run", write_config(), *options.split(), status=2).stderr.startswith("error: ")


def test_names_stay_plain_text_in_figures_and_tables():
    name = "=1+$\\frac{[/b]$"
    config = CONFIG.replace("name: passive", f"name: '{name}'").replace(
        "start: passive", "start: active"
    )
    rtpsim.predict(
        config, output="odd.h5", sweep={"start": [name, "active"]}, observables=["occupancy"]
    )
    assert name in cli("show", "odd.h5").stdout
    table = pandas.read_csv(io.StringIO(cli("export", "odd.h5", "--only", "occupancy").stdout))
    assert set(table.start) == set(table.state) == {f"'{name}", "active"}
    assert table.theory.tolist() == pytest.approx(
        np.ravel([point["occupancy"].theory for point in rtpsim.load("odd.h5").points])
    )
    cli("plot", "odd.h5", "-o", "odd.svg", "--only", "occupancy")
    assert f"start = {name}" in Path("odd.svg").read_text()


def test_figures_come_in_three_formats():
    result = rtpsim.simulate(CONFIG)
    for suffix, magic in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        figure = rtpsim.plot(result, output=f"figure.{suffix}", only=["msd", "exponent"])
        assert Path(f"figure.{suffix}").read_bytes().startswith(magic)
    assert [(axes.get_xscale(), axes.get_yscale()) for axes in figure.axes] == [
        ("log", "log"),
        *[("log", "linear")] * 3,
    ]
    with pytest.raises(rtpsim.InputError, match="format"):
        rtpsim.plot(result, output="figure.doc", only="msd")


def test_the_small_commands():
    assert cli("--version").stdout == f"rtpsim {rtpsim.__version__}\n"
    assert "cpu:0" in cli("devices").stdout
    assert "hyperdiffusion" in cli("init", "--list").stdout
    words = {"_RTPSIM_COMPLETE": "complete_bash", "COMP_WORDS": "rtpsim ana", "COMP_CWORD": "1"}
    assert cli(env=words).stdout.split() == ["analyze"]


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (4092345, 3612, "(4.0923 ± 0.0036)e6"),
        (-0.004, 0.25, "-0.00 ± 0.25"),
        (2, np.nan, "2"),
    ],
)
def test_values_print_to_meaningful_digits(value, error, shown):
    assert with_error(value, error) == shown


def test_the_users_own_xla_settings_are_left_alone(monkeypatch):
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "true")
    rtpsim.simulate(CONFIG, walkers=1)
    assert "XLA_FLAGS" not in os.environ
    assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "true"
