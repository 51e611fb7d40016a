"""Formulas against exact values from outside, each to 4.5 standard errors (a false alarm in
150,000) and 0.1 %.
"""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import exhaustive

import rtpsim
from rtpsim.backends import compiler

REVERSE = {"law": "discrete", "angles": [np.pi]}


def rate(value):
    return {"duration": {"law": "exponential", "rate": value}}


def line(state=None, **more):
    return {
        "dimensions": 1,
        "states": [{"speed": 1, "turn": REVERSE} | rate(1) | (state or {})],
    } | more


def wall(place, rule="absorb", **more):
    return {"shape": "plane", "point": [place], "normal": [-np.sign(place)], "rule": rule} | more


def potential(energy):
    return {"law": "potential", "energy": energy}


def simulate(model, times, walkers=50_000, **observables):
    config = {"model": model, "times": times, "observables": {"x_histogram": False} | observables}
    result = rtpsim.simulate(config, walkers=walkers, seed=1, theory_time=np.inf)
    assert result.attributes["lost_walkers"] == 0
    assert result.verdict.agrees, result.verdict
    return result


def assert_near(curve, exact, has_theory=False, doubt=0.0):
    value, error = curve.value[-1].flat[0], curve.error[-1].flat[0]
    assert abs(value - exact) <= 4.5 * math.hypot(error, doubt) + 1e-3 * abs(exact), (value, error)
    if has_theory:
        assert curve.theory[-1].flat[0] == pytest.approx(exact, rel=1e-3)


WAVE = {"speed": "1 + cos(2*pi*x)/2"}
STRAIGHT = {"duration": None}
WOBBLER = {"speed": 1, "rotational_diffusivity": 1}
BROWNIAN = {"dimensions": 1, "states": [{"diffusivity": 1}]}
OU = {
    "variables": {"w": {"change": "-w", "noise": "sqrt(2)"}},
    "drift": {"law": "formula", "velocity": ["w - x"]},
}
# By name: a model, a time, a formula, its mean, and whether rtpsim has theory for that.
AVERAGES = {
    "a wave of speed": (line(WAVE), 20, "cos(2*pi*x)", -0.267949, True),
    "the same in space": (
        {"dimensions": 3, "states": [WAVE | rate(1)]},
        30,
        "cos(2*pi*x)",
        -0.267949,
        False,
    ),
    "jumps of speed": (
        line({"speed": "1 + sign(cos(2*pi*x))/2"}),
        20,
        "cos(2*pi*x)",
        -1 / math.pi,
        True,
    ),
    "a narrow stripe": (
        line({"speed": "1 - 0.95*exp(400*(cos(2*pi*x) - 1))"}),
        20,
        "cos(2*pi*x)",
        0.11276,
        False,
    ),
    "a quartic well": (line(drift=potential("x^4/4")), 20, "x^2", 0.464939, True),
    "a kink": (line(drift=potential("abs(x)/2")), 120, "x^2", 9 / 8, True),
    "diffusion in a well": (BROWNIAN | {"drift": potential("x^4/4")}, 8, "x^2", 0.675978, True),
    "and seen only late": (BROWNIAN | {"drift": potential("x^4/4")}, 100, "x^2", 0.675978, True),
    "aligned wobble": ({"states": [WOBBLER | {"align": [2, 0]}]}, 10, "ux", 0.697775, False),
    "aligned tumbles": (
        {"states": [{"speed": 1, "align": [1, 0]} | rate(1)]},
        15,
        "ux",
        2 * math.log(2) - 1,
        False,
    ),
    "and in space": (
        {"dimensions": 3, "states": [{"speed": 1, "align": [1, 0, 0]} | rate(1)]},
        15,
        "ux",
        math.pi**2 / 4 - 2,
        False,
    ),
    "coloured noise": ({"dimensions": 1, "states": [{}]} | OU, 10, "x^2", 0.5, False),
    "a record": (line(variables={"top": {"highest": "x"}}), 10, "top", 2.054877, False),
    "a diffusing one": (
        BROWNIAN | {"variables": {"low": {"lowest": "x"}}},
        3,
        "low",
        -math.sqrt(12 / math.pi),
        False,
    ),
    "a speed that sets in": (line(STRAIGHT | {"speed": "t > 5"}, heading=[1]), 10, "x", 5, False),
    "a jump that drags": (line(STRAIGHT, drift=potential("3*abs(x - t/2)")), 4, "x", 2, False),
    "a growing diffusivity": (BROWNIAN | {"states": [{"diffusivity": "t"}]}, 10, "x^2", 100, False),
    "a growing noise": (line(variables={"w": {"noise": "t"}}), 3, "w^2", 9, False),
    "shares at the start": (
        {"states": [WAVE | rate("1 + x^2"), rate(3)]},
        1e-4,
        "state(state_0)",
        0.75,
        False,
    ),
    "a varying diffusivity": (
        {"dimensions": 1, "states": [{"diffusivity": "1 + 0.8*cos(2*pi*x)"}]},
        0.6,
        "2 + cos(2*pi*x)",
        2,
        True,
    ),
}
QUICK = ("a wave of speed", "a quartic well", "aligned wobble", "coloured noise", "a record")


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=exhaustive) for name in AVERAGES]
)
def test_an_average(name):
    model, time, formula, exact, has_theory = AVERAGES[name]
    assert_near(simulate(model, [time], averages={"it": formula})["it"], exact, has_theory)


