import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import pytest
from helpers import COMMAND, CONFIG, assert_same, cli, wait_for, write_config

import rtpsim

SLOW_DISK = "import os, time; os.fsync = lambda _: time.sleep(0.1); from rtpsim.cli import main; main()"


def walkers():
    """Cheap enough to poll."""
    if not os.path.exists("walk.h5"):
        return 0
    with h5py.File("walk.h5", locking=False) as file:
        return file.attrs["walkers"]


def test_twenty_kills_lose_nothing():
    moments, partial = random.Random(1), Path(".walk.h5.tmp")
    write_config(CONFIG.replace("30011", "1.5e6").replace("seed: 7\n", ""))
    options = "--checkpoint-interval 0.03 --batch-size 1024 --threads 1"
    command = [sys.executable, "-c", SLOW_DISK, "run", "walk.yaml", *options.split()]
    saved, torn = [0], 0
    for kill in range(20):
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            if kill % 4:
                wait_for(lambda: walkers() > saved[-1], process)
            time.sleep(moments.uniform(0, 0.1 if kill % 4 else 1.5))
            if kill % 2:
                wait_for(partial.exists, process)
            process.kill()
        torn += partial.exists()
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
            wait_for(lambda: os.path.exists("walk.h5") and (number == signal.SIGTERM or walkers()), process)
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
