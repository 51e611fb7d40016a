"""Geometries that have broken transport codes.

Each value is held to 4.5 standard errors (a false alarm in 150,000).
"""

import json
import math

import jax
import numpy as np
import pytest
from helpers import also_on_xla, assert_agrees, cli, exhaustive, write_config
from scipy import stats

import rtpsim
from rtpsim.backends.compiler import Compiler
from rtpsim.config import plan
from rtpsim.geometry.contacts import Contacts
from rtpsim.reporting.summary import summary
from rtpsim.results.census import Census
from rtpsim.results.tally import Tally
from rtpsim.running import jobs
from rtpsim.walker import following
from rtpsim.walker.state import WalkerState

RUN = {"speed": 1, "duration": {"law": "exponential", "rate": 1}}


def plane(point, normal, rule):
    return {"shape": "plane", "point": point, "normal": normal, "rule": rule}


def sphere(centre, radius, rule, keep="inside"):
    return {"shape": "sphere", "centre": centre, "radius": radius, "rule": rule, "keep": keep}


def wedge(degrees, rule, apex=(0, 0)):
    half = math.radians(degrees / 2)
    return [plane(apex, [math.sin(half), side * math.cos(half)], rule) for side in (-1, 1)]


def simulate(model, times, walkers=20_000, paths=0, **more):
    observables = {"x_histogram": False} | ({"trajectories": {"count": paths}} if paths else {})
    result = rtpsim.simulate(
        {"model": model, "times": times, "observables": observables},
        walkers=walkers,
        seed=1,
        **more,
    )
    assert result.attributes["lost_walkers"] == 0
    return result


def assert_near(curve, expected, index=-1, doubt=0.0):
    assert abs(curve.value[index] - expected) <= 4.5 * math.hypot(
        curve.error[index], doubt
    ) + 1e-3 * abs(expected)


def follow_a_path(surfaces, _, own):
    place, path = own
    contacts = Contacts(
        tuple(each.site_at(place, None) for each in surfaces), np.uint32(0), np.int32(0), {}
    )
    speed = jax.numpy.hypot(*path)
    now = WalkerState(place, place, path, 0, None, None, {})
    whole = following.Path(
        surfaces, FakeSource(), now, speed, jax.numpy.ones_like(speed), lambda _: now, False
    )
    return whole.follow(tuple(x / speed for x in path), None, contacts, 100).path


class FakeSource:
    def random(self, *_):
        return None


@pytest.mark.parametrize("height", [0, 0.1])
def test_a_path_that_runs_along_a_tilted_mirror_to_within_rounding_goes_straight_on(
    height, backend
):
    """Few Brownian steps in a billion do, so these paths are aimed.

    They begin at that `height` above the mirror.
    """
    model = {"states": [{"diffusivity": 1}], "walls": wedge(20, "reflect")}
    surfaces = jobs.job_of(
        plan.load({"model": model, "times": [1]}).configs[0]
    ).dynamics.around.surfaces
    random, count, along = np.random.default_rng(1), 1024, np.exp(1j * math.radians(10))
    start = along * (random.uniform(1, 2, count) - 1j * height)
    path = along * random.uniform(-0.5, 0.5, count) * (1 + 1e-7j * random.normal(size=count))
    own = tuple((np.float32(each.real), np.float32(each.imag)) for each in (start, path))
    x, y = Compiler(backend, jax.devices()[0]).run(follow_a_path, surfaces, own, count)
    np.testing.assert_allclose(np.asarray(x) + 1j * np.asarray(y), path, rtol=1e-5)


def test_the_exit_time_from_an_open_wedge_however_late_it_is_observed(backend):
    model = {"states": [{"diffusivity": 1}], "position": [1, 0], "walls": wedge(30, "absorb")}
    for time in (10, 1e12):
        assert_near(
            simulate(model, [time], 100_000)["exit_time"], (1 / math.cos(math.pi / 6) - 1) / 4
        )


@pytest.mark.parametrize("rule", ["reflect", "slide"])
def test_diffusion_from_the_apex_of_a_wedge_keeps_its_free_radius(rule, backend):
    result = simulate(
        {"states": [{"diffusivity": 1}], "walls": wedge(20, rule)}, [1], 4000, paths=512
    )
    assert_near(result["msd"], 4)
    assert result["trajectories"].value[..., 0].min() >= 0


@exhaustive
def test_corners_hold_with_the_rounding_of_a_gpu(gpu_rounding):
    test_diffusion_from_the_apex_of_a_wedge_keeps_its_free_radius("slide", "native")
    test_wobblers_stay_in_a_wedge(2, "native")


