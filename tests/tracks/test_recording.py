"""What is found out before any model: the drift, and the cells that swim. None of it simulates."""

import numpy as np
import pandas
import pytest
from experiments import Experiment, filmed

from rtpsim.reporting import exports
from rtpsim.tracks.inferring.recording import Recording, Setup
from rtpsim.tracks.inferring.tables import csv_pieces
from rtpsim.tracks.reading.cleaning import read_tracks

CLIMBING = Experiment("taxis", 20, 1, 0.1, 20, 0.6, interval=0.05, noise=0.1, cells=60, frames=100)
FREE = CLIMBING._replace(kind="free", size=400)


def recorded(paths):
    return Recording(read_tracks(paths, {"frame_interval": CLIMBING.interval}), Setup())


@pytest.fixture
def paths():
    """By [cell, frame, axis]. The first ten stand still."""
    found = filmed(CLIMBING, 0)[:, 2:].reshape(CLIMBING.cells, CLIMBING.frames, 2)
    found[:10] = np.random.default_rng(0).normal(0, CLIMBING.noise, found[:10].shape)
    return found


def test_a_cell_that_swims_briefly_is_a_swimmer_and_one_with_a_wrong_link_is_not(paths):
    paths[0, 50:] += 0.7 * np.minimum(np.arange(50), 8)[:, None]
    paths[1, 50:] += 30
    assert np.flatnonzero(~recorded(paths).swims).tolist() == list(range(1, 10))


@pytest.mark.parametrize("first_carried", [0, 10], ids=["still cells too", "swimmers alone"])
def test_a_drift_is_told_from_taxis(paths, first_carried):
    """The ring of velocities is a tenth of the speed thick, and its centre is known far better."""
    paths[first_carried:, :, 1] += 5 * CLIMBING.interval * np.arange(CLIMBING.frames)
    drift = recorded(paths).drift
    assert not drift.kept
    assert drift.speed == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("speed", [0.7, 3])
def test_cells_that_only_diffuse_show_a_steady_drift_among_swimmers(speed):
    """Their mean velocity has an error of 0.06, and the bound is four times that."""
    random = np.random.default_rng(1)
    paths = filmed(FREE, 1)[:, 2:].reshape(FREE.cells, FREE.frames, 2)
    paths[:20] = random.normal(0, 0.14, paths[:20].shape).cumsum(axis=1)
    paths += random.normal(0, 0.2, paths.shape)
    paths[..., 0] += speed * FREE.interval * np.arange(FREE.frames)
    recording = recorded(paths)
    assert recording.drift == (pytest.approx(speed, abs=0.25), False, False)
    assert not recording.swims[:20].any()


def test_crawling_cells_in_grooves_form_no_ring_around_a_far_centre():
    steps = np.random.default_rng(2).normal(size=(40, 12, 2)) * [1, 0.1] + [0.5, 0]
    assert recorded(steps.repeat(8, axis=1).cumsum(axis=1)).drift.kept


@pytest.mark.filterwarnings("ignore:.*repeating one position")
@pytest.mark.parametrize("noise", [0.02, 0.05])
def test_stuck_cells_that_flicker_between_pixels_do_not_swim(noise):
    random, pixel = np.random.default_rng(3), 0.65
    swimmers = filmed(FREE, 3)[:, 2:].reshape(FREE.cells, FREE.frames, 2)
    stuck = random.uniform(0, 100, (100, 1, 2)) + random.normal(0, noise, (100, FREE.frames, 2))
    swims = recorded(pixel * np.round(np.concatenate([swimmers, stuck]) / pixel)).swims
    assert swims.tolist() == [True] * FREE.cells + [False] * 100


def test_a_few_beads_seldom_seem_to_drift():
    """At a rate of 1 in 1000, three of 100 or more come 1 time in 6000."""
    movies = np.random.default_rng(0).normal(size=(100, 8, 40, 2)).cumsum(axis=2)
    assert sum(recorded(each).drift is not None for each in movies) < 3


def test_a_table_of_points_is_written_as_pandas_writes_it():
    table = pandas.DataFrame(
        {
            "track": ["a,b", "=1+1", 'say "µ"', "two\nlines", "a,b"],
            "frame": [0, 1, 2, 3, -4],
            "x": [0.1, 1e-7, np.nan, 1 / 3, 1e20],
            "at_wall": [True, False, True, True, False],
        }
    )
    assert b"".join(csv_pieces(table)).decode() == exports.to_csv(table)
