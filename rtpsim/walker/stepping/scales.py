"""The time scales of a walker's equations, from a survey of all that it could reach."""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.intervals.evaluation import bounds
from rtpsim.sampling.trees import least
from rtpsim.walker.parts.hazard import Hazard
from rtpsim.walker.stepping import resolution, system
from rtpsim.walker.stepping.survey import Entry, Survey

# What makes one time scale:
PHASE = 4  # radians of a wave, or their like
FACTOR = 2  # radians that count as much as the doubling of a factor
TURN, ROTATION = 0.8, 0.2  # the turn in radians, and (d - 1) D_R × time
OWN_NOISE = 1 / 64  # the variance of the logarithm of a noise's strength. The order is only 1 there
# the relative change of a velocity. With noise its bounds are far wider than its usual change
BEND, ROUGH_BEND = 0.2, 0.6
CLEAR = 6  # times the time to a surface. A step within such a scale stays well clear of it

# times the present rate, which the bound over the whole box may be, since few steps get far
OUTSKIRTS = 4
# of coordinates that drive each other in a ring, which is looked for in the Jacobian
LONGEST_CYCLE = 4


def _spectral_bound(survey: Survey, matrix: dict[Entry, Array]) -> Array:
    """Returns about the largest eigenvalue of a matrix of magnitudes, from its cycles.

    Units cancel round each.
    """
    size = len({row for row, _ in matrix} & {column for _, column in matrix})
    power, roots = matrix, []
    for order in range(1, min(size, LONGEST_CYCLE) + 1):
        diagonal = [entry for (row, column), entry in power.items() if row == column]
        if diagonal:
            largest = survey.largest(diagonal)
            roots.append(_root(largest, order))
        product: dict[Entry, Array] = {}
        pairs = itertools.product(power.items(), matrix.items())
        for ((row, middle), left), ((inner, column), right) in pairs:
            if middle == inner:
                product[row, column] = product.get((row, column), 0) + left * right
        power = product
    return survey.largest(roots)


