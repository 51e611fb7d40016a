"""The settings of one run."""

import collections
import functools
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from rtpsim.basics.arrays import Floats, Plain
from rtpsim.basics.grids import Times
from rtpsim.basics.numbers import Positive, Whole
from rtpsim.basics.values import ConfigError, Frozen, as_sequence, lowercase
from rtpsim.config import document
from rtpsim.config.variables import fault_of_variables
from rtpsim.formulas.formula import Formula
from rtpsim.kernel.requests import FAMILY
from rtpsim.model import Model
from rtpsim.model.arrivals import fault_of_rules
from rtpsim.model.coverage import why_tables_miss_the_run
from rtpsim.model.precision import SAFE, WORKABLE, Limits, why_not_float32
from rtpsim.model.step_limits import (
    drains,
    rotation_per_step,
    step_limits_of,
)
from rtpsim.model.varying import formulas_in
from rtpsim.observables import Observable, typed
from rtpsim.observables.displacement import CURVES
from rtpsim.observables.trajectories import Trajectories
from rtpsim.plugins import is_built_in, plain_name
from rtpsim.population.estimates import fault_in_a_population
from rtpsim.population.grid import grid_of
from rtpsim.population.theory import BIAS as POPULATION_BIAS
from rtpsim.population.theory import fault_of_growth
from rtpsim.rare.coverage import hidden_from_a_comb
from rtpsim.rare.validation import ALWAYS, COMBS, fault_of_model, fault_of_observable, misses_resets

MOST_EVENTS = 1e9  # a walker counts its events in 32 bits, rejected draws included
MOST_NUMBERS = 500_000  # that one walker's observables hold
LENGTHS = (1e-15, 1e15)  # the tally holds r¹⁶ in float64
THEORY_LENGTHS = (1e-30, 1e30)
ROTATION_PER_STEP = 0.05  # (d - 1) D_R × time step
CIRCLING_PER_STEP = 0.2  # radians
FINER = 4  # that is, in surroundings, where a step is straight
STEPPED_BIAS = 1e-3  # in surroundings that need steps
ROTATION_BIAS = 0.04  # times the square of D_R dt; benchmarks/bias.py measures it
ROUNDING_BIAS = {"float32": 5e-6, "float64": 3e-7}  # in float64 the random numbers' 31 bits set it
UNASKED_BINS = 32  # the cost of a histogram's theory grows steeply with its bins
Setting = TypeVar("Setting")


def _by_name(entry: Any) -> Mapping[str, Any]:
    """An entry under `observables` is a mapping of names to options, an Observable, or a bare
    name.
    """
    if isinstance(entry, Mapping):
        return entry
    return {entry.name: entry} if isinstance(entry, Observable) else {str(entry): None}


def _observables_of(name: str, options: Any, model: Model | None) -> list[Observable]:
    if name in CURVES or options is False:
        return []
    if name in typed.GROUPS and name not in Observable.registry.members:
        return typed.read_group(name, options, model) if model else []
    return [
        Observable.registry.find(name).model_validate({} if options in (None, True) else options)
    ]


def _unit_of(model: Model | None, rare: str | None) -> int:
    return FAMILY if rare in COMBS else (model and model.population) or 1


def _fault_of(rare: str | None, model: Model, kind: type[Observable]) -> str:
    return fault_of_observable(rare, model, kind) or fault_in_a_population(model, kind)


