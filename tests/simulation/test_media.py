"""Media and flows, against values that were confirmed by separate simulations.

Each is held to 4.5 standard errors (a false alarm in 150,000) and the stated bias.
"""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, also_on_xla, cli, exhaustive, write_config
from scipy import spatial

import rtpsim
from rtpsim.reporting.summary import summary

STRAIGHT = {"name": "run", "speed": 1}


def tumbling(rate):
    return STRAIGHT | {"duration": {"law": "exponential", "rate": rate}}


def square(radius=0.4, rule="reflect", **more):
    return {"layout": "square", "spacing": 1, "radius": radius, "rule": rule} | more


def poisson(rule, density=0.2):
    return {"layout": "random", "radius": 1, "density": density, "rule": rule}


def slit(half, rule, dimensions=2, axis=1):
    units = [side * np.eye(dimensions)[axis] for side in (1, -1)]
    return [
        {"shape": "plane", "point": -half * unit, "normal": unit, "rule": rule} for unit in units
    ]


def simulate(times, walkers=40_000, observables=None, seed=1, options=None, **model):
    config = {
        "model": model,
        "times": times,
        "observables": {"x_histogram": False} | (observables or {}),
    }
    result = rtpsim.simulate(config, walkers=walkers, seed=seed, **options or {})
    assert result.attributes["lost_walkers"] == 0
    assert result.verdict.agrees, result.verdict
    return result


def assert_near(curve, expected, index=-1, doubt=0.0, bias=1e-5, has_theory=False):
    bound = 4.5 * np.hypot(curve.error[index], doubt) + bias * np.abs(expected)
    assert np.all(np.abs(curve.value[index] - expected) <= bound), (
        curve.value[index],
        curve.error[index],
    )
    if has_theory:
        assert curve.theory[index] == pytest.approx(expected, rel=3e-6)
        assert np.isfinite(curve.z[index])


@pytest.mark.parametrize(
    ("dimensions", "time", "free"),
    [pytest.param(2, 3, 0.301194, marks=also_on_xla), (3, 2, 0.284610)],
)
def test_the_free_path_in_a_random_medium(dimensions, time, free, backend):
    stopped = simulate([1, time], dimensions=dimensions, states=[STRAIGHT], medium=poisson("stop"))
    assert_near(stopped["contact"], free, (-1, 0), has_theory=True)
    assert stopped.attributes["porosity"] == pytest.approx(
        math.exp(-0.2 * math.pi * (1, 4 / 3)[dimensions - 2])
    )


def test_an_absorbing_medium_lets_the_same_share_survive():
    assert_near(
        simulate([1, 3], states=[STRAIGHT], medium=poisson("absorb"))["survival"],
        0.301194,
        has_theory=True,
    )


@pytest.mark.parametrize(
    ("dimensions", "rule", "hits"),
    [
        (2, "reflect", 8.042704),
        (3, "scatter", 3.433822),
        *(
            pytest.param(*each, marks=exhaustive)
            for each in [(2, "scatter", 8.042704), (3, "reflect", 3.433822)]
        ),
    ],
)
def test_walkers_hit_once_in_each_mean_chord(dimensions, rule, hits, backend):
    result = simulate(
        [0.2, 1, 5], dimensions=dimensions, states=[tumbling(0.7)], medium=square(rule=rule)
    )
    assert_near(result["hits"], hits, has_theory=True)


LISTED = {
    "layout": "listed",
    "centres": [[0, 0], [2.1, 1], [-3, 1.4]],
    "radii": [0.9, 0.4, 0.3],
    "period": [4, 2.5],
}


@pytest.mark.parametrize(
    "more",
    [
        {"medium": LISTED | {"rule": "reflect"}},
        pytest.param({"medium": square(0.2, jitter=0.25)}, marks=exhaustive),
        pytest.param({"medium": poisson("scatter", 1.0)}, marks=exhaustive),
        pytest.param({"medium": poisson("reflect"), "walls": slit(2, "scatter")}, marks=exhaustive),
        pytest.param(
            {"medium": square(), "states": [STRAIGHT | {"rotational_diffusivity": 1}]},
            marks=[exhaustive, also_on_xla],
        ),
    ],
)
def test_so_they_do_in_any_medium(more, backend):
    assert np.isfinite(simulate([0.2, 1, 5], **{"states": [tumbling(1)]} | more)["hits"].z).all()


