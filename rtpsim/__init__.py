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
        Drawing,
        Drift,
        DurationLaw,
        Event,
        Exponential,
        Fisher,
        Fixed,
        FormulaAttractant,
        FormulaDrift,
        Gamma,
        GaussianAttractant,
        Harmonic,
        HenyeyGreenstein,
        Hexagonal,
        Instant,
        Line,
        LinearAttractant,
        Listed,
        Lognormal,
        Model,
        NoTurn,
        Pipe,
        Plane,
        Poiseuille,
        Polygon,
        Potential,
        PowerLaw,
        RandomMedium,
        Reset,
        Rule,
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
        Variable,
        VonMises,
        Wall,
        WrappedCauchy,
        WrappedNormal,
    )
    from rtpsim.observables import Average
    from rtpsim.results.curve import Curve
    from rtpsim.results.result import Result
    from rtpsim.running.plugin_files import load_plugin
    from rtpsim.tracks.api import analyze, compare, fit, tumbles
    from rtpsim.tracks.comparing import Comparison
    from rtpsim.tracks.inferring.report import FitReport
    from rtpsim.tracks.inferring.tumble_report import TumbleReport

__all__ = [
    "Attractant",
    "Average",
    "BrownBerg",
    "Cardioid",
    "Celani",
    "Comparison",
    "Curve",
    "Cylinder",
    "Discrete",
    "Drawing",
    "Drift",
    "DurationLaw",
    "Event",
    "Exponential",
    "Fisher",
    "FitReport",
    "Fixed",
    "FormulaAttractant",
    "FormulaDrift",
    "Gamma",
    "GaussianAttractant",
    "Harmonic",
    "HenyeyGreenstein",
    "Hexagonal",
    "InputError",
    "Instant",
    "Line",
    "LinearAttractant",
    "Listed",
    "Lognormal",
    "Model",
    "NoTheory",
    "NoTurn",
    "Pipe",
    "Plane",
    "Poiseuille",
    "Polygon",
    "Potential",
    "PowerLaw",
    "RandomMedium",
    "Reset",
    "Result",
    "RtpsimError",
    "Rule",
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
    "Variable",
    "VonMises",
    "Wall",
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
    "compare",
    "derived",
    "fit",
    "load",
    "load_plugin",
    "merge",
    "plot",
    "predict",
    "propagator",
    "save",
    "simulate",
    "tumbles",
]
_HOMES = (
    "model",
    "results.result",
    "observables",
    "api",
    "conformance",
    "tracks.api",
    "running.plugin_files",
)


def __getattr__(name: str) -> Any:
    """Names are imported at first use, so that `rtpsim --help` is quick."""
    if name in __all__:
        for home in _HOMES:
            if name in (found := vars(importlib.import_module(f"rtpsim.{home}"))):
                return found[name]
    raise AttributeError(f"module 'rtpsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
