"""What tracks are reduced to before a model is held to them, and how well that is known.

Every summary is a ratio of sums over tracks, or a function of such ratios. Its error is the sum of
one part for each track, and all intervals are made from those parts.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.search.estimate import Estimate

FEWEST_TRACKS = 5  # whose scatter tells something
BY_CHANCE = 1e-3  # how often an effect that is not there may be reported
CLEAR = 3  # times its noise, from which on a step, a gap or a change stands out

Term = tuple[str, Floats, Floats | Indices]  # a kind; and by track, the sum and number of its terms


def pooled(sums: Floats | Indices, counts: Floats | Indices) -> tuple[Floats, Floats]:
    """Returns the mean over all terms, and what each track adds to its error.

    Both arguments are by [..., track].
    """
    total = np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300)
    mean = sums.sum(axis=-1, keepdims=True) / total
    return mean[..., 0], (sums - mean * counts) / total


def robust_deviation(values: Floats) -> Floats:
    """Returns that of normal `values` about 0, along their last axis, whatever their outliers."""
    return np.median(np.abs(values), axis=-1) / special.ndtri(0.75)


def effective_count(weights: Floats | Indices) -> float:
    """Returns the number of equal tracks that tell as much as tracks with these `weights`."""
    return float(weights.sum() ** 2 / np.sum(weights**2.0)) if weights.any() else 0.0


def half_width(error: float, tracks: float) -> float:
    """Returns half of Student's 95 % interval, for an error from the scatter of so many tracks."""
    return float(special.stdtrit(max(tracks - 1, 1), 0.975) * error)


class Summaries(NamedTuple):
    """Those of a film, or those that theory predicts, which rest on no tracks."""

    values: Floats
    parts: Floats  # by [summary, track], what each adds to the error
    weights: Floats | Indices  # by track, how much of the film it is
    kinds: tuple[str, ...] = ()  # summaries of one kind share a model discrepancy
    least_discrepancy: float = 0.0  # by which even the right model may miss

    @classmethod
    def of(cls, terms: Iterable[Term], weights: Floats | Indices, least_discrepancy: float) -> Self:
        kinds, sums, counts = zip(*terms, strict=True)
        values, parts = pooled(np.array(sums), np.array(counts))
        return cls(values, parts, weights, kinds, least_discrepancy)

    @classmethod
    def exactly(cls, values: Floats) -> Self:
        return cls(values, np.zeros((len(values), 0)), np.zeros(0))

    @property
    def is_exact(self) -> bool:
        return not self.weights.size

    @property
    def tracks(self) -> float:
        """Their effective number, given their unequal lengths."""
        return effective_count(self.weights)

    @property
    def covariance(self) -> Floats:
        tracks = max(self.tracks, 2)
        return self.parts @ self.parts.T * tracks / (tracks - 1)

    def differs_from(self, values: Floats | float) -> bool:
        """Says whether they do beyond chance, by Hotelling's test."""
        gap, count = self.values - values, len(self.values)
        least = self.least_discrepancy**2 + 1e-12 * gap @ gap + 1e-300
        square = gap @ np.linalg.solve(self.covariance + least * np.eye(count), gap)
        freedom = max(self.tracks - count, 1)
        p_value = special.fdtrc(count, freedom, square * freedom / (count * (freedom + count - 1)))
        return bool(np.count_nonzero(self.weights) >= FEWEST_TRACKS and p_value < BY_CHANCE)


class Ratio(NamedTuple):
    """One summary that is reported as it is, with no model."""

    value: float
    parts: Floats
    weights: Floats | Indices

    @classmethod
    def of(cls, sums: Floats | Indices, counts: Floats | Indices) -> Self:
        value, parts = pooled(sums, counts)
        return cls(float(value), parts, counts)

    def estimate(
        self, least: float = -math.inf, most: float = math.inf, discrepancy: float = 0.0
    ) -> Estimate:
        """Returns it with its interval, which is NaN for a single track."""
        if np.count_nonzero(self.weights) < 2:
            return Estimate.unknown()._replace(value=self.value)
        summaries = Summaries(np.array([self.value]), self.parts[None], self.weights)
        error = math.sqrt(summaries.covariance.item() + discrepancy**2)
        reach = half_width(error, summaries.tracks)
        return Estimate(self.value, max(self.value - reach, least), min(self.value + reach, most))
