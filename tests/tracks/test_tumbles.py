from pathlib import Path

import numpy as np
import pandas
import pytest
from fit_coverage import INTERVAL, SPEED, TUMBLE_RATE, filmed, simulated_cells
from helpers import cli, exhaustive

import rtpsim


def test_cells_in_space_with_noise_gaps_and_some_that_do_not_swim():
    paths, tumbling = simulated_cells(0, "two-state", 3, 0.24)
    paths[::10], tumbling[::10] = 0, False
    tracks = filmed(paths, 0)
    report = rtpsim.tumbles(tracks, frame_interval=INTERVAL)
    assert np.mean((report.table.state == "tumble") == tumbling[np.isfinite(tracks[..., 0])]) > 0.95
    assert np.flatnonzero(~report.cells.swims).tolist() == list(range(0, 300, 10))
    for name, truth, tolerance in (
        ("speed", SPEED, 0.05),
        ("tumble_rate", TUMBLE_RATE, 0.2),
        ("tumble_duration", 0.14, 0.2),
    ):
        assert report.estimates[name].value == pytest.approx(truth, rel=tolerance)
    lags = np.array([10, 40])
    measured = rtpsim.analyze(tracks, frame_interval=INTERVAL, lags=lags)["msd"].value
    np.testing.assert_allclose(
        rtpsim.predict(report.to_config(), times=lags * INTERVAL)["msd"].theory, measured, rtol=0.1
    )


@exhaustive
def test_instant_turns_are_allowed_for_where_noise_hides_most_of_them():
    tracks = filmed(simulated_cells(0, "one-state", 3, 0.24)[0], 0)
    found = rtpsim.tumbles(tracks, frame_interval=INTERVAL).estimates
    assert found["tumble_rate"].value == pytest.approx(TUMBLE_RATE, rel=0.2)


@exhaustive
def test_regular_runs_hide_fewer_tumbles():
    """The bound is 4 standard errors of 3000 tumbles. Exponential runs would add 9 %."""
    tracks = filmed(simulated_cells(0, "two-state", 2, 0.24, "gamma")[0], 0)
    found = rtpsim.tumbles(tracks, frame_interval=INTERVAL).estimates
    assert found["tumble_rate"].value == pytest.approx(TUMBLE_RATE, rel=4 / np.sqrt(3000))
    assert found["run_shape"].value == pytest.approx(3, rel=0.4)


@exhaustive
def test_blur_is_allowed_for_if_it_is_known_and_else_is_within_the_intervals():
    """Each point is a mean of 4 frames. The bounds are 4 and 8 errors of a count of 6000."""
    paths, error = simulated_cells(0, "two-state", 2, 0.24, count=600)[0], 1 / np.sqrt(6000)
    tracks = filmed(paths[:, :-1].reshape(len(paths), -1, 4, 2).mean(axis=2), 0)
    slowly = {"frame_interval": 4 * INTERVAL}
    known = rtpsim.tumbles(tracks, exposure=4 * INTERVAL, **slowly).estimates
    assert known["tumble_rate"].value == pytest.approx(TUMBLE_RATE, rel=4 * error)
    assert known["tumble_duration"].value == pytest.approx(0.14, rel=8 * error)
    unknown = rtpsim.tumbles(tracks, **slowly).estimates
    assert unknown["tumble_rate"].low < TUMBLE_RATE < unknown["tumble_rate"].high
    assert unknown["tumble_duration"].low < 0.14 < unknown["tumble_duration"].high


def tracks_of(run, tumble, interval, noise):
    """Returns 200 of 10 s, for cells whose speed is 20 and whose rate of tumbles is 1."""
    usual = {"speed": 20, "rotational_diffusivity": 0.06, "turn": {"law": "von_mises", "kappa": 1}}
    usual["duration"] = {"law": "exponential", "rate": 1}
    states = [usual | run, {"duration": {"law": "exponential", "mean": 0.15}} | tumble]
    recorded = {"trajectories": {"count": 200, "times": np.arange(0, 10, interval)}}
    config = {"model": {"states": states}, "observables": recorded | {"x_histogram": False}}
    cells = rtpsim.simulate(config, walkers=200, seed=1, times=[1], theory_time=0)
    return filmed(cells["trajectories"].value, 1, noise)


REGULAR = {"duration": {"law": "gamma", "shape": 3, "mean": 0.15}}


@exhaustive
@pytest.mark.parametrize(
    ("run", "tumble", "interval", "noise"),
    [
        ({"diffusivity": 0.3}, {"diffusivity": 0.3}, 0.03, 0.05),
        ({"speed": 12, "diffusivity": 0.5}, {"diffusivity": 0.5}, 0.02, 0.1),
        ({}, REGULAR, 0.05, 0.15),
        ({"turn": {"law": "discrete", "angles": ["68 deg", "-68 deg"]}}, {}, 0.1, 0.15),
    ],
    ids=["Brownian motion", "slow cells", "regular tumbles", "turns of one size"],
)
def test_no_tumbles_are_made_up_for_cells_that_lack_slight_ones(run, tumble, interval, noise):
    """The bound is 4 errors of a rate, which are about 1.3 times those of its 1700 tumbles."""
    report = rtpsim.tumbles(tracks_of(run, tumble, interval, noise), frame_interval=interval)
    assert report.estimates["tumble_rate"].value == pytest.approx(1, rel=5.2 / np.sqrt(1700))
    assert not report.doubts


