"""Whether a point has reached its target error."""

import numpy as np

from rtpsim.config.settings import Config
from rtpsim.errors import InputError
from rtpsim.observables import Observable
from rtpsim.results import quantities
from rtpsim.results.curve import Curve
from rtpsim.results.quantities import Curves


def observable_of(
    name: str, config: Config, also: tuple[str, ...] = ()
) -> tuple[Observable, Curve]:
    """Returns the observable that gives a named quantity, and its blank curve."""
    pairs = {
        blank.name: (each, blank)
        for each in config.observables
        for blank in each.layout(config.model)
    }
    blanks = {curve: blank for curve, (_, blank) in pairs.items()}
    return pairs[quantities.find_curve(name, blanks, also).name]


def require_target(name: str, config: Config) -> None:
    _, blank = observable_of(name, config)
    if "walker" in blank.axes:
        raise InputError(f"{name} is of single walkers, and so has no error to aim at")
    if name != blank.name:
        quantities.find_quantity(name, blank)


def _is_within_at_all_times(target: float, curves: Curves) -> bool:
    """This judges the MSD, or the survival where a comb has left that out."""
    is_left_out = "survival" in curves and np.isnan(curves["msd"].value).all()
    curve = curves["survival" if is_left_out else "msd"]
    judged = curve.resolved & (curve.time > 0)
    return bool(judged.any() and np.all(curve.error[judged] <= target * curve.value[judged]))


def is_within(target: float | None, name: str | None, curves: Curves, walkers: int) -> bool:
    """Judges the last value of the named observable.

    If it has several, such as the bins of a histogram, each error is held to the largest of them.
    """
    if not (target and walkers):
        return False
    if name is None:
        return _is_within_at_all_times(target, curves)
    curve = quantities.find_curve(name, curves)
    place: tuple[int | slice, ...] = tuple(
        -1 if axis in quantities.TIME_AXES else slice(None) for axis in curve.axes
    )
    if name != curve.name:
        place = quantities.find_quantity(name, curve).place
    sizes, errors = (
        np.nan_to_num(np.ravel(each[place])) for each in (abs(curve.value), curve.error)
    )
    largest = np.argmax(sizes)
    # Walkers that all agree have no error, and yet one more might differ by as much as the value.
    error = max(errors.max(), sizes[largest] / walkers)
    return bool(np.ravel(curve.resolved[place])[largest] and 0 < error <= target * sizes[largest])
