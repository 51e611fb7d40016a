"""One way to tally: in the kernel, with or without weights, in one call or in many."""

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import pytest
from helpers import (
    CONFIG,
    EVERY_OBSERVABLE,
    assert_same,
    exhaustive,
    one_state,
    two_states,
    z_limit,
)
from scipy import stats

import rtpsim
from rtpsim.basics import activity
from rtpsim.config import plan
from rtpsim.kernel import stages
from rtpsim.kernel.block import Block
from rtpsim.running import worker
from rtpsim.running.jobs import job_of

TIMES = [0.5, 1, 2]
POINTWISE = {
    "arithmetic": lambda w: jnp.hypot(w.x, w.y) * w.time > 1,
    "a vector": lambda w: jnp.linalg.norm(jnp.stack(w.position), axis=0),
    "a table": lambda w: jnp.array([3.0, 5.0])[w.state] * jnp.where(w.x > 0, w.heading.cos, 0),
}
ACROSS = {
    "the first time": lambda w: w.x * w.x[0],
    "a running sum": lambda w: jnp.cumsum(w.x**2, axis=0),
    "a record": lambda w: jax.lax.cummax(w.x, axis=0),
    "the time before": lambda w: w.x * jnp.roll(w.x, 1, axis=0),
    "the last time": lambda w: w.x * w.x[::-1],
    "a factor for each time": lambda w: w.x**2 * np.float32([1, 2, 3])[:, None],
    "the number of times": lambda w: w.x**2 / w.x.shape[0],
    "the number of each time": lambda w: w.x**2 * jnp.arange(len(w.x))[:, None],
    "what only XLA does": lambda w: jax.scipy.special.gammaln(2 + w.x**2),
}


def average_of(function):
    return type(
        "Own", (rtpsim.Average,), {"name": "own_of_a_test", "sample": staticmethod(function)}
    )()


def config_with(observables, **more):
    config = {"model": one_state(), "times": TIMES, "observables": observables, "seed": 1} | more
    return plan.load(config).with_ranges().configs[0]


def test_every_built_in_observable_is_summed_in_the_kernel():
    job = job_of(config_with(EVERY_OBSERVABLE))
    assert not job.across_times
    assert EVERY_OBSERVABLE.keys() - job.at_each_time.keys() == {"trajectories", "etamsd"}


@pytest.mark.parametrize("name", POINTWISE | ACROSS)
def test_a_plug_in_joins_the_kernel_unless_it_needs_snapshots(name):
    config = config_with([average_of((POINTWISE | ACROSS)[name])])
    assert bool(job_of(config).across_times) == (name in ACROSS)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda w: jnp.hypot(w.x, w.y) * w.time, lambda x, y: np.hypot(x, y) * TIMES),
        (ACROSS["a running sum"], lambda x, y: np.cumsum(x**2, axis=1)),
    ],
    ids=["pointwise", "across times"],
)
def test_either_way_a_plug_in_gives_the_mean_over_the_paths(function, expected):
    observables = [average_of(function), {"trajectories": {"count": 100}}]
    result = rtpsim.simulate(
        {"model": one_state(), "times": TIMES}, observables=observables, walkers=100, seed=1
    )
    x, y = np.moveaxis(result["trajectories"].value, -1, 0)
    np.testing.assert_allclose(
        result["own_of_a_test"].value, expected(x, y).mean(axis=0), rtol=1e-5
    )


@pytest.mark.parametrize("count", [1, 7, 600])
def test_scattering_and_slopes_are_those_of_the_paths(count):
    wavenumbers = np.linspace(0.1, 3, count)
    observables = {
        "scattering": {"wavenumbers": wavenumbers},
        "msd_slope": {},
        "trajectories": {"count": 100},
    }
    config = {"model": one_state(), "times": TIMES, "observables": observables}
    result = rtpsim.simulate(config, walkers=100, seed=1, backend="native", theory_time=0)
    paths = result["trajectories"].value
    expected = np.cos(paths[..., :1] * wavenumbers).mean(axis=0)
    np.testing.assert_allclose(result["scattering"].value, expected, atol=2e-6)
    slopes = np.diff(np.log((paths**2).sum(axis=-1).mean(axis=0))) / np.log(2)
    np.testing.assert_allclose(result["msd_slope"].value, slopes, rtol=1e-5)


def test_only_the_stored_walkers_are_observed_at_the_times_of_trajectories(monkeypatch):
    seen, run = set(), Block.run

    def watched(block, *arguments):
        seen.add((block.walkers > 64, len(block.job.times.high)))
        return run(block, *arguments)

    plain = rtpsim.simulate(CONFIG, walkers=1024)
    monkeypatch.setattr(Block, "run", watched)
    own = {"observables.trajectories": {"count": 20, "times": np.arange(1001, 1101)}}
    result = rtpsim.simulate(CONFIG, walkers=1024, overrides=own)
    assert seen == {(True, 4), (False, 104)}
    np.testing.assert_allclose(result["msd"].value, plain["msd"].value, rtol=1e-12)
    assert result.attributes["events_per_walker"] == plain.attributes["events_per_walker"]


