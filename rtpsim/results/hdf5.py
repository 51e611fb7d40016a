"""The result file format, which docs/results.md describes."""

import collections
import contextlib
import io
import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from rtpsim.basics.packed import LONG_RUN
from rtpsim.errors import InputError
from rtpsim.results.curve import Curve, Extra
from rtpsim.results.quantities import EXIT_TIME, SURVIVAL
from rtpsim.results.result import Result
from rtpsim.results.stacks import FEW_POINTS, OF_POINT, POINT, Form, Stack, form_of, stack_of
from rtpsim.results.tally import Tally

FORMAT, FORMAT_VERSION = "rtpsim", 2
# A file says the lowest version that holds it, so that earlier releases read what they can.
PLAIN_VERSION, PACKED_VERSION = 1, 1.1
_MAIN_ARRAYS = ("value", "error", "theory", "z", "resolved")
_POINTS = "_points"  # no observable's name can begin so
_REPEAT = re.compile(r"packed-data-number-(\d+)")
SIGNATURE = b"\x89HDF\r\n\x1a\n"  # with which every HDF5 file of ours begins


def _storable(data: np.ndarray) -> np.ndarray:
    if data.dtype.kind in "OU":
        return data.astype(h5py.string_dtype())
    return data.astype(np.int8) if data.dtype == bool else data


def _write_arrays(
    group: h5py.Group, axes: Mapping[str, np.ndarray], arrays: Mapping[str, Extra]
) -> None:
    for name, (dimensions, data) in arrays.items():
        dataset = group.create_dataset(name, data=_storable(data))
        for index, dimension in enumerate(dimensions):
            if dimension not in group:
                axis = axes[dimension] if dimension in axes else np.arange(data.shape[index])
                group.create_dataset(dimension, data=_storable(axis)).make_scale(dimension)
            dataset.dims[index].attach_scale(group[dimension])


class _Packed:
    """The packed tables and drawings in the configs of a sweep.

    Each is written out once, and then goes by number.
    """

    def __init__(self) -> None:
        self._runs: list[str] = []
        self.has_repeats = False

    def shortened(self, config: str) -> str:
        def once(found: re.Match[str]) -> str:
            if found[0] not in earlier:
                return found[0]
            self.has_repeats = True
            return f"packed-data-number-{earlier.index(found[0])}"

        earlier = self._runs.copy()
        short = LONG_RUN.sub(once, config)
        self._runs += LONG_RUN.findall(short)
        return short

    def restored(self, short: str) -> str:
        config = _REPEAT.sub(lambda found: self._runs[int(found[1])], short)
        self._runs += LONG_RUN.findall(short)
        return config


def _tally_arrays(tally: Tally) -> dict[str, np.ndarray]:
    arrays = {key.replace("/", "."): value for key, value in tally.sums.items()}
    return arrays | {"ranges": np.array(tally.ranges, np.int64).reshape(-1, 2)}


def _write_tally(group: h5py.Group, arrays: Mapping[str, np.ndarray]) -> None:
    named = {
        key: Extra(tuple(f"axis{i}_{length}" for i, length in enumerate(array.shape)), array)
        for key, array in arrays.items()
    }
    _write_arrays(group.create_group("tally"), {}, named)


def _stacks(points: Sequence[Result]) -> list[list[int]]:
    """Returns the numbers of the points, in groups whose arrays have the same names and shapes."""
    groups: dict[
        tuple[tuple[tuple[str, Form], ...], frozenset[tuple[str, tuple[int, ...]]]], list[int]
    ]
    groups = collections.defaultdict(list)
    for number, point in enumerate(points):
        curves = tuple((name, form_of(curve)) for name, curve in point.items())
        sums = {} if point.tally is None else _tally_arrays(point.tally)
        groups[curves, frozenset((key, each.shape) for key, each in sums.items())].append(number)
    return list(groups.values())


