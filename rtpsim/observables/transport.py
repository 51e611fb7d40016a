"""How walkers spread through a medium or a flow, and how they meet its surfaces."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.values import ConfigError
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Arguments
from rtpsim.kernel.requests import Counts, Requests, Sums
from rtpsim.lazy import jnp
from rtpsim.model import Model, Pipe, Poiseuille, Shear
from rtpsim.model.arrivals import has_no_count_of_hits
from rtpsim.observables.base import Means, Measurement, Prediction, Style, Timed, means_of
from rtpsim.observables.differences import Difference
from rtpsim.observables.shares import measure_counts
from rtpsim.results.curve import Curve
from rtpsim.theory.quantities import crowded, moments, taylor

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots

KINDS = ("free", "sliding", "stuck")
_ONLY_ALONG = "only the spreading along the flow is worked out"


def _exact_variance(model: Model, times: tuple[float, ...]) -> Floats:
    """By [time, coordinate]."""
    if model.moves_freely and not model.heading:
        return np.tile(
            moments.state_moments(model, times, 2).radial(2)[:, None] / model.dimensions,
            model.dimensions,
        )
    variance = np.full((len(times), model.dimensions), np.nan)
    variance[:, 0] = taylor.variance_along_flow(model, np.array(times))
    return variance


def _variation(means: Means, deviation: Floats, square: str, mean: str) -> Floats:
    return deviation / (means[square] - means[mean] ** 2)


class _OfSpreading(Timed):
    surroundings = "any"

    @classmethod
    def is_default(cls, model: Model) -> bool:
        return bool(
            model.medium
            or any(isinstance(each, Shear | Poiseuille | Pipe) for each in model.curved_drifts)
        )


class Variance(_OfSpreading):
    """The variance of each coordinate of the displacement.

    It is there by default with a medium, and with a shear, Poiseuille or pipe flow.
    """

    name = "variance"
    styles: ClassVar = {name: Style("variance", (2, 0), "power_law")}

    @staticmethod
    def tally(walker: Snapshots, row: Array) -> Requests:
        return [
            Sums({"x": jnp.stack(walker.displacement)}, {"square": ("x", "x")}, [("x", "square")])
        ]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, coordinate=[*"xyz"[: model.dimensions]])]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        means = means_of(sums, walkers)
        deviation = means.deviation(square=1, x=-2 * means["x"])
        # The square of a mean is too large by the square of its error, for single walkers and for
        # families alike.
        value = means["square"] - means["x"] ** 2 + means.error(means.deviation(x=1)) ** 2
        return [
            Measurement(value, means.error(deviation), _variation(means, deviation, "square", "x"))
        ]

    def predict(self, model: Model) -> list[Prediction]:
        value = _exact_variance(model, self.times)
        return [Prediction(value, sensitivity=value, reason=_ONLY_ALONG)]


class Dispersion(Difference, _OfSpreading):
    """The growth of the variance between neighbouring times, over twice their difference.

    It levels off at the effective diffusivity along each axis. Each value stands midway between its
    two times, and a lone time counts from 0.

    It is there by default with a medium, and with a shear, Poiseuille or pipe flow.
    """

    name = "dispersion"
    styles: ClassVar = {name: Style("dispersion", (2, -1))}

    @staticmethod
    def tally(walker: Snapshots, row: Array, earlier: tuple[Array, ...]) -> Requests:
        values = {"x": jnp.stack(walker.displacement), "old": jnp.stack(earlier)}
        squares = {"square": ("x", "x"), "old_square": ("old", "old")}
        names = [*values, *squares]
        return [
            Sums(values, squares, [(a, b) for i, a in enumerate(names) for b in names[i + 1 :]])
        ]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        span = 2 * np.diff(self._ends())[:, None]
        means = means_of({name: each[-len(span) :] for name, each in sums.items()}, walkers)
        growth = (means["square"] - means["x"] ** 2) - (means["old_square"] - means["old"] ** 2)
        deviation = means.deviation(
            square=1, x=-2 * means["x"], old_square=-1, old=2 * means["old"]
        )
        variation = _variation(means, means.deviation(square=1, x=-2 * means["x"]), "square", "x")
        unbiased = growth * walkers / np.float64(walkers - 1)
        return [Measurement(unbiased / span, means.error(deviation) / span, variation)]

    def predict(self, model: Model) -> list[Prediction]:
        value = np.diff(_exact_variance(model, tuple(self._ends())), axis=0) / (
            2 * np.diff(self._ends())[:, None]
        )
        return [Prediction(value, sensitivity=2 * np.abs(value), reason=_ONLY_ALONG)]


class _OfSurfaces(Timed):
    surroundings = "any"

    @classmethod
    def is_default(cls, model: Model) -> bool:
        return bool(model.medium)

    def check(self, model: Model) -> None:
        if not model.surfaces:
            raise ConfigError("needs a wall or a medium")


class Hits(_OfSurfaces):
    """The mean number of arrivals at a wall or an obstacle.

    Those of a diffusing state are left out.

    It is there by default with a medium, and can be named in a model with walls. It is NaN where a
    walker would arrive endlessly often.
    """

    name = "hits"
    styles: ClassVar = {name: Style("arrivals at a surface", scale="power_law")}

    @staticmethod
    def tally(walker: Snapshots, row: Array) -> Requests:
        return [Sums({"value": walker.hits.astype(walker.x.dtype)})]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        found = means_of(sums, walkers).measurement("value", positive=True)
        return [
            found._replace(value=found.value * np.nan) if has_no_count_of_hits(model) else found
        ]

    def predict(self, model: Model) -> list[Prediction]:
        if reason := has_no_count_of_hits(model):
            raise NoTheory(reason)
        value = crowded.hits(model, self.time_array)
        return [Prediction(value, sensitivity=value)]


class Contact(_OfSurfaces):
    """The shares of walkers that are free, sliding along a surface, and stuck on one.

    It is there by default with a medium, and can be named in a model with walls.
    """

    name = "contact"
    styles: ClassVar = {name: Style("share of walkers")}
    continuous = False

    @staticmethod
    def tally(walker: Snapshots, row: Array) -> Requests:
        moves: Any = sum(each * each for each in walker.velocity) > 0
        return [Counts(jnp.where(walker.touches, jnp.where(moves, 1, 2), 0), len(KINDS))]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, kind=KINDS)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [measure_counts(sums["counts"][:, :-1], walkers, ("time", "kind"))]

    def predict(self, model: Model) -> list[Prediction]:
        if not (
            model.medium and model.medium.rule in ("stop", "absorb") and not model.medium.enter
        ):
            raise NoTheory(model.beyond_theory)
        free = crowded.not_yet_hit(model, self.time_array)
        value = np.stack([free, 0 * free, 1 - free], axis=1)
        return [Prediction(value, sensitivity=np.minimum(value, 1 - value))]


class Crossings(Timed):
    """The mean net number of passes through each wall.

    A pass counts as positive along a plane's normal, out of a closed shape, and to a line's left.

    It is there by default if a wall can be passed.
    """

    name = "crossings"
    styles: ClassVar = {name: Style("net passes")}
    surroundings = "any"

    @classmethod
    def is_default(cls, model: Model) -> bool:
        return any(wall.may.passes for wall in model.walls)

    def check(self, model: Model) -> None:
        if not model.walls:
            raise ConfigError("needs a wall, with 'pass' in its rule")

    def constants(self, model: Model) -> Arguments:
        return {"walls": len(model.walls)}

    @staticmethod
    def tally(walker: Snapshots, row: Array, walls: int) -> Requests:
        counts = [
            walker.crossings.get(1 << wall, jnp.zeros_like(walker.hits)).astype(walker.x.dtype)
            for wall in range(walls)
        ]
        return [Sums({"value": jnp.stack(counts)})]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, wall=range(len(model.walls)))]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value")]

    def predict(self, model: Model) -> list[Prediction]:
        raise NoTheory("there is no exact result for passes")
