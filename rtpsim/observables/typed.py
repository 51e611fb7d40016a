"""The user's own averages and histograms, of formulas."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationError

from rtpsim.basics.values import ConfigError, Floats
from rtpsim.basics.varying import MOST_NAMES, Varying, written
from rtpsim.errors import NoTheory
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.kernel.requests import Counts, Requests, Sums
from rtpsim.model import Model
from rtpsim.observables.base import Measurement, Observable, Prediction, Timed, means_of
from rtpsim.observables.extents import outwards, spanned
from rtpsim.observables.histograms import PositionHistogram, bin_of, steady_densities
from rtpsim.results.curve import Curve
from rtpsim.theory.quantities import steady

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots

SAMPLES = 20_000  # from which the range of a histogram is chosen


class Typed(Timed):
    """Each has a name of its own, under its `group` in a config."""

    group: ClassVar[str]
    surroundings = "any"
    label: Annotated[str, Field(exclude=True)]
    of: Varying

    def __getattr__(self, attribute: str) -> Any:
        return self.label if attribute == "name" else super().__getattr__(attribute)  # type: ignore[misc]

    @property
    def text(self) -> str:
        return str(written(self.of))

    def formula(self, model: Model) -> Formula:
        with model.scope.entered():
            return self.of if isinstance(self.of, Formula) else Formula.of(repr(self.of))

    def formula_at(self, places: Places) -> Floats:
        return self.of.at(places) if isinstance(self.of, Formula) else 0 * places.time + self.of

    def is_spoilt(self, sums: dict[str, Floats]) -> bool:
        """Whether the formula was not finite for some walker."""
        return not np.isfinite(sums.get(f"{self.name}/value", 0)).all()


class TypedAverage(Typed):
    """The mean of a formula over the walkers. `theory` is the user's own, in t."""

    group = "averages"
    theory: Varying | None = None

    def check(self, model: Model) -> None:
        if isinstance(self.theory, Formula) and self.theory.senses != {"t"}:
            raise ConfigError("must be a formula of t and the parameters", "theory")

    def constants(self, model: Model) -> dict[str, Any]:
        return {"of": self.formula(model)}

    @staticmethod
    def tally(walker: Snapshots, row: Array, of: Any) -> Requests:
        return [Sums({"value": of(walker)})]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value")]

    def predict(self, model: Model) -> list[Prediction]:
        if self.theory is None:
            raise NoTheory("no 'theory' was given for it")
        value = np.full(len(self.times), float(self.theory))
        if isinstance(self.theory, Formula):
            value = self.theory.at(Places((0 * value,), (), time=self.time_array))
        value = np.where(np.isfinite(value), value, np.nan)
        return [
            Prediction(value, sensitivity=np.abs(value), reason="its 'theory' is not finite there")
        ]

    def predict_steady(self, model: Model) -> list[Prediction]:
        if self.theory is not None:
            return self.predict(model)
        value, accuracy = steady.average(model, self.times, self.formula(model))
        return [
            Prediction(value, sensitivity=np.abs(value), accuracy=accuracy, reason=steady.UNSETTLED)
        ]


class TypedHistogram(Typed, PositionHistogram):
    """The density of a formula, from -range to range or between `edges`."""

    group = "histograms"

    def unit_edges(self) -> Floats:
        return np.linspace(-1, 1, self.bins + 1)

    def check(self, model: Model) -> None:
        if not (self.range or self.edges) and "variable" in self.formula(model).senses:
            raise ConfigError(
                "needs a 'range' or 'edges', since the size of a variable is not known before "
                "the run"
            )

    def with_range(self, model: Model, stretch: float = 1.0) -> Self:
        if self.range or self.edges:
            return self
        random, last = np.random.default_rng(0), self.times[-1]
        position = tuple(
            random.uniform(*spanned(model, last, axis), SAMPLES) for axis in range(model.dimensions)
        )
        heading, times = (
            random.normal(size=(model.dimensions, SAMPLES)),
            random.choice(self.times, SAMPLES),
        )
        states = random.integers(len(model.states), size=SAMPLES)
        heading, ages = (
            heading / np.linalg.norm(heading, axis=0),
            times * random.uniform(size=SAMPLES),
        )
        values = self.formula_at(Places(position, tuple(heading), states, times, ages))
        finite = values[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
        width = high - low or 1.0
        ends = outwards(low - width / 1e3, -1, width), outwards(low + width * 1.001, 1, width)
        return self.model_copy(update={"edges": tuple(np.linspace(*ends, self.bins + 1).tolist())})

    def constants(self, model: Model) -> dict[str, Any]:
        return {"of": self.formula(model), "edges": self.edges_in(model)}

    @staticmethod
    def tally(walker: Snapshots, row: Array, of: Any, edges: Array) -> Requests:
        value = of(walker)
        return [Counts(bin_of(value, edges[row], row), edges.shape[1] - 1)]

    def predict(self, model: Model) -> list[Prediction]:
        raise NoTheory(
            "a histogram of a formula has theory only on a line, where formulas act on walkers"
        )

    def predict_steady(self, model: Model) -> list[Prediction]:
        return steady_densities(model, self.times, self.edges_in(model), self.formula(model))


GROUPS: dict[str, type[Typed]] = {kind.group: kind for kind in (TypedAverage, TypedHistogram)}


def read_group(group: str, entries: Any, model: Model) -> list[Observable]:
    if not isinstance(entries, Mapping) or len(entries) > MOST_NAMES:
        raise ValueError(f"must map up to {MOST_NAMES} names to formulas, such as wave: cos(x)")
    members = Observable.registry.members
    taken = {"tally", *members, *(curve for each in members.values() for curve in each.styles)}
    found: list[Observable] = []
    for name, entry in entries.items():
        if str(name).count(")") > str(name).count("("):
            raise ConfigError(
                "YAML has split a formula at a comma; put the formula in quotes", name
            )
        if name in taken:
            raise ConfigError("is the name of another observable; choose one of your own", name)
        if not re.fullmatch(r"[^\W\d_]\w{0,63}", str(name)):
            raise ConfigError("a name needs letters, digits and _", name)
        options = entry if isinstance(entry, Mapping) else {"of": entry}
        try:
            with model.scope.entered():
                own = GROUPS[group].model_validate({**options, "label": name})
            own.check(model)
        except ValidationError as error:
            mistake = ConfigError.within(error, name)
            raise (
                mistake if isinstance(entry, Mapping) else ConfigError(str(mistake), name)
            ) from None
        except ConfigError as mistake:
            raise ConfigError(str(mistake), name, *mistake.path) from None
        found.append(own)
    return found
