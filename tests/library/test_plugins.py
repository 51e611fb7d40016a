import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import cli, exhaustive, one_state, write_config

import rtpsim

CONFIG = """\
model:
  states:
    - name: run
      speed: 1
      duration: {law: two_step, first: 1, second: 0.3}
      turn: {law: Wedge, width: 2}
  start: run
walkers: 1e5
seed: 1
times: [0.5, 5, 50]
observables: {square_of_x: {factor: 2}}
"""
CONFORMANCE = """
import rtpsim, tiny_plugin
rtpsim.check_turn_law(tiny_plugin.Wedge(width=2))
rtpsim.check_duration_law(tiny_plugin.TwoStep(first=1, second=0.3))
rtpsim.check_observable(tiny_plugin.SquareOfX(factor=2))
"""


@exhaustive
def test_an_installed_package_adds_laws_and_an_observable_by_name(tmp_path, monkeypatch):
    assert (
        "unknown duration law 'two_step'"
        in cli("run", write_config(CONFIG), status=2, fresh=True).stderr
    )
    install = "-m pip install --quiet --no-deps --no-build-isolation --target site"
    subprocess.run([sys.executable, *install.split(), Path(__file__).parent / "plugin"], check=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    cli("run", "walk.yaml", "--check", fresh=True)
    subprocess.run([sys.executable, "-c", CONFORMANCE], check=True)
    result = rtpsim.load("walk.h5")  # here, where the package is not installed
    for name in ("msd", "r4", "orientation_moments", "square_of_x"):
        assert np.isfinite(result[name].z).all()
    assert "tiny_plugin" not in sys.modules


class Opaque(rtpsim.TurnLaw):
    law = "opaque"

    @staticmethod
    def sample(random):
        return random.normal()


class Mistaken(rtpsim.Average):
    name = "mistaken"

    @staticmethod
    def sample(walkers):
        return walkers.speed

    def theory(self, model, times):
        return 1.01


def test_a_law_without_a_transform_has_no_theory_and_says_so():
    result = rtpsim.predict({"model": one_state(Opaque()), "times": [1]})
    assert np.isnan(result["msd"].theory).all()
    assert result["msd"].reason == "the turn law 'opaque' gives no trigonometric moments"
    with pytest.raises(AssertionError, match="pass cdf"):
        rtpsim.check_turn_law(Opaque())


@exhaustive
def test_an_observable_with_a_wrong_theory_fails_the_conformance_test():
    with pytest.raises(AssertionError, match="DISAGREES with theory in mistaken"):
        rtpsim.check_observable(Mistaken())


TAKEN_NAME = """
import rtpsim
class Mine(rtpsim.DurationLaw):
    law = "lognormal"
    mean: float
    sigma: float
    @staticmethod
    def sample(random, mean, sigma):
        return 1e6 * mean * (1 + random.uniform())
    def mean_duration(self):
        return 1.5e6 * self.mean
"""
WITH_LOGNORMAL = {
    "model": one_state(duration={"law": "lognormal", "mean": 1, "sigma": 1}, start="active")
}
WITH_LOGNORMAL |= {"times": [10], "seed": 1, "observables": {"x_histogram": False}}


def in_own_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert not done.returncode, done.stderr


def test_a_plug_in_wins_a_built_in_name_and_a_stored_run_says_which_was_meant():
    rtpsim.simulate(WITH_LOGNORMAL, walkers=100, output="built_in.h5")
    in_own_process(f"""{TAKEN_NAME}
import pytest
config = {WITH_LOGNORMAL}
assert rtpsim.simulate(config, walkers=100, output="mine.h5")["msd"].value == pytest.approx(100)
with pytest.raises(rtpsim.InputError, match="plug-ins"):
    rtpsim.simulate(config, walkers=200, output="built_in.h5")
config["model"]["states"][0]["duration"] = rtpsim.Lognormal(mean=1, sigma=1)
assert rtpsim.simulate(config, walkers=200, output="built_in.h5")["msd"].value < 50
""")
    assert rtpsim.load("mine.h5").attributes["plug_ins"] == "duration law lognormal"
    with pytest.raises(rtpsim.InputError, match="had a plug-in as its duration law 'lognormal'"):
        rtpsim.simulate(WITH_LOGNORMAL, walkers=200, output="mine.h5")
    assert rtpsim.simulate(WITH_LOGNORMAL, walkers=300, output="built_in.h5").walkers == 300


@exhaustive
@pytest.mark.parametrize("release", ["1d64827", "095a905"])
def test_the_plug_ins_of_each_releases_manual_run_natively(release):
    code = (Path(__file__).parent / "manuals" / f"{release}.py").read_text()
    in_own_process(f"import warnings; warnings.simplefilter('error', UserWarning)\n{code}")


class Unusual(rtpsim.DurationLaw):
    law = "unusual"

    @staticmethod
    def sample(random):
        return jax.lax.lgamma(3 + random.uniform())

    def mean_duration(self):
        return 1.2


def test_an_operation_that_cannot_be_lowered_is_named_and_runs_on_xla():
    with pytest.warns(UserWarning, match="cannot do 'lgamma'.*xla") as caught:
        result = rtpsim.simulate(
            {"model": one_state(duration=Unusual(), start="active"), "times": [1]}, walkers=2000
        )
    assert (len(caught), result.attributes["backend"], result.walkers) == (1, "xla", 2000)
