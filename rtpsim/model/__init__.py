"""States and laws, as frozen values."""

from rtpsim.model.durations import DurationLaw, Exponential, Gamma, PowerLaw
from rtpsim.model.states import Model, State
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
    "Gamma",
    "Model",
    "NoTurn",
    "PowerLaw",
    "State",
    "Tabulated",
    "TurnLaw",
    "Uniform",
    "VonMises",
    "WrappedCauchy",
    "WrappedNormal",
]
