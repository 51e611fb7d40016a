"""A model: a graph of states in some surroundings, and where in it walkers start."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rtpsim.basics.numbers import Number, between
from rtpsim.basics.values import Floats, Mistake
from rtpsim.errors import suggest
from rtpsim.model import graph
from rtpsim.model.durations import Exponential
from rtpsim.model.states import Choice, State, weights_of
from rtpsim.model.surroundings import Surroundings
from rtpsim.model.taxis import TaxisLaw
from rtpsim.model.walls import Surface

MOST_STATES = 64
STATIONARY = "stationary"


class Model(Surroundings):
    """States that follow each other, by default in a cycle, and what surrounds them.

    Args:
        states: One State or more.
        dimensions: 1, 2 (the default) or 3.
        start: A state's name, weights by name, or stationary (the default).
        speed_spread: The relative spread of speeds from walker to walker. By default 0.
        position: Where walkers start: a point, uniform, {"box": ...} or {"wall": 0}. By default the origin, or uniform
            in a medium.
        heading: A vector. By default uniform.
        walls: Up to 16 planes, spheres and cylinders. By default none.
        medium: An endless layout of obstacles. By default none.
        drift: A drift, or a list that adds up. By default none.
        reset: A Reset. By default none.
        attractant: What taxis senses. By default none.

    Examples:
        >>> import rtpsim
        >>> run = rtpsim.State(speed=2, duration=rtpsim.Exponential(rate=1))
        >>> model = rtpsim.Model(states=[run])
        >>> model.dimensions, model.states[0].name
        (2, 'state_0')
    """

    speed_spread: Annotated[Number, *between(0, 10)] = 0.0
    states: Annotated[tuple[State, ...], Field(min_length=1, max_length=MOST_STATES)]
    start: Choice = STATIONARY

    @field_validator("states")
    @classmethod
    def _name_all(cls, states: tuple[State, ...]) -> tuple[State, ...]:
        return tuple(state.model_copy(update={"name": state.name or f"state_{i}"}) for i, state in enumerate(states))

    @field_validator("start")
    @classmethod
    def _in_any_case(cls, start: Choice) -> Choice:
        return STATIONARY if str(start).lower() == STATIONARY else start

    @model_validator(mode="after")
    def _states_fit(self) -> Self:
        for i, state in enumerate(self.states):
            if state.name in self.names[:i]:
                raise Mistake(f"two states are named '{state.name}'", "states", i, "name")
            if self.names[i].lower() == STATIONARY:
                raise Mistake("'stationary' is a kind of start, so it cannot name a state", "states", i, "name")
            if state.next is not None:
                if state.duration is None:
                    raise Mistake("needs a duration: a state without one is never left", "states", i, "next")
                self._check_choice(state.next, self.names, "states", i, "next")
            self._check_dimensions(state, "states", i)
            if state.taxis and not self.attractant:
                raise Mistake(
                    "needs an attractant in the model, such as {law: linear, gradient: [1, 0]}", "states", i, "taxis"
                )
            if state.taxis and not isinstance(state.duration, Exponential):
                raise Mistake("multiplies a rate, so it needs an exponential duration", "states", i, "taxis")
        for surface, path in [*((wall, ("walls", i)) for i, wall in enumerate(self.walls)), (self.medium, ("medium",))]:
            if surface:
                self._check_surface(surface, *path)
        if not (self.top_speed or self.top_diffusivity or self.drift):
            raise Mistake("no state has a speed or a diffusivity, so nothing would move", "states")
        return self

    def _check_choice(self, choice: Choice, allowed: list[str], *path: str | int) -> None:
        for name in weights_of(choice):
            if name not in self.names:
                raise Mistake(f"no state is named '{name}'; {suggest(name, allowed)}", *path)
        if not any(weights_of(choice).values()):
            raise Mistake("needs a weight above 0", *path)

    def _check_surface(self, surface: Surface, *path: str | int) -> None:
        if surface.enter is not None:
            if surface.rule == "absorb":
                raise Mistake("cannot go with 'absorb': an absorbed walker enters no state", *path, "enter")
            self._check_choice(surface.enter, self.names, *path, "enter")
        both = next((state.name for state in self.states if state.speed and state.diffusivity), None)
        if both and surface.needs_swimmers:
            key = "rule" if surface.rule in ("stop", "scatter") else "enter"
            cause = f"acts when swimming brings a walker there, and '{both}' both swims and diffuses"
            raise Mistake(f"{cause}; take its diffusivity away, or use 'slide' or 'reflect' alone", *path, key)

    def _check_dimensions(self, state: State, *path: str | int) -> None:
        here = f"and this model has {self.dimensions}"
        if state.rotational_diffusivity and self.dimensions == 1:
            raise Mistake(
                f"needs 2 or 3 dimensions, {here}: on a line a heading can only flip", *path, "rotational_diffusivity"
            )
        if state.angular_speed and self.dimensions != 2:
            raise Mistake(f"circling needs 2 dimensions, {here}", *path, "angular_speed")
        if state.turn.only_in_space and self.dimensions != 3:
            raise Mistake(f"'{state.turn.law}' needs 3 dimensions, {here}", *path, "turn", "law")

    @model_validator(mode="after")
    def _start_fits(self) -> Self:
        if not self.stationary:
            self._check_choice(self.start, [*self.names, STATIONARY], "start")
        elif cause := self.why_not_stationary():
            if endless := [i for i, state in enumerate(self.states) if state.duration is None]:
                advice = f"is missing, so the start cannot be stationary: {cause}; add one, or name a state to start in"
                raise Mistake(advice, "states", endless[0], "duration")
            raise Mistake(f"cannot be stationary, as {cause}; name a state to start in", "start")
        return self

    def why_not_stationary(self) -> str:
        """Empty if the states have one steady state, and walkers can be started in it."""
        classes = graph.closed_classes(self.transitions)
        if len(classes) > 1:
            first, second = (self.names[members[0]] for members in classes[:2])
            return f"there is no single steady state: '{first}' and '{second}' never lead to each other"
        for state in (self.states[index] for index in classes[0]):
            if state.duration is None and len(self.states) > 1:
                return f"there is no single steady state, as '{state.name}' has no duration and is never left"
            if state.duration and (math.isinf(state.mean_duration) or state.duration.sample_residual is None):
                lack = "has an infinite mean" if math.isinf(state.mean_duration) else "defines no sample_residual"
                return f"the duration of '{state.name}' {lack}"
        return ""

    def _shares(self, choice: Choice) -> Floats:
        given = weights_of(choice)
        weights = np.array([given.get(name, 0.0) for name in self.names])
        return weights / weights.sum()

    @property
    def names(self) -> list[str]:
        return [str(state.name) for state in self.states]

    @property
    def taxis_laws(self) -> list[TaxisLaw]:
        return list(dict.fromkeys(state.taxis for state in self.states if state.taxis))

    @property
    def moves_freely(self) -> bool:
        """Whether nothing acts on a walker, wherever and however it starts."""
        return not (self.surfaces or self.region or self.drift or self.reset_rate or self.taxis_laws)

    @property
    def is_isotropic(self) -> bool:
        """About the origin."""
        starts_aside = self.origin.any() or self.heading or self.region
        is_led = self.affine_drift[0].any() or self.curved_drifts or self.taxis_laws
        walls_are_central = all(wall.size() == wall.curvature_radius() for wall in self.walls)
        return walls_are_central and not (starts_aside or is_led or self.medium)

    @property
    def beyond_theory(self) -> str:
        """Why the theory of free space does not describe this model; empty if it does."""
        parts = {
            "walls": self.walls,
            "a medium": self.medium,
            "drift": self.drift,
            "resetting": self.reset_rate,
            "taxis": self.taxis_laws,
        }
        present = [name for name, there in parts.items() if there]
        if not present and not self.is_isotropic:
            present = ["a start position or heading"]
        return f"there is no exact result with {' and '.join(present)}" if present else ""

    @property
    def stationary(self) -> bool:
        return self.start == STATIONARY

    @property
    def transitions(self) -> Floats:
        """The chance that state j follows state i. One that is never left counts as following itself."""
        count = len(self.states)
        matrix = np.zeros((count, count))
        for i, state in enumerate(self.states):
            if state.next is not None:
                matrix[i] = self._shares(state.next)
            else:
                matrix[i, (i + 1) % count if state.duration else i] = 1
        return matrix

    @property
    def is_cycle(self) -> bool:
        return bool(np.all(self.transitions == np.roll(np.eye(len(self.states)), 1, axis=1)))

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
    def angular_speeds(self) -> Floats:
        return np.array([state.angular_speed for state in self.states])

    @property
    def mean_durations(self) -> Floats:
        return np.array([state.mean_duration for state in self.states])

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
        return float(self.mean_durations.sum())

    @property
    def switches(self) -> bool:
        """Whether any sojourn ever ends."""
        return any(state.duration for state in self.states) or any(each.enter for each in self.surfaces)

    @property
    def start_weights(self) -> Floats:
        """The share of walkers that starts in each state."""
        if len(self.states) == 1:
            return np.ones(1)
        if not self.stationary:
            return self._shares(self.start)
        transitions = self.transitions
        visits = graph.visit_shares(transitions, graph.closed_classes(transitions)[0])
        weights = visits * np.where(visits > 0, self.mean_durations, 0)
        return weights / weights.sum()

    def visits(self, time: float) -> Floats:
        """By [state, first state], roughly how many visits are begun by `time`."""
        means = np.array([state.duration.capped_mean(time) if state.duration else time for state in self.states])
        outlasting = np.clip(means / time, 1e-15, 1)  # the chance that a visit is the last
        return np.abs(np.linalg.inv(np.eye(len(means)) - self.transitions.T * (1 - outlasting)))

    def events(self, time: float) -> float:
        """Roughly how many sojourns a walker completes by `time`."""
        return max(float(self.visits(time).sum(axis=0) @ self.start_weights) - 1, 0.0) if time else 0.0

    @property
    def reached(self) -> Floats:
        """Whether any walker ever is in each state."""
        return np.asarray(graph.reachable(self.transitions)[self.start_weights > 0].any(axis=0))

    def reach(self, times: Floats, deviations: float = 5.5) -> Floats:
        """How far walkers get at most, with Brownian motion and the spread of speeds counted to `deviations`."""
        excess = deviations * self.speed_spread
        fastest = self.top_speed * (1 + excess + excess**2 / 2)  # a Gamma variable's tail bound
        push, trap = self.affine_drift
        fastest += float(np.linalg.norm(push - trap * self.origin))
        if not (fastest or self.top_diffusivity):  # only a flow moves it, and any scale will do to begin with
            fastest = 1.0
        reach = fastest * times + deviations * np.sqrt(2 * self.top_diffusivity * times)
        for flow in self.curved_drifts:
            distance = float(np.linalg.norm(self.origin)) + np.minimum(reach, 2 * self.room)
            reach = reach + flow.speed_within(distance) * times
        return reach

    def paced(self, factor: float) -> Self:
        """The walkers whose speeds are scaled by exactly that factor."""
        states = tuple(state.model_copy(update={"speed": state.speed * float(factor)}) for state in self.states)
        return self.model_copy(update={"states": states, "speed_spread": 0.0})
