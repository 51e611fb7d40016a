"""Tables and stored trajectories in the formats of other tools."""

import io
from typing import Any

import h5py
import numpy as np
import pandas

from rtpsim.errors import InputError
from rtpsim.results.curve import Curve
from rtpsim.results.result import Result
from rtpsim.version import __version__


def to_csv(table: pandas.DataFrame) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        return (
            f"'{cell}"
            if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
            else cell
        )

    text = table.select_dtypes(exclude=["number", "bool"])
    return table.assign(**{str(name): text[name].map(inert) for name in text}).to_csv(
        index=False, lineterminator="\n"
    )


def paths_of(result: Result, point: int | None) -> Curve:
    if (point is None and result.points) or not 0 <= (point or 0) < len(result.parts):
        raise InputError(
            f"choose one of the result's points, from 0 to {len(result.parts) - 1}, with --point"
        )
    part = result.parts[point or 0]
    if "trajectories" not in part or np.isnan(part["trajectories"].value).all():
        raise InputError(
            "the result holds no trajectories; simulate with 'observables: {trajectories: "
            "{count: 10}}'"
        )
    return part["trajectories"]


def to_trackpy(paths: Curve) -> pandas.DataFrame:
    walker, frame = np.nonzero(paths.state >= 0)
    columns = {"particle": walker, "frame": frame, "time": paths.time[frame]}
    columns |= dict(zip(paths.coordinate, paths.value[walker, frame].T, strict=True))
    if "direction" in paths.extras:
        columns |= {
            f"heading_{axis}": paths.direction[walker, frame, i]
            for i, axis in enumerate(paths.coordinate)
        }
    else:
        columns["heading"] = paths.heading[walker, frame]
    return pandas.DataFrame(columns | {"state": paths.state_names[paths.state[walker, frame]]})


def to_h5md(paths: Curve) -> bytes:
    """H5MD 1.1, padded with zeros to the three dimensions that MDAnalysis needs.

    `species` is the state.
    """
    present = paths.state[:, 0] >= 0
    position = np.pad(
        paths.value[present].swapaxes(0, 1), ((0, 0), (0, 0), (0, 3 - len(paths.coordinate)))
    )
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.create_group("h5md").attrs["version"] = np.array([1, 1])
        # H5MD wants strings of fixed length
        file.create_group("h5md/author").attrs["name"] = np.bytes_("unknown")
        file.create_group("h5md/creator").attrs.update(
            name=np.bytes_("rtpsim"), version=np.bytes_(__version__)
        )
        walkers = file.create_group("particles/walkers")
        walkers.create_group("box").attrs.update(dimension=3, boundary=np.array([b"none"] * 3))
        walkers["position/value"], walkers["species/value"] = position, paths.state[present].T
        walkers["position/step"], walkers["position/time"] = np.arange(len(paths.time)), paths.time
        walkers["species/step"], walkers["species/time"] = (
            walkers["position/step"],
            walkers["position/time"],
        )
    return buffer.getvalue()
