"""Bounds on the system's fields, and on their slopes, over all that a walker could reach."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics.vectors import Vector
from rtpsim.intervals.evaluation import bounds
from rtpsim.intervals.rules import Interval
from rtpsim.intervals.traces import dependencies, is_used
from rtpsim.sampling.trees import Tree, anywhere, choose, least
from rtpsim.walker import turning
from rtpsim.walker.context import StepContext
from rtpsim.walker.state import WalkerState
from rtpsim.walker.stepping import jumps, system
from rtpsim.walker.stepping.reach import box_of
from rtpsim.walker.stepping.system import Coordinates, Watched

REACH = 2  # deviations of the noise over a horizon, which are 8 of a step

Entry = tuple[int, int]  # a row and a column. Those that are known to be 0 are left out


class Slope(NamedTuple):
    column: int
    bound: Interval  # over the box
    present: Array


class Surveyed(NamedTuple):
    """All that a step must resolve."""

    velocity: Coordinates
    noise: Coordinates
    causes_of_turns: list[Vector]
    reorientation_rate: Array | None
    watched: list[Watched]


class Motion(NamedTuple):
    """How the walker moves at the start of a step."""

    velocity: Coordinates
    roundings: list[Array]  # by coordinate
    slide: jumps.AlongJump | None
    closing: Array  # how fast the two sides of that slide lead back to it


def fields_at(context: StepContext, now: WalkerState) -> Surveyed:
    dynamics, rotation = context.dynamics, context.dynamics.rotational_diffusivity
    noise = system.noise_at(context, now)
    if dynamics.diffusivity is not None:  # its root would look singular where it is 0
        noise = noise._replace(position=(2 * dynamics.diffusivity(now),) * dynamics.dimensions)
    of_variables = tuple(each.noise and each.noise(now) ** 2 for each in dynamics.around.evolving)
    reorientation_rate = None
    if rotation is not None and rotation.functions:
        reorientation_rate = (dynamics.dimensions - 1) * rotation(now)
    return Surveyed(
        velocity=system.velocity_at(context, now),
        noise=noise._replace(heading=(None,) * dynamics.dimensions, variables=of_variables),
        causes_of_turns=turning.causes_of_turns(dynamics, now),
        reorientation_rate=reorientation_rate,
        watched=[part.watched(context, now) for part in dynamics.parts],
    )


def is_always_linear(context: StepContext) -> bool:
    """Returns whether the velocity has the same slopes everywhere, and nothing else varies."""
    origin = system.no_change(context)

    def fields(change: list[Array]) -> Surveyed:
        return fields_at(context, system.displaced(context.dynamics, context.now, change))

    def velocity(change: list[Array]) -> list[Array]:
        return fields(change).velocity.flat

    def what_may_vary(change: list[Array]) -> list[Array]:
        slopes = jax.jvp(velocity, (change,), (origin,))[1]
        return jax.tree.leaves([slopes, fields(change)[1:]])

    has_jumps = jumps.switches_at(context, functools.partial(fields_at, context), context.now)
    return not (has_jumps or is_used(what_may_vary, origin))


class Survey:
    """The box holds what the walker could reach within the `horizon`, with all that is random."""

    def __init__(self, context: StepContext, horizon: Array, motion: Motion) -> None:
        self.context, self.horizon, self.motion = context, horizon, motion
        self.rests = False if motion.slide is None else motion.slide.rests
        box = Coordinates.of(context.dynamics, box_of(context, horizon, REACH))
        self.box = box._replace(
            position=tuple(self._unless_at_rest(each) for each in box.position)
        ).flat
        self.found = bounds(self._fields, self.box)
        self.fields = self.found.values  # the `Surveyed`, with an interval for each number
        self.switches = jumps.switches_at(
            context, functools.partial(fields_at, context), context.now
        )
        self.noise = system.noise_at(context, context.now).flat
        self.is_noisy = any(each is not None for each in self.fields.noise.flat)
        self.turn_rate = system.fastest_turn(self.fields.causes_of_turns)
        self._find_slopes()

    def _unless_at_rest(self, numbers: Tree) -> Tree:
        """A walker that rests does not feel how the fields change from place to place."""
        return choose(self.rests, jax.tree.map(jnp.zeros_like, numbers), numbers)

    def _fields(self, change: list[Array]) -> Surveyed:
        return fields_at(
            self.context, system.displaced(self.context.dynamics, self.context.now, change)
        )

    def _rows(self, change: list[Array]) -> dict[str, list[Array]]:
        context, fields, zero = self.context, self._fields(change), jnp.zeros_like(self.horizon)
        now = system.displaced(context.dynamics, context.now, change)
        return {
            "velocity": fields.velocity.flat,
            "variance": [zero if each is None else each for each in fields.noise.flat],
            "switches": [
                each.value
                for each in jumps.switches_at(context, functools.partial(fields_at, context), now)
            ],
            "records": [record for each in fields.watched for record in each.records],
            "others": [
                each for own in fields.watched for each in (*own.fields, *own.rates, *own.factors)
            ],
        }

    def _find_slopes(self) -> None:
        """Sets the Jacobian of each kind of row: its bounds over the box, and its present
        values.
        """
        origin = system.no_change(self.context)
        # so that it is traced once
        rows = jax.jit(lambda change: jax.tree.leaves(self._rows(change)))
        shapes = jax.eval_shape(self._rows, origin)
        names = [(kind, number) for kind in sorted(shapes) for number in range(len(shapes[kind]))]
        sources = dependencies(lambda change: jax.tree.leaves(self._rows(change)), origin)
        moving = [number for number, each in enumerate(self.box) if not each.is_point]
        entries = [
            (row, column) for column in moving for row, own in enumerate(sources) if column in own
        ]

        def jacobian(change: list[Array]) -> list[Array]:
            columns = {
                column: system.slopes(rows, change, column)
                for column in {each for _, each in entries}
            }
            return [columns[column][row] for row, column in entries]

        self.slopes: dict[str, dict[Entry, Interval]] = {kind: {} for kind in shapes}
        self.present: dict[str, dict[Entry, Array]] = {kind: {} for kind in shapes}
        for (row, column), bound, value in zip(
            entries, bounds(jacobian, self.box).values, jacobian(origin), strict=True
        ):
            kind, number = names[row]
            if column < self.context.dynamics.dimensions:
                bound, value = self._unless_at_rest((bound, value))
            self.slopes[kind][number, column], self.present[kind][number, column] = bound, value

    def row(self, kind: str, number: int) -> list[Slope]:
        """Returns the slopes that one of the fields has."""
        entries = self.slopes[kind].items()
        return [
            Slope(entry[1], bound, self.present[kind][entry])
            for entry, bound in entries
            if entry[0] == number
        ]

    def largest_change(
        self, kind: str, number: int, changes: Sequence[Array | None]
    ) -> Array | None:
        """Returns the most by which a field changes, with those `changes` of the coordinates.

        None stands for 0.
        """
        pairs = ((each.bound, changes[each.column]) for each in self.row(kind, number))
        terms = [bound.magnitude * change for bound, change in pairs if change is not None]
        return functools.reduce(jnp.add, terms) if terms else None

    def is_felt(self, column: int) -> bool:
        """Returns whether any field has a slope in that coordinate."""
        return any(entry[1] == column for matrix in self.slopes.values() for entry in matrix)

    def watched(self, kind: str) -> list[Interval]:
        """Returns the bounds on that entry of each part's `Watched`."""
        return [each for own in self.fields.watched for each in getattr(own, kind)]

    @functools.cached_property
    def bounds_of_switches(self) -> list[Interval]:
        return bounds(lambda change: self._rows(change)["switches"], self.box).values

    @property
    def is_linear(self) -> Array:
        """Whether all slopes stay as they are within the box."""
        return ~anywhere(
            each.width != 0 for matrix in self.slopes.values() for each in matrix.values()
        )

    @property
    def nears_a_curved_record(self) -> Array:
        """Whether a record could be broken whose formula is not linear."""
        return anywhere(
            (record.high >= 0)
            & anywhere(each.bound.width != 0 for each in self.row("records", number))
            for number, record in enumerate(self.watched("records"))
        )

    def shortest(self, times: Iterable[Array]) -> Array:
        """Returns the least of any number of times, and passes over NaN."""
        return least(jnp.full_like(self.horizon, np.inf), *times)

    def largest(self, sizes: Iterable[Array]) -> Array:
        """Returns the largest of any number of sizes. It is never -0, whose inverse is negative."""
        return jnp.abs(functools.reduce(jnp.maximum, sizes, jnp.zeros_like(self.horizon)))
