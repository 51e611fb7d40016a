"""A .mat file with one plain matrix of spots."""

import math
from typing import IO

from rtpsim.errors import InputError
from rtpsim.lazy import io
from rtpsim.tracks.reading.formats.arrays import from_matrix
from rtpsim.tracks.reading.spots import Spots

MOST_NUMBERS = 10**8
_WAY_OUT = "save one matrix with a row for each spot, as in save('tracks.mat', 'spots', '-v7')"


def _variables(stream: IO[bytes]) -> list[tuple[str, tuple[int, ...], str]]:
    """The name, shape and class of each.

    SciPy cannot describe an object, such as a string or a table.
    """
    try:
        return list(io.whosmat(stream))
    except TypeError:
        listed = []
        for _, alone in io.matlab.varmats_from_mat(stream):
            try:
                listed += io.whosmat(alone)
            except TypeError:
                listed.append(("an object", (), "unreadable"))
        return [each for each in listed if each[0] != "__function_workspace__"]


def read_matlab(name: str, stream: IO[bytes], choices: dict[str, str]) -> Spots:
    try:
        listed = _variables(stream)
        numeric = ("double", "single", "int", "uint")
        matrices = {
            key: shape
            for key, shape, kind in listed
            if kind.startswith(numeric) and len(shape) == 2 and min(shape) >= 3
        }
        if len(matrices) != 1:
            held = ", ".join(f"{key} ({kind})" for key, _, kind in listed[:8]) or "nothing"
            raise InputError(f"{name} is a MATLAB file that holds {held}; {_WAY_OUT}")
        ((key, shape),) = matrices.items()
        if math.prod(shape) > MOST_NUMBERS:
            raise InputError(
                f"{name} holds {math.prod(shape):,} numbers; the limit is {MOST_NUMBERS:,}"
            )
        stream.seek(0)
        matrix = io.loadmat(stream, variable_names=[key])[key].real.astype(float)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{name} is a MATLAB file of version 7.3; {_WAY_OUT}") from None
    except (io.matlab.MatReadError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{name} is a damaged MATLAB file: {error}") from None
    return from_matrix(name, matrix if shape[0] >= shape[1] else matrix.T, choices)
