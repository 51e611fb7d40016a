"""From a model's walls, medium, start and drifts to a walker's surroundings."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call
from rtpsim.basics.vectors import Vector, moved
from rtpsim.geometry import contacts, domain
from rtpsim.geometry.arcs import SHORT_ARC
from rtpsim.geometry.contacts import Rule
from rtpsim.geometry.media import tracing as media
from rtpsim.geometry.media.base import MARGIN
from rtpsim.geometry.outlines.tracing import Outline
from rtpsim.geometry.surface import Surface
from rtpsim.geometry.walls import tracing as walls
from rtpsim.geometry.walls.periodic import Repeated
from rtpsim.geometry.walls.shapes import Copies
from rtpsim.kernel.calling import array, call, call_of_field, field_of, number
from rtpsim.kernel.edge_grids import edge_grids
from rtpsim.kernel.timing import Timing
from rtpsim.model import Medium, Model, Wall
from rtpsim.model.step_limits import SLIDE_PER_STEP, needs_bounds, slides_on_arcs, step_limits_of
from rtpsim.model.surroundings import MOST_WALLS
from rtpsim.walker.parameters import Field, Surroundings, Variable

LEAST_SIZE = 1e-2  # of a wall, over the room. One through the start has no size of its own
# in one step through a medium, where few end a sojourn. More would leave more lanes idle
STRETCHES = 6


def _of_any_surface(model: Model, surface: Surface, place: int, dtype: DTypeLike) -> dict[str, Any]:
    actions, weights = surface.actions, surface.rule_weights.values()
    return {
        "weights": tuple(Call.of_formula(each, dtype) for each in weights if len(actions) > 1),
        "rules": tuple(
            Rule(
                each.absorbs, each.halts, each.mirrors, each.aligns, each.passes, bool(each.turned)
            )
            for each in actions
        ),
        "turnings": tuple(each.turned for each in actions),
        "enter": None if surface.enter is None else model.names.index(surface.enter),
        "holds": surface.action.holds(model.presses),
        "is_random": isinstance(surface, Medium) and surface.is_random,
        "bit": 1 << place,
    }


@dataclasses.dataclass(frozen=True)
class _FromStart:
    """A wall's function of a position, as one of a place."""

    function: Callable[..., Any]

    def __call__(self, place: Vector, *others: Vector, _start: Array, **constants: Any) -> Any:
        return self.function(moved(place, tuple(_start)), *others, **constants)


def _function_of(wall: Wall, name: str, dtype: DTypeLike) -> Call:
    if wall._start is None:
        return call(wall, name, dtype)
    return Call.of(
        _FromStart(getattr(type(wall), name)), wall.constants() | {"_start": wall._start}, dtype
    )


