"""States, laws and surroundings, as frozen values."""

from rtpsim.fields.base import (
    Attractant,
    Drift,
    GaussianAttractant,
    Harmonic,
    LinearAttractant,
    UniformDrift,
)
from rtpsim.fields.flows import Pipe, Poiseuille, Shear
from rtpsim.fields.typed import FormulaAttractant, FormulaDrift, Potential
from rtpsim.fields.variables import Variable
from rtpsim.geometry.drawings.drawing import Drawing
from rtpsim.geometry.media.base import Medium
from rtpsim.geometry.media.lattices import Hexagonal, Square
from rtpsim.geometry.media.listed import Listed
from rtpsim.geometry.media.poisson import RandomMedium
from rtpsim.geometry.outlines.shapes import Line, Polygon
from rtpsim.geometry.rules import Rule
from rtpsim.geometry.walls.shapes import Cylinder, Plane, Sphere, Wall
from rtpsim.laws.durations import DurationLaw, Exponential, Gamma, PowerLaw
from rtpsim.laws.events import Event
from rtpsim.laws.measured_durations import Fixed, Lognormal, TabulatedDuration
from rtpsim.laws.space_turns import Fisher, HenyeyGreenstein
from rtpsim.laws.states import State
from rtpsim.laws.symmetries import Kept
from rtpsim.laws.taxis import BrownBerg, Celani, Instant, TaxisLaw
from rtpsim.laws.turns import (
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
from rtpsim.model.model import Model
from rtpsim.model.surroundings import Reset
