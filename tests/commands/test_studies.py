"""Summaries, targets, maps, long sweeps and optima, as a user meets them."""

import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from helpers import ROOT, assert_same, exhaustive, two_states, z_limit
from typer.testing import CliRunner

import rtpsim
from rtpsim.cli import app, shared
from rtpsim.reporting.summary import summary
from rtpsim.running import worker

RESETS = ROOT / "configs" / "best_resets.yaml"
RATES = {"reset.rate": (0.3, 15)}
BEST_RATE, BEST_TIME = 2.5396, 1.5441  # Evans and Majumdar, 2011
# The mean of `cost` is 2 D t + a²/D, which is least at D = a/√2.
BOWL = {
    "model": {
        "dimensions": 1,
        "parameters": {"a": 1, "D": 1},
        "states": [{"diffusivity": "D"}],
    },
    "times": [1],
    "walkers": 20_000,
    "seed": 1,
    "observables": {"x_histogram": False, "averages": {"cost": "x^2 + a^2/D", "one": 1}},
}
GRID = {"parameters.a": [1, 2, 3], "parameters.D": {"first": 0.1, "last": 10, "count": 9}}
COST = {"minimize": "cost", "over": {"D": (0.05, 20)}, "threads": 1}


def words(result):
    return " ".join(summary(result).split())


@pytest.fixture
def command(monkeypatch):
    monkeypatch.setattr(shared, "catch_signals", threading.Event)  # pytest keeps its own

    def run(*arguments):
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return run


@pytest.fixture(scope="module")
def bowl():
    return rtpsim.simulate(BOWL, sweep=GRID, threads=1)


def test_the_summary_leads_with_the_users_own_averages():
    histograms = {"near": {"of": "x", "edges": [0, 99]}}
    result = rtpsim.simulate(BOWL, overrides={"observables.histograms": histograms}, threads=1)
    assert summary(result).splitlines()[2].startswith(f"cost  {result['cost'].value[0]:.3f} ± ")
    assert "50 % of the walkers are beyond the edges of near" in words(result).replace("49 ", "50 ")
    assert "% outside" in rtpsim.plot(result, only="near").axes[0].texts[0].get_text()


def test_a_sweep_is_one_table_and_has_its_keys_as_dimensions(bowl):
    lines = summary(bowl).splitlines()
    assert lines[2].split() == ["a", "D", "cost", "one", "settled"]
    assert lines.index("", 2) == 3 + 27
    cost = bowl.to_xarray()["cost"]["value"]
    assert cost.dims == ("parameters.a", "parameters.D", "time")
    assert cost.sel({"parameters.a": 2, "parameters.D": 1}) == bowl.points[13]["cost"].value


def test_a_long_sweep_is_stored_whole_resumes_merges_and_is_read_in_part():
    sweep = {"parameters.D": list(range(1, 10)), "dimensions": [1, 2]}
    config = BOWL | {"times": ["1/D", "2/D"], "walkers": 512, "sweep": sweep}
    config["observables"] = {"mean_position": True}
    whole = rtpsim.simulate(config, threads=1)
    rtpsim.simulate(config, output="long.h5", max_time=1e-9)
    rtpsim.simulate(config, output="long.h5", walkers=256, threads=1)
    rtpsim.simulate(config, output="long.h5", threads=1)
    for number in range(2):
        rtpsim.simulate(config, output=f"{number}.h5", shard=f"{number}/2", threads=1)
    for found in (rtpsim.load("long.h5"), rtpsim.merge(["0.h5", "1.h5"])):
        assert_same(found, whole)
        assert words(found).partition("device")[0] == words(whole).partition("device")[0]
        assert [each.config for each in found.points] == [each.config for each in whole.points]
        assert found.points[7]["msd"].time.tolist() == [0.25, 0.5]
    assert np.isfinite(whole.points[0]["mean_position"].theory).all()
    assert "only for what its config names" in whole.points[0]["x_histogram"].reason
    assert list(rtpsim.load("long.h5", only="r4").points[3]) == ["r4"]
    with pytest.raises(rtpsim.InputError, match="did you mean 'msd'"):
        rtpsim.load("long.h5", only="mds")
    with h5py.File("long.h5") as file:
        assert list(file) == ["stack_000", "stack_001"]
    with xarray.open_datatree("long.h5", engine="h5netcdf") as tree:
        stored = tree["stack_001/msd"]["value"].sel(point=7)
        np.testing.assert_allclose(stored, whole.points[7]["msd"].value, rtol=1e-6)


def test_small_points_take_one_task_each(bowl, monkeypatch):
    tasks, original = [], worker.run_task
    monkeypatch.setattr(worker, "run_task", lambda *all: tasks.append(all) or original(*all))
    rtpsim.simulate(BOWL, sweep=GRID, walkers=256, threads=1)
    assert len(tasks) < 2 * 27