@exhaustive
def test_a_fit_finds_tumbles_of_a_regular_length():
    """Exponential ones would add a third to the rate, whose error is a twentieth."""
    tracks = tracks_of({}, REGULAR, INTERVAL, 0.15)
    report = rtpsim.fit(tracks, models="two-state", turns="von_mises", frame_interval=INTERVAL)
    assert "regular tumbles" in report.best.name
    assert report.estimates["tumble_rate"].value == pytest.approx(1, rel=0.2)


@exhaustive
def test_a_fit_finds_turns_that_gather_about_one_size():
    angles = np.radians(np.arange(5, 180, 10))
    weights = np.exp(-(((np.degrees(angles) - 68) / 36) ** 2) / 2)
    turn = {"law": "discrete", "angles": [*angles, *-angles], "weights": [*weights, *weights]}
    tracks = tracks_of({"turn": turn}, {}, 0.1, 0.15)
    found = rtpsim.fit(tracks, models="two-state", frame_interval=0.1).estimates
    assert found["tumble_rate"].value == pytest.approx(1, rel=0.2)
    assert found["turn_shape"].low > 0


@exhaustive
def test_a_few_swimmers_among_many_still_cells_are_seen_to_tumble():
    """Their 300 tumbles give the rate of a fit to about a fifth."""
    paths = simulated_cells(0, "one-state", 2, 0.2, count=200)[0]
    paths[30:] = np.random.default_rng(0).normal(0, 0.17, paths[30:].shape).cumsum(axis=1)
    models = ["one-state", "active-brownian"]
    found = rtpsim.fit(filmed(paths, 0), models=models, frame_interval=INTERVAL).estimates
    assert TUMBLE_RATE / 2 < found["tumble_rate"].value < 2 * TUMBLE_RATE


@exhaustive
def test_slow_tumbles_do_not_hide_that_a_projection_was_forgotten():
    paths = simulated_cells(0, "two-state", 3, 0.24, count=100)[0]
    with pytest.warns(UserWarning, match="projected"):
        rtpsim.fit(filmed(paths[..., :2], 0), models="two-state", frame_interval=INTERVAL)


def reversing(rate, rotational_diffusivity):
    random = np.random.default_rng(1)
    ticks = random.random((100, 1000)) < rate / 100
    heading = np.cumsum(
        np.pi * ticks + random.normal(0, np.sqrt(2 * rotational_diffusivity / 100), ticks.shape),
        axis=1,
    ) + 7 * random.random((100, 1))
    return filmed(
        np.cumsum(0.2 * np.stack([np.cos(heading), np.sin(heading)], axis=-1), axis=1)[:, ::5],
        1,
        noise=0.05,
    )


def test_reversals_within_a_frame_count():
    found = rtpsim.tumbles(reversing(1, 0.1), frame_interval=INTERVAL).estimates
    assert found["tumble_rate"].value == pytest.approx(1, rel=0.2)
    assert found["persistence"].value < -0.9


@pytest.mark.parametrize(
    "make",
    [
        lambda: reversing(0, 0.5),
        lambda: np.random.default_rng(0).normal(size=(30, 50, 2)).cumsum(axis=1),
    ],
)
def test_it_says_so_when_there_are_none(make):
    report = rtpsim.tumbles(make(), frame_interval=INTERVAL)
    assert "no tumbles to find" in " ".join(str(report).split())
    assert not (report.table.state == "tumble").any()
    assert (
        rtpsim.predict(report.to_config(), observables={"x_histogram": False})["msd"].theory[0] > 0
    )
    assert len(report.plot().axes) == 7


@exhaustive
def test_the_command_writes_a_table_a_config_and_a_figure():
    tracks = reversing(1, 0.1)[:20]
    pandas.DataFrame(
        np.column_stack([*np.indices(tracks.shape[:2]).reshape(2, -1), tracks.reshape(-1, 2)]),
        columns=["track", "frame", "x", "y"],
    ).to_csv("cells.csv", index=False)
    printed = cli("tumbles", "cells.csv", "--frame-interval", "0.05", "--units", "um,s").stdout
    assert "tumble_rate" in printed and "µm/s" in printed
    assert set(pandas.read_csv("cells.tumbles.csv").state) == {"run", "tumble"}
    assert Path("cells.tumbles.png").read_bytes().startswith(b"\x89PNG")
    cli("run", "cells.tumbles.yaml", "--dry-run")
