import fit_coverage
import numpy as np
import pytest
from fit_coverage import INTERVAL, SPEED, TUMBLE_RATE, simulated_tracks
from helpers import exhaustive, one_state, z_limit
from scipy import special, stats

import rtpsim
from rtpsim.tracks.inferring import blur


def assert_near(estimate, truth):
    """Within a share of the truth, and within its own interval stretched to a false-alarm rate of
    1e-4.

    For speeds and rates the share is four times the error that scripts/fit_coverage.py finds.
    """
    assert estimate.determined
    assert estimate.value == pytest.approx(
        truth, rel={SPEED: 0.06, TUMBLE_RATE: 0.15}.get(truth, 0.25)
    )
    assert abs(estimate.value - truth) < z_limit(1) / 1.96 * (estimate.high - estimate.low) / 2


@exhaustive
def test_intervals_are_as_wide_as_the_errors():
    """A small version of scripts/fit_coverage.py.

    The 20 misses, each over its stated error, must have the χ² of 20.

    That has a false alarm in 1 of 1000, and most often fails intervals that are twice too wide or
    too narrow.
    """
    found, squares = fit_coverage.estimates(10), 0
    for name, tolerance in (("speed", 0.03), ("tumble_rate", 0.08)):
        value, low, high = found[f"fit {name}"].T
        squares += np.sum(((value - 1) / (high - low) * 2 * 1.96) ** 2)
        assert np.sqrt(np.mean((value - 1) ** 2)) < tolerance
    assert stats.chi2.ppf(5e-4, 20) < squares < stats.chi2.isf(5e-4, 20)


@exhaustive
def test_the_comparison_finds_the_model():
    report = rtpsim.fit(
        simulated_tracks(1, "two-state"), frame_interval=INTERVAL, turns="von_mises"
    )
    assert report.best.name == "two-state (von_mises)"
    assert not any(fit.acceptable for fit in report.fits[1:])
    for name, truth in (("speed", SPEED), ("tumble_rate", TUMBLE_RATE), ("tumble_duration", 0.14)):
        assert_near(report.estimates[name], truth)
    assert rtpsim.predict(report.to_config())["msd"].theory[0] == pytest.approx(
        0.86 * (SPEED * INTERVAL) ** 2, rel=0.1
    )


@exhaustive
def test_a_spread_of_speeds_and_a_non_motile_share_are_found_when_needed():
    random, tracks = np.random.default_rng(0), simulated_tracks(2, noise=0)
    paces = random.gamma(16, 1 / 16, len(tracks)) * (np.arange(len(tracks)) % 5 > 0)
    tracks = tracks * paces[:, None, None] + random.normal(0, 0.1, tracks.shape)
    report = rtpsim.fit(tracks, frame_interval=INTERVAL, models="one-state", turns="von_mises")
    assert report.best.name.endswith("+ spread + non-motile")
    for name, truth in (("speed", SPEED), ("speed_spread", 0.25), ("non_motile_share", 0.2)):
        assert_near(report.estimates[name], truth)
    measured = rtpsim.analyze(tracks, frame_interval=INTERVAL, lags=[20])["msd"].value
    assert rtpsim.predict(report.to_config(), times=[1])["msd"].theory == pytest.approx(
        measured, rel=0.05
    )


@exhaustive
def test_a_config_with_free_parameters_and_what_it_cannot_fix():
    model = one_state(
        {"law": "von_mises", "kappa": 0.8},
        {"law": "exponential", "rate": 3},
        speed=10,
        rotational_diffusivity=0.06,
    )
    model["states"].append(
        {"name": "blink", "diffusivity": 1e-6, "duration": {"law": "exponential", "mean": 1e-6}}
    )
    free = ["states.active.speed", "states.active.duration.rate", "states.blink.diffusivity"]
    report = rtpsim.fit(
        simulated_tracks(3),
        frame_interval=INTERVAL,
        config={"model": model},
        free=free,
        speed_spread=False,
        non_motile=False,
    )
    assert_near(report.estimates[free[0]], SPEED)
    assert_near(report.estimates[free[1]], TUMBLE_RATE)
    assert "The data cannot fix: states.blink.diffusivity" in str(report)
    with pytest.raises(rtpsim.InputError, match="did you mean 'speed'"):
        rtpsim.fit("unread.csv", config={"model": model}, free="states.active.sped")


def test_a_wrong_model_is_said_not_to_fit():
    report = rtpsim.fit(
        simulated_tracks(4, "two-state"), frame_interval=INTERVAL, models="active-brownian"
    )
    assert not report.best.acceptable
    assert "No model fits" in str(report)


def test_the_data_are_not_blamed_for_what_a_wrong_model_leaves_open():
    config = {"model": {"states": [{"speed": 10, "diffusivity": 1e-6}]}}
    free = ["states.0.speed", "states.0.diffusivity"]
    report = rtpsim.fit(simulated_tracks(4), frame_interval=INTERVAL, config=config, free=free)
    assert "This fit does not fix" in str(report)
    assert "The data cannot" not in str(report)


