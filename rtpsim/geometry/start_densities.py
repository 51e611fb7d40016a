"""A start whose density is a formula, as the host sees it: its top, and places drawn from it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.climbing import climb
from rtpsim.basics.values import ConfigError

PLACES = 100_000  # at which the formula is looked at
HEADROOM = 1.2  # of the ceiling over the top that was found, which may not be the highest
LEAST_ACCEPTED = 1e-3  # of the proposals, so that every walker soon finds a place
ROUNDING = 1e-6  # of the top, by which a formula may be below 0


class DensitySurvey(NamedTuple):
    ceiling: float  # which no density exceeds
    places: Floats  # by [place, axis], drawn from the density


def survey_density(
    density_at: Callable[[Floats], Floats], middle: Floats, edges: Floats
) -> DensitySurvey:
    """Looks at a density within a box. `density_at` gives 0 where no walker can start."""
    random = np.random.default_rng(0)
    shares = random.uniform(-0.5, 0.5, (PLACES, len(edges)))
    places = middle + shares @ edges
    values = density_at(places)
    is_wrong = ~np.isfinite(values) | (values < -ROUNDING * np.fmax.reduce(values))
    if is_wrong.any():
        where = ", ".join(f"{each:.4g}" for each in places[np.argmax(is_wrong)])
        raise ConfigError(f"is negative or not finite at [{where}]", "density")

    top = climb(lambda near: density_at(middle + near @ edges), shares[np.argmax(values)])
    if not values.mean() > LEAST_ACCEPTED * top:
        raise ConfigError(
            "is 0, or far below its top, almost everywhere that is free; give a 'box' that fits it "
            "more closely, and keep it finite",
            "density",
        )
    ceiling = float(f"{HEADROOM * top:.2g}")  # few digits, so that all machines agree
    return DensitySurvey(ceiling, places[random.uniform(0, ceiling, PLACES) < values])
