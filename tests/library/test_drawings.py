"""Files as CAD programs save them, written here by other code than reads them."""

import itertools
import math
import subprocess
import sys
from pathlib import Path

import ezdxf
import gdstk
import numpy as np
import pytest
import shapely
from helpers import cli, exhaustive, write_config
from PIL import Image

import rtpsim

ROOM = shapely.Polygon([(0, 0), (40, 0), (40, 10), (10, 10), (10, 30), (0, 30)]).difference(
    shapely.Point(5, 20).buffer(2, 256)
)


def read(file, **options):
    return rtpsim.Drawing(file=file, rule="slide", **options).drawn()


def assert_is(found, expected, share=1e-4):
    assert found.is_valid
    assert found.symmetric_difference(expected).area <= share * expected.area


def dxf(draw, **options):
    document = ezdxf.new(**options)
    draw(document.modelspace(), document)
    document.saveas("chip.dxf")
    return "chip.dxf"


def svg(body, root='viewBox="0 0 50 30"'):
    names = 'xmlns="http://www.w3.org/2000/svg" xmlns:inkscape="http://www.inkscape.org/namespaces/inkscape"'
    Path("chip.svg").write_text(f"<svg {names} {root}>{body}</svg>")
    return "chip.svg"


def test_loose_and_doubled_lines_that_miss_by_rounding_are_one_outline():
    def draw(space, _):
        corners, random = np.array(ROOM.exterior.coords), np.random.default_rng(0)
        for number in random.permutation(np.r_[: len(corners) - 1, 0, 2]):
            space.add_line(
                *random.permutation(corners[number : number + 2]) + random.normal(0, 1e-5, (2, 2))
            )
        space.add_line((5, 1e-5), (25, 0))
        space.add_line((3, 3), (3, 3))
        (
            space.add_arc((5, 20), 2, 30, 200),
            space.add_arc((5, 20), 2, 200, 30),
            space.add_text("inlet"),
        )
        space.add_linear_dim((0, -5), (0, 0), (40, 0), dxfattribs={"layer": "notes"}).render()

    assert_is(read(dxf(draw)), ROOM)


def test_a_ring_that_goes_out_to_its_hole_and_back_has_that_hole():
    outer, hole = [(0, 0), (0, 9), (9, 9), (9, 0)], [(2, 3), (5, 3), (5, 6), (2, 6)]
    ring = [outer[0], (0, 3), *hole, hole[0], (0, 3), *outer[1:]]
    assert_is(
        read(dxf(lambda space, _: space.add_polyline2d(ring, close=True))),
        shapely.Polygon(outer, [hole]),
    )


def test_a_wide_line_is_a_channel_if_it_is_open_and_a_pen_if_it_is_part_of_an_outline():
    def channels(space, document):
        widths = {"default_start_width": 2, "default_end_width": 2}
        document.blocks.new("bend").add_polyline2d([(0, 0), (5, 0), (5, 8)], dxfattribs=widths)
        space.add_blockref("bend", (0, 0), {"xscale": 2, "yscale": -2})
        space.add_lwpolyline(
            [(0, 0, 0), (-9, 0, 1), (-9, -20, 0)], "xyb", dxfattribs={"const_width": 4}
        )

    def outline(space, _):
        space.add_lwpolyline([(0, 0), (4, 0), (4, 3)], dxfattribs={"const_width": 0.3})
        space.add_line((4, 3), (0, 0))

    assert read(dxf(channels)).area == pytest.approx(4 * (26 + 9 + 10 * math.pi), rel=1e-3)
    assert read(dxf(outline)).area == pytest.approx(6)


def test_bulges_mirrored_blocks_arrays_and_layers():
    def draw(space, document):
        document.layers.add("frame").off()
        space.add_lwpolyline(
            [(-9, -9), (99, -9), (99, 99)], close=True, dxfattribs={"layer": "frame"}
        )
        space.add_line((0, 0), (1, 1), dxfattribs={"layer": "guides"})
        block = document.blocks.new("half", base_point=(1, 0))
        # the right half of a disc
        block.add_lwpolyline([(1, -1, 1), (1, 1, 0)], format="xyb", close=True)
        space.add_blockref("half", (10, 0), {"layer": "Walls", "xscale": -2}).grid((1, 2), (0, 5))
        # which is at x = -4
        space.add_circle((4, 0), 1, {"layer": "Walls", "extrusion": (0, 0, -1)})

    half = shapely.affinity.scale(
        shapely.Point(0, 0).buffer(1, 512).intersection(shapely.box(-1, -1, 0, 1)),
        2,
        1,
        origin=(0, 0),
    )
    shape = read(dxf(draw), layer="walls", scale=3, tolerance=1e-4)
    middles = sorted(round(each.centroid.x / 3, 2) for each in shape.geoms)
    assert middles[0] == -4
    assert round(10 + half.centroid.x, 2) in middles
    assert shape.area / 9 == pytest.approx(2 * half.area + math.pi, rel=1e-4)
    with pytest.raises(ValueError, match=r"several: Walls, guides|several: guides, walls"):
        read("chip.dxf")