@pytest.mark.parametrize(
    ("dimensions", "share"), [(2, 0.445759), pytest.param(3, 0.255610, marks=exhaustive)]
)
def test_the_share_at_rest(dimensions, share, backend):
    states = [
        STRAIGHT | {"turn": "none"},
        {"name": "rest", "duration": {"law": "exponential", "mean": 0.5}},
    ]
    medium = square(rule="scatter", enter="rest")
    result = simulate([1, 60], dimensions=dimensions, states=states, start="run", medium=medium)
    assert_near(result["occupancy"], share, (-1, 1), bias=2e-3, has_theory=True)
    assert np.isnan(result["occupancy"].theory[0]).all()


def test_the_residence_time(backend):
    pillars = [[1.5, 0], [-1.5, 0], [0, 1.5], [0, -1.5]]
    walls = [{"shape": "sphere", "centre": [0, 0], "radius": 3, "rule": "absorb"}]
    walls += [
        {"shape": "sphere", "centre": each, "radius": 0.8, "keep": "outside", "rule": "reflect"}
        for each in pillars
    ]
    result = simulate([1000], 100_000, states=[tumbling(0.5)], walls=walls, position={"wall": 0})
    assert_near(result["exit_time"], 3.371976, has_theory=True)


def test_a_rough_slit_in_space(backend):
    model = {
        "dimensions": 3,
        "states": [tumbling(1)],
        "walls": slit(0.5, "scatter", 3, 2),
        "position": "uniform",
    }
    assert_near(
        simulate([3], 100_000, {"variance": {}, "hits": {}}, **model)["variance"],
        2.130823 / 2,
        (-1, slice(2)),
    )


def test_the_lorentz_gas(backend):
    medium = {"layout": "hexagonal", "spacing": 2.2, "radius": 1, "rule": "reflect"}
    result = simulate([10, 30, 100], states=[STRAIGHT], medium=medium)
    assert_near(result["dispersion"], 0.16946, doubt=0.00037)
    assert_near(result["hits"], 190.4816, has_theory=True)
    assert "it has settled" in " ".join(summary(result).split())


@pytest.mark.parametrize("dimensions", [pytest.param(2, marks=also_on_xla), 3])
def test_sliding_past_one_obstacle_takes_its_exact_time(dimensions, backend):
    b, start = 0.2, 3 - math.sqrt(1 - 0.2**2)
    times = [
        start - 1e-4,
        start + 1e-4,
        start + 2.292432 - 1e-4,
        start + 2.292432 + 1e-4,
        start + 4.292432,
    ]
    across = np.array([[1], [0.6, 0.8]][dimensions - 2])
    model = {
        "dimensions": dimensions,
        "position": [-3, *b * across],
        "heading": np.eye(dimensions)[0],
    }
    result = simulate(times, 16, states=[STRAIGHT], medium=square(1, "slide", spacing=20), **model)
    assert result["contact"].value[:, 1].tolist() == [0, 1, 1, 0, 0]
    np.testing.assert_allclose(result["mean_position"].value[-1], [2, *across], atol=1e-5)
    assert result["hits"].value[-1] == 1


def test_sliding_among_random_discs(backend):
    result = simulate([50], states=[tumbling(0.2)], medium=poisson("slide", 0.5 / math.pi))
    assert_near(result["msd"], 169.32, doubt=0.34)
    assert_near(
        result["contact"], np.array([0.2283, 0.2823]), (-1, slice(1, 3)), np.array([0.0004, 0.0007])
    )


@pytest.mark.parametrize(
    ("dimensions", "medium", "diffusivity"),
    [
        (2, square(math.sqrt(0.5 / math.pi)), 0.6493),
        pytest.param(
            2,
            square(math.sqrt(0.25 * 3**0.5 / math.pi), layout="hexagonal"),
            0.6656,
            marks=exhaustive,
        ),
        pytest.param(
            3, square((0.9 / (4 * math.pi)) ** (1 / 3), "slide"), 0.8652, marks=exhaustive
        ),
    ],
)
def test_diffusion_among_obstacles(dimensions, medium, diffusivity):
    result = simulate(
        [0.3, 1.2], 50_000, dimensions=dimensions, states=[{"diffusivity": 1}], medium=medium
    )
    assert_near(result["dispersion"], diffusivity, bias=5e-3)


@also_on_xla
def test_a_rod_in_shear_follows_jefferys_orbit(backend):
    model = {"dimensions": 3, "states": [{"aspect_ratio": 3}], "drift": {"law": "shear", "rate": 2}}
    result = simulate([2], 16, {"trajectories": {"count": 1}}, heading=[0, 0.6, 0.8], **model)
    np.testing.assert_allclose(
        result["trajectories"].direction[0, -1], [0.896516, 0.116182, 0.427505], atol=2e-5
    )


