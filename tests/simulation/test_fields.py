"""Forces as plug-ins, with no length(), against exact steady states.

A false alarm in 150,000 for each.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import exhaustive
from scipy import integrate

import rtpsim
from rtpsim.intervals.evaluation import bounds
from rtpsim.intervals.rules import Interval
from rtpsim.sampling import elementary

SWIMMER = {
    "speed": 1,
    "duration": {"law": "exponential", "rate": 1},
    "turn": {"law": "discrete", "angles": [np.pi]},
}
FORCES = {
    "cubic": lambda x: -(x**3),
    "kink": lambda x: -0.5 * jnp.sign(x),
    "strong kink": lambda x: -2 * jnp.sign(x),
    "narrow well": lambda x: -x - 200 * x * jnp.exp(-50 * x**2),
    "sorted": lambda x: -(jnp.sort(x) ** 3),
}


class Force(rtpsim.Drift):
    law = "force_by_name"
    name: str

    @staticmethod
    def flow(position, name):
        return FORCES[name](position)


def steady(state, force, time, walkers=100_000):
    model = {"dimensions": 1, "states": [state], "drift": Force(name=force)}
    result = rtpsim.simulate(
        {"model": model, "times": [time], "observables": {"x_histogram": False}},
        walkers=walkers,
        seed=1,
    )
    assert result.attributes["lost_walkers"] == 0
    return result


def boltzmanns_square(force):
    x = np.linspace(0, 15, 300_001)
    return np.average(
        x**2, weights=np.exp(integrate.cumulative_trapezoid(FORCES[force](x), x, initial=0))
    )


@pytest.mark.parametrize(
    ("state", "force", "time", "exact"),
    [
        (SWIMMER, "cubic", 15, 0.464939),
        (SWIMMER, "kink", 60, 1.125),
        ({"diffusivity": 1}, "cubic", 4, 0.675978),
        pytest.param({"diffusivity": 1}, "strong kink", 8, 0.5, marks=exhaustive),
        pytest.param({"diffusivity": 1}, "narrow well", 5, None, marks=exhaustive),
    ],
)
def test_the_steady_mean_square(state, force, time, exact):
    msd, exact = steady(state, force, time, 30_000)["msd"], exact or boltzmanns_square(force)
    assert abs(msd.value[0] - exact) < 4.5 * msd.error[0] + 1e-3 * exact


def test_a_swimmer_that_is_pinned_on_a_jump_rests_there():
    result = steady(SWIMMER, "strong kink", 100, 1000)
    assert result["msd"].value[0] < 1e-8
    assert result.attributes["events_per_walker"] < 1000  # a few for each of its 100 reversals


def test_a_field_that_cannot_be_bounded_is_sampled_with_a_warning():
    with pytest.warns(UserWarning) as caught:
        msd = steady(SWIMMER, "sorted", 8, 2000)["msd"]
    assert any("'sort', which cannot be bounded" in str(each.message) for each in caught)
    assert abs(msd.value[0] - 0.464939) < 4.5 * msd.error[0]


FUNCTIONS = [
    lambda x, y: jnp.sin(3 * x) * jnp.cos(y) + jnp.tan(x / 4),
    lambda x, y: x * x - jnp.exp(-(y**2)) / (1 + x**4) + x**-2,
    lambda x, y: jnp.where((x > y) & ~(y < 0), jnp.sqrt(jnp.abs(x)), -jnp.log(1 + y * y)),
    lambda x, y: jnp.mod(x, 0.7) + jnp.floor(y) * jnp.sign(x) + jnp.arctan2(y, x),
    lambda x, y: (
        jnp.hypot(x, y) + jnp.abs(x) ** 1.5 + jnp.cosh(y) + jnp.array([x, y]) @ jnp.array([y, 2.0])
    ),
    lambda x, y: (
        elementary.power_of_two(x) + elementary.log_near_one(1 + y * y, y * y) + jnp.clip(x, -1, 1)
    ),
    jax.grad(lambda x, y: jnp.maximum(x, 0) ** 2 * jnp.tanh(y) + jnp.abs(x - y)),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_bounds_hold_every_value_and_close_in_on_it(function):
    def over(middle, reach):
        found = bounds(
            lambda point: [function(*point)], tuple(Interval.about(x, reach) for x in middle)
        )
        assert not found.lacking
        return found.values[0]

    random = np.random.default_rng(1)
    middles, reaches = (
        np.float32(random.uniform(-3, 3, (2, 2000))),
        np.float32(10 ** random.uniform(-2, 0.5, 2000)),
    )
    low, high = jax.jit(jax.vmap(over, (1, 0)))(middles, reaches)
    for _ in range(20):
        values = jax.vmap(function)(
            *(middles + reaches * np.float32(random.uniform(-1, 1, middles.shape)))
        )
        slack = 1e-4 * (1 + np.abs(values))
        assert not np.any((values < low - slack) | (values > high + slack))
    assert (
        np.quantile(jax.jit(jax.vmap(over, (1, 0)))(middles, 1e-5 + 0 * reaches).width, 0.9) < 1e-2
    )
