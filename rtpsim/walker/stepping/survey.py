"""What bounds say of the system over a box: its fastest rate, how much structure it holds, and
where its jumps are.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.intervals.evaluation import bounds
from rtpsim.intervals.rules import Interval
from rtpsim.intervals.traces import dependencies
from rtpsim.sampling.trees import anywhere, choose, least
from rtpsim.walker import turning
from rtpsim.walker.context import StepContext
from rtpsim.walker.state import WalkerState
from rtpsim.walker.stepping import jumps, system
from rtpsim.walker.stepping.reach import box_of
from rtpsim.walker.stepping.system import Coordinates, Watched

REACH = 2  # deviations of the noise over a horizon, which is 8 of a step and 4 of a burst
# times the present rate, which the bound over the whole box may be, since few steps get far
OUTSKIRTS = 4
FACTOR = 2  # radians that count as much as the doubling of a factor
# of coordinates that drive each other in a ring, which is looked for in the Jacobian
LONGEST_CYCLE = 4
# of the speed at which a slide's sides close in: a switch that changes more slowly goes along with
# it
PARALLEL = 1e-3
DEVIATIONS = 4  # of a step's noise, within which a jump is in reach
NOWHERE = 64  # times the rounding of a position
UNDERFLOW = 1e-30
SLIDE_TURN = 0.02  # radians, by which a jump may bend within one step of a slide along it

Matrix = dict[tuple[int, int], Any]  # by row and column, without the entries that are known to be 0


class Fields(NamedTuple):
    """All that a step must resolve."""

    velocity: Coordinates
    noise: Coordinates
    causes_of_turns: list[Any]
    reorientation_rate: Any
    watched: list[Watched]


class Motion(NamedTuple):
    """How the walker moves at the start of a step."""

    velocity: Coordinates
    roundings: list[Array]  # by coordinate
    slide: jumps.Slide | None
    closing: Array  # how fast the two sides of that slide lead back to it


def fields_at(context: StepContext, now: WalkerState) -> Fields:
    dynamics, wobble = context.dynamics, context.dynamics.rotational_diffusivity
    noise = system.noise_at(context, now)
    if dynamics.diffusivity is not None:  # its root would look singular where it is 0
        noise = noise._replace(position=(2 * dynamics.diffusivity(now),) * dynamics.dimensions)
    of_variables = tuple(each.noise and each.noise(now) ** 2 for each in dynamics.around.evolving)
    return Fields(
        velocity=system.velocity_at(context, now),
        noise=noise._replace(heading=(None,) * dynamics.dimensions, variables=of_variables),
        causes_of_turns=turning.causes_of_turns(dynamics, now),
        reorientation_rate=(dynamics.dimensions - 1) * wobble(now)
        if wobble is not None and wobble.functions
        else None,
        watched=[part.watched(context, now) for part in dynamics.parts],
    )


def _total(terms: Iterable[Array], like: Array) -> Array:
    return functools.reduce(jnp.add, terms, jnp.zeros_like(like))


def _largest(terms: Iterable[Array], like: Array) -> Array:
    # one over -0 would be negative
    return jnp.abs(functools.reduce(jnp.maximum, terms, jnp.zeros_like(like)))


def spectral_bound(matrix: Matrix, like: Array) -> Array:
    """Returns about the largest eigenvalue of a matrix of magnitudes, from its cycles.

    Units cancel round each.
    """
    size = len({row for row, _ in matrix} & {column for _, column in matrix})
    power, roots = matrix, []
    for order in range(1, min(size, LONGEST_CYCLE) + 1):
        diagonal = [entry for (row, column), entry in power.items() if row == column]
        roots += [_largest(diagonal, like) ** (1 / order)] if diagonal else []
        product: Matrix = {}
        for ((row, middle), left), ((inner, column), right) in itertools.product(
            power.items(), matrix.items()
        ):
            if middle == inner:
                product[row, column] = product.get((row, column), 0) + left * right
        power = product
    return _largest(roots, like)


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
        self.fields: Fields = self.found.values
        self.switches = jumps.switches_at(
            context, functools.partial(fields_at, context), context.now
        )
        self.noise = system.noise_at(context, context.now).flat
        self.is_noisy = any(each is not None for each in self.fields.noise.flat)
        self.turn_rate = system.fastest_turn(self.fields.causes_of_turns)
        self._find_slopes()

    def _unless_at_rest(self, numbers: Any) -> Any:
        """A walker that rests does not feel how the fields change from place to place."""
        return choose(self.rests, jax.tree.map(jnp.zeros_like, numbers), numbers)

    def _fields(self, change: list[Array]) -> Fields:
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

        self.slopes: dict[str, Matrix] = {kind: {} for kind in shapes}
        self.present: dict[str, Matrix] = {kind: {} for kind in shapes}
        for (row, column), bound, value in zip(
            entries, bounds(jacobian, self.box).values, jacobian(origin), strict=True
        ):
            kind, number = names[row]
            if column < self.context.dynamics.dimensions:
                bound, value = self._unless_at_rest((bound, value))
            self.slopes[kind][number, column], self.present[kind][number, column] = bound, value

    def _row(self, kind: str, number: int) -> list[tuple[int, Interval, Array]]:
        """Returns the columns in which it has a slope, with the bounds and the present value of
        each.
        """
        entries = self.slopes[kind].items()
        return [
            (key[1], bound, self.present[kind][key]) for key, bound in entries if key[0] == number
        ]

    def _is_felt(self, column: int) -> bool:
        """Returns whether any field has a slope in that coordinate."""
        return any(key[1] == column for matrix in self.slopes.values() for key in matrix)

    def _watched(self, kind: str) -> list[Interval]:
        return [each for own in self.fields.watched for each in getattr(own, kind)]

    @property
    def phase(self) -> Array:
        """The most structure that the box holds.

        Noise returns endlessly often to where a root is singular.
        """
        factors = [
            FACTOR * each.width / jnp.maximum(each.low, 1) for each in self._watched("factors")
        ]
        roots = [] if self.is_noisy else [self.found.root_phase]
        return _largest([self.found.phase, *roots, *factors], self.horizon)

    @property
    def relaxation_rate(self) -> Array:
        """The fastest rate of the linearised system."""
        horizon, rates = self.horizon, [each.magnitude for each in self._watched("rates")]
        within = {key: each.magnitude * horizon for key, each in self.slopes["velocity"].items()}
        here = {key: jnp.abs(each) * horizon for key, each in self.present["velocity"].items()}
        rate = (
            jnp.maximum(spectral_bound(here, horizon), spectral_bound(within, horizon) / OUTSKIRTS)
            / horizon
        )
        return _largest([rate, *rates], horizon)

    @property
    def noise_rate(self) -> Array:
        """The rate at which a noise changes its own strength."""
        variances, rates = self.fields.noise.flat, []
        for (row, column), slope in self.slopes["variance"].items():
            if row == column:
                mean = (variances[row].low + variances[row].high) / 2
                rates.append(
                    jnp.where(mean > 0, slope.magnitude * (slope.magnitude / (4 * mean)), 0)
                )
        return _largest(rates, self.horizon)

    @property
    def is_linear(self) -> Array:
        """Whether all slopes stay as they are within the box."""
        return ~anywhere(
            each.width != 0 for matrix in self.slopes.values() for each in matrix.values()
        )

    @property
    def nears_a_curved_record(self) -> Array:
        """Whether a record could be broken whose formula is not linear."""
        is_curved = [
            (record.high >= 0)
            & anywhere(slope.width != 0 for _, slope, _ in self._row("records", number))
            for number, record in enumerate(self._watched("records"))
        ]
        return anywhere(is_curved)

    def _time_to_bend(
        self, rows: Sequence[int], length: Array | float, changing: Sequence[int] = ()
    ) -> Array:
        """Returns the time in which the velocity of these coordinates changes by as much as it is.

        Their noise counts as a velocity, and so does a `length` that is too short to matter, in the
        horizon. If some are named as `changing`, only their change counts.
        """
        count, reach = self.context.dynamics.dimensions, [each.width for each in self.box]
        reach[count : 2 * count] = [None] * count  # the heading has a limit of its own
        changes = [
            each
            for row in changing or rows
            if (each := self._weighted("velocity", row, reach)) is not None
        ]
        if not changes:
            return jnp.full_like(self.horizon, np.inf)
        speed = (
            vectors.length(tuple(self.motion.velocity.flat[row] for row in rows))
            + length / self.horizon
        )
        if (noise := self.noise[rows[0]]) is not None:
            speed += noise / jnp.sqrt(self.horizon)
        change = vectors.length(tuple(changes))
        return jnp.where(change > 0, self.horizon * speed / change, np.inf)

    def time_to_bend(self, length: Array, facing: Sequence[int]) -> Array:
        """Returns the time scale of the path itself, where a surface or a record takes each step
        for a straight one.
        """
        dynamics, times = self.context.dynamics, []
        if dynamics.around.surfaces:
            times.append(self._time_to_bend(range(dynamics.dimensions), length, facing))
            if (variance := self.fields.noise.position[0]) is not None and not variance.is_point:
                times.append(
                    self.horizon * (self.noise[0] ** 2 + length**2 / self.horizon) / variance.width
                )
        for number, record in enumerate(self._watched("records")):
            columns = [column for column, _, _ in self._row("records", number)]
            own = [
                self._time_to_bend([each], 0.0) for each in columns if each >= dynamics.dimensions
            ]
            if any(each < dynamics.dimensions for each in columns):
                own.append(self._time_to_bend(range(dynamics.dimensions), length))
            times += [jnp.where(record.high >= 0, each, np.inf) for each in own]
        return least(jnp.full_like(self.horizon, np.inf), *times)

    def time_for_noise_to_hide(self, share: float, otherwise: Array | float) -> Array:
        """Returns the step in which the velocity's whole range moves a walker by only that `share`
        of its noise.

        It is at most `otherwise` if something varies that has no noise of its own.
        """
        times, others = (
            [],
            [
                *self.fields.noise.flat,
                *itertools.chain(*self.fields.causes_of_turns),
                self.fields.reorientation_rate,
            ],
        )
        for velocity, noise in zip(self.fields.velocity.flat, self.noise, strict=True):
            if not velocity.is_point:
                own = (
                    otherwise
                    if noise is None
                    else jnp.where(noise > 0, (share * noise / velocity.width) ** 2, otherwise)
                )
                times.append(jnp.where(velocity.width == 0, np.inf, own))
        others += [each for kind in Watched._fields for each in self._watched(kind)]
        times += [
            jnp.where(each.width == 0, np.inf, otherwise)
            for each in others
            if each and not each.is_point
        ]
        return functools.reduce(jnp.minimum, times, jnp.full_like(self.horizon, np.inf))

    @property
    def time_for_noise_to_average(self) -> Array:
        """The step up to which noise outruns the drift, and so samples a wave at random.

        It is 0 for a wave in time.
        """
        times = [
            jnp.zeros_like(self.horizon)
            if noise is None
            else jnp.where(noise > 0, (noise / speed.magnitude) ** 2, 0)
            for column, (noise, speed) in enumerate(
                zip(self.noise, self.fields.velocity.flat, strict=True)
            )
            if self._is_felt(column)
        ]
        return least(jnp.full_like(self.horizon, np.inf), *times)

    @property
    def time_to_settle(self) -> Array:
        """In which diffusion balances the velocity that presses a walker on a surface within its
        reach.
        """
        times, velocity = [], self.motion.velocity.position
        if (noise := self.noise[0]) is not None:
            for near in itertools.chain(*self.context.nearest):
                pressing = -vectors.dot(velocity, near.gap.normal)
                settling = jnp.maximum((noise / pressing) ** 2 / 2, near.gap.distance / pressing)
                times.append(jnp.where((noise > 0) & (pressing > 0), settling, np.inf))
        return least(jnp.full_like(self.horizon, np.inf), *times)

    @property
    def time_within_rounding(self) -> Array:
        """The step in which no coordinate that a field feels changes by more than its rounding."""
        roundings, count = self.motion.roundings, self.context.dynamics.dimensions
        speeds = enumerate(self.motion.velocity.flat)
        times = [
            roundings[column] / jnp.abs(speed) for column, speed in speeds if self._is_felt(column)
        ]
        if self.noise[0] is not None:
            times += [(each / self.noise[0]) ** 2 for each in roundings[:count]]
        return least(jnp.full_like(self.horizon, np.inf), *times)

    def moves_in(self, time: Array) -> Array:
        """Returns whether a step of that time takes the walker well beyond the rounding of its
        position.
        """
        count, motion = self.context.dynamics.dimensions, self.motion
        way = vectors.length(motion.velocity.position) * time
        way += 0 if self.noise[0] is None else self.noise[0] * jnp.sqrt(time)
        return way > NOWHERE * _largest(motion.roundings[:count], time)

    def _weighted(self, kind: str, number: int, weights: Sequence[Any]) -> Array | None:
        """Returns the most by which a row changes if each coordinate changes by its weight.

        None stands for 0.
        """
        terms = [
            bound.magnitude * weights[x]
            for x, bound, _ in self._row(kind, number)
            if weights[x] is not None
        ]
        return functools.reduce(jnp.add, terms) if terms else None

    def _time_to_jump(self, number: int, unseen: Array) -> Array:
        horizon, motion = self.horizon, self.motion
        switch, row = self.switches[number], self._row("switches", number)
        speeds, offset = motion.velocity.flat, jnp.abs(switch.value - jumps.level_of(switch))
        rate = _total((slope * speeds[column] for column, _, slope in row), horizon)
        rounding = _total(
            (jnp.abs(slope) * motion.roundings[column] for column, _, slope in row), horizon
        )
        bending = _total(
            (bound.width * jnp.abs(speeds[column]) for column, bound, _ in row), horizon
        )

        # The velocity changes with the coordinates, both as they drift and by their noise.
        rows, reach = (
            range(len(self.box)),
            [None if each.is_point else each.magnitude for each in self.box],
        )
        drifting = self._weighted(
            "switches", number, [self._weighted("velocity", each, reach) for each in rows]
        )
        rough = self._weighted(
            "switches", number, [self._weighted("velocity", each, self.noise) for each in rows]
        )
        doubt = bending if drifting is None else bending + drifting
        approach = jumps.Approach(
            rate, doubt / horizon, None if rough is None else DEVIATIONS * rough
        )
        time = jumps.time_to_switch(switch, rounding, approach)
        # a power that starts from 0 underflows, and would never be seen to leave it
        if switch.is_kink:
            time = jnp.where(offset + rounding < UNDERFLOW, np.inf, time)

        if self.turn_rate is not None:
            turns = Coordinates.of(self.context.dynamics, [None] * len(self.box))
            turns = turns._replace(heading=(self.turn_rate,) * len(turns.heading))
            if (turning := self._weighted("switches", number, turns.flat)) is not None:
                time = least(
                    time, jnp.maximum(offset - rounding, jumps.BEYOND_IT * rounding) / turning
                )
        if motion.slide is not None:
            is_on_it = motion.slide.is_on & (offset <= jumps.BEYOND_IT * rounding)
            goes_along = is_on_it & (jnp.abs(rate) <= PARALLEL * motion.closing)
            time = jnp.where(goes_along, SLIDE_TURN * horizon * motion.closing / bending, time)
        if (spread := self._weighted("switches", number, self.noise)) is not None:
            root = jumps.time_to_cover(offset, DEVIATIONS * spread, jnp.abs(rate) + doubt)
            time = jnp.where(
                spread > 0, np.inf if switch.is_kink else jnp.maximum(root * root, unseen), time
            )
        return time

    def time_to_jumps(self, unseen: Array) -> Array:
        """Returns how long the walker stays clear of all jumps.

        One that noise crosses allows a step of `unseen`.
        """
        times = (self._time_to_jump(number, unseen) for number in range(len(self.switches)))
        return least(jnp.full_like(self.horizon, np.inf), *times)
