"""Cells in surroundings and slabs. They are filmed by a plain loop that shares nothing with rtpsim.

A bound on an estimate is 4 standard errors of the number of cells or of tumbles: a false alarm in
16,000 for each.
"""

import numpy as np
import pandas
import pytest
from experiments import KINDS, SPREAD, Experiment, filmed, first_guess, fitted
from helpers import cli, exhaustive

import rtpsim

CHANNEL = Experiment(
    "channel", 25, 1, 0.12, size=20, strength=0.8, interval=0.04, noise=0.1, cells=80, frames=200
)
FRAME = {"frame_interval": CHANNEL.interval}


def assert_right(estimates, setup, names=("speed", "tumble_rate", "tumble_duration"), rate=None):
    """A duration is known half as well as a count, since a tumble has only a few frames."""
    tumbles = setup.cells * setup.frames * setup.interval * setup.rate / 2
    errors = SPREAD / np.sqrt(setup.cells), 1 / np.sqrt(tumbles), 1.5 / np.sqrt(tumbles)
    for name, truth, error in zip(
        names, (setup.speed, rate or setup.rate, setup.pause), errors, strict=True
    ):
        assert estimates[name].value == pytest.approx(truth, rel=4 * error), name


@exhaustive
@pytest.mark.parametrize("number", [2, 3], ids=KINDS[2:4])
def test_a_fit_that_knows_the_set_up_finds_the_truth(number):
    truths, report = fitted(number)
    assert_right(report.estimates, Experiment.drawn(number), list(truths)[:3])
    assert all(report.estimates[name].determined for name in truths)
    for gain in list(truths)[3:]:  # which about 600 runs fix to an eighth
        assert report.estimates[gain].value == pytest.approx(truths[gain], rel=0.5)
    assert report.best.acceptable
    assert len(report.plot().axes) == 3
    rtpsim.predict(report.to_config(), theory_time=0)


@exhaustive
def test_a_parameter_of_a_formula_is_fitted_and_one_that_does_nothing_is_not_fixed():
    setup = CHANNEL._replace(kind="flow", cells=40)
    config = first_guess(setup, (1, 1, 1.25, 1))
    config["model"] |= {"parameters": {"peak": 12, "idle": 1}}
    config["model"]["drift"] = {"law": "formula", "velocity": ["peak*(1 - (y/20)^2)", "0*idle"]}
    free = ["parameters.peak", "parameters.idle", "states.tumble.duration.mean"]
    found = rtpsim.fit(filmed(setup, 0), config=config, free=free, **FRAME).estimates
    assert found["parameters.peak"].value == pytest.approx(20, rel=0.1)
    assert not found["parameters.idle"].determined


@pytest.mark.parametrize(
    ("kind", "cause"), [("channel", "walls"), pytest.param("flow", "flow", marks=exhaustive)]
)
def test_surroundings_are_named_if_unknown_and_allowed_for_if_known(kind, cause):
    rows = filmed(setup := CHANNEL._replace(kind=kind), 1)
    with pytest.warns(UserWarning, match=f"give the {cause} with config"):
        rtpsim.fit(rows, models="diffusion", **FRAME)
    report = rtpsim.tumbles(rows, config=first_guess(setup), **FRAME)
    assert_right(report.estimates, setup)
    assert not report.doubts
    assert report.table["y"][report.table["at_wall"]].abs().min() > 18


