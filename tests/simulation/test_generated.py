"""What must be true of every generated model.

CI runs a share of them, and RTPSIM_ALL_MODELS=1 runs them all.

A comparison allows 5 standard errors and 0.3 %: a false alarm in 1.7 million for each value.
"""

import os

import numpy as np
import pytest
from generated import CHOICES, energy_of, label, model_of
from helpers import assert_within, exhaustive

import rtpsim
from rtpsim.config import plan
from rtpsim.running import driver

EVERYTHING = bool(os.environ.get("RTPSIM_ALL_MODELS"))
WALKERS, TIME = 50_000 if EVERYTHING else 4000, 2.5
COMPARED = ("msd", "mean_position", "wall_share", "survival", "contact", "hits", "crossings")


def share_of(choices, stride):
    """The first is in the first tier."""
    first, *others = choices[:: 1 if EVERYTHING else stride]
    return pytest.mark.parametrize(
        "choice", [first, *(pytest.param(each, marks=exhaustive) for each in others)], ids=label
    )


def simulate(model, time=TIME, seed=1, refinement=1, walkers=WALKERS):
    observables = {
        "x_histogram": False,
        "dispersion": False,
        "variance": False,
        "mean_position": {},
    }
    if "walls" in model or "medium" in model:
        observables["hits"] = {}
    config = {
        "model": model,
        "times": [time],
        "walkers": walkers,
        "seed": seed,
        "observables": observables,
    }
    result = driver.run(plan.load(config), driver.Options(refinement=refinement))
    assert result.attributes["lost_walkers"] == 0
    assert result.verdict.agrees, result.verdict  # where it is known, as Cauchy's mean chord is
    return result


def assert_alike(usual, other, length=1.0, shift=0):
    compared = 0
    for name in (name for name in COMPARED if name in usual):
        unit = {"msd": length**2, "mean_position": length}.get(name, 1)
        value, error = other[name].value[-1] / unit, other[name].error[-1] / unit
        if name == "mean_position":
            value[0] -= shift
        expected, size = (
            usual[name].value[-1],
            1 if name == "mean_position" else np.abs(usual[name].value[-1]),
        )
        bound = 5 * np.hypot(usual[name].error[-1], error) + 3e-3 * size
        compared += assert_within(value, expected, bound, name)
    assert compared


@share_of(CHOICES, 11)
def test_no_walker_is_lost_and_no_unit_origin_or_step_matters(choice):
    usual, frame = simulate(model_of(choice)), {"length": 3e-6, "time": 50.0, "shift": 64}
    assert_alike(
        usual,
        simulate(model_of(choice, **frame), TIME * frame["time"], seed=2),
        frame["length"],
        frame["shift"],
    )
    if usual.attributes["stepped"]:
        assert_alike(usual, simulate(model_of(choice), seed=3, refinement=4))


@exhaustive
def test_a_flow_catches_no_walker_whose_heading_is_a_tangent_to_a_rough_wall():
    """Few walkers come within rounding of the tangent, so it takes millions to meet one."""
    choice = {"motion": "straight", "field": "shear", "geometry": "ball", "rule": "scatter"}
    model = model_of(
        choice | {"dimensions": 2, "start": "uniform"}, length=3e-6, time=50.0, shift=64
    )
    assert simulate(model, 50 * TIME, seed=2, walkers=2 * 10**6).attributes["lost_walkers"] == 0


def assert_has_density(result, model, energy):
    """Its mean position against that of points that are drawn in the room."""
    points = np.random.default_rng(0).uniform(-2, 2, (2 * 10**6, model["dimensions"]))
    points = points[np.all([wall.admits(points) for wall in rtpsim.Model(**model).walls], axis=0)]
    weights = np.exp(-energy(points))
    doubt = points.std(axis=0) * np.sqrt(np.sum(weights**2)) / weights.sum()
    found = result["mean_position"]
    expected = np.average(points, axis=0, weights=weights)
    closed = slice(2 if model["walls"][0]["shape"] == "polygon" else None)
    assert np.all(
        (np.abs(found.value[-1] - expected) <= 5 * np.hypot(found.error[-1], doubt) + 1e-3)[closed]
    )


CLOSED = [
    each for each in CHOICES if each["geometry"] in ("ball", "wedge", "ball in a box", "polygon")
]


@share_of(CLOSED, 7)
def test_among_mirrors_a_uniform_density_stays_uniform(choice):
    choice = choice | {"field": "none", "rule": "reflect", "start": "uniform"}
    result = simulate(model := model_of(choice))
    assert_has_density(result, model, energy_of(choice))


@share_of(
    [
        each
        for each in CLOSED
        if energy_of(each) and each["rule"] in ("reflect", "slide", "stop", "scatter", "enter")
    ],
    5,
)
def test_diffusion_comes_to_boltzmanns_density(choice):
    choice = choice | {"motion": "diffusing", "start": "uniform"}
    result = simulate(model := model_of(choice), 25, walkers=WALKERS // 2)
    assert_has_density(result, model, energy_of(choice))


@share_of(
    [each for each in CHOICES if each["geometry"] == "lattice" or each["geometry"] == "random"], 7
)
def test_a_wall_and_the_same_obstacle_act_alike(choice):
    model = model_of(choice | {"geometry": "ball in a box", "start": "point"})
    *box, ball = model["walls"]
    alone = {"layout": "listed", "centres": [ball["centre"]], "period": 8}
    alone |= {key: value for key, value in ball.items() if key in ("radius", "rule", "enter")}
    as_a_wall, as_an_obstacle = (
        simulate(model),
        simulate(model | {"walls": box, "medium": alone}, seed=2),
    )
    assert_alike(
        {name: as_a_wall[name] for name in as_a_wall if name != "wall_share"}, as_an_obstacle
    )
