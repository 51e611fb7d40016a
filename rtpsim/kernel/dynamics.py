"""A model as the kernel takes it: numbers are traced, and what is absent is None and costs nothing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.calls import Call
from rtpsim.model import Model
from rtpsim.model.laws import Law
from rtpsim.sampling.elementary import Direction, direction
from rtpsim.sampling.random import Random, Source, Stream
from rtpsim.sampling.trees import choose


def _endless(random: Random) -> Array:
    return jnp.full(random.shape, np.inf, random.dtype)


def sampler(law: Law | None, dtype: Any, method: str = "sample") -> Call:
    if law is None:
        return Call.of(_endless, {}, dtype)
    return Call.of(getattr(type(law), method), law.constants(), dtype)


class Dynamics(NamedTuple):
    """Arrays and tuples have one entry for each state."""

    speed: Any
    diffusivity: Any
    rotational_diffusivity: Any
    time_step: Any
    fewest_steps: Any  # before any observation
    durations: tuple[Call, ...]
    first_durations: tuple[Call, ...]
    turns: tuple[Call | None, ...]
    start_cumulative: Any
    horizon: Any  # durations are cut here, past the last observation, so that heavy tails cannot overflow

    @classmethod
    def of(
        cls, model: Model, last_time: float, time_steps: Sequence[float], fewest_steps: int, dtype: Any, diffusing: bool
    ) -> "Dynamics":
        """With `diffusing`, a model without diffusion shares the compiled kernel of one that has it."""
        rotating = model.top_rotational_diffusivity > 0
        first = "sample_residual" if model.stationary else "sample"
        return cls(
            speed=np.asarray(model.speeds, dtype),
            diffusivity=np.asarray(model.diffusivities, dtype) if diffusing or model.top_diffusivity else None,
            rotational_diffusivity=np.asarray(model.rotational_diffusivities, dtype) if rotating else None,
            time_step=np.asarray(time_steps, dtype) if rotating else None,
            fewest_steps=np.asarray(fewest_steps, dtype) if rotating else None,
            durations=tuple(sampler(state.duration, dtype) for state in model.states),
            first_durations=tuple(sampler(state.duration, dtype, first) for state in model.states),
            turns=tuple(sampler(s.turn, dtype) if s.turns and s.duration else None for s in model.states),
            start_cumulative=np.cumsum(model.start_weights).astype(dtype),
            horizon=np.asarray(4 * last_time, dtype),
        )


def by_state(values: Any, state: Array) -> Array:
    """values[state], as selections, which vectorise."""
    chosen = jnp.broadcast_to(values[0], state.shape)
    for index in range(1, len(values)):
        chosen = jnp.where(state == index, values[index], chosen)
    return chosen


def draw_turn(turn: Call, random: Random) -> Direction:
    drawn = turn(random)
    return drawn if isinstance(drawn, Direction) else direction(jnp.broadcast_to(drawn, random.shape))


class Sojourn(NamedTuple):
    duration: Array  # negative where the sampler rejected the draw
    turn: Direction


def draw_sojourn(dynamics: Dynamics, source: Source, state: int, count: Array, rows: int = 0) -> tuple[Sojourn, bool]:
    """A visit to `state` for each count, and whether its samplers ever reject."""
    random = source.random(Stream.SOJOURN, count, state, rows)
    duration = lax.min(dynamics.durations[state](random), dynamics.horizon)
    law = dynamics.turns[state]
    turn = draw_turn(law, random) if law else Direction(jnp.ones_like(duration), jnp.zeros_like(duration))
    if random.accepted is None:
        return Sojourn(duration, turn), False
    return Sojourn(jnp.where(random.accepted, duration, -1), turn), True


class Start(NamedTuple):
    heading: Direction
    state: Array
    duration: Array


def draw_start(dynamics: Dynamics, source: Source) -> Start:
    def attempt(carry: tuple[Array, Start]) -> tuple[Array, Start]:
        count, start = carry
        random = source.random(Stream.START, count)
        heading, state = random.direction(), random.choice(dynamics.start_cumulative).astype(np.int32)
        heading, state = choose(count == 0, (heading, state), (start.heading, start.state))
        drawn = []
        for law in dynamics.first_durations:  # a walker uses one of these, so they can share their bits
            random = source.random(Stream.FIRST_DURATION, count)
            value = lax.min(law(random), dynamics.horizon)
            drawn.append(value if random.accepted is None else jnp.where(random.accepted, value, -1))
        return count + 1, Start(heading, state, jnp.where(start.duration < 0, by_state(drawn, state), start.duration))

    zero = source.zeros()
    blank = Start(Direction(zero, zero), zero.astype(np.int32), zero - 1)
    return lax.while_loop(lambda carry: jnp.any(carry[1].duration < 0), attempt, (jnp.zeros((), np.uint32), blank))[1]


class Sighting(NamedTuple):
    """Walkers before Brownian motion is added."""

    x: Array
    y: Array
    variance: Array | None  # of each Brownian coordinate so far: 2 ∫ D dt
    heading: Any = None
    state: Array | None = None  # None in a model of one state
