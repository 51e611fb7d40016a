"""Walls, drifts, resets and taxis against closed forms.

Each comparison raises a false alarm once in 10⁴ seeds.

Where steps are needed, the bias of 1e-3 that the manual states is allowed for.
"""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import also_on_xla, exhaustive, one_state, z_limit
from scipy import integrate, special

import rtpsim
from rtpsim.config import plan

REVERSE = {"law": "discrete", "angles": ["180 deg"]}


def plane(rule, place, side, dimensions=1):
    rest = [0] * (dimensions - 1)
    return {"shape": "plane", "point": [place, *rest], "normal": [side, *rest], "rule": rule}


def sphere(rule, dimensions=2, radius=1, **more):
    return {"shape": "sphere", "centre": [0] * dimensions, "radius": radius, "rule": rule} | more


def telegraph(**state):
    return one_state(REVERSE, **state) | {"dimensions": 1}


def run(model, times, walkers=100_000, seed=1, **observables):
    config = {"model": model, "times": times, "walkers": walkers, "seed": seed}
    result = rtpsim.simulate(
        config, observables={"x_histogram": False} | observables, theory_time=np.inf
    )
    assert result.verdict.agrees, str(result.verdict)
    return result


def assert_near(curve, exact, index=-1, bias=1e-5, theory=False):
    value, error, exact = curve.value[index], curve.error[index], np.asarray(exact)
    assert np.all(np.abs(value - exact) <= z_limit(exact.size) * error + bias * np.abs(exact)), (
        value,
        error,
        exact,
    )
    if theory:
        np.testing.assert_allclose(curve.theory[index], exact, rtol=1e-6, atol=1e-6)


def in_bins(density, edges):
    return np.array(
        [integrate.quad(density, *pair)[0] for pair in itertools.pairwise(edges)]
    ) / np.diff(edges)


def test_escape_from_an_interval(backend):
    model = telegraph() | {
        "position": [0.5],
        "heading": [1],
        "walls": [plane("absorb", 0, 1), plane("absorb", 2, -1)],
    }
    result = run(model, [0.3, 2, 80], walkers=30_000)
    assert_near(result["exit_time"], 0.5 * 1.5 + 1.5, theory=True)
    assert_near(result["wall_share"], [0.5, 0.5], theory=True)
    assert result.verdict.compared >= 10


@exhaustive
def test_first_passage_to_one_wall():
    def density(t):
        return np.exp(-t) * special.i1(np.sqrt(t * t - 1)) / np.sqrt(t * t - 1)

    edges = [0.5, 1.5, 4, 30]
    result = run(
        telegraph() | {"position": [1], "heading": [-1], "walls": [plane("absorb", 0, 1)]}, edges
    )
    exact = in_bins(density, [1, *edges[1:]]) * [0.5, 1, 1] + [np.exp(-1), 0, 0]
    assert_near(result["first_passage"], exact, slice(None), theory=True)


@exhaustive
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_survival_from_a_start_on_the_plane(dimensions):
    times = np.array([0.1, 3, 3000])
    result = run(
        one_state() | {"dimensions": dimensions, "walls": [plane("absorb", 0, 1, dimensions)]},
        times,
    )
    assert_near(
        result["survival"],
        (special.i0e(times / 2) + special.i1e(times / 2)) / 2,
        slice(None),
        theory=dimensions == 1,
    )


def test_escape_from_a_disk():
    result = run(one_state() | {"walls": [sphere("absorb")]}, [0.5, 60], walkers=400_000)
    assert_near(result["exit_time"], 1.4267, bias=5e-5)  # given to five digits
    assert result["msd"].value[-1] == pytest.approx(1, abs=2e-6)
    assert np.isnan(result["msd"].theory).all()
    assert "not checked" in str(result.verdict)


@exhaustive
@also_on_xla
def test_hard_walls_hold_their_share(backend):
    result = run(
        telegraph() | {"walls": [plane("slide", -1, 1), plane("slide", 1, -1)]}, [0.7, 1.6, 30]
    )
    assert_near(result["wall_share"], [1 / 6, 1 / 6], theory=True)


@exhaustive
def test_hard_walls_with_diffusion(backend):
    edges, kappa = np.linspace(-1, 1, 9), np.sqrt(1 + 0.4) / 0.2
    model = telegraph(diffusivity=0.2) | {"walls": [plane("slide", -1, 1), plane("slide", 1, -1)]}
    result = run(model, [12], walkers=30_000, x_histogram={"edges": edges})
    exact = in_bins(lambda x: 1 + np.cosh(kappa * x) / np.cosh(kappa) / 0.4, edges)
    assert_near(result["x_histogram"], exact / exact.mean() / 2, bias=1e-3)