def test_a_map_has_the_line_of_its_optimum(bowl):
    figure = rtpsim.plot(bowl, against="a,D", xlabel="$a$", title="A bowl")
    panel, bar = figure.axes  # the average that does not vary has no map
    assert (panel.get_xlabel(), bar.get_ylabel(), figure.get_suptitle()) == (
        "$a$",
        "cost",
        "A bowl",
    )
    a, best = panel.lines[0].get_data()
    assert best == pytest.approx(a / np.sqrt(2), rel=0.05)
    best, a = rtpsim.plot(bowl, against=["D", "a"]).axes[0].lines[0].get_data()
    assert best == pytest.approx(a / np.sqrt(2), rel=0.05)
    with pytest.raises(rtpsim.InputError, match="cannot be read"):
        rtpsim.plot(bowl, against="a,D", xlabel=r"$\tua$")


def test_many_curves_get_a_colour_bar(bowl):
    panel, bar = rtpsim.plot(bowl, against="a").axes
    assert (panel.get_legend(), bar.get_ylabel()) == (None, "D")


def test_each_map_of_a_sweep_is_named():
    model = {"states": [{"speed": 1, "duration": {"law": "exponential", "rate": 1}}]}
    config = {"model": model, "times": [2], "walkers": 500, "sweep": {"states.0.speed": [0.2, 1]}}
    config["observables"] = {"x_histogram": False, "xy_histogram": {"range": 2}}
    figure = rtpsim.plot(rtpsim.simulate(config, threads=1), only="xy_histogram")
    assert [each.get_title() for each in figure.axes if each.get_title()] == [
        "speed = 0.2",
        "speed = 1",
    ]
    assert not figure.legends


def test_each_point_stops_at_its_own_target():
    """One walker's `cost` has a spread of √8 D, so 2 % takes 2,200 walkers, or 22 times fewer."""
    options = {"until_error": 0.02, "of": "cost", "batch_size": 256, "threads": 1}
    result = rtpsim.simulate(BOWL, sweep={"parameters.a": [1, 3.5]}, **options)
    first, second = result.points
    assert all(each["cost"].error[0] <= 0.02 * each["cost"].value[0] for each in result.points)
    assert second.walkers < 1000 < first.walkers < 4000
    with pytest.raises(rtpsim.InputError, match="did you mean 'cost'"):
        rtpsim.simulate(BOWL, **options | {"of": "cots"})


def test_an_exit_time_that_has_not_settled_passes_nowhere_for_the_mean():
    sweep = {"reset.rate": [1, 2.5, 40], "walls.point": [0.5, 1]}
    result = rtpsim.predict(RESETS, times=[40], sweep=sweep)
    rows = summary(result).splitlines()[3:9]
    assert [row.split()[-1] for row in rows] == ["yes"] * 5 + ["no"]
    assert [">" in row for row in rows] == [False] * 5 + [True]
    assert result.to_pandas("exit_time").settled.tolist() == [1] * 5 + [0]
    colours = rtpsim.plot(result, against="rate,point").axes[0].collections[0].get_array()
    assert colours.mask.tolist() == [[False] * 3, [False, False, True]]
    blind = rtpsim.predict(RESETS, times=[1, 2], overrides={"observables.survival": False})
    assert "it has not settled" in words(blind)
    for goal, times in (("minimize", [3]), ("maximize", [30])):
        with pytest.warns(UserWarning, match="has not settled"):
            found = rtpsim.optimize(RESETS, times=times, over=RATES, **{goal: "exit_time"})
        assert np.isnan(found.value.value)


def test_the_best_rate_of_resets_by_theory(command):
    said = command("optimize", RESETS, "--minimize", "exit_time", "--over", "reset.rate=0.3:15")
    assert "by theory" in said
    assert command("show", "best_resets.optimum.h5") == said
    best = rtpsim.Optimum(rtpsim.load("best_resets.optimum.h5"))
    assert best.estimates["reset.rate"].value == pytest.approx(BEST_RATE, abs=1e-4)
    assert best.value.value == pytest.approx(BEST_TIME, abs=1e-4)
    command("plot", "best_resets.optimum.h5", "--xlabel", "$r$")
    assert Path("best_resets.optimum.png").stat().st_size > 10_000
    assert "reset.rate,2.539" in command("export", "best_resets.optimum.h5", "--only", "optimum")
    near = rtpsim.optimize(RESETS, minimize="exit_time", over={"reset.rate": (0.5, 2)})
    assert "on the upper bound of reset.rate" in near.notes[0]


def test_the_least_diffusivity_is_at_the_critical_rate():
    model = rtpsim.Model(**two_states(1, 1, 1, 1, start="stationary"))
    key = "states.active.duration.rate"
    best = rtpsim.optimize(
        model, times=[1], minimize="effective_diffusivity", over={key: (0.01, 100)}
    )
    assert best.estimates[key].value == pytest.approx(
        rtpsim.derived(model)["critical_rate"], rel=1e-5
    )


def assert_holds(estimate, truth):
    """The interval is widened to a false alarm in 10⁴."""
    assert abs(estimate.value - truth) < z_limit(1) / 1.96 * (estimate.high - estimate.low) / 2
    assert estimate.high - estimate.low < 0.1 * truth


