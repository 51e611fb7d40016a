"""Values, errors and scores in a run with weights. docs/rare.md gives the reasons."""

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.model import Model
from rtpsim.observables.average import Average
from rtpsim.observables.base import Measurement, Observable, Prediction, means_of, style_of
from rtpsim.observables.typed import TypedAverage
from rtpsim.results.curve import Curve

FEWEST_UNITS, LARGEST_RELATIVE_ERROR = 100, 0.1
FEWEST_BEHIND_AN_ERROR = 8  # units, counted as (Σ Y²)² / Σ Y⁴
ROUNDING = 1e-8  # of an error, over its value
RELATIVE_ACCURACY = 0.01  # that theory must have to be given
INACCURATE = "it has no relative accuracy this far into the tail"
NOT_TALLIED = "a comb does not follow absorbed walkers, so this is not measured"


def measure(
    observable: Observable, model: Model, sums: dict[str, Floats], units: int, walkers: int
) -> list[Measurement]:
    """Measures from the sums over independent `units`.

    An empty bin is NaN: nothing is known of it.
    """
    if "given" in sums:
        return observable.measure(model, sums, units)
    # which may be a probability, and rest on a single unit
    if isinstance(observable, Average | TypedAverage):
        return [means_of(sums, units).measurement("value", positive=True)]
    if "counts" not in sums:
        return observable.measure(model, sums, units)
    means = means_of(sums, units)
    # A value is proportional to its count, so an error can be given the same form.
    (found,) = observable.measure(model, {"counts": means["counts"] * walkers}, walkers)
    (spread,) = observable.measure(
        model, {"counts": means.error(means.deviation(counts=1)) * walkers}, walkers
    )
    value, error = np.where(found.value > 0, [found.value, spread.value], np.nan)
    # So is the spread of its square, which tells how few units the error itself rests on.
    fourth = sums.get("counts*counts*counts*counts", 0) / sums["counts*counts"] ** 2
    (lopsided,), (whole,) = (
        observable.measure(model, {"counts": x + 0 * fourth}, walkers) for x in (fourth, 1)
    )
    return [found._replace(value=value, error=error, variation=lopsided.value / whole.value)]


def as_deep_as_a_plain_run(curve: Curve) -> Curve:
    """What a comb cannot favour, it finds as often as a plain run would.

    A smaller share may miss most of itself.
    """
    if "counts" not in curve.extras:
        return curve
    resolved = curve.resolved & (curve.counts >= FEWEST_UNITS)
    return curve.filled(resolved=resolved, z=np.where(resolved, curve.z, np.nan))


def where_accurate(predicted: Prediction) -> Prediction:
    """Returns the prediction, with NaN for values whose absolute error is not small beside them."""
    vague = np.asarray(predicted.accuracy) > RELATIVE_ACCURACY * np.abs(predicted.value)
    if not np.any(vague):
        return predicted
    return predicted._replace(value=np.where(vague, np.nan, predicted.value), reason=INACCURATE)


def scores(
    curve: Curve, measured: Measurement, theory: Floats, units: int, slack: Floats
) -> tuple[Floats, Mask]:
    """Returns z, and whether each value is resolved.

    A small positive mean is skewed, so its logarithm is compared.
    """
    value, error = measured.value, measured.error
    if "counts" in curve.extras or style_of(curve.name).scale == "power_law":
        blur = error / value
        difference = np.log(value / theory)
        slack = np.where(theory > 0, slack / theory, 0)
        width = blur * (1 + 2 * blur)
    else:
        blur = np.nan_to_num(measured.variation) / np.sqrt(units) + 0 * value
        difference = value - theory
        width = error * (1 + 2 * blur + 3 / np.sqrt(units))
    excess = np.maximum(np.abs(difference) - slack, 0)
    z = np.sign(difference) * np.where(excess == 0, 0, excess / width)
    # units that all agree have missed whatever would make them differ
    is_seen = error > ROUNDING * np.abs(value)
    if "counts" in curve.extras:
        is_seen &= ~(np.asarray(measured.variation) > 1 / FEWEST_BEHIND_AN_ERROR)
    return z, (units >= FEWEST_UNITS) & (blur <= LARGEST_RELATIVE_ERROR) & is_seen
