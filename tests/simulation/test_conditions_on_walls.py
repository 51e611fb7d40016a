"""A condition tells the walkers on a wall from the others, just as `wall_share` does."""

import pytest
from helpers import exhaustive

import rtpsim

RUNNING = {"speed": 1, "duration": {"law": "exponential", "rate": 1}}
STATES = {
    "running": RUNNING,
    "diffusing": {"diffusivity": 0.3},
    "turning": {"speed": 1, "rotational_diffusivity": 1},
}


def simulate(model, averages, time=2, **settings):
    observables = {"x_histogram": False, "averages": averages}
    config = {"model": model, "times": [time], "observables": observables, **settings}
    return rtpsim.simulate(config, walkers=400, seed=1, threads=1, theory_time=1)


def interval(low, high, rule):
    ends = ((low, 1), (high, -1))
    return [{"shape": "plane", "point": [x], "normal": [n], "rule": rule} for x, n in ends]


@pytest.mark.parametrize("precision", ["float32", pytest.param("float64", marks=exhaustive)])
@pytest.mark.parametrize("state", ["running", "diffusing"])
def test_the_ends_of_an_interval(state, precision):
    for low, length, start in ((0, 1, 0.3), (0, 3e-6, 0.5), (-70.7, 100, 0.707), (50, 1, 0.9)):
        model = {
            "dimensions": 1,
            "parameters": {"a": low, "b": low + length},
            "states": [
                RUNNING | {"speed": length}
                if state == "running"
                else {"diffusivity": 0.1 * length**2}
            ],
            "position": [low + start * length],
            "walls": interval(low, low + length, "absorb"),
        }
        averages = {
            "alive": {"of": "t", "given": "a < x < b"},
            "left": "x == a",
            "right": "step(x - b)",
            "near": "x > a + 0.999*(b - a) and not x >= b",
        }
        result = simulate(model, averages, time=0.9, precision=precision)
        left, right = result["wall_share"].value[0]
        assert 0 < left + right < 1
        assert result["alive"].share[0] == pytest.approx(1 - left - right)
        assert (result["left"].value[0], result["right"].value[0]) == pytest.approx((left, right))
        assert result["near"].value[0] < 0.02


SQUARE = {"shape": "polygon", "points": [[-1, -1], [1, -1], [1, 1], [-1, 1]], "keep": "inside"}
DISC = {"shape": "sphere", "centre": [0, 0], "radius": 1}
FLOOR = {"shape": "plane", "point": [0, 0], "normal": [0, 1]}
SLOPE = {"shape": "plane", "point": [0.5, 0], "normal": [-1, -2]}


@pytest.mark.parametrize(
    ("wall", "free", "rule", "state"),
    [
        (DISC, "r < 1", "absorb", "diffusing"),
        (FLOOR, "y > 0", "slide", "running"),
        pytest.param(DISC, "x^2 + y^2 < 1", "slide", "turning", marks=exhaustive),
        pytest.param(FLOOR, "y > 0", "slide", "turning", marks=exhaustive),
        pytest.param(SLOPE, "x + 2*y < 0.5", "absorb", "turning", marks=exhaustive),
        pytest.param(SQUARE, "max(abs(x), abs(y)) < 1", "absorb", "running", marks=exhaustive),
    ],
)
def test_walls_in_a_plane(wall, free, rule, state):
    model = {"states": [STATES[state]], "walls": [wall | {"rule": rule}]}
    result = simulate(model, {"free": free})
    on_it = result["wall_share"].value[0, 0]
    assert 0.05 < on_it < 0.99
    assert result["free"].value[0] == pytest.approx(1 - on_it)


def test_a_threshold_close_to_a_wall_is_no_tie_however_far_walkers_go():
    walls = [
        FLOOR | {"rule": "slide"},
        FLOOR | {"point": [0, 1], "normal": [0, -1], "rule": "slide"},
    ]
    model = {"states": [RUNNING], "walls": walls, "drift": {"law": "uniform", "velocity": [500, 0]}}
    result = simulate(model, {"low": "y < 1e-4", "high": "y > 1 - 1e-4"}, time=20)
    found = result["low"].value[0], result["high"].value[0]
    assert found == pytest.approx(result["wall_share"].value[0], abs=0.01)


@pytest.mark.parametrize(
    ("rule", "state", "time", "has_floor"),
    [
        ("absorb", "running", 3, False),
        ("slide", "running", 300, True),
        pytest.param("absorb", "diffusing", 0.5, True, marks=exhaustive),
        pytest.param("absorb", "turning", 2, False, marks=exhaustive),
        pytest.param("stop", "running", 300, False, marks=exhaustive),
    ],
)
def test_obstacles(rule, state, time, has_floor):
    model = {
        "states": [STATES[state]],
        "medium": {"layout": "square", "spacing": 2, "radius": 0.7, "rule": rule},
        "walls": [FLOOR | {"point": [0, -1], "rule": "reflect"}] * has_floor,
        "position": [1, 1],
    }
    distance = "hypot(mod(x + 1, 2) - 1, mod(y + 1, 2) - 1)"
    result = simulate(model, {"free": f"{distance} > 0.7", "within": f"{distance} < 0.7"}, time)
    free = result["contact"].value[0, 0]
    assert 0.02 < free < 0.98
    assert result["free"].value[0] == pytest.approx(free)
    assert result["within"].value[0] == 0


@pytest.mark.parametrize(("wall", "depth"), [(DISC, "1 - r"), (SQUARE, "1 - max(abs(x), abs(y))")])
def test_a_threshold_a_hair_from_the_wall_is_not_taken_for_the_wall(wall, depth):
    model = {"states": [RUNNING], "walls": wall | {"rule": "absorb"}}
    averages = {"on": f"{depth} < 1e-9", "near": f"{depth} < 1e-5", "past": f"{depth} <= -1e-7"}
    result = simulate(model, averages)
    absorbed = 1 - result["survival"].value[0]
    assert absorbed > 0.3
    assert [result[name].value[0] for name in averages] == pytest.approx([absorbed, absorbed, 0])
