"""Rare events, against exact values from outside.

Each is held to 4.5 of its score (a false alarm in 150,000).
"""

import re

import numpy as np
import pytest
from helpers import also_on_xla, exhaustive, two_states

import rtpsim
from rtpsim.config import plan
from rtpsim.reporting.summary import summary
from rtpsim.results.tally import Tally
from rtpsim.running import assembly

FAMILY, REVERSE = 8192, {"law": "discrete", "angles": [np.pi]}


def running(rate=1, dimensions=2, **more):
    state = {"speed": 1, "duration": {"law": "exponential", "rate": rate}} | (
        {"turn": REVERSE} if dimensions == 1 else {}
    )
    return {"dimensions": dimensions, "states": [state | more]}


def between(half, rule="absorb"):
    return [
        {"shape": "plane", "point": [-side * half], "normal": [side], "rule": rule}
        for side in (1, -1)
    ]


def simulate(model, times, rare, families=128, observables=None, seed=1, **options):
    config = {
        "model": model,
        "times": times,
        "observables": {"x_histogram": False} | (observables or {}),
    }
    result = rtpsim.simulate(
        config, rare=rare, walkers=int(families * FAMILY), seed=seed, **options
    )
    assert result.verdict.agrees, result.verdict
    return result


def assert_near(curve, index, expected, has_theory=True):
    value, blur = curve.value[index], curve.error[index] / curve.value[index]
    assert np.all(np.abs(np.log(value / expected)) <= 4.5 * blur * (1 + 2 * blur)), (value, blur)
    assert np.all(blur < 0.15)
    if has_theory:
        np.testing.assert_allclose(curve.theory[index], expected, rtol=1e-3)


RESTING = two_states(1, 0.5, 0, {"law": "gamma", "shape": 5, "rate": 0.1})


@also_on_xla
def test_the_msd_from_a_fresh_rest(backend):
    result = simulate(RESTING, [0.0025, 0.1, 3], "first_sojourn", 32)
    assert_near(result["msd"], slice(None), np.array([2.420895e-27, 3.894615e-16, 5.025480e-6]))
    exponent = result["exponent"]
    assert np.all(np.abs(exponent.value - [6.999531, 6.981287, 6.469202]) < 4.5 * exponent.error)
    assert result["msd"].resolved.all()


TWO_STATES = two_states(2, 0.01, 10, 0.01, {"law": "wrapped_cauchy", "kappa": 0.9}, "stationary")
TAILS = [
    (running(dimensions=1), 100, [60, 64, 92, 96], [1.295050e-10, 1.872114e-28]),
    (running(), 100, [60, 64, 92, 96], [1.148371e-10, 1.044579e-28]),
    (TWO_STATES, 1e4, [12000, 12800, 17600, 18400], [6.732812e-6, 1.421695e-21]),
]


@pytest.mark.parametrize(("model", "time", "edges", "chances"), TAILS)
def test_theory_has_relative_accuracy_in_a_tail(model, time, edges, chances):
    found = rtpsim.predict(
        {"model": model, "times": [time], "observables": {"x_histogram": {"edges": edges}}},
        rare="x",
    )
    np.testing.assert_allclose(
        (found["x_histogram"].theory[0] * np.diff(edges))[::2], chances, rtol=1e-3
    )


@exhaustive
@pytest.mark.parametrize(("model", "time", "edges", "chances"), TAILS)
def test_the_tail_of_x(model, time, edges, chances):
    result = simulate(model, [time], "x", observables={"x_histogram": {"edges": edges}})
    assert_near(result["x_histogram"], (0, slice(0, 3, 2)), chances / np.diff(edges)[::2])


def test_theory_has_relative_accuracy_in_survival():
    times = np.array([20, 60, 150, 320])
    found = rtpsim.predict(
        {"model": running(dimensions=1) | {"walls": between(2)}, "times": times}, rare="x"
    )
    np.testing.assert_allclose(
        found["survival"].theory, 1.316723 * np.exp(-0.2143287216 * times), rtol=1e-4
    )


@exhaustive
def test_long_survival():
    line = simulate(running(dimensions=1) | {"walls": between(2)}, [100, 320], "x")
    assert_near(line["survival"], -1, 2.154391e-30)
    assert np.isnan(line["msd"].value).all()
    disk = running() | {
        "walls": [{"shape": "sphere", "centre": [0, 0], "radius": 3, "rule": "absorb"}]
    }
    assert_near(simulate(disk, [320], "r")["survival"], -1, 1.796446e-30, has_theory=False)


