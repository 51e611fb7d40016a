"""Values, errors and scores of a population. Only its replicas are independent of each other."""

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Formula
from rtpsim.lazy import special
from rtpsim.model import Model
from rtpsim.model.varying import formulas_in
from rtpsim.observables.base import Measurement, Observable, Prediction, means_of
from rtpsim.observables.population import OfReplicas
from rtpsim.observables.typed import Typed, TypedAverage
from rtpsim.population import theory
from rtpsim.population.tallies import LIVING, as_of_walkers
from rtpsim.results.curve import Curve, Extra
from rtpsim.results.tally import Tally

FEWEST_REPLICAS = 8  # whose scatter can be trusted in a comparison
FEWEST_FAMILIES = 100  # for the mean of a skewed quantity to be about normal
FEWEST_COUNTS = 30  # in a bin, for the scatter of its counts to be about normal
LARGEST_RELATIVE_ERROR = 0.2
ROUNDING = 1e-6  # the least error of a value, for when all replicas give the same
_SLOPES = ("exponent", "msd_slope", "dispersion")  # which are taken along the walkers' own paths
_NO_SLOPE = (
    "it has no value either, since selection changes the MSD too; take the slope of msd or variance"
)
_OF_THE_ABSORBED = ("survival", "exit_time", "first_passage", "wall_share")
_COUNTED = ("counts", "outside", "chosen")


def fault_in_a_population(model: Model, kind: type[Observable]) -> str:
    """Returns why a model's population cannot have such an observable, or nothing."""
    if model.population and not (kind.tally or kind.tally_snapshots or kind.is_of_replicas):
        return (
            "cannot go with a population: it follows single walkers, which would have to be run "
            "again"
        )
    if model.branches and model.absorbs and getattr(kind, "name", "") in _OF_THE_ABSORBED:
        return (
            "cannot go with division or death, where an absorbed walker counts as dead; use "
            "'population'"
        )
    return ""


def model_for_theory(observable: Observable, model: Model) -> Model:
    """Returns the model whose exact results hold for an observable, or raises NoTheory."""
    has_own_theory = isinstance(observable, TypedAverage) and observable.theory is not None
    if has_own_theory or isinstance(observable, OfReplicas):
        return model
    if any(each.formula.fields for each in formulas_in(observable)):
        raise NoTheory(theory.INTERACTING)
    return theory.independent_walkers(model)


def in_a_uniform_state(observable: Observable, model: Model) -> list[Prediction] | None:
    """Returns the theory of an average of fields, or None for any other observable."""
    if not isinstance(observable, TypedAverage) or observable.theory is not None:
        return None
    formula = observable.of
    if (
        not isinstance(formula, Formula)
        or not formula.fields
        or observable.given
        or observable.window
    ):
        return None
    value, accuracy = theory.uniform_average(model, formula, observable.time_array)
    return [Prediction(value, sensitivity=0.0, accuracy=accuracy)]


def _with_true_counts(found: Measurement, factor: Floats) -> Measurement:
    """Its counts were shares of some number of walkers. `factor` is the living over that number."""
    extras = {
        name: Extra(axes, (data.T * factor).T if name in _COUNTED else data)
        for name, (axes, data) in (found.extras or {}).items()
    }
    return found._replace(extras=extras)


def measure(
    observable: Observable, model: Model, sums: dict[str, Floats], replicas: int
) -> list[Measurement]:
    if LIVING not in sums:
        return observable.measure(model, sums, replicas)
    pooled, per_replica = as_of_walkers(sums, replicas), sums[LIVING] / replicas
    if "counts" not in sums:
        return observable.measure(model, pooled, replicas)
    if isinstance(observable, Typed):  # which may have a condition
        (found,) = observable.measure(model, pooled, replicas)
        error = found.error * np.sqrt(np.divide(replicas, replicas - 1))
        found = found._replace(error=error if replicas > 1 else np.nan * error)
    else:
        # A value is proportional to its count, so an error can be given the same form.
        means = means_of(pooled, replicas)
        (found,) = observable.measure(model, {"counts": pooled["counts"]}, replicas)
        errors = means.error(means.deviation(counts=1)) * replicas
        (spread,) = observable.measure(model, {"counts": errors}, replicas)
        found = found._replace(error=spread.value)
    return [_with_true_counts(found, per_replica)]


def _families(sums: dict[str, Floats], replicas: int, population: int) -> Floats:
    """Returns how many families of equal size the living are worth, which is few if most die out.

    A family is a founder's offspring. The spread of their sizes shows in that of the replicas'.
    """
    relative_variance = replicas * sums[f"{LIVING}*{LIVING}"] / sums[LIVING] ** 2 - 1
    return replicas / (1 / population + relative_variance)


def scores(
    curve: Curve, predicted: Prediction, replicas: int, slack: Floats, samples: int
) -> tuple[Floats, Mask]:
    """Returns z, and whether each value is resolved.

    The scatter of a few replicas gives Student's t, and z is the normal score with the same tail.
    An exact deviation is that of one of the `samples`, and tells of a tail that they may lack.
    """
    error = np.fmax(curve.error, np.asarray(predicted.deviation) / np.sqrt(samples))
    error = np.maximum(error, ROUNDING * np.abs(curve.value))
    difference = curve.value - predicted.value
    excess = np.maximum(np.abs(difference) - slack, 0)
    t = np.where(excess == 0, 0, excess / error)
    tail = np.maximum(special.stdtr(max(replicas - 1, 1), -t), 1e-300)
    resolved = (
        np.isfinite(curve.value) & (replicas >= FEWEST_REPLICAS) & ((error > 0) | (excess == 0))
    )
    resolved &= ~(np.asarray(predicted.variation) > LARGEST_RELATIVE_ERROR * np.sqrt(samples))
    if "counts" in curve.extras:
        resolved &= (curve.counts >= FEWEST_COUNTS) & (
            error <= LARGEST_RELATIVE_ERROR * curve.value
        )
    return -np.sign(difference) * special.ndtri(tail), resolved


def compare(
    observable: Observable,
    model: Model,
    blanks: list[Curve],
    predictions: list[Prediction],
    tally: Tally,
    bias: float,
) -> list[Curve]:
    """Returns the `blanks`, which hold the theory, with their values, errors and scores."""
    replicas, found = tally.walkers // (model.population or 1), []
    with np.errstate(all="ignore"):
        sums = tally.of(observable.name)
        measurements = measure(observable, model, sums, replicas)
        for blank, measured, predicted in zip(blanks, measurements, predictions, strict=True):
            curve = blank.filled(measured.extras, value=measured.value, error=measured.error)
            slack = np.asarray(bias * predicted.sensitivity + predicted.accuracy)
            samples = replicas if observable.is_of_replicas else tally.walkers
            z, resolved = scores(curve, predicted, replicas, slack, samples)
            if model.branches and LIVING in sums and not observable.is_of_replicas:
                families = _families(sums, replicas, model.population or 1)
                by_time = families if len(families) == len(resolved) else families.min()
                resolved = (resolved.T & (by_time >= FEWEST_FAMILIES)).T
            cannot_differ = (curve.error == 0) & (curve.value == 0)
            z = np.where(resolved & ~cannot_differ, z, np.nan)
            curve = curve.filled(z=z, resolved=resolved)
            if curve.name in _SLOPES and theory.is_selected(model):
                curve = blank.filled(reason=_NO_SLOPE)
            found.append(curve)
    return found
