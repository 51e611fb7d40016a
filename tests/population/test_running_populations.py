"""Replicas shard, resume and survive as walkers do, and what cannot be right is refused."""

import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, assert_same, cli, exhaustive, wait_for, write_config
from PIL import Image

import rtpsim
from rtpsim.reporting.summary import summary
from rtpsim.running import environment

CONFIG = """\
model:
  period: [4, 3]
  position: uniform
  population: 300
  densities:
    rho: {of: 12/300, width: 0.6}
  chemicals:
    food: {start: 1, diffusivity: 0.1, change: 1 - food - rho*food}
  states:
    - {speed: 1/(1 + rho), duration: {law: exponential, rate: 1}, divide: food, die: 0.3*rho}
walkers: 2400
seed: 5
times: [0.5, 1]
observables:
  averages: {seen: rho}
"""
RUNS = {"speed": 1, "duration": {"law": "exponential", "rate": 1}}
CROWD = {"population": 10, "period": 4, "densities": {"rho": {"width": 1}}, "states": [RUNS]}
LINE = {"shape": "line", "points": [[1, 1], [1, 2]], "rule": "reflect"}
RANDOM = {"layout": "random", "radius": 0.1, "density": 1, "rule": "reflect"}


def test_a_replica_is_the_same_in_any_shard_and_in_a_run_that_grows():
    path = write_config(CONFIG)
    whole = rtpsim.simulate(path, threads=1, batch_size=2400)
    assert whole["seen"].error.all() and "8 replicas of 300" in summary(whole)
    shards = [f"shard_{n}.h5" for n in range(2)]
    for n, output in enumerate(shards):
        rtpsim.simulate(path, shard=f"{n}/2", output=output, threads=1)
    assert_same(rtpsim.merge(shards), whole, rtol=1e-5, counts_rtol=1e-6)
    rtpsim.simulate(path, walkers=1200, output="walk.h5", threads=1)
    assert_same(rtpsim.simulate(path, output="walk.h5", threads=1), whole, 1e-5, 1e-6)


def test_a_daughter_does_not_depend_on_where_she_is_stored():
    """Two threads keep the walkers of one replica in two stores."""
    config = {
        "model": {"population": 40_000, "states": [RUNS | {"divide": 1, "die": 0.3}]},
        "times": [1],
    }
    one, two = (rtpsim.simulate(config, walkers=1, seed=1, threads=n) for n in (1, 2))
    assert one["population"].value == two["population"].value > 70_000
    assert one["msd"].value == pytest.approx(two["msd"].value, rel=1e-12)
    assert np.isnan(one["msd"].error).all() and "no errors" in summary(one)


def test_a_replica_goes_on_from_where_the_memory_stopped_it(monkeypatch):
    config = {
        "model": {"population": 500, "states": [RUNS | {"divide": 1, "die": 0.3}]},
        "times": [1, 5],
    }
    options = {"walkers": 500, "seed": 1, "threads": 1}
    with monkeypatch.context() as patched:
        patched.setattr(environment, "memory", lambda: 2e6 * environment.cores())
        with pytest.raises(rtpsim.RtpsimError, match=r"outgrown the memory at t = [1-4]"):
            rtpsim.simulate(config, output="grown.h5", **options)
    (saved,) = Path("grown.h5.replicas").iterdir()
    arrays = dict(np.load(saved))
    arrays["sums:population/value"] += 0.5  # which shows that it does not begin again
    np.savez(saved, **arrays)
    resumed, straight = (
        rtpsim.simulate(config, output="grown.h5", **options),
        rtpsim.simulate(config, **options),
    )
    assert (resumed["population"].value - straight["population"].value).tolist() == [0.5, 0]
    assert resumed["msd"].value == pytest.approx(straight["msd"].value, rel=1e-12)
    assert not Path("grown.h5.replicas").exists()


@exhaustive
def test_one_replica_survives_a_kill():
    path = write_config(CONFIG.replace("[0.5, 1]", "[0.5, 1e6]").replace("2400", "300"))
    command = [*COMMAND, "run", path, "--checkpoint-interval", "0.1"]

    def time_saved():
        return max(
            (np.load(each)["[2].time"][0] for each in Path().glob("*.replicas/*.npz")), default=0
        )

    with subprocess.Popen(command) as process:
        wait_for(
            lambda: time_saved() > 30 and Path("walk.h5").exists(), lambda: process.poll() is None
        )
        process.kill()
    reached = time_saved()
    with subprocess.Popen([*COMMAND, "run", path, "--checkpoint-interval", "0.001"]) as process:
        wait_for(lambda: time_saved() != reached, lambda: process.poll() is None)
        assert time_saved() > reached
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 75


@exhaustive
def test_fields_are_drawn_as_panels_and_as_a_film_and_steps_are_checked():
    shown = cli("run", write_config(CONFIG), "--check-steps").stdout
    assert "8 replicas of 300" in shown and "steps 4 times shorter" in shown and "REAL" not in shown
    cli("plot", "walk.h5", "-o", "film.gif")
    assert Image.open("film.gif").n_frames == 2
    assert len(rtpsim.plot("walk.h5", only="fields").axes) == 2 * (2 + 1)
    swept = rtpsim.simulate("walk.yaml", walkers=300, sweep={"chemicals.food.start": [1, 2]})
    assert rtpsim.plot(swept, only="fields").axes
    assert rtpsim.plot("walk.h5").axes and len(rtpsim.load("walk.h5").to_pandas("field_rho"))


@pytest.mark.parametrize(
    ("model", "more", "cause"),
    [
        (CROWD | {"population": None}, {}, "needs 'population'"),
        (CROWD | {"period": [4, None]}, {}, "open along y"),
        (CROWD | {"period": 1e5}, {}, r"would need 4e\+10 cells"),
        (CROWD | {"population": 1e9}, {}, "population"),
        (CROWD | {"walls": LINE}, {}, "has no thickness"),
        (CROWD | {"medium": RANDOM}, {}, "another for each walker"),
        (CROWD | {"chemicals": {"c": {"change": "ux"}}}, {}, "acts where no walker is"),
        (CROWD | {"chemicals": {"rho": {}}}, {}, "name of something else"),
        (CROWD | {"states": [RUNS | {"divide": 30}]}, {}, "would pass the limit .* at t = 0.547"),
        (CROWD, {"rare": "x"}, "cannot go with a population"),
        (CROWD, {"observables": "trajectories"}, "cannot go with a population"),
        (
            CROWD,
            {"observables": {"structure_factor": {"wavenumbers": 1}}},
            "does not fit the period",
        ),
        ({"states": [RUNS]}, {"observables": "population"}, "needs a model with a 'population'"),
    ],
)
def test_what_cannot_be_right_is_refused(model, more, cause):
    with pytest.raises(rtpsim.InputError, match=cause):
        rtpsim.simulate({"model": model, "times": [1]} | more)


def test_a_chemical_that_turns_negative_stops_the_run_with_its_place_and_time():
    chemicals = {"c": {"start": "2 + cos(pi*x/2)", "change": -1}}
    model = {"dimensions": 1, "period": 4, "population": 1, "states": [{}], "chemicals": chemicals}
    with pytest.raises(
        rtpsim.InputError, match=r"'c' is negative at x = (1\.[89]|2\.[01])\d* and t = 1\.0"
    ):
        rtpsim.simulate({"model": model, "times": [2]}, walkers=1)
