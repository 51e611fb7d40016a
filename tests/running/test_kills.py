import functools
import multiprocessing
import os
import random
import signal
import subprocess
import time
from pathlib import Path

import h5py
import pytest
from helpers import COMMAND, CONFIG, assert_same, cli, exhaustive, wait_for, write_config

import rtpsim

# A slow disk lets kills fall inside a save. Slow batches keep any processor from finishing before
# the last kill.
ON_A_SLOW_MACHINE = """
import os, sys, time
from rtpsim.cli import main
from rtpsim.running import worker
os.fsync = lambda _: time.sleep(0.2)
run_task = worker.run_task
worker.run_task = lambda *arguments: time.sleep(0.01) or run_task(*arguments)
sys.argv[1:] = "run walk.yaml --checkpoint-interval 0.03 --batch-size 1024 --threads 1".split()
main()
"""


def walkers():
    """Cheap enough to poll."""
    if not os.path.exists("walk.h5"):
        return 0
    with h5py.File("walk.h5", locking=False) as file:
        return file.attrs["walkers"]


def is_saving(since):
    """A temporary file from before `since` was left by an earlier kill."""
    try:
        return os.stat(".walk.h5.tmp").st_mtime > since
    except FileNotFoundError:
        return False


@exhaustive
def test_twenty_kills_lose_nothing():
    moments = random.Random(1)
    write_config(CONFIG.replace("30011", "1.5e6").replace("seed: 7\n", ""))
    starter = multiprocessing.get_context("forkserver")  # so that the imports are paid for once
    starter.set_forkserver_preload(
        ["rtpsim.cli", "rtpsim.api", "rtpsim.running.worker", "scipy.special"]
    )
    saved, torn = [0], 0
    for kill in range(20):
        process = starter.Process(target=exec, args=(ON_A_SLOW_MACHINE, {}))
        saving = functools.partial(is_saving, time.time())
        process.start()
        try:
            if kill % 4:
                wait_for(lambda: walkers() > saved[-1], process.is_alive)
            time.sleep(moments.uniform(0, 0.3 if kill % 4 else 1.0))
            if kill % 2:
                wait_for(saving, process.is_alive)
        finally:
            process.kill()
            process.join()
        assert process.exitcode == -signal.SIGKILL
        torn += saving()
        saved.append(rtpsim.load("walk.h5").walkers if walkers() else 0)
    assert torn >= 5
    assert saved == sorted(saved)
    assert 0 < saved[-1] < 1.5e6
    assert "resuming" in cli("run", "walk.yaml").stderr
    finished = rtpsim.load("walk.h5")
    assert_same(finished, rtpsim.simulate(finished.config), rtol=1e-11)
    assert sorted(os.listdir()) == ["walk.h5", "walk.yaml"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_saves_and_exits_with_75(number):
    """With SIGTERM the walks are so long that no block would end for many minutes."""
    times = "[1, 100, 1000, 1e10]" if number == signal.SIGTERM else "[1, 10, 100, 1000]"
    options = ["--set", "walkers=1e12", "--set", f"times={times}", "--checkpoint-interval", "0.5"]
    command = [*COMMAND, "run", write_config(), *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(
                Path("walk.h5").exists if number == signal.SIGTERM else walkers,
                lambda: process.poll() is None,
            )
            with pytest.raises(rtpsim.InputError, match="another process"):
                rtpsim.simulate(CONFIG, output="walk.h5", force=True)
            if number == signal.SIGINT:
                assert "partial result" in cli("show", "walk.h5").stdout
                assert "partial" in cli("plot", "walk.h5", "--only", "msd").stderr
            process.send_signal(number)
            assert process.wait(60) == 75
        finally:
            process.kill()
        assert "resumes" in process.stderr.read()
    assert rtpsim.load("walk.h5").attributes["stopped"] == "interrupted"
