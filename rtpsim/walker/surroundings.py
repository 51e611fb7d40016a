"""What acts on a walker that takes steps: surfaces, drifts, torques and its own variables.

Places count from the walker's start, so that nothing depends on where the origin is.
"""

from collections.abc import Iterator

import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call, argument, optional_argument
from rtpsim.fields.variables import Variable
from rtpsim.formulas.formula import Formula
from rtpsim.geometry import domain
from rtpsim.geometry.contacts import TracedSurface
from rtpsim.geometry.media.tracing import TracedMedium
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.geometry.outlines.tracing import TracedOutline
from rtpsim.geometry.walls.periodic import PeriodicWall
from rtpsim.geometry.walls.tracing import TracedWall
from rtpsim.model import Model
from rtpsim.model.step_limits import is_steered, needs_bounds, step_limits_of
from rtpsim.model.timing import Timing
from rtpsim.sampling.trees import record, static
from rtpsim.walker.by_state import StateField
from rtpsim.walker.fields import call_of_field

# In one step through a medium, where few end a sojourn. More would leave more lanes idle.
STRETCHES = 6


def _may_be_a_root_of(name: str, formula: Formula | float | None) -> bool:
    if not isinstance(formula, Formula):
        return False
    return name in formula.variables and bool(formula.kinds & {"sqrt", "pow", "python"})


@record
class TracedVariable:
    start: Call | None
    change: Call | None
    noise: Call | None
    record: Call | None
    name: str = static()
    side: int = static()  # 1 for the highest, and -1 for the lowest
    has_edge: bool = static()  # whether its noise may be missing beyond some value of its own

    @classmethod
    def of(cls, name: str, given: Variable, dtype: DTypeLike) -> "TracedVariable":
        def call(formula: Formula | float | None) -> Call | None:
            return None if formula is None else Call.of_formula(formula, dtype)

        return cls(
            start=call(given.start),
            change=call(given.change),
            noise=call(given.noise),
            record=call(given.lowest if given.highest is None else given.highest),
            name=name,
            side=1 if given.lowest is None else -1,
            has_edge=_may_be_a_root_of(name, given.noise),
        )


def _surfaces(model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[TracedSurface]:
    for number, seen in domain.reachable(model.walls, model.origin).items():
        if isinstance(seen, Outline):
            yield TracedOutline.of(model, number, dtype)
        elif model.walls[number].copies():
            yield PeriodicWall.of(model, number, timing, dtype)
        else:
            yield TracedWall.of(model, number, seen, timing, dtype)
    if model.medium:
        yield TracedMedium.of(model, model.medium, dtype)


def _jeffery_weights(model: Model, dtype: DTypeLike) -> Array | None:
    """A rod follows the flow's Jacobian, a disc its negative transpose, and a sphere half of
    each.
    """
    ratios = np.array([state.aspect_ratio or np.nan for state in model.states])
    if np.isnan(ratios).all() or not model.curved_drifts:
        return None
    return argument(np.nan_to_num([1 / (1 + ratios**-2), 1 / (1 + ratios**2)]), dtype)


def _aligning_fields(model: Model, dtype: DTypeLike) -> tuple[StateField, ...]:
    if not any(state.align for state in model.states):
        return ()
    vectors = [state.align or (0.0,) * model.dimensions for state in model.states]
    return tuple(StateField.from_values(each, dtype) for each in zip(*vectors, strict=True))


def _most_stretches(model: Model) -> int:
    if not step_limits_of(model).straight:
        return 0
    soon_ends_a_step = model.taxis_laws or model.holding or model.formulas or model.variables
    return STRETCHES if model.medium and not soon_ends_a_step else 1


@record
class TracedSurroundings:
    surfaces: tuple[TracedSurface, ...]  # the walls that a walker can reach, and then the medium
    start: Call | None  # None for a point
    push: Array | None  # the drift is push - trap × place, plus the flows
    trap: Array | None
    flows: tuple[Call, ...]
    # By [part, state]: how much of the flow's Jacobian, and of its transpose, turns the heading.
    shapes: Array | None
    align: tuple[StateField, ...]  # by axis
    variables: tuple[TracedVariable, ...]
    fineness: Array  # the factor on all steps; 1 unless they are being checked
    # After so many a path is cut short. It is 0 for a curved or Brownian one, which cannot be.
    stretches: int = static()
    stops_at_hits: bool = static()  # whether one ends a swimmer's step, as its path matters
    has_formulas: bool = static()
    has_clock: bool = static()
    has_age: bool = static()

    @classmethod
    def of(cls, model: Model, timing: Timing, dtype: DTypeLike) -> "TracedSurroundings":
        push, trap = model.affine_drift
        has_affine_drift = len(model.drift) > len(model.curved_drifts)
        path_matters = bool(model.formulas or model.variables or needs_bounds(model))
        # A mirror must turn the heading of the hit, and not that of the step's middle.
        has_mirror = any(each.may.mirrors for each in model.surfaces)
        region, start = model.region, None
        if region:
            start = Call.of(type(region).sample, region.constants(model.geometry), dtype)
        return cls(
            surfaces=tuple(_surfaces(model, timing, dtype)),
            start=start,
            push=argument(push - trap * model.origin, dtype) if has_affine_drift else None,
            trap=optional_argument(trap, dtype),
            flows=tuple(call_of_field(each, dtype) for each in model.curved_drifts),
            shapes=_jeffery_weights(model, dtype),
            align=_aligning_fields(model, dtype),
            variables=tuple(TracedVariable.of(*each, dtype) for each in model.variables or ()),
            fineness=argument(1 / timing.refinement, dtype),
            stretches=_most_stretches(model),
            stops_at_hits=model.deflects and (path_matters or (has_mirror and is_steered(model))),
            has_formulas=bool(model.formulas),
            has_clock=bool(model.absorbs or model.extra_events or model.densities or path_matters),
            has_age=timing.has_age,
        )

    @property
    def evolving(self) -> list[TracedVariable]:
        """The variables that obey an equation."""
        return [each for each in self.variables if each.change or each.noise]

    @property
    def absorbs(self) -> bool:
        return any(each.may.absorbs for each in self.surfaces)

    @property
    def deflects(self) -> bool:
        return any(not each.rules.always.absorbs for each in self.surfaces)

    @property
    def aligns(self) -> bool:
        return any(each.may.aligns for each in self.surfaces)
