"""The user's own averages and histograms, of formulas."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationError

from rtpsim.basics.arrays import Floats
from rtpsim.basics.values import ConfigError
from rtpsim.basics.varying import MOST_NAMES, Varying, written
from rtpsim.errors import NoTheory
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Arguments, Formula
from rtpsim.kernel.requests import Counts, Requests, Sums
from rtpsim.lazy import jnp
from rtpsim.model import Model
from rtpsim.observables import on_walls, signs
from rtpsim.observables.base import Measurement, Observable, Prediction, means_of
from rtpsim.observables.binning import closed_bin_of, outer_limits
from rtpsim.observables.histograms import PositionHistogram, steady_densities
from rtpsim.observables.shares import measure_shares
from rtpsim.observables.value_ranges import range_of
from rtpsim.observables.windowed import Windowed
from rtpsim.results.curve import Curve, Extra
from rtpsim.theory.quantities import steady

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.basics.calls import Call
    from rtpsim.walker.snapshots import Snapshots

THEORY_SLICES = 2**16  # of a window, over which the user's theory is averaged
# How much more a conditional mean varies than the share of those that are chosen. With this factor
# it takes 100 of them to resolve it, as it takes 100 walkers for any other mean.
CONDITIONAL_VARIATION = 2
_NOT_FINITE = "its 'theory' is not finite there"
_NO_CONDITIONS = "there is no exact result with 'given'"


def _as_formula(given: Formula | float, model: Model) -> Formula:
    with model.scope.entered():
        return given if isinstance(given, Formula) else Formula.of(repr(given))


class Typed(Windowed):
    """Each has a name of its own, under its `group` in a config.

    Args:
        of: The formula.
        given: A condition. Only the walkers for which it holds count. By default all do.
    """

    group: ClassVar[str]
    surroundings = "any"
    label: Annotated[str, Field(exclude=True)]
    of: Varying
    given: Varying | None = None

    def __getattr__(self, attribute: str) -> Any:
        return self.label if attribute == "name" else super().__getattr__(attribute)  # type: ignore[misc]

    @property
    def text(self) -> str:
        return str(written(self.of))

    def formula(self, model: Model) -> Formula:
        return _as_formula(self.of, model)

    def formula_at(self, places: Places) -> Floats:
        """Returns the values on the host. They are 0 for the walkers that do not count."""
        values = self.of.at(places) if isinstance(self.of, Formula) else 0 * places.time + self.of
        if isinstance(self.given, Formula):
            return np.where(self.given.at(places) != 0, values, 0)
        return values

    def constants(self, model: Model) -> Arguments:
        given = {} if self.given is None else {"given": _as_formula(self.given, model)}
        plain = {"of": self.formula(model), **given}
        tied = {name: on_walls.with_ties(each, model) for name, each in plain.items()}
        return {**plain} if tied == plain else {**tied, "walls": on_walls.wall_numbers(model)}

    def is_spoilt(self, sums: dict[str, Floats]) -> bool:
        """Whether the formula was not finite for some walker."""
        return not np.isfinite(sums.get(f"{self.name}/value", 0)).all()


class TypedAverage(Typed):
    """The mean of a formula over the walkers.

    Each has a name of your own, as in `averages: {wave: cos(x)}`, or with options `averages: {wave:
    {of: cos(x), times: [1]}}`.

    Args:
        theory: The exact mean, as your own formula in t. It is drawn, and counts in the verdict. By
            default none.
    """

    group = "averages"
    theory: Varying | None = None

    def check(self, model: Model) -> None:
        if isinstance(self.theory, Formula) and self.theory.senses != {"t"}:
            raise ConfigError("must be a formula of t and the parameters", "theory")

    @staticmethod
    def tally(
        walker: Snapshots,
        row: Array,
        of: Call,
        given: Call | None = None,
        walls: Array | None = None,
    ) -> Requests:
        walker = on_walls.with_hairs(walker, walls)
        value = of(walker)
        if given is None:
            return [Sums({"value": value})]
        holds = given(walker) != 0
        features = {"value": jnp.where(holds, value, 0), "given": holds.astype(value.dtype)}
        return [Sums(features, products=[("value", "given")])]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        means = means_of(sums, walkers)
        if self.given is None:
            found = means.measurement("value")
            return [found._replace(variation=self._variation(model, found, walkers))]
        share = means["given"]
        value = means["value"] / share
        error = means.error(means.deviation(value=1 / share, given=-value / share))
        is_of_one_walker = np.isclose(walkers * share**2, means["given*given"], atol=0)
        error = np.where(is_of_one_walker, np.nan, error)  # who shows no scatter
        found = Measurement(value, error, extras={"share": Extra(("time",), share)})
        of_the_chosen = CONDITIONAL_VARIATION * means.variation("given")
        variation = np.maximum(of_the_chosen, self._variation(model, found, walkers))
        return [found._replace(variation=variation)]

    def _variation(self, model: Model, found: Measurement, walkers: int) -> Floats:
        """It is large if few walkers make up the mean, and infinite if none met its condition."""
        formula = self.formula(model)
        is_zero = (found.value == 0) & (found.error == 0)
        variation = np.where(is_zero & signs.has_condition(formula), np.inf, 0.0)
        if not signs.is_never_negative(formula):
            return variation
        return np.where(found.value > 0, found.error * np.sqrt(walkers) / found.value, variation)

    def _with_scatter(self, model: Model, predicted: Prediction) -> Prediction:
        """The chance of a condition gives its exact scatter, however few walkers have met it."""
        if self.given is not None or not signs.is_condition(self.formula(model)):
            return predicted
        chance = np.clip(predicted.value, 0, 1)
        deviation = np.sqrt(chance * (1 - chance))
        return predicted._replace(deviation=deviation, variation=deviation / chance)

    def _theory_at(self, times: Floats) -> Floats:
        if self.theory is None:
            raise NoTheory("no 'theory' was given for it")
        if not isinstance(self.theory, Formula):
            return np.full(len(times), self.theory)
        value = self.theory.at(Places((0 * times,), (), time=times))
        return np.where(np.isfinite(value), value, np.nan)

    def predict(self, model: Model) -> list[Prediction]:
        value = self._theory_at(self.time_array)
        predicted = Prediction(value, sensitivity=np.abs(value), reason=_NOT_FINITE)
        return [self._with_scatter(model, predicted)]

    def predict_window(self, model: Model) -> list[Prediction]:
        assert self.window
        value, coarse = (
            self._theory_at(np.linspace(*self.window, 2 * slices + 1)[1::2]).mean(keepdims=True)
            for slices in (THEORY_SLICES, THEORY_SLICES // 4)
        )
        accuracy = np.abs(value - coarse)
        return [Prediction(value, sensitivity=np.abs(value), accuracy=accuracy, reason=_NOT_FINITE)]

    def predict_steady(self, model: Model) -> list[Prediction]:
        if self.theory is not None:
            return self.predict(model)
        if self.given is not None:
            raise NoTheory(_NO_CONDITIONS)
        value, accuracy = steady.average(model, self.times, self.formula(model))
        predicted = Prediction(
            value, sensitivity=np.abs(value), accuracy=accuracy, reason=steady.UNSETTLED
        )
        return [self._with_scatter(model, predicted)]


class TypedHistogram(Typed, PositionHistogram):
    """The density of a formula, from -range to range or between `edges`.

    Each has a name of your own, as in `histograms: {height: y}`, or with options `histograms:
    {height: {of: y, bins: 20}}`. That of a variable, a density or a chemical needs a `range` or
    `edges`.
    """

    group = "histograms"

    def unit_edges(self) -> Floats:
        return np.linspace(-1, 1, self.bins + 1)

    def check(self, model: Model) -> None:
        if not (self.range or self.edges) and {"variable", "field"} & self.formula(model).senses:
            raise ConfigError(
                "needs a 'range' or 'edges', since the size of a variable or a shared field is not "
                "known before the run"
            )

    def with_range(self, model: Model, stretch: float = 1.0) -> Self:
        if self.range or self.edges:
            return self
        unconditional = self.model_copy(update={"given": None})
        ends = range_of(unconditional.formula_at, model, self.times)
        return self.model_copy(update={"edges": tuple(np.linspace(*ends, self.bins + 1).tolist())})

    def constants(self, model: Model) -> Arguments:
        edges, is_place = self.edges_in(model), self.formula(model).senses <= {*"xyzr"}
        limits = np.array([outer_limits(own, model, is_place=is_place) for own in edges])
        return super().constants(model) | {"edges": edges, "limits": limits}

    def why_not_weighted(self) -> str:
        if self.given is not None:
            return "a histogram's 'given' cannot go with 'rare'; an average's can"
        return super().why_not_weighted()

    @staticmethod
    def tally(
        walker: Snapshots,
        row: Array,
        of: Call,
        edges: Array,
        limits: Array,
        given: Call | None = None,
        walls: Array | None = None,
    ) -> Requests:
        walker = on_walls.with_hairs(walker, walls)
        place = closed_bin_of(of(walker), edges[row], limits[row], walker, row)
        bins = edges.shape[1] - 1
        if given is None:
            return [Counts(place, bins)]
        # Those outside the edges get a bin of their own, and those that are not chosen the next.
        return [
            Counts(jnp.where(given(walker) != 0, jnp.where(place < 0, bins, place), -1), bins + 1)
        ]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        shares = measure_shares(sums, walkers, has_condition=self.given is not None)
        return [shares.densities(np.diff(self.edges_in(model)), ("bin",))]

    def predict(self, model: Model) -> list[Prediction]:
        raise NoTheory(
            "a histogram of a formula has theory only on a line, where formulas act on walkers"
        )

    def predict_steady(self, model: Model) -> list[Prediction]:
        if self.given is not None:
            raise NoTheory(_NO_CONDITIONS)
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
