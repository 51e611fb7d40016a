"""The one estimator: its search, its bounds, and the models that it offers.

The truths are those that the cells were made with. A bound on an estimate is about 4 standard
errors of the number of cells or of tumbles, which is a false alarm in 16,000.
"""

import fit_coverage
import numpy as np
import pytest
from experiments import Experiment, filmed
from fit_coverage import INTERVAL, SPEED, TUMBLE_RATE
from helpers import exhaustive

import rtpsim
from rtpsim.search.parameters import Parameter, parse_bounded_key
from rtpsim.tracks.inferring.estimator import estimate
from rtpsim.tracks.inferring.summaries import Summaries

FRAME = {"frame_interval": INTERVAL}
RUN = {"name": "run", "speed": SPEED, "rotational_diffusivity": 0.06}
TURN = {"turn": {"law": "von_mises", "kappa": 0.8}}
PLAIN = {"speed_spread": False, "non_motile": False}
PLACES = np.linspace(0, 1, 30)


def noisy_line(height, slope, tracks, seed):
    """Returns the summaries of tracks that each measure a line with a noise of 1."""
    points = np.random.default_rng(seed).normal(height + slope * PLACES, 1, (tracks, len(PLACES)))
    ones = np.ones(tracks)
    return Summaries.of((("line", each, ones) for each in points.T), ones, 0)


def test_intervals_hold_the_truth_of_a_straight_line():
    """Of 200 intervals at 95 %, fewer than 177 hold it 1 time in 10,000, and all 1 in 30,000."""
    parameters = [Parameter("height", 5, 0.01, 100), Parameter("slope", 0.1, -30, 30, 1, 0.1)]

    def predict(values, take):
        return Summaries.exactly(values["height"] + values["slope"] * PLACES)

    found = [estimate(predict, noisy_line(1, 2, 100, seed), parameters) for seed in range(200)]
    slopes = [each.estimates["slope"] for each in found]
    assert 177 <= sum(each.low < 2 < each.high for each in slopes) < 200
    # At a rate of 1 %, over 8 are rejected 1 time in 5000.
    assert sum(each.quality.p_value < 0.01 for each in found) <= 8


@pytest.mark.parametrize("guess", [1e-3, -1, 40])
def test_a_noisy_search_finds_a_parameter_whose_size_was_misjudged(guess):
    """Every prediction has fresh noise, as a film of cells among obstacles has."""
    seeds = iter(range(1, 10_000))

    def predict(values, take):
        return noisy_line(1, values["slope"], (300, 1000, 1000, 5000)[take], next(seeds))

    parameters = [
        Parameter("slope", guess, -100, 100, 1, abs(guess)),
        Parameter("idle", 1, 1e-3, 1e3),
    ]
    found = estimate(predict, noisy_line(1, 2, 200, 0), parameters)
    error = 1 / np.sqrt(200 * np.sum(PLACES**2))
    assert found.values["slope"] == pytest.approx(2, abs=4 * error)
    assert not found.stalled
    assert not found.estimates["idle"].determined


def test_a_search_that_cannot_go_on_says_that_it_stalled():
    def predict(values, take):
        if values["slope"] > 1:
            raise ValueError("no such model")
        return Summaries.exactly(1 + values["slope"] * PLACES)

    parameters = [Parameter("slope", 0.5, 0.01, 100)]
    assert estimate(predict, noisy_line(1, 2, 200, 0), parameters).stalled


@pytest.mark.parametrize("text", ["a=1", "a=2:1", "a=1:x", "a=0:inf", "a=1:2:3"])
def test_senseless_bounds_are_refused(text):
    with pytest.raises(rtpsim.InputError, match="bounds"):
        parse_bounded_key(text, "--free")


def test_a_bound_holds_and_is_named():
    run = RUN | TURN | {"duration": {"law": "exponential", "rate": TUMBLE_RATE}}
    with pytest.warns(UserWarning, match="misses"):
        report = rtpsim.fit(
            fit_coverage.simulated_tracks(0)[:60],
            config={"model": {"states": [run]}},
            free="states.run.speed=2:10",
            **PLAIN,
            **FRAME,
        )
    speed = report.estimates["states.run.speed"]
    assert speed.value == speed.high == 10
    assert "ended at its bound of 10" in str(report)


def test_a_probability_stays_between_0_and_1():
    """The two runs are alike, so the tracks say nothing of the chance of each."""
    run = RUN | TURN | {"duration": {"law": "exponential", "rate": 1}}
    run["next"] = {"run": "p", "other": "1 - p"}
    model = {"parameters": {"p": 0.5}, "states": [run, run | {"name": "other"}]}
    tracks = fit_coverage.simulated_tracks(0)[:60]
    report = rtpsim.fit(tracks, config={"model": model}, free="parameters.p", **PLAIN, **FRAME)
    chance = report.estimates["parameters.p"]
    assert (chance.low, chance.high) == pytest.approx((0, 1), abs=1e-4)
    assert not chance.determined


def test_a_fit_by_theory_recovers_from_guesses_that_are_five_times_off():
    found = fit_coverage.estimates(1, "two-state", wrong_by=5)
    assert found["fit speed"][:, 0] == pytest.approx(1, abs=0.06)
    assert found["fit tumble_rate"][:, 0] == pytest.approx(1, abs=0.15)


