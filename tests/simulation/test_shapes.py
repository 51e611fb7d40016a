"""Polygons, lines, periods and the rules that go with them.

Each comparison has a false-alarm rate of 1e-4.
"""

import math

import leaks
import numpy as np
import pytest
from helpers import exhaustive, one_state, z_limit

import rtpsim

SQUARE = [[-1, -1], [1, -1], [1, 1], [-1, 1]]
ELL = [[0, 0], [3, 0], [3, 1], [1, 1], [1, 2.5], [0, 2.5]]  # of area 4.5 and perimeter 11
HOLE = [[0.2, 0.2], [0.8, 0.2], [0.2, 1]]  # 0.24 and 2.4
FUNNELS = [[[0, 0], [2, 1.5]], [[0, 4], [2, 2.5]]]
REVERSING = one_state(turn={"law": "discrete", "angles": [math.pi]}) | {"dimensions": 1}
DIFFUSING = {"states": [{"diffusivity": 1}]}


def polygon(points, rule, **more):
    return {"shape": "polygon", "points": points, "rule": rule} | more


def line(points, rule):
    return {"shape": "line", "points": points, "rule": rule}


def plane(point, normal, rule):
    return {"shape": "plane", "point": point, "normal": normal, "rule": rule}


def circle(rule, radius=1, **more):
    return {"shape": "sphere", "centre": [0, 0], "radius": radius, "rule": rule} | more


def regular(edges):
    angles = np.arange(edges) * 2 * np.pi / edges
    return np.c_[np.cos(angles), np.sin(angles)].tolist()


def run(model, times, *observables, walkers=20_000, **more):
    asked = {
        name: options
        for each in observables
        for name, options in (each if isinstance(each, dict) else {each: {}}).items()
    }
    config = {
        "model": model,
        "times": times,
        "observables": asked,
        "walkers": walkers,
        "seed": 29,
    } | more
    result = rtpsim.simulate(config, theory_time=None if "hits" in asked else 0)
    assert result.attributes["lost_walkers"] == 0
    return result


def assert_near(curve, exact, bias=0.0):
    assert np.all(
        np.abs(curve.value - exact)
        <= z_limit(curve.value.size) * curve.error + bias * np.abs(exact)
    )


def assert_alike(first, second, *names, bias=0.0):
    for name in names:
        one, other = first[name], second[name]
        limit = z_limit(len(names) * one.value.size) * np.hypot(
            one.error, other.error
        ) + bias * np.abs(one.value)
        assert np.all(np.abs(one.value - other.value) <= limit + 1e-5), (
            name,
            one.value,
            other.value,
        )


def places(result):
    return result["trajectories"].value.reshape(-1, result["trajectories"].value.shape[-1])


@pytest.mark.parametrize(
    "rule", ["reflect", pytest.param("scatter", marks=exhaustive), {"reflect": 1, "scatter": 3}]
)
def test_a_room_with_a_hole_and_a_line_is_hit_after_each_mean_chord_and_stays_uniform(rule):
    walls = [polygon(ELL, rule, holes=[HOLE]), line([[1.5, 0], [2.1, 0.8]], rule)]
    squares = {"xy_histogram": {"x_edges": [0, 1, 2, 3], "y_edges": [0, 1, 2.5]}}
    result = run(one_state() | {"walls": walls, "position": "uniform"}, [1, 10], "hits", squares)
    exact = (11 + 2.4 + 2) * np.array([1, 10]) / (math.pi * 4.26)
    assert_near(result["hits"], exact)
    np.testing.assert_allclose(result["hits"].theory, exact, rtol=1e-6)
    assert_near(result["xy_histogram"], np.array([[0.76, 1], [1, 0], [1, 0]]) / 4.26)


def test_funnels_pump_if_they_slide_and_not_if_they_are_mirrors():
    def among(rule):
        model = one_state(duration={"law": "exponential", "rate": 0.2}) | {
            "period": [8, 4],
            "position": "uniform",
        }
        return run(
            model | {"walls": [line(each, rule) for each in FUNNELS]},
            [50, 200],
            "hits",
            "mean_velocity",
        )

    mirrors, slides = among("reflect"), among("slide")["mean_velocity"]
    assert_near(mirrors["mean_velocity"], 0)
    assert_near(mirrors["hits"], exact := 10 * np.array([50, 200]) / (math.pi * 32))
    np.testing.assert_allclose(mirrors["hits"].theory, exact, rtol=1e-6)
    assert slides.value[0, 0] > 10 * slides.error[0, 0]


