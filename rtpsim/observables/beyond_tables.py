"""The share of walkers that are beyond a table, where they get the value at its edge."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.values import ConfigError
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Arguments, Formula
from rtpsim.formulas.language import Node
from rtpsim.kernel.requests import Requests, Sums
from rtpsim.model import Model
from rtpsim.model.coverage import lookups_in
from rtpsim.observables.base import Measurement, Prediction, Style, Timed, means_of
from rtpsim.results.curve import Curve

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots


def _conditions(model: Model) -> dict[str, Formula]:
    """Return a formula for each table that has an edge, which is 1 for a walker beyond it."""
    found: dict[str, Formula] = {}
    for lookups in lookups_in(each.formula for each in model.formulas):
        name, earlier = lookups[0].table, found.get(lookups[0].table)
        tests = [each.beyond() for each in lookups] + ([earlier.tree] if earlier else [])
        found[name] = dataclasses.replace(
            lookups[0].argument,
            text=f"beyond {name}",
            tree=Node("or", tuple(dict.fromkeys(tests)), None),
            parameters=model.parameters or (),
            tables=tuple(
                (table, grid)
                for table, grid in model.scope.tables.items()
                if any(node.value == table for test in tests for node in test.nodes())
            ),
        )
    return found


class BeyondTables(Timed):
    """The share of walkers that are beyond each table, by time.

    Args:
        times: When it is observed. By default at the config's times.
    """

    name = "beyond_tables"
    styles: ClassVar = {name: Style("share beyond the table")}
    surroundings = "any"

    @classmethod
    def is_default(cls, model: Model) -> bool:
        """A table from a file has notes, unless it is from a run that never counted this."""
        is_new = any(table.notes is not None for _, table in model.tables or ())
        return is_new and bool(_conditions(model))

    def check(self, model: Model) -> None:
        if not _conditions(model):
            raise ConfigError("needs a table of place or time that does not repeat")

    def constants(self, model: Model) -> Arguments:
        return {f"table_{i}": each for i, each in enumerate(_conditions(model).values())}

    @staticmethod
    def tally(walker: Snapshots, row: Array, **tests: Callable[[Snapshots], Array]) -> Requests:
        return [Sums({name: is_beyond(walker)}) for name, is_beyond in tests.items()]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, table=list(_conditions(model)))]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        means = means_of(sums, walkers)
        found = [means.measurement(name) for name in self.constants(model)]
        values, errors = [each.value for each in found], [each.error for each in found]
        return [Measurement(np.stack(values, axis=-1), np.stack(errors, axis=-1))]

    def predict(self, model: Model) -> list[Prediction]:
        raise NoTheory("it only checks the range of the tables")
