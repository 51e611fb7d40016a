"""What a feature of a model keeps of the symmetries and theories of free space.

What it does not declare is lost.
"""

import enum
from typing import NamedTuple


class Kept(enum.Flag):
    """A theory is used only if every feature of a model keeps it.

    It may then still have conditions of its own.
    """

    NOTHING = 0
    FREE_MOTION = enum.auto()  # nothing acts on a walker
    ISOTROPY = enum.auto()  # about the origin, so that the mean position stays there
    MOMENTS = enum.auto()  # the mean position and the MSD obey closed equations
    WALLS_ON_A_LINE = enum.auto()  # survival and the walls' shares, from transforms
    MEAN_CHORD = enum.auto()  # Cauchy's results among obstacles
    TAYLOR_DISPERSION = enum.auto()
    CLIMBING = enum.auto()  # the drift of instant taxis
    # on a line, the chance of each place, heading and state obeys one of constant rates
    MASTER_EQUATION = enum.auto()


class Feature(NamedTuple):
    name: str  # as in "there is no exact result with …"
    keeps: Kept = Kept.NOTHING
