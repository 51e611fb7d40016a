"""Which models are run: a set that covers each pair of features that matters, and a cheap share of
it.
"""

import itertools
import random

from reference.models import AXES, TAXIS, WATCHING, Choice, is_possible

PAIRS = [
    *(("place", other) for other in ("quantity", "shape", "motion", "room")),
    *(("motion", other) for other in ("quantity", "shape", "room", "rule")),
    ("quantity", "shape"),
    ("room", "rule"),
]
# What most users type has the most weight.
USUAL = {
    "shape": ["bare", "smooth"],
    "quantity": ["x"],
    "room": ["free"],
    "rule": ["reflect"],
    "watched": ["once"],
}


def _every(**axes):
    for values in itertools.product(*axes.values()):
        yield dict(zip(axes, values, strict=True))


def _wanted():
    """Partial choices, each of which some model must complete.

    Add to the end, so that the other models stay.
    """
    # with which steps are longest
    plainest = {"rule": "reflect", "watched": "once", "start": "aimed"}
    motions, rooms = (
        ["straight", "barely_wobbling", "diffusing"],
        ["free", "trap", "slit", "trap_in_slit"],
    )
    for each in _every(place=WATCHING, motion=motions, room=rooms):
        quantity = "t" if each["place"] in ("weights", "set_on_arrival") else "x"
        shape = {"change": "large", "weights": "jump"}.get(each["place"], "bare")
        yield each | plainest | {"quantity": quantity, "shape": shape}
    for each in _every(room=["disk", "channel", "neck"], motion=["diffusing", "tumbling"]):
        yield each | {"place": "nowhere", "rule": "reflect", "start": "spread"}
    for axes in [*PAIRS, *((axis,) for axis in AXES)]:
        yield from _every(**{axis: AXES[axis] for axis in axes})

    # Rays that carry something, and records and taxis on the simplest paths.
    carried = ["ux", "clock", "offset", "stiff", "record"]
    for each in _every(place=["speed", "rate", "weights", "set_on_entry"], quantity=carried):
        yield each | plainest | {"shape": "smooth", "motion": "straight", "room": "slit"}
    for each in _every(
        quantity=["x", "theta"], shape=["bare", "band"], motion=["straight", "barely_wobbling"]
    ):
        yield each | plainest | {"place": "records", "room": "free"}
    for each in _every(place=TAXIS, quantity=["x", "clock"], motion=["straight", "circling"]):
        yield each | plainest | {"shape": "bare", "room": "free"}


def _pairs_of(choice):
    return {(axes, tuple(getattr(choice, axis) for axis in axes)) for axes in PAIRS}


def covering():
    """Each model completes what is still wanted, in the way that adds the most new pairs, of a few
    that are drawn.
    """
    # whose numbers no version of Python changes
    draw, chosen, covered = (random.Random(0).random, [], set())
    options = {
        axis: values + USUAL.get(axis, []) * (len(values) // 3) for axis, values in AXES.items()
    }
    for wanted in _wanted():
        if any(
            all(getattr(each, axis) == value for axis, value in wanted.items()) for each in chosen
        ):
            continue
        drawn = (
            {axis: each[int(draw() * len(each))] for axis, each in options.items()}
            for _ in range(600)
        )
        possible = list(
            itertools.islice(filter(is_possible, (Choice(**each | wanted) for each in drawn)), 20)
        )
        if possible:
            chosen.append(max(possible, key=lambda each: len(_pairs_of(each) - covered)))
            covered |= _pairs_of(chosen[-1])
    return chosen


def share_with_every_feature(choices, cost_of):
    """A few cheap ones of the choices, in which every value of every axis occurs."""
    wanted, share = {pair for each in choices for pair in each._asdict().items()}, []
    while wanted:
        share.append(
            max(choices, key=lambda each: len(wanted & each._asdict().items()) / cost_of(each))
        )
        wanted -= share[-1]._asdict().items()
    return share
