import numpy as np
import pytest
from helpers import CONFIG, assert_agrees, exhaustive, z_limit
from scipy import stats

import rtpsim
from rtpsim.config import plan
from rtpsim.results.verdict import Verdict
from rtpsim.running import assembly, worker
from rtpsim.running.devices import devices
from rtpsim.running.tasks import Hardware, Task

SEEDS = 400


def runs(walkers, seeds, simulated=None, **changes):
    """The curves for each seed, of a walk with the `simulated` changes, against the theory without
    them.
    """
    config = plan.load(CONFIG, changes).configs[0].with_ranges()
    theory, model = (
        assembly.full_theory(config),
        plan.load(CONFIG, changes | (simulated or {})).configs[0].model,
    )
    for seed in range(seeds):
        task = Task(
            config.model_copy(update={"seed": seed, "model": model}), 0, walkers, Hardware(), True
        )
        yield assembly.curves(config, theory, worker.run_task(task, devices("cpu")[0]).tally)


def verdict(curves):
    return Verdict.of(("", curve) for curve in curves.values())


@pytest.mark.parametrize(
    "dimensions", [2, *(pytest.param(each, marks=exhaustive) for each in (1, 3))]
)
def test_z_scores_have_unit_spread(dimensions):
    """A false alarm in 1 of 10⁴, by the χ² distribution of a variance."""
    found = list(
        runs(
            8192,
            SEEDS,
            start="stationary",
            **{
                "model.dimensions": dimensions,
                "observables.orientation_moments.orders": [1, 3]
                if dimensions == 1
                else [1, 2, 3, 4],
            },
        )
    )
    for name in ("msd", "r4", "non_gaussianity", "exponent", "orientation_moments"):
        z = np.array(
            [(each[name].value - each[name].theory) / each[name].error for each in found]
        ).reshape(SEEDS, -1)
        low, high = np.sqrt(stats.chi2.ppf([1e-4 / 64, 1 - 1e-4 / 64], SEEDS - 1) / (SEEDS - 1))
        assert np.all((low < z.std(axis=0, ddof=1)) & (z.std(axis=0, ddof=1) < high)), name
        assert abs(z.mean()) < z_limit(5) / SEEDS**0.5, name


@exhaustive
@pytest.mark.parametrize("diffusivity", [0, 0.1])
def test_false_alarms_are_rare_where_few_walkers_have_escaped(diffusivity):
    """At the designed rate of 1e-3, more than 7 alarms in 1000 runs have a chance of 1e-5."""
    found = runs(
        2048, 1000, **{"times": [0.02, 0.5, 100, 1000], "states.passive.diffusivity": diffusivity}
    )
    verdicts = [*map(verdict, found)]
    assert all(each.compared for each in verdicts)
    assert sum(not each.agrees for each in verdicts) <= 7


def test_an_error_of_one_percent_in_speed_is_caught_with_a_million_walkers():
    assert not verdict(next(runs(10**6, 1, {"states.active.speed": 5.05}))).agrees


def test_points_with_too_few_escaped_walkers_are_unresolved():
    result = rtpsim.simulate(CONFIG, times=[1e-3, 10, 100, 1000])
    assert result["msd"].resolved.tolist() == [False, True, True, True]
    assert np.isnan(result["msd"].z[0])
    assert_agrees(result)
    assert "unresolved" in str(result.verdict)