def test_taxis_is_kept_and_measured_and_a_drift_of_the_stage_is_removed():
    rows = filmed(setup := CHANNEL._replace(kind="taxis"), 2)
    report = rtpsim.tumbles(rows, **FRAME)
    assert report.drift is None
    assert report.taxis.direction[0] > 0.95
    found = {name: each.value for name, each in report.taxis.estimates.items()}
    # Headings have the density 1 / (1 - 0.8 cos θ), whose mean cosine is ½ and whose mean rate is
    # 0.6.
    assert found["drift_speed"] == pytest.approx(25 * 0.5 / (1 + 0.6 * 0.12), rel=0.25)
    assert found["against_tumble_rate"] > 2 * found["along_tumble_rate"]
    assert_right(report.estimates, setup, rate=0.6)
    cells = report.cells.dropna()
    assert np.mean((cells["tumble_rate_low"] < 0.6) & (cells["tumble_rate_high"] > 0.6)) > 0.8
    rows[:, 3] += 6 * rows[:, 1] * setup.interval
    drifted = rtpsim.fit(rows, models="diffusion", **FRAME)
    assert drifted.drift.speed == pytest.approx(6, rel=0.1)
    assert drifted.taxis.estimates["drift_speed"].value == pytest.approx(
        found["drift_speed"], rel=0.1
    )


@exhaustive
def test_cells_that_do_not_swim_are_carried_by_the_flow_in_a_film():
    """A quarter of 80 cells has an error of 0.05, and the bound is half of the share."""
    setup = CHANNEL._replace(kind="flow")
    rows = filmed(setup, 0).reshape(setup.cells, setup.frames, 4)
    heights = np.linspace(-19, 19, 20)[:, None]
    carried = 20 * (1 - (heights / 20) ** 2) * setup.interval * np.arange(setup.frames)
    places = np.stack([carried, heights + 0 * carried], axis=-1)
    rows[:20, :, 2:] = np.random.default_rng(0).normal(places, setup.noise)
    options = {"config": first_guess(setup), "free": "drift.peak", "non_motile": True}
    found = rtpsim.fit(rows.reshape(-1, 4), **options, **FRAME).best.values
    assert found["non_motile_share"] == pytest.approx(0.25, rel=0.5)
    assert found["drift.peak"] == pytest.approx(20, rel=0.1)


def test_a_slab_is_named():
    with pytest.warns(UserWarning, match="slab"):
        rtpsim.fit(
            filmed(CHANNEL._replace(kind="slab", size=5), 3),
            models="diffusion",
            min_length=8,
            **FRAME,
        )


def test_crawling_cells_keep_their_mean_velocity():
    random, velocity, steps = np.random.default_rng(0), np.zeros((60, 2)), []
    for _ in range(80):
        steps.append(
            (velocity := 0.8 * velocity + random.normal(0, 0.6, velocity.shape)) + [0.8, 0]
        )
    report = rtpsim.fit(np.cumsum(steps, axis=0).transpose(1, 0, 2), models="diffusion")
    assert report.drift.kept
    assert "may be their own" in str(report)


@exhaustive
def test_conditions_are_compared_by_their_movies():
    for name, speeds in (("slow", (18, 20, 22)), ("fast", (27, 30, 33))):
        for number, speed in enumerate(speeds):
            rows = filmed(CHANNEL._replace(kind="free", speed=speed, cells=30), speed)
            pandas.DataFrame(rows, columns=["track", "frame", "x", "y"]).to_csv(
                f"{name}{number}.csv", index=False
            )
    conditions = (f"{name}={name}0.csv,{name}1.csv,{name}2.csv" for name in ("slow", "fast"))
    assert (
        "3 movies" in cli("compare", *conditions, "--frame-interval", 0.04, "-o", "both.csv").stdout
    )
    row = pandas.read_csv("both.csv").set_index(["quantity", "condition"]).loc["speed", "fast"]
    assert row["difference"] == pytest.approx(10, abs=1.6)
    # Welch's interval of the six speeds has 6.1
    assert 4 < row["difference_high"] - row["difference"] < 9


def analyzed(**columns):
    return rtpsim.analyze(pandas.DataFrame(columns), lags=[1])["msd"].value[0]


