"""The commands of the manual that need a cluster or many minutes, at a small size."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import CONFIG, ROOT, SBATCH, assert_same, exhaustive, write_config

import rtpsim


@exhaustive
def test_the_slurm_scripts_end_in_the_single_run(tmp_path):
    Path("sbatch").write_text(SBATCH)
    Path("sbatch").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [ROOT / "scripts" / "slurm" / "submit", write_config(), "2", "--time=4:00:00"]
    subprocess.run(command, check=True, env=os.environ | {"PATH": path, "GPUS": "0"})
    assert sorted(os.listdir("walk.shards")) == ["0.h5", "1.h5"]
    assert_same(rtpsim.load("walk.h5"), rtpsim.simulate(CONFIG))


@exhaustive
def test_every_contender_of_the_benchmark_agrees_with_theory():
    """Its times are not looked at. 192 values are held to 5 standard errors: a false alarm in about
    1 of 10⁴.
    """
    options = "--cases short --repeats 1 --scale 0.05 --no-released"
    subprocess.run([sys.executable, ROOT / "benchmarks" / "speed.py", *options.split()], check=True)
    report = json.loads(Path("benchmark.json").read_text())["cases"]["short"]
    assert list(report) == ["rtpsim", "numba", "plain JAX"]
    assert all(0 < row["largest_z"] < 5 for row in report.values())


def test_submit_notices_the_merged_file_at_once():
    Path("walk.h5").touch()
    env = os.environ | {"RTPSIM": str(Path(sys.executable).with_name("rtpsim"))}
    done = subprocess.run(
        [ROOT / "scripts/slurm/submit", write_config(), "2"],
        env=env,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "walk.h5 exists" in done.stderr) == (2, True)


@pytest.mark.parametrize(("saved", "status"), [("0", 1), ("1,024", 75)])
def test_a_slurm_task_requeues_only_after_progress(saved, status, tmp_path):
    """The stand-in for rtpsim plays Slurm's warning too, saves that many walkers, and stops."""
    stand_ins = {
        "rtpsim": f"""[ "$1" = show ] && exec cat "$2"
            trap '' USR1; sleep 0.2; kill -USR1 $PPID; sleep 0.2
            echo 'partial result: {saved} of 9,000' > 0.h5; exit 75""",
        "scontrol": "touch requeued",
    }
    for name, text in stand_ins.items():
        Path(name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        Path(name).chmod(0o755)
    env = os.environ | {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "SLURM_ARRAY_TASK_ID": "0",
        "SLURM_ARRAY_JOB_ID": "7",
    }
    command = ["bash", ROOT / "scripts/slurm/shard.sbatch", "walk.yaml", "2", ".", "cpu"]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (done.returncode, Path("requeued").exists(), "no progress" in done.stderr) == (
        status,
        status == 75,
        status == 1,
    )