@pytest.mark.parametrize("dimensions", [2, pytest.param(3, marks=exhaustive)])
def test_in_a_channel_as_many_align_as_slide(dimensions):
    def vector(y):
        return [0, y, 0][:dimensions]

    model = one_state() | {"dimensions": dimensions}
    planes = run(
        model | {"walls": [plane(vector(y), vector(-y), "slide") for y in (-1, 1)]},
        [2, 20],
        "wall_share",
    )
    lines = [line([[0, y], [3, y]], "align") for y in (-1, 1)]
    aligned = run(
        model | {"walls": lines, "period": [3, None, None][:dimensions]},
        [2, 20],
        "wall_share",
        "msd",
    )
    assert_alike(planes, aligned, "wall_share")


def test_an_aligned_walker_keeps_its_speed_round_corners_and_leaves_at_an_end():
    def path_among(*walls):
        model = {"states": [{"speed": 1}], "walls": walls, "heading": [0.6, -0.8]}
        return places(
            run(
                model,
                [1.25, 2, 3.5, 5.5],
                {"trajectories": {"count": 1, "times": [1.25, 2, 3.5, 5.5]}},
                walkers=64,
            )
        )

    np.testing.assert_allclose(
        path_among(polygon(SQUARE, "align")), [[0.75, -1], [1, -0.5], [1, 1], [-1, 1]], atol=1e-3
    )
    np.testing.assert_allclose(path_among(line(SQUARE[:2], "align"))[-1], [5, -1], atol=1e-3)


def test_a_slider_goes_round_a_blunt_corner_leaves_a_sharp_one_and_stays_in_a_hollow():
    def end_on(points):
        model = {
            "states": [{"speed": 1}],
            "walls": line(points, "slide"),
            "heading": [0.6, -0.8],
            "position": [0, 0],
        }
        return places(run(model, [10], {"trajectories": {"count": 1, "times": [10]}}, walkers=64))[
            0
        ]

    # It reaches (3, 0) at time 5. Down a slope of 7 in 24 its speed is 0.8.
    np.testing.assert_allclose(
        end_on([[-1, 0], [3, 0], [27, -7]]), [3 + 4 * 0.96, -4 * 0.28], atol=2e-3
    )
    np.testing.assert_allclose(end_on([[-1, 0], [3, 0], [3, -7]]), [6, -4], atol=2e-3)
    np.testing.assert_allclose(end_on([[-1, 0], [3, 0], [2, 7]]), [3, 0], atol=2e-3)


def test_diffusion_leaves_a_triangle_in_the_exact_time():
    result = run(DIFFUSING | {"walls": polygon(regular(3), "absorb")}, [2], "exit_time")
    assert_near(result["exit_time"], 3 / 36, bias=0.003)


def test_diffusion_is_absorbed_on_the_edges_of_a_corner_that_juts_in_and_not_on_their_lines():
    model = DIFFUSING | {"walls": polygon(ELL, "absorb"), "position": [0.6, 0.6]}
    x, y = places(run(model, [20], {"trajectories": {"count": 2000}}, walkers=2000)).T
    is_in_the_open = (np.minimum(x, y) > 0.02) & (
        ((x < 0.98) & (y < 2.48)) | ((x < 2.98) & (y < 0.98))
    )
    assert not is_in_the_open.any()


def test_a_drift_towards_a_far_edge_gives_boltzmanns_density():
    """The density is exp(-2 x).

    In the middle of the room a walker sees no edge, yet its step must allow for them.
    """
    model = DIFFUSING | {
        "walls": polygon([[0, -2], [4, -2], [4, 2], [0, 2]], "reflect"),
        "position": [1, 0],
    }
    model |= {"drift": {"law": "uniform", "velocity": [-2, 0]}}
    assert_near(
        run(model, [20], "mean_position", walkers=4000)["mean_position"],
        [0.5 - 4 / math.expm1(8), 0],
    )