@pytest.mark.parametrize(("ratio", "middle", "speed"), [(1, 0.5, 10 / 3), (10, 0.4217, 3.1689)])
def test_rods_leave_the_centre_of_a_channel_and_spheres_do_not(ratio, middle, speed):
    state = tumbling(1) | {"rotational_diffusivity": 0.2, "aspect_ratio": ratio}
    model = {
        "drift": {"law": "poiseuille", "peak": 5, "half_width": 1},
        "walls": slit(1, "reflect"),
        "position": "uniform",
    }
    across = {"xy_histogram": {"x_edges": [-1e3, 1e3], "y_edges": [-1, -0.5, 0.5, 1]}}
    result = simulate([10, 20], 10_000, across, states=[state], **model)
    assert abs(result["xy_histogram"].counts[0, 0, 1] / 10_000 - middle) < 4.5 * 0.005
    position = result["mean_position"]
    assert (
        abs(np.diff(position.value[:, 0])[0] / 10 - speed)
        < 4.5 * position.error[-1, 0] / 10 + 2e-3 * speed
    )


PIPE = {"shape": "cylinder", "point": [0, 0, 0], "axis": [1, 0, 0], "radius": 1, "rule": "reflect"}


@pytest.mark.parametrize(
    ("model", "time", "variance"),
    [
        (
            {
                "walls": slit(0.5, "reflect"),
                "drift": {"law": "poiseuille", "peak": 45, "half_width": 0.5},
            },
            0.2,
            1.900079,
        ),
        (
            {"dimensions": 3, "walls": [PIPE], "drift": {"law": "pipe", "peak": 40, "radius": 1}},
            0.5,
            8.222937,
        ),
    ],
)
def test_taylors_dispersion(model, time, variance):
    result = simulate(
        [time / 2, time], 20_000, states=[{"diffusivity": 1}], position="uniform", **model
    )
    assert_near(result["variance"], variance, (-1, 0), bias=1e-3, has_theory=True)


@exhaustive
def test_the_errors_of_dispersion_and_hits_are_true():
    """Over 300 seeds the scatter of a value is known to 4 %; the bounds are 4.5 of that."""
    model = {
        "states": [tumbling(1)],
        "medium": poisson("reflect"),
        "drift": {"law": "uniform", "velocity": [0.5, 0]},
    }
    runs = [simulate([4, 5], 1000, seed=seed, **model) for seed in range(300)]
    for name in ("dispersion", "hits", "variance"):
        values, errors = (
            np.array([getattr(run[name], part)[-1] for run in runs]) for part in ("value", "error")
        )
        np.testing.assert_allclose(values.std(axis=0) / errors.mean(axis=0), 1, atol=0.185)


@pytest.mark.parametrize(
    ("dimensions", "medium"),
    [(2, square(0.45, "slide")), (2, square(0.3, jitter=0.4)), (3, poisson("slide"))],
)
def test_nobody_gets_into_an_obstacle_a_million_cells_away(dimensions, medium, backend):
    start = {"box": [[1e6, 1e6 + 2]] * dimensions}
    tracked = {"trajectories": {"count": 200}}
    result = simulate(
        np.arange(1, 41),
        4000,
        tracked,
        dimensions=dimensions,
        states=[tumbling(0.3)],
        medium=medium,
        position=start,
    )
    paths = result["trajectories"]
    if "obstacles" in paths.extras:
        trees = (spatial.KDTree(each[np.isfinite(each[:, 0])]) for each in paths.obstacles)
        nearest = np.array(
            [tree.query(path)[0] for tree, path in zip(trees, paths.value, strict=True)]
        )
    else:
        nearest = np.linalg.norm(paths.value - np.rint(paths.value), axis=-1)
    # and they are the obstacles that it met
    assert -2e-5 < nearest.min() / medium["radius"] - 1 < 5e-3


@exhaustive
@pytest.mark.parametrize(
    ("dimensions", "medium"), [(2, poisson("slide")), (2, square(0.45)), (3, poisson("slide"))]
)
def test_obstacles_hold_with_the_rounding_of_a_gpu(dimensions, medium, gpu_rounding):
    test_nobody_gets_into_an_obstacle_a_million_cells_away(dimensions, medium, "native")


def test_a_folded_map_is_uniform_outside_the_obstacles():
    result = simulate(
        [30],
        100_000,
        {"xy_histogram": {"fold": True, "bins": 10}},
        states=[tumbling(1)],
        medium=square(),
    )
    density = result["xy_histogram"]
    assert (density.outside, density.counts[0, 0, 0], density.counts[0, -1, -1]) == (0, 0, 0)
    assert_near(density, 1 / (1 - math.pi * 0.16), (0, slice(4, 6)))
    assert len(rtpsim.plot(result, only=["xy_histogram"]).axes[0].collections) == 2


