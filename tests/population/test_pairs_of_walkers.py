"""Small populations of generated models, held to a plain simulator that sums over pairs.

With so few walkers each feels the noise of the others, and itself, which is the harder case.
A false alarm comes for at most one seed in a thousand, over all cases.
"""

import itertools
import os

import numpy as np
import pytest
from helpers import exhaustive, z_limit
from reference.population import simulate_populations

import rtpsim

SIDE, TIME, WALKERS = 4, 1.5, 12
BIAS = 0.01 + 0.01  # of rtpsim, and of the reference's steps
RUNS = {"speed": 1, "duration": {"law": "exponential", "rate": 1}}
# By name: how walkers feel the field f, in their state and in the rest of the model.
SENSES = {
    "speed": (RUNS | {"speed": "2/(1 + f^2)"}, {}),
    "threshold": (RUNS | {"speed": "where(f > 1, 0.3, 1.5)"}, {}),
    "rate": (RUNS | {"speed": 1.5, "duration": {"law": "exponential", "rate": "4*f^2"}}, {}),
    "potential": ({"diffusivity": 0.4}, {"drift": {"law": "potential", "energy": "-0.7*f"}}),
    "diffusivity": ({"diffusivity": "1/(1 + 2*f^2)"}, {}),
    "taxis": (
        RUNS
        | {"duration": {"law": "exponential", "rate": 3}, "taxis": {"law": "instant", "gain": 1}},
        {"attractant": {"law": "formula", "concentration": "f"}},
    ),
    "torque": ({"speed": 1, "rotational_diffusivity": 1, "align": ["2*f", 0]}, {}),
    "variable": (RUNS | {"speed": "exp(-w)"}, {"variables": {"w": {"change": "2*(f - w)"}}}),
    "crowding": (RUNS | {"divide": 1, "die": "0.8*f"}, {}),
    "sizer": (
        {"diffusivity": 0.3, "divide": "3*w^2", "die": 0.3},
        {
            "variables": {"w": {"start": 0.5, "change": "1/(1 + f)"}},
            "division": {"set": {"w": "w/2"}},
        },
    ),
}
SPACES = [(1, "periodic", "density"), (1, "periodic", "chemical"), (1, "box", "density")]
SPACES += [(2, "periodic", "density"), (2, "box", "density"), (3, "periodic", "density")]
ALL = [(sense, *space) for sense, space in itertools.product(SENSES, SPACES)]
ALL = [case for case in ALL if case[0] != "torque" or case[1] == 2]
IN_CI = [
    ("speed", 3, "periodic", "density"),
    ("rate", 1, "box", "density"),
    ("potential", 1, "periodic", "chemical"),
    ("sizer", 1, "periodic", "density"),
    ("torque", 2, "box", "density"),
]


def model_of(sense, dimensions, domain, field):
    state, rest = SENSES[sense]
    crowd = {"of": 1.5 * 2**dimensions / WALKERS, "width": 0.5}
    model = {
        "dimensions": dimensions,
        "population": WALKERS,
        "position": {"box": [[0.3, 1.5]] * dimensions},
        "states": [state],
        "densities": {"f" if field == "density" else "rho": crowd},
    }
    if field == "chemical":
        change = "3*rho - 2*f - f*rho"
        model["chemicals"] = {
            "f": {"start": "1 + 0.5*sin(pi*x/2)", "diffusivity": 0.3, "change": change}
        }
    if domain == "periodic":
        return rtpsim.Model(**model, **rest, period=SIDE)
    walls = [
        {"shape": "plane", "point": place * axis, "normal": side * axis, "rule": "reflect"}
        for axis in np.eye(dimensions)
        for place, side in ((0, 1), (SIDE, -1))
    ]
    return rtpsim.Model(**model, **rest, walls=walls)


@exhaustive
@pytest.mark.parametrize("case", ALL if os.environ.get("RTPSIM_ALL_MODELS") else IN_CI, ids=str)
def test_it_agrees_with_sums_over_pairs(case):
    model, many = model_of(*case), 4 if os.environ.get("RTPSIM_ALL_MODELS") else 1
    averages = {"felt": "f", "spread": "2 + cos(pi*(x - 0.9)/2)"} | (
        {"size": "w"} if model.variables else {}
    )
    config = {
        "model": model,
        "times": [TIME],
        "observables": {"averages": averages, "fields": False},
    }
    result = rtpsim.simulate(config, walkers=WALKERS * 1000 * many, seed=1, theory_time=0)
    plain = simulate_populations(model, TIME, 200, 400 * many, seed=2)
    expected = {name: plain.average(text) for name, text in averages.items()}
    if model.branches:
        living = plain.alive.sum(axis=1)
        expected["population"] = living.mean(), living.std() / np.sqrt(len(living))
    for name, (value, error) in expected.items():
        found, scatter = result[name].value[0], np.hypot(result[name].error[0], error)
        print(case, name, f"{found / value - 1:+.4f} ± {scatter / value:.4f}")
        assert scatter < 0.025 * value
        assert abs(found - value) < BIAS * value + z_limit(4 * len(ALL), 1e-3) * scatter, name
