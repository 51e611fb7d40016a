"""Populations that need short intervals or fine grids get them, at the default settings.

Each bound is 1 % and a number of standard errors, with a false alarm for one seed in a thousand.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import exhaustive
from populations import RUNS, assert_near, box, mean_field, ring, run
from scipy import integrate, linalg, special

import rtpsim
from rtpsim.population.grid import grid_of


@exhaustive
def test_doses_are_not_stepped_over():
    changes = {
        "window": "5 < t < 5.2",
        "daily": "mod(t, 24) < 1",
        "smooth": "exp(-(t - 37)^2/0.1 - 0*x)",
        "waves": "1 + sin(pi*t/2) - 0.1*waves",
    }
    exact = [
        0.2,
        3,
        np.sqrt(0.1 * np.pi),
        (10 - np.pi / 2 / (0.01 + np.pi**2 / 4)) * (1 - np.exp(-6)),
    ]
    model = box(states=[{}], chemicals={name: {"change": each} for name, each in changes.items()})
    result = run(model, 1, [60])
    found = [result[f"field_{name}"].value.mean() for name in changes]
    np.testing.assert_allclose(found, exact, 0.005)


@exhaustive
def test_walkers_feel_a_brief_dose_and_no_theory_misses_it():
    """The dose's integral over time is 20."""
    chemicals = {"c": {"change": "10*(20 < t < 21) - 0.5*c"}}
    model = box(population=1000, chemicals=chemicals, states=[RUNS | {"die": "0.05*c"}])
    result = run(model, 32, [50])
    assert_near(result, "population", 1000 / np.e)
    assert result.verdict.agrees


@exhaustive
def test_walkers_that_change_their_state_together_feed_a_chemical():
    states = [
        {"name": name, "duration": {"law": "fixed", "value": value}}
        for name, value in (("resting", 5), ("making", 0.5))
    ]
    densities = {"makers": {"of": 'state("making")/5', "width": 1}}
    model = box(states=states, start="resting", densities=densities)
    found = mean_field(model | {"chemicals": {"c": {"change": "makers"}}}, [10, 20])
    np.testing.assert_allclose(found, [0.5, 1.5], 0.01)


@exhaustive
def test_what_walkers_add_may_name_the_time_and_pass_through_zero():
    model = box(densities={"wave": {"of": "cos(t)/5", "width": 1}})
    model["chemicals"] = {"c": {"start": 2, "change": "wave"}}
    np.testing.assert_allclose(mean_field(model, [1, 4]), 2 + np.sin([1, 4]), 0.003)


@exhaustive
def test_a_narrow_source_gives_its_amount_on_a_coarse_grid():
    model = box(chemicals={"c": {"diffusivity": 1, "change": "(abs(x - 3.3) < 0.02) - c"}})
    result = run(model | {"states": [{}]}, 1, [2])
    assert result["field_c"].value.size <= 512
    assert result["field_c"].value.mean() == pytest.approx(0.004 * (1 - np.exp(-2)), rel=0.005)


@exhaustive
def test_a_chemical_that_is_used_up_no_longer_shortens_the_intervals():
    model = box(chemicals={"c": {"start": 1, "change": "-c/(c + 0.01)"}}, states=[{}])
    assert run(model, 1, [20]).attributes["events_per_walker"] < 500


@exhaustive
def test_a_few_surviving_families_are_not_held_to_theory():
    """Of 400 critical families, 400 / (1 + t) survive."""
    model = {"dimensions": 1, "population": 1, "states": [RUNS | {"divide": 1, "die": 1}]}
    result = run(model, 400, [0.2, 30])
    assert result["msd"].resolved.tolist() == [True, False] and result.verdict.agrees


@exhaustive
def test_selection_leaves_the_exponent_without_a_value():
    state = RUNS | {"divide": "0.5*(1 + ux)", "die": 0.5}
    result = run({"dimensions": 1, "population": 100, "states": [state]}, 8, [2])
    assert np.isnan(result["exponent"].value).all() and "selection" in result["exponent"].reason
    assert np.isfinite(result["msd"].value).all()


