"""A result against a swept key, and the user's choice of axes."""

from pathlib import Path

import numpy as np
import pytest
from helpers import CONFIG, cli, exhaustive

import rtpsim
from rtpsim.reporting import sweep_maps


@pytest.fixture(scope="module")
def sweep():
    return rtpsim.simulate(
        CONFIG,
        walkers=500,
        sweep={"states.active.speed": [4, 1, 2], "start": ["active", "passive"]},
    )


def test_each_line_has_the_last_values_in_the_order_of_the_key(sweep):
    panel = rtpsim.plot(sweep, against="speed", only="msd").axes[0]
    labels = [text.get_text() for text in panel.get_legend().get_texts()]
    assert labels == ["start = active, t = 1e+03", "start = passive, t = 1e+03"]
    curves = [sweep.points[index]["msd"] for index in (2, 4, 0)]
    np.testing.assert_array_equal(
        panel.lines[0].get_xydata().T, [[1, 2, 4], [each.theory[-1] for each in curves]]
    )
    np.testing.assert_array_equal(panel.lines[1].get_ydata(), [each.value[-1] for each in curves])


def test_scales_and_limits_are_the_users(sweep):
    panel = rtpsim.plot(sweep, only="msd", xscale="linear", xlim=(None, 500), ylim=(0, 7)).axes[0]
    assert (panel.get_xscale(), panel.get_xlim()[1]) == ("linear", 500)
    assert (panel.get_yscale(), panel.get_ylim()) == ("linear", (0, 7))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"against": "sped"}, "does not name one of the swept keys"),
        ({"against": "start"}, "needs numbers"),
        ({"against": "speed", "only": "x_histogram"}, "no single number"),
        ({"yscale": "log", "ylim": (0, 1)}, "must be positive"),
        ({"xlim": (2, 1)}, "a low number and a higher one"),
    ],
)
def test_what_cannot_be_drawn_is_refused(sweep, options, said):
    with pytest.raises(rtpsim.InputError, match=said):
        rtpsim.plot(sweep, **options)


@exhaustive
def test_the_command_draws_all_that_is_a_number(sweep):
    rtpsim.save(sweep, "sweep.h5")
    cli(
        "plot",
        "sweep.h5",
        "--against",
        "model.states.active.speed",
        "--xscale",
        "log",
        "--ylim",
        "-1,",
    )
    assert Path("sweep.png").stat().st_size > 10_000


DIFFUSING = {
    "model": {"dimensions": 1, "parameters": {"a": 0, "b": 0}, "states": [{"diffusivity": 1}]}
}


def diffused(averages, **settings):
    observables = {"x_histogram": False, "averages": averages}
    return rtpsim.simulate(DIFFUSING, walkers=1000, seed=1, observables=observables, **settings)


def test_the_error_bars_of_a_flat_curve_fit_into_the_panel():
    result = diffused({"mean": "x"}, times=[1, 1.001, 1.002])
    low, high = rtpsim.plot(result, only="mean").axes[0].get_ylim()
    curve = result["mean"]
    assert low <= min(curve.value - curve.error) < max(curve.value + curve.error) <= high


def test_a_map_marks_the_cells_that_few_walkers_stand_behind():
    """Beyond 3 there are some 17 of the walkers, and beyond 0 some 500."""
    sweep = {"parameters.a": [0, 3], "parameters.b": [0, 1]}
    result = diffused({"tail": {"of": "x + b", "given": "x > a"}}, times=[1], sweep=sweep)
    figure = rtpsim.plot(result, against=["a", "b"], only="tail")
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_xydata(), [[3, 0], [3, 1]])


def test_optima_that_were_not_found_give_their_reason_and_no_empty_figure():
    wall = {"shape": "plane", "point": [1], "normal": [-1], "rule": "absorb"}
    model = {"dimensions": 1, "states": [{"diffusivity": 1}], "walls": wall, "reset": {"rate": 1}}
    config = {"model": model, "times": [1], "sweep": {"states.0.diffusivity": [1, 2]}}
    with pytest.warns(UserWarning, match="not settled"):
        best = rtpsim.optimize(config, minimize="exit_time", over={"reset.rate": (1, 2)})
    with pytest.raises(rtpsim.InputError, match=r"nothing to draw.*not settled"):
        rtpsim.plot(best.result)


def test_the_line_of_optima_is_not_pulled_by_far_points_that_no_parabola_fits():
    """The mean time to a target under resets is least at a rate of 2.54."""
    rates = np.array([0, 0.5, 1, 2, 5, 10, 20])
    times = np.expm1(np.sqrt(rates + 1e-3)) / (rates + 1e-3)
    values, no = np.tile(times, (2, 1)), np.zeros((2, len(rates)), bool)
    axes = sweep_maps._Axis.of([1, 2]), sweep_maps._Axis.of(rates)
    grid = sweep_maps._Map(*axes, values, 0.002 * values, no, no)
    assert 2 < sweep_maps._best_place(grid, 0, 1) < 3.3
