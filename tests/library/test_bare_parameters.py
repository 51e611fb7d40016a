"""Overrides and sweeps take a parameter by its bare name."""

import pytest

from rtpsim.config import plan
from rtpsim.errors import InputError

MODEL = {"parameters": {"a": 1, "seed": 2}, "states": [{"speed": "a*seed"}]}


def resolve(**overrides):
    return plan.resolve(plan.document_of({"model": MODEL, "times": [1]}), overrides)


def test_an_override():
    assert resolve(a=3).configs[0].model.states[0].speed == 6


def test_a_key_of_the_config_comes_first():
    (config,) = resolve(seed=5).configs
    assert (config.seed, config.model.states[0].speed) == (5, 2)


def test_a_sweep_is_stored_under_the_full_key():
    points = resolve(sweep={"a": [2, 3]}).points
    assert [each.parameters for each in points] == [{"parameters.a": 2}, {"parameters.a": 3}]
    assert [each.config.model.states[0].speed for each in points] == [4, 6]


def test_a_parameter_is_not_swept_twice():
    with pytest.raises(InputError, match="swept twice"):
        resolve(sweep={"a": [2, 3], "parameters.a": [4]})
