"""Run-and-tumble particles: simulation, exact theory, and fits to measured tracks.

The names in `__all__` are the public interface. All submodules are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rtpsim.errors import InputError, NoTheory, RtpsimError
from rtpsim.version import __version__

if TYPE_CHECKING:
    from rtpsim.api import derived, load, merge, plot, predict, propagator, save, simulate
    from rtpsim.conformance import (
        check_attractant,
        check_drift,
        check_duration_law,
        check_observable,
        check_taxis_law,
        check_turn_law,
    )
    from rtpsim.model import (
        Attractant,
        BrownBerg,
        Cardioid,
        Celani,
        Cylinder,
        Discrete,
        Drift,
        DurationLaw,
        Exponential,
        Fisher,
        Fixed,
        Gamma,
        GaussianAttractant,
        Harmonic,
        HenyeyGreenstein,
        Hexagonal,
        Instant,
        LinearAttractant,
        Listed,
        Lognormal,
        Model,
        NoTurn,
        Pipe,
        Plane,
        Poiseuille,
        PowerLaw,
        RandomMedium,
        Reset,
        Shear,
        Sphere,
        Square,
        State,
        Tabulated,
        TabulatedDuration,
        TaxisLaw,
        TurnLaw,
        Uniform,
        UniformDrift,
        VonMises,
        WrappedCauchy,
        WrappedNormal,
    )
    from rtpsim.observables import Average
    from rtpsim.results.curve import Curve
    from rtpsim.results.result import Result
    from rtpsim.tracks.api import analyze, fit, tumbles
    from rtpsim.tracks.inferring.report import FitReport
    from rtpsim.tracks.inferring.tumble_report import TumbleReport

__all__ = [
    "Attractant",
    "Average",
    "BrownBerg",
    "Cardioid",
    "Celani",
    "Curve",
    "Cylinder",
    "Discrete",
    "Drift",
    "DurationLaw",
    "Exponential",
    "Fisher",
    "FitReport",
    "Fixed",
    "Gamma",
    "GaussianAttractant",
    "Harmonic",
    "HenyeyGreenstein",
    "Hexagonal",
    "InputError",
    "Instant",
    "LinearAttractant",
    "Listed",
    "Lognormal",
    "Model",
    "NoTheory",
    "NoTurn",
    "Pipe",
    "Plane",
    "Poiseuille",
    "PowerLaw",
    "RandomMedium",
    "Reset",
    "Result",
    "RtpsimError",
    "Shear",
    "Sphere",
    "Square",
    "State",
    "Tabulated",
    "TabulatedDuration",
    "TaxisLaw",
    "TumbleReport",
    "TurnLaw",
    "Uniform",
    "UniformDrift",
    "VonMises",
    "WrappedCauchy",
    "WrappedNormal",
    "__version__",
    "analyze",
    "check_attractant",
    "check_drift",
    "check_duration_law",
    "check_observable",
    "check_taxis_law",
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
