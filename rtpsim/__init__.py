"""Run-and-tumble particles: simulation, exact theory, and fits to measured tracks.

The names in `__all__` are the public interface. All submodules are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rtpsim.errors import InputError, NoTheory, RtpsimError
from rtpsim.version import __version__

if TYPE_CHECKING:
    from rtpsim.api import derived, load, merge, plot, predict, propagator, save, simulate
    from rtpsim.conformance import check_duration_law, check_observable, check_turn_law
    from rtpsim.model import (
        Cardioid,
        Discrete,
        DurationLaw,
        Exponential,
        Fisher,
        Fixed,
        Gamma,
        HenyeyGreenstein,
        Lognormal,
        Model,
        NoTurn,
        PowerLaw,
        State,
        Tabulated,
        TabulatedDuration,
        TurnLaw,
        Uniform,
        VonMises,
        WrappedCauchy,
        WrappedNormal,
    )
    from rtpsim.observables import Average
    from rtpsim.results.curve import Curve
    from rtpsim.results.result import Result
    from rtpsim.tracks.api import analyze, fit, tumbles
    from rtpsim.tracks.inferring.report import FitReport
    from rtpsim.tracks.inferring.tumbles import TumbleReport

__all__ = [
    "Average",
    "Cardioid",
    "Curve",
    "Discrete",
    "DurationLaw",
    "Exponential",
    "Fisher",
    "FitReport",
    "Fixed",
    "Gamma",
    "HenyeyGreenstein",
    "InputError",
    "Lognormal",
    "Model",
    "NoTheory",
    "NoTurn",
    "PowerLaw",
    "Result",
    "RtpsimError",
    "State",
    "Tabulated",
    "TabulatedDuration",
    "TumbleReport",
    "TurnLaw",
    "Uniform",
    "VonMises",
    "WrappedCauchy",
    "WrappedNormal",
    "__version__",
    "analyze",
    "check_duration_law",
    "check_observable",
    "check_turn_law",
    "derived",
    "fit",
    "load",
    "merge",
    "plot",
    "predict",
    "propagator",
    "save",
    "simulate",
    "tumbles",
]
_HOMES = ("model", "results.result", "observables", "api", "conformance", "tracks.api")


def __getattr__(name: str) -> Any:
    """Names are imported at first use, so that `rtpsim --help` is quick."""
    if name in __all__:
        for home in _HOMES:
            if name in (found := vars(importlib.import_module(f"rtpsim.{home}"))):
                return found[name]
    raise AttributeError(f"module 'rtpsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
