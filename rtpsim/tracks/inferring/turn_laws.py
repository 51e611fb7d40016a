"""Turn laws by their mean cosine, which is what tracks can fix."""

import math

import numpy as np
from scipy import optimize, special

from rtpsim.basics.arrays import Floats
from rtpsim.search.parameters import Parameter


def known_in(dimensions: int) -> tuple[str, ...]:
    """Returns their names, the most usual first."""
    in_the_plane = "von_mises", "wrapped_cauchy", "uniform"
    return ("fisher", "henyey_greenstein", *in_the_plane) if dimensions == 3 else in_the_plane


def usual_in(dimensions: int) -> tuple[str, ...]:
    """Returns those that are tried unasked: two in the plane, and three in space."""
    return known_in(dimensions)[:dimensions]


def with_persistence(law: str, persistence: float) -> dict[str, str | float]:
    """As a config gives it.

    Fisher's law cannot turn backwards on average, so Henyey and Greenstein's does that.
    """
    size = abs(persistence)
    if law == "uniform":
        return {"law": law}
    if law == "henyey_greenstein" or (law == "fisher" and persistence < 1e-3):
        return {"law": "henyey_greenstein", "kappa": persistence}
    if law == "fisher":
        return {
            "law": law,
            "kappa": optimize.brentq(
                lambda k: 1 / math.tanh(k) - 1 / k - size, 1e-3, 1e4, xtol=1e-14
            ),
        }
    if law == "von_mises":
        size = optimize.brentq(lambda k: special.i1e(k) / special.i0e(k) - size, 0, 1e4, xtol=1e-14)
    if persistence < 0:
        return {"law": law, "kappa": size, "location": math.pi}
    return {"law": law, "kappa": size}


def shape_parameter() -> Parameter:
    """Returns that of `with_shape`. At its top, turns scatter by about one bin."""
    return Parameter("turn_shape", 0, -10, 50, 1, 2)


def with_shape(persistence: float, shape: float, dimensions: int) -> dict[str, object]:
    """Returns the law whose density goes as exp(a cos θ - shape cos² θ), in bins of 10°.

    With a `shape` of 0 it is von Mises's or Fisher's. Above 0 turns gather about one size, and
    below it they are mostly straight on or back.
    """
    edges = np.linspace(0, np.pi, 19)
    angles = (edges[1:] + edges[:-1]) / 2
    cosines = np.cos(angles)

    def weights(pull: float) -> Floats:
        solid_angles = np.sin(angles) ** (dimensions - 2)
        return special.softmax(pull * cosines - shape * cosines**2 + np.log(solid_angles))

    pull = optimize.brentq(
        lambda each: weights(each) @ cosines - persistence, -1e4, 1e4, xtol=1e-14
    )
    bins = {"edges": edges.tolist(), "weights": weights(pull).tolist()}
    return {"law": "tabulated", "symmetric": True, **bins}
