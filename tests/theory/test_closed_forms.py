"""The paper's closed forms, in high precision, as independent tests of the general route."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from helpers import one_state, two_states
from scipy import integrate, special

import rtpsim
from rtpsim import Model

mpmath.mp.dps = 50
TIMES = [1e-3, 0.7, 20, 1e4]


def theory(model, times=TIMES, **observables):
    return rtpsim.predict(
        {"model": model, "times": times, "observables": {"x_histogram": False} | observables}
    )


def cardioid(kappa):
    return {"law": "cardioid", "kappa": kappa}


def cauchy(kappa):
    return {"law": "wrapped_cauchy", "kappa": kappa}


def test_one_state_fourth_moment_has_the_prefactor_8():
    def r4(t, a=mpmath.mpf(0.5), b=mpmath.mpf(0.25)):  # noqa: B008
        p, q, t = 1 - a, 1 - b, mpmath.mpf(t)
        growing = (
            t**2 / p**2
            - (a - 4 * b + 3) * t / (p**3 * q)
            - (a**2 + 2 * (b - 2) * a - 6 * b**2 + 10 * b - 3) / (p**4 * q**2)
        )
        first = (3 * a - 2 * b - 1) * t / (p**3 * (a - b)) + (
            9 * a**2 - 2 * (7 * b + 2) * a + 6 * b**2 + 2 * b + 1
        ) / (p**4 * (a - b) ** 2)
        return float(
            8 * (growing - first * mpmath.exp(-p * t) + mpmath.exp(-q * t) / ((a - b) * q) ** 2)
        )

    np.testing.assert_allclose(
        theory(one_state(cauchy(0.5)))["r4"].theory, [r4(t) for t in TIMES], rtol=1e-12
    )


def test_msd_by_final_state_of_rests():
    def parts(t, a=mpmath.mpf(0.5), p=mpmath.mpf(0.125)):  # noqa: B008
        t, g = mpmath.mpf(t), a + p
        fast, slow = mpmath.exp(-g * t), mpmath.exp(-a * t)
        active = (
            a * p**2 * t / g**2
            + p * (a**2 - 2 * a * p - p**2) / g**3
            + a**3 * t * fast / g**2
            + (p - a) * slow / p
        )
        active += a**2 * (a**2 + 2 * a * p - p**2) * fast / (p * g**3)
        passive = (
            a**2 * p * t / g**2 - a * p * (3 * a + p) / g**3 - a**3 * t * fast / g**2 + a * slow / p
        )
        passive -= a**3 * (a + 3 * p) * fast / (p * g**3)
        return [float(2 * part / a**2) for part in (active, passive)]

    result = theory(two_states(1, 0.5, 0, 0.125), msd_by_state=True, occupancy=True)
    np.testing.assert_allclose(result["msd_by_state"].theory, [parts(t) for t in TIMES], rtol=1e-11)
    np.testing.assert_allclose(
        result["occupancy"].theory[:, 0], -0.2 * np.expm1(-0.625 * np.array(TIMES)), rtol=1e-11
    )


def test_velocity_autocorrelation_and_the_limits_of_higher_moments():
    result = theory(
        one_state(cauchy(0.5), speed=3), [1e-7, 2, 1e8], velocity_autocorrelation=True, moments=True
    )
    assert result["velocity_autocorrelation"].theory[1] == pytest.approx(9 / math.e, rel=1e-12)
    orders, moments = np.arange(1, 5), result["moments"].theory
    np.testing.assert_allclose(moments[0], 3e-7 ** (2 * orders), rtol=1e-6)
    np.testing.assert_allclose(moments[2], special.factorial(orders) * 36e8**orders, rtol=1e-6)


@pytest.mark.parametrize(("k", "s"), [(0.3, 0.2), (4, 0.05 + 2j)])
def test_the_three_cardioid_propagators(k, s):
    a, p, v, d, alpha = 0.4, 0.15, 2.0, 0.3, -0.35
    g, h, kv2 = np.sqrt((a + s) ** 2 + (k * v) ** 2), s + d * k**2 + p, (k * v) ** 2
    memory = 4 * a * alpha * (a * (1 - alpha) + s)
    single = one_state(cardioid(alpha), {"law": "exponential", "rate": a}, speed=v)
    assert rtpsim.propagator(Model(**single), k, s) == pytest.approx(
        (kv2 + memory) / (kv2 * (a * (2 * alpha - 1) + g) + s * memory), rel=1e-10
    )
    left, right = a * p * alpha * kv2, (g + a + s) ** 2 * (a * p * alpha - g * h)
    below = left * (a * p + g * h) + right * (a * p - g * h)
    for start, above in (
        ("active", (left + right) * (a + h)),
        ("passive", left * (p - g) + right * (p + g)),
    ):
        assert rtpsim.propagator(
            Model(**two_states(v, a, d, p, cardioid(alpha), start)), k, s
        ) == pytest.approx(-above / below, rel=1e-10)


@pytest.mark.parametrize(
    "options", [{}, {"bins": 128}, {"bins": 31, "range": [0.02, 0.7, 3.3, 12, 400]}]
)
def test_x_histogram_of_uniform_turns_with_its_edge_bins(options):
    def probability(t, left, right):
        def density(angle):  # of x = t sin(angle), which removes the singularity at the edges
            rho = t * np.cos(angle)
            return (
                rho
                / 2
                * (special.ive(0, rho) + special.modstruve(0, rho) * np.exp(-rho))
                * np.exp(rho - t)
                + np.exp(-t) / np.pi
            )

        return integrate.quad(
            density, *np.arcsin(np.clip([left / t, right / t], -1, 1)), epsabs=1e-10
        )[0]

    times = [0.01, 1, 3, 10, 300]
    curve = theory(one_state(), x_histogram={"times": times} | options)["x_histogram"]
    exact = [
        [probability(t, *pair) for pair in itertools.pairwise(edges)]
        for t, edges in zip(times, curve.edges, strict=True)
    ]
    assert np.abs(curve.theory * np.diff(curve.edges) - exact).max() < 1e-5


def test_radial_histogram_of_uniform_turns():
    """Stadje's density: those that have turned lie within r with probability 1 - exp(√(t² - r²) -
    t).
    """
    curve = theory(one_state(), radial_histogram={"times": [0.1, 2, 100]})["radial_histogram"]
    t, r = curve.time[:, None], curve.edges
    below = np.where(r > t, 1, -np.expm1(np.sqrt(np.maximum(t**2 - r**2, 0)) - t))
    assert np.all(
        np.abs(curve.theory * np.diff(r) - np.diff(below)).max(axis=1) < curve.theory_accuracy
    )
    assert curve.theory_accuracy.max() <= 3e-5


def test_angle_histogram_has_its_atom_in_the_middle_bin():
    """After n wrapped-Cauchy turns the angle is wrapped Cauchy with kappa^n."""
    curve = theory(one_state(cauchy(0.8)), angle_histogram={"times": [1.5], "bins": 25})[
        "angle_histogram"
    ]
    n = np.arange(1, 40)[:, None]
    below = (
        np.arctan((1 + 0.8**n) / (1 - 0.8**n) * np.tan(curve.edges[0] / 2 * (1 - 1e-12))) / np.pi
    )
    exact = (np.exp(-1.5) * 1.5**n / special.factorial(n) * np.diff(below)).sum(axis=0) + np.exp(
        -1.5
    ) * (curve.bin == 12)
    assert np.abs(curve.theory[0] * np.diff(curve.edges[0]) - exact).max() < 1e-5
    assert curve.theory_atom[0] == pytest.approx(np.exp(-1.5))


def test_derived_quantities_of_two_states():
    a, p, v, d, alpha = 0.1, 0.01, 5, 0.1, 0.9
    found = rtpsim.derived(Model(**two_states(v, a, d, p, cauchy(alpha), "active")))
    diffusivity = (2 * d * a**2 * (1 - alpha) + v**2 * p) / (2 * a * (1 - alpha) * (a + p))
    assert found["effective_diffusivity"] == pytest.approx(diffusivity, rel=1e-12)
    assert found["long_time_msd"] == pytest.approx({"exponent": 1, "prefactor": 4 * diffusivity})
    assert found["short_time_msd"] == pytest.approx({"exponent": 2, "prefactor": 2 * d * a + v**2})
    for order, (times, total) in enumerate(
        zip(found["relaxation_times"], found["total_relaxation_times"], strict=True), 1
    ):
        root = math.sqrt((a + p) ** 2 - 4 * a * p * (1 - alpha**order))
        assert times == pytest.approx([2 / (a + p - root), 2 / (a + p + root)])
        assert total == pytest.approx((a + p) / (a * p * (1 - alpha**order)))
    critical = rtpsim.derived(Model(**two_states(1, 1, 100, 0.1, cauchy(0.7))), "critical_rate")[
        "critical_rate"
    ]
    assert critical == pytest.approx(
        (math.sqrt(2 * 0.1 * 0.3 * 100 + 1) + 1) / (2 * 0.3 * 100), rel=1e-6
    )


def test_derived_quantities_of_one_state():
    found = rtpsim.derived(Model(**one_state(cauchy(0.5))))
    assert np.ravel(found["relaxation_times"]) == pytest.approx([2, 4 / 3, 8 / 7, 16 / 15])
    assert found["long_time_non_gaussianity"] == pytest.approx(-(2 * 2 - 4 / 3), rel=1e-9)
    assert list(found["missing"]) == ["critical_rate"]
    gamma = Model(**one_state(cauchy(0.5), {"law": "gamma", "shape": 2.5, "rate": 1}))
    assert rtpsim.derived(gamma, "effective_diffusivity")["effective_diffusivity"] == pytest.approx(
        (1.75 + 2.5) / 2
    )


@pytest.mark.parametrize(
    ("speed", "alpha", "peaks"), [(5, 0.9, [2.46, 1.63]), (25, 0.99, [2.81, 1.87])]
)
def test_the_peaks_of_the_exponent(speed, alpha, peaks):
    found = rtpsim.derived(
        Model(**two_states(speed, 0.1, 0.1, 0.01, cauchy(alpha))), "exponent_peaks"
    )["exponent_peaks"]
    assert [peak["exponent"] for peak in found] == pytest.approx(peaks, abs=0.005)


@pytest.mark.parametrize("shape", [0.5, 1, 3, 5, 7.3])
def test_gamma_rests_start_as_t_to_the_2_plus_shape(shape):
    model = two_states(1, 0.5, 0, {"law": "gamma", "shape": shape, "rate": 0.1})
    prefactor = 2 * 0.1**shape / (shape * (shape + 1) * (shape + 2) * math.gamma(shape))
    result = theory(model, [1e-6])
    assert result["msd"].theory[0] == pytest.approx(
        prefactor * 1e-6 ** (2 + shape), rel=1e-6, abs=0
    )
    assert result["exponent"].theory[0] == pytest.approx(2 + shape, rel=1e-6)
    law = rtpsim.derived(Model(**model), "short_time_msd")["short_time_msd"]
    assert law == pytest.approx({"exponent": 2 + shape, "prefactor": prefactor}, abs=0, rel=1e-9)


@pytest.mark.parametrize("exponent", [0.05, 1, 1.5, 2, 50])
def test_the_power_law_transform_is_the_exponential_integral(exponent):
    law, s = (
        rtpsim.PowerLaw(exponent=exponent, scale=2),
        np.outer(np.geomspace(1e-12, 1e9, 8), [1, 1 + 1j, 1j]).ravel(),
    )
    survival = [2 * mpmath.exp(2 * each) * mpmath.expint(exponent, 2 * each) for each in s]
    density = [1 - mpmath.mpc(each) * value for each, value in zip(s, survival, strict=True)]
    np.testing.assert_allclose(law.survival_laplace(s), np.array(survival, complex), rtol=1e-13)
    np.testing.assert_allclose(law.laplace(s), np.array(density, complex), rtol=1e-13)
