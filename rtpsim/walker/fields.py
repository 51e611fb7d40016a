"""The drift at a place."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from rtpsim.walker.parameters import Dynamics, Setting
from rtpsim.walker.vectors import Vector, dot, moved


def setting_of(dynamics: Dynamics) -> Setting:
    assert dynamics.setting is not None
    return dynamics.setting


def position_of(dynamics: Dynamics, place: Vector) -> Vector:
    """In the user's coordinates, from a place that counts from the start."""
    return place if dynamics.origin is None else moved(place, tuple(dynamics.origin))


def flow_at(dynamics: Dynamics, place: Vector) -> Vector:
    """Of the drifts that have no closed form."""
    position = jnp.stack(position_of(dynamics, place))
    flows = (jnp.asarray(flow(position), position.dtype) for flow in setting_of(dynamics).flows)
    return tuple(jnp.unstack(functools.reduce(jnp.add, flows)))


def drift_at(dynamics: Dynamics, place: Vector) -> Vector | None:
    setting, drift = setting_of(dynamics), None
    if setting.push is not None:
        drift = tuple(setting.push) if setting.trap is None else moved(tuple(setting.push), place, -setting.trap)
    if setting.flows:
        drift = flow_at(dynamics, place) if drift is None else moved(drift, flow_at(dynamics, place))
    return drift


def steepness(dynamics: Dynamics, place: Vector) -> Array:
    """The size of the flows' Jacobian."""
    axes = (tuple(jnp.full_like(x, i == axis) for i, x in enumerate(place)) for axis in range(len(place)))
    columns = [jax.jvp(functools.partial(flow_at, dynamics), (place,), (axis,))[1] for axis in axes]
    return jnp.sqrt(sum(dot(column, column) for column in columns))
