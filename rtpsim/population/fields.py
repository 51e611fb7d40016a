"""Advances the fields of some replicas on their grid, in JAX and in float64.

One operator does it all: diffusion between neighbouring cells, which conserves mass and never
passes a wall. It spreads the walkers' deposits into Gaussians, and it carries the chemicals.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.basics.arrays import Floats
from rtpsim.basics.calls import Call, argument
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.patches import Patch
from rtpsim.model import Model
from rtpsim.population.grid import FieldGrid
from rtpsim.population.lookup import with_patches

# D dt / dx² of one pass. At 1/6 the errors of space and time cancel, and no value turns negative.
PASS = 1 / 6
MOST_PLAIN_PASSES = 128  # beyond which they are made longer, by Legendre's polynomials
REACTION_STEP = 0.05  # of a reaction's time scale
MOST_SUBSTEPS = 10**6  # of the chemicals in one interval
DEPOSIT_VARIANCE = 1 / 6  # in cells, of the linear weights with which a walker is deposited
WIDEST = 2  # diagonals of the domain. A wider Gaussian is just as flat
SUBSAMPLES = (256, 16, 4)  # by dimension, along each axis of a cell, for a chemical's start
LEAST_SWING = 0.003  # of a field, that the intervals follow
FFT_ROUNDING = 1e-13  # of a density's largest value
ROUNDING = 1e-9  # of a chemical's largest value, by which it may fall below 0

# By axis, the steps of a sequence that fills a cell evenly: the roots of primes, modulo 1.
STRIDES = np.sqrt([2, 3, 7]) % 1

Values = dict[str, Array]  # by name, on the grid


class Spreading(NamedTuple):
    """How a density's deposit becomes a Gaussian: so many `rounds` of so many `stages`."""

    strengths: Array  # by axis, D dt / dx² of one round
    rounds: Array
    stages: Array

    @classmethod
    def of(cls, width: float, grid: FieldGrid) -> "Spreading":
        width = min(width, WIDEST * float(np.linalg.norm(grid.spacing * grid.shape)))
        total = ((width / grid.spacing) ** 2 - DEPOSIT_VARIANCE) / 2 * (np.array(grid.shape) > 1)
        passes = max(math.ceil(total.max() / PASS), 1)
        rounds = min(passes, MOST_PLAIN_PASSES)
        # A round of s stages may be as long as s (s + 1) / 2 passes.
        stages = math.ceil((math.sqrt(1 + 8 * passes / rounds) - 1) / 2)
        return cls(argument(total / rounds, float), argument(rounds, int), argument(stages, int))


class Equations(NamedTuple):
    """The numbers of a model's fields."""

    conductances: tuple[Array, ...]  # by axis
    per_volume: Array  # one over the free share of each cell, and 0 in a solid one
    per_area: Array  # by axis, one over the square of the spacing
    cell_volume: Array
    nearest: Array | None  # None if no cell is solid, even in part
    beyond_nearest: Array | None
    positions: tuple[Array, ...]
    scatter: Array | None  # the spacing, if a `change` jumps and must be averaged over each cell
    spreadings: dict[str, Spreading]  # by density
    diffusivities: Values  # by chemical
    starts: Values
    changes: dict[str, Call]

    @classmethod
    def of(cls, model: Model, grid: FieldGrid) -> "Equations":
        is_free, is_whole = grid.volumes > 0, np.allclose(grid.volumes, 1, 0, 1e-12)
        chemicals = dict(model.chemicals or ())
        formulas = [each.change for each in chemicals.values()]
        jumps = any(isinstance(each, Formula) and each.may_jump for each in formulas)
        return cls(
            scatter=argument(grid.spacing, float) if jumps else None,
            conductances=tuple(argument(each, float) for each in grid.conductances),
            per_volume=argument(is_free / np.where(is_free, grid.volumes, 1), float),
            per_area=argument(grid.spacing**-2 * (np.array(grid.shape) > 1), float),
            cell_volume=argument(grid.spacing.prod(), float),
            nearest=None if is_whole else argument(grid.nearest, np.int32),
            beyond_nearest=None if is_whole else argument(grid.beyond_nearest, np.int32),
            positions=tuple(argument(each, float) for each in grid.positions),
            spreadings={
                name: Spreading.of(each.width, grid) for name, each in model.densities or ()
            },
            diffusivities={
                name: argument(each.diffusivity, float) for name, each in chemicals.items()
            },
            starts={
                name: argument(each, float) for name, each in first_chemicals(model, grid).items()
            },
            changes={name: Call.of_formula(each.change, float) for name, each in chemicals.items()},
        )

    def diffusion(self, values: Array, strengths: Array) -> Array:
        """Returns what flows into each cell. `strengths` has D dt / dx² for each axis."""
        inflow = jnp.zeros_like(values)
        for axis, conductance in enumerate(self.conductances):
            flux = conductance * (jnp.roll(values, -1, axis) - values)
            inflow += strengths[axis] * (flux - jnp.roll(flux, 1, axis))
        return inflow * self.per_volume

    def sampled(self, number: Array) -> "Equations":
        """Returns them at another place in each cell for each `number`.

        Over many steps, a source that covers a part of a cell then gives its true amount.
        """
        if self.scatter is None:
            return self
        shifts = ((number * STRIDES[: len(self.scatter)]) % 1 - 0.5) * self.scatter
        return self._replace(positions=tuple(map(jnp.add, self.positions, shifts)))

    def extended(self, values: Array) -> Array:
        """Returns the values with those of the nearest free cell in each solid one."""
        return values if self.nearest is None else values.ravel()[self.nearest]


