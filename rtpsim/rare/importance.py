"""Importance sampling of the first sojourn: which times are early, and what a walker weighs."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.model.model import Model

if TYPE_CHECKING:
    from scipy.stats._distn_infrastructure import rv_frozen

EARLY_SHARE = 0.1  # a time is early while fewer than this have ended their first sojourn
CELLS = 2**15  # of durations, which are spaced evenly in the logarithm
SHORTEST_CELL = 1e-6  # of the first time


@functools.lru_cache(maxsize=8)
def _laws(model: Model) -> list["rv_frozen | None"]:
    """Returns each state's distribution of durations, or None if none starts in it or leaves it."""
    pairs = zip(model.states, model.start_weights, strict=True)
    return [
        state.duration.distribution() if state.duration and weight else None
        for state, weight in pairs
    ]


def lack_of_density(model: Model) -> str:
    """Returns why the first sojourn cannot be drawn short, or nothing if it can."""
    starting = [
        state for state, weight in zip(model.states, model.start_weights, strict=True) if weight
    ]
    if not any(state.duration for state in starting):
        return "no state that walkers start in has a duration"
    lacking = (
        state.duration
        for state in starting
        if state.duration and state.duration.distribution() is None
    )
    return next(
        (f"the duration law '{law.law}' gives no density to weigh walkers by" for law in lacking),
        "",
    )


def early_counts(model: Model, times: Floats) -> Floats:
    """Returns, for each state, how many of the ascending `times` above 0 are early."""

    def ended(law: "rv_frozen", mean: float) -> Floats:
        # From a stationary start this is a bound, which is all that the choice needs.
        return times / mean if model.stationary else law.cdf(times)

    pairs = zip(_laws(model), model.mean_durations, strict=True)
    return np.array(
        [0 if law is None else np.sum(ended(law, mean) < EARLY_SHARE) for law, mean in pairs]
    )


def cell_edges(model: Model, times: Floats) -> Floats:
    """Returns the durations between which a weight is constant. The `times` are among them."""
    last = times[max(early_counts(model, times).max() - 1, 0)]
    return np.sort(np.concatenate([np.geomspace(SHORTEST_CELL * times[0], last, CELLS), times]))


def weights(model: Model, times: Floats, edges: Floats) -> Floats:
    """Returns the true chance of a first duration over that with which it is drawn, by [state,
    cell].

    It is at most 2. The first cell begins at 0, and the last has no end. So each cell gets exactly
    its true share, and cells are so narrow that the shape within one does not matter.
    """
    found = np.ones((len(model.states), len(edges) + 1))
    ends = np.append(0, edges)
    middles, widths = (ends[1:] + ends[:-1]) / 2, np.diff(ends)
    for state, (law, count) in enumerate(
        zip(_laws(model), early_counts(model, times), strict=True)
    ):
        if count and law:
            early = times[:count]
            # of the mixture of uniform densities, below each time
            heights = np.cumsum(1 / early[::-1])[::-1] / count
            favoured = np.append(heights, 0)[np.searchsorted(early, middles, "right")] * widths
            true = (
                law.sf(middles) * widths / model.mean_durations[state]
                if model.stationary
                else np.diff(law.cdf(ends))
            )
            found[state] = 2
            np.divide(2 * true, true + favoured, out=found[state, :-1], where=favoured > 0)
    return found
