"""The parts of a step, in the order in which they act."""

from numpy.typing import DTypeLike

from rtpsim.model import Model
from rtpsim.model.timing import Timing
from rtpsim.population.branching import Branching
from rtpsim.population.reach import WithinPatch
from rtpsim.walker.parts.events import ExtraEvent
from rtpsim.walker.parts.guards import Guards
from rtpsim.walker.parts.hazard import Hazard
from rtpsim.walker.parts.line_integrals import LineIntegral
from rtpsim.walker.parts.observation import NextObservation
from rtpsim.walker.parts.part import Part
from rtpsim.walker.parts.resets import Resets
from rtpsim.walker.parts.rules import Aligning, Releasing
from rtpsim.walker.parts.sojourn import Sojourns
from rtpsim.walker.parts.taxis import Taxis
from rtpsim.walker.parts.variables import Variables
from rtpsim.walker.stepping.controller import Bursts, Controller
from rtpsim.walker.stepping.limits import Arrivals, Bridging, Caps, Windows

ORDER: tuple[type[Part], ...] = (
    NextObservation,
    Caps,
    Bridging,
    Windows,
    Arrivals,
    WithinPatch,
    Controller,
    LineIntegral,
    Variables,
    Hazard,
    Branching,
    ExtraEvent,
    Resets,
    Taxis,
    Sojourns,
    Releasing,
    Aligning,
    Bursts,
    Guards,
)


def parts_of(model: Model, timing: Timing, dtype: DTypeLike) -> tuple[Part, ...]:
    """Returns those that a model needs. In free space it needs none."""
    if timing.is_free:
        return ()
    return tuple(part for kind in ORDER for part in kind.needed_by(model, timing, dtype))