def first_chemicals(model: Model, grid: FieldGrid) -> dict[str, Floats]:
    """Returns the mean of each chemical's start over each cell, so that a jump keeps its mass."""

    def mean_over_cells(start: float | Formula) -> Floats:
        if not isinstance(start, Formula):
            return np.full(grid.shape, start)
        middles = grid.positions
        at_middles = start.at(Places(middles, ()))
        if not start.may_jump:
            return at_middles
        count = SUBSAMPLES[model.dimensions - 1]
        shifts = (np.array(list(np.ndindex((count,) * model.dimensions))) + 0.5) / count - 0.5
        places = (tuple(map(np.add, middles, shift * grid.spacing)) for shift in shifts)
        return sum((start.at(Places(each, ())) for each in places), 0 * at_middles) / len(shifts)

    return {name: mean_over_cells(each.start) for name, each in model.chemicals or ()}


def _after_a_round(
    diffusion: Callable[[Array, Array], Array], spreading: Spreading, values: Array
) -> Array:
    strengths = spreading.strengths * 2 / (spreading.stages * (spreading.stages + 1))

    def next_stage(number: Array, last_two: tuple[Array, Array]) -> tuple[Array, Array]:
        earlier, last = last_two
        passed = last + diffusion(last, strengths)
        return last, ((2 * number - 1) * passed - (number - 1) * earlier) / number

    first = values + diffusion(values, strengths)
    return lax.fori_loop(2, spreading.stages + 1, next_stage, (values, first))[1]


def _spread_by_passes(equations: Equations, spreading: Spreading, density: Array) -> Array:
    def next_round(_: Array, values: Array) -> Array:
        return _after_a_round(equations.diffusion, spreading, values)

    return lax.fori_loop(0, spreading.rounds, next_round, density)


def _spread_by_waves(spreading: Spreading, density: Array) -> Array:
    """Takes all rounds at once. Without solid cells, each only multiplies a wave by a factor."""
    frequencies = [*map(np.fft.fftfreq, density.shape[:-1]), np.fft.rfftfreq(density.shape[-1])]
    bends = [2 * np.cos(2 * np.pi * each) - 2 for each in np.ix_(*frequencies)]

    def diffusion(heights: Array, strengths: Array) -> Array:
        return heights * sum(strengths[axis] * bend for axis, bend in enumerate(bends))

    waves = jnp.fft.rfftn(density)
    factors = _after_a_round(diffusion, spreading, jnp.ones(waves.shape))
    spread = jnp.fft.irfftn(waves * factors**spreading.rounds, density.shape)
    # What rounding leaves far from all walkers could seed a chemical that grows.
    return jnp.where(jnp.abs(spread) > FFT_ROUNDING * jnp.abs(spread).max(), spread, 0)


