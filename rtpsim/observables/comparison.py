"""Joins measurement and prediction into curves, and scores their difference. docs/methods.md gives
the reasons.
"""

import functools
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.errors import NoTheory
from rtpsim.lazy import special
from rtpsim.model import Model
from rtpsim.observables.base import Measurement, Observable, Prediction
from rtpsim.population import estimates as of_populations
from rtpsim.rare import estimates
from rtpsim.results.curve import Curve
from rtpsim.results.tally import Tally
from rtpsim.theory.quantities import steady
from rtpsim.theory.quantities.orientation import first_sojourn_survival
from rtpsim.theory.solvers import clockwork

FEWEST_WALKERS, FEWEST_ESCAPED, LARGEST_RELATIVE_ERROR = 100, 30, 0.2
_UNCONVERGED = "Laplace inversion does not reach a relative accuracy of 1e-7 here"
PENDING = "it was not ready when this was saved"


class Expectation(NamedTuple):
    """All that theory says of one curve."""

    prediction: Prediction
    escaped: Floats | float = 1.0  # the share of walkers whose first sojourn has ended
    cut_short: bool = False  # whether more time would give more of it


@functools.lru_cache(maxsize=8)
def _survival(model: Model, times: tuple[float, ...]) -> Floats:
    return first_sojourn_survival(model, np.array(times)) @ [
        bool(state.duration) for state in model.states
    ]


def _escaped(model: Model, curve: Curve) -> Floats | float:
    axis = next((name for name in ("time", "window") if name in curve.axes), None)
    if axis is None or not (model.switches or model.reset_rate) or model.formulas:
        return 1.0
    try:
        unreset = np.exp(-model.reset_rate * curve.axes[axis])
        share = 1 - unreset * (_survival(model, tuple(curve.axes[axis])) if model.switches else 1)
    except NoTheory:
        return 1.0
    share = np.where(curve.axes[axis] > 0, np.nan_to_num(share, nan=1.0), 1.0)
    return share.reshape([-1 if name == axis else 1 for name in curve.axes])


def no_expectation(observable: Observable, model: Model, reason: str) -> list[Expectation]:
    """Returns a placeholder for each curve, which takes no time."""
    blanks = observable.layout(model)
    return [Expectation(Prediction(blank.theory, reason=reason)) for blank in blanks]


def expect(observable: Observable, model: Model, is_weighted: bool = False) -> list[Expectation]:
    """Returns one for each curve."""
    blanks = observable.layout(model)
    predictions, reason = [], "there is no exact result for the spread between single walkers"
    with np.errstate(all="ignore"):
        try:
            if model.population:
                uniform = of_populations.in_a_uniform_state(observable, model)
                if uniform:
                    return [Expectation(each) for each in uniform]
                model = of_populations.model_for_theory(observable, model)
            described = observable.surroundings == "any" or (
                observable.surroundings == "start" and model.moves_freely
            )
            if observable.window:
                predictions = observable.predict_window(model)
            elif steady.applies(model) and not model.population:
                predictions = observable.predict_steady(model)
            elif model.beyond_theory and not described:
                raise NoTheory(model.beyond_theory)
            else:
                predictions = (
                    observable.predict_tails(model) if is_weighted else observable.predict(model)
                )
        except NoTheory as missing:
            reason = str(missing)
        predictions += [
            Prediction(blank.theory, reason=reason) for blank in blanks[len(predictions) :]
        ]
        if is_weighted:
            return [Expectation(estimates.where_accurate(each)) for each in predictions]
        return [
            Expectation(each, _escaped(model, blank))
            for each, blank in zip(predictions, blanks, strict=True)
        ]


def _score_counts(counts: Floats, walkers: int, share: Floats, slack: Floats) -> Floats:
    """The exact binomial tail, as the z of a normal variable with the same tail."""
    high, low = np.clip(share + slack, 0, 1), np.clip(share - slack, 0, 1)
    too_many = np.where(
        counts > 0, special.betainc(np.maximum(counts, 1), walkers - counts + 1, high), 1
    )
    too_few = np.where(
        counts < walkers, special.betaincc(counts + 1, np.maximum(walkers - counts, 1), low), 1
    )
    size = -special.ndtri(np.clip(np.minimum(too_many, too_few), 1e-300, 0.5))
    return np.where(np.isnan(share), np.nan, np.where(too_many < too_few, size, -size))