class Config(Frozen):
    """A model, how many walkers to send, and what to observe.

    Args:
        model: The walkers' states and their surroundings.
        times: When walkers are observed: a list in any order, in which 0 is allowed, or a range.
        walkers: How many walkers are simulated. A comb rounds this up to whole families.
        seed: A whole number from 0 to 2⁶⁴ - 1. By default one is drawn, printed and stored.
        observables: What to observe beside what every run has: a list of names, or names with their
            options.
        sweep: Dotted keys, each with a list of values or a range. Every combination is run into one
            file. By default none.
        precision: The arithmetic of the walkers, float32 or float64. Sums are in float64 either
            way. By default float32, unless that cannot be trusted with the model.
        time_step: The longest time step, in a model that needs steps. By default steps are chosen
            for you.
        rare: Gives walkers weights, to reach rare events: first_sojourn for early times, and x or r
            for the tails of that coordinate. By default none.
    """

    model: Model
    rare: Annotated[Literal["first_sojourn", "x", "r"] | None, BeforeValidator(lowercase)] = None
    walkers: Annotated[Whole, Field(ge=1, le=10**18, validate_default=True)] = 100_000
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] | None = None
    times: Times
    observables: Annotated[tuple[Observable, ...], Field(validate_default=True)] = ()
    precision: Annotated[Literal["float32", "float64"], BeforeValidator(lowercase)] = "float32"
    time_step: Positive | None = None

    @field_validator("model")
    @classmethod
    def _has_a_grid(cls, model: Model) -> Model:
        if model.shared_fields:
            grid_of(model)
        return model

    @field_validator("rare")
    @classmethod
    def _serves_the_model(cls, rare: str | None, info: ValidationInfo) -> str | None:
        if rare and "model" in info.data and (fault := fault_of_model(rare, info.data["model"])):
            raise ValueError(fault)
        return rare

    @field_validator("walkers")
    @classmethod
    def _in_whole_units(cls, walkers: int, info: ValidationInfo) -> int:
        unit = _unit_of(info.data.get("model"), info.data.get("rare"))
        return (walkers + unit - 1) // unit * unit

    @field_validator("times")
    @classmethod
    def _some_time_passes(cls, times: tuple[float, ...]) -> tuple[float, ...]:
        if not times[-1]:
            raise ValueError("needs a time above 0")
        return times

    @field_validator("observables", mode="before")
    @classmethod
    def _read_observables(cls, given: Any, info: ValidationInfo) -> tuple[Observable, ...]:
        entries: dict[str, Any] = {**dict.fromkeys(ALWAYS), "x_histogram": {"bins": UNASKED_BINS}}
        rare = info.data.get("rare")
        if model := info.data.get("model"):
            kinds = Observable.registry.members
            entries |= {name: None for name, kind in kinds.items() if kind.is_default(model)}
            refused = [name for name in entries if _fault_of(rare, model, kinds[name])]
            entries = {name: options for name, options in entries.items() if name not in refused}
        for item in as_sequence(given or ()):
            entries |= {plain_name(name): options for name, options in _by_name(item).items()}
        found = []
        for name, options in entries.items():
            try:
                if (name in CURVES or name == "displacement") and options not in (None, True, {}):
                    raise ValueError(
                        "is always there, at the config's own times, and has no options"
                    )
                if name in ALWAYS and options is False:
                    raise ValueError("is always there, and cannot be switched off")
                for chosen in _observables_of(name, options, model):
                    if model:
                        chosen.check(model)
                        if fault := _fault_of(rare, model, type(chosen)):
                            raise ValueError(fault)
                    if rare and chosen.why_not_weighted():
                        raise ValueError(chosen.why_not_weighted())
                    times = info.data.get("times", (1.0,))
                    found.append(chosen.for_model(model, times) if model else chosen)
            except ValidationError as error:
                raise ConfigError.within(error, name) from None
            except ValueError as error:
                raise ConfigError(str(error), name, *getattr(error, "path", ())) from None
        counts = collections.Counter(each.name for each in found)
        if twice := next((name for name in counts if counts[name] > 1), ""):
            raise ValueError(f"'{twice}' names both an average and a histogram")
        return tuple(
            sorted(
                found,
                key=lambda each: (each.name not in ALWAYS, each.name != "x_histogram", each.name),
            )
        )

    @field_validator("times", "observables", "time_step", mode="wrap")
    @classmethod
    def _with_parameters(
        cls, given: Plain, validated: Callable[[Plain], Setting], info: ValidationInfo
    ) -> Setting:
        """Lets these name the model's parameters. It comes last, and so is around the others."""
        if "model" not in info.data:
            return validated(given)
        with info.data["model"].scope.entered():
            return validated(given)

    @field_serializer("observables")
    def _write_observables(self, observables: tuple[Observable, ...]) -> dict[str, Any]:
        written: dict[str, Any] = {}
        for each in (each for each in observables if each.name != "displacement"):
            holder = (
                written.setdefault(each.group, {}) if isinstance(each, typed.Typed) else written
            )
            holder[each.name] = each.options(self.times)
        defaults = [
            name
            for name, kind in Observable.registry.members.items()
            if kind.is_default(self.model)
        ]
        return written | {name: False for name in ("x_histogram", *defaults) if name not in written}

    @model_validator(mode="after")
    def _within_limits(self, info: ValidationInfo) -> Self:
        simulated = (info.context or {}).get("simulated", True)
        all_stop_early = drains(self.model) and not self.is_combed
        events = (
            self._work(self.last_time)[self.model.reached].max()
            if simulated and not all_stop_early
            else 0
        )
        # the walker's own count then decides
        is_guessed = self.model.varies("rate", "speed", "diffusivity")
        if events > MOST_EVENTS and not is_guessed:
            need = f"a walker would need {events:.2g} events or time steps"
            raise ConfigError(f"{need}; the limit is {MOST_EVENTS:g}", "times")
        if (size := self.numbers_per_walker) > MOST_NUMBERS:
            need = f"need {size:,} numbers a walker"
            raise ConfigError(
                f"{need}; the limit is {MOST_NUMBERS:,}, so use fewer times or bins", "observables"
            )
        nearest, farthest = self.model.reach(
            np.array([min(t for t in self.snapshot_times if t), self.last_time])
        )
        shortest, longest = LENGTHS if simulated else THEORY_LENGTHS
        if nearest < shortest or farthest > longest:
            lengths = f"lengths run from {nearest:.2g} to {farthest:.2g}"
            raise ConfigError(
                f"{lengths}, outside {shortest:g} to {longest:g}; choose another unit", "model"
            )
        if self.rotation_per_step > 1:
            memory = (self.time_step or 0) / self.rotation_per_step
            limit = f"the time in which rotational_diffusivity erases a heading, {memory:g}"
            raise ConfigError(f"must be at most {limit}", "time_step")
        return self

    @model_validator(mode="after")
    def _in_a_precision_that_holds_it(self) -> Self:
        if self.why_float64:
            vars(self)["precision"] = "float64"
        return self

    def __copy__(self) -> Self:
        """A copy is about to be changed, so it keeps nothing that was worked out."""
        copy = super().__copy__()
        for name in vars(self).keys() - type(self).model_fields.keys():
            del vars(copy)[name]
        return copy

    @functools.cached_property
    def formulas(self) -> list[Formula]:
        return [each.formula for each in formulas_in((self.model, *self.observables))]

    def _why_not_float32(self, limits: Limits) -> str:
        events = self.events_per_walker if self.model.variables else 0
        return why_not_float32(self.model, self.formulas, self.last_time, events, limits)

    @property
    def why_float64(self) -> str:
        """Why it is taken although no precision was given; empty if it is not."""
        return "" if "precision" in self.model_fields_set else self._why_not_float32(SAFE)

    @property
    def why_float32_fails(self) -> str:
        """Empty if it does not, or is not used."""
        return self._why_not_float32(WORKABLE) if self.precision == "float32" else ""

    @property
    def is_combed(self) -> bool:
        return self.rare in COMBS

    @property
    def unsound(self) -> str:
        """Why a fresh run is refused; empty if it is not.

        A stored one can still be read, resumed and merged.
        """
        if fault := fault_of_rules(self.model):
            return fault
        if self.rare == "first_sojourn" and misses_resets(self.model, self.snapshot_times):
            return (
                "'rare: first_sojourn' cannot go with resets: it favours no sojourn after one, "
                "and would miss those"
            )
        if self.why_float32_fails:
            return (
                f"float32 cannot hold this model: {self.why_float32_fails}; leave 'precision' "
                "out, or change units"
            )
        missed = why_tables_miss_the_run(self.model, self.formulas, self.last_time)
        return (
            missed or fault_of_variables(self.model) or fault_of_growth(self.model, self.last_time)
        )

    @functools.cached_property
    def hidden(self) -> str:
        """What its comb cannot favour; empty if there is none."""
        return hidden_from_a_comb(self.model, self.last_time) if self.is_combed else ""

    @property
    def unit(self) -> int:
        """The walkers that are not independent of each other."""
        return _unit_of(self.model, self.rare)

    @functools.cached_property
    def moves_freely(self) -> bool:
        """Whether walkers take the quick paths of free space.

        A comb copies them between steps, so it needs steps.
        """
        return self.model.moves_freely and not (
            self.is_combed or self.model.variables or self.uses("age")
        )

    def uses(self, sense: str) -> bool:
        """Whether any formula does."""
        return any(sense in formula.senses for formula in self.formulas)

    @property
    def plug_ins(self) -> list[str]:
        """Their labels, such as 'drift shear'."""
        return sorted(self.plug_in_classes)

    @property
    def plug_in_classes(self) -> dict[str, type]:
        laws: list[Any] = [
            *self.model.drift,
            self.model.attractant,
            *self.model.surfaces,
            *(self.model.extra_events or ()),
        ]
        laws += [
            law for state in self.model.states for law in (state.duration, state.turn, state.taxis)
        ]
        used: list[Any] = [
            *((law, law.law) for law in laws if law),
            *((each, each.name) for each in self.observables),
        ]
        kinds = [
            *((type(each), name) for each, name in used),
            *(
                pair
                for each in self.model.surfaces
                for pair in zip(each.rules, each.rule_weights, strict=True)
            ),
        ]
        return {kind.registry.label(name): kind for kind, name in kinds if not is_built_in(kind)}

    @functools.cached_property
    def snapshot_times(self) -> tuple[float, ...]:
        return tuple(sorted({time for each in self.observables for time in each.snapshot_times()}))

    @functools.cached_property
    def last_time(self) -> float:
        return max(each.last_time() for each in self.observables)

    @property
    def numbers_per_walker(self) -> int:
        return sum(each.size() for each in self.observables)

    def without_trajectories(self) -> Self:
        """What all walkers are observed for."""
        kept = tuple(each for each in self.observables if not isinstance(each, Trajectories))
        return (
            self
            if len(kept) == len(self.observables)
            else self.model_copy(update={"observables": kept})
        )

    @functools.cached_property
    def time_steps(self) -> list[float]:
        """The longest step in each state. Surroundings may shorten it further."""
        model = self.model
        if not model.top_rotational_diffusivity and self.moves_freely:
            return [math.inf] * len(model.states)
        rotation = ROTATION_PER_STEP if self.moves_freely else rotation_per_step(model)
        rates = (model.dimensions - 1) * model.constants("rotational_diffusivity")
        turning = model.constants("angular_speed")
        otherwise = math.inf if self.moves_freely else self.time_step or math.inf
        diffusing = [self.time_step or rotation / rate if rate else otherwise for rate in rates]
        angle = CIRCLING_PER_STEP if self.moves_freely else CIRCLING_PER_STEP / FINER
        circling = [angle / abs(rate) if rate else math.inf for rate in turning]
        return list(map(min, diffusing, circling))

    @property
    def fewest_steps(self) -> int:
        """Before any observation.

        One step gets the moments right, but the sharp front of P(r) needs many.
        """
        return 128 if any(each.name == "radial_histogram" for each in self.observables) else 16

    @property
    def rotation_per_step(self) -> float:
        top = (self.model.dimensions - 1) * self.model.constants("rotational_diffusivity").max()
        if self.time_step:
            return self.time_step * top
        return ROTATION_PER_STEP if top else 0.0

    def _work(self, time: float) -> Floats:
        """The sojourns and time steps of a walker, roughly, by the state that it starts in."""
        model = self.model
        means = np.array(
            [state.duration.capped_mean(time) if state.duration else time for state in model.states]
        )
        steps_per_visit = 1 + means / np.array(self.time_steps)
        for_surroundings = 0 if self.moves_freely else time * step_limits_of(model).work
        return steps_per_visit @ model.visits(time) - 1 + for_surroundings

    @functools.cached_property
    def events_per_walker(self) -> float:
        """An estimate, made before the run."""
        model, time = self.model, self.last_time
        # about when a random walk has crossed the room
        if model.absorbs and math.isfinite(model.domain):
            flight = time / (1 + model.events(time))
            diffusivity = model.top_diffusivity + model.top_speed * min(
                model.top_speed * flight, model.domain
            )
            time = min(time, model.domain**2 / diffusivity) if diffusivity else time
        return max(float(self._work(time) @ model.start_weights), 0.0)

    @functools.cached_property
    def is_stepped(self) -> bool:
        """Whether the result depends on the length of steps."""
        if self.moves_freely:
            return bool(self.model.top_rotational_diffusivity)
        return bool(self.model.shared_fields) or not step_limits_of(self.model).exact

    @functools.cached_property
    def bias(self) -> float:
        """A bound on the kernel's relative error in the MSD, from rounding and time steps."""
        from_rotation = ROTATION_BIAS * self.rotation_per_step**2
        if self.model.senses_fields:
            return POPULATION_BIAS
        if not self.moves_freely and self.is_stepped:
            return STEPPED_BIAS + from_rotation
        return ROUNDING_BIAS[self.precision] + from_rotation

    def with_ranges(self) -> Self:
        """With the histograms' ranges chosen. This is the form that is run and stored."""
        with np.errstate(all="ignore"):
            if self.is_combed:
                observables = tuple(each.with_tails(self.model) for each in self.observables)
            else:
                observables = tuple(each.with_range(self.model) for each in self.observables)
        return self.model_copy(update={"observables": observables})

    def to_mapping(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def to_yaml(self) -> str:
        return document.dump(self.to_mapping())
