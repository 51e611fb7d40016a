"""Walks sampled at equal intervals, one leg at a time, so that memory does not grow with their length."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.block import reduce_axis
from rtpsim.kernel.walk import Walk
from rtpsim.kernel.wide import Wide


def time_averaged_msd(
    walk: Walk, lags: Array, windows: Array, interval: Array, legs: Array, leg_starts: Array, leg: int, memory: int
) -> Array:
    """By [lag, window, walker]. Lags and windows count intervals, and `memory` is the longest lag.

    Each of `legs` is (first sample, samples, window), of at most `leg` samples, and begins at the
    time that the pair in `leg_starts` adds up to.
    """
    source, rows = walk.source, lax.iota(np.int32, leg)

    def walk_leg(carry: Any, given: tuple[Array, Array]) -> tuple[Any, None]:
        (progress, past, total, by_window), ((first, samples, window), (high, low)) = carry, given
        times = Wide(jnp.full(leg, high), low + jnp.minimum(rows, samples - 1).astype(source.dtype) * interval)
        progress, snapshots = walk.observe(progress, times, first)
        path = [jnp.concatenate(pair) for pair in zip(past, (snapshots.x, snapshots.y), strict=True)]

        def add_lag(lag: Array) -> Array:
            dx, dy = (a[memory:] - lax.dynamic_slice_in_dim(a, memory - lag, leg, allow_negative_indices=False) for a in path)
            counted = (rows < samples) & (first + rows >= lag)
            return reduce_axis(jnp.where(counted[:, None], dx * dx + dy * dy, 0), 0)

        total = total + lax.map(add_lag, lags)
        past = [lax.dynamic_slice_in_dim(a, samples, memory) for a in path]
        return (progress, past, total, by_window.at[window].set(total)), None

    carry = (walk.begin(), [source.zeros(memory)] * 2, source.zeros(len(lags)), source.zeros(len(windows), len(lags)))
    (*_, by_window), _ = lax.scan(walk_leg, carry, (legs, leg_starts))
    starts = jnp.maximum(windows[None] - lags[:, None] + 1, 1).astype(source.dtype)
    return by_window.swapaxes(0, 1) / starts[..., None]