def _write_stack(group: h5py.Group, points: Mapping[int, Result], packed: _Packed) -> None:
    def column(values: Sequence[str] | Sequence[int]) -> Extra:
        return Extra((POINT,), np.array(values, object if isinstance(values[0], str) else int))

    numbers, parts = {POINT: np.array(list(points))}, list(points.values())
    columns = {
        "kind": column([part.kind for part in parts]),
        "config": column([packed.shortened(part.config) for part in parts]),
        "walkers": column([part.walkers for part in parts]),
        "complete": column([part.complete for part in parts]),
        "parameters": column([json.dumps(part.parameters) for part in parts]),
        "attributes": column(
            [json.dumps(part.attributes, default=np.generic.item) for part in parts]
        ),
    }
    _write_arrays(group.create_group(_POINTS), numbers, columns)
    for name, first in parts[0].items():
        curves, child = [part[name] for part in parts], group.create_group(name, track_order=True)
        axes, arrays = stack_of(curves)
        reasons = column([curve.reason for curve in curves])
        _write_arrays(child, numbers | axes, arrays | {"reason": reasons})
        child.attrs["axes"] = " ".join(first.axes)
    tallies = [_tally_arrays(part.tally) for part in parts if part.tally is not None]
    if tallies:
        _write_tally(group, {key: np.array([each[key] for each in tallies]) for key in tallies[0]})


def _write_result(group: h5py.Group, result: Result, packed: _Packed) -> None:
    group.attrs.update(
        kind=result.kind, config=packed.shortened(result.config), walkers=result.walkers
    )
    group.attrs.update(complete=np.int8(result.complete), **result.attributes)
    if result.parameters:
        group.attrs["parameters"] = json.dumps(result.parameters)
    for name, curve in result.items():
        child = group.create_group(name, track_order=True)
        _write_arrays(child, curve.axes, curve.arrays())
        child.attrs["axes"] = " ".join(curve.axes)
        if curve.reason:
            child.attrs["reason"] = child["theory"].attrs["reason"] = curve.reason
    if len(result.points) > FEW_POINTS:  # HDF5 takes as long for a small array as for a large one
        for index, numbers in enumerate(_stacks(result.points)):
            child = group.create_group(f"stack_{index:03d}", track_order=True)
            _write_stack(child, {number: result.points[number] for number in numbers}, packed)
    else:
        for index, point in enumerate(result.points):
            _write_result(group.create_group(f"point_{index:03d}", track_order=True), point, packed)
    if result.tally is not None:
        _write_tally(group, _tally_arrays(result.tally))


