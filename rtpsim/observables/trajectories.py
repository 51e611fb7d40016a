"""The paths of the first walkers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.basics.numbers import Whole
from rtpsim.basics.values import ConfigError
from rtpsim.errors import NoTheory
from rtpsim.model import Medium, Model
from rtpsim.observables.base import Measurement, Prediction, Timed
from rtpsim.results.curve import Curve, Extra

if TYPE_CHECKING:
    from rtpsim.kernel.block import Block

MOST_POINTS = MOST_OBSTACLES = 5_000_000
MOST_WITH_OBSTACLES = 1000  # walkers


def _obstacles_along(medium: Medium, paths: Floats, keys: Floats | Indices) -> Floats:
    """By [walker, obstacle, axis], filled up with NaN: the centres in the cells that each path goes
    through.

    Between two points a walker keeps near the line that joins them, unless they are many cells
    apart.
    """
    size, middle, _ = medium.cells(paths.shape[-1])
    found, left = [], MOST_OBSTACLES // len(paths)
    for path, key in zip(paths[:MOST_WITH_OBSTACLES], keys, strict=False):
        between = path[:-1] + np.linspace(0, 1, 5)[:, None, None] * np.diff(path, axis=0)
        points = np.concatenate([path, between.reshape(-1, len(size))])
        cells = np.unique(
            np.rint((points[np.isfinite(points[:, 0])] - middle) / size).astype(np.int32), axis=0
        )
        found.append(medium.centres_about(cells, np.uint32(key))[:left])
    centres = np.full((len(paths), max(1, *map(len, found)), len(size)), np.nan)
    for row, own in zip(centres, found, strict=False):
        row[: len(own)] = own
    return centres


class Trajectories(Timed):
    """The position, heading and state of the first few walkers.

    Only they are observed at its times, so it adds little to a large run.

    Args:
        count: How many walkers are stored.
    """

    name = "trajectories"
    surroundings = "any"
    count: Annotated[Whole, Field(ge=1)] = 10

    def with_defaults(self, times: tuple[float, ...]) -> Self:
        filled = super().with_defaults(times)
        if self.count * len(filled.times) > MOST_POINTS:
            raise ConfigError(f"count × times must be at most {MOST_POINTS:,}", "count")
        return filled

    def recorded_walkers(self) -> int:
        return self.count

    def record(self, model: Model, block: Block) -> dict[str, np.ndarray]:
        rows, walkers = block.rows_of(self.times), block.snapshots
        position, direction = (
            np.array(each, float)[:, rows] for each in (walkers.inside, walkers.direction)
        )
        found = {
            "position": position + model.origin[:, None, None],
            "state": np.asarray(walkers.state)[rows],
        }
        if model.medium and walkers.site:  # float32 would lose the place within the cell
            size, middle = (
                each[:, None, None] for each in model.medium.walkers_cells(model.dimensions)[:2]
            )
            cell, offset = (
                np.array(each)[:, rows] for each in (walkers.site.cell, walkers.site.offset)
            )
            found["position"] = cell * size + middle + offset
            found["medium"] = np.asarray(walkers.site.key)[0]
        if model.dimensions == 3:
            return found | {"direction": direction}
        return found | {
            "heading": np.arctan2(direction[1] if model.dimensions == 2 else 0, direction[0])
        }

    def layout(self, model: Model) -> list[Curve]:
        names = {"state_names": Extra(("state_number",), np.array(model.names, object))}
        coordinates = [*"xyz"[: model.dimensions]]
        return [
            Curve.blank(
                self.name, names, walker=range(self.count), time=self.times, coordinate=coordinates
            )
        ]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        recorded = np.broadcast_to(sums.get("recorded", 0), (len(self.times), self.count))

        def of_recorded(name: str, absent: float = np.nan) -> Floats:
            return np.where(recorded, sums.get(name, 0), absent).T

        def vectors(name: str) -> Floats:
            return np.where([recorded] * model.dimensions, sums.get(name, 0), np.nan).T

        position = vectors("position")
        if model.dimensions == 3:
            extras = {"direction": Extra(("walker", "time", "coordinate"), vectors("direction"))}
        else:
            extras = {"heading": Extra(("walker", "time"), of_recorded("heading"))}
        extras["state"] = Extra(("walker", "time"), of_recorded("state", absent=-1))
        if model.medium and model.medium.is_random:
            centres = _obstacles_along(
                model.medium, position, sums.get("medium", np.zeros(self.count, int))
            )
            extras["obstacles"] = Extra(("walker", "obstacle", "coordinate"), centres)
        return [Measurement(position, 0 * position, extras=extras)]

    def predict(self, model: Model) -> list[Prediction]:
        raise NoTheory("a single walker's path is random")
