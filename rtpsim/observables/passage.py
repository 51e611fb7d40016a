"""What becomes of walkers at the walls: who is left, when they went, and where."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.basics.values import ConfigError
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Arguments
from rtpsim.geometry.starts import OnWall
from rtpsim.kernel.requests import Counts, Fates, Requests, Sums
from rtpsim.lazy import jnp
from rtpsim.model import Kept, Model
from rtpsim.observables.base import Measurement, Prediction, Style, Timed, means_of
from rtpsim.observables.binning import bin_of
from rtpsim.observables.histograms import blank_histogram
from rtpsim.observables.shares import measure_counts, measure_histogram
from rtpsim.results.curve import Curve
from rtpsim.theory.quantities import crowded, line, moments, steady, tails

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots

_TOO_DEEP = "its inversion has no relative accuracy here"
_NEAR_A_FRONT = "its inversion fails at this time, as it does near a front that reaches a wall"


class _OfAbsorption(Timed):
    surroundings = "any"
    needs: ClassVar[str] = "a wall with 'rule: absorb'"

    @classmethod
    def is_default(cls, model: Model) -> bool:
        return model.absorbs

    def check(self, model: Model) -> None:
        if not self.is_default(model):
            raise ConfigError(f"needs {self.needs}")

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times)]


def _exact_fates(model: Model, times: tuple[float, ...]) -> line.Absorption:
    # This cause comes first, since no other start or rule would take it away.
    if model.dimensions > 1 and model.walls:
        raise NoTheory("walls have theory only on a line")
    return line.fates(model, times)


def _share(value: Floats) -> list[Prediction]:
    return [
        Prediction(
            value,
            sensitivity=np.minimum(value, 1 - value),
            accuracy=line.ACCURACY,
            reason=_NEAR_A_FRONT,
        )
    ]


def _final_states(model: Model) -> Mask:
    is_endless = np.array([state.duration is None for state in model.states])
    return (
        is_endless
        & (model.start_weights < 1)
        & (model.reached | np.isin(model.names, [each.enter or "" for each in model.surfaces]))
    )


class Survival(_OfAbsorption):
    """The share of walkers that have not been absorbed.

    It is there by default in a model with a surface that absorbs. In a model without one, name it
    to have the share that has not reached a state that is never left.
    """

    name = "survival"
    styles: ClassVar = {name: Style("share not yet absorbed", scale="decay")}

    needs = "a wall with 'rule: absorb', or a state that is entered and never left"

    def check(self, model: Model) -> None:
        if not _final_states(model).any():
            super().check(model)

    def constants(self, model: Model) -> Arguments:
        return {} if model.absorbs else {"is_final": _final_states(model).astype(int)}

    @staticmethod
    def tally(walker: Snapshots, row: Array, is_final: Array | None = None) -> Requests:
        return [
            Counts(
                jnp.isfinite(walker.exit_time).astype(np.int32)
                if is_final is None
                else is_final[walker.state],
                1,
            )
        ]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [measure_counts(sums["counts"][:, 0], walkers, ("time",))]

    def predict(self, model: Model) -> list[Prediction]:
        if not model.absorbs:
            model.require(Kept.FREE_MOTION)
            value = moments.state_moments(model, self.times, 2).of(0) @ ~_final_states(model)
            return [Prediction(value, sensitivity=np.minimum(value, 1 - value), accuracy=1e-9)]
        if model.medium:
            return _share(crowded.not_yet_hit(model, self.time_array))
        return _share(_exact_fates(model, self.times).survival)

    def of_families(self, fates: Fates) -> dict[str, Floats]:
        return {
            "counts": np.stack(
                [fates.living[:, fates.rows(self.times)], fates.until(self.times)], axis=-1
            )
        }

    def predict_tails(self, model: Model) -> list[Prediction]:
        (found,) = self.predict(model)
        if not model.absorbs:
            return [found]
        if model.medium:
            return [found._replace(accuracy=0.0)]
        value = tails.survival_tail(model, self.times)
        accuracy = np.minimum(line.ACCURACY, tails.ACCURACY * value)
        sensitivity = np.minimum(value, 1 - value)
        return [
            found._replace(
                value=value, sensitivity=sensitivity, accuracy=accuracy, reason=_TOO_DEEP
            )
        ]


class ExitTime(_OfAbsorption):
    """The mean of min(T, t), T being the time of absorption. It tends to the mean exit time.

    It is there by default in a model with a surface that absorbs. The summary says whether it has
    settled.
    """

    name = "exit_time"
    styles: ClassVar = {name: Style(r"$\langle\min(T, t)\rangle$", (0, 1), "power_law")}

    @staticmethod
    def tally(walker: Snapshots, row: Array) -> Requests:
        return [Sums({"value": jnp.minimum(walker.exit_time, walker.time)})]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value", positive=True)]

    def of_families(self, fates: Fates) -> dict[str, Floats]:
        of_the_living = fates.living[:, fates.rows(self.times)] * self.time_array
        return {"value": fates.until(self.times, fates.time) + of_the_living}

    def predict_steady(self, model: Model) -> list[Prediction]:
        mean, accuracy = steady.exit_time(model, self.times)
        return [Prediction(mean, sensitivity=mean, accuracy=accuracy, reason=steady.UNSETTLED)]

    def predict(self, model: Model) -> list[Prediction]:
        if isinstance(model.region, OnWall):
            mean, accuracy = crowded.residence_time(model, self.time_array)
            return [Prediction(mean, sensitivity=mean, accuracy=accuracy, reason=crowded.UNSETTLED)]
        found, times = _exact_fates(model, self.times), self.time_array
        mean = found.exit_time
        # While hardly anyone has been absorbed the sample's own error is too small, so this bound
        # stands in for it.
        deviation = np.where(
            found.survival > 0.99, np.sqrt(times * np.maximum(times - mean, 0)), np.nan
        )
        return [
            Prediction(
                mean,
                deviation,
                sensitivity=mean,
                accuracy=line.ACCURACY * mean,
                reason=_NEAR_A_FRONT,
            )
        ]


class FirstPassage(_OfAbsorption):
    """The density of T, the time of absorption, in the bins between the times.

    Walkers that are absorbed at another time, or not at all, count as outside.

    It is there by default in a model with a surface that absorbs.
    """

    name = "first_passage"
    styles: ClassVar = {name: Style("density of $T$", (0, -1), "decay", "time of absorption $T$")}

    def with_defaults(self, times: tuple[float, ...]) -> Self:
        filled = super().with_defaults(times)
        if filled.times == (0,):
            raise ConfigError("needs a time above 0", "times")
        return (
            filled
            if len(filled.times) > 1
            else filled.model_copy(update={"times": (0.0, *filled.times)})
        )

    def constants(self, model: Model) -> Arguments:
        return {"edges": np.where(self.time_array > 0, -self.time_array, np.inf)[::-1]}

    def tallied_times(self) -> tuple[float, ...]:
        return self.times[-1:]

    @staticmethod
    def tally(walker: Snapshots, row: Array, edges: Array) -> Requests:
        # A bin holds its later edge, as survival falls at that very time. So the edges are
        # mirrored.
        place = len(edges) - 2 - bin_of(-walker.exit_time, edges, row)
        return [Counts(place, len(edges) - 1, by_time=False)]

    def layout(self, model: Model) -> list[Curve]:
        return [blank_histogram(self.name, self.time_array)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [measure_histogram(sums["counts"], walkers, self.time_array, ())]

    def of_families(self, fates: Fates) -> dict[str, Floats]:
        early, *gaps, late = fates.between(self.times).T
        # a first bin from time 0 holds that time
        gaps[0] = gaps[0] + (0 if self.times[0] else early)
        outside = (early if self.times[0] else 0) + late + fates.living[:, -1]
        return {"counts": np.stack([*gaps, outside], axis=1)}

    def predict_tails(self, model: Model) -> list[Prediction]:
        if model.medium:
            return self.predict(model)
        survival, widths = tails.survival_tail(model, self.times), np.diff(self.times)
        density, doubt = (
            np.maximum(-np.diff(survival), 0) / widths,
            np.minimum(line.ACCURACY, 1e-4 * survival[:-1]),
        )
        return [
            Prediction(
                density, sensitivity=4 * density, accuracy=2 * doubt / widths, reason=_TOO_DEEP
            )
        ]

    def predict(self, model: Model) -> list[Prediction]:
        widths = np.diff(self.times)
        density = np.maximum(-np.diff(_exact_fates(model, self.times).survival), 0) / widths
        return [
            Prediction(
                density,
                sensitivity=4 * density,
                accuracy=2 * line.ACCURACY / widths,
                reason=_NEAR_A_FRONT,
            )
        ]


class WallShare(_OfAbsorption):
    """The share of walkers absorbed at, or now held by, each wall.

    It is there by default in a model with walls. A wall holds no walker that diffuses.
    """

    name = "wall_share"
    needs = "a wall"
    styles: ClassVar = {name: Style("share at each wall")}

    @classmethod
    def is_default(cls, model: Model) -> bool:
        return bool(model.walls)

    def constants(self, model: Model) -> Arguments:
        return {"walls": len(model.walls)}

    @staticmethod
    def tally(walker: Snapshots, row: Array, walls: int) -> Requests:
        there = jnp.stack([walker.walls >> wall & 1 for wall in range(walls)])
        return [Counts(there, 1)]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, wall=range(len(model.walls)))]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [measure_counts(sums["counts"][..., 1], walkers, ("time", "wall"))]

    def of_families(self, fates: Fates) -> dict[str, Floats]:
        absorbed = [
            fates.until(self.times, fates.wall >> wall & 1) for wall in range(fates.held.shape[-1])
        ]
        there = fates.held[:, fates.rows(self.times)] + np.stack(absorbed, axis=-1)
        return {"counts": np.stack([1 - there, there], axis=-1)}

    def predict(self, model: Model) -> list[Prediction]:
        return _share(_exact_fates(model, self.times).shares)
