"""A model: a cycle of states, and where in it walkers start."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    TypeAdapter,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from rtpsim.basics.numbers import NonNegative
from rtpsim.basics.values import Floats, Frozen, Mistake
from rtpsim.errors import suggest
from rtpsim.model.durations import DurationLaw
from rtpsim.model.laws import Law
from rtpsim.model.turns import NoTurn, TurnLaw, Uniform

MOST_STATES = 64
STATIONARY = "stationary"
_AS_MAPPING = PlainSerializer(Law.to_mapping)
Weights = tuple[tuple[str, float], ...]


class State(Frozen):
    """How a walker moves for a while, for how long, and how it turns on entering."""

    name: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    speed: NonNegative = 0.0
    diffusivity: NonNegative = 0.0
    rotational_diffusivity: NonNegative = 0.0
    duration: Annotated[DurationLaw, BeforeValidator(DurationLaw.from_mapping), _AS_MAPPING] | None = None
    turn: Annotated[TurnLaw, BeforeValidator(TurnLaw.from_mapping), _AS_MAPPING] = Field(
        default_factory=lambda given: Uniform() if given.get("speed") else NoTurn()
    )

    @property
    def turns(self) -> bool:
        return not isinstance(self.turn, NoTurn)

    @property
    def mean_duration(self) -> float:
        return self.duration.mean_duration() if self.duration else math.inf


class Model(Frozen):
    """States that follow each other in a cycle. `start` is a state's name, `stationary`, or weights by name."""

    states: Annotated[tuple[State, ...], Field(min_length=1, max_length=MOST_STATES)]
    start: Annotated[
        str | Weights,
        PlainSerializer(lambda start: start if isinstance(start, str) else dict(start)),
        WithJsonSchema({"type": ["string", "object"]}),
    ] = STATIONARY

    @field_validator("states")
    @classmethod
    def _name_all(cls, states: tuple[State, ...]) -> tuple[State, ...]:
        return tuple(state.model_copy(update={"name": state.name or f"state_{i}"}) for i, state in enumerate(states))

    @field_validator("start", mode="before")
    @classmethod
    def _read_start(cls, given: Any) -> Any:
        if isinstance(given, Mapping | tuple):
            return tuple(TypeAdapter(dict[str, NonNegative]).validate_python(dict(given)).items())
        if not isinstance(given, str | int):
            raise ValueError("must be a state's name, 'stationary', or weights such as {active: 0.2, passive: 0.8}")
        return STATIONARY if str(given).lower() == STATIONARY else str(given)

    @model_validator(mode="after")
    def _states_fit(self) -> Self:
        for i, state in enumerate(self.states):
            if state.name in self.names[:i]:
                raise Mistake(f"two states are named '{state.name}'", "states", i, "name")
            if self.names[i].lower() == STATIONARY:
                raise Mistake("'stationary' is a kind of start, so it cannot name a state", "states", i, "name")
            if state.duration is None and len(self.states) > 1:
                raise Mistake("is missing; only a lone state may have none", "states", i, "duration")
        if not (self.top_speed or self.top_diffusivity):
            raise Mistake("no state has a speed or a diffusivity, so nothing would move", "states")
        return self

    @model_validator(mode="after")
    def _start_fits(self) -> Self:
        if not self.stationary:
            for name in self._given_weights():
                if name not in self.names:
                    raise Mistake(f"no state is named '{name}'; {suggest(name, [*self.names, STATIONARY])}", "start")
            if not any(self._given_weights().values()):
                raise Mistake("needs a weight above 0", "start")
            return self
        for state in self.states:
            if state.duration and (math.isinf(state.mean_duration) or state.duration.sample_residual is None):
                lack = "has an infinite mean" if math.isinf(state.mean_duration) else "defines no sample_residual"
                cause = f"the duration of '{state.name}' {lack}"
                raise Mistake(f"cannot be stationary, as {cause}; name a state to start in", "start")
        return self

    def _given_weights(self) -> dict[str, float]:
        return {self.start: 1.0} if isinstance(self.start, str) else dict(self.start)

    @property
    def names(self) -> list[str]:
        return [str(state.name) for state in self.states]

    @property
    def stationary(self) -> bool:
        return self.start == STATIONARY

    @property
    def speeds(self) -> Floats:
        return np.array([state.speed for state in self.states])

    @property
    def diffusivities(self) -> Floats:
        return np.array([state.diffusivity for state in self.states])

    @property
    def rotational_diffusivities(self) -> Floats:
        return np.array([state.rotational_diffusivity for state in self.states])

    @property
    def top_speed(self) -> float:
        return float(self.speeds.max())

    @property
    def top_diffusivity(self) -> float:
        return float(self.diffusivities.max())

    @property
    def top_rotational_diffusivity(self) -> float:
        return float(self.rotational_diffusivities.max())

    @property
    def cycle_duration(self) -> float:
        return sum(state.mean_duration for state in self.states)

    @property
    def start_weights(self) -> Floats:
        """The share of walkers that starts in each state."""
        if len(self.states) == 1:
            return np.ones(1)
        if self.stationary:
            weights = np.array([state.mean_duration for state in self.states])
        else:
            weights = np.array([self._given_weights().get(name, 0.0) for name in self.names])
        return weights / weights.sum()

    def events(self, time: float) -> float:
        """Roughly how many sojourns a walker completes by `time`."""
        if not time or self.states[0].duration is None:
            return 0.0
        cycle = sum(state.duration.capped_mean(time) for state in self.states if state.duration)
        return len(self.states) * time / cycle

    def reach(self, times: Floats, deviations: float = 5.5) -> Floats:
        """How far walkers get at the very most, with Brownian motion counted to `deviations`."""
        return self.top_speed * times + deviations * np.sqrt(2 * self.top_diffusivity * times)