def _spread(equations: Equations, spreading: Spreading, deposit: Array) -> Array:
    """Returns the density of what the walkers have put into each cell."""
    by_passes = functools.partial(_spread_by_passes, equations, spreading)
    if equations.nearest is None:  # Passes cost a CPU far more than they do an accelerator.
        by_waves = functools.partial(_spread_by_waves, spreading)
        density = deposit / equations.cell_volume
        return lax.platform_dependent(density, cpu=by_waves, default=by_passes)
    flat = jnp.zeros(deposit.size).at[equations.nearest.ravel()].add(deposit.ravel())
    return by_passes(flat.reshape(deposit.shape) * equations.per_volume / equations.cell_volume)


def _reactions(equations: Equations, fields: Values, time: Array) -> Values:
    changes = with_patches(equations.changes, {name: Patch(each) for name, each in fields.items()})
    places = Places(equations.positions, (), time=time)
    is_free = equations.per_volume > 0
    return {name: jnp.where(is_free, change(places), 0) for name, change in changes.items()}


def _fastest_reaction(equations: Equations, fields: Values, time: Array) -> Array:
    """Returns about the largest rate of the linearised reactions, from their cycles of one and
    two.
    """
    names = list(equations.changes)

    def slopes_by(name: str) -> Values:
        def at(own: Array) -> Values:
            return _reactions(equations, fields | {name: own}, time)

        return jax.jvp(at, (fields[name],), (jnp.ones_like(fields[name]),))[1]

    slopes = {name: slopes_by(name) for name in names}
    rates = [jnp.sqrt(jnp.abs(slopes[a][b] * slopes[b][a])) for a in names for b in names]
    return jnp.max(jnp.nan_to_num(jnp.stack(rates), posinf=0))


class _Reacting(NamedTuple):
    chemicals: Values
    elapsed: Array
    substeps: Array


def _react(
    equations: Equations, before: Values, densities: Values, time: Array, interval: Array
) -> _Reacting:
    """Advances the chemicals by Heun's method, while the densities go evenly to their new values.

    Diffusion and reactions are not split, so a fast chemical has its true steady state.
    """
    widest = jnp.max(jnp.stack(list(equations.diffusivities.values())))
    rate_of_diffusion = widest * equations.per_area.max() / PASS
    first_number = jnp.floor(jnp.frexp(time)[0] * 2**30)  # so that no two intervals sample alike

    def fields_at(chemicals: Values, elapsed: Array) -> Values:
        share = elapsed / interval
        between = {
            name: before[name] + share * (new - before[name]) for name, new in densities.items()
        }
        return chemicals | between

    def euler_step(sampled: Equations, chemicals: Values, elapsed: Array, step: Array) -> Values:
        reactions = _reactions(sampled, fields_at(chemicals, elapsed), time + elapsed)
        return {
            name: own
            + step * reactions[name]
            + equations.diffusion(own, step * equations.diffusivities[name] * equations.per_area)
            for name, own in chemicals.items()
        }

    def substep(state: _Reacting) -> _Reacting:
        chemicals, elapsed, substeps = state
        sampled = equations.sampled(first_number + substeps)
        fastest = _fastest_reaction(sampled, fields_at(chemicals, elapsed), time + elapsed)
        left = interval - elapsed
        step = left / jnp.ceil(left * (rate_of_diffusion + fastest / REACTION_STEP)).clip(1)
        once = euler_step(sampled, chemicals, elapsed, step)
        twice = euler_step(sampled, once, elapsed + step, step)
        means = {name: (own + twice[name]) / 2 for name, own in chemicals.items()}
        return _Reacting(means, jnp.where(step < left, elapsed + step, interval), substeps + 1)

    def goes_on(state: _Reacting) -> Array:
        are_sound = [~is_wrong(each).any() for each in state.chemicals.values()]
        return (
            (state.elapsed < interval)
            & (state.substeps < MOST_SUBSTEPS)
            & jnp.stack(are_sound).all()
        )

    chemicals = {name: before[name] for name in equations.changes}
    return lax.while_loop(goes_on, substep, _Reacting(chemicals, 0 * interval, jnp.int32(0)))


