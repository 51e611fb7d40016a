"""The one estimator: a method of moments, whose predictions come from theory or from films.

With films it is indirect inference (Gouriéroux, Monfort and Renault 1993).
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.search.estimate import Estimate
from rtpsim.search.parameters import Parameter
from rtpsim.tracks.inferring.descent import Linearised, Predict, Search, Take, Values
from rtpsim.tracks.inferring.summaries import CLEAR, Summaries, half_width
from rtpsim.tracks.inferring.weights import (
    REJECTED_BELOW,
    USUAL_DISCREPANCY,
    Quality,
    ResidualScatter,
    Weights,
)

# The cosine between two films' slopes, above which they agree on what a parameter does.
AGREEMENT = 0.3


@dataclasses.dataclass(frozen=True)
class Solution:
    """What `estimate` finds."""

    estimates: dict[str, Estimate]
    parts: dict[str, Floats]  # by track, what it adds to each estimate's error
    residuals: Floats
    errors: Floats  # of the residuals, if the model were right
    quality: Quality  # with no allowance for a discrepancy
    chi_squared: float  # with it
    discrepancy: Floats
    stalled: bool  # whether the search ended where the slopes still lead far downhill

    @property
    def values(self) -> Values:
        return {name: each.value for name, each in self.estimates.items()}


def _approach(search: Search, moves: Sequence[Values], discrepancy: Floats | float) -> Linearised:
    """Descends from the guesses, after making each of the `moves` that brings them nearer."""
    coordinates = search.coordinates_of({})
    predicted = search.predict(search.values_at(coordinates), Take.ROUGH)
    # A film of a model that is far off says nothing about the scatter of the real cells.
    weights = Weights(ResidualScatter.of(search.measured, search.measured, predicted), discrepancy)
    for move in moves:
        there = search.coordinates_of(search.values_at(coordinates) | move)
        trial = search.attempt(there, Take.ROUGH)
        if trial and search.distance(trial, weights) < search.distance(predicted, weights):
            coordinates, predicted = there, trial
    return search.descend(search.first_point(coordinates, predicted, weights), weights)


def _quality(search: Search, point: Linearised, weights: Weights) -> Quality:
    """Tests what would be left of the residuals after the best step."""
    left = search.residuals(point.predicted) - point.slopes @ search.step(point, weights)
    return weights.quality(left, point.slopes * search.scales(point), search.measured.tracks)


def _weigh(search: Search, point: Linearised) -> Weights:
    """Returns weights that allow for a model discrepancy only if the model is rejected without."""
    scatter = ResidualScatter.best_known(search.measured, point.predicted)
    strict = Weights(scatter, 0)
    if _quality(search, point, strict).p_value >= REJECTED_BELOW:
        return strict
    is_free = (search.low < point.coordinates) & (point.coordinates < search.high)
    slopes = point.slopes * search.scales(point) * is_free
    residuals = search.residuals(point.predicted)
    return Weights(scatter, scatter.discrepancy(search.measured.kinds, residuals, slopes))


def _film_again(search: Search, point: Linearised, take: Take) -> Linearised:
    """Takes the last step that a film suggests, and there the slopes of a new film."""
    if point.predicted.is_exact:
        return point
    weights = _weigh(search, point)
    coordinates = search.moved(point, search.step(point, weights))
    if point.take is Take.ROUGH:  # whose slopes span wide nudges, and may overshoot
        trial = search.attempt(coordinates, Take.ROUGH)
        if search.distance(trial, weights) > search.distance(point.predicted, weights):
            coordinates = point.coordinates
    predicted = search.attempt(coordinates, take)
    if predicted is None:
        coordinates = point.coordinates
        predicted = search.predict(search.values_at(coordinates), take)
    weights = Weights(ResidualScatter.best_known(search.measured, predicted), 0)
    nudges = point.nudges / (2 if point.take is Take.ROUGH else 1)
    return search.linearise(coordinates, take, predicted, nudges, weights)


def _refine(search: Search, point: Linearised) -> Linearised:
    """Finds the discrepancy and the parameters in turn, since each depends on the other."""
    for _ in range(3):
        last, point = point, search.descend(point, _weigh(search, point))
        if point is last:
            break
    return point


def _are_told_apart(first: Floats, second: Floats) -> Mask:
    """Says by parameter whether two sets of slopes agree on what it does and the others cannot."""
    mean = (first + second) / 2
    cosines = []
    for number in range(mean.shape[1]):
        others = np.delete(mean, number, axis=1)
        own = np.transpose([first[:, number], second[:, number]])
        one, other = (own - others @ np.linalg.lstsq(others, own)[0]).T
        cosines.append(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-300))
    return np.array(cosines) > AGREEMENT


def _response(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Returns how coordinates follow whitened residuals, and the variance that none can remove.

    The information is the product of two sets of slopes, in which a film's noise cancels.
    """
    ridge = 1e-8
    sizes, directions = np.linalg.eigh((first.T @ second + second.T @ first) / 2)
    inverse = directions / (np.abs(sizes) + ridge) @ directions.T
    return inverse @ (first + second).T / 2, ridge * np.sum(inverse**2, axis=1)


