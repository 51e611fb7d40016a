"""Whether a scheme for rare events would resolve what a plain run has not."""

from collections.abc import Collection

import numpy as np

from rtpsim.basics.arrays import Mask
from rtpsim.lazy import special
from rtpsim.model import Model
from rtpsim.rare.validation import fault_of_model
from rtpsim.results.curve import Curve
from rtpsim.results.quantities import Curves

FEWEST_SURVIVORS = 10  # with fewer, the last survival is uncertain by over a third
MOST_EMPTY = 0.3  # of a histogram's bins, that may be empty although walkers could reach them
DEVIATIONS = 12  # of Brownian motion, within which a comb finds walkers
# With more walkers in the last bin that has any, the density ends there and does not fade away.
MOST_AT_A_TIP = 30


def _is_within_reach(histogram: Curve, model: Model, is_radial: bool) -> Mask:
    """Returns the edges that a walker can surely get to, which are none if formulas may hold it."""
    edges, time = histogram.edges[-1], histogram.time[-1]
    has_fields = model.curved_drifts or model.varies("speed", "diffusivity")
    if has_fields and not model.constants("diffusivity").all():
        return np.zeros(len(edges), bool)
    push, trap = model.affine_drift
    relaxed = time * special.exprel(-trap * time)  # in a trap, a way fades as it is made
    centre = model.origin + (push - trap * model.origin) * relaxed
    radius = model.top_speed * (1 + DEVIATIONS * model.speed_spread) * relaxed
    radius += DEVIATIONS * np.sqrt(2 * model.top_diffusivity * relaxed)
    return np.abs(edges - (np.linalg.norm(centre) if is_radial else centre[0])) < radius


def _lacks_a_tail(histogram: Curve, model: Model, is_radial: bool) -> bool:
    counts, is_within_reach = histogram.counts[-1], _is_within_reach(histogram, model, is_radial)
    is_missed = (counts == 0) & is_within_reach[1:] & is_within_reach[:-1]
    filled = counts[counts > 0]
    fades = not filled.size or min(filled[0], filled[-1]) <= MOST_AT_A_TIP
    return bool(fades and is_missed.mean() > MOST_EMPTY)


def rare_advice(model: Model, curves: Curves, asked: Collection[str]) -> str:
    """Returns the value of `rare` that would help, or nothing."""
    msd, wanted = curves["msd"], []
    if not msd.resolved[msd.time > 0][0] and msd.resolved[-1]:
        wanted.append("first_sojourn")
    is_about_survival = model.absorbs and ("survival" in asked or "first_passage" in asked)
    survival = curves.get("survival")
    if is_about_survival and survival and survival.counts[-1] < FEWEST_SURVIVORS:
        wanted.append("x" if model.dimensions == 1 else "r")
    for name, coordinate in (("x_histogram", "x"), ("radial_histogram", "r")):
        is_open = name in asked and name in curves and not (model.absorbs or model.walls)
        if is_open and _lacks_a_tail(curves[name], model, is_radial=coordinate == "r"):
            wanted.append(coordinate)
    return next((rare for rare in wanted if not fault_of_model(rare, model)), "")
