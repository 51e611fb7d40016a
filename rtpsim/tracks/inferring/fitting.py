"""Generalised least squares that allows for the model's being wrong. docs/tracks.md describes the
method.
"""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from rtpsim.basics import activity
from rtpsim.basics.arrays import Floats
from rtpsim.model import Model
from rtpsim.search.estimate import Estimate
from rtpsim.tracks.inferring import expected as theory
from rtpsim.tracks.inferring.candidates import Candidate, FitParameter, Population, observed
from rtpsim.tracks.inferring.statistics import Statistics

REJECTED_BELOW, MOST_STEPS = 0.01, 20
# the error that the model itself is allowed in each statistic
FIRST_DISCREPANCY, LEAST_DISCREPANCY = (0.02, 0.005)
# of the MSD, relatively. A model that misses by more yields to one that is nearer
LARGE_MISS = 0.15
CLEARLY_BETTER = 6  # a difference of scores that makes one model 20 times as likely as another
# a few fast cells can make its error huge, but a model must still pass through it
LOOSEST_MSD = 0.15


@dataclasses.dataclass(frozen=True)
class Fit:
    """`msd_miss` is the largest relative miss of the MSD, and `miss` the root mean square one of
    all statistics.
    """

    name: str
    model: Model
    estimates: dict[str, Estimate]
    chi_squared: float
    degrees_of_freedom: float
    p_value: float
    msd_miss: float = 0.0
    miss: float = 0.0

    @property
    def values(self) -> dict[str, float]:
        return {name: estimate.value for name, estimate in self.estimates.items()}

    @property
    def acceptable(self) -> bool:
        return self.p_value >= REJECTED_BELOW


class _Quality(NamedTuple):
    chi_squared: float
    freedom: float  # its degrees, by Satterthwaite's approximation
    p_value: float


class _Weights:
    """Correlations are shrunk, the more so the fewer the tracks.

    A model discrepancy keeps precise data from ruling by their fine detail.
    """

    def __init__(self, data: Statistics, discrepancy: float) -> None:
        self.tracks, self.covariance = (
            data.tracks,
            data.covariance + discrepancy**2 * np.eye(len(data.covariance)),
        )
        error = np.sqrt(np.diagonal(self.covariance))
        variances, directions = np.linalg.eigh(self.covariance / np.outer(error, error))
        floor = np.clip(0.5 * (len(error) / data.tracks) ** 2, 0.002, 1)
        error[: len(data.msd)] = np.minimum(error[: len(data.msd)], LOOSEST_MSD)
        self.whitener = (directions / np.sqrt(np.abs(variances) + floor)).T / error
        # The share of the tracks' information that went into estimating the weights.
        self.spent = min(
            float(np.trace(self.whitener @ data.covariance @ self.whitener.T)) / data.tracks, 0.5
        )


def _interval(parameter: FitParameter, code: float, half_width: float) -> Estimate:
    value, low, high = (float(parameter.decode(code + sign * half_width)) for sign in (0, -1, 1))
    if parameter.power:
        return Estimate(value, low, high, bool(half_width < 0.5))
    within_bounds = parameter.low * 1.01 < low and high < parameter.high / 1.01
    return Estimate(value, low, high, bool(half_width < np.log(2) and within_bounds))


@dataclasses.dataclass(frozen=True)
class _Solution:
    """The weights are not the exact inverse covariance, so errors and χ² need the sandwich form."""

    candidate: Candidate
    codes: Floats
    residuals: Floats
    slopes: Floats

    @property
    def values(self) -> dict[str, float]:
        return self.candidate.decoded(self.codes)

    def _linearised(self, weights: _Weights) -> tuple[Floats, Floats, Floats, Floats]:
        slopes, noise = (
            weights.whitener @ self.slopes,
            weights.whitener @ weights.covariance @ weights.whitener.T,
        )
        inverse = np.linalg.inv(slopes.T @ slopes + 1e-8 * np.eye(len(self.codes)))
        return slopes, noise, inverse, inverse @ slopes.T

    def quality(self, weights: _Weights) -> _Quality:
        slopes, noise, _, response = self._linearised(weights)
        leftover = (np.eye(len(noise)) - slopes @ response) @ noise
        mean, square = np.trace(leftover), np.trace(leftover @ leftover)
        freedom = max(mean**2 / square, 1)
        chi_squared = (
            np.sum((weights.whitener @ self.residuals) ** 2) * (1 - weights.spent) * freedom / mean
        )
        p_value = special.fdtrc(
            freedom, max(weights.tracks * (1 - weights.spent), 2), chi_squared / freedom
        )
        return _Quality(float(chi_squared), float(freedom), float(p_value))

    def errors(self, weights: _Weights) -> Floats:
        _, noise, inverse, response = self._linearised(weights)
        chi_squared, freedom, p_value = self.quality(weights)
        variances = np.maximum(
            np.diagonal(response @ noise @ response.T), 1e-8 * np.diagonal(inverse) ** 2
        )
        misfit = chi_squared / freedom if p_value < REJECTED_BELOW else 1
        return np.sqrt(variances * misfit * (1 + weights.spent) / (1 - weights.spent))

    def msd_miss(self, data: Statistics) -> float:
        return float(np.expm1(np.abs(self.residuals[: len(data.msd)]).max()))

    def score(self, weights: _Weights) -> float:
        return self.quality(weights).chi_squared + len(self.codes) * np.log(max(weights.tracks, 8))


