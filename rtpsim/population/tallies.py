"""From the sums over each replica to a tally, which adds over replicas.

An average is over all that live, so it is the ratio of a sum Y to their number. Its error needs
the products of Y with itself and with that number, replica by replica.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.names import CENSUS
from rtpsim.results.tally import Range, Tally

if TYPE_CHECKING:
    from rtpsim.observables.base import Observable

LIVING = "living"
ByReplica = dict[str, Floats]  # by feature, each with a first axis of replicas
Saved = dict[str, np.ndarray]


class SumKey(NamedTuple):
    """What one array of a kernel's sums stands for."""

    observable: str
    feature: str
    shape: tuple[int, ...]  # for one replica
    partners: tuple[str, ...] = ()  # the features with which its products are wanted
    by_time: bool = True


def _terms_of(features: ByReplica, requests: list[SumKey]) -> dict[str, Floats]:
    """Returns the sums over replicas of the features, and of the products that errors need."""
    pairs = [(name, name) for name in features]
    pairs += [(name, LIVING) for name in features if LIVING in features]
    pairs += [(each.feature, other) for each in requests for other in each.partners]
    terms = {name: values.sum(axis=0) for name, values in features.items()}
    if "counts" in features:  # whose last bin holds those that fail a histogram's condition
        features = features | {"last": features["counts"][..., -1:]}
        pairs.append(("counts", "last"))
    for first, second in pairs:
        terms[f"{first}*{second}"] = (features[first].T * features[second].T).T.sum(axis=0)
    return terms


class Recorder:
    """Builds the tally of a range of `walkers`, one observation at a time."""

    def __init__(self, walkers: Range, population: int) -> None:
        self.walkers, self.population = walkers, population
        self.replicas = (walkers[1] - walkers[0]) // population
        self.sums: dict[str, Floats] = {}
        self.windows: ByReplica = {}  # the averages over time so far, by 'observable/feature'
        self.steps, self.lost = 0.0, 0

    def record(
        self,
        observable: Observable,
        row: int,
        length: float,
        features: ByReplica,
        requests: list[SumKey],
    ) -> None:
        """In a window, this look stands for a slice of time of that `length`."""
        name = observable.name
        features = {feature: values[: self.replicas] for feature, values in features.items()}
        if observable.window:
            start, end = observable.window
            weights = np.full(self.replicas, length / (end - start))
            if LIVING in features:  # Each time counts alike, however many live then.
                weights *= self.population / np.maximum(features[LIVING], 1)
            for feature, values in features.items():
                so_far = self.windows.get(f"{name}/{feature}", 0)
                features[feature] = so_far + (values.T * weights).T
                self.windows[f"{name}/{feature}"] = features[feature]
        terms = _terms_of(features, requests)
        if LIVING not in features and self.walkers[0] == 0:
            terms |= {f"{feature}.first": values[0] for feature, values in features.items()}
        rows = len(observable.tallied_times()) - observable.first_row
        for term, total in terms.items():
            key = f"{name}/{term}"
            if not all(each.by_time for each in requests):
                self.sums[key] = total
            elif row >= observable.first_row:
                by_time = self.sums.setdefault(key, np.zeros((rows, *np.shape(total))))
                by_time[row - observable.first_row] = total

    def tally(self) -> Tally:
        start, stop = self.walkers
        census = {
            f"{CENSUS}/counts": np.array([[max(stop - start - self.lost, 0), self.lost]]),
            f"{CENSUS}/steps": np.array([self.steps]),
        }
        return Tally(self.sums | census, (self.walkers,))

    def saved(self) -> Saved:
        arrays = {f"sums:{key}": each.copy() for key, each in self.sums.items()}
        arrays |= {f"windows:{key}": each for key, each in self.windows.items()}
        return arrays | {"census": np.array([self.steps, self.lost])}

    def restore(self, saved: Saved) -> None:
        for key, each in saved.items():
            group, _, name = key.partition(":")
            if group in ("sums", "windows"):
                getattr(self, group)[name] = each
        self.steps, self.lost = float(saved["census"][0]), int(saved["census"][1])


def as_of_walkers(sums: dict[str, Floats], replicas: int) -> dict[str, Floats]:
    """Returns sums as if each replica were one walker, with the right means and errors.

    That walker has the value m + (Y - m n) / n̄, where m is the average over all that live, n is
    their number in this replica, and n̄ is the mean of n.
    """

    def like(values: Floats, shape_of: Floats) -> Floats:
        return values.reshape(values.shape + (1,) * (shape_of.ndim - values.ndim))

    if "counts" in sums:
        last = {
            key.replace("counts", "last"): sums[key][..., -1:]
            for key in ("counts", f"counts*{LIVING}")
        }
        sums = sums | last
    means = {
        name: total / like(sums[LIVING], total)
        for name, total in sums.items()
        if "*" not in name and name != LIVING
    }
    found: dict[str, Floats] = {
        name: replicas * mean for name, mean in means.items() if name != "last"
    }
    for name, total in sums.items():
        first, _, second = name.partition("*")
        if first in means and second in means:
            a, b = means[first], means[second]
            scatter = total - a * sums[f"{second}*{LIVING}"] - b * sums[f"{first}*{LIVING}"]
            scatter += a * b * like(sums[f"{LIVING}*{LIVING}"], total)
            found[name] = replicas * a * b + scatter / like(sums[LIVING] / replicas, total) ** 2
    return found
