"""A model: a graph of states in some surroundings, and where in it walkers start."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from rtpsim.basics.arrays import Floats
from rtpsim.basics.numbers import Number, Whole
from rtpsim.basics.values import ConfigError
from rtpsim.basics.varying import by_name
from rtpsim.errors import NoTheory, suggest
from rtpsim.fields.tables import Table
from rtpsim.fields.variables import Variable
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import Scope
from rtpsim.geometry.starts import WithDensity
from rtpsim.geometry.surface import Surface
from rtpsim.laws.durations import Exponential
from rtpsim.laws.states import Choice, State, weights_of
from rtpsim.laws.symmetries import Feature, Kept
from rtpsim.model.binding import Origins, OwnCode, scope_of, unbound
from rtpsim.model.chain import STATIONARY, Chain
from rtpsim.model.surroundings import Reset
from rtpsim.model.varying import ALONG_A_LINE, ON_THE_GRID, Placed, formulas_in
from rtpsim.population.keys import Chemical, Density, Division
from rtpsim.population.validation import MOST_WALKERS, check_population

_ASIDE = "a start position or heading"
NO_WEIGHTS_FOR_DIFFUSION = (
    "a Brownian path that touches a surface does so endlessly often, so what a chance at each "
    "touch does would depend on the step; give each place one rule, as {absorb: x > 0, reflect: "
    "x <= 0} does"
)
# The keys that the theory of free space covers, or whose features declare what they keep. Any other
# keeps nothing.
_ACCOUNTED_FOR = {
    *("dimensions", "states", "start", "speed_spread", "position", "heading", "period"),
    *("walls", "medium", "drift", "reset", "attractant", "extra_events"),
    *("name", "speed", "diffusivity", "rotational_diffusivity", "angular_speed", "aspect_ratio"),
    *("duration", "turn", "next", "taxis"),
    *("parameters", "tables", "variables", "set"),  # which act only through formulas
}


class Model(Chain):
    """States that follow each other, by default in a cycle, and what surrounds them.

    Args:
        states: A list of one state or more.
        dimensions: 1, 2 (the default) or 3.
        start: The state that walkers start in, by its name or by weights for several names. The
            default is stationary: as in a population that has been running for ever.
        speed_spread: Each walker's speeds are scaled by one Gamma factor, whose mean is 1 and whose
            standard deviation is this. By default 0.
        position: Where walkers start: a point, uniform, or a region such as {"box": ...},
            {"wall": 0} or {"density": formula}. By default the origin, or uniform in a medium.
        heading: The first heading, as a vector of any length. By default uniform.
        period: For each axis, the length with which walls repeat, or null (None in Python) if they
            do not. A lone length is for all axes. By default none.
        walls: A list of up to 16 walls. By default none.
        medium: An endless layout of obstacles. By default none.
        drift: A velocity that carries walkers, or a list of them that adds up. By default none.
        reset: When walkers are sent back to their start. By default never.
        attractant: The concentration that taxis senses. By default none.
        extra_events: A list of events of your own kinds. By default none.
        parameters: Numbers by name, of which any other number of the model may be a formula. By
            default none.
        tables: Measured fields by name, which formulas call like functions. By default none.
        variables: Variables by name, which each walker carries. By default none.
        population: The number of walkers that share their fields at the start. By default walkers
            are independent.
        densities: A population's densities by name, each a Density. By default none.
        chemicals: Its chemicals by name, each a Chemical. By default none.
        division: A Division, for walkers that divide. By default a daughter is a plain copy.

    Examples:
        >>> import rtpsim
        >>> run = rtpsim.State(speed=2, duration=rtpsim.Exponential(rate=1))
        >>> model = rtpsim.Model(states=[run])
        >>> model.dimensions, model.states[0].name
        (2, 'state_0')
    """

    parameters: Annotated[tuple[tuple[str, float], ...] | None, *by_name(Number)] = None
    tables: Annotated[tuple[tuple[str, Table], ...] | None, *by_name(Table)] = None
    variables: Annotated[tuple[tuple[str, Variable], ...] | None, *by_name(Variable)] = None
    population: Annotated[Whole, Field(ge=1, le=MOST_WALKERS)] | None = None
    densities: Annotated[tuple[tuple[str, Density], ...] | None, *by_name(Density)] = None
    chemicals: Annotated[tuple[tuple[str, Chemical], ...] | None, *by_name(Chemical)] = None
    division: Division | None = None
    _origins: Origins = PrivateAttr(default_factory=Origins)
    _own_code: OwnCode = PrivateAttr(default=OwnCode())

    @model_validator(mode="after")
    def _states_fit(self) -> Self:
        for i, state in enumerate(self.states):
            if state.name in self.names[:i]:
                raise ConfigError(f"two states are named '{state.name}'", "states", i, "name")
            if self.names[i].lower() == STATIONARY:
                raise ConfigError(
                    "'stationary' is a kind of start, so it cannot name a state",
                    "states",
                    i,
                    "name",
                )
            if state.next is not None:
                if state.duration is None:
                    raise ConfigError(
                        "needs a duration: a state without one is never left", "states", i, "next"
                    )
                self._check_choice(state.next, self.names, "states", i, "next")
            self._check_dimensions(state, "states", i)
            if state.taxis and not self.attractant:
                raise ConfigError(
                    "needs an attractant in the model, such as {law: linear, gradient: [1, 0]}",
                    "states",
                    i,
                    "taxis",
                )
            if state.taxis and not isinstance(state.duration, Exponential):
                raise ConfigError(
                    "multiplies a rate, so it needs an exponential duration", "states", i, "taxis"
                )
        for i, wall in enumerate(self.walls):
            self._check_surface(wall, "walls", i)
        if self.medium:
            self._check_surface(self.medium, "medium")
        if not (self.top_speed or self.top_diffusivity or self.drift or self.population):
            raise ConfigError(
                "no state has a speed or a diffusivity, so nothing would move", "states"
            )
        return self

    def _check_choice(self, choice: Choice, allowed: list[str], *path: str | int) -> None:
        for name in weights_of(choice):
            if name not in self.names:
                raise ConfigError(f"no state is named '{name}'; {suggest(name, allowed)}", *path)
        if not any(weights_of(choice).values()):
            raise ConfigError("needs a weight above 0", *path)

    def _check_surface(self, surface: Surface, *path: str | int) -> None:
        if surface.enter is not None:
            if surface.rules.always.absorbs:
                raise ConfigError(
                    "cannot go with 'absorb': an absorbed walker enters no state", *path, "enter"
                )
            self._check_choice(surface.enter, self.names, *path, "enter")
        if surface.may.aligns and self.dimensions == 1:
            raise ConfigError(
                "'align' needs 2 or 3 dimensions: on a line no heading is parallel to a wall",
                *path,
                "rule",
            )
        if surface.has_chance and self.top_diffusivity:
            raise ConfigError(NO_WEIGHTS_FOR_DIFFUSION, *path, "rule")
        both = next(
            (state.name for state in self.states if state.speed and state.diffusivity), None
        )
        if both and surface.needs_swimmers:
            key = "rule" if surface.rules.need_swimmers else "enter"
            cause = (
                f"acts when swimming brings a walker there, and '{both}' both swims and diffuses"
            )
            raise ConfigError(
                f"{cause}; take its diffusivity away, or use 'slide' or 'reflect' alone", *path, key
            )

    def _check_dimensions(self, state: State, *path: str | int) -> None:
        here = f"and this model has {self.dimensions}"
        if state.rotational_diffusivity and self.dimensions == 1:
            raise ConfigError(
                f"needs 2 or 3 dimensions, {here}: on a line a heading can only flip",
                *path,
                "rotational_diffusivity",
            )
        if state.angular_speed and self.dimensions != 2:
            raise ConfigError(f"circling needs 2 dimensions, {here}", *path, "angular_speed")
        if state.align and (self.dimensions == 1 or len(state.align) != self.dimensions):
            raise ConfigError(
                f"needs 2 or 3 dimensions, and one entry for each; it has {len(state.align)}, "
                f"{here}",
                *path,
                "align",
            )
        if state.turn.only_in_space and self.dimensions != 3:
            raise ConfigError(
                f"'{state.turn.law}' needs 3 dimensions, {here}", *path, "turn", "law"
            )

    @model_validator(mode="after")
    def _start_fits(self) -> Self:
        if not self.stationary:
            self._check_choice(self.start, [*self.names, STATIONARY], "start")
        elif cause := self.why_not_stationary():
            if endless := [i for i, state in enumerate(self.states) if state.duration is None]:
                advice = (
                    f"is missing, so the start cannot be stationary: {cause}; add one, or name a "
                    "state to start in"
                )
                raise ConfigError(advice, "states", endless[0], "duration")
            raise ConfigError(
                f"cannot be stationary, as {cause}; name a state to start in", "start"
            )
        return self

    @model_validator(mode="after")
    def _sets_its_variables(self) -> Self:
        holders: list[tuple[State | Surface | Reset | Division | None, tuple[str | int, ...]]] = [
            (self.medium, ("medium",)),
            (self.reset, ("reset",)),
            (self.division, ("division",)),
        ]
        holders += [
            (each, (key, i))
            for key in ("states", "walls")
            for i, each in enumerate(getattr(self, key))
        ]
        known = dict(self.variables or ())
        for name, variable in known.items():
            if variable.along is not None and len(variable.along) != self.dimensions:
                needed = f"needs one entry for each of the {self.dimensions} dimensions"
                raise ConfigError(needed, "variables", name, "along")
        for holder, path in holders:
            for name, _ in (holder and holder.set) or ():
                if name not in known:
                    hint = suggest(name, known) if known else "name it under 'variables'"
                    raise ConfigError(f"is no variable; {hint}", *path, "set", name)
        return self

    @model_validator(mode="after")
    def _population_fits(self) -> Self:
        densities, chemicals = dict(self.densities or ()), dict(self.chemicals or ())
        check_population(self, self.population, densities, chemicals, self.division)
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _in_its_scope(cls, given: Any, validated: Callable[[Any], Self]) -> Self:
        """This comes last, so that it is around all the others."""
        if not isinstance(given, Mapping):
            return validated(given)
        written = unbound(given)
        scope, read = scope_of(written)
        with scope.entered():
            model = validated(read)
        changeable = {**written, "tables": read.get("tables")} if scope.parameters else None
        model._origins = Origins(scope, changeable, dict(model))
        return model

    @property
    def scope(self) -> Scope:
        return self._origins.scope

    def as_written(self) -> dict[str, Any] | None:
        """Returns the model with the formulas of parameters that its numbers came from.

        Those parameters can then still be changed.
        """
        return self._origins.written if self._origins.fields == dict(self) else None

    @property
    def formulas(self) -> list[Placed]:
        """Those that a step evaluates. A population's grid evaluates its own."""
        return [each for each in formulas_in(self) if each.path[0] not in ON_THE_GRID]

    @property
    def shared_fields(self) -> list[str]:
        """The names of a population's densities and chemicals."""
        return [name for name, _ in (*(self.densities or ()), *(self.chemicals or ()))]

    @property
    def senses_fields(self) -> bool:
        return any(each.formula.fields for each in self.formulas)

    @property
    def branches(self) -> bool:
        """Whether walkers divide or die."""
        return any(state.divide or state.die for state in self.states)

    @property
    def guarded(self) -> list[Placed]:
        """The formulas whose values are checked at every step.

        Each variable is one, for what was drawn or set.
        """
        with self.scope.entered():
            variables = [
                Placed(("variables", name), Formula.of(name)) for name, _ in self.variables or ()
            ]
        return [
            *variables,
            *(each for each in self.formulas if not each.is_drawn and each.role != "rule"),
        ]

    def varies(self, *roles: str) -> bool:
        return any(each.role in roles for each in self.formulas)

    @property
    def is_carried(self) -> bool:
        return bool(self.drift) or self.varies("diffusivity")

    @property
    def constant_growth(self) -> float | None:
        """The rate of division less that of death, if it is one number for every walker."""
        rates = [(state.divide or 0.0, state.die or 0.0) for state in self.states]
        if any(isinstance(each, Formula) for pair in rates for each in pair):
            return None
        growths = {divide - die for divide, die in rates}
        return growths.pop() if len(growths) == 1 else None

    def _features(self) -> Iterator[Feature]:
        (push, trap), curved = self.affine_drift, self.curved_drifts
        yield from (Feature("walls", wall.keeps()) for wall in self.walls)
        if self.period:
            yield Feature("a period", Kept.MEAN_CHORD if self.walls else ~Kept.NOTHING)
        if self.medium:
            yield Feature("a medium", self.medium.keeps())
        if len(self.drift) > len(curved):
            central = Kept.NOTHING if push.any() else Kept.ISOTROPY
            uniform = Kept.NOTHING if trap else Kept.WALLS_ON_A_LINE | Kept.CLIMBING
            yield Feature("drift", Kept.MOMENTS | Kept.MASTER_EQUATION | central | uniform)
        yield from (Feature("drift", each.keeps) for each in curved)
        if self.reset and self.reset.is_poisson and self.reset_rate:
            yield Feature(
                "resetting",
                Kept.ISOTROPY | Kept.MOMENTS | Kept.WALLS_ON_A_LINE | Kept.MASTER_EQUATION,
            )
        elif self.reset and self.reset_rate:
            yield Feature(
                "such resets", Kept.MASTER_EQUATION if self.reset.varying_rate else Kept.ISOTROPY
            )
        for each in self.formulas:
            if each.acts:
                yield Feature(
                    "formulas",
                    Kept.NOTHING if each.formula.senses - ALONG_A_LINE else Kept.MASTER_EQUATION,
                )
        if self.taxis_laws:
            yield Feature("taxis", Kept.CLIMBING)
        yield from (
            Feature(f"the event '{each.law}'", each.keeps) for each in self.extra_events or ()
        )
        if isinstance(self.region, WithDensity):  # the theories of a spread start take it as even
            yield Feature(_ASIDE)
        elif self.region:
            yield Feature(
                _ASIDE,
                Kept.MEAN_CHORD | Kept.TAYLOR_DISPERSION | Kept.CLIMBING | Kept.MASTER_EQUATION,
            )
        elif self.heading or self.origin.any():
            yield Feature(_ASIDE, ~Kept.ISOTROPY)
        for holder in (self, *self.states):
            yield from (
                Feature(f"'{key}'") for key, value in holder if value and key not in _ACCOUNTED_FOR
            )

    def lost(self, wanted: Kept) -> str:
        """Returns why the model does not keep all that is `wanted`, or nothing if it does."""
        names = list(
            dict.fromkeys(each.name for each in self._features() if wanted not in each.keeps)
        )
        names = [name for name in names if name != _ASIDE] or names
        return f"there is no exact result with {' and '.join(names)}" if names else ""

    def require(self, wanted: Kept) -> None:
        reason = self.lost(wanted)
        if reason:
            raise NoTheory(reason)

    @property
    def moves_freely(self) -> bool:
        """Whether nothing acts on a walker, wherever and however it starts."""
        return not self.lost(Kept.FREE_MOTION)

    @property
    def is_isotropic(self) -> bool:
        return not self.lost(Kept.ISOTROPY)

    @property
    def beyond_theory(self) -> str:
        """Why the theory of free space does not describe this model; empty if it does."""
        return self.lost(Kept.FREE_MOTION | Kept.ISOTROPY)

    def reach(self, times: Floats, deviations: float = 5.5) -> Floats:
        """Returns how far walkers get at most.

        Brownian motion and the spread of speeds are counted to so many `deviations`.
        """
        excess = deviations * self.speed_spread
        fastest = self.top_speed * (1 + excess + excess**2 / 2)  # a Gamma variable's tail bound
        push, trap = self.affine_drift
        fastest += float(np.linalg.norm(push - trap * self.origin))
        # only a flow moves it, and any scale will do to begin with
        if not (fastest or self.top_diffusivity):
            fastest = 1.0
        reach = fastest * times + deviations * np.sqrt(2 * self.top_diffusivity * times)
        for flow in self.curved_drifts:
            distance = float(np.linalg.norm(self.origin)) + np.minimum(reach, 2 * self.domain)
            reach = reach + flow.speed_within(distance) * times
        return reach

    def with_speed_factor(self, factor: float) -> Self:
        """Returns the model of the walkers whose speeds are scaled by exactly that factor."""
        states = tuple(
            state.model_copy(update={"speed": state.speed * float(factor)}) for state in self.states
        )
        return self.model_copy(update={"states": states, "speed_spread": 0.0})