@exhaustive
def test_a_strong_repulsion_damps_fluctuations_as_in_equilibrium():
    """For a dense crowd, S(k) = 1 / (1 + A exp(-k²w²/2))."""
    drift, waves = {"law": "potential", "energy": "100*rho"}, np.pi / 5 * np.array([2, 3])
    model = ring(300, 10, 1, {"diffusivity": 1}, drift=drift)
    result = run(model, 16, [0.6], structure_factor={"wavenumbers": waves, "during": [0.15, 0.6]})
    exact = 1 / (1 + 100 * np.exp(-(waves**2) / 2))
    assert_near(result, "structure_factor", exact, largest_error=0.15)


@exhaustive
def test_a_lone_walker_feels_the_peak_of_its_own_gaussian():
    model = {"period": 8, "population": 1, "densities": {"rho": {"width": 1}}}
    model |= {"states": [{"diffusivity": 1}], "variables": {"felt": {"change": "rho"}}}
    result = run(model | {"position": "uniform"}, 16, [4], averages={"mean": "felt/t"})
    assert_near(result, "mean", 1 / (2 * np.pi))


@exhaustive
def test_a_front_with_a_threshold_is_not_pinned():
    """For c' = D c″ + (c > a) - c it moves at (1 - 2a) √(D / a(1 - a)) (McKean 1970)."""
    chemical = {"start": "exp(-((x - 10)/2)^2)", "diffusivity": 0.05, "change": "(c > 0.3) - c"}
    early, late = 20 * mean_field(box(period=[20], chemicals={"c": chemical}), [10, 20])
    assert (late - early) / 20 == pytest.approx(0.4 * np.sqrt(0.05 / 0.21), rel=0.01)


@exhaustive
@pytest.mark.parametrize("rate", ["1*(rho < 2)", "2*max(1 - rho/2, 0)"])
def test_growth_after_a_lag_stops_at_its_capacity(rate):
    states = [{"name": "lag", "duration": {"law": "fixed", "value": 30}}, {"divide": rate}]
    densities = {"rho": {"of": 10 / 500, "width": 100}}
    result = run(box(population=500, densities=densities, states=states, start="lag"), 8, [40])
    assert_near(result, "population", 1000)


def test_walkers_that_never_move_may_sit_between_walls():
    walls = [{"shape": "sphere", "centre": [0], "radius": 5, "rule": "reflect"}]
    model = {"dimensions": 1, "population": 10, "walls": walls, "states": [{}]}
    assert run(model, 1, [1])["msd"].value == 0


@exhaustive
def test_walkers_with_a_memory_feel_a_rising_chemical_as_a_ramp():
    """They tumble at the rate exp(-gain (1 - exp(-t / memory)))."""
    state = RUNS | {"set": {"n": "n + 1"}, "taxis": {"law": "brown_berg", "gain": 2, "memory": 0.1}}
    model = box(population=4000, states=[state], variables={"n": {"start": 0}})
    model |= {
        "chemicals": {"c": {"change": 1}},
        "attractant": {"law": "formula", "concentration": "c"},
    }
    exact, _ = integrate.quad(lambda t: np.exp(2 * np.expm1(-10 * t)), 0, 10, points=[1])
    assert_near(run(model, 8, [10], averages={"tumbles": "n"}), "tumbles", exact)


@exhaustive
def test_a_fisher_front_from_a_small_seed_has_its_speed():
    """It is at 2t - 1.5 log t - 3√(π/t) and a constant (Bramson 1983; Ebert and van Saarloos
    2000).
    """
    chemical = {"start": "0.001*(abs(x - 400) < 10)", "diffusivity": 1, "change": "c*(1 - c)"}
    times = np.array([60, 120])
    found = 400 * mean_field(box(period=[800], states=[{}], chemicals={"c": chemical}), times)
    exact = 2 * times - 1.5 * np.log(times) - 3 * np.sqrt(np.pi / times)
    assert np.diff(found) == pytest.approx(np.diff(exact), rel=0.01)


@exhaustive
def test_a_chemical_that_does_not_diffuse_keeps_its_slope_at_a_wall():
    model = {
        "dimensions": 1,
        "walls": [{"shape": "sphere", "centre": [5], "radius": 5, "rule": "reflect"}],
        "position": [0.2],
        "population": 2000,
        "chemicals": {"c": {"start": "1 + x"}},
        "drift": {"law": "potential", "energy": "5*c"},
        "states": [{"diffusivity": 1}],
    }
    assert_near(run(model, 16, [1], averages={"height": "x"}), "height", 0.2)


