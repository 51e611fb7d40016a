"""The result file format, which docs/results.md describes."""

import contextlib
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rtpsim.basics.packed import LONG_RUN
from rtpsim.errors import InputError
from rtpsim.results.curve import Curve, Extra
from rtpsim.results.result import Result
from rtpsim.results.tally import Tally

FORMAT, FORMAT_VERSION = "rtpsim", 1.1
# of a file whose configs are all written out, which earlier releases can read too
PLAIN_VERSION = 1
_REPEAT = re.compile(r"packed-data-number-(\d+)")
SIGNATURE = b"\x89HDF\r\n\x1a\n"  # with which every HDF5 file of ours begins


def _write_arrays(group: h5py.Group, axes: dict[str, Any], arrays: dict[str, Extra]) -> None:
    for name, (dimensions, data) in arrays.items():
        dataset = group.create_dataset(
            name, data=data.astype(np.int8) if data.dtype == bool else data
        )
        for index, dimension in enumerate(dimensions):
            if dimension not in group:
                axis = axes[dimension] if dimension in axes else np.arange(data.shape[index])
                stored = axis.astype(h5py.string_dtype()) if axis.dtype.kind in "OU" else axis
                group.create_dataset(dimension, data=stored).make_scale(dimension)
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
    for index, point in enumerate(result.points):
        _write_result(group.create_group(f"point_{index:03d}", track_order=True), point, packed)
    if result.tally is not None:
        arrays = {key.replace("/", "."): value for key, value in result.tally.sums.items()}
        arrays["ranges"] = np.array(result.tally.ranges, np.int64).reshape(-1, 2)
        named = {
            key: Extra(tuple(f"axis{i}_{n}" for i, n in enumerate(a.shape)), a)
            for key, a in arrays.items()
        }
        _write_arrays(group.create_group("tally"), {}, named)


def to_bytes(result: Result) -> bytes:
    """The file is built in memory, so HDF5 itself never locks or half-writes anything."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", track_order=True) as file:
        file.attrs.update(format=FORMAT, format_version=PLAIN_VERSION)
        packed = _Packed()
        _write_result(file, result, packed)
        if packed.has_repeats:
            file.attrs["format_version"] = FORMAT_VERSION
    return buffer.getvalue()


def _read_curve(name: str, group: h5py.Group) -> Curve:
    def read(dataset: h5py.Dataset) -> Any:
        return (
            dataset.asstr()[()].astype(str)
            if h5py.check_string_dtype(dataset.dtype)
            else dataset[()]
        )

    arrays = {key: dataset for key, dataset in group.items() if not dataset.is_scale}
    main = {key: arrays.pop(key)[()] for key in ("value", "error", "theory", "z", "resolved")}
    extras = {
        key: Extra(tuple(dimension.keys()[0] for dimension in data.dims), read(data))
        for key, data in arrays.items()
    }
    axes = {axis: read(group[axis]) for axis in group.attrs["axes"].split()}
    main["resolved"] = main["resolved"].astype(bool)
    return Curve(name, axes, **main, reason=group.attrs.get("reason", ""), extras=extras)


def _read_tally(group: h5py.Group) -> Tally:
    sums = {key.replace(".", "/", 1): group[key][()] for key in group if "." in key}
    return Tally(sums, tuple(map(tuple, group["ranges"][()].tolist())))


def _read_result(group: h5py.Group, curves: bool, packed: _Packed) -> Result:
    found = {
        key: value.item() if isinstance(value, np.generic) else value
        for key, value in group.attrs.items()
    }
    children = dict(group.items())
    return Result(
        kind=found.pop("kind"),
        config=packed.restored(found.pop("config")),
        walkers=found.pop("walkers"),
        complete=bool(found.pop("complete")),
        parameters=json.loads(found.pop("parameters", "{}")),
        attributes={
            key: value for key, value in found.items() if key not in ("format", "format_version")
        },
        curves={
            name: _read_curve(name, child)
            for name, child in children.items()
            if curves and "axes" in child.attrs
        },
        points=tuple(
            _read_result(child, curves, packed)
            for child in children.values()
            if "config" in child.attrs
        ),
        tally=_read_tally(group["tally"]) if "tally" in group else None,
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
    """Without `curves`, only what resuming and merging need."""
    with _opened(path) as file:
        return _read_result(file, curves, _Packed())
