import numpy as np
import pytest
from helpers import EXACT, exhaustive, one_state, requested, two_states

import rtpsim
from rtpsim.theory.quantities import fourier, moments
from rtpsim.theory.solvers import marching, routes
from rtpsim.theory.systems import modes


def check(name, tolerance):
    case = EXACT[name]
    extra = requested(case)
    config = {
        "model": case["model"],
        "times": case["times"],
        "observables": extra | {"x_histogram": False},
    }
    result = rtpsim.predict(config, theory_time=np.inf)
    for key, exact in case["exact"].items():
        exact = np.array(exact)
        scale = np.maximum(
            np.abs(exact), 1 if key in ("non_gaussianity", "orientation_moments") else 0
        )
        assert np.all(np.abs(result[key].theory - exact) <= tolerance * scale), key
    # The reference averages its scattering over speeds by a quadrature, which it vouches for to
    # 1e-7.
    slack = 1e-9 if "speed_spread" in case["model"] else 1e-10
    for key in extra:
        np.testing.assert_allclose(result[key].theory, case[key]["exact"], rtol=1e-9, atol=slack)


@pytest.mark.parametrize("name", EXACT)
def test_theory_matches_the_exact_values(name):
    check(name, 1e-12)


@pytest.mark.parametrize(
    "name", [name for name in EXACT if len(EXACT[name]["model"]["states"]) > 1]
)
def test_the_laplace_route_matches_them_too(name, monkeypatch):
    monkeypatch.setattr(routes, "LARGEST_MATRIX", 0)
    monkeypatch.setattr(moments, "state_moments", moments.state_moments.__wrapped__)
    check(name, 1e-9)


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in EXACT
        if "scattering" in EXACT[name] and "speed_spread" not in EXACT[name]["model"]
    ],
)
def test_marching_matches_the_exact_scattering(name):
    model, case = rtpsim.Model(**EXACT[name]["model"]), EXACT[name]["scattering"]
    for time, exact in zip(case["times"], case["exact"], strict=True):
        found = marching.scattering(
            model, modes.heading_modes(model, 96), np.array(case["wavenumbers"], float), time
        )
        np.testing.assert_allclose(found, exact, atol=1e-9)


def test_marching_matches_the_other_routes_with_stages_and_chirality():
    turn, rest = (
        {"law": "von_mises", "kappa": 4, "location": 0.6},
        {"law": "gamma", "shape": 3, "rate": 2},
    )
    model, wavenumbers = (
        rtpsim.Model(**two_states(2, 1, 0.01, rest, turn, "stationary")),
        np.array([0.3, 2, 9]),
    )
    found = marching.scattering(model, modes.heading_modes(model, 48), wavenumbers, 3)
    np.testing.assert_allclose(found, fourier.scattering(model, 3, wavenumbers), atol=1e-9)


@pytest.mark.parametrize("start", ["active", "stationary"])
@pytest.mark.parametrize("wobble", [1e-3, 3])
def test_a_shape_beside_a_whole_one_gives_the_same_by_the_other_route(start, wobble):
    def theory(shape):
        turn = {"law": "von_mises", "kappa": 4, "location": 0.6}
        model = one_state(
            turn,
            {"law": "gamma", "shape": shape, "rate": 1},
            start,
            rotational_diffusivity=wobble,
            diffusivity=0.1,
        )
        observables = {"moments": {"orders": 3}, "x_histogram": False}
        return rtpsim.predict(
            {"model": model, "times": [0.01, 3, 1e6], "observables": observables},
            theory_time=np.inf,
        )

    whole, beside = theory(2), theory(2 + 1e-11)
    for name in whole:
        np.testing.assert_allclose(beside[name].theory, whole[name].theory, rtol=1e-8, atol=1e-9)


@exhaustive
def test_sharp_durations_ring_and_are_resolved():
    """With reversals after almost exactly one unit of time, the sum over renewals gives ⟨cos Θ⟩
    directly.
    """
    from scipy import special

    shape, times = 500.5, np.array([0.5, 1.02, 7.5, 40.3, 200.6])
    model = one_state(
        {"law": "discrete", "angles": ["180 deg"]},
        {"law": "gamma", "shape": shape, "mean": 1},
        "active",
    )
    found = rtpsim.predict({"model": model, "times": times, "observables": {"x_histogram": False}})[
        "orientation_moments"
    ]
    n = np.arange(1, 400)[:, None]
    np.testing.assert_allclose(
        found.theory[:, 0],
        1 + 2 * ((-1) ** n * special.gammainc(n * shape, times * shape)).sum(axis=0),
        atol=1e-9,
    )


def test_the_levy_walk_msd_is_the_integral_of_the_survival():
    """From a stationary start with uniform turns, ⟨v(0)·v(t)⟩ = (1 + t)^(1 - exponent)."""
    times = np.array([0.01, 1, 1000])
    model = one_state(duration={"law": "power_law", "exponent": 1.5, "scale": 1})
    result = rtpsim.predict({"model": model, "times": times})
    np.testing.assert_allclose(
        result["msd"].theory, 8 / 3 * ((1 + times) ** 1.5 - 1) - 4 * times, rtol=1e-8
    )
    assert np.isnan(result["x_histogram"].theory).all()
    assert "exponential tail" in result["x_histogram"].reason


def test_what_has_no_exact_result_is_nan_with_a_reason():
    observables = {
        "etamsd": {"interval": 1, "lags": [1], "windows": [5], "spread": True},
        "x_histogram": False,
    }
    model = two_states(1, 1, 0, {"law": "gamma", "shape": 0.5, "rate": 1})
    result = rtpsim.predict({"model": model, "times": [0, 1], "observables": observables})
    assert np.isnan(result["etamsd"].theory).all()
    assert "whole-number" in result["etamsd"].reason
    assert result["msd"].theory[0] == 0
    assert result["exponent"].reason == "it is 0/0 at time 0"