@exhaustive
def test_a_small_oscillation_about_a_background_is_followed():
    chemicals = {"c": {"start": 21, "change": "20 - d"}, "d": {"start": 20, "change": "c - 20"}}
    model = box(states=[{}], chemicals=chemicals, variables={"w": {"change": "(c - 20)^2"}})
    found = run(model, 1, [50], averages={"felt": "w"})["felt"].value
    assert found == pytest.approx(25 + np.sin(100) / 4, rel=0.01)


@exhaustive
def test_walkers_drift_in_a_gradient_that_relaxes_on_a_background():
    """tan(kx/2) grows by the factor exp(∫ k² exp(-k²t) dt) = e."""
    chemicals = {"c": {"start": "100 + cos(pi*x/5)", "diffusivity": 1}}
    drift = {"law": "potential", "energy": "c"}
    model = box(position=[2.5], states=[{}], chemicals=chemicals, drift=drift)
    found = run(model, 1, [100], averages={"moved": "x - 2.5"})["moved"].value
    assert found == pytest.approx(10 / np.pi * np.arctan(np.e) - 2.5, rel=0.01)


@exhaustive
def test_an_oscillator_that_is_coupled_through_its_mean_stays_damped():
    variables = {
        "w": {"start": 20.2, "change": "20 - v"},
        "v": {"start": 20, "change": "m - 20 - 0.1*(v - 20)"},
    }
    model = box(states=[{}], variables=variables, densities={"m": {"of": "w/5", "width": 100}})
    found = run(model, 1, [25], averages={"swing": "(w - 20)/0.2"})["swing"].value
    exact = linalg.expm(25 * np.array([[0, -1], [1, -0.1]]))[0, 0]
    assert found == pytest.approx(exact, abs=0.01)  # of the first swing


@exhaustive
def test_a_flock_that_circles_is_not_held_back_by_its_alignment():
    densities = {f"p{axis}": {"of": f"5*u{axis}", "width": 100} for axis in "xy"}
    state = {"speed": 1, "angular_speed": 0.3, "align": ["10*px", "10*py"]}
    model = {"period": 10, "population": 20, "heading": [1, 0], "densities": densities}
    found = run(model | {"states": [state]}, 1, [10], averages={"angle": "theta"})["angle"].value
    assert found == pytest.approx(3, rel=0.01)


@exhaustive
def test_a_crowd_on_a_round_wall_has_the_density_of_the_heat_kernel():
    """In a disk that is a sum over the zeros of J₁, each mode fading as exp(-k²w²/2)."""
    wall = {"shape": "sphere", "centre": [0, 0], "radius": 4, "rule": "stop"}
    model = {"states": [{"speed": 1}], "walls": wall, "population": 20_000}
    model["densities"] = {"rho": {"of": 1 / 20_000, "width": 1}}
    modes = np.exp(-((special.jn_zeros(1, 50) / 4) ** 2) / 2)
    assert_near(
        run(model, 2, [4.5], averages={"seen": "rho"}), "seen", (1 + modes.sum()) / (16 * np.pi)
    )


@exhaustive
@pytest.mark.parametrize(
    ("speed", "of"),
    [
        ("0.6 - 0.4*tanh((c - 1)/0.01)", lambda c: 0.6 - 0.4 * np.tanh((c - 1) / 0.01)),
        (
            "1 - 0.95*exp(-((c - 1.2)/0.03)^2)",
            lambda c: 1 - 0.95 * np.exp(-(((c - 1.2) / 0.03) ** 2)),
        ),
    ],
    ids=["front", "trap"],
)
def test_a_speed_may_change_within_a_cell(speed, of):
    """The density goes as 1 over the speed, whose mean is then the harmonic one."""
    model = box(
        period=[2 * np.pi],
        population=4000,
        chemicals={"c": {"start": "1 + 0.5*sin(x)", "change": 0}},
        states=[RUNS | {"speed": speed}],
    )
    speeds = of(1 + 0.5 * np.sin(np.linspace(0, 2 * np.pi, 10**5, endpoint=False)))
    assert_near(run(model, 16, [150], averages={"v": speed}), "v", 1 / np.mean(1 / speeds))


@exhaustive
def test_walkers_that_are_sorted_on_a_large_grid_keep_their_births():
    model = box(dimensions=2, period=[40, 40], population=4000, states=[RUNS])
    model["densities"] = {"rho": {"width": 0.5}}
    assert_near(run(model, 8, [3]), "msd", 2 * (3 - 1 + np.exp(-3)))


