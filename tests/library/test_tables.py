"""Fields as solvers and PIV programs export them. Most are 2x + 3y, and so interpolate exactly."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import rtpsim
from rtpsim.config import plan
from rtpsim.fields.tables import Table

X, Y = (each.ravel() for each in np.meshgrid(np.arange(6) / 2, np.arange(5) / 2))
ROWS = np.c_[X, Y, 7 + 0 * X, 2 * X + 3 * Y]
PLACES = np.array([0.7, 1.9]), np.array([1.1, 0.4])
EXPECTED = [4.7, 5.0]


def written(header, rows=ROWS, separator=",", mark=".", encoding="utf-8"):
    lines = [separator.join(f"{x:.12g}".replace(".", mark) for x in row) for row in rows]
    Path("field.txt").write_text("\n".join([header, *lines]), encoding)
    return "field.txt"


def grid_of(file, **keys):
    return Table.model_validate({"file": file, **keys}).grid()


COMSOL = "% Model:   chip.mph\n% Length unit:   µm\n% "
EXPORTS = {
    "COMSOL": (COMSOL + "x    y    u (m/s) @ t=1, q=4 v (m/s) @ t=1, q=4", "    ", "."),
    "COMSOL's CSV": ("% Model,chip.mph\n% X,Y,u (m/s) @ t=1, q=4,v (m/s) @ t=1, q=4", ",", "."),
    "OpenPIV": ("# x\ty\tu\tv", "\t", "."),
    "OpenPIV without a header": ("", "  ", "."),
    "DaVis": ('#DaVis 8.1 2D-vector 32 6 5 "position" "mm" "position" "mm" "v" "m/s"', "\t", ","),
    "Tecplot": ('TITLE="a" VARIABLES="X mm", "Y mm", "U m/s", "V m/s" ZONE I=6, J=5', ", ", "."),
    "a spreadsheet": ("Chip 3, day 2\n\nx;y;u;v\nµm;µm;µm/s;µm/s", ";", ","),
    "spaces and decimal commas": ("x y u v", " ", ","),
}


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_an_export_is_read_as_it_is_saved(name, encoding):
    header, separator, mark = EXPORTS[name]
    file = written(header, ROWS, separator, mark, encoding)
    assert grid_of(file, column="v")(*PLACES) == pytest.approx(EXPECTED)


def test_a_mesh_with_a_hole_is_interpolated():
    x, y = np.random.default_rng(0).uniform(0, 2.5, (2, 600))
    rows = np.c_[x, y, 0 * x, np.where(np.hypot(x - 1.5, y - 1.5) < 0.3, np.nan, 2 * x + 3 * y)]
    table = Table.model_validate({"file": written("x,y,z,c", rows)})
    assert table.grid()(*PLACES) == pytest.approx(EXPECTED)
    assert "z is the same in every row" in table.notes[0]


@pytest.mark.parametrize(
    "rows",
    [
        ROWS[np.hypot(X - 1, Y - 1) > 0.6],
        ROWS[X != 1],
        np.c_[X**2 / 2, Y, X, X**2 + 3 * Y],
    ],
    ids=["missing rows", "a missing line", "an uneven grid"],
)
def test_a_grid_need_not_be_whole_or_even(rows):
    assert grid_of(written("x,y,u,v", rows), column="v")(*PLACES) == pytest.approx(EXPECTED)


def test_axes_and_scale_name_and_convert_the_coordinates():
    file = written("b,a,u,v", ROWS[:, [1, 0, 2, 3]] * [-1, 1e-3, 1, 1])
    grid = grid_of(file, axes=["a", "b"], column=4, scale=[1e3, -1])
    assert grid(*PLACES) == pytest.approx(EXPECTED)


def test_rows_that_differ_in_an_unnamed_coordinate_are_refused_until_it_is_named():
    file = written("x,y,frame,c", np.r_[ROWS, ROWS + np.array([0, 0, 1, 10])])
    with pytest.raises(ValueError, match=r"line 32: an earlier row.*'axes'"):
        grid_of(file, column="c")
    grid = grid_of(file, axes=["x", "y", "frame"])
    assert grid(*PLACES, 7.5) == pytest.approx(np.add(EXPECTED, 5))


def test_a_name_that_fits_several_columns_is_refused_until_it_is_given_in_full():
    file = written(COMSOL + "x   y   c (mM) @ t=0   c (mM) @ t=1", separator="  ")
    with pytest.raises(ValueError, match=r"may be any of 'c \(mM\) @ t=0'"):
        grid_of(file, column="c")
    assert grid_of(file, column="c (mM) @ t=1")(*PLACES) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x\tc\n0,5\t1,234\n1\t1,234", 1.234),
        ("x\tc\n0.5\t1,234\n1\t1,234", 1234),
        ('x,c\n0,"1,234"\n1,"1,234"', 1234),
        ("x;c\n0;1.234,5\n1;1.234,5", 1234.5),
        ("x;c\n0,5;1.234\n1;1.234", 1234),
    ],
)
def test_the_other_numbers_tell_what_a_comma_means(text, value):
    Path("field.txt").write_text(text)
    assert grid_of("field.txt").values == pytest.approx([value, value])


def test_a_comma_that_may_mean_two_things_is_refused():
    Path("field.txt").write_text("x\tc\n0\t1,234\n1\t1,234")
    with pytest.raises(ValueError, match="decimals or thousands"):
        grid_of("field.txt")


def test_the_period_is_that_of_the_field_whichever_nodes_the_file_holds():
    for x in np.arange(11), np.arange(10), np.arange(10) + 0.5, np.arange(11) - 5:
        file = written("x,c", np.c_[x, np.cos(2 * np.pi * x / 10)])
        assert np.ptp(grid_of(file, periodic=True).span(0)) == pytest.approx(10)
    file = written("x,c", np.c_[np.arange(11), np.arange(11) == 5])
    with pytest.raises(ValueError, match=r"\[0, 10\] or \[0, 11\]"):
        grid_of(file, periodic=True)
    assert grid_of(file, periodic=True, extent=[[0, 10]]).span(0) == (0, 10)


def test_an_image_from_a_camera_has_its_first_row_at_the_least_y():
    Image.fromarray(np.uint8([[255, 255], [0, 0]])).save("light.png")
    grid = grid_of("light.png", scale=3, y_axis="down")
    assert grid(np.array([1.5, 1.5]), np.array([1.5, 4.5])) == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("speed", "extent", "said"),
    [
        ("f(t)", [0, 1], "misses nearly all of the time"),
        ("f(x - 50)", [0, 1], "misses nearly all of the room"),
        ("f(y)", [5, 6], "misses nearly all of the start"),
        ("f(x)", [0, 1e7], "whole room between two of its nodes"),
    ],
)
def test_a_table_in_other_units_is_refused_unless_its_edge_is_to_go_on(speed, extent, said):
    walls = [
        {"shape": "plane", "point": [x, 0], "normal": [-x, 0], "rule": "reflect"} for x in (-4, 4)
    ]
    # The room is sampled along y where the start is, so leave the walls out for that case.
    model = {"states": [{"speed": speed}], "walls": walls * ("start" not in said)}
    table = {"values": [1, 2, 3], "extent": extent}
    with pytest.raises(rtpsim.InputError, match=f"{said}.*'outside: edge'"):
        rtpsim.simulate({"model": model | {"tables": {"f": table}}}, times=[100])
    meant = model | {"tables": {"f": table | {"outside": "edge"}}}
    assert not plan.load({"model": meant, "times": [100]}).configs[0].unsound


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("# x\ty\tu\tv\tflags\tmask", [0, 0], [50, 50, 1, 0]),
        ("# x\ty\tu\tv\tflags\tmask", [0, 0], [0, 0, 0, 1]),
        ('VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "CHC", ZONE I=6', [1], [9, 9, -1]),
        ("x [px]\ty [px]\tu [px/frame]\tv [px/frame]\tVector type [-]", [2], [0, 0, 0]),
        (EXPORTS["DaVis"][0], [], [0, 0]),
        ('"Points:0"\t"Points:1"\t"u"\t"v"\t"vtkValidPointMask"', [1], [0, 0, 0]),
    ],
)
def test_a_vector_that_piv_has_rejected_is_interpolated(header, good, bad):
    rows = np.c_[ROWS, np.tile(good, (len(ROWS), 1))]
    rows[(X == 0.5) & (Y == 1), 2:] = bad
    table = Table.model_validate({"file": written(header, rows, "\t"), "column": "v"})
    assert table.grid()(*PLACES) == pytest.approx(EXPECTED)
    assert "marks 1 vectors" in table.notes[0]


def test_a_mask_of_ones_own_rejects_nothing():
    file = written("x,y,u,v,mask", np.c_[ROWS, X > 0])
    assert grid_of(file, column="v")(*PLACES) == pytest.approx(EXPECTED)


def test_the_coordinates_of_paraview_and_of_a_symmetric_solution_are_found():
    file = written('"c","Points:0","Points:1"', ROWS[:, [3, 0, 1]])
    assert grid_of(file)(*PLACES) == pytest.approx(EXPECTED)
    r, z = np.random.default_rng(0).uniform(0, 2.5, (2, 300))
    file = written(COMSOL + "r   z   c (mM)", np.c_[r, z, 2 * r + 3 * z], "  ")
    assert grid_of(file, column="c")(*PLACES) == pytest.approx(EXPECTED)


def test_the_numbers_of_rows_are_no_axis():
    x = np.arange(9) / 4
    file = written(" ,Distance_(microns),Gray_Value", np.c_[1 + np.arange(9), x, 2 * x])
    assert grid_of(file)(np.array(0.7)) == pytest.approx(1.4)


@pytest.mark.parametrize("height", [0, 2])
def test_a_cut_in_single_precision_has_two_axes(height):
    rows = np.c_[X, Y, height + 2e-7 * np.sin(np.arange(len(X))), ROWS[:, 3]]
    file = written('"Points:0","Points:1","Points:2","c"', rows)
    assert grid_of(file)(*PLACES) == pytest.approx(EXPECTED)


@pytest.mark.parametrize("shape", ["trapezoid", "wavy", "graded"])
def test_a_structured_mesh_keeps_the_detail_of_each_axis(shape):
    along, across = np.meshgrid(np.linspace(0, 1, 81), np.linspace(0, 1, 21))
    x, y = {
        "trapezoid": (along * (1000 + 18.5 * across), 50 * across),
        "wavy": (1000 * along, 50 * across + 5 * np.sin(9 * along)),
        "graded": (1000 * along**3, 50 * across),
    }[shape]
    rows = np.c_[x.flat, y.flat, (y * (50 - y) / 625).flat]
    places = np.random.default_rng(0).uniform([0, 6], [1000, 44], (500, 2)).T
    found = grid_of(written("x,y,u", rows))(*places)
    np.testing.assert_allclose(found, places[1] * (50 - places[1]) / 625, atol=0.01)


@pytest.mark.parametrize("noise", [0.005, 0.3])
def test_noisy_ends_of_a_periodic_axis_need_the_extent(noise):
    x = np.linspace(0, 100, 51)
    rows = np.c_[x, np.sin(np.pi * x / 50) + noise * (x == 100)]
    with pytest.raises(ValueError, match="the period along axis 1 may be"):
        grid_of(written("x,c", rows), periodic=True)
    assert grid_of("field.txt", periodic=True, extent=[0, 100])(1024.0) == pytest.approx(
        1, abs=0.01
    )


def test_a_unit_may_follow_a_slash():
    file = written("Y/µm,X/µm,c", ROWS[:, [1, 0, 3]])
    assert grid_of(file)(*PLACES) == pytest.approx(EXPECTED)


def test_an_archive_is_no_text():
    np.savez("field.npz", x=X, y=Y)
    with pytest.raises(ValueError, match="no text file"):
        grid_of("field.npz")


def test_holes_on_the_rim_of_a_periodic_table_do_not_hide_that_it_has_both_ends():
    x, y = (each.ravel() for each in np.meshgrid(np.arange(41.0), np.arange(41.0)))
    values = np.cos(np.pi * x / 20) + np.sin(np.pi * y / 20)
    values[np.hypot(np.minimum(x, 40 - x), np.minimum(y, 40 - y)) < 8] = np.nan
    grid = grid_of(written("x,y,c", np.c_[x, y, values]), periodic=True)
    assert grid(np.array([420.0]), np.array([410.0])) == pytest.approx(0, abs=1e-5)


def test_a_flow_with_no_values_in_the_solid_does_not_slip_at_a_wall_between_nodes():
    x, y = (each.ravel() for each in np.meshgrid(np.arange(9.0), np.arange(-21.0, 22, 2)))
    flow = np.where(np.abs(y) < 20, 1 - y**2 / 400, np.nan)
    grid = grid_of(written("x,y,u", np.c_[x, y, flow]))
    assert grid(np.array([4.0, 4.0]), np.array([-20.0, 20.0])) == pytest.approx(0, abs=0.01)


def test_a_name_with_a_comma_is_found_as_the_file_has_it():
    file = written("% X,Y,c (mol) @ t=1, D=1,c (mol) @ t=10, D=1")
    assert grid_of(file, column="c (mol) @ t=10, D=1")(*PLACES) == pytest.approx(EXPECTED)


@pytest.mark.parametrize("title", ["", "#DaVis 10\n"])
def test_zeros_are_disabled_vectors_under_the_header_of_davis_10(title):
    rows = ROWS * np.where(np.arange(len(ROWS))[:, None] == 14, [1, 1, 0, 0], 1)
    file = written(title + "x [mm];y [mm];Velocity u [m/s];Velocity v [m/s]", rows, ";")
    assert grid_of(file, column="Velocity v")(*PLACES) == pytest.approx(EXPECTED)


def test_a_rate_whose_table_falls_to_zero_at_the_wall_is_not_negative_there():
    x, y = (each.ravel() for each in np.meshgrid(*[np.arange(-52.0, 53)] * 2))
    values = np.where(np.hypot(x, y) < 50, 1 - (x**2 + y**2) / 2500, np.nan)
    model = {
        "tables": {"c": {"file": written("x,y,c", np.c_[x, y, values])}},
        "states": [{"speed": 50, "duration": {"law": "exponential", "rate": "2*c(x, y)"}}],
        "walls": {"shape": "sphere", "centre": [0, 0], "radius": 50, "rule": "slide"},
    }
    result = rtpsim.simulate({"model": model, "times": [3]}, walkers=500, seed=1)
    assert result["wall_share"].value[0, 0] > 0.5


def test_an_even_periodic_axis_keeps_its_period_beside_a_graded_one():
    graded = 25 - 25 * np.cos(np.linspace(0, np.pi, 30))
    x, y = (each.ravel() for each in np.meshgrid(5.0 * np.arange(20), graded))
    grid = grid_of(written("x,y,u", np.c_[x, y, np.sin(np.pi * x / 50)]), periodic=[True, False])
    assert grid(np.array([1025.0]), np.array([20.0])) == pytest.approx(1, abs=1e-5)


def test_axes_with_unknown_names_are_named_in_a_note():
    table = Table.model_validate({"file": written("row,col,c", ROWS[:, [0, 1, 3]])})
    assert table.notes == ("its axes are taken to be row and col, in that order",)


def test_the_first_component_of_a_flow_is_no_axis_of_the_second():
    grid = grid_of(written("cpl1x,cpl1y,u,v", ROWS[:, :4]), column="v")
    assert grid(*PLACES) == pytest.approx(EXPECTED)


def test_coordinates_in_two_units_get_a_note():
    rows = np.c_[2 * ROWS[:, :2], ROWS[:, [0, 1, 3]]]
    file = written("x (px),y (px),x (um),y (um),u", rows)
    assert "'x (px)' and 'y (px)'" in Table.model_validate({"file": file, "column": "u"}).notes[0]
