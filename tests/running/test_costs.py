"""What a run costs in memory, and what a dry run says that it will cost."""

import re
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import cli, write_config

import rtpsim
from rtpsim.config import plan
from rtpsim.running.forecast import forecast
from rtpsim.running.tasks import Hardware

RUN = {"speed": 1, "duration": {"law": "exponential", "rate": 1}}
INERTIA = {
    "dimensions": 1,
    "states": [RUN | {"speed": 0, "turn": {"law": "discrete", "angles": ["180 deg"]}}],
    "variables": {"v": {"change": "(ux - v)/2"}},
    "drift": {"law": "formula", "velocity": ["v"]},
}
DISK = {
    "states": [RUN],
    "position": "uniform",
    "walls": [
        {"shape": "sphere", "centre": [0, 0], "radius": 1, "rule": "slide"},
        {"shape": "sphere", "centre": [0, 0], "radius": 0.1, "keep": "outside", "rule": "absorb"},
    ],
}


def sweep(points):
    model = {
        "states": [{"speed": "a*light(x, y)"}],
        "parameters": {"a": 1},
        "tables": {"light": {"file": "light.npy", "extent": [[-9, 9], [-9, 9]]}},
    }
    config = {
        "model": model,
        "times": [0.01],
        "walkers": 64,
        "seed": 1,
        "observables": {"x_histogram": False},
    }
    return config | {"sweep": {"parameters.a": list(range(1, points + 1))}}


def test_a_sweep_shares_one_copy_of_a_table():
    light = np.random.default_rng(0).uniform(1, 2, (500, 500)).astype(np.float32)
    np.save("light.npy", light)

    def peak(points):
        tracemalloc.start()
        rtpsim.simulate(sweep(points), output=f"{points}.h5", threads=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    rtpsim.simulate(sweep(1), threads=1)  # which compiles
    assert peak(12) - peak(2) < 10 * light.nbytes / 2
    assert Path("12.h5").stat().st_size - Path("2.h5").stat().st_size < 10 * light.nbytes / 4

    Path("light.npy").unlink()
    resumed = rtpsim.simulate(sweep(2) | {"walkers": 128}, output="2.h5", threads=1)
    again = rtpsim.simulate(rtpsim.load("2.h5").points[1].config, threads=1)
    assert again["msd"].value == pytest.approx(resumed.points[1]["msd"].value)
    with h5py.File("2.h5") as file:
        assert file.attrs["format_version"] == 1.1


def test_a_table_is_read_again_when_its_file_has_changed():
    for level in (1, 2):
        np.save("light.npy", np.full((2, 2), level))
        assert plan.load(sweep(1)).configs[0].model.scope.tables["light"].values.max() == level


@pytest.mark.parametrize(
    ("model", "time"), [(DISK, 3000), (INERTIA, 1000)], ids=["absorbed", "cut short"]
)
def test_a_dry_run_gives_the_work_to_a_factor_of_three(model, time):
    config = {
        "model": model,
        "times": [time],
        "walkers": 256,
        "seed": 1,
        "observables": {"x_histogram": False},
    }
    expected = forecast(plan.load(config | {"seed": 2}), Hardware(threads=1)).events
    assert (
        1 / 3
        < expected / 256 / rtpsim.simulate(config, threads=1).attributes["events_per_walker"]
        < 3
    )


def test_a_dry_run_gives_a_time_and_writes_nothing():
    said = cli("run", write_config(), "--dry-run", "--set", "walkers=1e15", "--threads", "1").stdout
    assert re.search(r"expect about [\d.e+]+ days on cpu \(1 thread\)", said)
    assert not Path("walk.h5").exists()