@exhaustive
def test_sinking_onto_a_floor():
    edges, decay = np.array([1e-6, 0.5, 1, 2, 5]), 0.8 / 0.84
    model = telegraph() | {
        "walls": [plane("slide", 0, 1)],
        "drift": {"law": "uniform", "velocity": [-0.4]},
    }
    result = run(model, [300], x_histogram={"edges": edges})
    assert_near(result["wall_share"], [0.4 / 1.4], theory=True)
    assert_near(result["x_histogram"], in_bins(lambda z: decay * np.exp(-decay * z) / 1.4, edges))


@pytest.mark.parametrize(
    "dimensions", [2, *(pytest.param(each, marks=exhaustive) for each in (1, 3))]
)
def test_a_harmonic_trap(dimensions):
    model = one_state(diffusivity=0.1) | {
        "dimensions": dimensions,
        "drift": {"law": "harmonic", "rate": 0.5},
    }
    assert_near(run(model, [0.5, 60])["msd"], 1 / (0.5 * 1.5) + dimensions * 0.2, theory=True)


@exhaustive
def test_the_densities_in_a_trap():
    trap, edges = {"drift": {"law": "harmonic", "rate": 0.5}}, np.linspace(0, 2, 6)
    line = run(telegraph() | trap, [60], x_histogram={"edges": edges})["x_histogram"]
    assert_near(line, in_bins(lambda x: 3 / 8 * (1 - x * x / 4), edges))
    disk = run(one_state() | trap, [60], radial_histogram={"edges": edges})["radial_histogram"]
    assert_near(disk, -np.diff((1 - edges**2 / 4) ** 2) / 0.4)


@exhaustive
@also_on_xla
def test_resetting(backend):
    edges, kappa = np.array([0, 0.5, 1, 4]), np.sqrt(0.5 * 2.5)
    line = run(telegraph() | {"reset": {"rate": 0.5}}, [60], x_histogram={"edges": edges})[
        "x_histogram"
    ]
    assert_near(line, in_bins(lambda x: kappa / 2 * np.exp(-kappa * x), edges))
    assert_near(
        run(one_state() | {"dimensions": 3, "reset": {"rate": 0.5}}, [1, 60])["msd"],
        2 / 0.75,
        theory=True,
    )


@pytest.mark.parametrize(
    ("dimensions", "drift"), [(2, (1 - 0.8) / 0.6), pytest.param(1, 0.6, marks=exhaustive)]
)
def test_instant_taxis(dimensions, drift):
    attractant = {"law": "linear", "gradient": [2, 0][:dimensions]}
    model = one_state(taxis={"law": "instant", "gain": 0.3}) | {
        "dimensions": dimensions,
        "attractant": attractant,
    }
    assert rtpsim.derived(rtpsim.Model(**model), "steady_drift")["steady_drift"] == pytest.approx(
        drift
    )
    result = run(model, [1, 50, 150], walkers=30_000)
    assert np.isfinite(result["mean_position"].z).all()
    value, error = result["mean_position"].value[:, 0], result["mean_position"].error[:, 0]
    assert abs(value[2] - value[1] - 100 * drift) < z_limit(1) * error[2]


@pytest.mark.parametrize(
    ("law", "response"), [("brown_berg", 1 / 2), pytest.param("celani", 1 / 8, marks=exhaustive)]
)
def test_weak_taxis_with_memory(law, response, backend):
    """The formula is of first order in the gain; the next is about gain², so 1 %."""
    model = one_state(taxis={"law": law, "gain": 0.1, "memory": 1}) | {
        "attractant": {"law": "linear", "gradient": [1, 0]}
    }
    curve = run(model, [20, 520], walkers=20_000 if law == "brown_berg" else 60_000)[
        "mean_position"
    ]
    exact = 500 * 0.1 * response / 2
    assert (
        abs(np.diff(curve.value[:, 0])[0] - exact) < z_limit(1) * curve.error[1, 0] + 0.01 * exact
    )


@exhaustive
@pytest.mark.parametrize(
    "more",
    [
        {"reset": {"rate": 0.3}},
        {"drift": [{"law": "harmonic", "rate": 0.4}, {"law": "uniform", "velocity": [0.3, -0.5]}]},
        {"drift": {"law": "uniform", "velocity": [0.3, -0.5]}, "speed_spread": 0.3},
        {},
    ],
)
def test_the_moments_from_any_start(more):
    turn = {"law": "von_mises", "kappa": 2, "location": 0.7}
    running = one_state(
        turn,
        {"law": "gamma", "shape": 1.5, "rate": 1},
        rotational_diffusivity=0.2 * ("reset" in more),
    )
    states = [
        *running["states"],
        {"diffusivity": 0.1, "duration": {"law": "exponential", "rate": 2}},
    ]
    result = run({"states": states, "position": [1, -2], "heading": [3, 4]} | more, [0.3, 2, 9])
    assert all(np.isfinite(result[name].z).all() for name in ("msd", "exponent", "mean_position"))
    assert np.isnan(result["r4"].theory).all() == bool(more)


