"""What a config says of a population: its densities, its chemicals, and its divisions."""

from rtpsim.basics.numbers import NonNegative, Positive
from rtpsim.basics.values import Frozen
from rtpsim.basics.varying import Settings, Varying, VaryingSize


class Density(Frozen):
    """The sum of a formula over the walkers of a population, for each unit of free volume.

    Args:
        width: The standard deviation of the Gaussian as which each walker is spread.
        of: What each walker adds. By default 1.
    """

    _waits_for_a_model = True
    width: Positive
    of: Varying = 1.0


class Chemical(Frozen):
    """A concentration c with ∂c/∂t = diffusivity × ∇²c + change. Nothing flows through a wall.

    Args:
        start: Its value at time 0, which may be a formula of the place. By default 0.
        diffusivity: By default 0.
        change: A formula of the place, the time, densities and chemicals. By default 0.
    """

    _waits_for_a_model = True
    start: VaryingSize = 0.0
    diffusivity: NonNegative = 0.0
    change: Varying = 0.0


class Division(Frozen):
    """What happens when a walker divides.

    Args:
        set: New values of variables, as formulas by name. They act on mother and daughter, and
            each draws its own random numbers.
    """

    _waits_for_a_model = True
    set: Settings = None
