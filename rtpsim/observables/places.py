"""Where walkers are, in surroundings that favour some places: their mean position, and a map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, StrictBool

from rtpsim.basics.arrays import Floats
from rtpsim.basics.numbers import Positive, Whole
from rtpsim.basics.values import ConfigError, listed
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Arguments
from rtpsim.kernel.requests import Counts, Requests, Sums
from rtpsim.lazy import jnp
from rtpsim.model import Model
from rtpsim.observables.base import Measurement, Prediction, Style, Timed, means_of
from rtpsim.observables.binning import closed_bin_of, outer_limits
from rtpsim.observables.differences import Difference
from rtpsim.observables.extents import Edges, spanned
from rtpsim.observables.shares import measure_shares
from rtpsim.observables.windowed import Windowed
from rtpsim.results.curve import Curve, Extra
from rtpsim.theory.quantities import chemotaxis, driven, steady

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots


class MeanPosition(Timed):
    """The mean of each coordinate.

    It is there by default unless the model is isotropic.
    """

    name = "mean_position"
    styles: ClassVar = {name: Style("mean position", (1, 0))}
    surroundings = "any"

    @classmethod
    def is_default(cls, model: Model) -> bool:
        return not model.is_isotropic

    @staticmethod
    def tally(walker: Snapshots, row: Array) -> Requests:
        return [Sums({"value": jnp.stack(walker.inside)})]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, coordinate=[*"xyz"[: model.dimensions]])]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        moved = means_of(sums, walkers).measurement("value")
        return [moved._replace(value=moved.value + model.origin)]

    def predict(self, model: Model) -> list[Prediction]:
        if model.taxis_laws:
            accuracy = chemotaxis.ACCURACY * model.top_speed * self.time_array[:, None]
            value = chemotaxis.mean_position(model, self.time_array)
            reason = "the sum over the heading's modes does not converge"
            return [
                Prediction(
                    value,
                    sensitivity=np.abs(value - model.origin),
                    accuracy=accuracy,
                    reason=reason,
                )
            ]
        found = driven.driven(model, self.times)
        return [
            Prediction(
                found.mean_position,
                sensitivity=np.sqrt(found.msd)[:, None] + np.abs(model.origin) / 20,
            )
        ]

    def predict_steady(self, model: Model) -> list[Prediction]:
        moved, accuracy = (each[:, None] for each in steady.displacement(model, self.times))
        sensitivity = np.abs(moved) + np.abs(model.origin) / 20
        return [
            Prediction(
                model.origin + moved,
                sensitivity=sensitivity,
                accuracy=accuracy,
                reason=steady.UNSETTLED,
            )
        ]


class MeanVelocity(Difference):
    """The current: the mean displacement from one time to the next, per time.

    Each value stands midway between its two times, and a lone time counts from 0.
    """

    name = "mean_velocity"
    styles: ClassVar = {name: Style("mean velocity", (1, -1))}
    surroundings = "any"

    @staticmethod
    def tally(walker: Snapshots, row: Array, earlier: tuple[Array, ...]) -> Requests:
        return [Sums({"value": jnp.stack(walker.displacement) - jnp.stack(earlier)})]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        span = np.diff(self._ends())[:, None]
        moved = means_of(
            {name: each[-len(span) :] for name, each in sums.items()}, walkers
        ).measurement("value")
        return [Measurement(moved.value / span, moved.error / span)]

    def _from_positions(self, model: Model, found: list[Prediction]) -> list[Prediction]:
        (positions,), span = found, np.diff(self._ends())[:, None]
        value, doubt = positions.value, positions.accuracy + 0 * positions.value
        if len(self.times) == 1:
            value, doubt = np.vstack([model.origin, value]), np.vstack([0 * doubt, doubt])
        velocity, accuracy = np.diff(value, axis=0) / span, (doubt[1:] + doubt[:-1]) / span
        return [
            Prediction(
                velocity, sensitivity=np.abs(velocity), accuracy=accuracy, reason=positions.reason
            )
        ]

    def predict(self, model: Model) -> list[Prediction]:
        return self._from_positions(model, MeanPosition(times=self.times).predict(model))

    def predict_steady(self, model: Model) -> list[Prediction]:
        return self._from_positions(model, MeanPosition(times=self.times).predict_steady(model))


def _folded(site: Any, cells: Array, size: Array, middle: Array) -> list[Array]:
    """x and y within a period, from the walker's cell, so that they keep their digits however far
    it has gone.
    """
    folded = []
    for axis in range(2):
        x = (
            (site.cell[axis] & (cells[axis] - 1)).astype(size.dtype) * size[axis]
            + middle[axis]
            + site.offset[axis]
        )
        share = x / (cells[axis].astype(size.dtype) * size[axis])
        folded.append(
            jnp.minimum(share - jnp.floor(share), 1 - 1e-6)
            * cells[axis].astype(size.dtype)
            * size[axis]
        )
    return folded


def _within(x: Array, period: Array) -> Array:
    share = x / period
    return jnp.where(period > 0, jnp.minimum(share - jnp.floor(share), 1 - 1e-6) * period, x)


class XyHistogram(Windowed):
    """A map of the density of (x, y), in two or three dimensions.

    Args:
        times: When it is observed, as a list or a range. By default at the last of the config's
            times.
        bins: The number of bins on each axis, up to 512.
        range: Both axes run from -range to range. By default they reach as far as the walkers go,
            or from wall to wall.
        edges: The edges of your own bins on both axes, as a list or a range.
        x_edges: The edges on the x axis alone.
        y_edges: The edges on the y axis alone.
        fold: With true, positions are taken within one period of the walls or of a regular medium.
            With two lengths, they are taken within that period, as suits a field that repeats.
    """

    name = "xy_histogram"
    styles: ClassVar = {name: Style("density", (-2, 0))}
    surroundings = "any"
    bins: Annotated[Whole, Field(ge=2, le=512)] = 48
    range: Positive | None = None
    edges: Edges | None = None
    x_edges: Edges | None = None
    y_edges: Edges | None = None
    fold: (
        StrictBool | Annotated[tuple[Positive, ...], listed(Positive), Field(max_length=2)] | None
    ) = None

    def default_times(self, times: tuple[float, ...]) -> tuple[float, ...]:
        return times[-1:]

    def check(self, model: Model) -> None:
        if model.dimensions == 1:
            raise ConfigError("needs 2 or 3 dimensions, and this model has 1")
        has_period = model.period or (
            model.medium and model.medium.period_in(model.dimensions) is not None
        )
        if self.fold is True and not has_period:
            raise ConfigError(
                "needs a 'period', or a medium that has one; else give the lengths, such as [2, 2]",
                "fold",
            )

    def _period(self, model: Model) -> Floats | None:
        """0 on an axis that is not folded. None if neither is, or a medium's cells do it."""
        if isinstance(self.fold, tuple):
            return np.broadcast_to(self.fold, 2)
        return (
            np.array([each or 0.0 for each in model.period[:2]])
            if self.fold and model.period
            else None
        )

    def size(self) -> int:
        x, y = (len(each or self.edges or ()) or self.bins for each in (self.x_edges, self.y_edges))
        return super().size() + len(self.times) * x * y // 16

    def with_range(self, model: Model) -> Self:
        def chosen(axis: int) -> tuple[float, ...]:
            if (period := self._period(model)) is not None and period[axis]:
                ends = 0.0, float(period[axis])
            elif period is None and self.fold and model.medium:
                ends = 0.0, float(model.medium.period_in(model.dimensions)[axis])  # type: ignore[index]
            else:
                ends = (
                    (-self.range, self.range)
                    if self.range
                    else spanned(model, self.times[-1], axis)
                )
            return self.edges or tuple(np.linspace(*ends, self.bins + 1).tolist())

        return self.model_copy(
            update={"x_edges": self.x_edges or chosen(0), "y_edges": self.y_edges or chosen(1)}
        )

    def on_grid(self, axis: str, values: Floats) -> None:
        return None

    def _bins_from(self, starts: Floats, model: Model) -> dict[str, Floats]:
        x, y = np.array(self.x_edges), np.array(self.y_edges)
        limits = [outer_limits(x, model, starts[0]), outer_limits(y, model, starts[1])]
        return {"x_edges": x - starts[0], "y_edges": y - starts[1], "limits": np.array(limits)}

    def constants(self, model: Model) -> Arguments:
        edges = self._bins_from(np.zeros(2), model)
        if (period := self._period(model)) is not None:
            phase = [
                start % length if length else start
                for start, length in zip(model.origin, period, strict=False)
            ]
            return edges | {"period": period, "phase": np.array(phase)}
        # from the start, so that bins far from the origin keep their digits
        if not (self.fold and model.medium):
            return {**self._bins_from(model.origin, model)}
        size, middle, _ = model.medium.walkers_cells(model.dimensions)
        medium_period = model.medium.period_in(model.dimensions)
        assert medium_period is not None
        # a power of two
        cells = np.rint(medium_period / size).astype(int)
        return edges | {"cells": cells, "size": size, "middle": middle}

    @staticmethod
    def tally(
        walker: Snapshots,
        row: Array,
        x_edges: Array,
        y_edges: Array,
        limits: Array,
        **folding: Array,
    ) -> Requests:
        x, y = _folded(walker.site, **folding) if "cells" in folding else walker.inside[:2]
        if "period" in folding:
            x, y = map(
                _within, (x + folding["phase"][0], y + folding["phase"][1]), folding["period"]
            )
        column = closed_bin_of(x, x_edges, limits[0], walker, row)
        line = closed_bin_of(y, y_edges, limits[1], walker, row)
        lines = len(y_edges) - 1
        cell = jnp.where((column >= 0) & (line >= 0), column * lines + line, -1)
        return [Counts(cell, (len(x_edges) - 1) * lines)]

    def layout(self, model: Model) -> list[Curve]:
        x, y = np.array(self.x_edges), np.array(self.y_edges)
        edges = {"x_edges": Extra(("x_edge",), x), "y_edges": Extra(("y_edge",), y)}
        return [
            Curve.blank(
                self.name, edges, time=self.times, x_bin=range(len(x) - 1), y_bin=range(len(y) - 1)
            )
        ]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        areas = np.outer(np.diff(np.array(self.x_edges)), np.diff(np.array(self.y_edges)))
        return [measure_shares(sums, walkers).densities(areas, ("x_bin", "y_bin"))]

    def predict(self, model: Model) -> list[Prediction]:
        raise NoTheory("a map has no exact result")
