"""The single numbers of a result: an observable's last values, and whether they have settled.

Summaries, maps, targets and optima all read them here, so that they agree.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.errors import InputError, suggest
from rtpsim.results.curve import Curve

EXIT_TIME, SURVIVAL = "exit_time", "survival"
TIME_AXES = ("time", "lag", "window")
# The most that a settled value may still drift, and the most that its error may be, as shares.
SETTLED_CHANGE, SETTLED_ERROR = 0.01, 0.1
# The share of a mean exit time that those who are left may add: always, and if its error hides it.
SETTLED_REST, HIDDEN_REST = 1e-4, 0.03
FEW_WALKERS = 0.2  # the relative error of a mean that rests on so few

Curves = Mapping[str, Curve]


class Quantity(NamedTuple):
    """One number of a curve, such as 'mean_velocity.x'."""

    name: str
    curve: str
    place: tuple[int, ...]


class Reading(NamedTuple):
    value: float
    error: float
    theory: float
    is_resolved: bool
    is_lower_bound: bool  # an exit time that has not settled


def is_a_few_numbers(curve: Curve) -> bool:
    return not {"bin", "x_bin", "walker"} & curve.axes.keys()


def quantities_of(curve: Curve) -> list[Quantity]:
    """Returns its values at the last time. A lone one has the curve's own name."""
    others = [name for name, axis in curve.axes.items() if name not in TIME_AXES]
    found = []
    for place in itertools.product(*(range(len(curve.axes[name])) for name in others)):
        chosen = dict(zip(others, place, strict=True))
        labels = [curve.axes[name][i] for name, i in chosen.items() if len(curve.axes[name]) > 1]
        words = [each if isinstance(each, str) else f"{each:g}" for each in labels]
        index = tuple(chosen.get(name, -1) for name in curve.axes)
        found.append(Quantity(".".join([curve.name, *words]), curve.name, index))
    return found


def find_curve(name: str, curves: Curves, also: Sequence[str] = ()) -> Curve:
    """Returns the curve that a name begins with. An error suggests those that are `also` known."""
    curve = name.partition(".")[0]
    if curve not in curves:
        raise InputError(f"there is no observable '{curve}'; {suggest(curve, [*curves, *also])}")
    return curves[curve]


def find_quantity(name: str, curve: Curve) -> Quantity:
    if not is_a_few_numbers(curve):
        raise InputError(f"{curve.name} is no single number; define an average of what you want")
    choices = {each.name: each for each in quantities_of(curve)}
    if len(choices) == 1 and name in (curve.name, f"{curve.name}.x"):
        return choices[curve.name]
    if name not in choices:
        raise InputError(f"'{name}' does not name one number; choose from {', '.join(choices)}")
    return choices[name]


def leading_names(asked: Sequence[str], present: Collection[str]) -> list[str]:
    """Returns the observables that a study is about: those that its config names, and the exit
    time. If there are none, that is the MSD.
    """
    names = [name for name in dict.fromkeys([*asked, EXIT_TIME]) if name in present]
    return names or [name for name in ("msd",) if name in present]


def estimates_of(curve: Curve) -> Floats:
    """Returns the simulated values, or the exact ones if nothing was simulated."""
    return curve.theory if np.isnan(curve.value).all() else curve.value


def share_left(curves: Curves) -> Floats:
    """Returns the share of walkers that is not absorbed at each time of the exit time.

    The slope of the exit time bounds it where the survival was not observed.
    """
    exit_time = curves[EXIT_TIME]
    gains, gaps = np.diff(estimates_of(exit_time), prepend=0), np.diff(exit_time.time, prepend=0)
    left = np.divide(gains, gaps, out=np.ones_like(gains), where=gaps > 0)
    if SURVIVAL in curves:
        _, own, others = np.intersect1d(exit_time.time, curves[SURVIVAL].time, return_indices=True)
        seen = estimates_of(curves[SURVIVAL])[others]
        left[own] = np.where(np.isnan(seen), left[own], seen)
    return left


def rests_on_few(exit_time: Curve) -> Mask:
    """A sample of times whose mean is infinite is made up of its few longest, however large."""
    return exit_time.error > FEW_WALKERS * exit_time.value


def is_mean_exit_time(curves: Curves) -> Mask:
    """Returns, by time, whether those who are left would hardly add to the mean of min(T, t).

    They are taken to stay as long again, which is more than an exponential tail lets them.
    """
    curve = curves[EXIT_TIME]
    mean, error = estimates_of(curve), np.nan_to_num(curve.error)
    allowed = np.clip(error, SETTLED_REST * mean, HIDDEN_REST * mean)
    return (share_left(curves) * curve.time <= allowed) & (curve.time > 0) & ~rests_on_few(curve)


def read(quantity: Quantity, curves: Curves) -> Reading:
    curve, place = curves[quantity.curve], quantity.place
    return Reading(
        float(curve.value[place]),
        float(curve.error[place]),
        float(curve.theory[place]),
        is_resolved=bool(curve.resolved[place]),
        is_lower_bound=curve.name == EXIT_TIME and not is_mean_exit_time(curves)[-1],
    )


class Settling(NamedTuple):
    """How the last values of a curve differ from those at half the time or less."""

    has_settled: bool | None  # None if the times or the walkers are too few to tell
    change: float = math.nan
    since: float = math.nan


def settling_of(name: str, curves: Curves) -> Settling:
    if name == EXIT_TIME:
        is_known = np.isfinite(estimates_of(curves[name])[-1])
        return Settling(bool(is_mean_exit_time(curves)[-1]) if is_known else None)
    curve = curves[name]
    if "time" not in curve.axes or curve.time[0] > curve.time[-1] / 2:
        return Settling(None)
    earlier = np.flatnonzero(curve.time <= curve.time[-1] / 2)
    values, errors, row = estimates_of(curve), np.nan_to_num(curve.error), earlier[-1]
    change, error = np.abs(values[-1] - values[row]), np.hypot(errors[-1], errors[row])
    size = np.abs(values[-1]).max()
    has_settled: bool | None = True if np.all(error <= SETTLED_ERROR * size) else None
    if np.any(change > 3 * error + SETTLED_CHANGE * size):
        has_settled = False
    return Settling(has_settled, float(change.max()), float(curve.time[row]))
