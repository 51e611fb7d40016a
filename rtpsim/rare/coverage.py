"""Whether a comb, which sorts walkers by place, can see all that makes a path rare.

It builds a rare path from many ordinary draws, each of which soon shows in the walker's place. So
it covers a model only if every draw that a walker makes is known to be ordinary: none has an
outcome that is both seldom and lasting.
"""

from collections.abc import Iterator

import numpy as np

from rtpsim.errors import NoTheory
from rtpsim.laws.durations import DurationLaw
from rtpsim.laws.turns import TurnLaw
from rtpsim.model.model import Model

SELDOM = 0.01  # the chance of a choice. A family of 8192 makes any likelier one dozens of times
SOON, SELDOM_SOON = 1 / 16, 1e-3  # a share of the run, and the chance of an event within it
FORWARD = 0.85  # the mean cosine of a law on the sphere, beyond which it may turn back as seldom
SLOWING = 0.5  # of the rate at which sojourns end, among the oldest hundredth of them


def _of_duration(law: DurationLaw, time: float) -> str:
    if np.isinf(law.sharpness()):  # it is not drawn at all
        return ""
    if (distribution := law.distribution()) is None:
        return "has durations whose distribution is not known"
    if distribution.cdf(SOON * time) < SELDOM_SOON:
        return "is seldom left early"
    old = float(distribution.isf(SELDOM))
    ages = np.geomspace(old, max(old, time), 50)
    with np.errstate(divide="ignore"):
        rates = -distribution.logsf(ages) / ages
    return "has rare sojourns that last very long" if rates.min() < SLOWING * rates[0] else ""


def _turns_back_seldom(law: TurnLaw) -> bool:
    if (chances := law.atoms()[1]).size:
        return bool(chances[chances > 0].min() < SELDOM)
    odd = np.arange(1, 400, 2)
    try:
        if law.only_in_space:
            return bool(law.legendre_moments(np.arange(2))[1] > FORWARD)
        cosines = np.real(law.moments(odd))
    except NoTheory:
        return True
    # tapered, so that it converges
    terms = (-1.0) ** (odd // 2) * cosines / odd * np.cos(np.pi * odd / 800) ** 2
    # the chance of more than a right angle
    return bool(0.5 - 2 / np.pi * terms.sum() < SELDOM_SOON)


def _unusual_draws(model: Model, time: float) -> Iterator[str]:
    for state, is_reached, first, chances in zip(
        model.states, model.reached, model.start_weights, model.transitions, strict=True
    ):
        if not (is_reached or any(each.enter == state.name for each in model.surfaces)):
            continue
        if 0 < first < SELDOM and not model.stationary:
            yield f"few walkers start in '{state.name}'"
        if chances[chances > 0].min() < SELDOM:
            yield f"'{state.name}' has a seldom-taken switch"
        if state.duration and (cause := _of_duration(state.duration, time)):
            yield f"'{state.name}' {cause}"
        if model.switches and _turns_back_seldom(state.turn):
            yield f"'{state.name}' has turns that are rare"
    are_common = (
        model.reset and model.reset.is_poisson and model.reset_rate * SOON * time > SELDOM_SOON
    )
    if model.reset_rate and not are_common:
        yield "resets are rare, or have a memory"
    if any("variable" in each.formula.senses for each in model.formulas if each.acts):
        yield "a variable acts on walkers"
    yield from (f"nothing is known of the event '{each.law}'" for each in model.extra_events or ())


def hidden_from_a_comb(model: Model, time: float) -> str:
    """Returns what a comb cannot favour in a run of that `time`, or nothing if it covers the
    model.
    """
    return next(_unusual_draws(model, time), "")
