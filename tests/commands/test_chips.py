"""Chips and fields from their files to a summary, a preview, a map and a fit."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from helpers import DATA, exhaustive, z_limit
from matplotlib.backends.backend_agg import FigureCanvasAgg
from typer.testing import CliRunner

import rtpsim
from rtpsim.cli import app
from rtpsim.config import document, plan
from rtpsim.geometry.outlines.polygons import packed
from rtpsim.reporting.free_area import free_shares
from rtpsim.reporting.preview import picture
from rtpsim.reporting.summary import summary
from rtpsim.reporting.wall_flow import flows_into

CHIPS = DATA / "chips"
TRACKS = CHIPS / "camera_channel.csv.gz"
# Two discs of radius 200, and a strip of half-width 50 from the middle of one to that of the other.
PORTS = 1e5 + 2 * (np.pi * 200**2 - 50 * np.sqrt(200**2 - 50**2) - 200**2 * np.arcsin(1 / 4))
AREAS = {
    "long_channel_pillars": 40_000 * 30 - 20 * 9 * np.pi,
    "invisible_page": 5000,
    "hatch_and_mark": 160_000 + 400 * np.pi,
    "channel_and_ports": PORTS,
    "ring_channel": 4000 * np.pi,
    "one_pixel_channel": 2800,
    "empty_top_cell": 2000,
    "far_mark": 3600 + (100**2 - 16 * 1.5**2) * np.pi,
}


def config_of(name, overrides=None):
    return plan.load(CHIPS / f"{name}.yaml", overrides).configs[0]


def printed(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False).stdout


@pytest.mark.parametrize("name", AREAS)
def test_a_drawing_has_its_area(name):
    assert config_of(name).model.walls[0].drawn().area == pytest.approx(AREAS[name], rel=1e-4)


def test_pillars_near_a_rim_stay_and_a_channel_of_one_pixel_keeps_its_width():
    assert len(config_of("long_channel_pillars").model.walls[0].drawn().geoms[0].interiors) == 20
    chip = config_of("one_pixel_channel").model.walls[0].drawn()
    across = chip.intersection(shapely.LineString([(100, 0), (100, 40)]))
    assert across.length == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("name", "said", "point", "area"),
    [
        ("framed_channel", "unfilled outline", [1000, 500], 160_000),
        ("grey_pillars", "#99ccff, #444444", [5, 95], 5000 - 100 * np.pi),
    ],
)
def test_what_can_mean_two_things_is_settled_by_contains(name, said, point, area):
    with pytest.raises(rtpsim.InputError, match=f"{said}.*'contains"):
        config_of(name)
    config = config_of(name, {"model.walls.0.contains": point})
    assert config.model.walls[0].drawn().area == pytest.approx(area, rel=1e-4)


def test_preview_shows_what_was_left_out():
    figure = picture(config_of("framed_channel", {"model.walls.0.contains": [1000, 500]}))
    assert "left out" in [each.get_text() for each in figure.axes[0].get_legend().get_texts()]
    assert figure.axes[0].get_ylim()[1] > 1000


def test_no_walker_leaves_an_image():
    result = rtpsim.simulate(CHIPS / "dark_pores.yaml", walkers=500, threads=1)
    assert result["outside"].value[-1] == 0


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("both_ends", [105], -1),
        ("comsol_flow", [20, 30], 3020),
        ("nan_in_pillar", [20, 30], 3020),
        ("with_time", [20, 30, 1], 3070),
        ("speed_and_u", [20, 30], -3020),
    ],
)
def test_a_table_has_its_value(name, place, value):
    config = config_of(name)
    assert not config.unsound
    assert config.model.scope.tables["f"](*map(np.array, place)) == pytest.approx(value)


@exhaustive
def test_a_step_in_a_diffusivity_keeps_a_uniform_start_uniform():
    """A false alarm has the chance 1e-4."""
    result = rtpsim.simulate(CHIPS / "step_in_diffusivity.yaml", walkers=400)
    assert abs(result["in_gel"].value[-1] - 0.5) < z_limit(1) * 0.5 / np.sqrt(400)


def test_a_flow_in_metres_is_refused_until_it_is_scaled():
    with pytest.raises(rtpsim.InputError, match=r"misses nearly all of the room.*'scale'"):
        rtpsim.simulate(CHIPS / "flow_in_metres.yaml")
    config = config_of("flow_in_metres", {"model.tables.u.scale": 1e6})
    assert not config.unsound
    assert config.model.scope.tables["u"].span(0) == pytest.approx((0, 200))
    assert not flows_into(config.model, 0)
    assert len(picture(config).axes[1].images) == 2


def test_the_summary_gives_the_share_beyond_a_table():
    """A quarter of the start is beyond it, and nobody gets far. False alarms: 1e-4."""
    Path("speed.csv").write_text("x,v\n0.5,1e-6\n1.5,2e-6\n2.5,1e-6")
    model = {
        "dimensions": 1,
        "states": [{"speed": "v(x)"}],
        "position": {"box": [[0, 4]]},
        "tables": {"v": {"file": "speed.csv"}},
    }
    result = rtpsim.simulate({"model": model}, times=[1], walkers=2000, seed=1, theory_time=0)
    share = result["beyond_tables"].value[0, 0]
    assert abs(share - 0.25) < z_limit(1) * np.sqrt(0.25 * 0.75 / 2000)
    text = " ".join(summary(result).split())
    assert f"over [0.5, 2.5]; at the times observed, up to {100 * share:.3g} % of the" in text


@pytest.mark.parametrize("kind", ["sphere", "polygon", "medium"])
def test_a_flow_through_a_pillar_is_told_from_one_round_it(kind):
    angles = np.arange(200) * np.pi / 100
    pillar = {
        "sphere": {"walls": {"shape": kind, "centre": [0, 0], "radius": 1}},
        "polygon": {"walls": {"shape": kind, "points": np.c_[np.cos(angles), np.sin(angles)]}},
        "medium": {"medium": {"layout": "listed", "centres": [[0, 0]], "radius": 1}},
    }[kind]
    own = {"period": [9, 9]} if kind == "medium" else {"keep": "outside"}
    model = {key: value | own | {"rule": "slide"} for key, value in pillar.items()}
    model |= {"states": [{"speed": 1}], "position": {"box": [[2, 4], [-4, 4]]}}

    def shares(*velocity):
        drift = {"law": "formula", "velocity": velocity}
        return list(flows_into(rtpsim.Model(**model, drift=drift), 0).values())

    # The flow is steep where the cosine is over a quarter. The bound is 4 standard errors.
    assert shares(1, 0) == pytest.approx([np.arccos(0.25) / np.pi], abs=0.045)
    assert shares("1 - (x^2 - y^2)/r^4", "-2*x*y/r^4") == []


def test_a_shear_flow_runs_along_a_floor_but_into_a_wall_across_it():
    walls = [{"shape": "plane", "point": [0, 0], "normal": n} for n in ([0, 1], [-1, 0])]
    model = rtpsim.Model(
        states=[{"speed": 1}],
        walls=[wall | {"rule": "slide"} for wall in walls],
        drift={"law": "shear", "rate": 1},
        position={"box": [[-2, 0], [1, 2]]},
    )
    assert flows_into(model, 0) == {"wall 1": 1}


def test_the_free_share_of_each_bin_is_exact():
    area = shapely.Point(5, 4).buffer(3.7).difference(shapely.box(4, 3, 6, 4.5))
    x, y = np.arange(11.0), np.array([0, 1, 3, 3.5, 6, 8])
    bins = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:])
    expected = shapely.area(shapely.intersection(area, bins)) / shapely.area(bins)
    np.testing.assert_allclose(free_shares(area, x, y), expected, atol=1e-12)


def test_the_map_of_a_fine_grid_shows_its_density_in_colour():
    result = rtpsim.simulate(CHIPS / "fine_grid.yaml", walkers=200_000, times=[0.1], threads=1)
    figure = rtpsim.plot(result, only="xy_histogram", cscale="log", output="map.png")
    mesh, walls = figure.axes[0].collections
    # Whole bins are 13 by 3.3, and the channels 4 wide.
    assert np.ma.median(mesh.get_array()) == pytest.approx(1 / 329_600, rel=0.2)
    assert type(mesh.norm).__name__ == "LogNorm"
    assert walls.get_linewidth()[0] < 0.1
    assert figure.axes[0].patches[0].zorder < mesh.zorder


def test_a_pillar_that_is_smaller_than_a_bin_is_grey_on_the_map():
    room, pillar = shapely.box(0, 0, 100, 100), shapely.box(30, 30, 36, 36)
    points, hole = (shapely.get_coordinates(each)[:-1].tolist() for each in (room, pillar))
    model = {
        "states": [{"speed": 1, "duration": {"law": "exponential", "mean": 1}}],
        "position": "uniform",
        "walls": [{"shape": "polygon", "points": points, "holes": [hole], "rule": "reflect"}],
    }
    config = {"model": model, "times": [0.1], "observables": {"xy_histogram": {"bins": 4}}}
    figure = rtpsim.plot(rtpsim.simulate(config, walkers=1000, threads=1), only="xy_histogram")
    paper = FigureCanvasAgg(figure)
    paper.draw()
    x, y = figure.axes[0].transData.transform((33, 33)).astype(int)
    assert np.asarray(paper.buffer_rgba())[-y, x, :3] / 255 == pytest.approx([0.82] * 3, abs=0.01)


def test_tracks_that_fit_only_when_turned_over_are_named_so():
    arguments = "preview", CHIPS / "camera_channel.yaml", "--tracks", TRACKS, "--pixel-size", 0.5
    assert "'y_axis: down'" in printed(*arguments)
    assert "tracks: 0 % of" in printed(*arguments, "--set", "model.walls.0.y_axis=down")
    with pytest.raises(rtpsim.InputError, match="turned over"):
        rtpsim.fit(
            TRACKS,
            config=CHIPS / "camera_channel.yaml",
            free=["states.run.speed"],
            pixel_size=0.5,
            frame_interval=0.05,
        )


@exhaustive
def test_a_mask_and_the_tracks_of_its_camera_go_into_one_fit():
    config = document.read(CHIPS / "camera_channel.yaml").value
    config["model"]["walls"][0] |= {"file": CHIPS / "camera_channel.png", "y_axis": "down"}
    free = ["states.run.speed", "states.run.duration.rate"]
    found = rtpsim.fit(TRACKS, config=config, free=free, pixel_size=0.5, frame_interval=0.05)
    speed, rate = (found.estimates[key].value for key in free)
    assert (speed, rate) == (pytest.approx(20, rel=0.03), pytest.approx(1, rel=0.15))


def test_a_result_of_an_earlier_release_keeps_its_own_outline():
    """That release took the hidden page of this drawing for a frame, and wrote no notes."""
    for suffix in ("yaml", "svg"):
        shutil.copy(CHIPS / f"invisible_page.{suffix}", ".")
    old = config_of("invisible_page").to_mapping()
    outline = rtpsim.Polygon(points=[[0, 0], [200, 0], [200, 75], [0, 75]], rule="reflect").drawn()
    old["model"]["walls"] = [{"shape": "drawing", "outline": packed(outline), "rule": "reflect"}]
    rtpsim.simulate(old, walkers=100, output="run.h5")
    with pytest.warns(UserWarning, match="as an earlier rtpsim read it"):
        resumed = rtpsim.simulate("invisible_page.yaml", walkers=200, output="run.h5")
    assert (resumed.walkers, "area 15000" in summary(resumed)) == (200, True)
    fresh = rtpsim.simulate("invisible_page.yaml", walkers=100, output="run.h5", force=True)
    assert "area 5000, in 1 part with 0 holes. Left out are hidden shapes: 1" in summary(fresh)
    assert rtpsim.simulate("invisible_page.yaml", walkers=200, output="run.h5").walkers == 200


def test_a_flow_does_not_point_into_the_joined_ends_of_a_periodic_channel():
    channel = {"shape": "polygon", "points": [[0, 0], [15, 0], [15, 4], [0, 4]], "rule": "slide"}
    keys = {"states": [{"speed": 1}], "walls": channel, "position": "uniform"}
    keys["drift"] = {"law": "uniform", "velocity": [1, 0]}
    assert flows_into(rtpsim.Model(**keys), 0)
    assert not flows_into(rtpsim.Model(**keys, period=[15, None]), 0)