def _solve(
    candidate: Candidate, data: Statistics, weights: _Weights, start: dict[str, float] | None = None
) -> _Solution:
    """Without a `start`, from the best of a few combinations of guesses."""
    parameters, measured = candidate.parameters, data.value
    low, high = np.array([(each.encode(each.low), each.encode(each.high)) for each in parameters]).T

    @functools.lru_cache(maxsize=2)
    def residuals(*codes: float) -> Floats:
        values = candidate.decoded(codes)
        return np.nan_to_num(
            theory.expected(candidate.model(values), values, data) - measured, nan=1.0
        )

    def slopes(codes: Floats) -> Floats:
        steps, here = np.where(codes + 1e-5 < high, 1e-5, -1e-5), residuals(*codes)
        return np.stack(
            [(residuals(*codes + step) - here) / step.sum() for step in np.diag(steps)], axis=1
        )

    known = start or {}
    options = [
        [known[each.name]] if each.name in known else [each.guess, *each.other_guesses]
        for each in parameters
    ]
    encoded = (
        [*map(FitParameter.encode, parameters, values)] for values in itertools.product(*options)
    )
    guesses = (np.clip(codes, low + 1e-4, high - 1e-4) for codes in encoded)
    with activity.doing(f"fitting {candidate.name}"):
        first = min(guesses, key=lambda codes: np.linalg.norm(weights.whitener @ residuals(*codes)))
        best = optimize.least_squares(
            lambda codes: weights.whitener @ residuals(*codes),
            first,
            lambda codes: weights.whitener @ slopes(codes),
            (low, high),
            x_scale="jac",
            ftol=1e-3,
            max_nfev=MOST_STEPS,
        )
    return _Solution(
        candidate, best.x, residuals(*best.x), np.linalg.solve(weights.whitener, best.jac)
    )


def _leanest(
    base: Candidate, found: _Solution, data: Statistics, weights: _Weights, wanted: Population
) -> _Solution:
    """Drops each optional part that does not earn its parameters, and tries blur where no noise was
    found.
    """
    population = found.candidate.population
    for part, name in (("non_motile", "non_motile_share"), ("speed_spread", "speed_spread")):
        if getattr(wanted, part) is None and name in found.values:
            index = [*found.values].index(name)
            if found.codes[index] < 4 * found.errors(weights)[index]:
                leaner = _solve(
                    observed(base, data, population._replace(**{part: False})),
                    data,
                    weights,
                    found.values,
                )
                found = min(
                    leaner,
                    found,
                    key=lambda each: (max(each.msd_miss(data), LARGE_MISS), each.score(weights)),
                )
                population = found.candidate.population
    if wanted.exposure is None and found.values["localisation_noise"] ** 2 < 1e-3 * data.msd[0]:
        blurred = _solve(
            observed(base, data, population._replace(blurred=True)), data, weights, found.values
        )
        found = blurred if blurred.score(weights) < found.score(weights) - CLEARLY_BETTER else found
    return found


def _fit(solution: _Solution, data: Statistics, weights: _Weights, strict: _Weights) -> Fit:
    half_widths = special.stdtrit(max(data.tracks - 1, 1), 0.975) * solution.errors(weights)
    rows = zip(solution.candidate.parameters, solution.codes, half_widths, strict=True)
    estimates = {each.name: _interval(each, *pair) for each, *pair in rows}
    candidate, typical_miss = solution.candidate, float(np.sqrt(np.mean(solution.residuals**2)))
    model, quality = candidate.model(solution.values), solution.quality(strict)
    return Fit(candidate.name, model, estimates, *quality, solution.msd_miss(data), typical_miss)


def fit_all(
    candidates: list[Candidate], data: Statistics, wanted: Population
) -> list[tuple[Fit, float]]:
    """Best first, each with its excess in χ² + parameters × log(tracks).

    What `wanted` leaves as None is tried both ways.
    """
    weights, strict = _Weights(data, FIRST_DISCREPANCY), _Weights(data, 0)
    fullest = wanted._replace(
        speed_spread=wanted.speed_spread is not False, non_motile=wanted.non_motile is not False
    )
    found = [_solve(observed(each, data, fullest), data, weights) for each in candidates]
    nearest = min(found, key=lambda each: each.score(weights))
    exact = _solve(nearest.candidate, data, strict, nearest.values)
    nearly_fits = nearest.quality(_Weights(data, LEAST_DISCREPANCY)).p_value > 0.5
    if exact.quality(strict).p_value >= REJECTED_BELOW / 10 or nearly_fits:
        weights = strict
    else:  # the discrepancy at which the nearest model is just as far off as it should be
        ladder = (
            _Weights(data, discrepancy) for discrepancy in np.geomspace(LEAST_DISCREPANCY, 1, 40)
        )
        weights = next(
            (each for each in ladder if nearest.quality(each).p_value >= 0.5), _Weights(data, 1)
        )
    found = [_solve(each.candidate, data, weights, each.values) for each in found]
    found = [_leanest(*pair, data, weights, wanted) for pair in zip(candidates, found, strict=True)]
    fits = [_fit(each, data, weights, strict) for each in found]
    chi_squared, freedom, _ = np.transpose([each.quality(weights) for each in found])
    overdispersion = max(1, (chi_squared / freedom).min())
    scores = np.array([each.score(weights) for each in found]) - chi_squared * (
        1 - 1 / overdispersion
    )
    misses = np.array([fit.msd_miss for fit in fits])
    order = np.lexsort((scores, (misses > LARGE_MISS) & (misses > misses.min())))
    return [(fits[index], float(scores[index] - scores[order[0]])) for index in order]
