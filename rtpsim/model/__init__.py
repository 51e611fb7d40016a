"""States, laws and surroundings, as frozen values."""

from rtpsim.model.durations import DurationLaw, Exponential, Gamma, PowerLaw
from rtpsim.model.fields import Attractant, Drift, GaussianAttractant, Harmonic, LinearAttractant, UniformDrift
from rtpsim.model.flows import Pipe, Poiseuille, Shear
from rtpsim.model.lattices import Hexagonal, Square
from rtpsim.model.listed_medium import Listed
from rtpsim.model.measured_durations import Fixed, Lognormal, TabulatedDuration
from rtpsim.model.media import Medium
from rtpsim.model.model import Model
from rtpsim.model.random_medium import RandomMedium
from rtpsim.model.space_turns import Fisher, HenyeyGreenstein
from rtpsim.model.states import State
from rtpsim.model.surroundings import Reset
from rtpsim.model.taxis import BrownBerg, Celani, Instant, TaxisLaw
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
from rtpsim.model.walls import Cylinder, Plane, Sphere, Wall

__all__ = [
    "Attractant",
    "BrownBerg",
    "Cardioid",
    "Celani",
    "Cylinder",
    "Discrete",
    "Drift",
    "DurationLaw",
    "Exponential",
    "Fisher",
    "Fixed",
    "Gamma",
    "GaussianAttractant",
    "Harmonic",
    "HenyeyGreenstein",
    "Hexagonal",
    "Instant",
    "LinearAttractant",
    "Listed",
    "Lognormal",
    "Medium",
    "Model",
    "NoTurn",
    "Pipe",
    "Plane",
    "Poiseuille",
    "PowerLaw",
    "RandomMedium",
    "Reset",
    "Shear",
    "Sphere",
    "Square",
    "State",
    "Tabulated",
    "TabulatedDuration",
    "TaxisLaw",
    "TurnLaw",
    "Uniform",
    "UniformDrift",
    "VonMises",
    "Wall",
    "WrappedCauchy",
    "WrappedNormal",
]
