"""Simulation against exact values.

Each test raises a false alarm for at most one seed in a thousand.
"""

import numpy as np
import pytest
from helpers import (
    EXACT,
    also_on_xla,
    assert_agrees,
    exhaustive,
    one_state,
    requested,
    two_states,
    z_limit,
)

import rtpsim

FIRST_TIER = ("one_state_cauchy", "rests_gamma_half", "space_ecoli")
# They have one state, a cycle of states, rests with a memory, and three dimensions.
ON_XLA = ("one_state_cauchy", "run_reverse_flick", "rests_gamma_half", "space_ecoli")


def marks_of(name):
    return [exhaustive] * (name not in FIRST_TIER) + [also_on_xla] * (name in ON_XLA)


@pytest.mark.parametrize("name", [pytest.param(name, marks=marks_of(name)) for name in EXACT])
def test_simulation_matches_the_exact_values(name, backend):
    case = EXACT[name]
    extra = requested(case)
    times = [time for time in case["times"] if time <= 1e4]
    result = rtpsim.simulate(
        {"model": case["model"], "observables": extra | {"x_histogram": False}},
        times=times,
        walkers=60_000,
        seed=1,
    )
    exact = {key: np.array(values)[: len(times)] for key, values in case["exact"].items()}
    exact |= {key: np.array(case[key]["exact"]) for key in extra}
    limit = z_limit(sum(map(np.size, exact.values())))
    bias = 2e-4 if "rotational_diffusivity" in str(case["model"]) else 1e-5
    for key, values in exact.items():
        curve = result[key]
        allowed = limit * curve.error + bias * np.maximum(
            np.abs(values), key not in ("msd", "r4", "etamsd")
        )
        assert curve.resolved.mean() >= 0.4, key
        assert np.all((np.abs(curve.value - values) <= allowed)[curve.resolved]), key
    assert_agrees(result)


@exhaustive
@pytest.mark.parametrize(
    ("model", "times"),
    [
        (one_state({"law": "wrapped_cauchy", "kappa": 0.9}), [0.2, 5, 40]),
        (two_states(5, 0.1, 0.1, 0.05, {"law": "wrapped_cauchy", "kappa": 0.5}), [1, 30, 600]),
        (
            two_states(1, 0.5, 0, {"law": "gamma", "shape": 0.5, "rate": 0.1}, start="stationary"),
            [0.5, 10, 150],
        ),
    ],
    ids=["wrapped_cauchy", "two_state", "gamma"],
)
def test_histograms_agree_with_ten_million_walkers(model, times):
    result = rtpsim.simulate(
        {"model": model, "times": times, "observables": ["x_histogram"]}, walkers=10**7, seed=1
    )
    assert np.isfinite(result["x_histogram"].z[result["x_histogram"].value > 0]).all()
    assert_agrees(result)


def test_the_time_step_keeps_the_bias_of_the_msd_under_1e_4():
    """At the longest step that is chosen, after few enough steps for the bias to show above the
    noise.
    """
    times = np.array([0.003, 0.05, 0.8])
    model = {"states": [{"speed": 1, "rotational_diffusivity": 1}]}
    result = rtpsim.simulate(
        {"model": model, "times": times, "observables": {"x_histogram": False}},
        walkers=4_000_000,
        seed=1,
    )
    exact = 2 * (times + np.expm1(-times))
    assert np.all(
        np.abs(result["msd"].value / exact - 1) < 1e-4 + z_limit(3) * result["msd"].error / exact
    )


@exhaustive
def test_the_front_of_an_active_brownian_particle_is_resolved():
    config = {"model": {"states": [{"speed": 1, "rotational_diffusivity": 1}]}, "times": [1]}
    result = rtpsim.simulate(
        config,
        walkers=4_000_000,
        seed=5,
        observables={"radial_histogram": True, "x_histogram": False},
    )
    assert_agrees(result)


def test_one_step_is_right_to_second_order():
    """Its mean square and its mean along the heading, by quadrature, are all that the MSD depends
    on.
    """
    from rtpsim.config.settings import ROTATION_PER_STEP
    from rtpsim.walker.rotational_diffusion import arc

    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    x, weights = ROTATION_PER_STEP, np.outer(weights, weights) / (2 * np.pi)
    _, bearing, length = (np.asarray(each, float) for each in arc(x, nodes[:, None], nodes[None]))
    assert np.sum(weights * length**2) == pytest.approx(2 * (x + np.expm1(-x)) / x**2, rel=5e-5)
    assert np.sum(weights * length * np.cos(bearing)) == pytest.approx(-np.expm1(-x) / x, rel=1e-5)