@exhaustive
def test_a_threshold_that_all_walkers_pass_at_once_is_timed():
    """The drug is 2 (1 - exp(-t/10)), which is 1 at t = 10 log 2."""
    model = box(population=20_000, chemicals={"c": {"change": "0.1*(2 - c)"}})
    result = run(model | {"states": [RUNS | {"die": "c > 1"}]}, 16, [8])
    assert_near(result, "population", 20_000 * np.exp(10 * np.log(2) - 8))


@exhaustive
def test_a_chemical_that_is_made_in_a_narrow_band_of_another_gets_all_of_it():
    chemicals = {"c": {"change": 0.1}, "made": {"change": "0.47 < c < 0.52"}}
    assert mean_field(box(chemicals=chemicals), [30], "made") == pytest.approx(0.5, rel=0.01)


@exhaustive
def test_a_division_reads_the_fields_of_its_own_time():
    model = box(population=2000, chemicals={"c": {"change": 1}}, states=[RUNS | {"divide": 0.5}])
    model |= {"variables": {"seen": {"start": 0}, "born": {"start": 0}}}
    model |= {"division": {"set": {"seen": "c", "born": "t"}}}
    result = run(model, 8, [4], averages={"when": "born", "what": "seen"})
    assert_near(result, "what", result["when"].value)


@exhaustive
def test_steep_death_by_crowding_kills_no_more_than_the_master_equation():
    """All walkers are within a width, so the density counts them, and the balance is detailed."""
    model = ring(20, 1, 10, RUNS | {"divide": 0.5, "die": "5*rho^20/(rho^20 + 20^20)"})
    model["densities"]["rho"]["of"] = 1
    counts = np.arange(10.0, 40)
    deaths = 5 * counts**21 / (counts**20 + 20.0**20)
    chances = np.cumprod(np.r_[1, 0.5 * counts[:-1] / deaths[1:]])
    assert_near(run(model, 1000, [5]), "population", np.average(counts, weights=chances))


def test_a_threshold_in_a_chemical_gets_the_cells_of_its_front_and_no_more():
    """The front is √(D / rate) = 0.7 wide, so 25 to 50 cells in that make 700 to 1400."""
    relay = {"start": "abs(x - 10) < 1", "diffusivity": 0.5, "change": "rho*(c > 0.2) - c"}
    model = rtpsim.Model.model_validate(ring(1000, 20, 0.4, RUNS, chemicals={"c": relay}))
    assert 700 < grid_of(model).volumes.size < 1400


@exhaustive
def test_a_few_walkers_die_out_as_the_master_equation_says():
    model = ring(2, 1, 10, RUNS | {"divide": 1, "die": "0.25*rho"})
    model["densities"]["rho"]["of"] = 1
    counts = np.arange(30.0)
    jumps = np.diag(counts[:-1], -1) + np.diag(counts[1:] ** 2 / 4, 1)
    chances = linalg.expm(5 * (jumps - np.diag(jumps.sum(axis=0))))[:, 2]
    assert_near(run(model, 15_000, [5]), "population", counts @ chances)


@exhaustive
def test_theory_gives_up_at_a_jump_that_a_function_hides():
    state = RUNS | {"divide": lambda rho: jnp.where(rho < 1.5, 1.0, 0.0), "die": 0.1}
    assert np.isnan(run(ring(2000, 2, 0.5, state), 2, [2])["population"].theory).all()


@exhaustive
def test_a_band_that_senses_a_logarithm_keeps_its_speed():
    """The value is that of the kinetic equation, solved by 1024 Fourier modes in steps of 0.004."""
    state = {"speed": 1, "duration": {"law": "exponential", "rate": 3}}
    model = box(
        period=[40],
        population=8000,
        position={"density": "exp(-(x - 20)^2/2)"},
        densities={"rho": {"of": 1 / 8000, "width": 1}},
        chemicals={"c": {"start": 1, "diffusivity": 0.1, "change": "-8*rho*c/(c + 0.1)"}},
        attractant={"law": "formula", "concentration": "log(c + 0.01)"},
        states=[state | {"taxis": {"law": "instant", "gain": 0.5}}],
    )
    assert_near(run(model, 16, [12], averages={"spread": "(x - 20)^2"}), "spread", 76.39)
