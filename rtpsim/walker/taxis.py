"""Taxis: what a walker senses along its path makes its sojourn run out faster or slower."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.trees import choose
from rtpsim.walker.fields import position_of, setting_of
from rtpsim.walker.parameters import Dynamics, Sense
from rtpsim.walker.vectors import Vector, moved, scaled

Memories = tuple[tuple[Array, ...], ...]  # by law
TINY = 1e-36  # in place of a rate of 0


def _as_for_many(function: Any, *arguments: Any) -> Any:
    """A plug-in may take for granted that its arrays have an axis."""
    result = function(*jax.tree.map(lambda each: each[None], arguments))
    return jax.tree.map(lambda each: jnp.reshape(each, ()), result)


@dataclasses.dataclass(frozen=True)
class Senses:
    """Of a walker at `place`, in `state`."""

    dynamics: Dynamics
    place: Vector
    state: Array
    memories: Memories

    def _rise(self, sense: Sense, place: Vector, along: Vector) -> Array:
        def signal(place: Vector) -> Array:
            level = setting_of(self.dynamics).attractant(jnp.stack(position_of(self.dynamics, place)))  # type: ignore[misc]
            if sense.saturation is None:
                return level
            return jnp.maximum(level, 0) / (jnp.maximum(level, 0) + sense.saturation)

        return jax.jvp(signal, (place,), (along,))[1]

    def after(self, path: Vector, step: Array) -> "Senses":
        """The signal's change comes from its slope halfway, since a difference would cancel far up a gradient."""
        halfway = moved(self.place, path, 0.5)
        memories = (
            tuple(_as_for_many(sense.remember, past, self._rise(sense, halfway, path), step)) if past else past
            for sense, past in zip(setting_of(self.dynamics).senses, self.memories, strict=True)
        )
        return Senses(self.dynamics, moved(self.place, path), self.state, tuple(memories))

    def factor(self, swimming: Vector) -> Array:
        """On the rate of leaving the state."""
        factor = jnp.ones_like(self.place[0])
        for sense, past in zip(setting_of(self.dynamics).senses, self.memories, strict=True):
            own = _as_for_many(sense.factor, past, self._rise(sense, self.place, swimming)).astype(factor.dtype)
            if sense.states is None:
                return own
            factor = jnp.where(jnp.any(self.state == np.array(sense.states, np.int32)), own, factor)
        return factor

    def foresee(self, swimming: Vector, velocity: Vector, longest: Array, remaining: Array) -> tuple[Array, Array]:
        """The step, at most `longest`, and how much of the `remaining` sojourn it uses up along a straight path."""
        first = self.factor(swimming)
        until_due = remaining / jnp.maximum(first, TINY)
        if setting_of(self.dynamics).steady:
            return choose(first * longest >= remaining, (until_due, remaining), (longest, first * longest))
        longest = jnp.minimum(longest, 2 * until_due)  # far ahead is of no use where the sojourn will have ended
        middle, last = (self.after(scaled(velocity, step), step).factor(swimming) for step in (longest / 2, longest))
        return _along_parabola(first, middle, last, longest, remaining)


def _along_parabola(first: Array, middle: Array, last: Array, longest: Array, remaining: Array) -> tuple[Array, Array]:
    """The factor is taken as the parabola through its values at the start, middle and end of the longest step."""
    mean = (first + 4 * middle + last) * (1 / 6)
    slope, bend = 4 * middle - 3 * first - last, 2 * (first + last) - 4 * middle
    guess = share = jnp.minimum(remaining / jnp.maximum(mean * longest, TINY), 1)
    for _ in range(2):  # Newton's method
        rate = jnp.maximum(first + share * (slope + share * bend), 0.1 * mean + TINY)
        used = share * (first + share * (0.5 * slope + share * (bend * (1 / 3))))
        share = jnp.clip(share + (guess * mean - used) / rate, 0, 1)
    return jnp.where(guess < 1, share * longest, longest), jnp.minimum(remaining, mean * longest)
