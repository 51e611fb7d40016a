"""Least squares by Levenberg and Marquardt's method, for predictions that may be noisy.

A film's slope is taken over a nudge that is widened until its effect stands out from the film's
noise. Steps are measured against those nudges, so a poor guess of a parameter's size does no harm.
"""

import enum
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from rtpsim.basics.arrays import Floats
from rtpsim.errors import NoTheory
from rtpsim.search.parameters import Parameter
from rtpsim.tracks.inferring.summaries import CLEAR, Summaries
from rtpsim.tracks.inferring.weights import Weights

MOST_STEPS = 25
# A nudge of a coordinate: the one for theory, and the widest of a logarithm.
LEAST_NUDGE, WIDEST_NUDGE = 1e-5, 0.7
NEGLIGIBLE_GAIN = 0.03  # in χ², which a step of a sixth of a standard error makes

Values = dict[str, float]


class Take(enum.IntEnum):
    """The films that a search asks for. Each has random numbers of its own."""

    ROUGH = 0  # a small one, to get near
    FINE = 1
    SECOND = 2  # another fine one, since the noise of one would pass for information
    LAST = 3  # the largest

    @property
    def size(self) -> float:
        """Its number of points, over that of a fine one."""
        return {Take.ROUGH: 0.3, Take.LAST: 5}.get(self, 1)


Predict = Callable[[Values, Take], Summaries]


class Linearised(NamedTuple):
    """The prediction at some coordinates, and how it changes about them."""

    coordinates: Floats
    take: Take
    predicted: Summaries
    slopes: Floats  # by [summary, parameter]
    nudges: Floats  # with their signs, over which to take the next slopes