def test_walls_that_absorb_a_quarter_take_a_time_of_eight():
    walls = [plane([x], [-x], {"absorb": 0.25, "reflect": 0.75}) for x in (-1, 1)]
    assert_near(
        run(REVERSING | {"walls": walls}, [300], "exit_time", walkers=100_000)["exit_time"], 8
    )


def test_walls_that_pass_a_half_halve_the_diffusivity():
    model = REVERSING | {
        "walls": plane([0], [1], {"pass": 0.5, "reflect": 0.5}),
        "period": [1],
        "position": "uniform",
    }
    assert_near(run(model, [20, 100], "dispersion", walkers=50_000)["dispersion"], 0.25)


MOTIONS = {
    "straight": one_state(),
    "wobbling": one_state(rotational_diffusivity=0.5),
    "circling": one_state(angular_speed=1.3),
    "carried": one_state() | {"drift": {"law": "uniform", "velocity": [0.3, -0.5]}},
    "diffusing": DIFFUSING | {"drift": {"law": "uniform", "velocity": [0.3, -0.5]}},
}
RULES = ["reflect", "slide", "stop", "scatter", "absorb", "align"]
QUICK = [("straight", "slide")]
PAIRS = QUICK + [("straight", rule) for rule in ("reflect", "stop", "align")]
PAIRS += [
    ("carried", "reflect"),
    ("diffusing", "slide"),
    ("diffusing", "absorb"),
    ("wobbling", "align"),
    ("circling", "scatter"),
]


@pytest.mark.parametrize(
    ("motion", "rule"),
    [pytest.param(*each, marks=() if each in QUICK else exhaustive) for each in PAIRS],
)
def test_a_polygon_is_the_same_as_its_planes_and_as_its_circle(motion, rule):
    counts = ["hits"] * (motion == "straight") + ["contact"] * (motion in ("straight", "carried"))
    names = ["msd", "mean_position", *counts, *["survival"] * (rule == "absorb")]

    def within(*walls):
        times = [0.1, 0.4] if motion == "diffusing" else [1, 4]
        return run(
            MOTIONS[motion] | {"walls": walls, "position": [0.3, 0.1]}, times, *names, walkers=8000
        )

    planes = (plane(side * axis, -side * axis, rule) for axis in np.eye(2) for side in (1, -1))
    assert_alike(within(polygon(SQUARE, rule)), within(*planes), *names, bias=0.003)
    assert_alike(within(polygon(regular(2000), rule)), within(circle(rule)), *names, bias=0.003)


@pytest.mark.parametrize("shape", ["plane", "line"])
def test_a_heading_within_rounding_of_a_mirror_is_carried_along_it(shape):
    for angle in np.linspace(0.1, 1.4, 14):
        along, normal = (
            np.array([np.cos(angle), np.sin(angle)]),
            np.array([-np.sin(angle), np.cos(angle)]),
        )
        wall = (
            plane([0, 0], normal, "reflect")
            if shape == "plane"
            else line([-9 * along, 9 * along], "reflect")
        )
        model = {"states": [{"speed": 1}], "walls": wall, "heading": along, "position": normal}
        model |= {"drift": {"law": "uniform", "velocity": -normal}}
        ends = places(run(model, [5], {"trajectories": {"count": 1, "times": [5]}}, walkers=64))
        np.testing.assert_allclose(ends[0], 5 * along, atol=1e-3)


@exhaustive
def test_a_drift_that_holds_walkers_on_a_round_mirror_adds_no_hits_however_that_is_given():
    model = one_state() | {
        "drift": {"law": "uniform", "velocity": [0.9, -1.5]},
        "position": [-0.6, 1],
    }
    medium = {
        "layout": "listed",
        "centres": [[0, 0]],
        "radius": 1,
        "period": [50, 50],
        "rule": "reflect",
    }
    walls = polygon(regular(2000), "reflect", keep="outside"), circle("reflect", keep="outside")
    exact = run(model | {"medium": medium}, [1, 4], "hits", "contact", walkers=8000)
    for wall in walls:
        assert_alike(
            exact,
            run(model | {"walls": wall}, [1, 4], "hits", "contact", walkers=8000),
            "hits",
            "contact",
        )
    inside = model | {"position": [0, 0]}
    assert np.isnan(
        run(inside | {"walls": circle("reflect")}, [1], "hits", walkers=64)["hits"].value
    ).all()
    with pytest.raises(rtpsim.InputError, match="weights of a rule have no limit"):
        run(inside | {"walls": circle({"reflect": 9, "absorb": 1})}, [1], "hits", walkers=64)


