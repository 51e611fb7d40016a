"""Plug-ins from a file, which only a flag or a call loads."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, SBATCH, cli, exhaustive, write_config

import rtpsim

PLUGIN = """\
import rtpsim


class Wind(rtpsim.Drift):
    law = "wind_from_a_file"
    speed: float

    @staticmethod
    def flow(position, speed):
        return 0 * position + speed
"""
CONFIG = """\
model: {dimensions: 1, states: [{speed: 1}], drift: {law: wind_from_a_file, speed: 3}, heading: [1]}
times: [2]
walkers: 3000
seed: 1
"""


@pytest.fixture(autouse=True)
def files(in_scratch_folder):
    Path("wind.py").write_text(PLUGIN)
    write_config(CONFIG)


def assert_blown(path):
    assert rtpsim.load(path)["msd"].value[0] == pytest.approx(64, rel=1e-4)


def test_only_the_flag_loads_the_file():
    assert "unknown drift" in cli("run", "walk.yaml", status=2, fresh=True).stderr
    cli("run", "walk.yaml", "--plugin", "wind.py")
    assert_blown("walk.h5")


@pytest.mark.parametrize(
    ("text", "said"),
    [("x = 1\nx.y\n", "wind.py, line 2 does not load: AttributeError"), ("def", "SyntaxError")],
)
def test_a_faulty_file_is_named_with_its_line(text, said):
    Path("wind.py").write_text(text)
    with pytest.raises(rtpsim.InputError, match=said):
        rtpsim.load_plugin("wind.py")
    with pytest.raises(rtpsim.InputError, match=r"cannot read the plug-in gone\.py"):
        rtpsim.load_plugin("gone.py")


@exhaustive
def test_it_reaches_slurm_jobs(tmp_path):
    Path("sbatch").write_text(SBATCH)
    Path("sbatch").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [
        ROOT / "scripts/slurm/submit",
        "walk.yaml",
        "2",
        "--plugin",
        "wind.py",
        "--time=4:00:00",
    ]
    subprocess.run(command, check=True, env=os.environ | {"PATH": path, "GPUS": "0"})
    assert_blown("walk.h5")


@exhaustive
def test_it_reaches_dask_workers_that_cannot_see_the_file():
    from distributed import LocalCluster

    Path("elsewhere").mkdir()
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(
        n_workers=1, **local, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
    ) as cluster:
        Path("wind.py").rename("elsewhere/wind.py")
        cli(
            "run",
            "../walk.yaml",
            "--plugin",
            "wind.py",
            "--scheduler",
            cluster.scheduler_address,
            cwd="elsewhere",
        )
    assert_blown("elsewhere/walk.h5")
