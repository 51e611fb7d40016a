"""The number that a search makes least or greatest, as a function of some keys of a config."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from rtpsim.basics.arrays import Floats, Plain
from rtpsim.config import keys
from rtpsim.config import plan as plans
from rtpsim.config.document import Document, KeyPath
from rtpsim.config.settings import Config
from rtpsim.errors import InputError
from rtpsim.observables import Observable, comparison
from rtpsim.observables.base import Timed
from rtpsim.observables.displacement import Displacement
from rtpsim.observables.passage import Survival
from rtpsim.results import quantities
from rtpsim.results.quantities import EXIT_TIME, Quantity, Reading
from rtpsim.results.tally import Tally
from rtpsim.running import assembly, targets
from rtpsim.search.optima import MOST_KEYS
from rtpsim.search.parameters import Bounds, Parameter, checked_bounds
from rtpsim.theory.budget import Budget
from rtpsim.theory.quantities.derived import derived_quantities

DERIVED = ("effective_diffusivity", "critical_rate", "long_time_non_gaussianity", "steady_drift")
# Between observations the walkers that are left close ranks. More would cost more in calls than
# that saves, since a search runs many small groups.
MOST_TIMES = 16


class Question(NamedTuple):
    name: str
    sign: int  # 1 for a minimum, and -1 for a maximum
    over: tuple[Parameter, ...]

    @classmethod
    def of(cls, minimize: str | None, maximize: str | None, over: Mapping[str, Bounds]) -> Self:
        name = minimize or maximize
        if not name or (minimize and maximize):
            raise InputError("name one quantity, either to minimize or to maximize")
        if not (isinstance(over, Mapping) and 1 <= len(over) <= MOST_KEYS):
            raise InputError(f"a search goes over 1 to {MOST_KEYS} keys, each with its two bounds")
        parameters = (
            Parameter.between(key, *checked_bounds(key, ends, "over")) for key, ends in over.items()
        )
        name = "effective_diffusivity" if name == "D_eff" else name  # as the summary calls it
        return cls(name, 1 if minimize else -1, tuple(parameters))

    def values_at(self, place: Floats) -> list[float]:
        """Returns the keys' values at a place of the unit cube."""
        pairs = zip(self.over, place, strict=True)
        return [each.decode(np.interp(share, (0, 1), each.limits)) for each, share in pairs]


class ExactValue(NamedTuple):
    value: float  # NaN if theory has none
    accuracy: float = 0.0
    is_lower_bound: bool = False
    reason: str = ""  # why it is NaN


def full_key(source: Document, key: str) -> str:
    """A parameter may go by its bare name."""
    model = keys.plain_values(source.value.get("model")) if isinstance(source.value, dict) else None
    return keys.parameter_key(model, key)


def path_of(mapping: Mapping[str, Plain], key: str) -> KeyPath:
    return keys.locate(keys.plain_values(mapping), key)[1]


@dataclasses.dataclass(frozen=True)
class Objective:
    """The `overrides` single out one point of the config's sweep."""

    source: Document
    overrides: Mapping[str, Plain]
    question: Question

    def config_at(self, place: Floats, simulated: bool = True) -> Config:
        names = [full_key(self.source, each.name) for each in self.question.over]
        values = dict(zip(names, self.question.values_at(place), strict=True))
        return plans.resolve(self.source, {**self.overrides, **values}, simulated).configs[0]

    @functools.cached_property
    def _named(self) -> tuple[str, Quantity]:
        """The observable's name, and the quantity among its curves."""
        config = self.config_at(np.full(len(self.question.over), 0.5), simulated=False)
        observable, blank = targets.observable_of(self.question.name, config.with_ranges(), DERIVED)
        return observable.name, quantities.find_quantity(self.question.name, blank)

    def _observables(self, config: Config) -> tuple[Observable, ...]:
        """Returns the one that is sought, at its last time, and for an exit time the survival."""
        (own,) = (each for each in config.observables if each.name == self._named[0])
        if isinstance(own, Timed):  # a difference of times stays as it is
            own = own.on_grid("time", np.array(own.times[-1:])) or own
        return (own, Survival(times=(own.last_time(),))) if own.name == EXIT_TIME else (own,)

    def exact_value(self, place: Floats, budget: Budget) -> ExactValue:
        config, name = self.config_at(place, simulated=False), self.question.name
        if name in DERIVED:
            found = derived_quantities(config.model, name)
            return ExactValue(found[name], reason=found["missing"].get(name, ""))
        config = config.model_copy(update={"observables": self._observables(config)}).with_ranges()
        theory = assembly.full_theory(config, budget)
        curves, quantity = assembly.curves(config, theory, Tally()), self._named[1]
        reading, curve = quantities.read(quantity, curves), curves[quantity.curve]
        predicted = theory[self._named[0]][list(curves).index(curve.name)].prediction
        accuracy = np.broadcast_to(predicted.accuracy, curve.theory.shape)[quantity.place]
        return ExactValue(reading.theory, float(accuracy), reading.is_lower_bound, curve.reason)

    def simulated_config(self, place: Floats) -> Config:
        """Returns the config without the observables that are not needed."""
        config = self.config_at(place)
        if config.unsound:
            raise InputError(config.unsound)
        own = self._observables(config)
        # A comb acts at the config's times, so it keeps them all.
        stride = 1 if config.rare else math.ceil(len(config.times) / MOST_TIMES)
        times = (
            config.times[::-stride][::-1]
            if config.rare or config.model.absorbs
            else config.times[-1:]
        )
        needed = {each.name: each for each in (*own, Displacement(times=times))}
        return config.model_copy(update={"observables": tuple(needed.values())}).with_ranges()

    def measure(self, config: Config, groups: Sequence[Tally]) -> tuple[Reading, Floats]:
        """Returns the value of all groups together, and each group's share of its scatter.

        That is found by leaving each out in turn, which also serves for a ratio of means.
        """
        total, quantity = sum(groups, Tally()), self._named[1]
        observables = self._observables(config)
        curves = assembly.curves(config, {}, total, observables)
        reading, number = quantities.read(quantity, curves), list(curves).index(quantity.curve)
        if not math.isfinite(reading.value):
            return reading, np.full(len(groups), np.nan)

        def deviation(group: Tally) -> float:
            sums: dict[str, Floats] = {
                key: each - group.sums[key] for key, each in total.sums.items()
            }
            rest = Tally(sums, ((0, total.walkers - group.walkers),))
            unit = config.unit if config.rare else None
            with np.errstate(all="ignore"):
                found = comparison.measurements(observables[0], config.model, rest, unit)
            change = reading.value - found[number].value[quantity.place]
            return (
                change * rest.walkers / math.sqrt(group.walkers * total.walkers * (len(groups) - 1))
            )

        return reading, np.array([deviation(group) for group in groups])