@exhaustive
def test_a_slider_leaves_the_outside_of_a_polygon_as_it_does_that_of_its_circle():
    model = one_state() | {"period": [2.5, 3], "position": "uniform"}
    walls = polygon(regular(2000), "slide", keep="outside"), circle("slide", keep="outside")
    found = [
        run(model | {"walls": wall}, [1, 8], "hits", "contact", "msd", walkers=8000)
        for wall in walls
    ]
    medium = {
        "layout": "listed",
        "centres": [[0, 0]],
        "radius": 1,
        "period": [2.5, 3],
        "rule": "slide",
    }
    exact = run(one_state() | {"medium": medium}, [1, 8], "hits", "contact", "msd", walkers=8000)
    for each in found:
        assert_alike(exact, each, "hits", "contact", "msd", bias=0.003)


@pytest.mark.parametrize("motion", ["straight", pytest.param("diffusing", marks=exhaustive)])
def test_walls_that_pass_change_nothing_and_count_who_is_beyond(motion):
    walls = [
        circle("pass", 0.8),
        polygon(SQUARE, "pass"),
        plane([0.5, 0], [1, 0], "pass"),
        line([[0.5, 99], [0.5, -99]], "pass"),
    ]
    beyond = {"averages": {"disc": "r > 0.8", "box": "max(abs(x), abs(y)) > 1", "right": "x > 0.5"}}
    result = run(MOTIONS[motion] | {"walls": walls}, [0.5, 3], "crossings", "msd", beyond)
    shares = np.transpose([result[name].value for name in ("disc", "box", "right", "right")])
    np.testing.assert_allclose(result["crossings"].value, shares, atol=2e-4)
    times = np.array([0.5, 3])
    assert_near(
        result["msd"],
        2 * (times - 1 + np.exp(-times)) if motion == "straight" else 4 * times + 0.34 * times**2,
    )


def test_diffusion_finds_a_window_in_the_exact_time():
    """From the centre of a unit disc, through an arc of half-angle ε: 1/4 - ln sin(ε/2) (Caginalp
    and Chen 2012).
    """
    window = circle({"absorb": "x > 0.97", "reflect": "x <= 0.97"})
    result = run(DIFFUSING | {"walls": window}, [40], "exit_time", walkers=8000)
    assert_near(result["exit_time"], 0.25 - math.log(math.sin(math.acos(0.97) / 2)), bias=0.003)


@pytest.mark.parametrize(
    "rule", ["slide", *(pytest.param(each, marks=exhaustive) for each in ("reflect", "align"))]
)
def test_no_walker_leaks_from_two_lines_that_close_a_room_with_sharp_corners(rule):
    random = np.random.default_rng(1)
    for scale, shift in ((1, 0), (1e-3, 0), (40, 1e5)):
        walls = leaks.room(scale * leaks.star(random) + shift, rule, as_lines=True)
        assert leaks.hits_and_leaks(walls, scale, shift, walkers=20_000, seed=0)[1] == 0
    darts = leaks.room(scale * leaks.dart(random) + shift, rule, as_lines=True)
    assert leaks.hits_and_leaks(darts, scale, shift, walkers=5000, seed=0, repeats=True)[1] == 0
    assert leaks.hits_and_leaks(walls[:1], scale, shift, walkers=1000, seed=0)[1] > 0


def test_a_line_that_ends_on_a_plane_leaves_no_gap_for_a_slider():
    walls = [plane([0, y], [0, -y], "slide") for y in (-1, 1)] + [
        line([[0.5, -0.99999], [1, 0.99999]], "slide")
    ]
    assert (
        run(one_state() | {"walls": walls}, [100], {"averages": {"past": "x > 1.001"}})[
            "past"
        ].value
        == 0
    )


