"""Which vectors of its export a PIV program or ParaView has rejected or masked."""

import numpy as np

from rtpsim.basics.arrays import Mask
from rtpsim.basics.columns import Columns, plain_name

# A column called `mask` in any other file may as well be 1 in the fluid.
_OPENPIV = [["x", "y", "u", "v", fifth, "mask"] for fifth in ("flags", "s2n", "sig2noise")]
_DAVIS_10 = ["velocityu", "velocityv"]  # after x and y


def _components_of_davis(columns: Columns, names: list[str]) -> list[int]:
    """Return the columns of the velocity; none if another program has written the file."""
    if any(line.lstrip("# ").startswith("DaVis") for line in columns.preamble) and "u" in names:
        return list(range(names.index("u"), columns.width))
    return [2, 3] if names[2:4] == _DAVIS_10 else []


def rejected_rows(columns: Columns, value: int) -> Mask:
    """Return the rows in which the column `value` holds no measurement, by the file's own marks."""
    names = [plain_name(name) for name in columns.names]
    rejected = np.zeros(len(columns.rows), bool)
    # DaVis has no column of marks, and writes a disabled vector as zeros.
    if components := _components_of_davis(columns, names):
        rejected |= ~columns.numbers(components, may_lack=components).any(axis=1)
    for index, name in enumerate(names):
        if name in ("flags", "mask") and names in _OPENPIV:
            is_marked = columns.numbers([index])[:, 0] != 0
        elif name == "chc":  # Insight's choice code
            is_marked = columns.numbers([index])[:, 0] < 0
        # PIVlab's, DaVis's for Tecplot, and ParaView's, which writes zeros beyond its mesh
        elif name in ("vectortype", "isvalid", "vtkvalidpointmask"):
            is_marked = columns.numbers([index])[:, 0] == 0
        else:
            continue
        if index == value:
            return np.zeros_like(rejected)
        rejected |= is_marked
    return rejected
