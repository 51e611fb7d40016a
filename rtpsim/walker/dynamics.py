"""A model as a walker knows it.

Numbers are traced, and what is absent is None and costs nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import argument, optional_argument
from rtpsim.model import Model
from rtpsim.model.timing import Timing
from rtpsim.model.varying import NEVER_NEGATIVE
from rtpsim.sampling.trees import record, static
from rtpsim.walker.by_state import StateField
from rtpsim.walker.samplers import Kind, Successors, kinds_of
from rtpsim.walker.surroundings import TracedSurroundings

NO_HORIZON = 1e30
# Between observations. For so many, spare legs save more waiting than they cost registers.
FEW_EVENTS = (0.1, 8)
# For so many, twice the legs save more in keeping totals than they cost at an observation.
MANY_EVENTS = 32
LEAST_SPREAD = 1e-9  # of speeds, whose inverse square float32 must hold


class EarlyTimes(NamedTuple):
    """What importance sampling of the first sojourn needs; see `rare/importance.py`."""

    times: Array
    counts: Array  # by state, how many of them are early
    edges: Array  # of cells of first durations
    weight_roots: Array  # by [state, cell], flat: the fourth root of a walker's weight


@record
class Dynamics:
    """The whole model. Arrays have one entry for each state."""

    kinds: tuple[Kind, ...]
    successors: Successors | None  # None in a cycle
    speed: StateField
    diffusivity: StateField | None
    rotational_diffusivity: StateField | None
    angular_speed: StateField | None
    speed_factor_shape: Array | None  # of the Gamma factor on a walker's speeds
    longest_step: Array
    fewest_steps: Array  # before any observation
    start_cumulative: Array
    horizon: Array  # past the last observation, where durations are cut lest they overflow
    origin: Array | None  # the start; None where walkers start at 0 and move freely
    first_heading: Array | None
    surroundings: TracedSurroundings | None  # None in free space
    parts: tuple[Any, ...]  # each a `Part`, in the order in which they act; none in free space
    early: EarlyTimes | None  # if first sojourns are drawn short
    draws_ahead: bool = static()  # whether a flight keeps spare legs
    draws_at_once: int = static()  # of a flight's legs. It changes their rounding only
    dimensions: int = static()
    switches: bool = static()
    kind_of: tuple[int, ...] = static()

    @classmethod
    def of(
        cls,
        model: Model,
        timing: Timing,
        dtype: DTypeLike,
        parts: tuple[Any, ...],
        diffusing: bool = False,
    ) -> "Dynamics":
        """With `diffusing`, a model without diffusion shares the kernel of one that has it."""

        def field(key: str) -> StateField:
            values = [getattr(state, key) for state in model.states]
            return StateField.from_values(values, dtype, key not in NEVER_NEGATIVE)

        def optional_field(key: str) -> StateField | None:
            return field(key) if any(getattr(state, key) for state in model.states) else None

        kinds, kind_of = kinds_of(model, dtype)
        is_free, has_one_state = timing.is_free, len(model.states) == 1
        shape = model.speed_spread and max(model.speed_spread, LEAST_SPREAD) ** -2
        horizon = NO_HORIZON if model.taxis_laws else 4 * timing.last  # taxis may speed time up
        return cls(
            kinds=kinds,
            successors=None if model.is_cycle else Successors.of(model, dtype),
            speed=field("speed"),
            diffusivity=(field if diffusing and is_free else optional_field)("diffusivity"),
            rotational_diffusivity=optional_field("rotational_diffusivity"),
            angular_speed=optional_field("angular_speed"),
            speed_factor_shape=optional_argument(shape, dtype),
            longest_step=argument(np.divide(timing.longest_steps, timing.refinement), dtype),
            fewest_steps=argument(timing.fewest_steps * timing.refinement, dtype),
            start_cumulative=argument(np.cumsum(model.start_weights), dtype),
            horizon=argument(horizon, dtype),
            origin=None if is_free and not model.origin.any() else argument(model.origin, dtype),
            first_heading=argument(model.first_heading, dtype) if model.heading else None,
            surroundings=None if is_free else TracedSurroundings.of(model, timing, dtype),
            parts=parts,
            early=None,
            draws_ahead=is_free and has_one_state and FEW_EVENTS[0] < timing.events < FEW_EVENTS[1],
            draws_at_once=2 if has_one_state and timing.events > MANY_EVENTS else 1,
            dimensions=model.dimensions,
            switches=model.switches,
            kind_of=kind_of,
        )

    @property
    def states(self) -> int:
        return len(self.kind_of)

    @property
    def flies(self) -> bool:
        """Whether a whole sojourn is one exact move."""
        return self.surroundings is None and self.rotational_diffusivity is None

    @property
    def start(self) -> tuple[Array, ...]:
        """The `origin`, in a model that has one."""
        assert self.origin is not None
        return tuple(self.origin)

    @property
    def around(self) -> TracedSurroundings:
        assert self.surroundings is not None
        return self.surroundings
