"""Every asymptote that is given must be the limit of the full theory."""

import math

import numpy as np
import pytest
from helpers import exhaustive, one_state

import rtpsim
from rtpsim.theory.quantities.moments import even_moments

EXPONENTIAL = {"law": "exponential", "rate": 1}


def power_law(exponent):
    return {"law": "power_law", "exponent": exponent, "scale": 1}


def random_model(seed):
    """Tail exponents are far enough apart, and from 1 and 2, for the leading term to rule far
    out.
    """
    random = np.random.default_rng(seed)
    pick = lambda *options: options[random.integers(len(options))]  # noqa: E731
    dimensions, count = pick(1, 2, 3), pick(1, 2, 3)
    turns = (
        "none",
        "uniform",
        {"law": "wrapped_cauchy", "kappa": 0.6},
        {"law": "discrete", "angles": ["180 deg"]},
    )
    states = []
    for index in range(count):
        gamma = {"law": "gamma", "shape": pick(0.5, 2), "rate": 2}
        state = {
            "name": f"s{index}",
            "speed": pick(1, 2) if not index else pick(0, 3),
            "diffusivity": pick(0, 0, 0.3),
        }
        state |= {
            "duration": pick(
                EXPONENTIAL, EXPONENTIAL, gamma, power_law(0.5), power_law(1.5), power_law(3.5)
            )
        }
        state |= {
            "turn": pick(*turns),
            "next": pick(None, {f"s{other}": pick(1, 2) for other in range(count)}),
        }
        states.append(state)
    model = {
        "dimensions": dimensions,
        "states": states,
        "speed_spread": pick(0, 0, 0.3),
        "start": "s0",
    }
    steady = not rtpsim.Model(**model).why_not_stationary() and pick(True, False)
    return rtpsim.Model(**model | {"start": "stationary"} if steady else model)


def ratio_to_law(model, law, times):
    """At the first of `times` where rounding has left the inversion smooth.

    Power laws cost it digits far out.
    """
    for time in times:
        near = time * np.array([1, 1.01, 1.02])
        ratios = even_moments(model, tuple(near), 1, rough=True)[:, 1] / (
            law["prefactor"] * near ** law["exponent"]
        )
        if abs(np.diff(ratios, 2)[0]) < 2e-4:
            return ratios[0]
    return math.nan


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=exhaustive) for seed in range(12, 150))]
)
def test_asymptotes_agree_with_the_full_theory(seed):
    model = random_model(seed)
    found = rtpsim.derived(
        model,
        "short_time_msd",
        "long_time_msd",
        "long_time_non_gaussianity",
        "effective_diffusivity",
    )
    assert "short_time_msd" not in found["missing"]
    for name, times in (("short_time_msd", [1e-10]), ("long_time_msd", [1e10, 1e8, 1e6])):
        if name not in found["missing"]:
            assert ratio_to_law(model, found[name], times) == pytest.approx(1, abs=2e-3)
    if math.isfinite(found["effective_diffusivity"]):
        assert found["long_time_msd"] == pytest.approx(
            {"exponent": 1, "prefactor": 2 * model.dimensions * found["effective_diffusivity"]}
        )
    if "long_time_non_gaussianity" not in found["missing"]:
        _, r2, r4 = even_moments(model, (1e5,), 2)[0]
        assert 1e5 * (r4 / r2**2 / (1 + 2 / model.dimensions) - 1) == pytest.approx(
            found["long_time_non_gaussianity"], rel=2e-3, abs=1e-3
        )


@pytest.mark.parametrize(
    ("model", "exponent", "prefactor"),
    [
        (one_state(duration=power_law(1.5)), 1.5, 8 / 3),
        (one_state(duration=power_law(1.5), start="active"), 1.5, 4 / 3),
        (one_state(duration=power_law(0.5), start="active"), 2, 0.5),
        (one_state("none", speed=3), 2, 9),
        (
            {"states": [*one_state()["states"], {"duration": power_law(0.5)}], "start": "active"},
            0.5,
            4 / math.pi,
        ),
    ],
)
def test_levy_walks_ballistic_motion_and_traps(model, exponent, prefactor):
    law = rtpsim.derived(rtpsim.Model(**model), "long_time_msd")["long_time_msd"]
    assert law == pytest.approx({"exponent": exponent, "prefactor": prefactor})


@pytest.mark.parametrize(
    ("model", "name", "reason"),
    [
        (
            one_state({"law": "discrete", "angles": ["180 deg"]}),
            "long_time_non_gaussianity",
            "keeps to its line",
        ),
        (one_state() | {"speed_spread": 0.2}, "long_time_non_gaussianity", "does not tend to 0"),
        (one_state(duration=power_law(2)), "long_time_msd", "logarithm"),
        ({"states": [{"speed": 1, "angular_speed": 1}]}, "long_time_msd", "bounded"),
    ],
)
def test_what_does_not_hold_is_missing_with_its_reason(model, name, reason):
    found = rtpsim.derived(rtpsim.Model(**model), name)
    assert math.isnan(found[name])
    assert reason in found["missing"][name]
