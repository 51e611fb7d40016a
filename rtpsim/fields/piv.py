"""Which vectors of its export a PIV program or ParaView has rejected or masked."""

import numpy as np

from rtpsim.basics.arrays import Mask
from rtpsim.basics.columns import Columns, plain_name

# A column called `mask` in any other file may as well be 1 in the fluid.
_OPENPIV = [["x", "y", "u", "v", fifth, "mask"] for fifth in ("flags", "s2n", "sig2noise")]
_DAVIS_10 = ["velocityu", "velocityv"]  # after x and y


def rejected_rows(columns: Columns, value: int) -> Mask:
    """Return the rows in which the column `value` holds no measurement, by the file's own marks."""
    names = [plain_name(name) for name in columns.names]
    rejected = np.zeros(len(columns.rows), bool)
    has_title = any(line.lstrip("# ").startswith("DaVis") for line in columns.preamble)
    if (has_title and "u" in names) or names[2:4] == _DAVIS_10:
        # DaVis has no column of marks, and writes a disabled vector as zeros.
        components = list(range(names.index("u"), columns.width)) if has_title else [2, 3]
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
