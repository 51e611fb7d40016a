"""How much of a run its tables cover. One that misses nearly all of it has the wrong units."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.grid import Grid
from rtpsim.formulas.language import Node
from rtpsim.model.model import Model

SAMPLES = 4000
LEAST_COVERED = 0.05
# of one spacing. A domain that is smaller sees no more of a table than a single value.
LEAST_SPANNED = 0.01
_KNOWN_BEFOREHAND = {"x", "y", "z", "r", "t"}


class TableAxis(NamedTuple):
    """An axis of a table that does not repeat, with the formula for the place along it."""

    table: str
    axis: int
    grid: Grid
    argument: Formula

    @property
    def ends(self) -> tuple[float, float]:
        """Each node stands for half a spacing round it, as a pixel does."""
        low, high = self.grid.span(self.axis)
        return low - self.grid.spacing[self.axis] / 2, high + self.grid.spacing[self.axis] / 2

    def covers(self, places: Places) -> Mask:
        values = self.argument.at(places)
        return (self.ends[0] <= values) & (values <= self.ends[1])

    def beyond(self) -> Node:
        """Return the condition that a walker is beyond the table on this axis."""
        low, high = (Node("number", (), float(each)) for each in self.ends)
        tree = self.argument.tree
        return Node("or", (Node("<", (tree, low), None), Node(">", (tree, high), None)), None)


def calls_of_tables(formulas: Iterable[Formula]) -> Iterator[Formula]:
    """Yield each call of a table as a formula of its own."""
    for formula in formulas:
        calls = (node for node in formula.tree.nodes() if node.kind == "table")
        yield from (dataclasses.replace(formula, tree=call) for call in calls)


def lookups_in(formulas: Iterable[Formula]) -> Iterator[list[TableAxis]]:
    """Yield the lookups of each call of a table, as far as they depend on place and time."""
    for call in calls_of_tables(formulas):
        name = call.tree.value
        grid = dict(call.tables)[name]
        lookups = [
            TableAxis(name, axis, grid, dataclasses.replace(call, tree=tree))
            for axis, tree in enumerate(call.tree.children)
            if not grid.periodic[axis]
        ]
        lookups = [each for each in lookups if each.argument.senses <= _KNOWN_BEFOREHAND]
        if lookups:
            yield lookups


def are_free(model: Model, places: Floats) -> Mask:
    """Return whether the walls admit each place. The places are by [place, axis]."""
    is_free = np.ones(len(places), bool)
    for wall in model.walls:
        is_free &= wall.admits(places)
    return is_free


def sample_starts(model: Model, count: int) -> Floats:
    """Return up to that many places at which walkers may start, or the only one."""
    if not model.region:
        return model.origin[None]
    places = model.region.proposals(model.geometry, count)
    return places[are_free(model, places)]


def sample_domain(model: Model, count: int) -> Floats:
    """Return up to that many free places. On an axis without walls they are those of the start."""
    starts, random = sample_starts(model, count), np.random.default_rng(0)
    places = np.resize(starts if len(starts) else model.origin, (count, model.dimensions))
    for axis, (low, high) in enumerate(model.bounds.T):
        if np.isfinite(high - low):
            places[:, axis] = random.uniform(low, high, count)
    return places[are_free(model, places)]


def _why_missed(lookups: list[TableAxis], places: Places, what: str) -> str:
    covered = np.array([each.covers(places) for each in lookups])
    worst = lookups[int(covered.mean(axis=1).argmin())]
    fault = f"misses nearly all of {what}" if covered.all(axis=0).mean() < LEAST_COVERED else ""
    for each in () if fault else lookups:
        spread = np.ptp(each.argument.at(places)) / each.grid.spacing[each.axis]
        if what == "the room" and 0 < spread < LEAST_SPANNED and each.grid.shape[each.axis] > 2:
            worst, fault = each, "holds the whole room between two of its nodes"
    if not fault:
        return ""
    asked, (low, high) = worst.argument.at(places), worst.grid.span(worst.axis)
    return (
        f"the table '{worst.table}' {fault}: its axis {worst.axis + 1} runs from {low:.4g} to "
        f"{high:.4g}, and is asked from {asked.min():.4g} to {asked.max():.4g}. If its units are "
        "others, give it a 'scale', or mend its 'extent'; if this is meant, give it 'outside: edge'"
    )


def why_tables_miss(
    model: Model, formulas: Iterable[Formula], samples: dict[str, Floats], last_time: float
) -> str:
    """Return why a table cannot be meant for these samples of places; empty if all can."""
    tables = dict(model.tables or ())
    for lookups in lookups_in(formulas):
        for what, points in samples.items():
            if tables[lookups[0].table].outside or not len(points):
                continue
            points = np.resize(points, (SAMPLES, points.shape[1]))
            times = np.random.default_rng(0).uniform(0, last_time, SAMPLES)
            places = Places(tuple(points.T), (), time=times)
            in_time = [each for each in lookups if each.argument.senses == {"t"}]
            in_space = [each for each in lookups if each.argument.senses != {"t"}]
            for own, name in ((in_time, "the time"), (in_space, what)):
                cause = _why_missed(own, places, name) if own else ""
                if cause:
                    return cause
    return ""


def why_tables_miss_the_run(model: Model, formulas: Iterable[Formula], last_time: float) -> str:
    """Return why a fresh run is refused for the units of a table; empty if it is not."""
    if not model.tables:
        return ""
    samples = {"the start": sample_starts(model, SAMPLES)}
    if np.isfinite(np.diff(model.bounds, axis=0)).any():
        samples = {"the room": sample_domain(model, SAMPLES), **samples}
    return why_tables_miss(model, formulas, samples, last_time)
