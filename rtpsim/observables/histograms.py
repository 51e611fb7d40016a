"""Distributions of x, of r and of the change of heading, as bin-averaged densities."""

from __future__ import annotations

import contextlib
import functools
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from rtpsim.basics.arrays import Floats
from rtpsim.basics.numbers import Positive, Whole
from rtpsim.basics.values import ConfigError, listed
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Arguments, Formula
from rtpsim.kernel.requests import Counts, Requests
from rtpsim.lazy import jnp
from rtpsim.model import Model
from rtpsim.observables.base import Measurement, Prediction, Style
from rtpsim.observables.binning import EDGE_ROUNDING, closed_bin_of, even_bin_of, outer_limits
from rtpsim.observables.extents import Edges, spanned
from rtpsim.observables.shares import measure_shares
from rtpsim.observables.value_ranges import range_of
from rtpsim.observables.windowed import Windowed
from rtpsim.results.curve import Curve, Extra
from rtpsim.theory import budget
from rtpsim.theory.quantities import densities, moments, orientation, steady, tails
from rtpsim.theory.quantities.straight import Straight
from rtpsim.theory.solvers.series import Binned

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots

TAIL_STRETCH = 2.3  # from 5 deviations to where a Gaussian has fallen to 1e-30
Bins = Annotated[Whole, Field(ge=2, le=10_000)]
Ranges = Annotated[tuple[Positive, ...], listed(Positive)]


def blank_histogram(name: str, edges: Floats, **axes: Any) -> Curve:
    return Curve.blank(
        name, {"edges": Extra((*axes, "edge"), edges)}, **axes, bin=range(edges.shape[-1] - 1)
    )


def _between_edges(
    value: Array, walker: Snapshots, row: Array, edges: Array, limits: Array
) -> Counts:
    return Counts(closed_bin_of(value, edges, limits, walker, row), len(edges) - 1)


def _at(by_time: Array, row: Array) -> Array:
    from rtpsim.sampling.trees import row_of

    return row_of(by_time, row)


def _closed(edges: Floats) -> Floats:
    """Moves the last edge by a hair, so that theory too counts the walkers that are on it."""
    return np.append(edges[:-1], edges[-1] + 1e-12 * np.abs(edges).max())


def rounded(value: float, digits: int) -> float:
    """Few digits, so that every machine of a cluster arrives at the same edges."""
    return float(f"{value:.{digits}g}")


def steady_densities(
    model: Model, times: tuple[float, ...], edges: Floats, formula: Formula
) -> list[Prediction]:
    """`edges` are by [time, edge]."""
    shares, accuracy = np.empty((2, *np.diff(edges).shape))
    for own in np.unique(edges, axis=0):
        rows, found = (edges == own).all(axis=1), steady.shares_between(model, times, own, formula)
        shares[rows], accuracy[rows] = found.value[rows], found.accuracy[rows]
    density = np.maximum(shares, 0) / np.diff(edges)
    return [
        Prediction(
            density,
            sensitivity=4 * density,
            accuracy=2 * accuracy / np.diff(edges),
            reason=steady.UNSETTLED,
        )
    ]


