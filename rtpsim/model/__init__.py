"""States and laws, as frozen values."""

from rtpsim.model.durations import DurationLaw, Exponential, Gamma, PowerLaw
from rtpsim.model.measured_durations import Fixed, Lognormal, TabulatedDuration
from rtpsim.model.model import Model
from rtpsim.model.space_turns import Fisher, HenyeyGreenstein
from rtpsim.model.states import State
from rtpsim.model.turns import (
    Cardioid,
    Discrete,
    NoTurn,
    Tabulated,
    TurnLaw,
    Uniform,
    VonMises,
    WrappedCauchy,
    WrappedNormal,
)

__all__ = [
    "Cardioid",
    "Discrete",
    "DurationLaw",
    "Exponential",
    "Fisher",
    "Fixed",
    "Gamma",
    "HenyeyGreenstein",
    "Lognormal",
    "Model",
    "NoTurn",
    "PowerLaw",
    "State",
    "Tabulated",
    "TabulatedDuration",
    "TurnLaw",
    "Uniform",
    "VonMises",
    "WrappedCauchy",
    "WrappedNormal",
]
