"""Importance sampling of the first sojourn: which times are early, and what a walker weighs."""

import functools
from typing import Any

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.model.model import Model

EARLY_SHARE = 0.1  # a time is early while fewer than this have ended their first sojourn


@functools.lru_cache(maxsize=8)
def _laws(model: Model) -> list[Any]:
    """By state, the distribution of its duration; None if no walker starts in it, or none leaves it."""
    pairs = zip(model.states, model.start_weights, strict=True)
    return [state.duration.distribution() if state.duration and weight else None for state, weight in pairs]


def lack_of_density(model: Model) -> str:
    """Why the first sojourn cannot be drawn short; empty if it can."""
    starting = [state for state, weight in zip(model.states, model.start_weights, strict=True) if weight]
    if not any(state.duration for state in starting):
        return "no state that walkers start in has a duration"
    lacking = (state.duration for state in starting if state.duration and state.duration.distribution() is None)
    return next((f"the duration law '{law.law}' gives no density to weigh walkers by" for law in lacking), "")


def early_counts(model: Model, times: Floats) -> Floats:
    """By state, how many of the ascending `times`, which are above 0, are early."""

    def ended(law: Any, mean: float) -> Floats:
        # From a stationary start this is a bound, which is all that the choice needs.
        return times / mean if model.stationary else law.cdf(times)

    pairs = zip(_laws(model), model.mean_durations, strict=True)
    return np.array([0 if law is None else np.sum(ended(law, mean) < EARLY_SHARE) for law, mean in pairs])


def weights(model: Model, times: Floats, states: Floats, durations: Floats) -> Floats:
    """The true density of each walker's first duration over that by which it was drawn. It is at most 2."""
    found = np.ones(len(states))
    for state, (law, count) in enumerate(zip(_laws(model), early_counts(model, times), strict=True)):
        if count:
            early, own = times[:count], states == state
            short = own & (durations < early[-1])
            heights = np.cumsum(1 / early[::-1])[::-1] / count  # of the mixture of uniform densities, below each time
            duration = durations[short]
            density = law.sf(duration) / model.mean_durations[state] if model.stationary else law.pdf(duration)
            found[own] = 2
            with np.errstate(divide="ignore", over="ignore"):
                found[short] = 2 / (1 + heights[np.searchsorted(early, duration, "right")] / density)
    return found
