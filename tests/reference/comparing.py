"""Holds a result to the reference, which is run at two lengths of step so that its own bias is
known.
"""

from typing import NamedTuple

import numpy as np
from reference.simulator import averages

COARSER = 4
ALLOWED_BIAS = 3e-3  # of a value, or of its spread among walkers if that is larger


class Expected(NamedTuple):
    """The truth lies between the value at the shorter steps and the limit to which the two values
    point.
    """

    fine: float
    limit: float
    error: float  # of the limit, which is the larger one
    spread: float

    def score(self, value, error):
        """How many standard errors a value is from all that the reference and the allowed bias
        admit.
        """
        distance = max(min(self.fine, self.limit) - value, value - max(self.fine, self.limit))
        excess = distance - ALLOWED_BIAS * max(abs(self.fine), self.spread)
        return max(excess, 0) / np.hypot(np.hypot(error, self.error), 1e-6)

    def __str__(self):
        return f"{self.fine:.5g}, and in the limit {self.limit:.5g} ± {self.error:.2g}"


def expected_of(model, formulas, time, steps, walkers, order):
    """By name. The bias falls at least as that power of the step: 1, or 1/2 where a step can miss a
    rough path.
    """
    fine = averages(model, formulas, time, steps, walkers, seed=1)
    coarse = averages(model, formulas, time, steps // COARSER, walkers, seed=2)
    gain, found = 1 / (COARSER**order - 1), {}
    for name, (mean, spread) in fine.items():
        other_mean, other_spread = coarse[name]
        error = np.hypot((1 + gain) * spread, gain * other_spread) / np.sqrt(walkers)
        found[name] = Expected(mean, mean + gain * (mean - other_mean), error, spread)
    return found
