"""One state of a walker, and weights over the names of states."""

import math
from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer, TypeAdapter, WithJsonSchema

from rtpsim.basics.arrays import Plain
from rtpsim.basics.numbers import NonNegative, Positive
from rtpsim.basics.values import Frozen
from rtpsim.basics.varying import Settings, VaryingAngularSpeed, VaryingSize, VaryingVector
from rtpsim.laws.base import written_as
from rtpsim.laws.durations import DurationLaw
from rtpsim.laws.taxis import TaxisLaw
from rtpsim.laws.turns import NoTurn, TurnLaw, Uniform


def _name_or_weights(given: Plain) -> str | tuple[tuple[str, float], ...]:
    if isinstance(given, Mapping | tuple):
        by_name = {str(name): weight for name, weight in dict(given).items()}
        return tuple(TypeAdapter(dict[str, NonNegative]).validate_python(by_name).items())
    if not isinstance(given, str | int):
        raise ValueError("must be a state's name, or weights such as {active: 0.2, passive: 0.8}")
    return str(given)


Choice = Annotated[
    str | tuple[tuple[str, float], ...],
    BeforeValidator(_name_or_weights),
    PlainSerializer(lambda choice: choice if isinstance(choice, str) else dict(choice)),
    WithJsonSchema({"type": ["string", "object"]}),
]


def weights_of(choice: Choice) -> dict[str, float]:
    return {choice: 1.0} if isinstance(choice, str) else dict(choice)


class State(Frozen):
    """How a walker moves, for how long, how it turns on entering, and where it goes next.

    Its speed, diffusivities, angular speed and `align` may be formulas.

    Args:
        name: By default state_0, state_1 and so on.
        speed: Along the heading. By default 0.
        diffusivity: Of the position. By default 0.
        rotational_diffusivity: Of the heading. By default 0.
        angular_speed: At which the heading turns anticlockwise, in 2D. By default 0.
        aspect_ratio: Of the body, which lets a flow turn it; 1 is a sphere. By default no flow
            turns it.
        duration: A duration law. By default the state is never left.
        turn: A turn law, for entering the state. By default uniform if it has a speed, and else
            none.
        next: A state's name, or weights by name. By default the following state.
        taxis: A taxis law, which changes the rate of leaving. By default none.
        align: A vector b, which turns the heading u by du/dt = b - (b·u) u. By default none.
        set: New values of variables, as formulas by name, for entering the state. By default none.
        divide: The rate at which a walker of a population divides. By default 0.
        die: The rate at which it dies. By default 0.
    """

    _waits_for_a_model = True
    name: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    speed: VaryingSize = 0.0
    diffusivity: VaryingSize = 0.0
    rotational_diffusivity: VaryingSize = 0.0
    angular_speed: VaryingAngularSpeed = 0.0
    aspect_ratio: Positive | None = None
    duration: Annotated[DurationLaw, *written_as(DurationLaw)] | None = None
    turn: Annotated[TurnLaw, *written_as(TurnLaw)] = Field(
        default_factory=lambda given: Uniform() if given.get("speed") else NoTurn()
    )
    next: Choice | None = None
    taxis: Annotated[TaxisLaw, *written_as(TaxisLaw)] | None = None
    align: VaryingVector | None = None
    set: Settings = None
    divide: VaryingSize | None = None
    die: VaryingSize | None = None

    @property
    def turns(self) -> bool:
        return not isinstance(self.turn, NoTurn)

    @property
    def mean_duration(self) -> float:
        return self.duration.mean_duration() if self.duration else math.inf

    @property
    def straight(self) -> bool:
        """Whether it swims along straight lines."""
        return bool(self.speed) and not (
            self.rotational_diffusivity or self.angular_speed or self.align
        )