@pytest.mark.parametrize("degrees", [2, 20, 60, 135])
def test_wobblers_stay_in_a_wedge(degrees, backend):
    model = {
        "states": [{"speed": 1, "rotational_diffusivity": 0.1}],
        "position": [1, 0],
        "walls": wedge(degrees, "slide"),
    }
    x, y = simulate(model, [2, 5, 20], 2000, paths=2000)["trajectories"].value.T
    assert np.all(
        x * math.sin(math.radians(degrees / 2)) - np.abs(y) * math.cos(math.radians(degrees / 2))
        > -1e-5
    )


@pytest.mark.parametrize(
    ("state", "rule"),
    [pytest.param(RUN, "slide", marks=also_on_xla), (RUN | {"diffusivity": 0.01}, "reflect")],
)
def test_nobody_passes_between_discs_that_overlap(state, rule, backend):
    room = [*(sphere([0, y], 1.001, rule, "outside") for y in (1, -1)), sphere([0, 0], 1.5, rule)]
    places = simulate(
        {"states": [state], "position": [-1, 0], "walls": room}, [2.5, 5], 1024, paths=1024
    )["trajectories"]
    assert places.value[..., 0].max() <= -math.sqrt(1.001**2 - 1) + 1e-4


@also_on_xla
def test_a_sphere_on_a_line_is_never_stepped_over(backend):
    line = {"dimensions": 1, "position": [1]}
    target = simulate(
        line | {"states": [{"diffusivity": 1}], "walls": [sphere([0], 0.1, "absorb", "outside")]},
        [100],
    )
    assert_near(target["survival"], math.erf(0.9 / 20))
    shielded = [sphere([0], 0.1, "slide", "outside"), plane([-1], [1], "absorb")]
    assert (
        simulate(line | {"states": [RUN | {"diffusivity": 0.1}], "walls": shielded}, [100])[
            "survival"
        ].value
        == 1
    )


def test_both_ends_of_a_sphere_on_a_line_hold():
    model = {"dimensions": 1, "states": [RUN], "walls": [sphere([0], 1, "slide")]}
    assert_agrees(simulate(model, [1.5, 7, 30]))


@pytest.mark.parametrize(
    "room", [wedge(5, "slide"), [plane([0, 0], [1, 0], "slide"), plane([2, 0], [-1, 0], "slide")]]
)
def test_the_origin_is_nowhere_special(room, backend):
    def shares(shift):
        shifted = [wall | {"point": np.add(wall["point"], shift)} for wall in room]
        return simulate(
            {"states": [RUN], "position": np.add([1, 0], shift), "walls": shifted}, [10]
        )["wall_share"].value

    for shift in ([3, 2], [1e6, 1e6]):
        np.testing.assert_allclose(shares(shift), shares([0, 0]), atol=1e-3)


@pytest.mark.parametrize("copies", [1, 2])
def test_a_wall_at_the_origin_and_one_listed_twice_agree_with_theory(copies, backend):
    states = [RUN, {"diffusivity": 0.05, "duration": {"law": "exponential", "rate": 2}}]
    model = {
        "dimensions": 1,
        "states": states,
        "position": [0.5],
        "walls": [plane([0], [1], "slide")] * copies,
    }
    result = simulate(model, [3, 30], 100_000)
    assert_near(result["wall_share"], 0.07025, (-1, 0))
    assert_agrees(result)


def test_a_billiard_keeps_its_angle(backend):
    model = {
        "states": [{"speed": 1}],
        "position": [1, 0],
        "heading": [-0.01, 1],
        "walls": [sphere([0, 0], 1, "reflect")],
    }
    x, y = simulate(model, [100], 16, paths=1)["trajectories"].value[0, -1]
    assert math.hypot(x, y) >= math.cos(0.01) - 1e-5
    assert math.atan2(y, x) == pytest.approx(-0.5293, abs=2e-4)


@also_on_xla
def test_circlers_stay_uniform_among_mirrors(backend):
    model = {"states": [RUN | {"angular_speed": 2}], "walls": [sphere([0, 0], 1, "reflect")]}
    assert_near(simulate(model, [15], 60_000)["msd"], 0.5)


def test_a_trap_beside_a_mirror_gives_boltzmanns_density(backend):
    model = {
        "dimensions": 1,
        "states": [{"diffusivity": 1}],
        "position": [3.1],
        "walls": [plane([3], [1], "reflect")],
    }
    result = simulate(model | {"drift": {"law": "harmonic", "rate": 1}}, [2], 10_000)
    assert_near(result["mean_position"], stats.norm.pdf(3) / stats.norm.sf(3), (-1, 0))


CLIMBING = RUN | {"taxis": {"law": "brown_berg", "gain": 2, "memory": 1}}


