"""What acts on a walker at the start of a step: the fields, and the surfaces that it touches."""

import dataclasses
import functools

import jax.numpy as jnp
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector, moved, scaled
from rtpsim.geometry.contacts import CellPosition, Contacts, Near, Ray, TracedSurface
from rtpsim.geometry.holding import ray_of
from rtpsim.sampling.random import Source
from rtpsim.walker import outcomes
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.fields import gradient
from rtpsim.walker.state import Walker, WalkerState


def now_of(dynamics: Dynamics, walker: Walker) -> WalkerState:
    time, age = (None if each is None else each.high for each in (walker.clock, walker.age))
    variables = {name: each.high for name, each in walker.variables.items()}
    position = moved(walker.here, dynamics.start)
    # the low parts are all the digits that are left near the origin
    if dynamics.around.has_formulas:
        position = moved(position, tuple(each.low for each in walker.place))
    return WalkerState(walker.here, position, walker.heading, walker.state, time, age, variables)


def shifted(now: WalkerState, path: Vector, time: Array | float = 0.0) -> WalkerState:
    later = {
        name: getattr(now, name) + time
        for name in ("time", "age")
        if getattr(now, name) is not None
    }
    return now._replace(place=moved(now.place, path), position=moved(now.position, path), **later)


def flow_at(dynamics: Dynamics, now: WalkerState) -> Vector:
    """Returns the sum of the drifts that have no closed form."""
    return functools.reduce(moved, (tuple(flow(now)) for flow in dynamics.around.flows))


def varying_drift(dynamics: Dynamics, now: WalkerState) -> Vector | None:
    """Returns the flows, plus the slope of the diffusivity, which makes the current -D∇p."""
    drifts = [flow_at(dynamics, now)] if dynamics.around.flows else []
    if dynamics.diffusivity is not None and dynamics.diffusivity.functions:
        # Where rounding has taken it below 0, its slope must still lead the walker back.
        drifts.append(gradient(dataclasses.replace(dynamics.diffusivity, is_signed=True), now))
    return functools.reduce(moved, drifts) if drifts else None


@dataclasses.dataclass(frozen=True)
class StepContext:
    """The start of a step.

    Each property is worked out only if a part asks for it, which it must not first do inside a
    branch.
    """

    dynamics: Dynamics
    source: Source
    walker: Walker
    until: Array  # the time of the next observation

    @functools.cached_property
    def now(self) -> WalkerState:
        return now_of(self.dynamics, self.walker)

    @property
    def contacts(self) -> Contacts:
        assert self.walker.contacts is not None
        return self.walker.contacts

    @property
    def sites(self) -> list[tuple[TracedSurface, CellPosition]]:
        return list(zip(self.dynamics.around.surfaces, self.contacts.sites, strict=True))

    def speed_at(self, now: WalkerState) -> Array:
        speed = self.dynamics.speed(now)
        factor = self.walker.speed_factor
        return speed if factor is None else speed * factor

    @functools.cached_property
    def speed(self) -> Array:
        return self.speed_at(self.now)

    @functools.cached_property
    def swimming(self) -> Vector:
        return scaled(self.walker.heading, self.speed)

    @functools.cached_property
    def flow(self) -> Vector | None:
        return varying_drift(self.dynamics, self.now)

    @functools.cached_property
    def affine_drift(self) -> Vector | None:
        around = self.dynamics.around
        if around.push is None:
            return None
        push = tuple(around.push)
        return push if around.trap is None else moved(push, self.now.place, -around.trap)

    def drift_with(self, flow: Vector | None) -> Vector | None:
        affine = self.affine_drift
        return moved(affine, flow) if affine and flow else affine or flow

    @functools.cached_property
    def drift(self) -> Vector | None:
        return self.drift_with(self.flow)

    @functools.cached_property
    def fastest(self) -> Array:
        """The most that its speed can be, whichever way it is turned."""
        speed = jnp.abs(self.speed)
        return speed if self.drift is None else speed + vectors.length(self.drift)

    @functools.cached_property
    def diffusivity(self) -> Array | None:
        return None if self.dynamics.diffusivity is None else self.dynamics.diffusivity(self.now)

    @functools.cached_property
    def ray(self) -> Ray:
        """Where it goes next. A surface holds no walker that diffuses."""
        contacts = self.contacts
        free = self.swimming if self.drift is None else moved(self.swimming, self.drift)
        if self.diffusivity is not None:
            contacts = contacts.kept_if(self.diffusivity == 0)
        return ray_of(self.dynamics.around.surfaces, self.now.place, contacts, self.swimming, free)

    @functools.cached_property
    def nearest(self) -> list[list[Near]]:
        """The nearest faces of each surface."""
        return [surface.nearest(self.now.place, site) for surface, site in self.sites]

    @functools.cached_property
    def outcomes(self) -> list[Array | None]:
        """For each surface, the number of the rule that holds at its point nearest to the
        walker.
        """

        def at_the_foot(surface: TracedSurface, near: Near) -> Array:
            foot = shifted(self.now, scaled(near.gap.normal, -near.gap.distance))
            return outcomes.drawn(surface, foot, 0.5, diffuses=True)

        pairs = zip(self.dynamics.around.surfaces, self.nearest, strict=True)
        return [
            at_the_foot(surface, faces[0]) if surface.weights else None for surface, faces in pairs
        ]

    def worked_out(self) -> "StepContext":
        """Returns it with its motion known, so that a branch or an inner trace may ask for that."""
        _ = self.ray, self.fastest, self.diffusivity
        return self

    def turned_to(self, heading: Vector) -> "StepContext":
        turned = dataclasses.replace(self, walker=self.walker._replace(heading=heading))
        if "nearest" in vars(self):  # a costly search, which the heading does not change
            vars(turned)["nearest"] = self.nearest
        return turned