@exhaustive
def test_the_best_rate_of_resets_by_simulation():
    options = {"minimize": "exit_time", "over": RATES, "method": "simulation", "threads": 1}
    best = rtpsim.optimize(RESETS, walkers=5e4, **options)
    assert_holds(best.estimates["reset.rate"], BEST_RATE)
    assert_holds(best.value, BEST_TIME)
    with pytest.warns(UserWarning, match="has not settled"):
        assert np.isnan(rtpsim.optimize(RESETS, times=[3], walkers=5e3, **options).value.value)


def test_a_search_over_a_sweep_goes_on_after_a_failure(monkeypatch):
    sweep = {"parameters.a": [1, 2], "parameters.D": [1, 2]}  # the key that is sought drops out
    walkers, original = [], worker.run_task

    def counted(task, *rest):
        if sum(walkers) > limit:
            raise RuntimeError("the power is cut")
        walkers.append(task.stop - task.start)
        return original(task, *rest)

    monkeypatch.setattr(worker, "run_task", counted)
    limit = 24 * BOWL["walkers"]
    with pytest.raises(RuntimeError, match="power"):
        rtpsim.optimize(BOWL, sweep=sweep, output="best.h5", **COST)
    assert "unfinished" in summary(rtpsim.load("best.h5"))
    with pytest.raises(rtpsim.InputError, match="other settings"):
        rtpsim.optimize(BOWL, sweep=sweep, output="best.h5", seed=2, **COST)
    limit = np.inf
    best = rtpsim.optimize(BOWL, sweep=sweep, output="best.h5", **COST)
    assert sum(walkers) < 1.02 * best.result.walkers < 2 * 20 * BOWL["walkers"]
    for a, point in zip((1, 2), best.points, strict=True):
        assert_holds(point.estimates["D"], a / np.sqrt(2))
        assert_holds(point.value, a * np.sqrt(8))
    alone = rtpsim.optimize(BOWL, overrides={"parameters.a": 2}, **COST)
    assert alone.estimates["D"] == pytest.approx(best.points[1].estimates["D"], rel=1e-6)
    assert [each.get_ylabel() for each in rtpsim.plot(best).axes] == ["best D", "cost"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"minimize": None}, "name one quantity"),
        ({"minimize": "cots"}, "did you mean 'cost'"),
        ({"minimize": "orientation_moments"}, "choose from orientation_moments.1"),
        ({"over": {"D": (2, 1)}}, "lower first"),
        ({"over": {"D": (-1, 1)}}, "diffusivity"),
        ({"over": {"parameters.b": (1, 2)}}, "no parameter 'b'"),
        ({"over": {"D": (1, 2), "parameters.D": (1, 2)}}, "twice"),
        ({"method": "theory"}, "has no theory"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(options, said):
    with pytest.raises(rtpsim.InputError, match=said):
        rtpsim.optimize(BOWL, **COST | options)


@pytest.mark.parametrize(
    "drift",
    [
        {"law": "potential", "energy": "x^2/2"},
        pytest.param({"law": "harmonic", "rate": 1}, marks=exhaustive),
    ],
)
def test_no_comb_is_advised_beyond_the_walkers_reach(drift):
    """The density is 0 beyond |x| = 1, and at this rate it fades towards there."""
    states = [{"speed": 1, "duration": {"law": "exponential", "rate": 6}}]
    config = {"model": {"dimensions": 1, "states": states, "drift": drift}, "times": [10]}
    config |= {"walkers": 1000, "seed": 1, "observables": {"x_histogram": {"range": 2}}}
    assert "rare_advice" not in rtpsim.simulate(config, threads=1, theory_time=0).attributes


def test_the_reason_for_no_theory_is_one_that_matters():
    walls = [
        {"shape": "sphere", "centre": [0, 0], "radius": 1, "rule": "slide"},
        {"shape": "sphere", "centre": [0, 0], "radius": 0.1, "keep": "outside", "rule": "absorb"},
    ]
    model = {"states": [{"speed": 1}], "position": "uniform", "walls": walls}
    assert "only on a line" in rtpsim.predict({"model": model, "times": [1]})["exit_time"].reason


def test_a_round_wall_that_stops_walkers_needs_no_check_of_steps():
    wall = {"shape": "sphere", "centre": [0, 0], "radius": 1, "rule": "stop"}
    states = [{"speed": 1, "duration": {"law": "exponential", "rate": 1}}]
    config = {"model": {"states": states, "walls": wall}, "times": [9], "walkers": 200}
    assert "--check-steps" not in words(rtpsim.simulate(config, threads=1))


def test_a_run_fills_in_a_file_that_was_saved_with_only_one_observable(tmp_path):
    config = {"model": {"states": [{"diffusivity": 1}]}, "times": [1], "walkers": 200, "seed": 1}
    whole = rtpsim.simulate(config, output=tmp_path / "whole.h5")
    rtpsim.save(rtpsim.load(tmp_path / "whole.h5", only="msd"), tmp_path / "part.h5")
    again = rtpsim.simulate(config, output=tmp_path / "part.h5")
    assert again["r4"].value == pytest.approx(whole["r4"].value)
