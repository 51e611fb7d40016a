"""Which models and observables a scheme for rare events can serve.

A weighted estimate would fail without a word.
"""

import numpy as np

from rtpsim.model import Model
from rtpsim.observables import Observable
from rtpsim.rare import importance

COMBS = ("x", "r")
FEW_RESETS = 1e-3  # for each walker. A value then misses less than this share
ALWAYS = ("displacement", "orientation_moments")


def fault_of_model(rare: str, model: Model) -> str:
    """Returns why the scheme cannot serve the model, or nothing if it can."""
    if model.population:
        return (
            "cannot go with a population: it weighs and copies walkers as if they were independent"
        )
    if rare not in COMBS:
        return importance.lack_of_density(model)
    once = "which copies of a walker would share, so that a tail would hang on a few draws"
    if model.speed_spread:
        return f"the comb cannot go with a speed_spread, {once}"
    if model.medium and model.medium.is_random:
        return f"the comb cannot go with a random medium, {once}"
    return ""


def misses_resets(model: Model, times: tuple[float, ...]) -> bool:
    """Returns whether a reset may come before the last early time.

    `first_sojourn` favours no sojourn after a reset.
    """
    later = np.array([time for time in times if time])
    count = importance.early_counts(model, later).max() if model.reset_rate else 0
    return bool(count and model.reset_rate * later[count - 1] > FEW_RESETS)


def fault_of_observable(rare: str | None, model: Model, observable: type[Observable]) -> str:
    if rare is None or getattr(observable, "name", "") in ALWAYS:  # a formula's name is its own
        return ""
    if not (observable.tally or observable.tally_snapshots):
        return (
            "cannot go with 'rare': it follows single walkers, and those of a weighted run are "
            "not typical"
        )
    if rare in COMBS and model.absorbs and observable.of_families is Observable.of_families:
        return (
            "cannot go with a comb and absorption, which gives survival, first_passage, "
            "exit_time and wall_share only"
        )
    if rare in COMBS and (observable.tally_snapshots or observable.looks_back):
        return (
            "cannot go with a comb: it is tallied across times, and the comb weighs walkers anew "
            "at each"
        )
    return ""
