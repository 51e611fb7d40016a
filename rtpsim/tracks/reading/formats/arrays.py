"""DataFrames, arrays, and matrices whose columns have no names."""

import itertools

import numpy as np
import pandas

from rtpsim.basics.arrays import Floats
from rtpsim.errors import InputError
from rtpsim.tracks.reading import columns, layouts
from rtpsim.tracks.reading.spots import Spots


def from_frame(name: str, frame: pandas.DataFrame, choices: dict[str, str]) -> Spots:
    above: list[list[str]] = []
    if frame.columns.names[-1] == "coords":  # DeepLabCut's
        *above, header = (
            [str(level), *map(str, frame.columns.get_level_values(level))]
            for level in frame.columns.names
        )
        cells = [
            pandas.Series(np.arange(len(frame))),
            *(frame.iloc[:, i].reset_index(drop=True) for i in range(frame.shape[1])),
        ]
    else:
        named_levels = [level for level in frame.index.names if level and level not in frame]
        frame = frame.reset_index(named_levels).reset_index(drop=True)
        header, cells = (
            [str(column) for column in frame.columns],
            [frame.iloc[:, i] for i in range(frame.shape[1])],
        )
    if not (blocks := layouts.blocks_of(header, choices, above)):
        raise columns.refusal(name, header, choices)
    return layouts.spots_of(name, cells, header, blocks, [])


def _jumpiness(matrix: Floats, track: int, time: int) -> float:
    """How far the other columns jump along a track, beside their spread; infinite if these cannot
    be track and time.
    """
    rows = matrix[np.lexsort((matrix[:, time], matrix[:, track]))]
    steps = np.diff(rows, axis=0)[np.diff(rows[:, track]) == 0]
    if np.any(rows[:, track] % 1) or len(steps) < len(rows) / 2 or not steps[:, time].all():
        return np.inf
    if np.mean(np.abs(steps[:, time] / np.median(steps[:, time]) - 1) < 0.002) < 0.6:
        return np.inf
    others = np.delete(np.arange(matrix.shape[1]), [track, time])
    return float(
        np.median(np.abs(steps[:, others]).sum(axis=1)) / (rows[:, others].std(axis=0).sum() or 1)
    )


def from_matrix(name: str, matrix: Floats, choices: dict[str, str]) -> Spots:
    """The track and the time are the two columns by which the others are smooth, if that is
    clear.
    """
    if not choices and matrix.shape[1] in (4, 5):
        sample = matrix[np.isfinite(matrix).all(axis=1)]
        pairs = itertools.permutations(range(matrix.shape[1]), 2)
        (best, track, time), (second, *_), *_ = sorted(
            (_jumpiness(sample, *pair), *pair) for pair in pairs
        )
        if best < second / 2:
            axes = zip(
                "xyz", (i for i in range(matrix.shape[1]) if i not in (track, time)), strict=False
            )
            roles = {
                "track": track,
                "time" if np.any(sample[:, time] % 1) else "frame": time,
                **dict(axes),
            }
            choices = {role: str(index + 1) for role, index in roles.items()}
    if not choices:
        raise InputError(
            f"{name} has {matrix.shape[1]} columns without names; say what they are, as in "
            f"{columns.EXAMPLE}"
        )
    return from_frame(
        name, pandas.DataFrame(matrix).rename(columns=lambda i: f"column {i + 1}"), choices
    )


def from_array(array: np.ndarray, choices: dict[str, str]) -> Spots:
    if array.ndim == 3 and array.shape[2] in (2, 3):
        array = np.column_stack(
            [*np.indices(array.shape[:2]).reshape(2, -1), array.reshape(-1, array.shape[2])]
        )
    if array.ndim != 2 or (array.shape[1] not in (4, 5) and not choices):
        shapes = "[track, frame, 2 or 3], or rows of (track, frame or time, x, y) and perhaps z"
        raise InputError(f"an array of tracks is {shapes}; not {array.shape}")
    names = None if choices else ["track", "time", "x", "y", "z"][: array.shape[1]]
    return from_frame("the array", pandas.DataFrame(array, columns=names), choices)