@exhaustive
def test_the_share_of_time_on_one_side():
    found = simulate(
        line(variables={"above": {"change": "x > 0"}}), [10], averages={"it": "(above/t)^2"}
    )
    assert_near(found["it"], 0.3876, doubt=0.0006)


@exhaustive
@pytest.mark.parametrize(
    ("model", "current", "has_theory"),
    [
        (line({"speed": "1 + cos(2*pi*(x - t/2))/2"}), -0.103107, False),
        (
            line(drift={"law": "formula", "velocity": ["where(mod(x, 1) < 3/4, -0.3, 0.9)"]}),
            0.220133,
            True,
        ),
        (
            line(drift=potential("where(mod(x, 1) < 3/4, 0.3*mod(x, 1), 0.9*(1 - mod(x, 1)))")),
            0.220133,
            True,
        ),
    ],
    ids=["a travelling wave", "a ratchet", "its potential"],
)
def test_a_current(model, current, has_theory):
    assert_near(
        simulate(model, [20, 100], 20_000, mean_velocity=True)["mean_velocity"], current, has_theory
    )


def test_a_rate_that_varies_is_sampled_exactly():
    result = simulate(line(rate("abs(x)"), walls=[wall(-1), wall(1)]), [40], 200_000)
    assert_near(result["exit_time"], 5 / 3, has_theory=True)
    assert not result.attributes["stepped"]


def test_resets_after_a_fixed_time():
    model = line(walls=[wall(1)], reset={"duration": {"law": "fixed", "value": 2}})
    assert_near(simulate(model, [200])["exit_time"], 5.365805)


@exhaustive
def test_a_rate_of_age_gives_its_law_and_resets_may_have_one():
    """A rate of 2 × age ends a sojourn after √π / 2 on average, and its residual time is 1 / √π."""
    assert_near(
        simulate(line(rate("2*age")), [20], averages={"it": "age"})["it"], 1 / math.sqrt(math.pi)
    )
    straight = {"dimensions": 1, "states": [{"speed": 1}], "reset": {"rate": "2*abs(x)"}}
    assert_near(
        simulate(straight, [20], averages={"it": "abs(x)"})["it"],
        1 / math.sqrt(math.pi),
        has_theory=True,
    )


@exhaustive
def test_taxis_multiplies_a_rate_that_is_a_formula():
    taxis = {"taxis": {"law": "instant", "gain": 0.3}}
    typed = line(
        rate("1 + 0*x") | taxis, attractant={"law": "formula", "concentration": "2*x + sin(t)"}
    )
    assert_near(simulate(typed, [10, 30], mean_velocity=True)["mean_velocity"], 0.6)


def test_variables_are_set_on_entry_arrival_and_reset():
    counting = {name: {"start": 0} for name in ("turns", "bounces", "resets")} | {
        "drawn": {"start": "2 + normal()"}
    }
    model = line({"set": {"turns": "turns + 1"}}, variables=counting, position="uniform")
    model |= {"walls": [wall(-1, "reflect", set={"bounces": "bounces + 1"}), wall(1, "reflect")]}
    model |= {"reset": {"rate": 0.5, "set": {"resets": "resets + 2*uniform()"}}}
    exact = {"turns": "t", "bounces": "t/4", "resets": "t/2", "drawn": 2}
    result = simulate(
        model,
        [1, 6],
        averages={f"mean_{name}": {"of": name, "theory": each} for name, each in exact.items()},
    )
    assert result.verdict.compared >= 8
    assert not simulate(model, [1], 10, averages={"wrong": "t"})["wrong"].resolved.any()