def _score_means(
    measured: Measurement, expected: Expectation, walkers: int, slack: Floats
) -> tuple[Floats, Mask]:
    predicted, escaped = expected.prediction, walkers * np.asarray(expected.escaped)
    variation = np.where(np.isnan(predicted.variation), measured.variation, predicted.variation)
    blur = np.nan_to_num(variation) / np.sqrt(walkers)
    exact_error = np.asarray(predicted.deviation) / np.sqrt(walkers)
    # A skewed mean has one heavy tail when divided by its own error, and the other when divided by
    # the exact one, so the larger error is safe. With no exact error, widen by the first
    # Cornish-Fisher term.
    widened = measured.error * (1 + 5 * np.maximum(blur, escaped**-0.5))
    error = np.where(np.isnan(exact_error), widened, np.maximum(measured.error, exact_error))
    difference = measured.value - predicted.value
    excess = np.maximum(np.abs(difference) - slack, 0)
    z = np.sign(difference) * np.where(excess == 0, 0, excess / error)
    understated = (measured.error < 0.5 * exact_error) & (exact_error > slack) & (np.abs(z) < 4)
    enough = (
        (walkers >= FEWEST_WALKERS) & (escaped >= FEWEST_ESCAPED) & (blur <= LARGEST_RELATIVE_ERROR)
    )
    never_seen = (measured.error == 0) & np.isnan(exact_error) & np.isnan(measured.variation)
    # all walkers agree, to the kernel's rounding
    exact = (exact_error <= slack) & (walkers >= FEWEST_WALKERS)
    return z, (exact | (enough & ~understated & ~never_seen)) & np.isfinite(measured.value)


def _cannot_differ(curve: Curve, walkers: int, slack: Floats) -> Mask:
    """A value that is 0 by construction, or a share that is 1, is no evidence of agreement."""
    is_as_it_must_be = np.abs(curve.value - curve.theory) <= slack
    is_whole = curve.counts == walkers if "counts" in curve.extras else False
    return is_as_it_must_be & ((curve.value == 0) | is_whole) & (curve.error == 0)


def _compare(
    curve: Curve,
    measured: Measurement,
    expected: Expectation,
    walkers: int,
    bias: float,
    is_weighted: bool,
) -> Curve:
    predicted = expected.prediction
    curve = curve.filled(measured.extras, value=measured.value, error=measured.error)
    slack = np.asarray(bias * predicted.sensitivity + predicted.accuracy)
    if is_weighted:
        z, resolved = estimates.scores(curve, measured, predicted.value, walkers, slack)
    elif "counts" in curve.extras:
        width = np.diff(curve.edges) if "edges" in curve.extras else 1.0
        z = _score_counts(curve.counts, walkers, predicted.value * width, slack * width)
        counted = curve.chosen[:, None] if "chosen" in curve.extras else walkers
        resolved = np.isfinite(curve.value) & (counted >= FEWEST_WALKERS)
    else:
        z, resolved = _score_means(measured, expected, walkers, slack)
    return curve.filled(
        z=np.where(resolved & ~_cannot_differ(curve, walkers, slack), z, np.nan), resolved=resolved
    )


def _off_the_jumps(curve: Curve, model: Model) -> Curve:
    """With fixed durations all walkers may turn at the very time of an observation.

    Rounding decides which is first.
    """
    if (
        model.stationary
        or model.formulas
        or not clockwork.applies(model)
        or "time" not in curve.axes
    ):
        return curve
    ends, time = np.cumsum(model.mean_durations), curve.time[:, None]
    # within the cycle, of the states that walkers start in
    starts = ends[np.roll(model.start_weights, -1) > 0]
    laps = (time - np.subtract.outer(ends, starts).ravel()) / model.cycle_duration
    on_a_jump = (np.abs(laps - np.round(laps)) * model.cycle_duration < 3e-7 * time).any(axis=1)
    return curve.filled(
        z=np.where(on_a_jump.reshape(-1, *[1] * (curve.z.ndim - 1)), np.nan, curve.z)
    )


def measurements(
    observable: Observable, model: Model, tally: Tally, unit: int | None = None
) -> list[Measurement]:
    """In a run with weights, `unit` is the number of walkers in each of its independent units."""
    sums = tally.of(observable.name)
    if model.population:
        return of_populations.measure(observable, model, sums, tally.walkers // model.population)
    if unit:
        return estimates.measure(observable, model, sums, tally.walkers // unit, tally.walkers)
    return observable.measure(model, sums, tally.walkers)


def curves(
    observable: Observable,
    model: Model,
    expectations: list[Expectation],
    tally: Tally,
    bias: float,
    unit: int | None = None,
) -> list[Curve]:
    """`bias` is the kernel's own relative error, from rounding and time steps, which z allows for.

    In a run with weights, `unit` is the number of walkers in each of its independent units.
    """
    found = []
    for blank, (predicted, *_) in zip(observable.layout(model), expectations, strict=True):
        reason = (predicted.reason or _UNCONVERGED) if np.isnan(predicted.value).any() else ""
        found.append(blank.filled(predicted.extras, theory=predicted.value, reason=reason))
    if not tally.walkers:
        return found
    if model.population:
        predictions = [each.prediction for each in expectations]
        return of_populations.compare(observable, model, found, predictions, tally, bias)
    sums, units = tally.of(observable.name), tally.walkers // (unit or 1)
    if unit and not sums:
        return [curve.filled(reason=estimates.NOT_TALLIED) for curve in found]
    with np.errstate(all="ignore"):
        measured = measurements(observable, model, tally, unit)
        triples = zip(found, measured, expectations, strict=True)
        found = [_compare(*each, units, bias, is_weighted=bool(unit)) for each in triples]
    may_jump = [
        curve.name for curve in found if curve.name == "exponent" or not observable.continuous
    ]
    return [_off_the_jumps(curve, model) if curve.name in may_jump else curve for curve in found]
