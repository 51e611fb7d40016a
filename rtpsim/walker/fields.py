"""The drift at a place, and how it turns a walker."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from rtpsim.walker.parameters import Dynamics, Setting, by_state
from rtpsim.walker.vectors import Vector, dot, length, moved, scaled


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


def _jacobian(dynamics: Dynamics, place: Vector) -> list[Vector]:
    """Of the flows, by column."""
    axes = (tuple(jnp.full_like(x, i == axis) for i, x in enumerate(place)) for axis in range(len(place)))
    return [jax.jvp(functools.partial(flow_at, dynamics), (place,), (axis,))[1] for axis in axes]


def steepness(dynamics: Dynamics, place: Vector) -> Array:
    return jnp.sqrt(sum(dot(column, column) for column in _jacobian(dynamics, place)))


def turned_by_flow(dynamics: Dynamics, place: Vector, heading: Vector, state: Array, time: Array) -> Vector:
    """By Jeffery's equation, which is linear for a heading that may change its length. `time` must be short."""
    if (turning := setting_of(dynamics).turning) is None:
        return heading
    columns, (forward, backward) = _jacobian(dynamics, place), by_state(turning, state)

    def rate_of(vector: Vector) -> Vector:
        along = tuple(dot(row, vector) for row in zip(*columns, strict=True))
        return moved(scaled(along, forward), tuple(dot(column, vector) for column in columns), -backward)

    turned = heading
    for order in (3, 2, 1):  # the exponential's series
        turned = moved(heading, rate_of(turned), time / order)
    return scaled(turned, 1 / length(turned))