def _root(value: Array, order: int) -> Array:
    """A general power would cost a logarithm and an exponential."""
    if order % 2 == 0:
        return _root(jnp.sqrt(value), order // 2)
    return value if order == 1 else value ** (1 / order)


def time_to_relax(survey: Survey) -> Array:
    """Returns one over the fastest rate of the linearised system."""
    horizon = survey.horizon
    within = {key: each.magnitude * horizon for key, each in survey.slopes["velocity"].items()}
    here = {key: jnp.abs(each) * horizon for key, each in survey.present["velocity"].items()}
    rate = jnp.maximum(_spectral_bound(survey, here), _spectral_bound(survey, within) / OUTSKIRTS)
    return 1 / survey.largest([rate / horizon, *(x.magnitude for x in survey.watched("rates"))])


def time_through_structure(survey: Survey) -> Array:
    """Returns the time scale of the waves, fronts and poles that the box holds."""
    factors = [FACTOR * each.width / jnp.maximum(each.low, 1) for each in survey.watched("factors")]
    return survey.horizon * PHASE / survey.largest([survey.found.phase, *factors])


def time_through_roots(survey: Survey) -> Array:
    return survey.horizon * PHASE / survey.largest([survey.found.root_phase])


def time_of_own_noise(survey: Survey) -> Array:
    """Returns the time scale on which a noise changes its own strength."""
    variances, rates = survey.fields.noise.flat, []
    for (row, column), slope in survey.slopes["variance"].items():
        if row == column:
            mean = (variances[row].low + variances[row].high) / 2
            rates.append(jnp.where(mean > 0, slope.magnitude * (slope.magnitude / (4 * mean)), 0))
    return OWN_NOISE / survey.largest(rates)


def time_to_turn(survey: Survey) -> Array:
    times = [] if survey.turn_rate is None else [TURN / survey.turn_rate]
    if survey.fields.reorientation_rate is not None:
        times.append(ROTATION / survey.fields.reorientation_rate.magnitude)
    return survey.shortest(times)


def _time_to_change_velocity(
    survey: Survey, rows: Sequence[int], length: Array | float = 0.0, changing: Sequence[int] = ()
) -> Array:
    """Returns the time in which the velocity of these coordinates changes by as much as it is.

    Their noise counts as a velocity, and so does a `length` that is too short to matter, in the
    horizon. If some are named as `changing`, only their change counts.
    """
    count, horizon = survey.context.dynamics.dimensions, survey.horizon
    reach: list[Array | None] = [each.width for each in survey.box]
    reach[count : 2 * count] = [None] * count  # the heading has a limit of its own
    by_row = (survey.largest_change("velocity", row, reach) for row in changing or rows)
    changes = tuple(each for each in by_row if each is not None)
    if not changes:
        return survey.shortest([])
    speed = vectors.length(tuple(survey.motion.velocity.flat[row] for row in rows))
    speed += length / horizon
    if survey.noise[rows[0]] is not None:
        speed += survey.noise[rows[0]] / jnp.sqrt(horizon)
    change = vectors.length(changes)
    return jnp.where(change > 0, horizon * speed / change, np.inf)


def _time_to_change_noise(survey: Survey, row: int, length: Array | float = 0.0) -> Array:
    """Returns the time in which the variance of that coordinate's noise changes as much."""
    variance = survey.fields.noise.flat[row]
    if variance is None or variance.is_point:
        return survey.shortest([])
    return survey.horizon * (survey.noise[row] ** 2 + length**2 / survey.horizon) / variance.width


def _share_of_a_change(survey: Survey) -> float:
    return ROUGH_BEND if survey.is_noisy else BEND


def _time_to_a_surface(survey: Survey) -> Array:
    """Returns a time within which the walker hardly reaches any, by drift or by noise."""
    context = survey.context
    reach = vectors.length(tuple(x.magnitude for x in survey.box[: context.dynamics.dimensions]))
    distance = survey.shortest(near.gap.distance for near in itertools.chain(*context.nearest))
    share = jnp.where(distance > 0, least(jnp.ones_like(reach), distance / reach), 0)
    return survey.horizon * share * share


def time_to_bend(survey: Survey, length: Array, facing: Sequence[int]) -> Array:
    """Returns the time scale of the path itself, where a surface or a record takes each step for a
    straight one.
    """
    dynamics, times = survey.context.dynamics, []
    position = range(dynamics.dimensions)
    if dynamics.around.surfaces:
        bending = least(
            _time_to_change_velocity(survey, position, length, facing),
            _time_to_change_noise(survey, 0, length),
        )
        times.append(jnp.maximum(bending, CLEAR * _time_to_a_surface(survey)))
    for number, record in enumerate(survey.watched("records")):
        columns = [each.column for each in survey.row("records", number)]
        own = [_time_to_change_velocity(survey, [x]) for x in columns if x not in position]
        if any(each in position for each in columns):
            own.append(_time_to_change_velocity(survey, position, length))
        times += [jnp.where(record.high >= 0, each, np.inf) for each in own]
    return _share_of_a_change(survey) * survey.shortest(times)


def _rows_of_variables(survey: Survey) -> range:
    return range(2 * survey.context.dynamics.dimensions + 1, len(survey.box))


def time_to_change(survey: Survey) -> Array:
    """Returns the time scale on which any velocity or noise changes, beside its present size."""
    variables = _rows_of_variables(survey)
    times = [_time_to_change_velocity(survey, range(survey.context.dynamics.dimensions))]
    times += [_time_to_change_velocity(survey, [row]) for row in variables]
    times += [_time_to_change_noise(survey, row) for row in (0, *variables)]
    return _share_of_a_change(survey) * survey.shortest(times)


def time_of_flight(survey: Survey, shortest: Array) -> Array:
    """Returns about how long it is from the walker's last event to its next.

    That is the end of a sojourn, a reset, or its absorption. One whose time is not yet known is
    taken to be at least the `shortest` time away. After a jump an observation counts too, since
    what the jump has switched on may be all that it sees.
    """
    context, walker = survey.context, survey.context.walker
    assert context.now.age is not None
    known = [walker.remaining.value] if context.dynamics.switches else []
    if "reset" in walker.own:
        known.append(walker.own["reset"].value)

    def rates(change: list[Array]) -> list[Array]:
        now = system.displaced(context.dynamics, context.now, change)
        return [part.rate(now) for part in context.dynamics.parts if isinstance(part, Hazard)]

    guessed = [1 / each.magnitude for each in bounds(rates, survey.box).values]
    for number, surface in enumerate(context.dynamics.around.surfaces):
        if surface.may.absorbs:
            distance = jnp.abs(context.nearest[number][0].gap.distance)
            guessed.append(distance / context.fastest)
            if survey.noise[0] is not None:
                guessed.append((distance / survey.noise[0]) ** 2)
    ahead = least(survey.shortest(known), jnp.maximum(survey.shortest(guessed), shortest))
    ahead = jnp.maximum(ahead, 0)
    from_a_jump = resolution.time_since_jumps(survey) + least(ahead, walker.left.value)
    return least(context.now.age + ahead, from_a_jump)


def time_to_settle(survey: Survey) -> Array:
    """Returns the time in which diffusion balances a drift that holds a walker at a surface.

    A step gets the end of that right by itself, so it counts only if a variable feels the way.
    """
    context, noise = survey.context, survey.noise[0]
    is_felt = any(
        row in _rows_of_variables(survey) and column < context.dynamics.dimensions
        for row, column in (*survey.slopes["velocity"], *survey.slopes["variance"])
    )
    times = []
    if is_felt and noise is not None and context.drift is not None:
        for near in itertools.chain(*context.nearest):
            pressing = -vectors.dot(context.drift, near.gap.normal) - jnp.abs(context.speed)
            settling = jnp.maximum((noise / pressing) ** 2 / 2, near.gap.distance / pressing)
            times.append(jnp.where((noise > 0) & (pressing > 0), settling, np.inf))
    return survey.shortest(times)
