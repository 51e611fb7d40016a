"""The obvious JAX program: jax.random, jnp.cos, all walkers in one array, and all waiting for the
busiest.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def build(model: dict[str, Any], lags: tuple[int, ...] = ()) -> Callable[..., Any]:
    """As `numba_peer.build`."""
    states = model["states"]
    speeds = jnp.array([float(state.get("speed", 0)) for state in states])
    diffusivities = jnp.array([float(state.get("diffusivity", 0)) for state in states])
    kappa = states[0].get("turn", {}).get("kappa", 0.0)

    def durations(key: Any, state: Any) -> Any:
        def draw(law: dict[str, Any]) -> Any:
            unit = (
                jax.random.gamma(key, law["shape"], state.shape)
                if "shape" in law
                else jax.random.exponential(key, state.shape)
            )
            return unit / law["rate"]

        return jnp.where(state == 0, draw(states[0]["duration"]), draw(states[-1]["duration"]))

    def event(carry: Any) -> Any:
        key, position, angle, state, wait, left, variance = carry
        key, turn_key, wait_key = jax.random.split(key, 3)
        step, due = jnp.minimum(wait, left), wait <= left
        position += speeds[state] * step * jnp.stack([jnp.cos(angle), jnp.sin(angle)])
        variance += 2 * diffusivities[state] * step
        state = jnp.where(due, (state + 1) % len(states), state)
        turn = 2 * jnp.arctan((1 - kappa) / (1 + kappa) * jax.random.cauchy(turn_key, state.shape))
        angle = jnp.where(due & (state == 0), (angle + turn) % (2 * np.pi), angle)
        return (
            key,
            position,
            angle,
            state,
            jnp.where(due, durations(wait_key, state), wait - step),
            left - step,
            variance,
        )

    def observe(carry: Any, interval: Any) -> Any:
        zero = jnp.zeros(carry[2].shape)
        key, position, *rest, _, variance = lax.while_loop(
            lambda c: jnp.any(c[5] > 0), event, (*carry, zero + interval, zero)
        )
        key, noise_key = jax.random.split(key)
        if len(states) > 1:
            position += jnp.sqrt(variance) * jax.random.normal(noise_key, position.shape)
        return (key, position, *rest), position

    @functools.partial(jax.jit, static_argnums=0)
    def run(walkers: int, seed: int, intervals: Any) -> Any:
        key, wait_key = jax.random.split(jax.random.key(seed))
        state = jnp.full(walkers, len(states) - 1)
        _, path = lax.scan(
            observe,
            (key, jnp.zeros((2, walkers)), jnp.zeros(walkers), state, durations(wait_key, state)),
            intervals,
        )
        averages = [((path[lag:] - path[:-lag]) ** 2).sum(axis=1).mean(axis=0) for lag in lags]
        return jnp.stack(averages) if lags else (path**2).sum(axis=1)

    def means(walkers: int, seed: int, times: Any) -> Any:
        values = np.asarray(run(walkers, seed, np.diff(times, prepend=0)), float)
        return np.array([values.mean(axis=1), (values**2).mean(axis=1)])

    return means