def is_wrong(chemical: Array) -> Array:
    """Returns where a chemical is negative or not finite."""
    return ~((chemical >= -ROUNDING * jnp.nanmax(chemical)) & jnp.isfinite(chemical))


class Advanced(NamedTuple):
    fields: Values
    elapsed: Array  # less than the interval if the chemicals could not go on
    is_sound: Array
    changes: dict[str, tuple[Array, Array, Array]]  # by chemical; see `intervals.Change`


def _advance(
    equations: Equations,
    earlier: Values,
    before: Values,
    deposits: Values,
    time: Array,
    interval: Array,
    last: Array,
) -> Advanced:
    """The fields are as `before` at that `time`, and were as `earlier` the `last` interval ago."""
    foreseen = jax.tree.map(lambda a, b: b + (b - a) * interval / last, earlier, before)
    densities = {
        name: _spread(equations, spreading, deposits[name])
        for name, spreading in equations.spreadings.items()
    }
    if not equations.changes:
        return Advanced(densities, interval, jnp.bool(True), {})
    chemicals, elapsed, _ = _react(equations, before, densities, time, interval)
    is_sound = (elapsed >= interval) & ~jnp.stack(
        [is_wrong(c).any() for c in chemicals.values()]
    ).any()

    def change_of(name: str) -> tuple[Array, Array, Array]:
        old, new = equations.extended(before[name]), equations.extended(chemicals[name])
        top = jnp.maximum(new.max(), old.max())
        # A small swing about a large background may be all that walkers respond to.
        swing = jnp.abs(new - equations.extended(equations.starts[name])).max()
        scale = jnp.ptp(new) + jnp.clip(swing / 2, LEAST_SWING * top, top / 4)
        miss = new - equations.extended(foreseen[name])
        return jnp.abs(new - old).max(), jnp.sqrt(jnp.mean(miss**2)), scale

    changes = {name: change_of(name) for name in chemicals}
    return Advanced(densities | chemicals, elapsed, is_sound, changes)


# Each replica has its own fields, time and interval, along a first axis.
advance_fields = jax.jit(jax.vmap(_advance, (None, 0, 0, 0, 0, 0, 0)))


def _table(
    equations: Equations, name: str, now: Array, before: Array, ahead: Array
) -> tuple[Array, Array]:
    is_never_negative = name in equations.changes or now.min() >= -ROUNDING * now.max()
    foreseen = now + ahead * (now - before)
    values = jnp.where(
        is_never_negative, jnp.sqrt(jnp.maximum(foreseen, now / 2).clip(0)), foreseen
    )
    # A spline smooths by a variance of a quarter of a cell, which this undoes.
    sharpening = jnp.full(values.ndim, 1 / 8)
    nodes = equations.extended(values - equations.diffusion(values, sharpening))
    if name in equations.changes and equations.beyond_nearest is not None:
        # Only diffusion makes a chemical flat at a wall. Without it, its slope goes on.
        sloping = 2 * equations.extended(values) - values.ravel()[equations.beyond_nearest]
        for axis in range(values.ndim):
            bend = jnp.roll(sloping, 1, axis) + jnp.roll(sloping, -1, axis) - 2 * sloping
            sloping -= sharpening[axis] * bend
        nodes = jnp.where(equations.diffusivities[name] > 0, nodes, sloping)
    padding = [(1, 1)] * (values.ndim - 1) + [(1, 2)]
    return jnp.pad(nodes, padding, "wrap"), jnp.asarray(is_never_negative)


@functools.partial(jax.jit, static_argnames="dtype")
def tables_of(
    equations: Equations, now: Values, before: Values, ahead: Array, dtype: np.dtype
) -> dict[str, tuple[Array, Array]]:
    """Returns what `lookup.py` reads: each field's spline, and whether it is that of its root.

    The fields are foreseen so many of their last intervals `ahead`. With those of the middle of
    the next interval, the bias is of second order in its length.
    """
    tables = {}
    for name in now:
        one = functools.partial(_table, equations, name)
        values, is_root = jax.vmap(one)(now[name], before[name], ahead)
        tables[name] = values.ravel().astype(dtype), is_root.astype(dtype)
    return tables