@pytest.mark.parametrize("version", ["R12", "R2018"])
def test_an_old_polyline_and_a_hatch_over_it(version):
    def draw(space, _):
        space.add_polyline2d(list(ROOM.exterior.coords)), space.add_circle((5, 20), 2)
        if version != "R12":
            boundary = space.add_hatch().paths
            (
                boundary.add_polyline_path(list(ROOM.exterior.coords)),
                boundary.add_edge_path().add_arc((5, 20), 2),
            )

    assert_is(read(dxf(draw, dxfversion=version)), ROOM)


def test_svg_has_y_up_transforms_fill_rules_and_layers():
    outer, hole = "M0,30 H40 V20 H10 V0 H0 Z", "M3,10 a2,2 0 0 {0} 4,0 a2,2 0 0 {0} -4,0"
    assert_is(read(svg(f'<path fill-rule="evenodd" d="{outer} {hole.format(0)}"/>')), ROOM)
    assert_is(
        read(
            svg(
                f'<path d="{outer} {hole.format(1)}"/>',
                'width="5cm" height="3cm" viewBox="0 0 50 30"',
            )
        ),
        ROOM,
    )
    assert_is(read(svg(f'<path d="{outer} {hole.format(0)}"/>')), shapely.Polygon(ROOM.exterior))
    paper, post = (
        '<rect width="50" height="30" fill="white"/>',
        '<circle cx="5" cy="10" r="2" fill="#fff"/>',
    )
    assert_is(read(svg(f'{paper}<path fill="navy" d="{outer}"/>{post}')), ROOM)
    assert_is(
        read(svg(f'{paper}<g stroke="black" fill="white"><path d="{outer}"/>{post}</g>')), ROOM
    )
    drawn = f"""<symbol id="unused"><rect width="9" height="9"/></symbol>
        <defs><circle id="post" r="1"/></defs>
        <g inkscape:groupmode="layer" inkscape:label="notes"><rect width="3" height="3"/></g>
        <g inkscape:groupmode="layer" inkscape:label="chip" style="fill:none;stroke:#000">
        <path d="{outer}"/><text>in</text>
        <g transform="translate(5 10) rotate(30)"><use href="#post" transform="scale(2)"/></g>
        <rect width="7" height="7" display="none"/><image href="http://127.0.0.1:9/a.png"/></g>"""
    assert_is(read(svg(drawn), layer="chip"), ROOM)
    skewed = read(svg('<circle r="2" transform="translate(9 9) skewX(50) scale(1 2)"/>'))
    assert skewed.area == pytest.approx(8 * math.pi, rel=1e-4)
    assert skewed.bounds[2] - 9 == pytest.approx(
        math.hypot(2, 4 * math.tan(math.radians(50))), rel=1e-4
    )


def test_gds_joins_its_pieces_and_opens_the_cuts_to_holes():
    library = gdstk.Library(precision=1e-11)
    bar, top = (
        library.new_cell("bar").add(gdstk.rectangle((0, 0), (10, 10), layer=2)),
        library.new_cell("top"),
    )
    top.add(
        gdstk.Reference(bar, (10, 0), columns=3, rows=1, spacing=(10, 0)),
        gdstk.rectangle((0, 0), (99, 99), layer=5),
    )
    top.add(
        *gdstk.boolean(
            gdstk.rectangle((0, 0), (10, 30)),
            gdstk.ellipse((5, 20), 2, tolerance=1e-4),
            "not",
            1e-5,
            2,
        )
    )
    library.write_gds("chip.gds")
    assert_is(shape := read("chip.gds", layer=2), ROOM)
    assert shape.length == pytest.approx(ROOM.length, rel=1e-4)
    with pytest.raises(ValueError, match="several: 2, 5"):
        read("chip.gds")


@pytest.mark.parametrize(
    ("suffix", "dark", "bright", "noise"),
    [("png", 0, 255, 0), ("tif", 900, 3000, 150), ("jpg", 40, 200, 8)],
)
def test_the_outline_of_an_image_is_smooth_and_upright(suffix, dark, bright, noise):
    x, y = np.meshgrid(np.arange(200) + 0.5, np.arange(150)[::-1] + 0.5)
    pixels = np.where(np.hypot(x - 80, y - 60) < 50, bright, dark) + np.random.default_rng(
        0
    ).normal(0, noise, x.shape)
    Image.fromarray(pixels.astype(np.uint16 if suffix == "tif" else np.uint8)).save(
        f"mask.{suffix}"
    )
    shape = read(f"mask.{suffix}", scale=0.5)
    assert_is(shape, shapely.Point(40, 30).buffer(25, 256), share=0.008)
    assert shape.length == pytest.approx(50 * math.pi, rel=0.005)  # steps would make it 27 % longer


def test_a_bright_channel_ends_squarely_at_the_rim_of_its_image():
    Image.fromarray(np.repeat([0, 255, 0], 10)[:, None].repeat(50, axis=1).astype(np.uint8)).save(
        "mask.png"
    )
    assert_is(read("mask.png"), shapely.box(0, 10, 50, 20), share=1e-3)


def nested_blocks(space, document):
    document.blocks.new("0").add_circle((0, 0), 1)
    for level in range(1, 9):
        block = document.blocks.new(str(level))
        for number in range(10):
            block.add_blockref(str(level - 1), (number, 0))
    space.add_blockref("8", (0, 0))