@exhaustive
@pytest.mark.parametrize("diffusivity", [0, 0.3])
@pytest.mark.parametrize(
    ("rule", "more"),
    [
        ("reflect", {"reset": {"rate": 0.2}}),
        ("slide", {"drift": {"law": "uniform", "velocity": [0.2]}}),
        ("slide", {}),
    ],
)
def test_theory_on_a_line_with_rests_and_stages(rule, more, diffusivity):
    rest = {"diffusivity": diffusivity, "duration": {"law": "gamma", "shape": 2, "rate": 3}}
    model = {
        "dimensions": 1,
        "states": [*one_state()["states"], rest],
        "walls": [plane(rule, -1, 1), plane("absorb", 1.5, -1)],
    }
    result = run(model | more, [0.7, 2.9, 8, 40])
    assert all(
        np.isfinite(result[name].theory).mean() > 0.7
        for name in ("survival", "exit_time", "wall_share")
    )


@exhaustive
@pytest.mark.parametrize("dimensions", [2, 3])
def test_diffusion_out_of_a_sphere(dimensions):
    result = run(
        {
            "dimensions": dimensions,
            "states": [{"diffusivity": 1}],
            "walls": [sphere("absorb", dimensions)],
        },
        [5],
    )
    assert_near(result["exit_time"], 1 / (2 * dimensions), bias=1e-3)


@exhaustive
@pytest.mark.parametrize("state", [{}, {"diffusivity": 0.3}, {"rotational_diffusivity": 1}])
def test_mirrors_leave_a_uniform_density_uniform(state):
    edges = np.array([0, 0.3, 0.6, 0.9, 0.98, 1.0001])
    result = run(
        one_state(**state) | {"walls": [sphere("reflect")]}, [15], radial_histogram={"edges": edges}
    )
    assert_near(
        result["radial_histogram"], np.diff(np.minimum(edges, 1) ** 2) / np.diff(edges), bias=1e-3
    )


@exhaustive
def test_sliding_on_a_circle_turns_a_walker_to_face_it():
    """From the rim, tan(θ/2) falls as exp(-v t / R), θ being the angle from the heading to the
    position.
    """
    model = {
        "states": [{"speed": 1}],
        "position": [0, 1],
        "heading": [1, 0],
        "walls": [sphere("slide")],
    }
    result, angle = run(model, [1.0], walkers=256), 2 * np.arctan(np.exp(-1))
    np.testing.assert_allclose(
        result["mean_position"].value[0], [np.cos(angle), np.sin(angle)], atol=1e-3
    )
    assert result["wall_share"].value[0] == 1


@exhaustive
@pytest.mark.parametrize("rule", ["reflect", "slide"])
def test_no_walker_leaks_or_is_caught_after_a_million_hits(rule):
    normals = np.array([[0, 1], [np.sin(0.3), -np.cos(0.3)], [-1, -0.2]])
    points = np.array([[0, 0], [0, 0], [0.3, 0]])
    walls = [
        {"shape": "plane", "point": p, "normal": n, "rule": rule}
        for p, n in zip(points.tolist(), normals.tolist(), strict=True)
    ]
    last = 1e5 if rule == "reflect" else 1e6
    model = one_state() | {"walls": walls, "position": [0.2, 0.02]}
    paths = run(model, [last - 30, last], walkers=64, trajectories={"count": 64})[
        "trajectories"
    ].value
    assert np.einsum("wtpa,pa->wtp", paths[:, :, None] - points, normals).min() > -1e-7
    assert np.mean(np.abs(np.diff(paths, axis=1)).max(axis=-1) > 1e-3) > 0.4


@exhaustive
def test_error_bars_of_survival_and_exit_time_are_calibrated():
    model = telegraph() | {
        "position": [0.5],
        "walls": [plane("absorb", 0, 1), plane("absorb", 2, -1)],
    }
    config = {
        "model": model,
        "times": [2, 6],
        "observables": {"x_histogram": False},
        "walkers": 2048,
    }
    results = rtpsim.simulate(config, sweep={"seed": list(range(300))}).points
    for name in ("survival", "exit_time"):
        z = np.array(
            [(each[name].value - each[name].theory) / each[name].error for each in results]
        )
        assert np.all(np.abs(z.std(axis=0) - 1) < z_limit(4) / np.sqrt(600))


