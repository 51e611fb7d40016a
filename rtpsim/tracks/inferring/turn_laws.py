"""Turn laws by their mean cosine, which is what tracks can fix."""

import math

from scipy import optimize, special

DEFAULTS = {2: ("von_mises", "wrapped_cauchy"), 3: ("fisher", "henyey_greenstein", "von_mises")}
NAMES = ("von_mises", "wrapped_cauchy", "uniform")
IN_SPACE = ("fisher", "henyey_greenstein")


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