@exhaustive
@pytest.mark.parametrize(("rate", "mean"), [(15, 2.376508e6), (28, 1.009739e12)])
def test_escape_from_a_trap(rate, mean):
    model = running(rate, 1) | {"walls": between(0.8), "drift": {"law": "harmonic", "rate": 1}}
    assert_near(simulate(model, [8, 10], "x")["first_passage"], -1, 1 / mean, has_theory=False)


@pytest.mark.parametrize("rare", ["x", "first_sojourn"])
def test_the_split_changes_nothing(rare):
    config = {
        "model": RESTING,
        "times": [10, 20],
        "observables": {"x_histogram": {"bins": 4, "range": 5}},
        "seed": 2,
        "rare": rare,
    }
    whole = rtpsim.simulate(config, walkers=3 * FAMILY - 5 * (rare == "x"), theory_time=0)
    assert whole.walkers == 3 * FAMILY
    for shard in range(2):
        rtpsim.simulate(
            config,
            walkers=2 * FAMILY,
            shard=f"{shard}/2",
            output=f"{shard}.h5",
            batch_size=5000,
            theory_time=0,
        )
    rtpsim.merge(["0.h5", "1.h5"], output="run.h5", theory_time=0)
    resumed = rtpsim.simulate(config, walkers=3 * FAMILY, output="run.h5", theory_time=0)
    for name, curve in whole.items():
        np.testing.assert_allclose(resumed[name].value, curve.value, rtol=1e-9)
        np.testing.assert_allclose(resumed[name].error, curve.error, rtol=1e-6)


def test_what_is_not_resolved_says_so_and_an_empty_bin_is_no_zero():
    few = simulate(running(), [5], "x", 3, {"x_histogram": {"range": 12, "bins": 4}})["x_histogram"]
    assert np.isnan(few.value[0]).tolist() == [True, False, False, True]
    assert not few.resolved.any()
    assert np.isnan(few.z).all()


LEVY = {"duration": {"law": "power_law", "exponent": 1.5, "scale": 1}}
CLIMBING = running(taxis={"law": "brown_berg", "gain": 1, "memory": 1}) | {
    "attractant": {"law": "linear", "gradient": [1, 0]}
}
BRANCHING = [
    running()["states"][0] | {"name": "a", "next": {"a": 1, "b": 1}},
    {"name": "b", "speed": 3, "duration": {"law": "gamma", "shape": 2.5, "mean": 1}},
]
VARIED = {
    "power law": running(**LEVY),
    "a graph in space": {"dimensions": 3, "states": BRANCHING},
    "wobble and circling": running(rotational_diffusivity=0.5, angular_speed=1),
    "taxis": CLIMBING,
    "resets": running(**LEVY) | {"reset": {"rate": 0.5}},
    "walls with diffusion": running(dimensions=1, diffusivity=0.3)
    | {"walls": between(2)[:1] + between(3, "slide")[1:]},
    "a lattice": running()
    | {"medium": {"layout": "square", "spacing": 1, "radius": 0.3, "rule": "scatter"}},
}


@exhaustive
@pytest.mark.parametrize(
    ("name", "rare"),
    [
        *zip(VARIED, "xrxrxrx", strict=True),
        *((name, "first_sojourn") for name in VARIED if name != "resets"),
    ],
)
def test_a_plain_run_agrees_where_it_can_resolve(name, rare):
    edges = (
        {}
        if name.startswith("walls")
        else {"x_histogram": {"edges": np.linspace(-5, 5, 11), "times": [4]}}
    )
    times = [0.05, 4] if rare == "first_sojourn" else [4]
    weighted, plain = (
        simulate(VARIED[name], times, each, 100, edges, seed=1 + bool(each))
        for each in (rare, None)
    )
    compared = 0
    for key, curve in weighted.items():
        both = (
            curve.resolved
            & plain[key].resolved
            & (plain[key].error < 0.1 * np.abs(plain[key].value))
        )
        bound = 5 * np.hypot(curve.error, plain[key].error) + 2e-3 * np.abs(curve.value)
        assert np.all(np.abs(curve.value - plain[key].value)[both] <= bound[both]), key
        compared += both.sum()
    assert compared >= 4


