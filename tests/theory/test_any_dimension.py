"""Closed forms in one, two and three dimensions, for graphs of states, and for the sharp duration
laws.
"""

import itertools

import numpy as np
import pytest
from helpers import one_state
from scipy import integrate, special

import rtpsim

TIMES = np.array([1e-2, 0.7, 20, 1e4])
REVERSE = {"law": "discrete", "angles": ["180 deg"]}


def theory(model, dimensions=2, times=TIMES, **observables):
    config = {"model": model | {"dimensions": dimensions}, "times": times}
    return rtpsim.predict(
        config, observables={"x_histogram": False} | observables, theory_time=np.inf
    )


def msd(rate, times=TIMES):
    return 2 * np.real((rate * times + np.expm1(-rate * times)) / rate**2)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_msd_has_one_form(dimensions):
    model = one_state(
        {"law": "wrapped_cauchy", "kappa": 0.4}, rotational_diffusivity=0.2 * (dimensions > 1)
    )
    np.testing.assert_allclose(
        theory(model, dimensions)["msd"].theory, msd(0.6 + 0.2 * (dimensions - 1)), rtol=1e-11
    )


@pytest.mark.parametrize("shape", [1, 1 + 1e-11])
def test_circling_by_either_route(shape):
    turn, duration = (
        {"law": "wrapped_cauchy", "kappa": 0.5, "location": 1},
        {"law": "gamma", "shape": shape, "rate": 1},
    )
    found = theory(one_state(turn, duration, angular_speed=2, rotational_diffusivity=0.1))[
        "msd"
    ].theory
    np.testing.assert_allclose(found, msd(1 - 0.5 * np.exp(1j) + 0.1 - 2j), rtol=1e-8)


@pytest.mark.parametrize(("turn", "flip_rate"), [("uniform", 0.5), (REVERSE, 1)])
def test_the_telegraph_density(turn, flip_rate):
    def density(x, t):
        z = flip_rate * np.sqrt(t**2 - x**2)
        return (
            flip_rate
            / 2
            * np.exp(-flip_rate * t)
            * (special.i0(z) + flip_rate * t * special.i1(z) / z)
        )

    result = theory(
        one_state(turn), 1, [0.5, 4], x_histogram={"bins": 16}, radial_histogram={"bins": 8}
    )
    curve = result["x_histogram"]
    for t, edges, found in zip(curve.time, curve.edges, curve.theory, strict=True):
        exact = np.array(
            [
                integrate.quad(density, *pair, args=(t,))[0]
                for pair in itertools.pairwise(edges.clip(-t, t))
            ]
        )
        exact[[0, -1]] += np.exp(-flip_rate * t) / 2
        np.testing.assert_allclose(found * np.diff(edges), exact, atol=1e-5)
    np.testing.assert_allclose(
        result["radial_histogram"].theory, 2 * curve.theory[:, 8:], atol=3e-4
    )


def test_the_propagator_of_uniform_turns_in_space_broadcasts():
    q, s = np.array([[0.3], [4]]), np.array([0.2, 0.05 + 2j, 7])
    flight = np.arctan(q / (s + 1)) / q
    model = rtpsim.Model(**one_state(), dimensions=3)
    np.testing.assert_allclose(rtpsim.propagator(model, q, s), flight / (1 - flight), rtol=1e-9)


def test_two_turns_in_alternation():
    states = [
        one_state({"law": "henyey_greenstein", "kappa": c})["states"][0] | {"name": c}
        for c in (-0.9, 0.3)
    ]
    found = rtpsim.derived(rtpsim.Model(states=states, dimensions=3), "effective_diffusivity")
    assert found["effective_diffusivity"] == pytest.approx((1 - 0.3) / (3 * (1 + 0.27)))


def test_straight_swimmers_with_gamma_speeds():
    z, q = 15, np.array([0.5, 3, 12])
    y = q * 2 / (z + 1)
    found = theory(
        {"states": [{"speed": 1}], "speed_spread": 0.25}, 3, [2], scattering={"wavenumbers": q}
    )["scattering"]
    np.testing.assert_allclose(
        found.theory[0], np.sin(z * np.arctan(y)) / (z * y * (1 + y**2) ** (z / 2)), atol=1e-9
    )


def test_the_angle_in_space_after_isotropic_turns():
    curve = theory(one_state(), 3, [1], angle_histogram={"bins": 9})["angle_histogram"]
    exact = -np.diff(np.cos(curve.edges[0])) / 2 * (1 - np.exp(-1)) + np.exp(-1) * (curve.bin == 0)
    np.testing.assert_allclose(curve.theory[0] * np.pi / 9, exact, atol=1e-6)


def test_pearsons_walk():
    times, fixed = np.array([0.5, 3, 7.25, 1e6 + 0.5]), {"law": "fixed", "value": 1}
    fresh = theory(
        one_state(duration=fixed, start="active"),
        2,
        times,
        scattering={"wavenumbers": [0.002, 2], "times": [3]},
    )
    np.testing.assert_allclose(fresh["msd"].theory, times // 1 + (times % 1) ** 2, rtol=1e-9)
    np.testing.assert_allclose(
        fresh["scattering"].theory[0], special.j0([0.002, 2]) ** 3, atol=1e-10
    )
    steady = theory(one_state(duration=fixed), 3, times)["msd"].theory
    np.testing.assert_allclose(
        steady, np.where(times < 1, times**2 - times**3 / 3, times - 1 / 3), rtol=1e-9
    )


@pytest.mark.parametrize(
    ("law", "survival"),
    [
        (
            {"law": "lognormal", "mean": 1, "sigma": 0.8},
            lambda t: special.ndtr(-np.log(t) / 0.8 - 0.4),
        ),
        (
            {"law": "tabulated", "edges": [0.5, 1, 3], "weights": [3, 1]},
            lambda t: np.interp(t, [0.5, 1, 3], [1, 0.25, 0]),
        ),
        ({"law": "fixed", "value": 2}, lambda t: 1.0 * (t < 2)),
    ],
)
def test_a_state_that_is_left_once(law, survival):
    times = np.array([0.3, 0.8, 1.7, 6])
    result = theory(
        {
            "states": [{"name": "run", "speed": 1, "duration": law}, {"name": "stuck"}],
            "start": "run",
        },
        3,
        times,
        occupancy=True,
    )
    np.testing.assert_allclose(result["occupancy"].theory[:, 0], survival(times), atol=1e-7)
    exact = [
        integrate.quad(lambda u: 2 * u * survival(u), 0, t, points=np.clip([0.5, 1, 2, 3], 0, t))[0]
        for t in times
    ]
    np.testing.assert_allclose(result["msd"].theory, exact, rtol=1e-7)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_walker_that_only_reverses_is_a_telegraph_along_its_line(dimensions):
    q, t = 300.0, 2.0

    def along_the_line(angle):
        w = np.sqrt((q * np.cos(angle)) ** 2 - 1 + 0j)
        return (np.exp(-t) * (np.cos(w * t) + np.sin(w * t) / w)).real * (
            np.sin(angle) if dimensions == 3 else 2 / np.pi
        )

    found = theory(one_state(REVERSE), dimensions, [t], scattering={"wavenumbers": [0, q]})[
        "scattering"
    ].theory[0]
    np.testing.assert_allclose(
        found, [1, integrate.quad(along_the_line, 0, np.pi / 2, limit=2000)[0]], atol=1e-8
    )