CSV_FILES = [
    "x,y,radius\n0,0,0.9\n2.1,1,0.4\n-3,1.4,0.3\n",
    "\ufeffid;Y (µm);X (µm);Diameter\r\n1;0;0;1,8\r\n2;1;2,1;0,8\r\n\r\n3;1,4;-3;0,6;\r\n",
    "# x y r\n0.0e+00 0.0e+00 9.0e-01\n2.1e+00 1.0e+00 4.0e-01\n-3.0e+00 1.4e+00 3.0e-01\n",
    '"0"\t"0"\t"0.9"\n2.1\t1\t0.4\n-3\t1.4\t0.3',
]


@pytest.mark.parametrize("text", CSV_FILES)
def test_centres_come_from_a_file_that_the_result_then_does_without(text):
    Path("in").mkdir()
    Path("in/pillars.csv").write_bytes(text.encode())
    medium = "{layout: listed, centres: pillars.csv, period: [4, 2.5], rule: reflect}"
    config = write_config(
        f"{{model: {{states: [{{speed: 1}}], medium: {medium}}}, times: [1], seed: 1}}",
        "in/walk.yaml",
    )
    first = rtpsim.simulate(config, walkers=100, output="run.h5")
    Path("in/pillars.csv").unlink()
    expected = rtpsim.predict(
        {"model": {"states": [{"speed": 1}], "medium": LISTED | {"rule": "reflect"}}, "times": [1]}
    )
    assert first["hits"].theory == pytest.approx(expected["hits"].theory)
    assert rtpsim.simulate(config, walkers=200, output="run.h5").walkers == 200


WEDGE = [
    {"shape": "plane", "point": [0, 0], "normal": normal, "rule": "slide"}
    for normal in ([1, 1], [1, -2])
]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"medium": square(0.75)}, "medium: there is no free room"),
        ({"medium": square(), "position": [3.1, 0]}, "position: .* inside an obstacle"),
        ({"medium": poisson("slide", 40)}, "density: is too dense for its cells"),
        ({"medium": square(jitter=9)}, "too dense for its cells"),
        ({"medium": LISTED | {"centres": [[0, 0]] * 20_001, "rule": "stop"}}, "the limit is 20000"),
        (
            {"medium": square(rule="stop"), "states": [STRAIGHT | {"diffusivity": 1}]},
            "both swims and diffuses",
        ),
        ({"medium": square(enter="rset")}, "enter: no state is named 'rset'"),
        ({"walls": WEDGE, "position": "uniform"}, "this one is open"),
        ({"walls": WEDGE, "position": {"wall": 0}}, "this one is open"),
        ({"walls": [PIPE]}, "'cylinder' needs 3 dimensions"),
        (
            {"medium": LISTED | {"centres": "nowhere.csv", "rule": "stop"}},
            "centres: cannot read nowhere.csv",
        ),
    ],
)
def test_mistakes_are_named(model, cause):
    with pytest.raises(rtpsim.InputError, match=cause):
        rtpsim.predict({"model": {"states": [STRAIGHT]} | model, "times": [1]})


def test_a_mistake_has_its_line():
    text = (
        "model:\n  states: [{speed: 1}]\n  medium: {layout: square, spacing: 1, radius: 1, rule: "
        "stop}\ntimes: [1]\n"
    )
    assert "line 3" in cli("run", write_config(text), status=2).stderr


@exhaustive
def test_a_walker_that_heads_straight_at_a_disc_does_not_creep_into_its_neighbour():
    """That needs a heading within about 1e-5 of a normal, in a corner: a few of these walkers have
    one.
    """
    result = rtpsim.simulate(
        ROOT / "configs" / "random_discs.yaml", observables={"x_histogram": False}
    )
    assert [point.attributes["lost_walkers"] for point in result.points] == [0] * 6


def test_titles_above_centres_are_skipped_but_a_spreadsheets_error_is_no_comment():
    medium = {
        "layout": "listed",
        "centres": "c.csv",
        "radius": 0.1,
        "period": [4, 4],
        "rule": "reflect",
    }
    config = {
        "model": {"states": [{"speed": 1}], "medium": medium},
        "times": [1],
        "observables": {"x_histogram": False},
    }
    Path("c.csv").write_text("Pillars, chip 3\n\nx,y\n(µm),(µm)\n1,2\n3,3\n")
    assert (
        rtpsim.predict(config).config
        == rtpsim.predict(config, overrides={"medium.centres": [[1, 2], [3, 3]]}).config
    )
    Path("c.csv").write_text("x,y\n#DIV/0!,2\n3,3\n")
    with pytest.raises(rtpsim.InputError, match="line 2: a number is missing"):
        rtpsim.predict(config)
