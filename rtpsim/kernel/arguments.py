"""From a model to the numbers and functions that a walker takes."""

from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from numpy.typing import DTypeLike

from rtpsim.kernel.calling import array, field_of, sampler_of
from rtpsim.kernel.geometry import surroundings_of
from rtpsim.kernel.parts import parts_of
from rtpsim.kernel.timing import Timing
from rtpsim.model import Exponential, Model, State
from rtpsim.model.varying import NEVER_NEGATIVE
from rtpsim.walker.parameters import Dynamics, Kind, Sampler, Successors

NO_HORIZON = 1e30
# between sightings, for which spare legs save more waiting than they cost registers
FEW_EVENTS = (0.1, 8)
# for which twice the legs save more in keeping totals than they cost at a sighting
MANY_EVENTS = 32


def _can_vary(sampler: Sampler) -> bool:
    """Whether each walker may be given numbers of its own.

    Tables may not, nor what a plug-in may take for scalars.
    """
    return not sampler.plug_in and "cumulative" not in sampler.call.traced


def _samplers(model: Model, state: State, dtype: DTypeLike) -> tuple[Hashable, list[Sampler]]:
    """What tells the state's kind, and its samplers in the order of a `Kind`."""
    duration = state.duration
    if duration and duration.varying_rate:  # a hazard ends the sojourn, unless taxis runs it down
        duration = Exponential(mean=1) if state.taxis else None
    midway = model.stationary and duration and duration.sample_residual
    laws: list[Any] = [(duration, "sample_residual" if midway else "sample"), (duration, "sample")]
    if state.turns and model.switches:
        laws.append((state.turn, state.turn.sampler_in(model.dimensions)))
    samplers = [sampler_of(law, dtype, name) for law, name in laws]
    key = []
    for sampler, (law, _) in zip(samplers, laws, strict=True):
        own_numbers = None if _can_vary(sampler) else law
        key.append((sampler.call.function, sampler.call.fixed, own_numbers))
    return tuple(key), samplers


def _kinds(model: Model, dtype: DTypeLike) -> tuple[tuple[Kind, ...], tuple[int, ...]]:
    """The kinds, and which of them each state is of."""
    keys, samplers = zip(*(_samplers(model, state, dtype) for state in model.states), strict=True)
    distinct = list(dict.fromkeys(keys))

    def shared(key: Hashable, role: int) -> Sampler | None:
        first = samplers[keys.index(key)]
        if role >= len(first):
            return None
        if keys.count(key) == 1 or not _can_vary(first[role]):
            return first[role]
        calls = (
            (own if own_key == key else first)[role].call
            for own_key, own in zip(keys, samplers, strict=True)
        )
        return Sampler(jax.tree.map(lambda *each: np.stack(each, axis=-1), *calls), varies=True)

    kinds: list[Any] = [
        [shared(key, role) for role in range(len(Kind._fields))] for key in distinct
    ]
    return tuple(Kind(*each) for each in kinds), tuple(map(distinct.index, keys))


def _successors(model: Model, dtype: DTypeLike) -> Successors:
    chances = model.transitions
    options = np.argsort(chances == 0, axis=1, kind="stable")[
        :, : np.count_nonzero(chances, axis=1).max()
    ]
    chances = np.take_along_axis(chances, options, axis=1)
    thresholds = np.where(chances > 0, np.cumsum(chances, axis=1) - chances, 2)
    return Successors(array(options.T, np.int32), array(thresholds.T, dtype))


def dynamics_of(
    model: Model, timing: Timing, dtype: DTypeLike, diffusing: bool = False
) -> Dynamics:
    """With `diffusing`, a model without diffusion shares the compiled kernel of one that has it."""
    is_free = timing.is_free

    def unless_zero(values: Any, needed: bool = False) -> Any:
        return array(values, dtype) if needed or np.any(values) else None

    def field(key: str, needed: bool = False) -> Any:
        by_state = [getattr(state, key) for state in model.states]
        return (
            field_of(by_state, dtype, key not in NEVER_NEGATIVE)
            if needed or any(by_state)
            else None
        )

    kinds, kind_of = _kinds(model, dtype)
    return Dynamics(
        dimensions=model.dimensions,
        switches=model.switches,
        kind_of=kind_of,
        kinds=kinds,
        successors=None if model.is_cycle else _successors(model, dtype),
        speed=field("speed", needed=True),
        diffusivity=field("diffusivity", diffusing and is_free),
        rotational_diffusivity=field("rotational_diffusivity"),
        angular_speed=field("angular_speed"),
        speed_factor_shape=unless_zero(model.speed_spread and max(model.speed_spread, 1e-9) ** -2),
        longest_step=array(np.divide(timing.longest_steps, timing.refinement), dtype),
        fewest_steps=array(timing.fewest_steps * timing.refinement, dtype),
        start_cumulative=array(np.cumsum(model.start_weights), dtype),
        horizon=array(
            NO_HORIZON if model.taxis_laws else 4 * timing.last, dtype
        ),  # taxis may use one up faster
        origin=unless_zero(model.origin, not is_free),
        first_heading=array(model.first_heading, dtype) if model.heading else None,
        surroundings=None if is_free else surroundings_of(model, timing, dtype),
        parts=() if is_free else parts_of(model, timing, dtype),
        early=None,
        draws_ahead=is_free
        and len(model.states) == 1
        and FEW_EVENTS[0] < timing.events < FEW_EVENTS[1],
        draws_at_once=2 if len(model.states) == 1 and timing.events > MANY_EVENTS else 1,
    )