def _variances(search: Search, point: Linearised, weights: Weights, response: Floats) -> Floats:
    """Real cells may scatter more than a model's film does, and the larger scatter counts."""
    as_measured = search.measured.covariance + point.predicted.covariance
    as_measured += np.diag(weights.discrepancy**2)
    covariances = as_measured, weights.covariance
    variances = np.max([np.sum(response @ each * response, axis=1) for each in covariances], axis=0)
    chi_squared, freedom, p_value = _quality(search, point, weights)
    misfit = chi_squared / freedom if p_value < REJECTED_BELOW else 1
    return variances * misfit * (1 + weights.spent) / (1 - weights.spent)


def _conclude(
    search: Search,
    first: Linearised,
    second: Linearised,
    discrepancy: Floats | float | None,
    rival: Predict | None,
) -> Solution:
    """Makes intervals from the slopes at two points, which for theory are the same."""
    is_exact = second.predicted.is_exact
    point = second._replace(slopes=(first.slopes + second.slopes) / 2)
    if not is_exact:
        largest = search.predict(search.values_at(point.coordinates), Take.LAST)
        point = point._replace(predicted=largest)
    scatter = ResidualScatter.best_known(search.measured, point.predicted)
    weights = _weigh(search, point) if discrepancy is None else Weights(scatter, discrepancy)

    slopes = np.array([weights.whitener @ each.slopes for each in (first, second)])
    are_told_apart = _are_told_apart(*slopes)
    response, unremoved = _response(*slopes * are_told_apart)
    response = response @ weights.whitener
    errors = np.sqrt(_variances(search, point, weights, response) + unremoved)

    telling = point._replace(slopes=point.slopes * are_told_apart)
    step = search.step(telling, weights)
    is_far = np.abs(step) > np.maximum(2 * np.abs(point.nudges), CLEAR * errors)
    # Theory has already tried this step. A film's is below the noise of any trial.
    is_taken = not is_exact and search.attempt(search.moved(point, step), Take.ROUGH) is not None
    coordinates = search.moved(point, step * is_taken)
    residuals = search.residuals(point.predicted) - point.slopes @ step * is_taken

    shifts = 0 * step
    if rival:
        other = rival(search.values_at(point.coordinates), Take.LAST)
        shifts = response @ (point.predicted.values - other.values)

    estimates, parts = {}, {}
    for number, each in enumerate(search.parameters):
        reach = half_width(errors[number], search.measured.tracks)
        reach += abs(step[number]) * is_far[number]
        own, shifted = (
            each.estimate(coordinates[number] + by, reach) for by in (0, shifts[number])
        )
        estimates[each.name] = own.reaching(shifted.low, shifted.high)
        moved = each.estimate(coordinates[number], 1e-3)
        parts[each.name] = (
            (moved.high - moved.low) / 2e-3 * response[number] @ search.measured.parts
        )
    slopes = point.slopes * search.scales(point)
    return Solution(
        estimates=estimates,
        parts=parts,
        residuals=residuals,
        errors=np.sqrt(np.diagonal(scatter.covariance)),
        quality=_quality(search, point, Weights(scatter, 0)),
        chi_squared=weights.quality(residuals, slopes, search.measured.tracks).chi_squared,
        discrepancy=weights.discrepancy,
        stalled=bool(is_far.any()),
    )


def estimate(
    predict: Predict,
    measured: Summaries,
    parameters: Sequence[Parameter],
    moves: Sequence[Values] = (),
    discrepancy: Floats | float | None = None,
    rival: Predict | None = None,
) -> Solution:
    """Finds the `parameters` at which the prediction is nearest to what was `measured`.

    Args:
        moves: Changes of the guesses that are tried in turn before the descent.
        discrepancy: The model's, by summary. By default it is estimated. Models that are to be
            ranked by `chi_squared` need the same.
        rival: Another prediction, which the data cannot rule out. Intervals cover both.
    """
    search = Search(predict, measured, parameters)
    point = _approach(search, moves, USUAL_DISCREPANCY if discrepancy is None else discrepancy)
    point = _film_again(search, point, Take.FINE)
    if discrepancy is None:
        point = _refine(search, point)
    second = _film_again(search, point, Take.SECOND)
    return _conclude(search, point, second, discrepancy, rival)