def test_the_users_theory_and_the_steady_density_count_in_the_verdict():
    wrong = {
        "model": line(),
        "times": [1],
        "observables": {"averages": {"it": {"of": "x^2", "theory": "t^2"}}},
    }
    assert "DISAGREES with theory in it" in str(rtpsim.simulate(wrong, seed=1).verdict)
    result = simulate(
        line(WAVE), [20], histograms={"phase": {"of": "mod(x, 1)", "edges": np.linspace(0, 1, 21)}}
    )
    folded = result["phase"]
    assert rtpsim.plot(result, only="phase", residuals=False).axes[0].get_xlabel() == "phase"
    exact = np.mean(
        1 / (1 + np.cos(2 * np.pi * (np.arange(2000) + 0.5) / 2000) / 2).reshape(20, -1), axis=1
    )
    np.testing.assert_allclose(folded.theory[0], exact / exact.mean(), rtol=1e-3)
    assert np.isfinite(folded.z).all()


def test_parameters_are_numbers_and_keep_all_theory():
    typed = line(
        {"speed": "2*v"},
        walls=[wall(-1) | {"point": ["-L"]}, wall(1) | {"point": ["L"]}],
        parameters={"v": 0.5, "L": "4*v"},
    )
    plain = line(walls=[wall(-2), wall(2)])
    for one, other in zip(
        *(simulate(each, [1, 5], 1000).values() for each in (typed, plain)), strict=True
    ):
        np.testing.assert_array_equal([one.value, one.theory], [other.value, other.theory])


def test_a_sweep_in_python_compiles_once_and_reaches_every_number():
    walls = [rtpsim.Plane(point=[f"{side}*L"], normal=[-side], rule="absorb") for side in (1, -1)]
    state = rtpsim.State(speed=lambda x, a: a + 0 * jnp.cos(x))
    model = rtpsim.Model(dimensions=1, states=[state], walls=walls, parameters={"a": 1, "L": 2})
    rtpsim.simulate(model, times=[9], walkers=64)
    compiled = compiler._built.cache_info().misses
    sweep = rtpsim.simulate(
        model, times=[9], walkers=64, sweep={"parameters.a": [1, 2], "parameters.L": [3, 4]}
    )
    assert [point["exit_time"].value[0] for point in sweep.points] == pytest.approx([3, 4, 1.5, 2])
    assert compiler._built.cache_info().misses == compiled


@pytest.mark.parametrize(
    ("model", "observables", "said"),
    [
        (
            line({"diffusivity": "0.5 - x", "speed": 3}),
            {},
            r"states\[0\].diffusivity: '0.5 - x' is negative.* at x = 0.5\d* and t = 0\.",
        ),
        (line({"speed": "1 + sqrt(1 - t)"}), {}, r"speed: .* not finite at x = .* and t = 1"),
        (
            line(drift=potential("x^2/8 + (x > 1)")),
            {},
            r"energy: .* jumps near the walker at x = (0\.[89]|1)",
        ),
        pytest.param(line(rate("1 - t")), {}, "rate: '1 - t' is negative", marks=exhaustive),
        pytest.param(
            line({"diffusivity": "1 + (x > 1)"}), {}, "diffusivity: .* jumps", marks=exhaustive
        ),
        pytest.param(
            line(variables={"w": {"start": "log(normal())"}}),
            {},
            "variables.w: .* not finite",
            marks=exhaustive,
        ),
        pytest.param(
            line(),
            {"averages": {"it": "log(x)"}},
            r"averages.it: 'log\(x\)' is not finite at x = -",
            marks=exhaustive,
        ),
    ],
)
def test_a_wrong_value_stops_the_run_with_its_place_and_time(model, observables, said):
    with pytest.raises(rtpsim.InputError, match=said):
        simulate(model, [5], 200, **observables)


def test_a_table_acts_as_its_formula_and_the_result_keeps_it(tmp_path):
    x = np.arange(200) / 200
    np.savetxt(
        "light.csv", np.c_[x, 1 + np.cos(2 * np.pi * x) / 2], delimiter=",", header="x,speed"
    )
    config = {
        "model": line(
            {"speed": "light(x)"}, tables={"light": {"file": "light.csv", "periodic": True}}
        ),
        "times": [20],
    }
    config |= {"observables": {"averages": {"it": "cos(2*pi*x)"}, "x_histogram": False}, "seed": 1}
    rtpsim.simulate(config, walkers=10_000, output="run.h5")
    (tmp_path / "light.csv").unlink()
    assert_near(
        rtpsim.simulate(config, walkers=50_000, output="run.h5")["it"], -0.267949, has_theory=True
    )


@exhaustive
def test_a_tabulated_potential_in_the_plane_gives_boltzmanns_density():
    x, y = np.meshgrid(np.linspace(-5, 5, 201), np.linspace(-4, 4, 81), indexing="ij")
    table = {"values": x**2 / 2 + y**2, "extent": [[-5, 5], [-4, 4]]}
    model = {"states": [{"diffusivity": 1}], "drift": potential("U(x, y)"), "tables": {"U": table}}
    assert_near(simulate(model, [4], 10_000)["msd"], 1.5)
