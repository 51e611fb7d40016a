"""What a new user is likely to try."""

import subprocess

import numpy as np
import pytest
from helpers import COMMAND, cli, exhaustive, one_state, write_config

import rtpsim
from rtpsim.reporting.summary import summary, with_error
from rtpsim.walker import life


def simulate(model, times=(1,), walkers=20_000, **observables):
    return rtpsim.simulate(
        {"model": model, "times": times, "observables": observables}, walkers=walkers, seed=1
    )


def plane(point, normal, rule):
    return {"shape": "plane", "point": point, "normal": normal, "rule": rule}


@pytest.mark.parametrize(("dimensions", "name"), [(2, "radial_histogram"), (1, "x_histogram")])
def test_walkers_on_the_edge_of_a_bin_are_no_disagreement(dimensions, name):
    model = one_state(speed=0.7) | {"dimensions": dimensions}
    result = simulate(
        model, [0.3], 100_000, **{"x_histogram": False, name: {"range": 0.42, "bins": 8}}
    )
    assert result.verdict.agrees
    assert np.isfinite(result[name].z).sum() >= 4


def test_a_value_that_is_zero_by_construction_checks_nothing():
    model = one_state() | {
        "dimensions": 1,
        "walls": [plane([-1], [1], "reflect"), plane([1], [-1], "reflect")],
    }
    result = simulate(model, [3], 1000)
    assert not result["wall_share"].theory.any()
    assert "was not checked" in str(result.verdict)


def test_an_absorber_out_of_reach_does_not_lift_the_limit_on_events(monkeypatch):
    model = one_state() | {
        "dimensions": 1,
        "drift": {"law": "harmonic", "rate": 1},
        "walls": [plane([2], [-1], "absorb")],
    }
    with pytest.raises(rtpsim.InputError, match="the limit is 1e"):
        simulate(model, [1e12])
    monkeypatch.setattr(life, "MOST_STEPS", 1000)
    with pytest.raises(rtpsim.RtpsimError, match="see that it can reach what absorbs"):
        simulate(model | {"speed_spread": 0.01}, [1e12], 100)  # which could reach it, but does not


@exhaustive
def test_export_into_a_full_disk_or_a_closed_pipe():
    cli("run", write_config(), "--set", "observables.x_histogram.bins=5000", "--theory-time", 0)
    with open("/dev/full", "wb") as full:
        done = subprocess.run(
            [*COMMAND, "export", "walk.h5"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, done.stderr) == (
        1,
        "error: cannot write the output: No space left on device\n",
    )
    with subprocess.Popen(
        [*COMMAND, "export", "walk.h5"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as piped:
        piped.stdout.close()
        assert piped.stderr.read() == b""


def test_units_may_be_a_pair():
    tracks = np.random.default_rng(0).normal(size=(6, 30, 2)).cumsum(axis=1)
    assert (
        rtpsim.analyze(tracks, frame_interval=1, units=("um", "s")).attributes["time_unit"] == "s"
    )


def test_an_error_is_shown_to_two_digits_or_not_at_all():
    assert with_error(2.36735e-7, 1e-20) == "2.36735e-07"
    assert with_error(2.36735e-7, 1.2e-14) == "(2.36735000 ± 0.00000012)e-7"


def test_the_summary_says_that_a_histogram_holds_the_walkers_on_a_wall():
    result = simulate(one_state() | {"walls": [plane([0.1, 0], [-1, 0], "slide")]})
    assert "the bins at the walls include" in " ".join(summary(result).split())


def test_a_state_that_is_never_left_absorbs():
    model = {"states": [*one_state()["states"], {"name": "dead"}], "start": "active"}
    survival = simulate(model, [0.5, 2], survival=True)["survival"]
    np.testing.assert_allclose(survival.theory, np.exp([-0.5, -2]))
    assert np.abs(survival.z).max() < 4.5


def test_a_start_on_a_plane():
    """Through a slab of width L, walkers that enter by the cosine law stay for π L / 2 on average
    (Cauchy).
    """
    walls = [plane([1, 1], [3, 4], "absorb"), plane([1.6, 1.8], [-3, -4], "absorb")]
    stay = simulate(one_state() | {"walls": walls, "position": {"wall": 0}}, [200])["exit_time"]
    assert abs(stay.value[0] - np.pi / 2) < 4.5 * stay.error[0]
    lid = [
        plane([0, 0], [0, 1], "slide"),
        plane([2, 0], [1, 0], "slide"),
        plane([5, 0], [-1, 0], "slide"),
    ]
    place = simulate(one_state() | {"walls": lid, "position": {"wall": 0}}, [0, 1], variance=True)[
        "mean_position"
    ]
    assert np.all(np.abs(place.value[0] - [3.5, 0]) < [4.5 * 3 / np.sqrt(12 * 20_000), 1e-6])


def test_a_map_is_folded_by_a_period_of_ones_own():
    model = {"states": [{"speed": 1}], "position": [0.25, 100.5], "heading": [1, 0]}
    counts = simulate(model, [7], 16, x_histogram=False, xy_histogram={"fold": [2, 4], "bins": 4})[
        "xy_histogram"
    ].counts
    assert counts[0, 2, 0] == 16


class Pull(rtpsim.Drift):
    law = "pull_on_a_line"

    @staticmethod
    def flow(position):
        return -position[0]


def test_checking_a_drift_on_a_line_says_what_to_do():
    with pytest.raises(AssertionError, match="on a line, pass dimensions=1"):
        rtpsim.check_drift(Pull())
