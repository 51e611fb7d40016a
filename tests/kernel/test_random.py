"""The generator, and our use of its counters."""

import itertools

import jax
import numpy as np
import pytest
from helpers import one_state, z_limit
from scipy import stats

import rtpsim
from rtpsim.backends.compiler import Compiler
from rtpsim.sampling.bits import philox
from rtpsim.sampling.elementary import LARGEST_COARSE_NORMAL, coarse_normal
from rtpsim.sampling.random import Source, Stream
from rtpsim.walker import draws
from rtpsim.walker.samplers import Sampler

ONES = 0xFFFFFFFF
KNOWN = [  # Random123's known answers for Philox4x32-10
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((ONES,) * 4, (ONES,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]
WALKERS = 2**15


def _words(key, index, counter):
    return philox(key, counter)


@pytest.mark.parametrize("backend", ["native", "xla"])
@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
def test_philox_gives_the_published_answers(counter, key, expected, backend):
    own = tuple(np.full(64, word, np.uint32) for word in counter)
    found = Compiler(backend, jax.devices()[0]).run(_words, tuple(np.uint32(key)), own, 64)
    np.testing.assert_array_equal(np.transpose(found), [expected] * 64)


def words_of(
    seed=(0, 1), high=0, first=0, stream=Stream.SOJOURN, count=0, state=0, renewal=None, words=1
):
    source = Source(
        tuple(np.uint32(seed)),
        np.uint32(high),
        np.arange(first, first + WALKERS, dtype=np.uint32),
        float,
    )
    source = source if renewal is None else source.renewed(np.uint32(renewal))
    random = source.random(stream, np.uint32(count), state)
    return [np.asarray(random.bits()) for _ in range(words)]


def neighbours():
    """Rows of words whose addresses differ by little, by [address, walker]."""
    others = [{"seed": seed} for seed in ((0, 0), (0, 2), (1, 0), (1, 1))] + [
        {"high": 1},
        {"first": WALKERS},
    ]
    others += [{"stream": stream} for stream in Stream if stream != Stream.SOJOURN]
    others += [{name: value} for name in ("count", "state") for value in (1, 2, 4095)]
    others += [{"renewal": 0}, {"renewal": 1}]
    return np.array(words_of(words=9) + [words_of(**each)[0] for each in others])


def assert_independent(rows):
    """A false alarm in 1e4 for each of the three checks."""
    uniform = (rows + 0.5) / 2**32
    # Each row against every other, and against every row one walker on.
    both = np.concatenate([uniform[:, :-1], uniform[:, 1:]])
    correlations = np.corrcoef(both)[np.triu_indices(len(both), 1)]
    assert np.abs(correlations).max() * np.sqrt(WALKERS) < z_limit(len(correlations))
    # No bit of one row follows the same bit of another.
    pairs = list(itertools.combinations(rows, 2))
    ones = np.array(
        [np.unpackbits((a ^ b).view(np.uint8)).reshape(-1, 32).sum(axis=0) for a, b in pairs]
    )
    assert np.abs(ones - WALKERS / 2).max() / np.sqrt(WALKERS / 4) < z_limit(ones.size)
    # Nor is one row another in a new order: words repeat only by chance.
    repeats = rows.size - len(np.unique(rows))
    assert repeats <= stats.poisson(rows.size**2 / 2**33).isf(1e-4)


def test_walkers_streams_counts_and_seeds_are_independent():
    assert_independent(neighbours())


@pytest.mark.parametrize(
    "spoil", [lambda row: row + np.uint32(1), lambda row: np.roll(row, 1), np.flip]
)
def test_that_check_fails_on_rows_that_are_related(spoil):
    first, second = words_of(words=2)
    with pytest.raises(AssertionError):
        assert_independent(np.array([first, second, spoil(first)]))


@pytest.mark.parametrize(
    "next_states", [None, {"active": 1, "other": 1e-9}], ids=["cycle", "graph"]
)
def test_legs_that_are_drawn_together_share_no_numbers(next_states):
    """Of a walker whose runs last 1, the MSD after n of them is n only if all turns are
    independent.
    """
    model = one_state(duration={"law": "fixed", "value": 1}, start="active")
    if next_states:
        model["states"] = [
            model["states"][0] | {"next": next_states},
            model["states"][0] | {"name": "other"},
        ]
    result = rtpsim.simulate(
        {"model": model, "times": [2, 3, 4, 5]}, walkers=1e5, seed=1, theory_time=0
    )
    steps = np.arange(2, 6)
    for name, exact in (("msd", steps), ("r4", 2 * steps**2 - steps)):  # Pearson's walk
        assert np.all(np.abs(result[name].value - exact) < z_limit(8) * result[name].error)


class Pareto(rtpsim.DurationLaw):
    law = "pareto_of_a_test"

    @staticmethod
    def sample(random):
        return random.uniform() ** -0.5

    def mean_duration(self):
        return 2.0


class Luckiest(Source):
    """Its words are those of the longest duration, with a quarter turn for the angle of a
    normal.
    """

    def words(self, label, count):
        return tuple(jax.numpy.uint32([0, 0, 2**31 - 1, 0]))


@pytest.mark.parametrize(
    ("law", "survival"),
    [
        (rtpsim.PowerLaw(exponent=2, scale=1), stats.lomax(2).sf),
        (rtpsim.Lognormal(mean=np.exp(0.5), sigma=1), stats.lognorm(1).sf),
        (Pareto(), stats.pareto(2).sf),
    ],
    ids=["power law", "lognormal", "plug-in"],
)
def test_heavy_tails_reach_far_below_one_word(law, survival):
    random = Luckiest(None, None, np.uint32(0), np.dtype(np.float32)).random(Stream.SOJOURN, 0)
    assert 0 < survival(float(draws._draw_time(Sampler.of(law, np.float32), random, 0))) < 2e-19


@pytest.mark.parametrize(
    "sample",
    [
        lambda random: jax.lax.fori_loop(
            0, 5, lambda _, total: total + random.uniform(), 0 * random.uniform()
        ),
        lambda random: jax.vmap(lambda _: random.uniform())(np.arange(5)).sum(axis=0),
    ],
    ids=["loop", "map"],
)
def test_a_sampler_that_would_get_one_number_in_every_pass_is_refused(sample):
    law = type(
        "Repeating", (Pareto,), {"law": "repeating_of_a_test", "sample": staticmethod(sample)}
    )()
    with pytest.raises(rtpsim.InputError, match="each pass would get the same number"):
        rtpsim.simulate(
            rtpsim.Model(states=[rtpsim.State(speed=1, duration=law)], start="state_0"),
            times=[1],
            seed=1,
        )


def test_the_coarse_normals_have_the_moments_of_a_normal():
    words = np.arange(256, dtype=np.uint32) << 24
    values = np.asarray(coarse_normal(words | 0xABCDEF, np.float32), float)
    moments = [np.mean(values**order) for order in range(1, 10)]
    np.testing.assert_allclose(moments, [0, 1, 0, 3, 0, 15, 0, 105, 0], rtol=1e-4, atol=1e-9)
    assert np.abs(values).max() <= LARGEST_COARSE_NORMAL
