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
