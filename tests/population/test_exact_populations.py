"""Populations against exact values. Each bound is 1 % and a number of standard errors, for which
a false alarm comes for at most one seed in a thousand."""

import numpy as np
import pytest
from helpers import exhaustive
from populations import DISK, REVERSES, RUNS, assert_near, ring, run
from scipy import optimize, special


def test_constant_rates_give_exponential_growth_and_the_msd_without_them():
    times = np.array([0.5, 1.5, 3])
    result = run({"population": 500, "states": [RUNS | {"divide": 1, "die": 0.3}]}, 64, times)
    assert_near(result, "population", 500 * np.exp(0.7 * times), bias=0)
    assert_near(result, "msd", 2 * (times - 1 + np.exp(-times)), bias=0)
    assert result.verdict.agrees and not {"population", "msd"} & {*result.verdict.unchecked}


def test_errors_are_those_of_whole_families():
    """A Yule process has the variance g (g - 1) for each founder, where g is its growth."""
    result = run({"population": 20, "states": [RUNS | {"divide": 1, "die": 0}]}, 2000, [2])
    growth = np.exp(2)
    exact = np.sqrt(20 * growth * (growth - 1) / 2000)
    assert result["population"].error[0] == pytest.approx(exact, rel=0.07)  # 4 of its deviations
    as_if_independent = np.sqrt((result["r4"].value - result["msd"].value ** 2) / (40_000 * growth))
    assert result["msd"].error[0] > 1.5 * as_if_independent[0]


def test_a_uniform_crowd_eats_exponentially():
    chemicals = {"c": {"start": 1, "change": "-2*rho*c"}}
    model, times = ring(2000, 10, 1, {"diffusivity": 1}, chemicals=chemicals), np.array([0.5, 2])
    result = run(model, 8, times, averages={"left": "c"})
    assert_near(result, "left", np.exp(-2 * times))
    assert result.verdict.agrees and not {"left", "field_c"} & {*result.verdict.unchecked}


def test_crowding_gives_the_logistic_curve():
    model, times = (
        ring(500, 10, 1, {"diffusivity": 1, "divide": 1, "die": "rho/10"}),
        np.array([1, 2, 3, 5]),
    )
    result = run(model, 16, times)
    assert_near(result, "population", 5000 / (1 + 9 * np.exp(-times)))
    assert result.verdict.agrees and "population" not in result.verdict.unchecked
    assert np.isnan(result["msd"].theory).all() and "interact" in result["msd"].reason


@exhaustive
def test_walkers_that_slow_down_in_a_crowd_separate():
    """1.268 is the steady state in which density times speed is the same everywhere."""
    model = ring(4000, 8, 0.9, REVERSES | {"speed": "0.2 + 0.8/(1 + rho^6)"})
    model["position"] = {"density": "1 + 0.5*cos(pi*x/4)"}
    result = run(model, 8, [250], averages={"seen": {"of": "rho", "during": [150, 250]}})
    assert_near(result, "seen", 1.268, largest_error=0.003)


@exhaustive
def test_the_structure_factor_of_a_stable_crowd():
    model, waves = (
        ring(400, 8, 0.9, REVERSES | {"speed": "exp(-0.8*(rho - 1))"}),
        np.array([1, 2]) * np.pi / 4,
    )
    result = run(
        model, 64, [300], structure_factor={"wavenumbers": [0.785, 1.571], "during": [40, 300]}
    )
    exact = 1 / (1 - 0.8 * np.exp(-((0.9 * waves) ** 2) / 2))
    assert exact[0] == pytest.approx(2.65, abs=0.005)
    assert_near(result, "structure_factor", exact, largest_error=0.04)
    np.testing.assert_allclose(result["structure_factor"].theory[0], exact, 1e-5)
    assert result.verdict.agrees and "structure_factor" not in result.verdict.unchecked


def steady_aggregate():
    """The density is Boltzmann's in the attractant that it makes. This returns the mean of that."""
    waves = np.fft.fftfreq(256, 1 / 256)
    density = 1 + 0.5 * np.cos(2 * np.pi * np.arange(256) / 256)
    for _ in range(500):
        response = np.exp(-((0.3 * waves) ** 2) / 2) / (1 + waves**2)
        attractant = np.fft.ifft(np.fft.fft(density) * response).real
        density = np.exp(3 * attractant) / np.exp(3 * attractant).mean()
    return (density * attractant).mean(), np.fft.fft(attractant)[:4].real / 256


@exhaustive
def test_walkers_gather_in_their_own_attractant():
    exact, _ = steady_aggregate()
    assert exact == pytest.approx(1.869, abs=1e-3)
    chemicals = {"c": {"start": "1 + cos(x)", "diffusivity": 1, "change": "rho - c"}}
    drift = {"law": "potential", "energy": "-3*c"}
    model = ring(500, 2 * np.pi, 0.3, {"diffusivity": 1}, chemicals=chemicals, drift=drift)
    result = run(model, 8, [12], averages={"felt": {"of": "c", "during": [8, 12]}})
    assert_near(result, "felt", exact, largest_error=0.01)


@exhaustive
def test_headings_that_follow_their_mean_order():
    exact = optimize.brentq(lambda m: special.i1(4 * m) / special.i0(4 * m) - m, 0.1, 1)
    model = {
        "period": 1,
        "position": "uniform",
        "heading": [1, 0],
        "population": 1000,
        "densities": {"mx": {"of": "ux/1000", "width": 10}, "my": {"of": "uy/1000", "width": 10}},
        "states": [{"speed": 1, "rotational_diffusivity": 1, "align": ["4*mx", "4*my"]}],
    }
    result = run(model, 8, [6], averages={"order": {"of": "hypot(mx, my)", "during": [3, 6]}})
    assert_near(result, "order", exact, largest_error=0.005)


