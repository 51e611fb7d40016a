"""Turn laws by their mean cosine, which is what tracks can fix."""

import math

from scipy import optimize, special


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
