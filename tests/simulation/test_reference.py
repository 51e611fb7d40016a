"""Generated models against the plain simulator.

CI runs a share with every feature, and RTPSIM_ALL_MODELS=1 all.

A value fails at 5 standard errors beyond an allowed bias of 0.3 %: a false alarm in 1.7 million for
each, or in 500 for the whole set. rtpsim runs in each model's own units and origin, with its other
times of observation, and the reference in the plainest ones.
"""

import os

import numpy as np
import pytest
from helpers import exhaustive
from reference import models, selection
from reference.comparing import expected_of
from reference.known_faults import KNOWN_FAULTS

import rtpsim

LIMIT = 5
CHOICES = selection.covering()
WALKERS, FEW_WALKERS = 20_000, 1000


def walkers_of(choice):
    return FEW_WALKERS if choice.place == "barrier" else WALKERS


def steps_of(choice):
    """Enough for the reference's longer steps to resolve the model."""
    if choice.place == "barrier":
        return 16_000
    is_sharp = choice.shape not in ("bare", "large", "smooth", "kink") or choice.room in (
        "channel",
        "neck",
    )
    is_rough = choice.diffuses or choice.quantity in ("noisy", "offset")
    return 1600 if is_sharp and (is_rough or choice.place == "energy") else 400


def cost_of(choice):
    """Roughly. Diffusion among walls takes rtpsim the most steps."""
    return (
        steps_of(choice) * walkers_of(choice) * (3 if choice.diffuses and choice.has_walls else 1)
    )


SHARE = selection.share_with_every_feature(CHOICES, cost_of)


def order_of(choice):
    """Steps miss the extremes of a rough path, and its touches of a wall or a jump, by their square
    root.
    """
    is_rough = choice.diffuses or choice.wobbles or choice.quantity in ("noisy", "offset")
    watches = (
        choice.place in ("records", "weights", "set_on_arrival") or choice.quantity == "record"
    )
    touches = choice.rule in ("absorb", "align") or (
        choice.rule == "reflect" and choice.motion == "jiggling"
    )
    return 0.5 if is_rough and (watches or (choice.has_walls and touches)) else 1


def reference_of(choice):
    model = rtpsim.Model(**models.model_of(choice._replace(frame="plain")))
    formulas = models.averages_of(choice)
    return expected_of(
        model, formulas, models.TIME, steps_of(choice), walkers_of(choice), order_of(choice)
    )


def simulated(choice):
    """By name, the value and its error."""
    times, time = models.times_of(choice), models.TIME * models.FRAMES[choice.frame][1]
    observables = {"x_histogram": False, "averages": models.averages_of(choice)}
    config = {"model": models.model_of(choice), "times": times, "observables": observables}
    result = rtpsim.simulate(
        config | {"walkers": walkers_of(choice), "seed": 1}, threads=1, theory_time=0
    )
    assert result.attributes["lost_walkers"] == 0
    names, row = [*models.averages_of(choice), "survival"], np.searchsorted(times, time)
    return {
        name: (result[name].value[row], result[name].error[row]) for name in names if name in result
    }


def disagreements(found, expected):
    scores = {name: expected[name].score(*found[name]) for name in found}
    return [
        f"{name} is {found[name][0]:.5g}, and the reference has {expected[name]}: {score:.1f} "
        "errors"
        for name, score in scores.items()
        if not score < LIMIT
    ]


def as_case(choice):
    marks = [] if choice == SHARE[0] else [exhaustive]
    if fault := KNOWN_FAULTS.get(choice.label):
        marks.append(
            pytest.mark.xfail(
                reason=fault, strict=True, raises=(AssertionError, rtpsim.RtpsimError)
            )
        )
    return pytest.param(choice, marks=marks, id=choice.label)


@pytest.mark.parametrize(
    "choice", [*map(as_case, CHOICES if os.environ.get("RTPSIM_ALL_MODELS") else SHARE)]
)
def test_it_agrees_with_the_reference(choice):
    try:
        found = simulated(choice)
    except rtpsim.InputError as refusal:
        if models.may_be_refused(choice):
            pytest.skip(f"it is refused, as it may be: {refusal}")
        raise
    faults = disagreements(found, reference_of(choice))
    assert not faults, "\n".join(faults)


def test_every_known_fault_is_of_a_generated_model():
    assert KNOWN_FAULTS.keys() <= {choice.label for choice in CHOICES}