def slanted_channel(angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    corners = np.array([(-4, -0.5), (4, -0.5), (4, 0.5), (-4, 0.5)]) @ turn
    return {"walls": {"shape": "polygon", "points": corners.tolist(), "rule": "reflect"}}


PILLARS = {
    "period": [16, 1],
    "medium": {"layout": "square", "spacing": 1, "radius": 0.3, "rule": "reflect"},
}


@pytest.mark.parametrize(
    ("domain", "start", "rate"),
    [
        ({"walls": DISK}, "2 + x", special.jnp_zeros(1, 1)[0] ** 2),
        pytest.param(slanted_channel(0.7), "9 + x", (np.pi / 8) ** 2, marks=exhaustive),
        # Rayleigh's effective diffusivity among cylinders
        pytest.param(
            PILLARS, "2 + cos(pi*x/8)", (np.pi / 8) ** 2 / (1 + 0.09 * np.pi), marks=exhaustive
        ),
    ],
)
def test_a_chemical_keeps_its_mass_and_decays_at_the_rate_of_its_domain(domain, start, rate):
    model = {
        "population": 1,
        "states": [{}],
        "chemicals": {"c": {"start": start, "diffusivity": 1}},
    }
    field = run(model | domain, 1, np.array([0, 1, 2]) / rate)["field_c"]
    mass = np.nansum(field.value * field.free_volume, axis=(1, 2))
    np.testing.assert_allclose(mass, mass[0], 1e-12)
    excess = field.value - mass[0] / field.free_volume.sum()
    _, early, late = np.nansum(excess**2 * field.free_volume, axis=(1, 2))
    assert np.log(early / late) / 2 == pytest.approx(1, abs=0.01)


@exhaustive
def test_a_chemical_front_has_the_speed_of_its_exact_wave():
    """That of Huxley's equation is (1 - 2a) √(D/2)."""
    chemicals = {
        "c": {"start": "abs(x - 30) < 5", "diffusivity": 1, "change": "c*(1 - c)*(c - 0.2)"}
    }
    model = {"dimensions": 1, "period": 60, "population": 1, "states": [{}], "chemicals": chemicals}
    field = run(model, 1, [20, 40])["field_c"]
    speed = np.diff(field.value @ field.free_volume)[0] / 2 / 20
    assert speed == pytest.approx(0.6 / np.sqrt(2), rel=0.01)


def test_a_crowd_is_uniform_up_to_a_wall_and_nothing_crosses_one():
    """The disk is cut in two by a wall that is thinner than the density's width."""
    bar = [[-0.03, -2], [0.03, -2], [0.03, 2], [-0.03, 2]]
    half = np.arccos(0.03) - 0.03 * np.sqrt(1 - 0.03**2)
    model = {
        "walls": [DISK, {"shape": "polygon", "points": bar, "keep": "outside", "rule": "reflect"}],
        "position": {"box": [[0, 1], [-1, 1]]},
        "population": 100_000,
        "densities": {"rho": {"of": half / 100_000, "width": 0.2}},
        "chemicals": {"c": {"diffusivity": 0.1, "change": "rho"}},
        "states": [RUNS],
    }
    result = run(model, 1, [1e-3])
    rho, made = result["field_rho"], result["field_c"]
    assert np.nanmax(rho.value[0, rho.x < 0]) == np.nanmax(made.value[0, rho.x < 0]) == 0
    assert np.nansum(rho.value * rho.free_volume) == pytest.approx(half, rel=1e-6)
    assert np.nansum(made.value * rho.free_volume) == pytest.approx(1e-3 * half, rel=1e-6)
    noise = np.sqrt(half / 100_000 / (np.pi * 0.2**2))  # in a corner, where it is largest
    assert np.nanmax(np.abs(rho.value[0, rho.x > 0] - 1)) < 0.01 + 4 * noise
    assert np.isnan(rho.error).all()


@exhaustive
def test_a_window_weighs_all_times_alike_and_is_sampled_by_each_replica():
    averages = {
        "clock": {"of": "t", "during": [0, 4]},
        "flashes": {"of": "mod(t, 0.1) < 0.01", "during": [1, 3]},
    }
    model = {"population": 50, "states": [RUNS | {"divide": 0.5}]}
    result = run(model, 64, [2.5], averages=averages)
    assert_near(result, "clock", 2, bias=0)
    assert_near(result, "flashes", 0.1, bias=0)


@exhaustive
def test_a_heavy_tail_is_unresolved_as_it_is_without_a_population():
    state = {"speed": 1, "duration": {"law": "power_law", "exponent": 2.5, "scale": 1}}
    model = {"dimensions": 1, "population": 100, "states": [state], "start": "state_0"}
    result = run(model, 32, [10, 1000])
    assert result["r4"].resolved.tolist() == [True, False] and result.verdict.agrees


def test_absorbed_walkers_are_no_part_of_the_structure_factor():
    """Half of them stay where they are, far from the wall, and so S is their number."""
    states = [{"name": "stays"}, {"name": "leaves", "speed": 1}]
    wall = {"shape": "plane", "point": [1], "normal": [-1], "rule": "absorb"}
    walls = [wall, wall | {"point": [-1], "normal": [1]}]
    start = {"stays": 1, "leaves": 1}
    model = {"dimensions": 1, "population": 100, "states": states, "start": start, "walls": walls}
    result = run(model, 64, [2], structure_factor={"wavenumbers": [2]})
    # E[n²] / E[n], for a binomial n
    assert_near(result, "structure_factor", (25 + 50**2) / 50, bias=0)
