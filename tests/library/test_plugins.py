import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, exhaustive, one_state, write_config

import rtpsim

CONFIG = """\
model:
  states:
    - {name: run, speed: 1, duration: {law: two_step, first: 1, second: 0.3}, turn: {law: Wedge, width: 2}}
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
    assert "unknown duration law 'two_step'" in cli("run", write_config(CONFIG), status=2).stderr
    install = "-m pip install --quiet --no-deps --no-build-isolation --target site"
    subprocess.run([sys.executable, *install.split(), Path(__file__).parent / "plugin"], check=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    cli("run", "walk.yaml", "--check")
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


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(ValueError, match="built-in"):

        class Impostor(rtpsim.TurnLaw):
            law = "uniform"
