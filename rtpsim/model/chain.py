"""The states of a model as a Markov chain: their numbers, their order, and their shares."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.basics.numbers import Number, between
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.laws import graph
from rtpsim.laws.states import Choice, State, weights_of
from rtpsim.laws.taxis import TaxisLaw
from rtpsim.model.surroundings import Surroundings

MOST_STATES = 64
STATIONARY = "stationary"


class Chain(Surroundings):
    speed_spread: Annotated[Number, *between(0, 10)] = 0.0
    states: Annotated[tuple[State, ...], Field(min_length=1, max_length=MOST_STATES)]
    start: Choice = STATIONARY

    @field_validator("states")
    @classmethod
    def _name_all(cls, states: tuple[State, ...]) -> tuple[State, ...]:
        return tuple(
            state.model_copy(update={"name": state.name or f"state_{i}"})
            for i, state in enumerate(states)
        )

    @field_validator("start")
    @classmethod
    def _in_any_case(cls, start: Choice) -> Choice:
        return STATIONARY if str(start).lower() == STATIONARY else start

    def _mean_at_the_start(self, state: State) -> float:
        """Returns the state's mean duration.

        A formula counts with its value at the start, over all headings, and is NaN if it has none.
        """
        if not (rate := state.duration and state.duration.varying_rate):
            return state.mean_duration
        if rate.senses & {"age", "variable", "field"}:
            return math.nan
        axes = np.eye(self.dimensions)
        headings = np.hstack([axes, -axes]) if self.first_heading is None else self.first_heading
        value = rate.at(
            Places(tuple(self.origin), tuple(headings), self.states.index(state))
        ).mean()
        return 1 / value if value > 0 else math.nan

    def why_not_stationary(self) -> str:
        """Returns nothing if the states have one steady state, and walkers can be started in it."""
        if len(self.states) > 1 and not all(
            self._mean_at_the_start(state) > 0 for state in self.states
        ):
            return (
                "a rate that is a formula has no one positive value at the start, so the states' "
                "shares are unknown"
            )
        classes = graph.closed_classes(self.transitions)
        if len(classes) > 1:
            first, second = (self.names[members[0]] for members in classes[:2])
            return (
                f"there is no single steady state: '{first}' and '{second}' never lead to each "
                "other"
            )
        for state in (self.states[index] for index in classes[0]):
            if state.duration is None and len(self.states) > 1:
                return (
                    f"there is no single steady state, as '{state.name}' has no duration and is "
                    "never left"
                )
            if state.duration and (
                math.isinf(state.mean_duration) or state.duration.sample_residual is None
            ):
                lack = (
                    "has an infinite mean"
                    if math.isinf(state.mean_duration)
                    else "defines no sample_residual"
                )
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
    def stationary(self) -> bool:
        return self.start == STATIONARY

    @property
    def transitions(self) -> Floats:
        """The chance that state j follows state i. One that is never left follows itself."""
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

    def constants(self, key: str) -> Floats:
        """Returns a key's value in each state, with 0 for a formula.

        `speeds` and its like have a rough size for one.
        """
        return np.array(
            [
                0.0 if isinstance(each := getattr(state, key), Formula) else each
                for state in self.states
            ]
        )

    @property
    def speeds(self) -> Floats:
        return np.array([float(state.speed) for state in self.states])

    @property
    def diffusivities(self) -> Floats:
        return np.array([float(state.diffusivity) for state in self.states])

    @property
    def rotational_diffusivities(self) -> Floats:
        return np.array([float(state.rotational_diffusivity) for state in self.states])

    @property
    def angular_speeds(self) -> Floats:
        return np.array([float(state.angular_speed) for state in self.states])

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
        return any(state.duration for state in self.states) or any(
            each.enter for each in self.surfaces
        )

    @property
    def start_weights(self) -> Floats:
        """The share of walkers that starts in each state."""
        if len(self.states) == 1:
            return np.ones(1)
        if not self.stationary:
            return self._shares(self.start)
        transitions = self.transitions
        visits = graph.visit_shares(transitions, graph.closed_classes(transitions)[0])
        weights = visits * np.where(visits > 0, [*map(self._mean_at_the_start, self.states)], 0)
        return weights / weights.sum()

    def visits(self, time: float) -> Floats:
        """Returns roughly how many visits are begun by `time`, by [state, first state]."""
        means = np.array(
            [state.duration.capped_mean(time) if state.duration else time for state in self.states]
        )
        outlasting = np.clip(means / time, 1e-15, 1)  # the chance that a visit is the last
        return np.abs(np.linalg.inv(np.eye(len(means)) - self.transitions.T * (1 - outlasting)))

    def events(self, time: float) -> float:
        """Returns roughly how many sojourns a walker completes by `time`."""
        return (
            max(float(self.visits(time).sum(axis=0) @ self.start_weights) - 1, 0.0) if time else 0.0
        )

    @property
    def reached(self) -> Mask:
        """Whether any walker ever is in each state."""
        return np.asarray(graph.reachable(self.transitions)[self.start_weights > 0].any(axis=0))
