"""Positions: their units, cells that were lost, and jumps."""

import numpy as np
import pandas

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.errors import InputError, warn
from rtpsim.tracks.reading.spots import Spots

JUMP = 5  # times a long ordinary step
FROZEN_POINTS = 5
UNKNOWN = "the file's unit"
_MICROMETRES = {"nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}


def steps_of(table: pandas.DataFrame) -> tuple[Mask, Floats]:
    """For each pair of neighbouring rows: whether they are of one track, and their distance in x
    and y.
    """
    return np.diff(table["track"]) == 0, np.hypot(np.diff(table["x"]), np.diff(table["y"]))


def drop_lost(spots: Spots) -> None:
    """Trackers write a lost cell at a constant such as (0, 0) or (-1, -1), which it leaps to and
    from.
    """
    x, y = spots.table["x"].to_numpy(), spots.table["y"].to_numpy()
    within, lengths = steps_of(spots.table)
    marked = x == y
    ordinary = lengths[within & ~marked[1:] & ~marked[:-1]]
    if not ordinary.size:
        return
    lost, far = np.zeros(len(x), bool), JUMP * np.quantile(ordinary, 0.9)
    suspects = np.append(within & (lengths > far), False)
    for value in np.unique(x[marked & (suspects | np.roll(suspects, 1))])[:20]:
        here = marked & (x == value)
        leaps = lengths[within & (here[1:] != here[:-1])] > far
        lost |= here & (leaps.mean() > 0.5) & bool(value <= 0 or leaps.sum() > 2)
    spots.keep(~lost, "at a constant place that stands for a lost cell")


def warn_of_oddities(spots: Spots, names: list[str], frames: Floats) -> None:
    """`frames` is the length of each step."""
    track = spots.table["track"].to_numpy()[1:]
    within, lengths = steps_of(spots.table)
    still = pandas.Series(within & (lengths == 0))
    lengths /= np.maximum(frames, 1)
    lengths[~within | still] = np.nan
    speeds = pandas.Series(lengths, copy=False)

    def listed(steps: Mask) -> str:
        found = np.unique(track[steps])
        first = ", ".join(names[each] for each in found[:5])
        return f"{first} and {len(found) - 5:,} more" if len(found) > 5 else first

    jumps = speeds > JUMP * speeds.quantile(0.75)
    if jumps.any():
        jumps &= speeds > JUMP * speeds.groupby(track).transform("median")
        jumps &= ~(speeds < JUMP * np.fmin(speeds.shift(1), speeds.shift(-1)))
    if jumps.any():
        warn(
            f"{spots.name}: {jumps.sum():,} jumps far beyond a track's own steps, in track "
            f"{listed(jumps)}. They stay in the statistics; if they are wrong links, ids that "
            "restart or periodic boundaries, mend the file"
        )
    if not still.any():
        return
    frozen = (still.rolling(FROZEN_POINTS).sum() == FROZEN_POINTS) & np.append(~within[1:], True)
    if frozen.any() and np.any(spots.table["x"] % 1):
        warn(
            f"{spots.name}: track {listed(frozen)} ends by repeating one position exactly; if the "
            "cell was lost there, cut those rows"
        )


def coordinates(
    spots: Spots, pixel_size: float | None, z_step: float | None, ignore_z: bool
) -> tuple[Floats, str]:
    """By [axis, row], with z if it varies along a track; and their unit."""
    table, units = spots.table, spots.units
    within, axes = np.diff(table["track"]) == 0, ["x", "y"]
    if "z" in table and not ignore_z and np.any(np.abs(np.diff(table["z"])[within]) > 0):
        axes.append("z")
    unit = units.get("x") or units.get("y") or UNKNOWN
    factors = []
    for axis in axes:
        own = units.get(axis) or unit
        if axis == "z" and z_step:
            factors.append(z_step)
        elif own == unit or {own, unit} <= _MICROMETRES.keys():
            factors.append(
                (pixel_size or 1) * (1 if own == unit else _MICROMETRES[own] / _MICROMETRES[unit])
            )
        else:
            way_out = (
                "give --z-step, or --ignore-z"
                if axis == "z"
                else "name two columns in one unit with --columns"
            )
            raise InputError(f"{spots.name}: x is in {unit} but {axis} is in {own}; {way_out}")
    if (
        "z" in axes
        and not z_step
        and (pixel_size or (unit == "pixel" and not np.any(table["z"] % 1)))
    ):
        warn(
            f"{spots.name}: z is taken to be in the unit of x and y; if it counts slices, give "
            "--z-step"
        )
    if pixel_size:
        if unit not in ("pixel", UNKNOWN) and pixel_size != 1:
            warn(f"{spots.name} is already in {unit}, and --pixel-size multiplies that")
        unit = "the unit of --pixel-size"
    return np.ascontiguousarray(table[axes].to_numpy().T) * np.array(factors)[:, None], unit
