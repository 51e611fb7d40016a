"""The size of a model's outlines, in words, for a user to hold against the drawing."""

from collections.abc import Iterator

from rtpsim.errors import NoTheory
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.lazy import shapely
from rtpsim.model import Model
from rtpsim.model.plan_view import floor_of


def measures(model: Model) -> Iterator[str]:
    """A line for each outline, and one for the room."""
    outlines = {
        number: wall for number, wall in enumerate(model.walls) if isinstance(wall, Outline)
    }
    for number, wall in outlines.items():
        (low, high), shape = wall.figure.box, wall.drawn()
        size = f"{high[0] - low[0]:.6g} by {high[1] - low[1]:.6g}, from {polygons.place(low)}"
        extent = f"area {shape.area:.6g}, perimeter" if wall.figure.is_closed else "length"
        edges = len(polygons.edges_of(shape))
        yield (
            f"wall {number}: {size}; {extent} {shapely.length(shape):.6g}; {edges:,} "
            f"edge{'s' * (edges != 1)}"
        )
    if outlines and (len(model.walls) > 1 or model.period):
        try:
            floor = floor_of(model)
        except NoTheory:
            return
        name = "one period of the room" if model.period else "the room"
        yield f"{name}: area {floor.area:.6g}, perimeter {floor.perimeter:.6g}"
