"""Paths that bend although their equations have no time scale, as in a shear or a fall, and are
seen only long after.

Each must hold to 4.5 standard errors (a false alarm in 150,000) and 0.3 %.
"""

import math

import numpy as np
import pytest
from helpers import exhaustive
from scipy import integrate, special

import rtpsim

PUSHED = {"dimensions": 1, "states": [{}], "drift": {"law": "formula", "velocity": ["v"]}}


def wall(point, normal, rule, **more):
    return {"shape": "plane", "point": point, "normal": normal, "rule": rule} | more


def last(model, time, walkers, formula=None):
    observables = {"x_histogram": False, "averages": {"it": formula or "x"}}
    config = {"model": model, "times": [time], "observables": observables}
    result = rtpsim.simulate(config, walkers=walkers, seed=1, theory_time=0)
    curve = result["it" if formula else "exit_time"]
    return curve.value[-1], curve.error[-1], result.attributes["events_per_walker"]


def assert_near(found, exact):
    assert abs(found[0] - exact) < 4.5 * found[1] + 3e-3 * abs(exact)


def mean_root_of_brownian_exit_time():
    """With D = t, the clock of a unit Brownian motion is t²/2. It starts in the middle of a unit
    interval.
    """
    odd = np.arange(1, 2000, 2)
    return np.sum((-1.0) ** (odd // 2) * 4 / (np.pi * odd) * np.sqrt(np.pi / 2) / (np.pi * odd))


BETWEEN = {"position": [0.5], "walls": [wall([0], [1], "absorb"), wall([1], [-1], "absorb")]}
SHEARED = {"states": [{"speed": 1}], "heading": [0, 1], "drift": {"law": "shear", "rate": 1}}
EXITS = {
    "a shear": (SHEARED | {"walls": [wall([1, 0], [-1, 0], "absorb")]}, math.sqrt(2)),
    "a throw": (
        PUSHED
        | {"variables": {"v": {"start": 2, "change": -1}}, "walls": [wall([1], [-1], "absorb")]},
        2 - math.sqrt(2),
    ),
    "a start from rest": ({"dimensions": 1, "states": [{"speed": "t"}]} | BETWEEN, 1.0),
    "a diffusivity that grows": (
        {"dimensions": 1, "states": [{"diffusivity": "t"}]} | BETWEEN,
        mean_root_of_brownian_exit_time(),
    ),
}


@pytest.mark.parametrize("name", EXITS)
def test_an_exit_time(name):
    model, exact = EXITS[name]
    assert_near(last(model, 100, 5000), exact)


def once(**state):
    first = {"name": "a", "duration": {"law": "fixed", "value": 1}, "next": "b"} | state
    return {
        "start": "a",
        "states": [first, {"name": "b", "speed": 0, "duration": {"law": "fixed", "value": 1e9}}],
    }


RUNNER = {"states": [{"speed": 1}]}
ABSORBED = {"walls": [wall([1], [-1], "absorb")]}
BLOWN = {"states": [{"diffusivity": 1}], "drift": {"law": "uniform", "velocity": [1]}}
OVER_EARLY = {
    "a run": (once(speed="30*age^2*(1-age)^2"), "x", 1),
    "a noisy run": (once(speed="v") | {"variables": {"v": {"noise": 1}}}, "x^2", 1 / 3),
    "a noise": (RUNNER | ABSORBED | {"variables": {"w": {"noise": "x"}}}, "w^2", 1 / 3),
    "a record": (RUNNER | {"variables": {"w": {"lowest": "x^4 - x^2"}}}, "w", -1 / 4),
    "a Brownian integral": (BLOWN | ABSORBED | {"variables": {"w": {"change": "x"}}}, "w", -1 / 2),
}


@pytest.mark.parametrize("name", OVER_EARLY)
def test_what_is_over_long_before_it_is_seen(name):
    model, formula, exact = OVER_EARLY[name]
    assert_near(last(model | {"dimensions": 1, "heading": [1]}, 100, 4000, formula), exact)


def late_and_short(duration, **state):
    """A sojourn of about 0.01 at the time 50, between two in which nothing happens."""
    states = [
        {"name": "before", "duration": {"law": "fixed", "value": 50}, "next": "short"},
        {"name": "short", "duration": duration, "next": "after", "turn": "none"} | state,
        {"name": "after", "duration": {"law": "fixed", "value": 1e9}},
    ]
    return {"dimensions": 1, "heading": [1], "start": "before", "states": states}


BRIEF, BUMP = {"law": "fixed", "value": 0.01}, "3000*(100*age)^2*(1 - 100*age)^2"
FAR_WALL = {"walls": [wall([-100], [1], "reflect")]}
LATE_AND_SHORT = {
    "a run": (late_and_short(BRIEF, speed=BUMP), "x", 1),
    "a run beside a wall": (late_and_short(BRIEF, speed=BUMP) | FAR_WALL, "x", 1),
    "diffusion": (late_and_short(BRIEF, diffusivity="250*(100*age)^4"), "x^2", 1),
    # Its hazard 100 (1 + 100 age) gives a sojourn s = 100 age the survival exp(-s - s²/2).
    "a hazard": (
        late_and_short({"law": "exponential", "rate": "100 + 1e4*age"}, speed="100*(100*age)^4"),
        "x",
        integrate.quad(lambda s: s**4 * math.exp(-s - s * s / 2), 0, np.inf)[0],
    ),
    "a diffusivity that switches on": (
        {"dimensions": 1, "states": [{"diffusivity": "1.5*max(0, t - 99)^2"}]},
        "x^2",
        1,
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=() if x == "a run" else exhaustive) for x in LATE_AND_SHORT]
)
def test_what_is_short_and_comes_late(name):
    model, formula, exact = LATE_AND_SHORT[name]
    found = last(model, 100, 64 if "run" in name else 50_000, formula)
    assert_near(found, exact)
    assert found[2] < 3000


SEDIMENTING = {"dimensions": 1, "position": [1], "drift": {"law": "uniform", "velocity": [-1]}}


def test_the_height_over_a_mirror_does_not_depend_on_when_it_is_seen():
    """It is exponential, with the mean D/v."""
    model = SEDIMENTING | {"states": [{"diffusivity": 1}], "walls": [wall([0], [1], "reflect")]}
    found = last(model, 10_000, 100_000, "x")
    assert_near(found, 1)
    assert found[2] < 100


@exhaustive
@pytest.mark.parametrize("rule", ["reflect", "slide"])
def test_the_integral_of_a_sedimenting_height(rule):
    """By Itô's rule, the mean of ∫x dt + x²/2 - t stays as it was. The runs change nothing."""
    state = {"diffusivity": 1, "duration": {"law": "exponential", "rate": 0.05}}
    model = SEDIMENTING | {"states": [state], "walls": [wall([0], [1], rule)]}
    model |= {"variables": {"w": {"change": "x"}}}
    assert_near(last(model, 200, 6000, "(w + x^2/2 - 1/2)/t"), 1)


def test_a_circler_hops_along_a_mirror():
    """Each hop is an arc of 2 radians and of radius 1. A variable makes each hit end a step."""
    model = {
        "states": [{"speed": 1, "angular_speed": -1}],
        "position": [0, 1 - math.cos(1)],
        "heading": [1, 0],
        "walls": [wall([0, 0], [0, 1], "reflect")],
        "variables": {"w": {"change": 1}},
    }
    assert_near(last(model, 40, 8, "y"), 1 - math.cos(1))


@exhaustive
def test_a_mirror_sets_variables_from_the_heading_at_the_hit():
    """A uniform crowd arrives at each wall at the rate 1/π, by the cosine law."""
    grazes = {"set": {"w": "w + (abs(ux) < 0.2)"}}
    model = {
        "states": [{"speed": 1, "rotational_diffusivity": 1}],
        "position": "uniform",
        "variables": {"w": {"start": 0}},
        "walls": [
            wall([0, 0], [1, 0], "reflect", **grazes),
            wall([1, 0], [-1, 0], "reflect", **grazes),
        ],
    }
    assert_near(last(model, 10, 50_000, "w"), 20 / math.pi * (1 - math.sqrt(0.96)))


def test_a_diffusivity_that_underflows_at_first():
    found = last({"dimensions": 1, "states": [{"diffusivity": "t^3"}]}, 2, 2000, "x^2")
    assert_near(found, 8)
    assert found[2] < 2000


def test_a_ball_keeps_its_energy():
    floor = wall([0], [1], "reflect", set={"v": "-v"})
    model = PUSHED | {"variables": {"v": {"change": -1}}, "position": [1], "walls": [floor]}
    assert_near(last(model, 100, 16, "v^2/2 + x"), 1)


def test_the_record_of_a_cubic():
    model = PUSHED | {"variables": {"v": {"start": 1, "change": "-t"}, "top": {"highest": "x"}}}
    assert_near(last(model, 100, 16, "top"), 2 * math.sqrt(2) / 3)


@exhaustive
def test_a_walker_leaves_a_wall_at_which_its_diffusivity_vanishes():
    """With D = x, a start at x₀ and a time t, 2x/t is a noncentral chi-square of two degrees of
    freedom.
    """
    model = {
        "dimensions": 1,
        "states": [{"diffusivity": "x"}],
        "position": [0.1],
        "walls": [wall([0], [1], "reflect")],
    }
    assert_near(last(model, 1, 4000, "x < 0.02"), special.chndtr(0.04, 2, 0.2))


@exhaustive
def test_a_fine_table_as_a_potential_gives_boltzmanns_law_in_bounded_steps():
    nodes = np.sin(2 * np.pi * np.arange(64) / 64)
    model = {
        "dimensions": 1,
        "states": [{"diffusivity": 0.5}],
        "tables": {"U": {"values": nodes.tolist(), "extent": [[0, 1]], "periodic": True}},
        "drift": {"law": "potential", "energy": "U(x)"},
    }
    found = last(model, 0.5, 1000, "U(x)")
    assert_near(found, -special.i1(2) / special.i0(2))
    assert found[2] < 10_000
