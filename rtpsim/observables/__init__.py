"""What to tally, how tallies become values with errors, and which theory they are held to."""

from rtpsim.observables import (  # noqa: F401  (importing a module registers its observables)
    beyond_tables,
    displacement,
    histograms,
    orientation,
    passage,
    places,
    population,
    scattering,
    states,
    time_averages,
    trajectories,
    transport,
    typed,
)
from rtpsim.observables.average import Average
from rtpsim.observables.base import Observable

__all__ = ["Average", "Observable", "typed"]