class _Histogram(Windowed):
    """A density that is counted in bins, at each of a few times.

    Args:
        times: When it is observed, as a list or a range. By default at the first, the middle and
            the last of the config's times above 0.
        bins: The number of bins.
    """

    bins: Bins = 64

    def default_times(self, times: tuple[float, ...]) -> tuple[float, ...]:
        later = [time for time in times if time > 0]
        return tuple(dict.fromkeys([later[0], later[len(later) // 2], later[-1]]))

    def size(self) -> int:
        return super().size() + len(self.times) * self.bins // 16

    def edges_in(self, model: Model) -> Floats:
        raise NotImplementedError

    def probabilities(self, model: Model, time: float, edges: Floats) -> Binned:
        raise NotImplementedError

    def on_edges(self, model: Model, time: float, edges: Floats) -> Floats:
        """The share of walkers that lie on each edge, and that rounding puts on either side of
        it.
        """
        return np.zeros_like(edges)

    def layout(self, model: Model) -> list[Curve]:
        return [blank_histogram(self.name, self.edges_in(model), time=self.times)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [measure_shares(sums, walkers).densities(np.diff(self.edges_in(model)), ("bin",))]

    def predict(self, model: Model) -> list[Prediction]:
        edges, reason = self.edges_in(model), ""
        shares, accuracy = np.full(np.diff(edges).shape, np.nan), np.full(len(edges), np.nan)
        undecided = np.zeros_like(shares)
        for row, time in reversed([*enumerate(self.times)]):  # late times are the cheap ones
            try:
                shares[row], accuracy[row], lack = self.probabilities(model, time, edges[row])
                on_edges = self.on_edges(model, time, edges[row])
                undecided[row] = on_edges[1:] + on_edges[:-1]
            except NoTheory as missing:
                lack = str(missing)
            reason = reason if reason == budget.REASON else lack or reason
        density, slack = (
            shares / np.diff(edges),
            (5 * accuracy[:, None] + undecided) / np.diff(edges),
        )
        extras = {"theory_accuracy": Extra(("time",), accuracy)}
        return [
            Prediction(
                density, sensitivity=4 * density, accuracy=slack, reason=reason, extras=extras
            )
        ]


class PositionHistogram(_Histogram):
    """A histogram of a length, whose bins come from a `range` or from `edges`.

    Args:
        range: The outer edge, as one value or one for each time. By default the bins reach from
            wall to wall, or as far as the walkers go. Where formulas move them, that is a rough
            guess, and the summary says how many lie outside.
        edges: The edges of your own bins, as a list or a range, in place of `bins` and `range`.
    """

    range: Ranges = ()
    edges: Edges | None = None
    deviations: ClassVar[float]  # where the automatic range ends, for a Gaussian

    def with_defaults(self, times: tuple[float, ...]) -> Self:
        filled = super().with_defaults(times)
        if self.edges and self.range:
            raise ConfigError("give either 'edges' or 'range', not both", "edges")
        if len(self.range) not in (0, 1, len(filled.times)):
            raise ConfigError(
                f"needs one value, or one for each of the {len(filled.times)} times", "range"
            )
        return (
            filled.model_copy(update={"range": self.range * len(filled.times)})
            if len(self.range) == 1
            else filled
        )

    def on_edges(self, model: Model, time: float, edges: Floats) -> Floats:
        straight, is_radial = Straight.at(model, time), isinstance(self, RadialHistogram)
        inner, outer = (
            straight.below(edges * (1 + side * EDGE_ROUNDING), is_radial) for side in (-1, 1)
        )
        return np.abs(outer - inner)

    def with_tails(self, model: Model) -> Self:
        return self.with_range(model, TAIL_STRETCH)

    def with_range(self, model: Model, stretch: float = 1.0) -> Self:
        if self.range or self.edges:
            return self
        if model.beyond_theory:
            return self.model_copy(
                update={"edges": tuple(np.linspace(*self.ends(model), self.bins + 1).tolist())}
            )
        # Just past the fastest walker, which rounding must not push outside.
        reaches = model.reach(self.time_array, 5.5 * stretch)
        limits = [
            rounded(1.0001 * (reach or min(reaches[reaches > 0], default=1)), 5)
            for reach in reaches
        ]
        try:
            even = moments.even_moments(model, self.times, 4, rough=True)
        except NoTheory:  # a turn law without moments
            return self.model_copy(update={"range": tuple(limits)})
        # Unlike the MSD, this width follows the few walkers that have left a resting state.
        widths = [
            stretch * self.deviations * (r4 / r2 / (model.dimensions + 2)) ** 0.5
            if r2 > 0 and r4 > 0
            else np.inf
            for r2, r4 in even[:, 1:3]
        ]
        chosen = (
            min(limit, rounded(width, 2)) for limit, width in zip(limits, widths, strict=True)
        )
        return self.model_copy(update={"range": tuple(chosen)})

    def constants(self, model: Model) -> Arguments:
        if self.edges:
            edges = np.array(self.edges)
            return {"edges": edges, "limits": outer_limits(edges, model)}
        return {"bins": self.bins, "inverse_width": 1 / np.diff(self.edges_in(model))[:, 0]}

    def size(self) -> int:
        return super().size() + len(self.times) * len(self.edges or ()) // 16

    def edges_in(self, model: Model) -> Floats:
        return (
            np.tile(self.edges, (len(self.times), 1))
            if self.edges
            else np.outer(self.range, self.unit_edges())
        )

    def unit_edges(self) -> Floats:
        raise NotImplementedError

    def ends(self, model: Model) -> tuple[float, float]:
        """In surroundings."""
        raise NotImplementedError


class XHistogram(PositionHistogram):
    """The density P(x, t) of the first coordinate, from -range to range.

    A walker at x = 0 counts to the right.

    Every run has it, with 32 bins, unless you name it with options of your own or with `false`.
    """

    name = "x_histogram"
    styles: ClassVar = {name: Style("density of $x$", (-1, 0), "log", "$x$")}
    deviations = 5.0

    def unit_edges(self) -> Floats:
        return np.arange(-self.bins, self.bins + 1, 2) / self.bins

    def ends(self, model: Model) -> tuple[float, float]:
        return spanned(model, self.times[-1], 0)

    def constants(self, model: Model) -> Arguments:
        """Edges count from the start, so that bins far from the origin keep their digits."""
        if not self.edges:
            return super().constants(model)
        edges, start = np.array(self.edges), model.origin[0]
        return {"edges": edges - start, "limits": outer_limits(edges, model, start)}

    @staticmethod
    def tally(walker: Snapshots, row: Array, bins: int = 0, **grid: Array) -> Requests:
        if "edges" in grid:
            return [_between_edges(walker.inside[0], walker, row, **grid)]
        return [
            Counts(even_bin_of(walker.x * _at(grid["inverse_width"], row), -bins / 2, bins), bins)
        ]

    def probabilities(self, model: Model, time: float, edges: Floats) -> Binned:
        return densities.x_bins(model, time, _closed(edges))

    def predict_steady(self, model: Model) -> list[Prediction]:
        return steady_densities(model, self.times, self.edges_in(model), Formula.of("x"))

    def predict_tails(self, model: Model) -> list[Prediction]:
        (found,), edges = self.predict(model), self.edges_in(model)
        value, accuracy = found.value.copy(), found.accuracy + 0 * found.value
        for row, time in reversed([*enumerate(self.times)]):
            with contextlib.suppress(NoTheory):
                wanted = ~(accuracy[row] < tails.ACCURACY * value[row]) & (time > 0)
                density = tails.x_tails(model, time, edges[row], wanted) / np.diff(edges[row])
                known = ~np.isnan(density)
                value[row, known], accuracy[row, known] = (
                    density[known],
                    tails.ACCURACY * density[known],
                )
        return [found._replace(value=value, accuracy=accuracy, sensitivity=4 * value)]


class RadialHistogram(PositionHistogram):
    """The density of the distance r from the origin, from 0 to range."""

    name = "radial_histogram"
    styles: ClassVar = {name: Style("density of $r$", (-1, 0), variable="$r$")}
    deviations = 5.5

    def unit_edges(self) -> Floats:
        return np.linspace(0, 1, self.bins + 1)

    def ends(self, model: Model) -> tuple[float, float]:
        if model.walls:
            return range_of(Formula.of("r").at, model, self.times[-1:])
        reaches = [spanned(model, self.times[-1], axis) for axis in range(model.dimensions)]
        return 0.0, float(np.abs(reaches).max())

    @staticmethod
    def tally(walker: Snapshots, row: Array, bins: int = 0, **grid: Array) -> Requests:
        distance = jnp.sqrt(functools.reduce(jnp.add, (each * each for each in walker.position)))
        if "edges" in grid:
            return [_between_edges(distance, walker, row, **grid)]
        return [Counts(even_bin_of(distance * _at(grid["inverse_width"], row), 0, bins), bins)]

    def probabilities(self, model: Model, time: float, edges: Floats) -> Binned:
        return densities.r_bins(model, time, np.maximum(_closed(edges), 0))


class AngleHistogram(_Histogram):
    """The density of Θ, the change of heading since time 0.

    In 3D, Θ is from 0 to π. Otherwise it has a sign, and one bin is centred on 0.
    """

    name = "angle_histogram"
    surroundings = "start"
    styles: ClassVar = {
        name: Style(r"density of $\Theta$", scale="log", variable=r"$\Theta$ (rad)")
    }
    continuous = False
    bins: Bins = 72

    def edges_in(self, model: Model) -> Floats:
        edges = (np.arange(self.bins + 1) - self.bins // 2 - 0.5) * 2 * np.pi / self.bins
        edges = np.linspace(0, np.pi, self.bins + 1) if model.dimensions == 3 else edges
        return np.tile(edges, (len(self.times), 1))

    def constants(self, model: Model) -> Arguments:
        return {"bins": self.bins}

    @staticmethod
    def tally(walker: Snapshots, row: Array, bins: int) -> Requests:
        turned = walker.turned
        angle = jnp.arctan2(turned.sin, turned.cos)
        if len(walker.direction) == 3:
            return [Counts(jnp.minimum(jnp.floor(angle * (bins / np.pi)), bins - 1), bins)]
        place = jnp.round(angle * (bins / (2 * np.pi))).astype(np.int32)
        return [Counts((place + bins // 2) % bins, bins)]

    def probabilities(self, model: Model, time: float, edges: Floats) -> Binned:
        return orientation.angle_bins(model, time, edges)

    def predict(self, model: Model) -> list[Prediction]:
        (found,) = super().predict(model)
        atoms = [
            orientation.atom_at_zero(model, t) if np.isfinite(row).all() else np.nan
            for t, row in zip(self.times, found.value, strict=True)
        ]
        return [
            found._replace(
                extras={**(found.extras or {}), "theory_atom": Extra(("time",), np.array(atoms))}
            )
        ]
