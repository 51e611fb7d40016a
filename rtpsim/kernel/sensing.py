"""Fields at the walkers, and what taxis makes of them."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.kernel import vectors
from rtpsim.kernel.setting import Sense, Setting
from rtpsim.kernel.vectors import Vector, moved

Memories = tuple[tuple[Array, ...], ...]  # by law


def _at_each(function: Callable[[Array], Array], position: Vector) -> Array:
    return jax.vmap(function, in_axes=-1, out_axes=-1)(jnp.stack(position))


def flow_at(setting: Setting, position: Vector) -> Vector:
    """Of the drifts that have no closed form."""

    def total(place: Array) -> Array:
        return functools.reduce(jnp.add, (jnp.asarray(flow(place), place.dtype) for flow in setting.flows))

    return tuple(jnp.unstack(_at_each(total, position)))


def drift_at(setting: Setting, position: Vector) -> Vector:
    drift = tuple(jnp.zeros_like(x) + (0 if setting.push is None else setting.push[i]) for i, x in enumerate(position))
    drift = drift if setting.trap is None else moved(drift, position, -setting.trap)
    return moved(drift, flow_at(setting, position)) if setting.flows else drift


def steepness(setting: Setting, position: Vector) -> Array:
    """The size of the flows' Jacobian."""
    axes = (tuple(jnp.full_like(x, i == axis) for i, x in enumerate(position)) for axis in range(len(position)))
    columns = [jax.jvp(lambda place: flow_at(setting, place), (position,), (axis,))[1] for axis in axes]
    return jnp.sqrt(sum(vectors.dot(column, column) for column in columns))


@dataclasses.dataclass(frozen=True)
class Senses:
    """Of walkers at `position`, in `state`."""

    setting: Setting
    position: Vector
    state: Array
    memories: Memories

    def _rise(self, sense: Sense, position: Vector, along: Vector) -> Array:
        def signal(place: Vector) -> Array:
            level = _at_each(self.setting.attractant, place)  # type: ignore[arg-type]
            if sense.saturation is None:
                return level
            return jnp.maximum(level, 0) / (jnp.maximum(level, 0) + sense.saturation)

        return jax.jvp(signal, (position,), (along,))[1]

    def after(self, path: Vector, step: Array) -> "Senses":
        """The signal's change comes from its slope halfway, since a difference would cancel far up a gradient."""
        halfway = moved(self.position, path, 0.5)
        memories = (
            tuple(sense.remember(past, self._rise(sense, halfway, path), step)) if sense.memories else past
            for sense, past in zip(self.setting.senses, self.memories, strict=True)
        )
        return Senses(self.setting, moved(self.position, path), self.state, tuple(memories))

    def factor(self, swimming: Vector) -> Array:
        factor = jnp.ones_like(self.position[0])
        for sense, past in zip(self.setting.senses, self.memories, strict=True):
            own = sense.factor(past, self._rise(sense, self.position, swimming))
            if sense.states is None:
                return own * factor
            acts = sum((self.state == np.int32(each)).astype(np.int32) for each in sense.states) > 0
            factor = jnp.where(acts, own, factor)
        return factor


def until_due(factors: tuple[Array, Array, Array], longest: Array, remaining: Array) -> tuple[Array, Array]:
    """The step, at most `longest`, and how much of the sojourn it uses up.

    The factor is taken as the parabola through its values at the start, the middle and the end of the longest step.
    """
    first, middle, last = factors
    whole = (first + 4 * middle + last) * (1 / 6)
    slope, bend = 4 * middle - 3 * first - last, 2 * (first + last) - 4 * middle
    guess = share = jnp.minimum(remaining / jnp.maximum(whole * longest, 1e-36), 1)
    for _ in range(2):  # Newton's method
        rate = jnp.maximum(first + share * (slope + share * bend), 0.1 * whole + 1e-36)
        used = share * (first + share * (0.5 * slope + share * (bend * (1 / 3))))
        share = jnp.clip(share + (guess * whole - used) / rate, 0, 1)
    return jnp.where(guess < 1, share * longest, longest), jnp.minimum(remaining, whole * longest)