@also_on_xla
def test_taxis_senses_that_a_wall_holds_it(backend):
    model = {"attractant": {"law": "linear", "gradient": [1, 0]}}
    model["walls"] = [plane([-2, 0], [1, 0], "slide"), plane([2, 0], [-1, 0], "slide")]
    exact, stepped = (
        simulate(model | {"states": [CLIMBING | {"rotational_diffusivity": wobble}]}, [30])[
            "wall_share"
        ]
        for wobble in (0, 1e-9)
    )
    assert_near(stepped, exact.value[-1, 1], (-1, 1), exact.error[-1, 1])


def test_taxis_senses_brownian_motion(backend):
    """The value is from a plain simulation with short steps."""
    model = {
        "dimensions": 1,
        "states": [CLIMBING | {"diffusivity": 0.5}],
        "attractant": {"law": "linear", "gradient": [1]},
    }
    assert_near(simulate(model, [20])["mean_position"], 11.99, (-1, 0), 0.05)


def test_absorption_in_float64_and_a_sweep_by_a_short_key():
    config = {
        "model": {"states": [RUN], "walls": [sphere([0, 0], 1, "absorb")]},
        "times": [1.5],
        "precision": "float64",
    }
    small, large = rtpsim.simulate(
        config, walkers=500, seed=1, sweep={"walls.0.radius": [1, 2]}
    ).points
    assert small["survival"].value < large["survival"].value == 1


def test_absorbed_walkers_are_charged_only_for_what_they_did():
    result = simulate({"states": [RUN], "walls": [sphere([0, 0], 3, "absorb")]}, [1e12])
    assert result.attributes["events_per_walker"] == pytest.approx(
        1 + result["exit_time"].value[0], rel=0.02
    )


class Broken(rtpsim.Drift):
    law = "broken"

    @staticmethod
    def flow(position):
        return 0 * position + (1 - position[0]) ** 0.5

    def length(self):
        return 10.0


def test_a_nan_fails_the_verdict():
    result = rtpsim.simulate(
        {"model": {"states": [RUN], "drift": Broken()}, "times": [5]}, walkers=500, seed=1
    )
    assert not result.verdict.agrees
    assert "NaN" in str(result.verdict)
    assert 0 < result.attributes["lost_walkers"] <= 500


def test_walkers_that_are_caught_or_outside_are_counted_and_shown(monkeypatch):
    model = {
        "states": [RUN | {"duration": {"law": "fixed", "value": 9}}],
        "walls": wedge(1, "reflect"),
    }
    # the half of all walkers that head into the apex need more
    monkeypatch.setattr(following, "MOST_BOUNCES", 90)
    result = rtpsim.simulate({"model": model, "times": [0.1, 0.2, 1]}, walkers=1000, seed=1)
    assert 400 < result.attributes["lost_walkers"] < 600
    assert "walkers were lost" in str(result.verdict)
    assert "caught bouncing" in " ".join(summary(result).split())
    config = rtpsim.config.plan.load({"model": model, "times": [1]}).with_ranges().configs[0]
    upper, _ = jobs.job_of(config).dynamics.around.surfaces
    assert [bool(upper.is_beyond(np.float32([1, y]), None)) for y in (0.008, 0.01)] == [False, True]


@pytest.mark.parametrize(("lost", "fails"), [(1, False), (3, True)])
def test_one_lost_walker_in_a_million_is_allowed(lost, fails):
    assert bool(Census.of(Tally({"_census/counts": np.array([[2 * 10**6, lost]])})).fault) == fails


def test_checking_the_steps_finds_long_ones_and_passes_short_ones():
    model = {
        "states": [{"speed": 1, "rotational_diffusivity": 1}],
        "walls": [plane([0.2, 0], [-1, 0], "slide")],
    }
    assert "--check-steps" in summary(simulate(model, [16], 100))
    with pytest.warns(UserWarning, match="shorter steps change msd"):
        coarse = simulate(model, [16], 100_000, time_step=1, check_steps=True)
    assert json.loads(coarse.attributes["step_check"])["changes"]["msd"]["real"]
    fine = simulate(model, [1], 10_000, time_step=0.005, check_steps=True)
    assert not any(
        each["real"] for each in json.loads(fine.attributes["step_check"])["changes"].values()
    )


@exhaustive
def test_a_finished_run_can_have_its_steps_checked():
    cli(
        "run",
        write_config(
            "{model: {states: [{speed: 1, rotational_diffusivity: 1}]}, times: [1], walkers: 2000}"
        ),
    )
    assert "standard errors" in cli("run", "walk.yaml", "--check-steps").stdout
    assert "standard errors" in cli("show", "walk.h5").stdout