@pytest.mark.parametrize("rare", ["first_sojourn", pytest.param("x", marks=exhaustive)])
def test_rare_goes_with_averages_and_histograms(rare):
    """On a line the unturned walkers are at x = ±t. A false alarm in 1e4."""
    own = {
        "averages": {"square": "x^2"},
        "histograms": {"far": {"of": "abs(x)", "edges": [0, 0.999999, 1.000001]}},
    }
    config = {
        "model": one_state() | {"dimensions": 1},
        "times": [0.01, 1],
        "observables": own,
        "rare": rare,
    }
    result = rtpsim.simulate(
        config, walkers=1e5 if rare == "first_sojourn" else 40 * 8192, seed=1, theory_time=0
    )
    square, far = result["square"], result["far"]
    # 1.2 for Student's t
    assert abs(square.value[-1] - 2 * np.exp(-1)) < 1.2 * z_limit(2) * square.error[-1]
    assert (
        abs(far.value[-1, -1] * 2e-6 - np.exp(-0.5)) < 1.2 * z_limit(2) * far.error[-1, -1] * 2e-6
    )


def test_weights_far_below_float32_are_summed_alike_by_both_back_ends():
    """The share that has left a Gamma rest of shape 12 is 2e-57 at the first time.

    A false alarm in 1e4.
    """
    model = two_states(1, 1e-3, 0, {"law": "gamma", "shape": 12, "rate": 1})
    times, observables = (
        [1e-4, 1e-2, 1],
        ["occupancy", average_of(ACROSS["a running sum"]), {"x_histogram": False}],
    )
    config = {"model": model, "times": times, "rare": "first_sojourn", "seed": 1, "walkers": 50_000}
    native, xla = (
        rtpsim.simulate(config, observables=observables, backend=each, theory_time=0)
        for each in ("native", "xla")
    )
    running = native["occupancy"]
    assert np.all(
        np.abs(running.value[:, 0] - stats.gamma(12).cdf(times)) < z_limit(3) * running.error[:, 0]
    )
    assert np.all(running.error[:, 0] < 0.05 * running.value[:, 0])
    np.testing.assert_allclose(
        native["own_of_a_test"].value[0], native["msd"].value[0] / 2, rtol=0.2
    )
    for name, sums in native.tally.sums.items():
        np.testing.assert_allclose(
            xla.tally.sums[name], sums, 1e-3, 1e-3 * ("cos" in name), err_msg=name
        )


WALL = {"walls": [{"shape": "sphere", "centre": [0, 0], "radius": 4, "rule": "reflect"}]}
CUT = {
    "flights": one_state(diffusivity=0.1),
    "steps": pytest.param(one_state(rotational_diffusivity=1), marks=exhaustive),
    "walls": one_state() | WALL,
}


@pytest.mark.parametrize("model", CUT.values(), ids=CUT)
def test_cutting_a_walk_into_launches_changes_no_walker_and_shows_progress(model, monkeypatch):
    config = {
        "model": model,
        "times": [0, 1, 3, 20],
        "observables": ["mean_velocity"],
        "walkers": 500,
        "seed": 1,
    }
    whole, shown, doing = rtpsim.simulate(config), [], activity.doing
    monkeypatch.setattr(worker, "is_cut_into_launches", lambda *_: True)
    monkeypatch.setattr(stages, "LAUNCH_STEPS", 3)
    monkeypatch.setattr(activity, "doing", lambda what: shown.append(what) or doing(what))
    assert_same(whole, rtpsim.simulate(config))
    reached = [float(each.split()[-3]) for each in shown if "walkers are at t" in each]
    assert any(3 < time < 20 for time in reached)


def test_a_wrong_value_in_a_large_call_is_looked_for_in_small_ones(monkeypatch):
    sizes, snapshots = [], Block.snapshots.func
    monkeypatch.setattr(
        Block, "snapshots", property(lambda block: sizes.append(block.walkers) or snapshots(block))
    )
    monkeypatch.setattr(worker, "MOST_SEARCHED", 64)
    config = {
        "model": one_state(),
        "times": [1],
        "observables": {"averages": {"root": "sqrt(x + 0.99)"}},
    }
    with pytest.raises(rtpsim.InputError, match=r"not finite at x = -0\.99"):
        rtpsim.simulate(config, walkers=4096, seed=1, threads=1)
    assert set(sizes) == {64}


@pytest.mark.parametrize(
    "function",
    [lambda w: (w.x - w.x.mean(axis=1, keepdims=True)) ** 2, lambda w: w.x**2 / w.x.shape[1]],
)
def test_a_plug_in_that_combines_walkers_is_refused(function):
    with pytest.raises(rtpsim.InputError, match="depends on the other walkers"):
        rtpsim.simulate(
            {"model": one_state(), "times": TIMES}, observables=[average_of(function)], seed=1
        )


def test_with_weights_an_average_is_resolved_only_if_its_error_is_small():
    """A second rest ends by t = 1e-4 for one walker in 1e4 of those that are favoured."""
    rest = {"duration": {"law": "exponential", "rate": 1}}
    model = {"states": [rest, rest, {"name": "run", "speed": 1}], "start": "state_0"}
    observables = {"averages": {"running": 'state("run")'}, "x_histogram": False}
    config = {
        "model": model,
        "times": [1e-4, 1],
        "rare": "first_sojourn",
        "observables": observables,
    }
    curve = rtpsim.simulate(config, walkers=4e5, seed=1, theory_time=0)["running"]
    assert curve.error[0] > 0.1 * curve.value[0] > 0
    assert curve.resolved.tolist() == [False, True]
