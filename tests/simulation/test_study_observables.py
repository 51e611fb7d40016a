"""Conditions, windows of time, line integrals and starts with a density, against exact values.

Each comparison has a false alarm in 10⁴ at most, beyond a bias of 0.3 % where steps are taken.
"""

import numpy as np
import pytest
from helpers import exhaustive, z_limit
from scipy import special

import rtpsim

BIAS = 3e-3
REVERSING = {"law": "discrete", "angles": ["180 deg"]}
TELEGRAPH = {
    "dimensions": 1,
    "states": [{"speed": 1, "duration": {"law": "exponential", "rate": 1}, "turn": REVERSING}],
}


def brownian(dimensions=1, **more):
    return {"dimensions": dimensions, "states": [{"diffusivity": 1}], **more}


def simulate(model, times, walkers=20_000, settings=None, **observables):
    config = {"model": model, "times": times, "walkers": walkers, "seed": 1, **(settings or {})}
    config["observables"] = {"x_histogram": False, **observables}
    result = rtpsim.simulate(config, threads=1, theory_time=1)
    assert result.attributes["lost_walkers"] == 0
    return result


def assert_near(curve, exact, bias=BIAS):
    value, error = curve.value[-1], curve.error[-1]
    limit = z_limit(np.size(value)) * error + bias * np.abs(exact)
    assert np.all(np.abs(value - exact) <= limit), (curve.name, value, error, exact)


def test_a_histogram_holds_the_walkers_on_both_outer_edges():
    """The time spent on one side is symmetric, and a plain loop has 4.305 in the outer bins."""
    model = TELEGRAPH | {"variables": {"occ": {"change": "x > 0"}}}
    edges = {"first": 0, "last": 1, "count": 21, "spacing": "linear"}
    histograms = {"share": {"of": "occ/t", "edges": edges}, "way": {"of": "ux", "range": 1}}
    result = simulate(model, [5], histograms=histograms)
    share = result["share"]
    assert np.all(np.abs(share.value[0, [0, -1]] - 4.305) < z_limit(2) * share.error[0, 0] + 0.01)
    assert share.outside[0] == result["way"].outside[0] == 0


@pytest.mark.parametrize("bins", [{"range": 1.3, "bins": 5}, {"edges": [0, 0.3, 1.3]}])
def test_walkers_at_the_front_count_in_simulation_and_in_theory(bins):
    result = simulate(TELEGRAPH, [1.3], x_histogram=bins, radial_histogram=bins)
    assert result["radial_histogram"].outside[0] == 0
    for name in ("x_histogram", "radial_histogram"):
        assert_near(result[name], result[name].theory[0], bias=1e-4)


@pytest.mark.parametrize("inset", [0, 1e-9, 1e-6, 1e-4])
@pytest.mark.parametrize(("low", "high"), [(0, 1), (-np.pi, np.e)])
def test_edges_just_short_of_the_walls_leave_out_the_walkers_on_them(low, high, inset):
    """All have been absorbed, at each wall with the chance of the gambler's ruin."""
    walls = [
        {"shape": "plane", "point": [low], "normal": [1], "rule": "absorb"},
        {"shape": "plane", "point": [high], "normal": [-1], "rule": "absorb"},
    ]
    edges = [low + inset, 0.5, high - inset]
    typed = {"typed": {"of": "x", "edges": edges}}
    model = brownian(walls=walls, position=[0.3])
    result = simulate(model, [100], 2000, x_histogram={"edges": edges}, histograms=typed)
    chances = np.array([high - 0.3, 0.3 - low]) / (high - low)
    for name in ("x_histogram", "typed"):
        assert_near(result[name], chances / np.diff(edges) * (inset == 0))


def test_the_exit_time_given_the_side():
    start, walls = (
        0.3,
        [
            {"shape": "plane", "point": [0], "normal": [1], "rule": "absorb"},
            {"shape": "plane", "point": [1], "normal": [-1], "rule": "absorb"},
        ],
    )
    model = brownian(position=[start], walls=walls, variables={"clock": {"change": 1}})
    averages = {"far": {"of": "clock", "given": "x > 0.5"}, "none": {"of": 1, "given": "x > 2"}}
    result = simulate(model, [5], averages=averages)
    assert_near(result["far"], (1 - start**2) / 6)
    assert result["far"].share[0] == pytest.approx(start, abs=z_limit(1) * np.sqrt(0.21 / 20_000))
    assert np.isnan(result["none"].value[0]) and not result["none"].resolved[0]


