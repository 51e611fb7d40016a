"""The searches for a minimum, on functions whose minimum and noise are known."""

import numpy as np
import pytest
from helpers import exhaustive
from scipy import stats

from rtpsim.search.exact_minimum import exact_minimum
from rtpsim.search.noisy_minimum import WORK, Trials, noisy_minimum
from rtpsim.search.optima import NoMinimum


def resets(places):
    """The mean time of a Brownian search, at rates from 0.03 to 100."""
    rate = 0.03 * (100 / 0.03) ** places[:, 0]
    return np.expm1(np.sqrt(rate)) / rate


def valley(places):
    return 1 + np.cosh(4 * (places[:, 0] - 0.3)) + 6 * (places[:, 1] - places[:, 0] - 0.3) ** 2


def search(function, dimensions, seed, walkers=1e5, shared=0.0):
    """Each walker has a relative noise of 1, of which a `shared` part is smooth across places."""
    work = {}

    def measure(places, groups):
        sizes = np.array([[walkers * group.work] for group in groups])
        noise = []
        for group in groups:
            random = np.random.default_rng([seed, group.number])
            smooth = np.cos(3 * places.sum(axis=1) + random.uniform(0, 2 * np.pi)) * np.sqrt(2)
            own = random.normal(size=len(places))
            noise.append(np.sqrt(shared) * random.normal() * smooth + np.sqrt(1 - shared) * own)
            work[group.number] = group.work * len(places)
        means = function(places) * (1 + np.array(noise) / np.sqrt(sizes))
        values = (means * sizes).sum(axis=0) / sizes.sum()
        deviations = (means - values) * np.sqrt(sizes / sizes.sum() / (len(groups) - 1))
        return Trials(places, values, np.abs(values) / np.sqrt(sizes.sum()), deviations)

    found = noisy_minimum(measure, dimensions)
    assert sum(work.values()) == pytest.approx(WORK)
    return found


BEST_RATE = np.log(2.5396 / 0.03) / np.log(100 / 0.03)
CASES = {
    "resets": (resets, [BEST_RATE], {}),
    "the same walkers": (resets, [BEST_RATE], {"shared": 0.99}),
    "few walkers": (resets, [BEST_RATE], {"walkers": 2000}),
    "a narrow peak": (lambda x: -0.1 - np.exp(-(((x[:, 0] - 0.62) / 0.06) ** 2)), [0.62], {}),
    "a kink": (lambda x: 1 + np.maximum(x[:, 0] - 0.4, 2 * (0.4 - x[:, 0])), [0.4], {}),
    "two keys": (valley, [0.3, 0.6], {}),
}


@pytest.mark.parametrize(
    "name", [name if name == "resets" else pytest.param(name, marks=exhaustive) for name in CASES]
)
def test_the_interval_holds_the_truth_as_often_as_it_says(name):
    """A false alarm in 1000 for each count, if the coverage is 95 %."""
    function, truth, options = CASES[name]
    found = [search(function, len(truth), seed, **options) for seed in range(40)]
    fewest, least = stats.binom.ppf(1e-3, len(found), 0.95), function(np.array([truth]))[0]
    holds = np.sum([(each.low <= truth) & (truth <= each.high) for each in found], axis=0)
    assert np.all(holds >= fewest)
    assert sum(each.value.low <= least <= each.value.high for each in found) >= fewest
    # An interval from bound to bound would hold it too. The best rate is wanted to 10 %.
    widest = np.log(1.1) / np.log(100 / 0.03) if name == "resets" else 0.1
    assert np.median([each.high - each.low for each in found]) < widest


def test_a_key_that_does_nothing_is_left_open_and_a_bound_is_found():
    found = search(lambda x: 2 - x[:, 0], 2, seed=1)
    assert (found.place[0], found.high[0], found.low[1], found.high[1]) == (1, 1, 0, 1)
    exact = exact_minimum(lambda x: 2 - x[0], lambda x: 0.0, 2)
    assert (exact.place[0], exact.low[1], exact.high[1]) == (1, 0, 1)


def test_four_keys_and_the_deeper_of_two_valleys():
    truth = np.array([0.2, 0.7, 0.5, 0.4])
    found = search(lambda x: np.cosh(3 * (x - truth)).sum(axis=1), 4, seed=1)
    assert found.place == pytest.approx(truth, abs=0.02)
    exact = exact_minimum(
        lambda x: min((x[0] - 0.45) ** 2, (x[0] - 0.9) ** 2 - 0.01), lambda x: 0.0, 1
    )
    assert exact.place == pytest.approx(0.9)


def test_a_function_that_is_always_0_gets_no_interval_out_of_nowhere():
    with pytest.raises(NoMinimum, match="0 at every place"):
        search(lambda places: 0 * places[:, 0], 1, seed=0)