def from_elsewhere(space, document):
    document.add_xref_def("other.dxf", "other")
    space.add_blockref("other", (0, 0))


def written(name, content):
    Path(name).write_bytes(content)
    return name


LAUGHS = "".join(f'<g id="g{n + 1}">' + f'<use href="#g{n}"/>' * 10 + "</g>" for n in range(9))
MISTAKES = {
    r"open at \(0, 0\)": lambda: dxf(
        lambda space, _: space.add_lwpolyline([(0, 0), (4, 0), (4, 4), (0, 0.1)])
    ),
    "over 1,000,000 entities": lambda: dxf(nested_blocks),
    "another file, which is never opened": lambda: dxf(from_elsewhere),
    "has no outlines": lambda: dxf(lambda space, _: space.add_text("empty")),
    "over 1,000,000 elements": lambda: svg(f'<rect id="g0" width="1" height="1"/>{LAUGHS}'),
    "no other file or address": lambda: svg('<use href="other.svg#a"/>'),
    "XML entities": lambda: written(
        "a.svg", b'<!DOCTYPE svg [<!ENTITY a SYSTEM "other.txt">]><svg>&a;</svg>'
    ),
    "no SVG": lambda: written("a.svg", b"<svg><path"),
    "no DXF|no outlines": lambda: written("a.dxf", bytes(range(256))),
    "no GDSII": lambda: written("a.gds", b"text"),
    "cannot read a.png": lambda: written("a.png", b"text"),
    "the kinds are .dxf": lambda: written("a.dwg", b"text"),
    "No such file": lambda: "missing.dxf",
}


@pytest.mark.parametrize("message", MISTAKES)
def test_what_cannot_be_read_is_refused_with_the_cause(message):
    with pytest.raises(ValueError, match=message):
        read(MISTAKES[message]())