@exhaustive
def test_a_chip_is_an_outline_between_two_planes():
    walls = [
        polygon(ELL, "scatter"),
        plane([0, 0, 0], [0, 0, 1], "reflect"),
        plane([0, 0, 0.5], [0, 0, -1], "reflect"),
    ]
    hits = run(
        one_state() | {"dimensions": 3, "walls": walls, "position": "uniform"}, [10], "hits"
    )["hits"]
    assert_near(hits, exact := 10 * (11 / 4.5 + 2 / 0.5) / 4)
    assert hits.theory == pytest.approx(exact)


@exhaustive
def test_a_large_polygon_is_stored_whole_and_resumed():
    config = {
        "model": one_state() | {"walls": polygon(regular(30_000), "reflect")},
        "times": [2],
        "seed": 1,
    }
    rtpsim.simulate(config, walkers=1000, output="large.h5")
    assert len(rtpsim.load("large.h5").config.splitlines()) < 500
    assert (
        rtpsim.simulate(rtpsim.load("large.h5").config, walkers=2000, output="large.h5").walkers
        == 2000
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"walls": polygon([[0, 0], [2, 2], [2, 0], [0, 2]], "slide")},
            r"walls\[0\].points: .*crosses.* \(1, 1\)",
        ),
        ({"walls": line([[0, 0], [2, 2], [2, 0], [0, 2]], "slide")}, r"crosses itself at \(1, 1\)"),
        (
            {"walls": polygon(SQUARE, "slide", holes=[[[2, 2], [3, 2], [3, 3]]])},
            r"holes: .*hole outside it at \(2, 2\)",
        ),
        ({"walls": polygon([[0, 0], [1, 1]], "slide")}, "3 or more points"),
        (
            {"walls": polygon([[0, 0, 0], [1, 1, 0], [1, 0, 0]], "slide")},
            r"points\[0\]: needs x and y",
        ),
        ({"walls": polygon(ELL, "slide"), "position": [2, 2]}, "beyond wall 0"),
        ({"walls": line(SQUARE, "slide"), "dimensions": 1}, "needs 2 or 3 dimensions"),
        ({"walls": plane([1], [-1], "align"), "dimensions": 1}, "'align' needs 2 or 3"),
        ({"walls": circle({"absorb": 1, "reflekt": 1})}, "unknown rule 'reflekt'"),
        ({"walls": circle({"absorb": -1, "reflect": 1})}, r"rule.absorb: must be"),
        ({"walls": circle({"absorb": 0})}, "needs a weight above 0"),
        ({"walls": circle({"absorb": 1, "reflect": 1})} | DIFFUSING, "would depend on the step"),
        (
            {"walls": circle({"absorb": "1 + x/2", "reflect": 1})} | DIFFUSING,
            "would depend on the step",
        ),
        (
            {"walls": circle({"absorb": "x", "reflect": 1})},
            "negative, all 0 or not finite beside a walker at x = -",
        ),
        (
            {"walls": circle({"absorb": 1, "slide": 1})} | MOTIONS["wobbling"],
            "no limit as steps shrink",
        ),
        (
            {"walls": circle("reflect", keep="outside"), "period": 1.5},
            "radius: must be under half of the period",
        ),
        ({"walls": plane([0, 0], [1, 1.3], "reflect"), "period": 1}, "does not fit the period"),
        ({"period": [1]}, "period: needs a length or null for each of the 2"),
        (
            {"medium": {"layout": "square", "spacing": 3, "radius": 1, "rule": "pass"}},
            "'pass' is for walls",
        ),
    ],
)
def test_a_mistake_is_named(change, message):
    with pytest.raises(rtpsim.InputError, match=message):
        run({"states": one_state()["states"]} | change, [3], walkers=256)


def test_a_copy_whose_box_alone_reaches_the_period_is_left_out():
    """Cauchy's mean chord is π times the free area over the perimeter."""
    sliver = np.array([[-0.7, 0.1], [0.1, -0.7], [-0.4, -0.4]])
    model = one_state() | {
        "walls": polygon(sliver, "reflect", keep="outside"),
        "period": 1,
        "position": "uniform",
    }
    perimeter = np.linalg.norm(sliver - np.roll(sliver, 1, axis=0), axis=1).sum()
    assert_near(
        run(model, [5], "hits", walkers=4000)["hits"], 5 * perimeter / (math.pi * (1 - 0.08))
    )
