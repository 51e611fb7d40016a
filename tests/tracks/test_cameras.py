"""Inference away from 20 frames a second and short tumbles.

The truths are those that the cells were made with.
"""

import warnings

import numpy as np
import pytest
from camera_table import RUN, SPEED, filmed, marks
from helpers import exhaustive

import rtpsim

FRAME = {"frame_interval": 0.05}


@pytest.mark.parametrize(
    "camera",
    [
        (2, 50, 0.1, 0.14),
        *(pytest.param(each, marks=exhaustive) for each in [(2, 10, 0.2, 0.14), (3, 20, 0.035, 1)]),
    ],
)
def test_speed_and_rate_are_given_and_nothing_is_wrong(camera):
    found = marks(*camera)
    assert found.startswith("++")
    assert "X" not in found


@exhaustive
def test_what_a_camera_cannot_show_is_withheld_with_the_reason():
    assert marks(2, 5, SPEED / 5, 0.14) == "----"
    assert marks(3, 5, SPEED / 5, 0.14) == "----"
    # its noise is at the limit for a speed
    assert marks(2, 10, SPEED / 10, 0.05) in ("+---", "----")


@exhaustive
def test_the_allowance_leaves_good_labels_alone_and_the_config_is_checked():
    report = rtpsim.tumbles(filmed(2, 20, 0.1, 0.6), **FRAME)
    assert report.estimates["tumble_duration"].value == pytest.approx(0.6, rel=0.15)
    assert report.estimates["tumble_duration"].value == pytest.approx(
        report.seen["tumble_duration"], rel=0.3
    )
    assert report.check.msd_miss < 0.2
    assert not report.doubts


@exhaustive
def test_slow_swimmers_in_noise_are_swimmers():
    report = rtpsim.tumbles(filmed(2, 100, 4 * SPEED / 100, 0.14, cells=30), frame_interval=0.01)
    assert report.cells["swims"].all()
    assert report.estimates["speed"].value == pytest.approx(SPEED, rel=0.15)


@exhaustive
def test_a_cell_that_pauses_all_the_time_that_it_is_filmed_is_a_swimmer():
    """Pauses last half of a track, so some cells never run. Uniform turns leave no persistence."""
    run = {"speed": 0.4, "duration": {"law": "exponential", "mean": 5}}
    recorded = {"trajectories": {"count": 100, "times": np.arange(400) / 20}, "x_histogram": False}
    model = {"states": [run, {"duration": {"law": "exponential", "mean": 10}}]}
    paths = rtpsim.simulate({"model": model}, walkers=100, seed=1, times=[1], observables=recorded)[
        "trajectories"
    ]
    assert (paths.state == 1).all(axis=1).any()
    report = rtpsim.tumbles(
        paths.value + np.random.default_rng(1).normal(0, 0.08, paths.value.shape), **FRAME
    )
    assert report.cells["swims"].all()
    assert report.estimates["speed"].value == pytest.approx(0.4, rel=0.15)
    assert abs(report.estimates["persistence"].value) < 0.25  # four standard errors, for 130 turns


@exhaustive
def test_fit_finds_the_persistence_with_a_fast_camera():
    options = {
        "models": "two-state",
        "turns": "von_mises",
        "non_motile": False,
        "speed_spread": False,
    }
    found = rtpsim.fit(
        filmed(2, 50, 0.1, 0.14, cells=300), frame_interval=0.02, **options
    ).estimates
    assert found["tumble_rate"].value == pytest.approx(1 / RUN, rel=0.15)
    assert found["persistence"].value == pytest.approx(0.3711, rel=0.15)  # three standard errors


def simulated(model, cells=30):
    recorded = {
        "trajectories": {"count": cells, "times": np.arange(200) / 20},
        "x_histogram": False,
    }
    paths = rtpsim.simulate(
        {"model": model}, walkers=cells, seed=1, times=[1], observables=recorded
    )["trajectories"]
    return paths.value + np.random.default_rng(1).normal(0, 0.05, paths.value.shape)


@exhaustive
def test_circling_is_tried_unasked_and_a_config_without_it_is_doubted():
    tracks = simulated(
        {"states": [{"speed": 25, "angular_speed": 2.5, "rotational_diffusivity": 0.05}]}
    )
    found = rtpsim.fit(
        tracks, turns="uniform", non_motile=False, speed_spread=False, **FRAME
    ).estimates
    assert (found["speed"].value, found["angular_speed"].value) == pytest.approx(
        (25, 2.5), rel=0.05
    )
    with pytest.warns(UserWarning, match="the config misses the measured"):
        rtpsim.tumbles(tracks, **FRAME)


def doubts(tracks):
    with warnings.catch_warnings(action="ignore"):
        return " ".join(rtpsim.tumbles(tracks, **FRAME).doubts)


@exhaustive
def test_two_speeds_and_a_flow_are_named():
    run = {
        "duration": {"law": "exponential", "mean": 1},
        "turn": {"law": "discrete", "angles": [np.pi]},
    }
    assert "two speeds" in doubts(simulated({"states": [run | {"speed": 20}, run | {"speed": 40}]}))
    flow = {"law": "poiseuille", "peak": 30, "half_width": 20}
    beads = {
        "states": [{"diffusivity": 0.2}],
        "drift": flow,
        "position": {"box": [[0, 200], [-20, 20]]},
    }
    assert "depends on place" in doubts(simulated(beads))