@pytest.mark.parametrize("drift", [0, 0.3])
def test_cells_that_only_jiggle_or_drift_are_not_said_to_swim(drift):
    random = np.random.default_rng(5)
    tracks = (
        random.normal(0, 0.1, (200, 60, 2)).cumsum(axis=1)
        + random.normal(0, 0.05, (200, 60, 2))
        + drift * np.arange(60)[:, None]
    )
    report = rtpsim.fit(tracks, frame_interval=1)
    assert not report.swimming
    assert "No sign of swimming" in str(report)
    assert "speed" not in report.estimates
    assert (report.drift is not None) == bool(drift) == ("drift" in str(report))
    assert_near(report.estimates["diffusivity"], 0.005)
    assert_near(report.estimates["localisation_noise"], 0.05)


@pytest.mark.parametrize("exposure", [None, 1])
def test_blurred_beads_on_a_wandering_stage_diffuse(exposure):
    random = np.random.default_rng(6)
    beads = (
        random.normal(0, 0.1, (100, 40 * 20, 2)).cumsum(axis=1).reshape(100, 40, 20, 2).mean(axis=2)
    )
    stage = 3 * np.stack([np.cos(np.arange(40) / 5), np.sin(np.arange(40) / 7)], axis=1)
    report = rtpsim.fit(beads + stage, frame_interval=1, exposure=exposure)
    assert not report.swimming and report.drift.curved
    assert ("motion blur" in str(report)) == (exposure is None)
    assert_near(report.estimates["diffusivity"], 0.1)


def blurred_cells(cells, frames, seed):
    """At 5 frames a second, with the shutter always open.

    They run at 20 for 1, and stop for 0.15.
    """
    random, step = np.random.default_rng(seed), 0.2 / 40
    place, angle = np.zeros(cells, complex), random.uniform(0, 2 * np.pi, cells)
    runs, seen = random.random(cells) < 1 / 1.15, np.zeros((cells, frames), complex)
    for number in range(40 * frames):
        place += 20 * step * runs * np.exp(1j * angle)
        ends = random.random(cells) < step / np.where(runs, 1, 0.15)
        angle[ends] = random.uniform(0, 2 * np.pi, ends.sum())
        runs ^= ends
        seen[:, number // 40] += place / 40
    return np.stack([seen.real, seen.imag], axis=-1)


@pytest.mark.parametrize("lag", [1, 2])
def test_the_scattering_of_blurred_cells(lag):
    """Within four standard errors, for a false alarm in 2000 over all. Gaussian blur is not."""
    run = {"speed": 20, "duration": {"law": "exponential", "mean": 1}}
    stop = {"duration": {"law": "exponential", "mean": 0.15}}
    model = rtpsim.Model.model_validate({"states": [run, stop]})
    waves = np.array([1.6, 2.8, 4.5, 7]) / (4 * lag)
    paths = blurred_cells(40_000, lag + 1, 0)
    terms = special.j0(np.outer(waves, np.linalg.norm(paths[:, lag] - paths[:, 0], axis=1)))
    found = blur.scattering(model, 0.2 * lag, 0.2, waves, np.ones(1), 4 * lag)[:, 0]
    assert np.all(np.abs(found - terms.mean(axis=1)) < 4 * stats.sem(terms, axis=1))


@pytest.mark.parametrize("exposure", [0.2, pytest.param(None, marks=exhaustive)])
def test_blur_is_not_taken_for_slow_tumbles(exposure):
    paths = blurred_cells(400, 100, 1) + np.random.default_rng(1).normal(0, 0.2, (400, 100, 2))
    options = {"models": "two-state", "turns": "uniform", "speed_spread": False}
    report = rtpsim.fit(paths, frame_interval=0.2, exposure=exposure, **options)
    assert "tumble_speed" not in report.estimates
    assert_near(report.estimates["tumble_duration"], 0.15)


@exhaustive
def test_cells_in_space_that_are_filmed_in_a_plane():
    tracks = fit_coverage.filmed(fit_coverage.simulated_cells(7, "two-state", 3, 0.24)[0], 7)[
        ..., :2
    ]
    report = rtpsim.fit(
        tracks, frame_interval=INTERVAL, models="two-state", turns="fisher", projected=True
    )
    for name, truth in (("speed", SPEED), ("tumble_rate", TUMBLE_RATE), ("speed_spread", 0.24)):
        assert_near(report.estimates[name], truth)
    assert len(report.plot().axes) == 8


def test_too_little_data_is_refused():
    with pytest.raises(rtpsim.InputError, match="at least 5 tracks"):
        rtpsim.fit(np.random.default_rng(0).normal(size=(3, 50, 2)), frame_interval=1)