def test_conditions_and_windows_have_the_errors_of_their_exact_spreads():
    """x is Gaussian with a variance of 2t, and its mean from 0 to T has a variance of 2T/3."""
    count, edges = 20_000, np.array([0, 0.5, 1, 2])
    averages = {
        "right": {"of": "log(x)^0 * x", "given": "x > 0"},
        "mean": {"of": "x", "during": [0, "3*tau"]},
        "square": {"of": "x^2", "during": [1, 3], "theory": "2*t"},
        # Samples on an even grid would all see the same phase.
        "wave": {"of": "cos(2*pi*128*t)", "during": [1, 3]},
        "right_square": {"of": "x^2", "given": "x > 0", "during": [1, 3]},
    }
    histograms = {
        "half": {"of": "x", "given": "x > 0", "edges": edges.tolist()},
        "side": {"of": "x", "edges": [0, 99], "during": [0, 3]},
        "same": {"of": "x", "edges": [0, 99], "during": [0, 3], "given": "x > 0"},
    }
    model = brownian(parameters={"tau": 1})
    result = simulate(model, ["tau/2"], count, averages=averages, histograms=histograms)
    for name, exact, spread in [
        ("right", np.sqrt(2 / np.pi), np.sqrt(2 * (1 - 2 / np.pi))),
        ("mean", 0, np.sqrt(2)),
        ("side", 0.5 / 99, np.sqrt(1 / 8) / 99),  # by the arcsine law
    ]:
        assert_near(result[name], exact, bias=0)
        assert result[name].error[0] == pytest.approx(spread / np.sqrt(count), rel=0.04)
    for name, exact in [("square", 4), ("right_square", 4), ("wave", 0)]:
        assert_near(result[name], exact, bias=0)
    assert result["square"].theory[0] == pytest.approx(4)
    shares = np.diff(special.erf(edges / np.sqrt(2)))
    assert_near(result["half"], shares / np.diff(edges), bias=0)
    exact_errors = np.sqrt(shares * (1 - shares) / (count / 2)) / np.diff(edges)
    assert result["half"].error[0] == pytest.approx(exact_errors, rel=0.04)
    assert result["same"].value[0] == pytest.approx(1 / 99)
    assert result["same"].error[0] == pytest.approx(0, abs=1e-8)
    assert rtpsim.simulate(result.config, walkers=64, threads=1).keys() == result.keys()


@exhaustive
def test_a_map_over_a_window_in_a_box():
    walls = [{"shape": "polygon", "points": [[0, 0], [2, 0], [2, 1], [0, 1]], "rule": "reflect"}]
    states = [{"speed": 1, "duration": {"law": "exponential", "rate": 1}}]
    model = {"states": states, "walls": walls, "position": [0.1, 0.1]}
    grid = {"x_edges": [0, 0.5, 2], "y_edges": [0, 0.3, 0.6, 1], "during": [20, 120]}
    density = simulate(model, [1], 2000, xy_histogram=grid)["xy_histogram"]
    assert_near(density, 0.5, bias=0)
    assert density.error.max() < 0.5 / np.sqrt(2000)  # a single look has over 0.8


def test_work_along_a_drift_and_the_chain_rule():
    force, time = 1.5, 2
    variables = {"w": {"along": ["f"]}}
    drift = {"law": "uniform", "velocity": ["f"]}
    model = brownian(parameters={"f": force}, drift=drift, variables=variables)
    result = simulate(model, [time], averages={"work": "w", "spread": "(w - f^2*t)^2"})
    assert_near(result["work"], force**2 * time, bias=0)
    assert_near(result["spread"], 2 * force**2 * time, bias=0)

    model = brownian(variables={"w": {"along": ["x"]}})
    result = simulate(model, [time], 2000, averages={"wrong": "abs(w - x^2/2) > 1e-4"})
    assert result["wrong"].value[0] == 0


@exhaustive
def test_entropy_production_in_a_vortex_and_levys_area():
    """In the steady state ⟨r²⟩ = 2D/k, and the work is done at the rate ω²⟨r²⟩."""
    drift = {"law": "formula", "velocity": ["-x - 2*y", "-y + 2*x"]}
    start = {"density": "exp(-r^2/2)", "box": [[-6, 6], [-6, 6]]}
    model = brownian(2, drift=drift, position=start, variables={"w": {"along": ["-2*y", "2*x"]}})
    assert_near(simulate(model, [5], averages={"rate": "w/t"})["rate"], 8)
    model = brownian(2, variables={"area": {"along": ["-y/2", "x/2"]}})
    assert_near(simulate(model, [3], 100_000, averages={"square": "area^2"})["square"], 9)


@exhaustive
@pytest.mark.parametrize(
    "state", [{"diffusivity": 1}, {"speed": 1, "duration": {"law": "exponential", "rate": 0.3}}]
)
def test_a_winding_angle_is_the_angle_in_every_walker(state):
    disc = {"shape": "sphere", "centre": [0, 0], "radius": 0.1, "keep": "outside"}
    model = {
        "states": [state],
        "position": [0.5, 0],
        "walls": [disc | {"rule": "reflect"}],
        "variables": {"w": {"along": ["-y/r^2", "x/r^2"]}},
    }
    averages = {"miss": "hypot(cos(w) - x/r, sin(w) - y/r)"}
    assert simulate(model, [4], 2000, averages=averages)["miss"].value[0] < BIAS


@exhaustive
def test_the_work_of_swimming():
    state = {"speed": 2, "rotational_diffusivity": 1}
    model = {"states": [state], "variables": {"w": {"along": ["ux", "uy"]}}}
    assert_near(simulate(model, [5], 2000, averages={"work": "w"})["work"], 10)