STEPS = np.random.default_rng(0).normal([[1], [0.3]], 0.1, (2, 200))
X, Y = np.cumsum(STEPS, axis=1)
FRAMES, MSD = np.arange(200), np.mean(np.sum(STEPS[:, 1:] ** 2, axis=0))
HALF = 4 + np.random.default_rng(1).random(200)
FILES = {
    "placeholders": {
        "id": 1,
        "bb_left": X - HALF,
        "bb_top": Y - HALF,
        "bb_width": 2 * HALF,
        "bb_height": 2 * HALF,
        "x": -1,
        "y": -1,
    },
    "a corner alone": {"id": 1, "x_min": X - 4, "y_min": Y - 4},
    "bbox": {
        "id": 1,
        "bbox_left": X - HALF,
        "bbox_top": Y - HALF,
        "bbox_w": 2 * HALF,
        "bbox_h": 2 * HALF,
    },
    "image flags": {"id": 1, "x": X % 7.5, "y": Y % 12, "ix": X // 7.5, "iy": Y // 12},
    "PID": {"PID": 3, "ID": FRAMES, "x": X, "y": Y},
}


@pytest.mark.parametrize("name", FILES)
def test_what_only_stands_for_a_position(name):
    assert analyzed(frame=FRAMES, **FILES[name]) == pytest.approx(MSD)


@pytest.mark.parametrize("track", [{}, {"track": 1}])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "names",
    [
        "x1 y1 x2 y2",
        "x0 y0 x1 y1",
        "xmin ymin xmax ymax",
        "x_min y_min x_max y_max",
        "min_x min_y max_x max_y",
    ],
)
def test_a_cell_is_midway_between_the_corners_of_its_box(names, order, track):
    sides = list(zip(names.split(), (X - HALF, Y - HALF, X + HALF, Y + HALF), strict=True))
    assert analyzed(frame=FRAMES, **track, **dict(sides[::order])) == pytest.approx(MSD)


@pytest.mark.parametrize("last", [("Total", "Total"), (200, FRAMES.sum()), ("", "Mean:")])
def test_a_last_row_of_totals_is_no_track(last):
    x, y = (np.r_[each, each.sum()] for each in (X, Y))
    found = rtpsim.analyze(
        pandas.DataFrame({"id": [*[1] * 200, last[0]], "frame": [*FRAMES, last[1]], "x": x, "y": y})
    )
    assert found.walkers == 1


def test_a_held_position_is_a_gap_and_a_pause_is_not():
    is_held = FRAMES % 10 == 5
    assert analyzed(
        id=1, frame=FRAMES, x=X[FRAMES - is_held], y=Y[FRAMES - is_held]
    ) == pytest.approx(MSD, rel=0.02)
    x, y = np.cumsum(STEPS * ~is_held, axis=1)
    assert analyzed(id=1, frame=FRAMES, x=x, y=y) == pytest.approx(0.9 * MSD, rel=0.02)


def test_short_tracks_can_be_left_out():
    table = pandas.DataFrame({"id": FRAMES > 5, "frame": FRAMES, "x": X, "y": Y}).astype(
        {"id": int}
    )
    assert (rtpsim.analyze(table).walkers, rtpsim.analyze(table, min_length=7).walkers) == (2, 1)
    with pytest.raises(rtpsim.InputError, match="no track of 500 points"):
        rtpsim.analyze(table, min_length=500)


@pytest.mark.parametrize("frames_restart", [False, True])
def test_broken_tracks_of_free_cells_are_no_sign_of_walls(frames_restart):
    rows = filmed(CHANNEL._replace(kind="free", size=400, cells=40, frames=300), 4)
    breaks = (np.random.default_rng(4).random(len(rows)) < 0.05) | (rows[:, 1] == 0)
    rows[:, 0] = np.cumsum(breaks)
    if frames_restart:
        rows[:, 1] -= rows[breaks, 1][np.cumsum(breaks) - 1]
    assert "walls" not in " ".join(rtpsim.fit(rows, models="diffusion", **FRAME).doubts)


def test_columns_of_zeros_are_not_taken_for_coordinates():
    with pytest.raises(rtpsim.InputError, match=r"'X' and 'Y' hold only 0.*'centre_u', 'centre_v'"):
        analyzed(id=1, frame=FRAMES, centre_u=X, centre_v=Y, X=0.0, Y=0.0)