@exhaustive
def test_a_comb_moves_the_same_families_on_xla():
    """In float64, where rounding is too fine to change the order of two walkers."""
    config = {
        "model": running(),
        "times": [3],
        "observables": {"x_histogram": {"range": 3, "bins": 20}},
        "seed": 1,
    }
    options = {"rare": "x", "walkers": 2 * FAMILY, "precision": "float64", "theory_time": 0}
    native, xla = (
        rtpsim.simulate(config, backend=each, **options)["x_histogram"].value
        for each in ("native", "xla")
    )
    assert np.all(native > 0)
    np.testing.assert_allclose(xla, native, rtol=1e-9)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"model": running() | {"speed_spread": 0.1}}, "rare: .*speed_spread"),
        (
            {
                "model": running()
                | {"medium": {"layout": "random", "radius": 1, "density": 0.1, "rule": "stop"}}
            },
            "random medium",
        ),
        (
            {"observables": {"etamsd": {"interval": 1, "lags": [1], "windows": [5]}}},
            "etamsd: .*single walkers",
        ),
        (
            {"observables": ["trajectories"], "rare": "first_sojourn"},
            "trajectories: .*single walkers",
        ),
        ({"observables": ["msd_slope"]}, "across times"),
        (
            {
                "model": running(dimensions=1) | {"walls": between(1)},
                "observables": ["x_histogram"],
            },
            "wall_share only",
        ),
        (
            {"model": running(duration={"law": "fixed", "value": 1}), "rare": "first_sojourn"},
            "'fixed' gives no density",
        ),
    ],
)
def test_what_cannot_be_right_is_refused(settings, reason):
    with pytest.raises(rtpsim.InputError, match=reason):
        rtpsim.predict({"model": running(), "times": [1, 2], "rare": "x"} | settings)


def test_a_plain_run_says_which_value_would_serve():
    def advice(model, times, **observables):
        return " ".join(summary(simulate(model, times, None, 1, observables)).split())

    assert "rare: first_sojourn" in advice(RESTING, [1, 200])
    assert "rare: x" in advice(running(), [100], x_histogram={"range": 100})
    assert "rare: x" in advice(running(dimensions=1) | {"walls": between(2)}, [100], survival=True)
    # its mean has settled
    assert "rare" not in advice(running(dimensions=1) | {"walls": between(2)}, [100])
    assert "rare" not in advice(running(), [100], x_histogram={})


def resting(law, **more):
    states = [
        running(dimensions=1)["states"][0] | {"name": "run"} | more,
        {"name": "rest", "duration": law},
    ]
    return {"dimensions": 1, "states": states, "walls": between(1)}


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (resting({"law": "power_law", "exponent": 4, "scale": 0.1}), "last very long"),
        (resting({"law": "lognormal", "mean": 0.1, "sigma": 1.5}), "last very long"),
        (
            resting({"law": "tabulated", "edges": [0, 1, 100], "weights": [1, 1e-9]}),
            "last very long",
        ),
        (
            resting({"law": "exponential", "rate": 1}, next={"run": 1, "rest": 1e-8}),
            "seldom-taken switch",
        ),
        (resting({"law": "exponential", "rate": 1e-6}), "seldom left"),
        (
            resting({"law": "exponential", "rate": 1}, turn={"law": "von_mises", "kappa": 20}),
            "turns that are rare",
        ),
        (resting({"law": "gamma", "shape": 0.5, "rate": 1}), "^$"),
        (resting({"law": "fixed", "value": 30}), "^$"),
        (
            TWO_STATES
            | {
                "states": [
                    each | {"duration": {"law": "exponential", "rate": 1}}
                    for each in TWO_STATES["states"]
                ]
            },
            "^$",
        ),
    ],
)
def test_what_a_comb_cannot_favour(model, reason):
    assert re.search(
        reason, plan.load({"model": model, "times": [40], "rare": "x"}).configs[0].hidden
    )


@exhaustive
def test_a_tail_that_rests_on_a_long_rest_is_not_resolved():
    model = resting({"law": "power_law", "exponent": 4, "scale": 0.1}) | {"start": "rest"}
    with pytest.warns(UserWarning, match="cannot favour"):
        result = simulate(model, [3, 40], "x", 100)
    assert result["survival"].resolved.tolist() == [True, False]
    assert "cannot favour" in " ".join(summary(result).split())


def test_first_sojourn_refuses_resets_that_matter():
    with pytest.raises(rtpsim.InputError, match="cannot go with resets"):
        simulate(RESTING | {"reset": {"rate": 30}}, [0.1], "first_sojourn")


@pytest.mark.parametrize(
    ("values", "is_resolved"),
    [(np.linspace(1, 2, 1000), True), (np.ones(1000), False), (np.append(np.ones(999), 80), False)],
    ids=["even", "no error", "one family's error"],
)
def test_an_error_must_rest_on_many_families(values, is_resolved):
    config = plan.load(
        {"model": resting({"law": "fixed", "value": 1}), "times": [9], "rare": "x"}
    ).configs[0]
    shares = np.outer(values * 1e-20, [1, 0]) + np.array([0, 1])
    sums = {
        f"survival/{'*'.join(['counts'] * n)}": (shares**n).sum(axis=0)[None] for n in (1, 2, 4)
    }
    assert (
        assembly.curves(config, {}, Tally(sums, ((0, 1000 * FAMILY),)))["survival"].resolved
        == is_resolved
    )
