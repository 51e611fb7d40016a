"""Whether float32 can hold a model: its range must hold the model's numbers, and its digits the
model's detail.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import DRAWS, Node
from rtpsim.model import step_limits
from rtpsim.model.model import Model

SAMPLES = 32  # of places and times, at which the terms of a formula are measured


class Limits(NamedTuple):
    term: float  # the size of a term in a formula, or one over it
    length: float  # likewise, of a room or an obstacle, whose fourth power is needed
    detail: float  # a coordinate over the scale on which a field changes with it, or a count


SAFE = Limits(term=1e18, length=3e7, detail=5e4)  # beyond these float64 is chosen
WORKABLE = Limits(term=1e32, length=1e9, detail=1e6)  # and beyond these float32 is refused


def _without_tails(node: Node) -> Node:
    """Returns the tree with 1 for each exponential, which may underflow without harm, and for each
    draw.
    """
    if node.kind in ("exp", *DRAWS):
        return Node("number", value=1.0)
    return node._replace(children=tuple(map(_without_tails, node.children)))


def _run_length(model: Model, last_time: float) -> float:
    return min(
        float(model.reach(np.array(min(step_limits.known_time_scale(model), last_time)), 1)),
        model.domain,
    )


def _places(model: Model, last_time: float) -> Places:
    """Returns places from the start to about as far as walkers get, at times up to the last."""
    runs = max(last_time / step_limits.known_time_scale(model), 1)
    carried = float(np.linalg.norm(model.affine_drift[0])) * last_time
    distance = min(_run_length(model, last_time) * math.sqrt(runs) + carried, model.domain)
    shares = np.geomspace(1e-3, 1, SAMPLES) * (-1) ** np.arange(SAMPLES)
    position = tuple(start + distance * shares for start in model.origin)
    heading = (np.full(SAMPLES, model.dimensions**-0.5),) * model.dimensions
    variables = {
        name: model.scope.first_values.get(name, 0) + shares for name, _ in model.variables or ()
    }
    times = last_time * np.abs(shares)
    return Places(position, heading, 0, times, times / runs, variables)


def _faults_of_formula(formula: Formula, places: Places, limits: Limits) -> Iterator[str]:
    def sizes_of(node: Node) -> np.ndarray:
        sizes = np.abs(dataclasses.replace(formula, tree=node).at(places))
        return sizes[np.isfinite(sizes) & (sizes > 0)]

    for node in _without_tails(formula.tree).nodes() if "python" not in formula.kinds else ():
        sizes = sizes_of(node)
        if sizes.size and (sizes.max() < 1 / limits.term or sizes.min() > limits.term):
            yield f"a term of '{formula.text}' is about {np.median(sizes):.1g}"
        if node.kind in ("sin", "cos", "tan", "mod"):
            angle = Node("/", node.children) if node.kind == "mod" else node.children[0]
            if sizes_of(angle).max(initial=0) > limits.detail:
                yield f"walkers get too many periods of '{formula.text}' from the origin"


def _faults(
    model: Model, formulas: Sequence[Formula], last_time: float, events: float, limits: Limits
) -> Iterator[str]:
    if formulas:
        places = _places(model, last_time)
        yield from (
            fault for each in formulas for fault in _faults_of_formula(each, places, limits)
        )
    if step_limits.fields_of(model) or any(each.senses & {*"xyzr"} for each in formulas):
        lengths = filter(None, (each.length() for each in step_limits.fields_of(model)))
        if np.abs(model.origin).max() > limits.detail * min(
            [_run_length(model, last_time), *lengths]
        ):
            yield "walkers start too far from the origin for the detail of a field"
    for length in filter(math.isfinite, (model.domain, step_limits.least_radius(model))):
        with_speed = math.sqrt(length * (model.constants("speed").max() or length))
        if not all(1 / limits.length < each < limits.length for each in (length, with_speed)):
            yield f"the powers of a length of {length:.1g} leave its range"
    top = model.region.constants(model.geometry).get("ceiling", 1) if model.region else 1
    if not 1 / limits.term < top < limits.term:
        yield f"the density of the start reaches {top:.1g}"
    counters = [
        each
        for each in model.formulas
        if each.role == "set" and each.path[-1] in each.formula.variables
    ]
    if counters and events > 2 * limits.detail:
        yield f"'{counters[0].formula.text}' may be applied {events:.1g} times"


def why_not_float32(
    model: Model, formulas: Sequence[Formula], last_time: float, events: float, limits: Limits
) -> str:
    """Returns the first reason, or nothing.

    `formulas` are those of the model and of its observables.
    """
    with np.errstate(all="ignore"):
        return next(_faults(model, formulas, last_time, events, limits), "")
