import numpy as np
import pytest
from helpers import CONFIG, also_on_xla, assert_agrees, assert_same, exhaustive, one_state, z_limit

import rtpsim
from rtpsim.backends import compiler


@pytest.fixture(scope="module")
def usual():
    return rtpsim.simulate(CONFIG)


@pytest.mark.parametrize(
    "hardware",
    [{"batch_size": 1000, "threads": 1}, {"batch_size": 77, "threads": 3}, {"batch_size": 10**6}],
)
def test_batches_and_threads_do_not_change_the_result(usual, hardware):
    assert_same(usual, rtpsim.simulate(CONFIG, **hardware))


@pytest.mark.parametrize("walkers", [1, 257, 30011])
def test_the_walker_count_is_met_exactly(walkers):
    result = rtpsim.simulate(CONFIG, walkers=walkers)
    histogram = result["x_histogram"]
    assert result.walkers == walkers
    assert (histogram.counts.sum(axis=1) + histogram.outside).tolist() == [walkers] * 2
    assert np.isnan(result["msd"].error).all() == (walkers == 1)


def test_walkers_outside_a_narrow_range_are_counted():
    histogram = rtpsim.simulate(CONFIG, overrides={"observables.x_histogram.range": 20})[
        "x_histogram"
    ]
    assert np.all(histogram.outside > 10_000)
    assert np.all(histogram.counts.sum(axis=1) + histogram.outside == 30011)


def test_both_halves_of_the_seed_matter(usual):
    for seed in (8, 7 + 2**32):
        assert np.all(rtpsim.simulate(CONFIG, seed=seed)["msd"].value != usual["msd"].value)


def test_walkers_past_2_to_the_32_have_streams_of_their_own():
    """Shards of 2^10 walkers, exactly 2^32 apart, near the end of a run of 2^40 (1.1e12)."""
    late, earlier = (
        rtpsim.simulate(CONFIG, walkers=2**40, shard=f"{2**30 - 1 - back}/{2**30}")
        for back in (0, 2**22)
    )
    assert late.tally.ranges == ((2**40 - 1024, 2**40),)
    assert np.all(late["msd"].value != earlier["msd"].value)
    assert_agrees(late)


def test_a_range_may_straddle_2_to_the_32():
    whole = rtpsim.simulate(CONFIG, walkers=10**12, shard=f"{2**32 // 10**4}/{10**8}")
    halves = [
        rtpsim.simulate(CONFIG, walkers=10**12, shard=f"{2**32 // 10**4 * 2 + n}/{2 * 10**8}")
        for n in (0, 1)
    ]
    ((start, stop),) = whole.tally.ranges
    assert start < 2**32 < stop
    np.testing.assert_array_equal(
        whole["x_histogram"].counts, sum(half["x_histogram"].counts for half in halves)
    )


def test_changing_numbers_compiles_nothing(usual, monkeypatch):
    traces, original = [], compiler.Program.of
    monkeypatch.setattr(
        compiler.Program, "of", lambda *arguments: traces.append(1) or original(*arguments)
    )
    sweep = {
        "states.active.speed": [1, 2],
        "states.passive.diffusivity": [0, 3],
        "start": ["active", "stationary"],
    }
    changes = {"states.active.turn.kappa": 0.1, "states.passive.duration.mean": 3}
    result = rtpsim.simulate(
        CONFIG, walkers=999, seed=1, times=[2, 20, 100, 1000], sweep=sweep, overrides=changes
    )
    assert len({point["msd"].value[0] for point in result.points}) == 8
    assert not traces


def test_float64_follows_the_same_walkers(usual):
    precise = rtpsim.simulate(CONFIG, precision="float64")
    np.testing.assert_allclose(precise["msd"].value, usual["msd"].value, rtol=2e-6)
    assert np.any(precise["msd"].value != usual["msd"].value)


def test_si_units_give_the_same_walk(usual):
    metre = 1.4e-5 / 5
    changes = {"states.active.speed": 1.4e-5, "states.passive.diffusivity": 0.1 * metre**2}
    scaled = rtpsim.simulate(CONFIG, overrides=changes)
    for name, power in (("msd", 2), ("r4", 4), ("non_gaussianity", 0), ("exponent", 0)):
        np.testing.assert_allclose(scaled[name].value, usual[name].value * metre**power, rtol=2e-5)
        np.testing.assert_allclose(scaled[name].error, usual[name].error * metre**power, rtol=1e-4)
    assert_agrees(
        rtpsim.simulate(CONFIG, overrides=changes | {"states.passive.diffusivity": 3e-13})
    )


@pytest.mark.parametrize("angle", [0, 2.0**-14])
@exhaustive
@also_on_xla
def test_ten_million_events_in_one_interval(angle, backend):
    """Straight on, the position sums all events; with a small steady turn, the heading counts
    them.
    """
    events, model = 1e7, one_state({"law": "wrapped_cauchy", "kappa": 1 - 1e-15, "location": angle})
    config = {"model": model, "times": [events], "observables": {"x_histogram": False}}
    result = rtpsim.simulate(config, walkers=128, seed=1, block_size=128)
    if not angle:
        assert result["msd"].value[0] == pytest.approx(events**2, rel=5e-6)
    curve = result["orientation_moments"]
    exact = np.exp(events * np.expm1(1j * angle * curve.order)).real
    assert np.all(np.abs(curve.value[0] - exact) <= z_limit(4) * curve.error[0] + 5e-6)


def test_blocks_in_which_no_walker_has_moved_add_zeros():
    """About one walker in 4000 has left its rest by the last time."""
    changes = {"states.passive.duration.mean": 4e6}
    result = rtpsim.simulate(
        CONFIG, sweep={"states.passive.diffusivity": [0, 1]}, overrides=changes
    ).points[0]
    assert all(np.isfinite(sums).all() for sums in result.tally.sums.values())
    assert np.isfinite(result["exponent"].value[-1])
