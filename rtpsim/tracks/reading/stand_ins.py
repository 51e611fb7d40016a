"""Numbers that only stand for where a cell is: a box's corners, a folded position, or the last one
again.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rtpsim.errors import InputError
from rtpsim.tracks.reading.positions import steps_of
from rtpsim.tracks.reading.spots import Spots

CATCHING_UP = 1.2  # the step after a repeated position, over the one before


def centre_boxes(spots: Spots, is_only_a_box: bool, others: Sequence[str]) -> None:
    """A cell is at the middle of its box, unless x and y say where it is.

    They do not if they hold one placeholder. `others` are the headings of the unused columns.
    """
    table = spots.table
    is_placeholder = (
        len(table) > 2
        and all(table[axis].nunique() == 1 for axis in "xy")
        and table["x"].max() == table["y"].max() <= 0
    )
    if "x low" in table and (is_only_a_box or is_placeholder):
        for axis in "xy":
            low = table[f"{axis} low"]
            table[axis] = (
                low + table[f"{axis} size"] / 2
                if f"{axis} size" in table
                else (low + table[f"{axis} high"]) / 2
            )
            spots.headings[axis] = spots.headings[f"{axis} low"]
        spots.notes.append("each cell is at the middle of its box")
    elif is_placeholder and (table["x"].max() < 0 or others):
        unused = ", ".join(f"'{each}'" for each in others)
        raise InputError(
            f"{spots.name}: the columns '{spots.headings['x']}' and '{spots.headings['y']}' hold "
            f"only {table['x'].max():g}, which stands for no position; name others with --columns"
            + (f". Its other columns: {unused}" if others else "")
        )


def _roundest(value: float, low: float, high: float) -> float:
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 10))
    return next((each for each in rounded if low <= each <= high), value)


def unfold(spots: Spots) -> None:
    """By image flags.

    The box's length is not in the file, so it is found from the steps that cross its faces.
    """
    table, within = spots.table, np.diff(spots.table["track"]) == 0
    for axis in (
        axis
        for axis in "xyz"
        if f"{axis} image" in table and not np.any(table[f"{axis} image"] % 1)
    ):
        x, flags = table[axis].to_numpy(), table[f"{axis} image"].to_numpy()
        steps, crossed = np.diff(x)[within], np.diff(flags)[within]
        if not crossed.any() or crossed.all():
            continue
        steps = steps - steps[crossed == 0].mean()
        length, scatter = -(steps @ crossed) / (crossed @ crossed), steps[crossed == 0].std()
        if length < np.ptp(x) / 2:  # the positions are not folded
            continue
        # A step that crosses is longer than most, so that falls short. The positions nearly fill
        # the box.
        filled = np.ptp(x) * (1 + 2 / len(x))
        is_filled = abs(length - filled) < 3 * scatter
        length = (
            _roundest(filled, np.ptp(x), filled * (1 + 4 / len(x)))
            if is_filled
            else _roundest(length, length - scatter, length + scatter)
        )
        spots.table = table = table.assign(**{axis: x + length * flags})
        spots.notes.append(
            f"{axis} was unfolded from a periodic box, whose length was found to be {length:g}"
        )


def drop_held(spots: Spots) -> None:
    """A tracker that repeats a lost cell's last place then makes up for the way.

    A cell that pauses does not.
    """
    within, lengths = steps_of(spots.table)
    if "z" in spots.table:
        lengths = np.hypot(lengths, np.nan_to_num(np.diff(spots.table["z"])))
    is_held, moving = within & (lengths == 0), np.flatnonzero(~within | (lengths > 0))
    before, after = moving[:-1][np.diff(moving) > 1], moving[1:][np.diff(moving) > 1]
    ratios = (lengths[after] / np.maximum(lengths[before], 1e-300))[within[before] & within[after]]
    if (
        len(ratios)
        and np.median(ratios) > CATCHING_UP
        and special.bdtrc(np.sum(ratios > 1) - 1, len(ratios), 0.5) < 0.01
    ):
        spots.keep(
            np.append(True, ~is_held),
            "that repeat the last position, where the tracker had lost the cell",
        )
