"""An average that few walkers make up is unresolved, and is no false alarm in the verdict."""

import pytest
from scipy import special

import rtpsim

MODEL = {"dimensions": 1, "states": [{"diffusivity": 0.5}]}  # x is a standard normal at time 1


@pytest.fixture(scope="module")
def result():
    averages = {
        "never": "x > 7",
        "never_signed": "x*(x > 7)",
        "few": "x > 2.9",  # 3.7 of 2000 walkers
        "few_weighted": "3*x^2*(x > 2.9)",
        "few_of_the_chosen": {"of": "x > 2.9", "given": "x > 0"},
        "few_for_a_while": {"of": "x > 3.3", "during": [0.9, 1]},
        "many": "x > 1",
        "cancelling": "x*(abs(x) < 1)",
        "zero": "x - x",
        "right_and_rare": {"of": "x > 4.5", "theory": float(special.ndtr(-4.5))},
        "right_and_sure": {"of": "x < 4", "theory": float(special.ndtr(4))},
        "wrong": {"of": "x > 7", "theory": 0.2},
    }
    observables = {"x_histogram": False, "averages": averages}
    config = {"model": MODEL, "times": [1], "observables": observables}
    return rtpsim.simulate(config, walkers=2000, seed=1, threads=1)


def test_only_what_rests_on_few_walkers_is_unresolved(result):
    unresolved = {name for name in result.asked if name in result and not result[name].resolved[0]}
    few = {"few", "few_weighted", "few_of_the_chosen", "few_for_a_while"}
    assert unresolved == {"never", "never_signed", "right_and_rare", "right_and_sure", *few}


def test_walkers_that_all_agree_refute_only_a_wrong_chance(result):
    assert not abs(result["right_and_rare"].z[0]) > 4
    assert not abs(result["right_and_sure"].z[0]) > 4
    assert result["wrong"].z[0] == pytest.approx(-0.2 / (0.2 * 0.8 / 2000) ** 0.5, rel=0.01)