class Spring(rtpsim.Drift):
    law = "spring"
    stiffness: float

    @staticmethod
    def flow(position, stiffness):
        return -stiffness * position


class Ramp(rtpsim.Attractant):
    law = "ramp"

    @staticmethod
    def concentration(position):
        return jnp.sum(position[:1]) * 2


class Linear(rtpsim.TaxisLaw):
    law = "linear_response"

    @staticmethod
    def factor(past, slope):
        return jnp.maximum(1 - 0.3 * slope, 0)


@exhaustive
def test_plug_ins_move_walkers_as_the_built_in_laws_do():
    trapped = run(one_state(diffusivity=0.1) | {"drift": Spring(stiffness=0.5)}, [20])
    assert_near(trapped["msd"], 1 / 0.75 + 0.4, bias=1e-3)
    built_in = one_state(taxis={"law": "instant", "gain": 0.3}) | {
        "attractant": {"law": "linear", "gradient": [2, 0]}
    }
    climbing = run(one_state(taxis=Linear()) | {"attractant": Ramp()}, [20])
    assert_near(
        climbing["mean_position"],
        rtpsim.predict({"model": built_in, "times": [20]})["mean_position"].theory[0],
    )
    assert np.isnan(climbing["mean_position"].theory).all()


def test_the_conformance_tests_pass_right_laws_and_fail_wrong_ones(monkeypatch):
    for drift in (
        Spring(stiffness=2),
        rtpsim.Harmonic(rate=2),
        rtpsim.UniformDrift(velocity=[1, 2]),
    ):
        rtpsim.check_drift(drift)
    for attractant in (
        Ramp(),
        rtpsim.LinearAttractant(gradient=[1, 2]),
        rtpsim.GaussianAttractant(centre=[0, 1], width=2),
    ):
        rtpsim.check_attractant(attractant)
    for law in (
        Linear(),
        rtpsim.Instant(gain=1),
        rtpsim.BrownBerg(gain=1, memory=2),
        rtpsim.Celani(gain=1, memory=2),
    ):
        rtpsim.check_taxis_law(law)
    monkeypatch.setattr(Spring, "affine", lambda _: (0, 3), raising=False)
    with pytest.raises(AssertionError, match="affine"):
        rtpsim.check_drift(Spring(stiffness=2))
    monkeypatch.setattr(
        rtpsim.BrownBerg,
        "remember",
        staticmethod(lambda past, change, step, **_: (past[0] * (1 - step) + change,)),
    )
    with pytest.raises(AssertionError, match="cut into steps"):
        rtpsim.check_taxis_law(rtpsim.BrownBerg(gain=1, memory=1))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"position": [2, 0], "walls": [sphere("absorb")]}, "position: .* is beyond wall 0"),
        ({"walls": [plane("slide", 1, 1, 2), plane("slide", -1, -1, 2)]}, "walls: leave no room"),
        ({"walls": [plane("slide", 0, 1, 2), plane("slide", 0, -1, 2)]}, "walls: leave no room"),
        (
            {"walls": [plane("slide", 0, 1, 3)]},
            r"walls\[0\].point: needs one entry for each of the 2",
        ),
        ({"heading": [0, 0]}, "must have a direction"),
        (one_state(taxis={"law": "instant", "gain": 1}), "taxis: needs an attractant"),
        (
            one_state(duration={"law": "fixed", "value": 1}, taxis={"law": "instant", "gain": 1})
            | {"attractant": {"law": "linear", "gradient": [1, 0]}},
            "exponential duration",
        ),
        ({"walls": [sphere("reflect", radius=1e-10)]}, "events"),
        ({"reset": {"rate": 1e10}}, "events"),
    ],
)
def test_mistakes_name_their_cause(changes, cause):
    with pytest.raises(rtpsim.InputError, match=cause):
        plan.load({"model": one_state() | changes, "times": [1]})


def test_resets_hold_a_straight_walker_at_twice_its_mean_flight_squared():
    """The time since the last reset is exponential, so the MSD is 2 (v / rate)². A false alarm in
    1e6.
    """
    model = {"states": [{"speed": 3}], "reset": {"rate": 2}}
    msd = rtpsim.simulate(
        {"model": model}, times=[20], walkers=2e4, seed=1, observables={"x_histogram": False}
    )["msd"]
    assert abs(msd.value[0] - 4.5) < 4.9 * msd.error[0]
