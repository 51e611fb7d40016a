"""What only a population has: its size, its structure factor, and the maps of its fields."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from rtpsim.basics.arrays import Floats, Plain
from rtpsim.basics.grids import Times
from rtpsim.basics.names import FIELD
from rtpsim.basics.values import ConfigError
from rtpsim.formulas.formula import Arguments
from rtpsim.kernel.requests import Requests, Sums
from rtpsim.model import Model
from rtpsim.observables.base import Measurement, Prediction, Style, Timed, means_of
from rtpsim.observables.windowed import Windowed
from rtpsim.population import theory
from rtpsim.population.grid import grid_of
from rtpsim.population.tallies import LIVING, ByReplica
from rtpsim.results.curve import Curve, Extra

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.population.history import SharedFields
    from rtpsim.walker.snapshots import Snapshots

UNASKED_MAPS = 4  # of a field in two or three dimensions
MOST_MAPPED = 2**24  # numbers, in all maps together
NEAR = 0.01  # A wavenumber so near to one that fits the period is taken for that.


def _one_unless_absorbed(walker: Snapshots) -> Array:
    return (walker.exit_time == np.inf).astype(walker.time.dtype)


class OfReplicas(Timed):
    """An observable of whole populations."""

    surroundings = "any"
    is_of_replicas = True

    def check(self, model: Model) -> None:
        if not model.population:
            raise ConfigError("needs a model with a 'population'")

    def of_replicas(self, features: ByReplica, fields: SharedFields | None) -> ByReplica:
        """Returns its own features, from the sums that `tally` has asked for.

        With LIVING among them, its value is their ratio to that; else it is their mean.
        """
        raise NotImplementedError

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value")]


class PopulationSize(OfReplicas, Windowed):
    """The number of walkers that are alive in a replica, and have not been absorbed."""

    name = "population"
    styles: ClassVar = {name: Style("walkers alive", scale="wide")}

    @classmethod
    def is_default(cls, model: Model) -> bool:
        return model.branches

    @staticmethod
    def tally(walker: Snapshots, row: Array) -> Requests:
        return [Sums({"value": _one_unless_absorbed(walker)})]

    def of_replicas(self, features: ByReplica, fields: SharedFields | None) -> ByReplica:
        return {"value": features["value"]}

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times)]

    def predict(self, model: Model) -> list[Prediction]:
        value, accuracy = theory.population(model, self.time_array)
        return [Prediction(value, sensitivity=0.0, accuracy=accuracy)]


class StructureFactor(OfReplicas, Windowed):
    """S(k) = |Σ exp(ikx)|² over the number of walkers, for each k of `wavenumbers`.

    Those that have been absorbed do not count.

    Args:
        wavenumbers: Along x. With a period L, each must be a whole multiple of 2π/L.
    """

    name = "structure_factor"
    styles: ClassVar = {name: Style("$S(k)$", scale="wide")}
    wavenumbers: Times

    def fitting_wavenumbers(self, model: Model) -> Floats:
        given, period = np.array(self.wavenumbers), model.period and model.period[0]
        if not period:
            return given
        least = 2 * math.pi / period
        fitting = np.maximum(np.rint(given / least), 1) * least
        misfit = np.abs(fitting / np.maximum(given, least / 2) - 1)
        if misfit.max() > NEAR:
            raise ConfigError(
                f"{given[misfit.argmax()]:g} does not fit the period; the wavenumbers that do are "
                f"the multiples of 2*pi/{period:g} = {least:.5g}",
                "wavenumbers",
            )
        return fitting

    def check(self, model: Model) -> None:
        super().check(model)
        self.fitting_wavenumbers(model)

    def size(self) -> int:
        return super().size() + len(self.times) * len(self.wavenumbers)

    def constants(self, model: Model) -> Arguments:
        return {"wavenumbers": self.fitting_wavenumbers(model)}

    @staticmethod
    def tally(walker: Snapshots, row: Array, wavenumbers: Array) -> Requests:
        from rtpsim.sampling.elementary import direction  # which imports JAX

        wave, count = direction(wavenumbers * walker.x), _one_unless_absorbed(walker)
        return [Sums({"cos": count * wave.cos, "sin": count * wave.sin, "count": count})]

    def of_replicas(self, features: ByReplica, fields: SharedFields | None) -> ByReplica:
        return {"value": features["cos"] ** 2 + features["sin"] ** 2, LIVING: features["count"]}

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, wavenumber=self.fitting_wavenumbers(model))]

    def _predict_from(self, model: Model, times: Floats) -> Prediction:
        value, accuracy = theory.structure_factor(model, times, self.fitting_wavenumbers(model))
        return Prediction(value, sensitivity=value, accuracy=accuracy, reason=theory.UNSETTLED)

    def predict(self, model: Model) -> list[Prediction]:
        predicted = self._predict_from(model, self.time_array)
        return [predicted._replace(deviation=predicted.value)]  # that of an exponential law

    def predict_window(self, model: Model) -> list[Prediction]:
        assert self.window
        return [self._predict_from(model, np.array(self.window[:1]))]


class Fields(OfReplicas):
    """Maps of each density and chemical, as the curves field_NAME.

    A value is the mean over the replicas, and `first` is the first replica alone.
    """

    name = "fields"

    @classmethod
    def is_default(cls, model: Model) -> bool:
        return bool(model.shared_fields)

    def check(self, model: Model) -> None:
        if not model.shared_fields:
            raise ConfigError("needs a model with 'densities' or 'chemicals'")

    def options(self, times: tuple[float, ...]) -> dict[str, Plain]:
        return {"times": list(self.times)}

    def for_model(self, model: Model, times: tuple[float, ...]) -> Self:
        """Returns it with its times: all of the config's on a line, and else a few of them."""
        numbers = grid_of(model).volumes.size * len(model.shared_fields)
        if len(self.times) * numbers > MOST_MAPPED:
            raise ConfigError(
                f"would hold {len(self.times) * numbers:.2g} numbers, and the limit is "
                f"{MOST_MAPPED:,}; ask for fewer times",
                "times",
            )
        most = min(len(times) if model.dimensions == 1 else UNASKED_MAPS, MOST_MAPPED // numbers)
        chosen = np.unique(np.linspace(len(times) - 1, 0, max(most, 1)).round().astype(int))
        return self.model_copy(update={"times": self.times or tuple(times[row] for row in chosen)})

    def of_replicas(self, features: ByReplica, fields: SharedFields | None) -> ByReplica:
        assert fields is not None
        return fields.on_host()

    def layout(self, model: Model) -> list[Curve]:
        grid = grid_of(model)
        axes = zip("xyz", grid.middles, grid.within_rims, strict=False)
        places = {axis: middles[within] for axis, middles, within in axes}
        free = Extra(tuple(places), grid.volumes[grid.within_rims] * grid.spacing.prod())
        return [
            Curve.blank(FIELD + name, {"free_volume": free}, time=self.times, **places)
            for name in model.shared_fields
        ]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        found = []
        for name, blank in zip(model.shared_fields, self.layout(model), strict=True):
            blanking = np.where(blank.free_volume > 0, 0, np.nan)
            value, error, *_ = means_of(sums, walkers).measurement(name)
            first = sums.get(f"{name}.first", np.nan * value)  # which a shard may lack
            extras = {"first": Extra(tuple(blank.axes), first + blanking)}
            found.append(Measurement(value + blanking, error + blanking, extras=extras))
        return found

    def predict(self, model: Model) -> list[Prediction]:
        uniform = theory.uniform_state(model, self.time_array)
        found = []
        for name, blank in zip(model.shared_fields, self.layout(model), strict=True):
            value = (np.ones_like(blank.theory).T * uniform.fields[name]).T
            found.append(
                Prediction(value, sensitivity=0.0, accuracy=(value.T * uniform.accuracy).T)
            )
        return found
