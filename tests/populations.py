"""Small populations, and their comparison with exact values."""

import numpy as np
from scipy import stats

import rtpsim

REVERSES = {
    "duration": {"law": "exponential", "rate": 1},
    "turn": {"law": "discrete", "angles": ["180 deg"]},
}
RUNS = {"speed": 1, "duration": {"law": "exponential", "rate": 1}}
DISK = {"shape": "sphere", "centre": [0, 0], "radius": 1, "rule": "reflect"}


def ring(walkers, length, width, state, **rest):
    density = {"rho": {"of": length / walkers, "width": width}}
    model = {"dimensions": 1, "period": [length], "position": "uniform", "population": walkers}
    return model | {"densities": density, "states": [state]} | rest


def run(model, replicas, times, **observables):
    config = {"model": model, "times": times, "observables": observables}
    return rtpsim.simulate(config, walkers=replicas * model["population"], seed=1)


def assert_near(result, name, expected, bias=0.01, largest_error=0.02):
    curve, replicas = result[name], result.walkers // result.attributes["population"]
    limit = stats.t.isf(1e-3 / (2 * curve.value.size), replicas - 1)
    assert np.all(curve.error < largest_error * np.abs(expected))
    assert np.all(np.abs(curve.value - expected) <= bias * np.abs(expected) + limit * curve.error)


def box(**rest):
    return {"dimensions": 1, "period": [10], "position": "uniform", "population": 50} | rest


def mean_field(model, times, name="c"):
    result = run({"states": [RUNS]} | model, 1, times, fields={"times": times})
    return result[f"field_{name}"].value.mean(axis=1)
