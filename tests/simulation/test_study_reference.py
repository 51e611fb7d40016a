"""Conditions, windows, line integrals and start densities in generated models, against the plain
simulator.

That simulator knows none of them, so they are added here by their definitions. A value fails at 5
standard errors beyond the allowed bias: a false alarm in 50,000 for all of them together.
"""

import numpy as np
import pytest
from helpers import exhaustive
from reference.comparing import COARSER, Expected
from reference.simulator import Simulator

import rtpsim

TIME, WINDOW, STEPS, WALKERS, LIMIT = 2, (0.5, 2), 200, 10_000, 5
RUN = {"law": "exponential", "rate": 1.5}
STATES = [
    [{"speed": 1, "duration": RUN}],
    [{"speed": "1 + 0.5*sin(2*x)", "rotational_diffusivity": 0.7}],
    [{"name": "a", "speed": 1.5, "duration": RUN}, {"diffusivity": 0.3, "duration": RUN}],
    [{"speed": 0.5, "angular_speed": 2, "diffusivity": "0.2 + 0.1*cos(y)"}],
]
SURROUNDINGS = [
    {"drift": {"law": "formula", "velocity": ["-x - y", "x - y^3"]}},
    {"walls": {"shape": "sphere", "centre": [0, 0], "radius": 1.5, "rule": "slide"}},
    {"reset": {"rate": 0.7}},
    {"walls": {"shape": "plane", "point": [1.2, 0], "normal": [-1, 0], "rule": "reflect"}},
]
FIELDS = [["-y", "x"], ["ux", "cos(x + t)"], ["sin(2*y)", "x*y"]]
START = {"density": "1.1 + x*cos(y)", "box": [[-1, 1], [-1, 1]]}
AVERAGES = {
    "work": {"of": "w"},
    "work_squared": {"of": "w^2"},
    "right": {"of": "y^2 + w", "given": "x > 0.2"},
    "mean": {"of": "x + w", "during": WINDOW},
    "ahead": {"of": "x", "given": "ux > 0", "during": WINDOW},
}


class WithLineIntegrals(Simulator):
    """w is added up by the trapezoidal rule, which is Stratonovich's."""

    def places_to_start(self, count):
        places = super().places_to_start(4 * count + 50)
        density = 1.1 + places[0] * np.cos(places[1])
        return places[:, self.random.uniform(0, 2.1, len(density)) < density][:, :count]

    def reset(self, walkers):
        walkers.variables["before"] = walkers.position[0].copy()
        walkers.variables["before_y"] = walkers.position[1].copy()
        super().reset(walkers)

    def advance(self, old):
        old.variables["before"] = old.variables["before_y"] = np.full(len(old.state), np.nan)
        new = super().advance(old)
        # A reset is no part of the path.
        before = np.array([new.variables["before"], new.variables["before_y"]])
        end = np.where(np.isnan(before), new.position, before)
        field = [
            (self.value(each, old) + self.value(each, new, end)) / 2
            for each in self.variables["w"].along
        ]
        new.variables["w"] = new.variables["w"] + np.sum(field * (end - old.position), axis=0)
        return new

    def changed_variables(self, walkers):
        return {name: values.copy() for name, values in walkers.variables.items()}


def plain_values(model, steps, seed):
    """Returns by name the value, and the spread between walkers."""
    simulator = WithLineIntegrals(model, TIME / steps, seed)
    walkers, sums = simulator.born(WALKERS), dict.fromkeys(AVERAGES, 0)
    for step in range(1, steps + 1):
        walkers, time = simulator.advance(walkers), step * TIME / steps
        for name, average in AVERAGES.items():
            if time > WINDOW[0] if "during" in average else step == steps:
                holds = simulator.value(average.get("given", "1"), walkers)
                sums[name] += np.array([holds * simulator.value(average["of"], walkers), holds])
    ratios = {name: total.mean() / chosen.mean() for name, (total, chosen) in sums.items()}
    return {
        name: (ratios[name], np.std(total - ratios[name] * chosen) / chosen.mean())
        for name, (total, chosen) in sums.items()
    }


@pytest.mark.parametrize("number", [0, *(pytest.param(i, marks=exhaustive) for i in range(1, 6))])
def test_it_agrees_with_the_reference(number):
    states, surroundings = STATES[number % 4], SURROUNDINGS[(number + 2 * (number // 4) + 2) % 4]
    variables = {"w": {"along": FIELDS[number % 3]}}
    given = {"states": states, "position": START, "variables": variables, **surroundings}
    model = rtpsim.Model(**given, start=states[0].get("name", "stationary"))
    observables = {"x_histogram": False, "averages": AVERAGES}
    result = rtpsim.simulate(
        model, times=[TIME], walkers=WALKERS, seed=1, observables=observables, threads=1
    )
    fine, coarse = plain_values(model, STEPS, 1), plain_values(model, STEPS // COARSER, 2)
    gain = 1 / (COARSER - 1)
    for name, (mean, spread) in fine.items():
        error = np.hypot(1 + gain, gain) * spread / np.sqrt(WALKERS)
        expected = Expected(mean, mean + gain * (mean - coarse[name][0]), error, spread)
        value, own_error = result[name].value[0], result[name].error[0]
        assert expected.score(value, own_error) < LIMIT, (name, value, str(expected))
        assert own_error == pytest.approx(spread / np.sqrt(WALKERS), rel=0.25), name