class Search:
    """Moves `parameters` until what they `predict` is near to what was `measured`."""

    def __init__(
        self, predict: Predict, measured: Summaries, parameters: Sequence[Parameter]
    ) -> None:
        self.predict = predict
        self.measured = measured
        self.parameters = parameters
        self.low, self.high = np.transpose([each.limits for each in parameters])
        self.is_linear = np.array([each.power > 0 for each in parameters])
        quarter = (self.high - self.low) / 4
        self.widest = np.where(self.is_linear, quarter, np.minimum(quarter, WIDEST_NUDGE))

    def values_at(self, coordinates: Floats) -> Values:
        pairs = zip(self.parameters, coordinates.tolist(), strict=True)
        return {each.name: each.decode(coordinate) for each, coordinate in pairs}

    def coordinates_of(self, values: Values) -> Floats:
        """Takes the guess for any parameter that has no value."""
        wanted = ((each, values.get(each.name, each.guess)) for each in self.parameters)
        return np.array([each.encode(np.clip(at, each.low, each.high)) for each, at in wanted])

    def attempt(self, coordinates: Floats, take: Take) -> Summaries | None:
        """Returns the prediction, or None where the model is not valid or cannot be filmed."""
        try:
            return self.predict(self.values_at(coordinates), take)
        except (ValueError, NoTheory):
            return None

    def residuals(self, predicted: Summaries) -> Floats:
        return self.measured.values - predicted.values

    def distance(self, predicted: Summaries | None, weights: Weights) -> float:
        """Returns the sum of squares that the search lowers."""
        return math.inf if predicted is None else weights.length_of(self.residuals(predicted)) ** 2

    def first_point(
        self, coordinates: Floats, predicted: Summaries, weights: Weights
    ) -> Linearised:
        sizes = np.where(self.is_linear & (coordinates != 0), np.abs(coordinates), 1)
        nudges = 0 * sizes if predicted.is_exact else sizes * WIDEST_NUDGE / 2
        return self.linearise(coordinates, Take.ROUGH, predicted, nudges, weights)

    def linearise(
        self,
        coordinates: Floats,
        take: Take,
        predicted: Summaries,
        nudges: Floats,
        weights: Weights,
    ) -> Linearised:
        """Takes the slopes at `coordinates`, trying those `nudges` first."""
        here = Linearised(coordinates, take, predicted, np.zeros(0), nudges)
        found = [self._slope(here, number, weights) for number in range(len(coordinates))]
        slopes, nudges = map(np.array, zip(*found, strict=True))
        return here._replace(slopes=slopes.T, nudges=nudges)

    def _slope(self, point: Linearised, number: int, weights: Weights) -> tuple[Floats, float]:
        """Returns one parameter's slope, and the nudge to try next time.

        A nudge whose effect does not show is widened, to each side in turn, since a model may be
        deaf on one. A nudge whose effect is needlessly large is narrowed.
        """
        coordinates = point.coordinates
        sides = 1 if point.take is Take.ROUGH else 2
        noise = weights.size_of(2 * point.predicted.covariance / sides)
        nudge = self._allowed(point.nudges[number], number, coordinates)
        # Beyond this a slope is seldom even, so it is passed only to make an effect show at all.
        modest = WIDEST_NUDGE * max(abs(coordinates[number]), 1)
        found = 0 * point.predicted.values, nudge
        for _ in range(6):
            slope = self._difference(point, number, nudge)
            if slope is None:
                nudge = self._allowed(-nudge / 2, number, coordinates)
                continue
            shortfall = CLEAR * noise / max(weights.length_of(slope * nudge), 1e-300)
            shows = shortfall < CLEAR / 1.2
            if shows or abs(nudge) <= modest:
                size = min(abs(nudge) * max(shortfall, 1 / 4), max(modest, abs(nudge)))
                onwards = self._allowed(math.copysign(size, nudge), number, coordinates)
                found = slope, onwards
            retry = self._allowed(nudge / 4 if shows else -3 * nudge, number, coordinates)
            if (shows and shortfall > 1 / 4) or abs(retry) == abs(nudge):
                break
            nudge = retry
        return found

    def _difference(self, point: Linearised, number: int, nudge: float) -> Floats | None:
        """Returns a slope over one nudge, and for a fine film over one to either side."""
        shift = nudge * np.eye(len(point.coordinates))[number]
        ahead = self.attempt(point.coordinates + shift, point.take)
        if ahead is None:
            return None
        back = self.moved(point, -shift)
        is_central = point.take is not Take.ROUGH and back[number] != point.coordinates[number]
        behind = self.attempt(back, point.take) if is_central else None
        if behind is None:
            return (ahead.values - point.predicted.values) / nudge
        return (ahead.values - behind.values) / (point.coordinates + shift - back)[number]

    def _allowed(self, nudge: float, number: int, coordinates: Floats) -> float:
        """Limits a nudge's size, and turns it away from a bound that it would pass."""
        nudge = math.copysign(min(max(abs(nudge), LEAST_NUDGE), self.widest[number]), nudge)
        is_within = self.low[number] <= coordinates[number] + nudge <= self.high[number]
        return nudge if is_within else -nudge

    def scales(self, point: Linearised) -> Floats:
        """Returns by parameter what counts as a long step from there."""
        sizes = np.maximum(np.abs(point.coordinates), 2 * np.abs(point.nudges))
        return np.where(self.is_linear, np.maximum(sizes, 1), 1)

    def step(self, point: Linearised, weights: Weights, radius: float = 1.0) -> Floats:
        """Returns the best step by the slopes that keeps to the bounds and to `radius` scales.

        It is always a little damped, so that what the data leave open stays where it is.
        """
        scales = self.scales(point)
        slopes = weights.whitener @ point.slopes * scales
        target = np.r_[weights.whitener @ self.residuals(point.predicted), 0 * scales]
        limits = (self.low - point.coordinates) / scales, (self.high - point.coordinates) / scales
        damping = np.eye(len(scales))
        while True:
            step = optimize.lsq_linear(np.vstack([slopes, damping]), target, limits, "bvls").x
            if np.abs(step).max() <= radius:
                return step * scales
            damping *= 1.5

    def gain(self, point: Linearised, step: Floats, weights: Weights) -> float:
        """Returns by how much a step would lower the distance, if the slopes held."""
        left = self.residuals(point.predicted) - point.slopes @ step
        return self.distance(point.predicted, weights) - weights.length_of(left) ** 2

    def moved(self, point: Linearised, step: Floats) -> Floats:
        return np.clip(point.coordinates + step, self.low, self.high)

    def descend(self, point: Linearised, weights: Weights) -> Linearised:
        """Goes downhill until the next step would gain nothing, or be lost in a film's noise."""
        radius = 1.0
        # Slopes that were taken to both sides hold further.
        reach = 0.5 if point.take is Take.ROUGH else 1.0
        for _ in range(MOST_STEPS):
            step = self.step(point, weights, radius)
            distance = self.distance(point.predicted, weights)
            expected_gain = self.gain(point, step, weights)
            is_slight = expected_gain < max(NEGLIGIBLE_GAIN, distance / 1000)
            if is_slight or np.all(np.abs(step) < np.abs(point.nudges) * reach):
                break
            coordinates = self.moved(point, step)
            trial = self.attempt(coordinates, point.take)
            gain = distance - self.distance(trial, weights)
            length = np.abs(step / self.scales(point)).max()
            radius = min(2 * radius, 1) if gain > expected_gain / 4 else length / 2.5
            if trial is not None and gain > 0:
                onwards = np.copysign(point.nudges, step)
                point = self.linearise(coordinates, point.take, trial, onwards, weights)
        return point