def test_a_missing_package_is_named():
    code = (
        "import sys; sys.modules['ezdxf'] = None; import rtpsim; rtpsim.Drawing(file='chip.dxf', "
        "rule='slide')"
    )
    dxf(lambda space, _: space.add_circle((0, 0), 1))
    assert (
        "pip install 'rtpsim[drawings]'"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


@exhaustive
def test_from_a_drawing_to_a_figure_and_on_without_the_file():
    Path("chip").mkdir()
    Path(svg('<rect x="10" width="40" height="30"/>')).rename("chip/room.svg")
    walls = "{shape: drawing, file: room.svg, scale: 0.1, rule: align}"
    text = (
        "model: "
        "{states: [{speed: 1, duration: {law: exponential, rate: 1}}], position: uniform, "
        f"walls: {walls}}}"
    )
    config = write_config(
        f"{text}\ntimes: [5]\nwalkers: 500\nseed: 1\nobservables: [xy_histogram]", "chip/room.yaml"
    )
    assert (
        "4 by 3, from (1, 0); area 12, perimeter 14; 4 edges"
        in cli("run", config, "--dry-run").stdout
    )
    cli("preview", config)
    cli("run", config)
    Path("chip/room.svg").unlink()
    assert rtpsim.simulate(config, walkers=1000, output="room.h5").walkers == 1000
    cli("plot", "room.h5")
    assert Path("room.preview.png").exists()


def rectangle(space, x0, y0, x1, y1):
    space.add_lwpolyline([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], close=True)


def loose_lines(space, shape):
    for start, end in itertools.pairwise(shape.exterior.coords):
        space.add_line(start, end)


def png(pixels, name="mask.png"):
    Image.fromarray(np.array(pixels, np.uint8)).save(name)
    return name


def test_outlines_that_abut_are_joined_and_keep_what_they_enclose():
    def draw(space, _):
        for box in (0, 0, 30, 10), (0, 20, 30, 30), (0, 10, 10, 20), (20, 10 + 1e-9, 30, 20):
            rectangle(space, *box)
        rectangle(space, 4, 8, 6, 12)  # a pillar on a seam
        rectangle(space, 22, 2, 28, 8), rectangle(space, 24, 4, 26, 6)  # a hole, and its island
        rectangle(space, 0, 0, 30, 10)

    shape = read(dxf(draw))
    assert shape.area == pytest.approx(900 - 100 - 8 - 36 + 4)
    assert shape.length == pytest.approx(120 + 40 + 12 + 24 + 8)


def test_a_stretch_of_channel_that_is_drawn_again_is_no_hole_but_a_notch_is():
    def draw(space, _):
        for box in (0, 0, 100, 4), (20, 0, 40, 4), (60, 0, 64, 2):
            rectangle(space, *box)

    assert read(dxf(draw)).area == pytest.approx(400 - 8)


def test_lines_between_two_ports_are_a_channel_once_each_piece_is_named():
    def draw(space, _):
        rectangle(space, 0, 0, 10, 10), rectangle(space, 30, 0, 40, 10)
        space.add_line((10, 4), (30, 4)), space.add_line((10 + 1e-6, 6), (30, 6))

    with pytest.raises(ValueError, match=r"lines that branch.*contains"):
        read(dxf(draw))
    shape = read("chip.dxf", contains=[[5, 5], [20, 5], [35, 5]])
    assert (len(shape.geoms), shape.area) == (1, pytest.approx(240))


def test_a_hatch_over_outlines_that_overlap_has_no_holes():
    boxes = (0, 0, 10, 10), (8, 4, 32, 6), (30, 0, 40, 10)
    whole = shapely.union_all([shapely.box(*each) for each in boxes])

    def draw(space, _):
        space.add_hatch().paths.add_polyline_path(list(whole.exterior.coords))
        for box in boxes:
            rectangle(space, *box)

    assert_is(read(dxf(draw)), whole)


def test_a_channel_in_a_frame_is_refused_and_the_point_in_the_message_settles_it():
    channel = shapely.box(10, 24, 90, 26)
    file = dxf(lambda space, _: (rectangle(space, 0, 0, 100, 50), loose_lines(space, channel)))
    with pytest.raises(ValueError, match=r"long shape round \(100, 50\).*contains"):
        read(file, scale=2)
    assert read(file, scale=2, contains=[100, 50]).area == pytest.approx(4 * channel.area)
    assert read(file, contains=[1, 1]).area == pytest.approx(5000 - channel.area)
    with pytest.raises(ValueError, match=r"none of the closed pieces.*\(0, 0\) to \(100, 50\)"):
        read(file, contains=[-1, 1])


def test_contains_takes_what_can_be_reached_and_counts_the_rest():
    def draw(space, _):
        rectangle(space, 0, 0, 10, 10), rectangle(space, 20, 0, 25, 10)
        space.add_line((4, 1e-6), (4, 10)), space.add_line((6, 2), (8, 2)), space.add_text("in")

    with pytest.raises(ValueError, match="contains"):
        read(dxf(draw))
    assert read("chip.dxf", contains=[1, 1]).area == pytest.approx(40)
    wall = rtpsim.Drawing(file="chip.dxf", contains=[[1, 1], [9, 9]], rule="slide")
    assert_is(wall.drawn(), shapely.box(0, 0, 10, 10))
    assert {"pieces that cannot be reached: 1", "open lines: 2"} <= set(wall.notes)
    assert "texts, dimensions and the like: 1" in wall.notes


@pytest.mark.parametrize("kind", ["gds", "dxf"])
def test_a_window_cuts_one_device_from_a_wafer_that_is_over_the_limit(kind):
    """The array is turned by a right angle, and each device is an L that is mirrored."""
    corners = [(0, 0), (6, 0), (6, 2), (2, 2), (2, 4), (0, 4)]
    if kind == "gds":
        library = gdstk.Library()
        device = library.new_cell("device").add(gdstk.Polygon(corners))
        row = library.new_cell("row").add(
            gdstk.Reference(device, x_reflection=True, columns=1100, spacing=(10, 0))
        )
        array = gdstk.Reference(row, rotation=math.pi / 2, columns=1, rows=1100, spacing=(0, 10))
        library.new_cell("wafer").add(array)
        library.write_gds("chip.gds")
        assert read("chip.gds", cell="device").area == 16
    else:

        def draw(space, document):
            document.blocks.new("device").add_lwpolyline(corners, close=True)
            row = document.blocks.new("row").add_blockref("device", (0, 0), {"yscale": -1})
            row.grid((1, 1100), (0, 10))
            space.add_blockref("row", (0, 0), {"rotation": 90}).grid((1100, 1), (10, 0))

        dxf(draw)
    with pytest.raises(ValueError, match=r"over 1,000,000.*'window'"):
        read(f"chip.{kind}")
    expected = shapely.Polygon([(y - 500, x + 700) for x, y in corners])
    expected = expected.intersection(shapely.box(-501, 699, -495, 705))
    found = read(f"chip.{kind}", scale=2, window=[[-1002, -990], [1398, 1410]])
    assert_is(found, shapely.affinity.scale(expected, 2, 2, origin=(0, 0)))


def test_the_rim_of_a_window_is_a_wall_for_walkers_outside_the_shapes_too():
    file = dxf(lambda space, _: rectangle(space, 1, 1, 3, 9))
    wall = rtpsim.Drawing(file=file, window=[[0, 5], [0, 5]], keep="outside", rule="slide")
    assert wall.admits(np.array([[4, 4], [2, 2], [6, 4]])).tolist() == [True, False, False]


def test_several_top_cells_are_named():
    library = gdstk.Library()
    for name, width in ("short", 2), ("long", 9):
        library.new_cell(name).add(gdstk.rectangle((0, 0), (width, 1)))
    library.write_gds("chip.gds")
    with pytest.raises(ValueError, match="top cells: long, short"):
        read("chip.gds")
    assert read("chip.gds", cell="long", y_axis="down").bounds == (0, -1, 9, 0)


@pytest.mark.parametrize(
    ("body", "area"),
    [
        ('<g opacity="0"><rect width="40" height="30" opacity="1"/></g>', 0),
        ('<rect width="40" height="30" fill="none" stroke="red" stroke-width="0"/>', 0),
        ('<rect width="40" height="30" style="fill-opacity:0"/>', 0),
        ('<rect x="45" width="40" height="2"/><rect x="90" width="4" height="2"/>', 10),
        (
            '<g transform="translate(20)" clip-path="url(#c)"><rect width="20" height="20"/></g>'
            '<clipPath id="c"><rect x="-9" width="12" height="4"/></clipPath>',
            12,
        ),
        ('<circle cx="30" cy="15" r="8" fill="none" stroke="#000" stroke-width="4"/>', 64 * np.pi),
        ('<path d="M20,0 Q25,12 30,0 Z M30,20 c0,8 10,8 10,0 Z"/>', 40 + 48),
    ],
)
def test_an_svg_counts_as_a_viewer_draws_it(body, area):
    shape = read(svg(f'<rect y="25" width="4" height="5"/>{body}'))
    assert shape.area == pytest.approx(20 + area, rel=2e-4)


@pytest.mark.parametrize(
    "root", ['width="5cm" height="3cm" viewBox="0 0 50 30"', 'width="50" height="30"']
)
def test_percentages_in_an_svg_are_shares_of_their_viewport(root):
    def shape(body):
        return read(svg(body, root), y_axis="down")

    part = '<rect x="10%" y="20%" width="50%" height="50%"/>'
    assert_is(shape(part), shapely.box(5, 6, 30, 21))
    disc = shapely.Point(25, 15).buffer(math.sqrt((50**2 + 30**2) / 2) / 10, 256)
    assert_is(shape('<circle cx="50%" cy="50%" r="10%"/>'), disc, 2e-3)
    assert_is(shape(f'<svg viewBox="0 0 5 3">{part}</svg>'), shapely.box(5, 6, 30, 21))
    inset = f'<svg width="4" height="2" viewBox="0 0 200 100">{part}</svg>'
    assert shape(inset + part).area == pytest.approx(2 + 375)


@pytest.mark.parametrize(
    ("keys", "box"),
    [
        ('x="20" y="5"', (20, 5, 30, 9)),
        ('x="20" y="5" width="6" height="9"', (20, 5, 26, 9)),
        ('x="20" y="5" width="6" height="9" overflow="visible"', (20, 5, 30, 9)),
        ('x="20" width="10" height="20" viewBox="0 0 5 5"', (20, 5, 30, 13)),
    ],
)
def test_an_svg_within_an_svg_is_moved_and_cut_to_its_box(keys, box):
    body = f'<g transform="translate(1)"><svg {keys}><rect width="10" height="4"/></svg></g>'
    assert_is(read(svg(body), y_axis="down"), shapely.box(*np.add(box, [1, 0, 1, 0])))


def test_a_mask_with_a_background_of_nan_is_told_what_to_do():
    Image.fromarray(np.where(np.eye(9), 1, np.nan).astype(np.float32)).save("mask.tif")
    with pytest.raises(ValueError, match="brightness of the solid"):
        read("mask.tif")


def test_a_camera_counts_y_downwards_and_a_window_is_in_its_coordinates():
    pixels = np.zeros((40, 60))
    pixels[5:15, 10:50] = 255
    assert_is(read(png(pixels), y_axis="down", scale=2), shapely.box(20, 10, 100, 30))
    part = read("mask.png", y_axis="down", invert=True, window=[[-9, 20], [0, 10]])
    assert_is(part, shapely.box(0, 0, 20, 10).difference(shapely.box(10, 5, 50, 15)))
    assert read(svg('<rect y="2" width="4" height="5"/>'), y_axis="down").bounds == (0, 2, 4, 7)


def test_labels_and_pages_are_refused_until_one_is_named():
    labels = np.repeat([0, 1, 2], [10, 20, 30])[None].repeat(20, axis=0)
    with pytest.raises(ValueError, match=r"3 labels.*contains"):
        read(png(labels))
    assert_is(read("mask.png", contains=[15, 5]), shapely.box(10, 0, 30, 20), 1e-3)
    first, second = (Image.fromarray(np.uint8(labels == each)) for each in (1, 2))
    first.save("stack.tif", save_all=True, append_images=[second])
    with pytest.raises(ValueError, match="has 2 pages"):
        read("stack.tif")
    assert_is(read("stack.tif", layer=2), shapely.box(30, 0, 60, 20), 1e-3)


def test_a_wall_of_single_pixels_is_whole_and_small_pillars_keep_their_area():
    assert len(read(png(255 * (1 - np.eye(30)))).geoms) == 2
    pixels = np.full((40, 40), 255)
    pixels[5::10, 5::10] = 0
    assert 1600 - read(png(pixels)).area == pytest.approx(16, rel=0.05)


def test_pillars_that_run_over_the_rim_of_their_chamber_are_not_taken_for_ports():
    def draw(space, _):
        rectangle(space, 0, 0, 100, 100)
        for centre in itertools.product(range(0, 101, 25), repeat=2):
            space.add_circle(centre, 8)
        space.add_circle((105, 12), 5.5)  # a port

    with pytest.raises(ValueError, match=r"a pillar or a port.*contains"):
        read(dxf(draw))
    shape = read("chip.dxf", contains=[12, 12])
    within = shape.intersection(shapely.box(0, 0, 100, 100))
    assert within.area == pytest.approx(1e4 - 16 * 64 * math.pi, rel=1e-4)
    assert shape.bounds == pytest.approx((0, 0, 110.5, 100), abs=0.01)


def test_a_chamber_with_a_pillar_in_a_frame_is_refused():
    def draw(space, _):
        for box in (0, 0, 100, 100), (40, 40, 60, 60), (48, 48, 52, 52):
            rectangle(space, *box)

    with pytest.raises(ValueError, match=r"round \(44, 50\) may be a chamber with pillars"):
        read(dxf(draw))
    assert read("chip.dxf", contains=[44, 50]).area == pytest.approx(400 - 16)


def test_a_centre_line_is_no_wall_and_what_another_line_cuts_off_is_counted():
    def draw(space, _, line_type):
        rectangle(space, 0, 0, 100, 50)
        space.add_circle((20, 10), 2)
        space.add_line((-10, 25), (110, 25), {"linetype": line_type})

    assert read(dxf(lambda *both: draw(*both, "CENTER2"))).bounds == (0, 0, 100, 50)
    file = dxf(lambda *both: draw(*both, "Continuous"))
    wall = rtpsim.Drawing(file=file, contains=[5, 5], rule="slide")
    assert wall.drawn().bounds == (0, 0, 100, 25)
    assert "pieces that cannot be reached: 1" in wall.notes


def test_a_white_chamber_with_a_stroke_is_not_lost_beside_black_pillars():
    white = 'fill="#fff" stroke="#000" stroke-width="0.2"'
    pillar = '<rect x="9" y="9" width="2" height="3" {}/>'
    chamber = '<rect x="5" y="5" width="40" height="20" {}/>'
    with pytest.raises(ValueError, match="within an unfilled outline"):
        read(svg(chamber.format(white) + pillar.format("")))
    assert read("chip.svg", contains=[25, 15]).area == pytest.approx(794)
    assert read(svg(chamber.format("") + pillar.format(white))).area == pytest.approx(794)


def test_a_symbol_is_fitted_into_the_box_of_its_use():
    symbol = (
        '<symbol id="s" viewBox="-1 -1 2 2"><rect x="-1" y="-1" width="2" height="2"/></symbol>'
    )
    use = '<use href="#s" x="-4" y="-3" width="8" height="6" transform="translate(20 10)"/>'
    assert_is(read(svg(symbol + use), y_axis="down"), shapely.box(17, 7, 23, 13))


def test_a_white_channel_on_a_transparent_ground_is_the_fluid():
    pixels = np.zeros((20, 30, 4), np.uint8)
    pixels[5:15, 5:25] = 255
    Image.fromarray(pixels).save("mask.png")
    assert_is(read("mask.png"), shapely.box(5, 5, 25, 15))


@pytest.mark.parametrize("noise", [1, 5])
def test_a_photograph_is_refused_if_its_lighting_would_move_the_walls(noise):
    pixels = np.full((100, 200), 60.0)
    pixels[20:70, 20:180] = 160
    grain = np.random.default_rng(0).normal(0, noise, pixels.shape)
    mild, strong = (pixels * np.linspace(least, 1.3, 200) + grain for least in (1, 0.35))
    assert read(png(mild)).area == pytest.approx(8000, rel=0.01)
    with pytest.raises(ValueError, match="lit unevenly"):
        read(png(strong.clip(0)))


@pytest.mark.parametrize("ground, fault", [(100, 65535), (30000, 0)])
def test_hot_and_dead_pixels_do_not_move_the_threshold(ground, fault):
    pixels = np.random.default_rng(0).normal(ground, 10, (60, 100))
    pixels[20:40, 10:90] += 300
    pixels[5, 5] = pixels[30, 50:52] = fault
    Image.fromarray(pixels.astype(np.uint16)).save("camera.tif")
    assert_is(read("camera.tif"), shapely.box(10, 20, 90, 40), share=0.02)


@pytest.mark.parametrize("foot", [-40, 0])
def test_a_square_drawn_again_over_a_junction_does_not_block_it(foot):
    def draw(space, _):
        for box in (0, 0, 100, 10), (45, foot, 55, 50), (45, 0, 55, 10):
            space.add_lwpolyline(shapely.box(*box).exterior.coords[:-1], close=True)

    assert_is(read(dxf(draw)), shapely.box(0, 0, 100, 10) | shapely.box(45, foot, 55, 50))


def test_the_white_of_coreldraw_rubs_out():
    body = '<rect width="40" height="20"/><rect x="9" y="9" width="2" height="3" fill="#FEFEFE"/>'
    assert read(svg(body)).area == pytest.approx(794)


def test_pillars_in_a_pattern_are_refused_and_a_gradient_is_a_fill():
    paints = (
        '<linearGradient id="shade"/>'
        '<pattern id="dots" width="5" height="5"><circle cx="2" cy="2" r="1"/></pattern>'
    )
    chamber = '<rect width="40" height="20" fill="url(#{})"/>'
    assert read(svg(paints + chamber.format("shade"))).area == pytest.approx(800)
    with pytest.raises(ValueError, match="pattern 'dots'"):
        read(svg(paints + chamber.format("dots")))


def test_an_array_of_fine_pillars_is_not_taken_for_dead_pixels():
    pixels = np.random.default_rng(0).normal(200, 2, (60, 100))
    is_pillar = np.isin(np.indices(pixels.shape) % 10, [4, 5]).all(axis=0)
    assert len(read(png(pixels - 150 * is_pillar)).geoms[0].interiors) == 60


@pytest.mark.parametrize(
    ("keys", "corners"),
    [
        ('transform="scale(2 1)"', [(10, 8), (40, 8), (40, 12), (10, 12)]),
        ('transform="scale(1 2)"', [(5, 16), (20, 16), (20, 24), (5, 24)]),
        ('transform="skewX(45)"', [(13, 8), (28, 8), (32, 12), (17, 12)]),
        (
            'transform="scale(1 2)" vector-effect="non-scaling-stroke"',
            [(5, 18), (20, 18), (20, 22), (5, 22)],
        ),
    ],
)
def test_a_wide_stroke_is_stretched_with_its_path(keys, corners):
    file = svg(f'<path d="M5 10H20" stroke="#000" stroke-width="4" {keys}/>')
    assert_is(read(file, y_axis="down"), shapely.Polygon(corners))
    turned = shapely.Polygon([(x, 30 - y) for x, y in corners])
    assert_is(read(file), turned)


@pytest.mark.parametrize(
    "sheet",
    [
        ".a{fill:#fff}",
        ".a{fill:currentColor} .b{color:#fff}",
        "g > circle{fill:#fff} svg > circle{fill:#000}",
        "svg #posts .a.b{fill:#fff} #other circle{fill:#000}",
        "#post{fill:#fff} .a{fill:#000}",
        ".b{fill:#000} .a{fill:#fff}",
        "circle{fill:#fff !important} #post{fill:#000}",
        "*{fill:#000} /* posts */ text, circle{fill:#fff} circle:hover{fill:red}",
        "@font-face{font-family:a} .a{fill:#fff} @media print{.a{fill:#000}} :root{margin:0}",
    ],
)
@pytest.mark.parametrize("layout", ["{style}{shapes}", "{shapes}<defs>{style}</defs>"])
def test_a_style_sheet_makes_a_pillar_white(sheet, layout):
    pillar = '<g id="posts"><circle id="post" class="a b" cx="20" cy="10" r="5"/></g>'
    shapes = f'<rect width="40" height="20"/>{pillar}'
    file = svg(layout.format(style=f"<style>{sheet}</style>", shapes=shapes))
    assert read(file).area == pytest.approx(800 - 25 * np.pi, rel=1e-4)


def test_a_selector_that_is_not_applied_is_refused():
    with pytest.raises(ValueError, match="style for 'rect:first-of-type'"):
        read(svg('<style>rect:first-of-type{fill:none}</style><rect width="4" height="2"/>'))


def test_a_wide_serpentine_has_no_cracks_where_arcs_meet_straight_parts():
    corners = [(0, 0, 0), (100, 0, 1), (100, 40, 0), (0, 40, -1), (0, 80, 0), (100, 80, 0)]
    width = {"const_width": 20}
    found = read(dxf(lambda space, _: space.add_lwpolyline(corners, "xyb", dxfattribs=width)))
    assert found.length == pytest.approx(2 * (300 + 40 * math.pi) + 40, rel=1e-3)


def test_the_glyph_of_a_space_draws_nothing():
    file = svg('<defs><path id="a"/></defs><rect width="8" height="8"/><use href="#a"/>')
    assert read(file).area == pytest.approx(64)


def test_a_lone_cross_of_channels_in_a_wide_frame_is_ambiguous():
    def draw(space, _):
        rectangle(space, 0, 0, 1000, 50)
        rectangle(space, 500, -300, 550, 300)
        rectangle(space, -5000, -5000, 5000, 5000)

    with pytest.raises(ValueError, match="contains"):
        read(dxf(draw))
    assert read(dxf(draw), contains=[10, 10]).area == pytest.approx(77_500)


def test_a_photograph_whose_scale_bar_outshines_its_channel_is_refused_until_it_is_clipped():
    pixels = np.random.default_rng(0).normal(150, 10, (100, 200))
    pixels[40:70] += 300
    pixels[5:10, 130:190] = 4095
    Image.fromarray(pixels.astype(np.uint16)).save("photo.tif")
    with pytest.raises(ValueError, match="clip its brightness"):
        read("photo.tif")
    Image.fromarray(pixels.clip(0, 500).astype(np.uint16)).save("clipped.tif")
    assert read("clipped.tif", contains=[50, 45]).area == pytest.approx(6000, rel=0.01)


@pytest.mark.parametrize("pillar", [(150, 19.8, 20), (150, 19.99, 20), (150, 0, 25)])
def test_a_pillar_that_grazes_the_rim_or_has_another_size_does_not_vanish(pillar):
    pillars = [(100, 100, 20), (200, 100, 22), pillar]

    def draw(space, _):
        rectangle(space, 0, 0, 300, 200)
        for x, y, radius in pillars:
            space.add_circle((x, y), radius)

    solid = shapely.union_all([shapely.Point(x, y).buffer(r, 256) for x, y, r in pillars])
    assert_is(read(dxf(draw), contains=[5, 5]), shapely.box(0, 0, 300, 200) - solid)


@pytest.mark.parametrize("colours", [("white", "blue"), ("black", "lime"), ("black", "#c8c8c8")])
@pytest.mark.parametrize("saving", ["jpeg", "resized"])
def test_a_mask_of_two_colours_is_read_despite_ringing(colours, saving):
    x, y = np.meshgrid(np.arange(600), np.arange(400))
    fluid = (np.abs(y - 199.5) < 110) & (np.hypot(x % 70 - 35, y % 70 - 35) > 14)
    image = Image.new("RGB", (600, 400), colours[0])
    image.paste(colours[1], mask=Image.fromarray(fluid))
    if saving == "resized":
        image = image.resize((900, 600), Image.Resampling.LANCZOS)
    name = "mask.jpg" if saving == "jpeg" else "mask.png"
    image.save(name)
    found = read(name, invert=colours[0] == "white", scale=600 / image.width)
    assert found.area == pytest.approx(fluid.sum(), rel=0.005)


def test_a_channel_from_edge_to_edge_of_its_frame_is_ambiguous():
    def draw(space, _):
        rectangle(space, 0, 0, 2000, 1000)
        rectangle(space, 0, 480, 2000, 520)

    with pytest.raises(ValueError, match="channel in a frame"):
        read(dxf(draw))
    assert read(dxf(draw), contains=[5, 500]).area == pytest.approx(80_000)


def outlines(*shapes):
    def draw(space, _):
        for each in shapes:
            space.add_lwpolyline(each.exterior.coords[:-1], close=True)

    return dxf(draw)


@pytest.mark.parametrize("radius", [49, 50, 51])
def test_a_circle_that_rounds_a_fork_does_not_plug_it(radius):
    arm = shapely.box(0, -50, 1500, 50)
    arms = [shapely.affinity.rotate(arm, angle, origin=(0, 0)) for angle in (0, 135, -135)]
    joint = shapely.Point(0, 0).buffer(radius)
    assert_is(read(outlines(*arms, joint)), shapely.union_all([*arms, joint]))


def test_a_point_in_a_pocket_makes_all_of_it_fluid():
    chamber, pillar = shapely.box(0, 0, 300, 100), shapely.box(100, 40, 120, 60)
    pocket = shapely.box(200, 95, 220, 115)
    file = outlines(chamber, pillar, pocket)
    assert_is(read(file, contains=[[5, 5], [210, 110]]), (chamber | pocket) - pillar)
    notes = rtpsim.Drawing(file=file, rule="slide", contains=[5, 5]).notes
    assert "taken for pillars" in " ".join(notes)


def test_a_pillar_that_touches_the_rim_from_outside_is_no_fluid():
    chamber = shapely.box(0, 0, 300, 100)
    inside, outside = (shapely.Point(100, y).buffer(10) for y in (70, 110))
    file = outlines(chamber, inside, outside)
    with pytest.raises(ValueError, match="across a rim"):
        read(file)
    assert_is(read(file, contains=[5, 5]), chamber - inside)


@pytest.mark.parametrize("share", [0.06, 0.15, 0.4, 0.5])
def test_a_photograph_with_dim_trenches_is_refused_until_it_is_clipped(share):
    signal = np.zeros((200, 300))
    signal[:50] = 1
    signal[50:150, np.arange(300) % 30 >= 22] = share
    counts = np.random.default_rng(0).poisson(100 + 4000 * signal).astype(np.uint16)
    Image.fromarray(counts).save("chip.tif")
    with pytest.raises(ValueError, match="dimmer"):
        read("chip.tif")
    Image.fromarray(np.minimum(counts, round(3600 * share))).save("chip.tif")
    assert read("chip.tif").area == pytest.approx(np.count_nonzero(signal), rel=0.01)


def test_trenches_are_no_pillars_because_one_of_them_lies_in_a_port():
    channel, port = shapely.box(0, -20, 500, 20), shapely.Point(0, 0).buffer(60)
    trenches = [shapely.box(x, 19, x + 1.2, 45) for x in (10, 100, 200, 300)]
    assert_is(
        read(outlines(channel, port, *trenches)),
        shapely.union_all([channel, port, *trenches]),
        2e-3,
    )


def test_one_shallow_channel_between_large_chambers_does_not_vanish():
    signal = np.zeros((600, 900))
    signal[50:550, 50:400] = signal[50:550, 500:850] = 1
    signal[298:302, 400:500] = 0.3
    counts = np.random.default_rng(0).poisson(100 + 4000 * signal).astype(np.uint16)
    Image.fromarray(counts).save("chip.tif")
    with pytest.raises(ValueError, match="dimmer"):
        read("chip.tif")


@pytest.mark.parametrize("fault", ["neck", "pillars", "noise"])
def test_a_photograph_whose_layout_rests_on_the_threshold_is_refused(fault):
    signal = np.zeros((200, 300))
    signal[20:180, 20:145] = signal[20:180, 155:280] = 1
    if fault == "neck":
        signal[98:102, 145:155] = 0.3
    if fault == "pillars":
        signal[np.ix_(*(np.flatnonzero(np.arange(size) % 30 < 4)[4:] for size in (170, 140)))] *= (
            0.65
        )
    counts = np.random.default_rng(0).poisson(100 + (30 if fault == "noise" else 4000) * signal)
    Image.fromarray(counts.astype(np.uint16)).save("chip.tif")
    with pytest.raises(ValueError, match=r"too faint|so noisy"):
        read("chip.tif")
