"""Shards of one config may differ in their bins, if two versions have chosen those."""

from collections.abc import Mapping, Sequence

import numpy as np

from rtpsim.config.plan import Plan
from rtpsim.results.tally import Tally

Changes = Mapping[str, tuple[object, object]]  # by dotted key
_EDGES = ("edges", "x_edges", "y_edges")
SAME_BINS = 2.5e-4  # of their range, by which the edges of bins that count as the same may differ


def changes_of_bins(changes: Changes) -> Changes:
    return {key: pair for key, pair in changes.items() if key.rpartition(".")[2] in _EDGES}


def unlike_histograms(changes: Changes) -> set[str]:
    """Returns the names of those whose counts cannot be added."""

    def are_alike(first: object, second: object) -> bool:
        one, other = np.asarray(first, float), np.asarray(second, float)
        return one.shape == other.shape and np.allclose(one, other, 0, SAME_BINS * np.ptp(one))

    return {key.split(".")[-2] for key, pair in changes.items() if not are_alike(*pair)}


def plan_without(names: set[str], plan: Plan) -> Plan:
    kept = (tuple(x for x in each.observables if x.name not in names) for each in plan.configs)
    pairs = zip(plan.configs, kept, strict=True)
    return plan.with_configs([each.model_copy(update={"observables": own}) for each, own in pairs])


def tallies_without(names: set[str], tallies: Sequence[Tally]) -> list[Tally]:
    def is_kept(key: str) -> bool:
        return key.partition("/")[0] not in names

    return [Tally({k: v for k, v in x.sums.items() if is_kept(k)}, x.ranges) for x in tallies]