@pytest.mark.parametrize(
    ("start", "more", "formula", "exact"),
    [
        ({"density": "x^2", "box": [[1, 2], [0, 0]]}, {}, "x", 45 / 28),
        pytest.param(
            {"density": "1 - r^2"},
            {"walls": {"shape": "sphere", "centre": [0, 0], "radius": 1, "rule": "reflect"}},
            "r^2",
            1 / 3,
            marks=exhaustive,
        ),
        pytest.param(
            {"density": "1 + cos(pi*x)"},
            {"period": [2, 2], "reset": {"rate": 1e9}},
            "cos(pi*x)",
            1 / 2,
            marks=exhaustive,
        ),
    ],
    ids=["box", "room", "period and resets"],
)
def test_a_start_has_its_density(start, more, formula, exact):
    model = {"states": [{"speed": 1}], "position": start, **more}
    result = simulate(model, [1e-8], averages={"mean": formula})
    assert_near(result["mean"], exact, bias=0)
    assert np.isnan(result["msd"].theory).all()
    assert rtpsim.predict(result.config).config == result.config


@pytest.mark.parametrize(
    ("model", "observables", "said"),
    [
        (brownian(position={"density": "exp(-x^2)"}), {}, "add a 'box'"),
        (brownian(position={"density": "x", "box": [[-1, 1]]}), {}, "negative"),
        (brownian(position={"density": "1/sqrt(abs(x))", "box": [[-1, 1]]}), {}, "keep it finite"),
        (brownian(position={"density": "1 + t", "box": [[-1, 1]]}), {}, "formula of the place"),
        (brownian(variables={"w": {"along": [1, 2]}}), {}, "one entry for each"),
        (brownian(variables={"w": {"along": ["w"]}}), {}, "cannot act between events"),
        (brownian(), {"averages": {"a": {"of": "x", "during": [2, 1]}}}, "a later end"),
        (brownian(), {"averages": {"a": {"of": "x", "during": [1, 2], "times": 1}}}, "not both"),
    ],
)
def test_what_cannot_be_right_is_refused(model, observables, said):
    with pytest.raises(rtpsim.InputError, match=said):
        simulate(model, [1], **observables)


def test_a_mean_over_one_chosen_walker_has_no_error():
    paths = {"count": 200}
    ends = simulate(brownian(), [1], 200, trajectories=paths)["trajectories"].value.ravel()
    second, first = np.sort(ends)[-2:]
    averages = {"top": {"of": "x", "given": f"x > {(first + second) / 2}"}}
    top = simulate(brownian(), [1], 200, averages=averages)["top"]
    assert top.value[0] == pytest.approx(first)
    assert np.isnan(top.error[0])


def mirror(place, side):
    return {"shape": "plane", "point": [place], "normal": [side], "rule": "reflect"}


def test_default_bins_end_at_the_walls_and_so_a_uniform_density_is_flat():
    model = TELEGRAPH | {"walls": [mirror(-np.e, 1), mirror(1, -1)], "position": "uniform"}
    bins = {"bins": 200}
    result = simulate(model, [1], x_histogram=bins, histograms={"h": {"of": "x", **bins}})
    for name in ("x_histogram", "h"):
        np.testing.assert_allclose(result[name].edges[0, [0, -1]], [-np.e, 1], rtol=1e-12)
        assert_near(result[name], 1 / (1 + np.e))


def test_default_bins_span_just_what_a_formula_can_be():
    disk = {"shape": "sphere", "centre": [0, 0], "radius": 1, "rule": "slide"}
    model = {"states": [{"speed": 1}], "walls": disk, "position": [0.5, 0]}
    ends = {"r": (0, 1), "x + y": (-(2**0.5), 2**0.5), "theta": (-np.pi, np.pi), "ux^2": (0, 1)}
    histograms = {f"h{number}": formula for number, formula in enumerate(ends)}
    result = simulate(model, [9], 2000, radial_histogram=True, histograms=histograms)
    for name, exact in zip(
        ["radial_histogram", *histograms], [(0, 1), *ends.values()], strict=True
    ):
        np.testing.assert_allclose(result[name].edges[0, [0, -1]], exact, atol=1e-4, err_msg=name)
        assert result[name].outside[0] == 0


def test_a_start_whose_density_is_beyond_float32():
    """It is von Mises's law, whose mean cosine is a ratio of Bessel functions."""
    model = TELEGRAPH | {"position": {"density": "exp(100*cos(x))", "box": [[-2, 2]]}}
    result = simulate(model, [1e-9], averages={"fall": "1 - cos(x)"})
    assert_near(result["fall"], 1 - special.i1e(100) / special.i0e(100), bias=0)


def test_an_infinite_mean_exit_time_has_not_settled_although_no_walker_is_left():
    result = simulate(brownian(walls=mirror(1, -1) | {"rule": "absorb"}), [1e14], 2000)
    assert result["survival"].value[-1] == 0
    assert not result["exit_time"].settled[-1]