def _walls(model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[contacts.Surface]:
    reachable, start = domain.reachable(model.walls, model.origin), np.zeros(model.dimensions)
    first_reach, last_reach = model.reach(np.array([timing.first, timing.last]))
    least_size = LEAST_SIZE * min(
        model.domain, first_reach, *filter(None, (wall.size() for wall in reachable.values()))
    )
    any_bends = any(
        math.isfinite(wall.curvature_radius())
        for wall in reachable.values()
        if wall.action.holds(model.presses)
    )

    def of_one_face(place: int, seen: Wall) -> walls.Wall:
        holds = seen.action.holds(model.presses)
        wall, behind = seen.front_and_back() if seen.has_two_sides else (seen, None)
        is_on_it = reachable[place].distance(start) <= domain.ALIKE * model.walls[place].size()
        own: dict[str, Any] = _of_any_surface(model, wall, place, dtype)
        if behind is not None:
            own |= {
                "meeting_from_behind": _function_of(behind, "meeting", dtype),
                "is_behind_on_it": array(seen == behind, bool),
            }
        return (walls.Wall if behind is None else walls.ThinWall)(
            distance=_function_of(wall, "gap", dtype),
            meeting=_function_of(wall, "meeting", dtype),
            size=array(wall.size(), dtype),
            least_size=array(least_size, dtype),
            extent=array(min(model.domain, last_reach), dtype),
            radius=array(
                min(wall.plane_within(), math.inf if wall.is_built_in() else model.domain), dtype
            ),
            curvature=array(wall.curvature(), dtype),
            slide=number(
                SLIDE_PER_STEP * wall.curvature_radius() / timing.refinement * holds, dtype
            ),
            holds_the_start=array(not model.region and len(wall.actions) == 1 and is_on_it, bool),
            arcs=float(holds and slides_on_arcs(model)),
            is_flat=math.isinf(wall.curvature_radius()),
            settles=any_bends and holds,
            **own,
        )

    def repeated(place: int, wall: Wall, copies: Copies) -> Repeated:
        return Repeated(
            wall=of_one_face(place, wall.seen_from(copies.middle)),
            axes=array(copies.axes, dtype),
            size=array(copies.size, dtype),
            reach=array((0.5 + MARGIN / 2) * copies.size, dtype),
            first_offset=array(copies.folded(model.origin) - copies.middle, dtype),
            **_of_any_surface(model, wall, place, dtype),
        )

    grids = edge_grids(model, np.dtype(dtype).name)
    for place, seen in reachable.items():
        if place in grids:
            yield Outline(**grids[place], **_of_any_surface(model, seen, place, dtype))
        elif copies := model.walls[place].copies():
            yield repeated(place, model.walls[place], copies)
        else:
            yield of_one_face(place, seen)


def _medium(model: Model, medium: Medium, dtype: DTypeLike) -> media.Medium:
    (size, middle), halvings = (
        medium.walkers_cells(model.dimensions),
        medium.halvings(model.dimensions),
    )
    first_cell, action = np.rint((model.origin - middle) / size), medium.action
    is_plain = action.holds(False) and not action.halts
    are_planes_or_spheres = all(
        wall.curvature() or math.isinf(wall.curvature_radius()) for wall in model.walls
    )
    arcs = (1.0 if is_plain and are_planes_or_spheres else SHORT_ARC) * (
        is_plain or (model.presses and not action.absorbs)
    )
    return media.Medium(
        obstacles=Call.of(type(medium).obstacles, medium.constants_in(model.dimensions), dtype),
        size=array(size, dtype),
        reach=array((0.5 + MARGIN / 2) * size, dtype),
        halvings=array(halvings, np.int32) if halvings.any() else None,
        least_radius=array(medium.least_radius(), dtype),
        first_cell=first_cell.astype(np.int32),
        first_offset=(model.origin - middle - first_cell * size).astype(dtype),
        settles=any(each.may_jump(model.dimensions) for each in model.curved_drifts),
        arcs=arcs if model.top_speed or model.drift else 0.0,
        **_of_any_surface(model, medium, MOST_WALLS, dtype),
    )


def _shapes(model: Model, dtype: DTypeLike) -> Any:
    """A rod follows the flow's Jacobian, a disc its negative transpose, and a sphere half of
    each.
    """
    ratios = np.array([state.aspect_ratio or np.nan for state in model.states])
    if np.isnan(ratios).all() or not model.curved_drifts:
        return None
    return np.nan_to_num([1 / (1 + ratios**-2), 1 / (1 + ratios**2)]).astype(dtype)


def _align(model: Model, dtype: DTypeLike) -> tuple[Field, ...]:
    vectors = [state.align or (0.0,) * model.dimensions for state in model.states]
    return (
        tuple(field_of(each, dtype) for each in zip(*vectors, strict=True))
        if any(state.align for state in model.states)
        else ()
    )


def _variables(model: Model, dtype: DTypeLike) -> Iterator[Variable]:
    for name, given in model.variables or ():
        formulas = (
            given.start,
            given.change,
            given.noise,
            given.lowest if given.highest is None else given.highest,
        )
        start, change, noise, record = (
            None if each is None else Call.of_formula(each, dtype) for each in formulas
        )
        yield Variable(start, change, noise, record, name, 1 if given.lowest is None else -1)


def surroundings_of(model: Model, timing: Timing, dtype: DTypeLike) -> Surroundings:
    (push, trap), region, medium = model.affine_drift, model.region, model.medium
    # A walker that is held soon ends its step.
    takes_many = medium and not (
        model.taxis_laws or model.holding or model.formulas or model.variables
    )
    return Surroundings(
        surfaces=(
            *_walls(model, timing, dtype),
            *([_medium(model, medium, dtype)] if medium else []),
        ),
        start=Call.of(type(region).sample, region.constants(model.geometry), dtype)
        if region
        else None,
        push=array(push - trap * model.origin, dtype)
        if len(model.drift) > len(model.curved_drifts)
        else None,
        trap=number(trap, dtype),
        flows=tuple(call_of_field(each, dtype) for each in model.curved_drifts),
        shapes=_shapes(model, dtype),
        align=_align(model, dtype),
        variables=tuple(_variables(model, dtype)),
        fineness=array(1 / timing.refinement, dtype),
        stretches=(STRETCHES if takes_many else 1) if step_limits_of(model).straight else 0,
        stops_at_hits=bool(
            model.deflects and (model.formulas or model.variables or needs_bounds(model))
        ),
        has_formulas=bool(model.formulas),
        has_clock=model.absorbs
        or bool(model.extra_events or model.formulas or model.variables or needs_bounds(model)),
        has_age=timing.has_age,
    )
