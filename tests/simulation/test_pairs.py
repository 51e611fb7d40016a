"""Pairs of features that need care, against exact values. A false alarm in 150,000 for each."""

import math
import re

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import exhaustive

import rtpsim
from rtpsim.reporting.summary import summary

RUN = {"speed": 1, "duration": {"law": "exponential", "rate": 1}}


def plane(point, normal, rule, **more):
    return {"shape": "plane", "point": point, "normal": normal, "rule": rule} | more


def square(spacing, radius, rule):
    return {"layout": "square", "spacing": spacing, "radius": radius, "rule": rule}


def simulate(times, walkers, observables=None, **model):
    config = {
        "model": model,
        "times": times,
        "observables": {"x_histogram": False} | (observables or {}),
    }
    result = rtpsim.simulate(config, walkers=walkers, seed=1)
    assert result.attributes["lost_walkers"] == 0
    return result


def assert_near(curve, exact, index=-1, bias=1e-3):
    assert np.all(
        np.abs(curve.value[index] - exact) <= 4.5 * curve.error[index] + bias * np.abs(exact)
    )


def test_a_brownian_path_is_bridged_at_an_obstacle():
    model = {
        "dimensions": 3,
        "states": [{"diffusivity": 1}],
        "position": [2, 0, 0],
        "medium": square(100, 1, "absorb"),
    }
    assert_near(simulate([0.25], 40_000, **model)["survival"], 1 - math.erfc(1) / 2)


@pytest.mark.parametrize("rule", ["reflect", pytest.param("slide", marks=exhaustive)])
def test_diffusion_through_necks_far_narrower_than_a_step(rule):
    """Keller's conductance of a gap, with the next term of its series, over the porosity."""
    gap, radius = 1e-3, 0.4995
    conductance = 1 / (math.pi * math.sqrt(radius / gap) - 1.95)
    found = simulate([2, 6], 4000, states=[{"diffusivity": 1}], medium=square(1, radius, rule))[
        "dispersion"
    ]
    assert_near(found, conductance / (1 - math.pi * radius**2), bias=0.01)


def test_circlers_stay_uniform_beside_a_curved_mirror():
    edges, rim = (
        np.array([0, 0.9, 0.98, 0.995, 1]),
        {"shape": "sphere", "centre": [0, 0], "radius": 1, "rule": "reflect"},
    )
    model = {"states": [{"speed": 1, "angular_speed": 0.3}], "position": "uniform", "walls": [rim]}
    found = simulate([30], 50_000, {"radial_histogram": {"edges": edges}}, **model)[
        "radial_histogram"
    ]
    assert_near(found, edges[1:] + edges[:-1])


def test_what_has_no_limit_is_nan_or_refused():
    states = [{"name": "run", "speed": 1, "rotational_diffusivity": 1}]
    hits = simulate(
        [1], 200, {"hits": {}}, states=states, walls=[plane([0, -0.1], [0, 1], "stop")]
    )["hits"]
    assert np.isnan(hits.value).all()
    assert "endlessly often" in hits.reason
    with pytest.raises(rtpsim.InputError, match="no limit as steps shrink"):
        simulate([1], 200, states=states, walls=[plane([0, -1], [0, 1], "stop", enter="run")])


@pytest.mark.parametrize(
    "layout",
    [
        {"layout": "listed", "centres": [[0, 0]], "period": 1e5},
        {"layout": "hexagonal", "spacing": 3e6},
    ],
)
def test_the_width_of_a_period_does_not_matter(layout):
    def contact(layout):
        medium = layout | {"radius": 1, "rule": "slide"}
        return simulate([5], 50_000, states=[RUN], position=[1.5, 0], medium=medium)["contact"]

    usual, wide = contact({"layout": "square", "spacing": 100}), contact(layout)
    assert np.all(np.abs(wide.value - usual.value) <= 4.5 * np.hypot(wide.error, usual.error))


def test_a_histogram_far_from_the_origin_keeps_its_digits():
    walls = [plane([100_000, 0], [1, 0], "reflect"), plane([100_001, 0], [-1, 0], "reflect")]
    result = simulate(
        [5], 400_000, {"x_histogram": {"bins": 10}}, states=[RUN], position="uniform", walls=walls
    )
    assert_near(result["x_histogram"], 1)
    assert re.search(r"100000\.[45]\d{4} ± 0\.000\d\d", summary(result))


@exhaustive
def test_the_clock_of_resets_does_not_stall():
    """The time since the last reset is exponential, cut at 4 of its means."""
    state = {"speed": 1e-7, "duration": {"law": "fixed", "value": 1}, "turn": "none"}
    found = simulate([4e7], 128, dimensions=1, states=[state], heading=[1], reset={"rate": 1e-7})[
        "msd"
    ]
    assert_near(found, 2 * (1 - 5 * math.exp(-4)))


def test_no_walker_is_lost_where_an_absorbing_wall_cuts_obstacles():
    walls = [plane([-0.5, 0], [0, 1], "reflect"), plane([-0.5, 0], [1, -0.6], "absorb")]
    model = {
        "states": [{"diffusivity": 0.1}],
        "position": [1, 0.9],
        "medium": square(2, 0.6, "reflect"),
        "walls": walls,
    }
    assert 0 < simulate([5], 50_000, **model)["survival"].value[0] < 1


def test_one_large_obstacle_among_many_small_ones():
    small = np.random.default_rng(0).uniform(0, 100, (10_000, 2))
    medium = {
        "layout": "listed",
        "centres": [[50, 50], *small],
        "radii": [30] + [1e-4] * len(small),
        "period": 100,
    }
    result = simulate([1], 1000, states=[RUN], medium=medium | {"rule": "reflect"})
    assert math.isnan(result.attributes["porosity"])  # as the large one covers some


class Retreat(rtpsim.Rule):
    name = "retreat"

    @staticmethod
    def turned(heading, normal, random):
        return tuple(-each for each in heading)


class Floor(rtpsim.Wall):
    law = "floor"
    height: float

    @staticmethod
    def gap(position, height):
        return position[1] - height, (0, 1)

    @staticmethod
    def meeting(position, velocity, height):
        return jnp.where(
            velocity[1] < 0, jnp.maximum(position[1] - height, 0) / -velocity[1], np.inf
        )


class Metronome(rtpsim.Event):
    law = "metronome"
    beat: float

    @staticmethod
    def wait(random, beat):
        return beat

    @staticmethod
    def turn(walker, random, beat):
        return -walker.direction[1], walker.direction[0]


def test_a_rule_a_shape_and_an_event_from_outside():
    """It is back from the floor at time 2.5, turns left at 3, and has no theory, since none was
    declared.
    """
    model = {
        "states": [{"speed": 1}],
        "position": [5, 3],
        "heading": [0.6, -0.8],
        "extra_events": Metronome(beat=3),
    }
    result = simulate([2.5, 4], 16, walls=[Floor(height=2, rule="retreat")], **model)
    np.testing.assert_allclose(
        result["mean_position"].value, [[5, 3], [5 - 0.3 - 0.8, 3 + 0.4 - 0.6]], atol=1e-5
    )
    assert "metronome" in simulate([4], 16, **model)["msd"].reason
