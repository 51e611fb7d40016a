"""A model's outlines, tables and flow in words, for a user to hold against the files."""

from collections.abc import Iterator

import numpy as np

from rtpsim.config import document
from rtpsim.errors import NoTheory
from rtpsim.geometry.drawings.drawing import Drawing
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.lazy import shapely
from rtpsim.model import Model
from rtpsim.model.plan_view import floor_of
from rtpsim.reporting.wall_flow import flows_into
from rtpsim.results.result import Result

Row = tuple[str, str]  # a title, and its text


def _size_of(wall: Outline) -> str:
    (low, high), shape = wall.figure.box, wall.drawn()
    corner = np.where(np.abs(low) < 1e-12 * (high - low), 0, low)
    size = f"{high[0] - low[0]:.6g} by {high[1] - low[1]:.6g}, from {polygons.place(corner)}"
    extent = f"area {shape.area:.6g}, perimeter" if wall.figure.is_closed else "length"
    edges = len(polygons.edges_of(shape))
    return f"{size}; {extent} {shapely.length(shape):.6g}; {edges:,} edge{'s' * (edges != 1)}"


def _drawing_rows(model: Model) -> Iterator[Row]:
    for number, wall in enumerate(model.walls):
        if isinstance(wall, Drawing):
            parts = shapely.get_parts(wall.drawn())
            holes = shapely.get_num_interior_rings(parts).sum()
            text = (
                f"area {wall.drawn().area:.6g}, in {len(parts):,} part{'s' * (len(parts) != 1)} "
                f"with {holes:,} hole{'s' * int(holes != 1)}"
            )
            left_out = f". Left out are {'; '.join(wall.notes)}" if wall.notes else ""
            yield f"drawing {number}", text + left_out


def _table_rows(model: Model, result: Result | None = None) -> Iterator[Row]:
    beyond = result.get("beyond_tables") if result and result.walkers else None
    for name, table in model.tables or ():
        grid = table.grid()
        spans = " by ".join(
            "[{:.6g}, {:.6g}]".format(*grid.span(axis)) + " (periodic)" * repeats
            for axis, repeats in enumerate(grid.periodic)
        )
        texts = [f"values from {grid.values.min():.4g} to {grid.values.max():.4g} over {spans}"]
        if beyond is not None and name in beyond.table:
            share = beyond.value[:, list(beyond.table).index(name)].max()
            most = f"up to {100 * share:.3g} % of the walkers were" if share else "no walker was"
            texts.append(f"at the times observed, {most} beyond it")
        yield f"table {name}", "; ".join([*texts, *(table.notes or ())])


def _flow_rows(model: Model, time: float) -> Iterator[Row]:
    shares = flows_into(model, time)
    if shares:
        where = " and ".join(f"{100 * share:.0f} % of {name}" for name, share in shares.items())
        text = (
            f"it points into {where}, and presses walkers on there. A force may do that, but no "
            "fluid does; bring a solved flow as a table"
        )
        yield "flow", text


def measures(model: Model, time: float = 0.0) -> Iterator[str]:
    """Yield a line for each outline and each table, and one for the whole domain."""
    outlines = [(i, wall) for i, wall in enumerate(model.walls) if isinstance(wall, Outline)]
    rows = [(f"wall {number}", _size_of(wall)) for number, wall in outlines]
    if outlines and (len(model.walls) > 1 or model.period):
        try:
            floor = floor_of(model)
        except NoTheory:
            pass
        else:
            name = "one period of the room" if model.period else "the room"
            rows.append((name, f"area {floor.area:.6g}, perimeter {floor.perimeter:.6g}"))
    rows += [*_drawing_rows(model), *_table_rows(model), *_flow_rows(model, time)]
    return (f"{title}: {text}" for title, text in rows)


def summary_rows(result: Result) -> list[Row]:
    """Return what the summary of one point says of its drawings, its tables and its flow."""
    if result.kind != "simulation":
        return []
    written = document.parse(result.config, "config").value["model"]
    has_drawing = any(wall.get("shape") == "drawing" for wall in written.get("walls", ()))
    has_flow = written.get("drift") and (written.get("walls") or written.get("medium"))
    if not (has_drawing or has_flow or written.get("tables")):
        return []
    try:
        model = Model.model_validate(written)
    except ValueError:  # It needs the user's own code, which need not be here to show a result.
        return []
    time = float(result["msd"].time[-1])
    return [*_drawing_rows(model), *_table_rows(model, result), *_flow_rows(model, time)]