@exhaustive
def test_the_bias_of_climbing_cells_is_found_from_a_poor_guess():
    setup = Experiment("taxis", 18, 1, 0.1, 20, 0.5, INTERVAL, noise=0.1, cells=150, frames=200)
    run = RUN | {"duration": {"law": "exponential", "rate": "1 - bias*ux"}}
    tumble = {"name": "tumble", "duration": {"law": "exponential", "mean": 0.1}}
    model = {"parameters": {"bias": -0.5}, "states": [run, tumble]}
    free = ["states.run.speed", "parameters.bias"]
    report = rtpsim.fit(filmed(setup, 0), config={"model": model}, free=free, **FRAME)
    bias = report.estimates["parameters.bias"]
    assert bias.value == pytest.approx(0.5, abs=4 * np.sqrt(2 / 1400))  # of 1400 runs
    assert bias.determined


@exhaustive
def test_the_model_of_cells_in_a_thin_slab_is_found():
    setup = Experiment("slab", 24, 0.9, 0.12, 6, 0, INTERVAL, noise=0.1, cells=100, frames=200)
    report = rtpsim.fit(filmed(setup, 0), depth=6, **FRAME)
    assert report.best.name.startswith("two-state")
    assert report.estimates["speed"].value == pytest.approx(24, rel=0.04)
    assert report.estimates["tumble_rate"].value == pytest.approx(0.9, rel=0.2)
    assert report.check.msd_miss < 0.1


@exhaustive
def test_runs_that_are_not_exponential_are_found_unasked():
    paths, _ = fit_coverage.simulated_cells(0, "two-state", 2, 0, "gamma")
    report = rtpsim.fit(fit_coverage.filmed(paths, 0), turns="von_mises", **PLAIN, **FRAME)
    assert report.best.name.startswith("gamma-runs")
    assert report.estimates["tumble_rate"].value == pytest.approx(TUMBLE_RATE, rel=0.15)
    assert report.estimates["run_shape"].value == pytest.approx(3, rel=0.4)


@exhaustive
def test_a_speed_that_wanders_is_named_and_fitted():
    paths, _ = fit_coverage.simulated_cells(0, "two-state", 2, 0, count=150)
    tracks = fit_coverage.filmed(paths, 0, flaw="wandering")
    with pytest.warns(UserWarning, match="wandering-speed"):
        rtpsim.fit(tracks, models="one-state", turns="von_mises", **PLAIN, **FRAME)
    report = rtpsim.fit(tracks, models="wandering-speed", **PLAIN, **FRAME)
    assert report.estimates["speed_wander"].value == pytest.approx(0.2, rel=0.2)
    assert report.estimates["tumble_rate"].value == pytest.approx(TUMBLE_RATE, rel=0.2)
    rtpsim.simulate(report.to_config(), walkers=10, times=[0.1], theory_time=0)


@exhaustive
def test_tumbles_that_move_and_pauses_that_outlast_the_lags_are_found():
    """A quarter of the cells stick after a tenth of their tracks."""
    tumble = {"name": "tumble", "speed": 6, "duration": {"law": "exponential", "mean": 0.4}}
    run = RUN | TURN | {"duration": {"law": "exponential", "rate": 1}}
    recorded = {"trajectories": {"count": 200, "times": INTERVAL * np.arange(200)}}
    config = {"model": {"states": [run, tumble | {"turn": "none"}]}, "observables": recorded}
    paths = rtpsim.simulate(config, walkers=200, seed=1, times=[1], theory_time=0)[
        "trajectories"
    ].value
    paths[::4, 20:] = paths[::4, 20:21]
    tracks = fit_coverage.filmed(paths, 0)
    report = rtpsim.fit(tracks, models="two-state", turns="von_mises", speed_spread=False, **FRAME)
    found = report.best.values
    assert found["tumble_speed"] == pytest.approx(6, rel=0.5)
    # A cell that was tumbling until it stuck may count as non-motile.
    still = found["long_pause_share"] + found.get("non_motile_share", 0)
    assert still == pytest.approx(0.25 * 0.9, abs=0.06)
    assert "name: paused" in report.to_config()


@exhaustive
def test_fit_and_tumbles_count_the_same_cells_as_non_motile():
    paths, _ = fit_coverage.simulated_cells(0, "two-state", 2, 0.24, count=100)
    paths[::5] = 0
    tracks = fit_coverage.filmed(paths, 0)
    fitted = rtpsim.fit(tracks, models="two-state", turns="von_mises", **FRAME)
    labelled = np.mean(rtpsim.tumbles(tracks, **FRAME).table["state"] == "non_motile")
    assert fitted.estimates["non_motile_share"].value == pytest.approx(labelled, abs=1e-12)
    assert labelled == pytest.approx(0.2, abs=0.005)


@exhaustive
def test_a_model_among_walls_fits_its_own_tracks():
    """This is the example of docs/experiments.md."""
    run = RUN | {"speed": 20, "duration": {"law": "exponential", "rate": 1}}
    tumble = {"name": "tumble", "duration": {"law": "exponential", "mean": 0.1}}
    walls = [
        {"shape": "plane", "point": [0, 20 * side], "normal": [0, -side], "rule": "slide"}
        for side in (1, -1)
    ]
    model = {"states": [run, tumble], "walls": walls, "position": {"box": [[0, 400], [-20, 20]]}}
    recorded = {"trajectories": {"count": 60, "times": 10 + INTERVAL * np.arange(1, 201)}}
    cells = rtpsim.simulate({"model": model}, walkers=60, seed=1, times=[20], observables=recorded)
    free = ["states.run.speed", "states.run.duration.rate"]
    report = rtpsim.fit(cells["trajectories"].value, config={"model": model}, free=free, **FRAME)
    assert report.best.acceptable
    assert report.estimates[free[0]].value == pytest.approx(20, rel=0.01)
    assert report.estimates[free[1]].value == pytest.approx(1, rel=4 / np.sqrt(500))
