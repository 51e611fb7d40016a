"""Other dimensions and graphs.

A test by the verdict raises a false alarm for at most one seed in a thousand.
"""

import jax
import numpy as np
import pytest
from helpers import assert_agrees, exhaustive, one_state
from scipy import special

import rtpsim
from rtpsim.basics import vectors
from rtpsim.config import plan
from rtpsim.config.settings import ROTATION_PER_STEP
from rtpsim.running.jobs import job_of
from rtpsim.walker.rotational_diffusion import arc_in_space

EXPONENTIAL = {"law": "exponential", "rate": 1}
ALL = [
    "moments",
    "occupancy",
    "msd_by_state",
    "velocity_autocorrelation",
    "msd_slope",
    "trajectories",
]
BINNED = {
    "x_histogram": {"bins": 12},
    "radial_histogram": {"bins": 8},
    "angle_histogram": {"bins": 10},
}


def branching(dimensions, **more):
    turn = {"law": "wrapped_cauchy", "kappa": 0.5}
    states = [
        {
            "name": "run",
            "speed": 1,
            "duration": EXPONENTIAL,
            "turn": turn,
            "next": {"run": 1, "pause": 1},
        }
        | more,
        {
            "name": "pause",
            "diffusivity": 0.1,
            "duration": {"law": "gamma", "shape": 2, "rate": 3},
            "next": "run",
        },
    ]
    return {"dimensions": dimensions, "states": states}


@exhaustive
@pytest.mark.parametrize(
    "model",
    [
        branching(3),
        branching(1),
        branching(2, angular_speed=2),
        branching(2, angular_speed=-2, rotational_diffusivity=0.3),
        branching(3, rotational_diffusivity=0.5),
    ],
)
def test_every_observable_agrees_with_theory(model):
    sampled = {
        "scattering": {"wavenumbers": [0, 1]},
        "etamsd": {"interval": 1, "lags": [1, 3], "windows": [9]},
    }
    result = rtpsim.simulate(
        {"model": model, "times": [1, 5]},
        observables=[*ALL, BINNED, sampled],
        seed=1,
        theory_time=np.inf,
    )
    assert_agrees(result)
    assert not result.verdict.unchecked
    assert result["trajectories"].value.shape == (10, 2, model["dimensions"])
    assert len(result.to_pandas("trajectories")) == 20 * model["dimensions"]


@exhaustive
@pytest.mark.parametrize("start", ["active", "stationary"])
@pytest.mark.parametrize(
    "law",
    [
        {"law": "fixed", "value": 0.7},
        {"law": "lognormal", "mean": 1, "sigma": 0.6},
        {"law": "tabulated", "edges": [0, 1, 3], "weights": [3, 1]},
    ],
)
def test_the_duration_laws_agree_with_theory(law, start):
    config = {"model": one_state(duration=law, start=start), "times": [0.4, 2.1, 9.5], "seed": 1}
    result = rtpsim.simulate(config, observables={"x_histogram": False}, theory_time=np.inf)
    assert np.isfinite(result["msd"].z).all()
    assert_agrees(result)


@exhaustive
@pytest.mark.parametrize("wobble", [0, 0.1])
def test_many_states_share_their_samplers(wobble):
    def state(i):
        turn = {"law": "von_mises", "kappa": 1 + i / 10}
        return {
            "speed": 1 + i % 3,
            "duration": {"law": "exponential", "rate": 1 + i / 9},
            "turn": turn,
            "rotational_diffusivity": wobble,
        }

    config = {
        "model": {"states": [state(i) for i in range(64)]},
        "times": [0.5, 30],
        "observables": {"x_histogram": False},
    }
    assert len(job_of(plan.load(config).configs[0]).dynamics.kinds) == 1
    result = rtpsim.simulate(config, seed=1, walkers=30_000, theory_time=np.inf)
    assert_agrees(result, fewest=9)


def test_steps_on_the_sphere_are_right_by_quadrature():
    """The turn's Legendre moments, and the MSD of many steps, which follows from the moments of one
    chord.
    """
    nodes, weights = np.polynomial.laguerre.laggauss(24)
    x, orders = ROTATION_PER_STEP / 2, np.arange(1, 9)
    with jax.enable_x64():
        angle, offset, length = (
            np.asarray(each) for each in arc_in_space(x, nodes[:, None], nodes[None])
        )
    kept = special.eval_legendre(orders[:, None], np.cos(angle[:, 0])) @ weights
    np.testing.assert_allclose(-np.log(kept), orders * (orders + 1) * x, rtol=1e-5)
    weights = np.outer(weights, weights)
    square, along = (
        np.sum(weights * length**2),
        np.sum(weights * length * np.cos(angle / 2) * np.cos(offset)),
    )
    for steps in (16, 100, 10**6):
        pairs = (steps - (1 - kept[0] ** steps) / (1 - kept[0])) / (1 - kept[0])
        exact = 2 * (2 * x * steps + np.expm1(-2 * x * steps)) / (2 * x) ** 2
        assert steps * square + 2 * along**2 * pairs == pytest.approx(exact, rel=3e-5)


def test_a_turn_at_or_near_a_pole_keeps_its_angle():
    headings = np.float32(
        [[1, 0, 0], [-1, 0, 0], [0, 0, 1], [0, 0, -1], [-1, 1e-20, -1e-5], [-0.0, 0.6, 0.8]]
    ).T
    turned = np.array(vectors.rotated(tuple(headings), tuple(np.float32([0.6, 0.48, 0.64]))))
    np.testing.assert_allclose((turned * headings).sum(axis=0), 0.6, rtol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(turned, axis=0), 1, rtol=1e-6)


@exhaustive
def test_headings_in_space_survive_ten_million_turns():
    config = {
        "model": one_state({"law": "fisher", "kappa": 2}) | {"dimensions": 3},
        "times": [1e7],
        "seed": 1,
    }
    result = rtpsim.simulate(
        config,
        walkers=128,
        block_size=128,
        observables={"x_histogram": False, "trajectories": {"count": 128}},
    )
    np.testing.assert_allclose(
        np.linalg.norm(result["trajectories"].direction, axis=-1), 1, atol=5e-6
    )
    assert_agrees(result)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"model.dimensions": 1, "states.run.rotational_diffusivity": 1},
            "rotational_diffusivity: needs 2 or 3 dim",
        ),
        ({"states.run.angular_speed": 1}, "circling needs 2 dimensions"),
        (
            {"model.dimensions": 2, "states.run.turn": {"law": "fisher", "kappa": 1}},
            "'fisher' needs 3 dimensions",
        ),
        ({"states.run.next": "paws"}, "next: no state is named 'paws'; did you mean 'pause'"),
        ({"states.run.next": "run", "states.pause.next": "pause"}, "no single steady state"),
        ({"states.pause": {"name": "pause"}}, "'pause' has no duration"),
        (
            {
                "states.pause.duration.rate": 1e12,
                "states.pause.next": "pause",
                "states.run.next": {"run": 1e9, "pause": 1},
                "start": "run",
            },
            "events",
        ),
    ],
)
def test_mistakes_name_their_cause(changes, cause):
    with pytest.raises(rtpsim.InputError, match=cause):
        plan.load({"model": branching(3), "times": [1]}, changes)
