"""Results as tidy tables and as labelled arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from rtpsim.basics.arrays import Plain
from rtpsim.basics.names import FIELD
from rtpsim.errors import InputError, RtpsimError, suggest
from rtpsim.results.curve import Curve, Extra
from rtpsim.results.stacks import Stack, form_of, stack_of

if TYPE_CHECKING:
    import pandas
    import xarray


class PointCurves(Protocol):
    """The curves of one point."""

    @property
    def curves(self) -> dict[str, Curve]: ...
    @property
    def parameters(self) -> dict[str, Plain]: ...


def plain(value: Plain) -> str:
    """A config's value on one short line."""
    if isinstance(value, dict):
        return " ".join(
            plain(item)
            if key in ("law", "shape") and isinstance(item, str)
            else f"{key} {plain(item)}"
            for key, item in value.items()
        )
    if isinstance(value, list):
        return f"[{', '.join(map(plain, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def chosen_names(parts: Sequence[PointCurves], names: Sequence[str]) -> list[str]:
    """`names`, if the parts have them; with no names, all that they have.

    "fields" stands for all those of a population.
    """
    present = list(dict.fromkeys(name for part in parts for name in part.curves))
    fields = [name for name in present if name.startswith(FIELD)] or ["fields"]
    names = [each for name in names for each in (fields if name == "fields" else [name])]
    for name in names:
        if name not in present:
            raise InputError(f"the result has no observable '{name}'; {suggest(name, present)}")
    return list(names) or present


def _columns(curve: Curve) -> dict[str, np.ndarray]:
    arrays = {name: Extra((name,), axis) for name, axis in curve.axes.items()} | curve.arrays()
    if edges := arrays.pop("edges", None):
        axes = (*edges.axes[:-1], "bin")
        arrays |= {
            "left": Extra(axes, edges.data[..., :-1]),
            "right": Extra(axes, edges.data[..., 1:]),
        }
    for axis in "xy":
        if edges := arrays.pop(f"{axis}_edges", None):
            arrays[f"{axis}_left"] = Extra((f"{axis}_bin",), edges.data[:-1])
            arrays[f"{axis}_right"] = Extra((f"{axis}_bin",), edges.data[1:])
    aligned = {
        name: data[tuple(slice(None) if a in axes else None for a in curve.axes)]
        for name, (axes, data) in arrays.items()
        if set(axes) <= set(curve.axes)
    }
    return {
        name: np.broadcast_to(data, curve.value.shape).ravel() for name, data in aligned.items()
    }


def to_pandas(parts: Sequence[PointCurves], names: Sequence[str]) -> pandas.DataFrame:
    import pandas

    names = [name for name in chosen_names(parts, names) if names or name != "trajectories"]
    frames, leading = [], ["observable"]
    for part in parts:
        swept = {
            key: plain(value) if isinstance(value, dict | list) else value
            for key, value in part.parameters.items()
        }
        for curve in (part.curves[name] for name in names if name in part.curves):
            frame = pandas.DataFrame({**swept, "observable": curve.name, **_columns(curve)})
            frames.append(frame.astype(dict.fromkeys(frame.select_dtypes("integer"), "Int64")))
            leading += [*swept, *curve.axes]
    table = pandas.concat(frames, ignore_index=True)
    return table[list(dict.fromkeys([*leading, *table.columns]))]


def _for_netcdf(value: Plain) -> Plain:
    """It has no booleans and no mappings."""
    if isinstance(value, bool):
        return int(value)
    return plain(value) if isinstance(value, dict | list | None) else value


def _grid_of(points: Sequence[PointCurves]) -> dict[str, np.ndarray]:
    """Returns the values of each swept key: numbers, or else text."""
    grid = {}
    for key in points[0].parameters:
        values = [point.parameters[key] for point in points]
        if not all(isinstance(each, int | float) for each in values):
            values = [plain(each) for each in values]
        grid[key] = np.array(list(dict.fromkeys(values)))
    return grid


def _over_the_grid(points: Sequence[PointCurves]) -> Iterator[tuple[str, Stack]]:
    """Yields the observables that have one shape at all points, with an axis for each swept key."""
    grid = _grid_of(points)
    shape = tuple(map(len, grid.values()))
    if math.prod(shape) != len(points):  # a value was swept twice
        return
    for name in chosen_names(points, ()):
        curves = [point.curves[name] for point in points if name in point.curves]
        if len(curves) == len(points) and len(set(map(form_of, curves))) == 1:
            stack = stack_of(curves)
            arrays = {
                key: Extra((*grid, *axes[1:]), data.reshape(*shape, *data.shape[1:]))
                for key, (axes, data) in stack.arrays.items()
            }
            yield name, Stack(grid | stack.axes, arrays)


def to_xarray(
    curves: Mapping[str, Curve], points: Sequence[PointCurves], attributes: Mapping[str, Plain]
) -> xarray.DataTree:
    try:
        import xarray
    except ImportError:
        raise RtpsimError("this needs xarray: pip install xarray") from None

    def node(stack: Stack, reason: str = "") -> xarray.DataTree:
        arrays = {name: tuple(array) for name, array in stack.arrays.items()}
        attributes = {"reason": reason} if reason else {}
        return xarray.DataTree(xarray.Dataset(arrays, stack.axes, attributes))

    children = {
        name: node(Stack(curve.axes, curve.arrays()), curve.reason)
        for name, curve in curves.items()
    }
    if points:
        children |= {name: node(stack) for name, stack in _over_the_grid(points)}
    kept = {key: _for_netcdf(value) for key, value in attributes.items()}
    return xarray.DataTree(xarray.Dataset(attrs=kept), children)