def to_bytes(result: Result) -> bytes:
    """The file is built in memory, so HDF5 itself never locks or half-writes anything."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", track_order=True) as file:
        file.attrs.update(format=FORMAT, format_version=PLAIN_VERSION)
        packed = _Packed()
        _write_result(file, result, packed)
        if len(result.points) > FEW_POINTS or result.kind == "optimum":
            file.attrs["format_version"] = FORMAT_VERSION
        elif packed.has_repeats:
            file.attrs["format_version"] = PACKED_VERSION
    return buffer.getvalue()


def _read_array(dataset: h5py.Dataset) -> np.ndarray:
    is_text = h5py.check_string_dtype(dataset.dtype)
    return dataset.asstr()[()].astype(str) if is_text else dataset[()]


def _read_arrays(group: h5py.Group) -> Stack:
    """Returns the axes and the arrays of one observable, of one point or of a stack."""
    names = group.attrs["axes"].split()
    arrays = {
        key: Extra(
            () if key in _MAIN_ARRAYS else tuple(each.keys()[0] for each in dataset.dims),
            _read_array(dataset),
        )
        for key, dataset in group.items()
        if not dataset.is_scale
    }
    return Stack({name: _read_array(group[name]) for name in names}, arrays)


def _curve_of(name: str, stored: Stack, reason: str) -> Curve:
    value, error, theory, z, resolved = (stored.arrays[key].data for key in _MAIN_ARRAYS)
    extras = {key: each for key, each in stored.arrays.items() if key not in _MAIN_ARRAYS}
    return Curve(name, stored.axes, value, error, theory, z, resolved.astype(bool), reason, extras)


def _curve_in_stack(name: str, stack: Stack, row: int) -> Curve:
    arrays = {key: Extra(axes[1:], data[row]) for key, (axes, data) in stack.arrays.items()}
    axes = {
        axis: arrays.pop(axis + OF_POINT).data if axis + OF_POINT in arrays else values
        for axis, values in stack.axes.items()
    }
    reason = str(arrays.pop("reason").data)
    return _curve_of(name, Stack(axes, arrays), reason)


def _tally_of(arrays: Mapping[str, np.ndarray]) -> Tally:
    sums = {key.replace(".", "/", 1): array for key, array in arrays.items() if "." in key}
    return Tally(sums, tuple(map(tuple, arrays["ranges"].tolist())))


class _Reader:
    """It reads the observables that are named in `only`, or else all."""

    def __init__(self, only: Collection[str] | None, has_tallies: bool) -> None:
        self.only, self.has_tallies, self.packed = only, has_tallies, _Packed()

    def _observables(self, group: h5py.Group) -> Iterator[tuple[str, h5py.Group]]:
        for name in group:
            if (self.only is None or name in self.only) and "axes" in group[name].attrs:
                yield name, group[name]

    def _tally_arrays(self, group: h5py.Group) -> dict[str, np.ndarray]:
        datasets = group["tally"].items() if self.has_tallies and "tally" in group else ()
        return {key: dataset[()] for key, dataset in datasets if "." in key or key == "ranges"}

    def _stacked_points(self, group: h5py.Group) -> Iterator[tuple[int, Result]]:
        columns = group[_POINTS]
        kinds, configs, parameters, attributes = (
            columns[name].asstr()[()] for name in ("kind", "config", "parameters", "attributes")
        )
        numbers, walkers, complete = (
            columns[name][()].tolist() for name in (POINT, "walkers", "complete")
        )
        stacks = {name: _read_arrays(child) for name, child in self._observables(group)}
        sums = self._tally_arrays(group)
        for row, number in enumerate(numbers):
            point = Result(
                kind=kinds[row],
                config=self.packed.restored(configs[row]),
                walkers=walkers[row],
                complete=bool(complete[row]),
                curves={name: _curve_in_stack(name, each, row) for name, each in stacks.items()},
                attributes=json.loads(attributes[row]),
                parameters=json.loads(parameters[row]),
                tally=_tally_of({key: each[row] for key, each in sums.items()}) if sums else None,
            )
            yield number, point

    def _points(self, group: h5py.Group) -> tuple[Result, ...]:
        points: dict[int, Result] = {}
        for child in group.values():
            if "config" in child.attrs:
                points[len(points)] = self.result(child)
            elif _POINTS in child:
                points.update(self._stacked_points(child))
        return tuple(points[number] for number in range(len(points)))

    def result(self, group: h5py.Group) -> Result:
        found = {
            key: value.item() if isinstance(value, np.generic) else value
            for key, value in group.attrs.items()
            if key not in ("format", "format_version")
        }
        sums = self._tally_arrays(group)
        return Result(
            kind=found.pop("kind"),
            config=self.packed.restored(found.pop("config")),
            walkers=found.pop("walkers"),
            complete=bool(found.pop("complete")),
            parameters=json.loads(found.pop("parameters", "{}")),
            attributes=found,
            curves={
                name: _curve_of(name, _read_arrays(child), child.attrs.get("reason", ""))
                for name, child in self._observables(group)
            },
            points=self._points(group),
            tally=_tally_of(sums) if sums else None,
        )


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        stream = path.open("rb")  # through a Python stream HDF5 takes no lock
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    is_hdf5 = stream.read(len(SIGNATURE)) == SIGNATURE
    try:
        with stream, h5py.File(stream, "r") as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path} is an HDF5 file, but not an rtpsim result")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, newer than this rtpsim's "
                    f"{FORMAT_VERSION}; upgrade rtpsim"
                )
            yield file
    except InputError:
        raise
    except (
        OSError,
        KeyError,
        ValueError,
        RuntimeError,
        TypeError,
        IndexError,
        AttributeError,
    ) as error:
        if not is_hdf5:
            raise InputError(f"{path} is not an HDF5 file, so not an rtpsim result") from None
        raise InputError(f"{path} is truncated or damaged: {error}") from None


def read(path: Path, curves: bool = True) -> Result:
    """Without `curves`, it reads only what resuming and merging need."""
    with _opened(path) as file:
        return _Reader(None if curves else (), has_tallies=True).result(file)


def read_only(path: Path, names: Collection[str]) -> Result:
    """Reads no tallies, and only the observables that the `names` begin with.

    If there are no names, or the file lacks one, it reads all, so that an error can list them.
    """
    asked = {name.partition(".")[0] for name in names}
    wanted = asked | {SURVIVAL} if EXIT_TIME in asked else asked  # which says if it has settled
    with _opened(path) as file:
        if asked:
            found = _Reader(wanted, has_tallies=False).result(file)
            if all(any(name in part for part in found.parts) for name in asked):
                return found
        return _Reader(None, has_tallies=False).result(file)
