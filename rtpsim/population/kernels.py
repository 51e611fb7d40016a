"""What one member of a population does in a kernel: it is born, walks, or is seen."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.backends.interface import Count, Updated
from rtpsim.basics import vectors
from rtpsim.basics.calls import Call
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.vectors import Vector
from rtpsim.formulas.patches import Patch
from rtpsim.kernel.block import Job, memory_of
from rtpsim.kernel.requests import Counts, Sums
from rtpsim.population.branching import DEAD, Branching, living_weight
from rtpsim.population.lookup import Lookup, Tables, with_patches
from rtpsim.population.tallies import SumKey
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import Tree, choose, look_up
from rtpsim.walker import life
from rtpsim.walker.context import now_of
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.observations import Life, observe_walker
from rtpsim.walker.snapshots import Snapshots
from rtpsim.walker.state import Fault, Walker, WalkerState

Numbers = TypeVar("Numbers", Array, np.ndarray)  # of one member, or their sums on the host


class Member(NamedTuple):
    """What a member carries from one interval to the next."""

    walker: Walker
    high: Array  # the two halves of the number that addresses its random numbers
    low: Array
    replica: Array


class Heritage(NamedTuple):
    """What only observations need of it, and what a daughter inherits."""

    birth: Life  # without its walker
    memory: dict[str, Vector]  # for the observables that look back


class Setting(NamedTuple):
    """What all members share."""

    job: Job
    amounts: dict[str, Call]  # by density, what a walker adds to it
    energies: list[Call]  # the potentials that name a density
    alignments: list[Call]  # the components of `align` that name a field
    per_area: dict[str, Array]  # by density, one over the square of its width
    lookup: Lookup | None
    tables: Tables
    last_tables: Tables | None  # those of the interval before, if a division reads a field
    per_width: Array | None  # one over the least width of a density
    intervals: Array  # by replica
    until: Array  # the time of the next observation

    def source_of(self, high: Array, low: Array) -> Source:
        return Source(self.job.seed, high, low, self.until.dtype)

    def near(self, tree: Tree, replica: Array, position: Vector) -> Tree:
        """Returns the tree, with the fields about that `position` in its formulas."""
        patches: dict[str, Patch] = {}
        if self.lookup is not None:
            patches = self.lookup.patches(self.tables, replica, position)
        return with_patches(tree, patches)

    def dynamics_for(self, member: Member, walker: Walker) -> Dynamics:
        position = now_of(self.job.dynamics, walker).position
        return self.near(self.job.dynamics, member.replica, position)

    def by_replica(self, replica: Array, counted: Array, *factors: Array) -> Count:
        """Asks for the sums of a product of arrays over each replica, by [replica, element]."""
        shape = jnp.shape(factors[0])
        size = math.prod(shape)
        cells = replica * size + np.arange(size, dtype=np.int32).reshape(shape)
        return Count(counted, cells, len(self.intervals) * size, factors=factors)


class Founder(NamedTuple):
    high: Array
    low: Array
    replica: Array  # -1 where there is none, and a lane is only filled
    position: Vector  # where it will be born, if that is known, so that it sees the fields there


def found(setting: Setting, _: Array, founder: Founder) -> tuple[Member, Heritage, Vector]:
    """Returns a newborn member, its heritage and its position."""
    replica = jnp.maximum(founder.replica, 0)
    dynamics = setting.near(setting.job.dynamics, replica, founder.position)
    newborn = life.born(dynamics, setting.source_of(founder.high, founder.low))
    assert isinstance(newborn.walker, Walker)
    fault = choose(founder.replica < 0, np.int32(DEAD), newborn.walker.fault)
    walker = newborn.walker._replace(fault=fault)
    birth = newborn._replace(walker=None, time=None)  # type: ignore[arg-type]
    member = Member(walker, founder.high, founder.low, replica)
    return member, Heritage(birth, memory_of(setting.job)), now_of(dynamics, walker).position


class Activity(NamedTuple, Generic[Numbers]):
    """Sums over a replica's living members, from which the next interval is chosen."""

    living: Numbers
    dividing: Numbers  # those that wait to be copied
    stopped: Numbers  # by a fault
    steps: Numbers
    motion: Numbers  # the square of the way along one axis, in widths
    turnover: Numbers  # the rate of division and of death
    stiffness: Numbers  # about the rate at which potentials of the densities even them out
    aligning: Numbers  # the rate at which fields turn the heading


class Amounts(NamedTuple, Generic[Numbers]):
    """What a walker adds to a density, and its change in an interval."""

    amount: Numbers
    square: Numbers
    change: Numbers
    square_change: Numbers


class Walked(NamedTuple):
    activity: Count
    deposits: dict[str, Count]
    variations: dict[str, Count]  # the sums of `Amounts`


def _branching_of(dynamics: Dynamics) -> Branching | None:
    return next((part for part in dynamics.parts if isinstance(part, Branching)), None)


def _responses(
    setting: Setting, replica: Array, now: WalkerState, tree: Tree, value: Callable[[Tree], Array]
) -> dict[str, Array]:
    """Returns |ρ ∂f/∂ρ| for each density, where f is that `value` of the formulas in a `tree`."""
    if not setting.per_area:
        return {}
    assert setting.lookup is not None
    patches = setting.lookup.patches(setting.tables, replica, now.position)
    fields = {name: jnp.asarray(patch(*now.position)) for name, patch in patches.items()}

    def value_in(own: dict[str, Array]) -> Array:
        return value(with_patches(tree, {name: Patch(each) for name, each in own.items()}))

    slopes = jax.grad(value_in)(fields)
    sizes = {name: jnp.abs(fields[name] * slopes[name]) for name in setting.per_area}
    return {name: jnp.nan_to_num(each, posinf=0) for name, each in sizes.items()}


def _stiffness(setting: Setting, replica: Array, now: WalkerState) -> Array:
    """Returns Σ |ρ ∂U/∂ρ| / width² over the densities, where U is the walker's energy."""

    def energy(calls: list[Call]) -> Array:
        return jnp.stack([each(now) for each in calls]).sum()

    responses = _responses(setting, replica, now, setting.energies, energy)
    return jnp.stack([each * setting.per_area[name] for name, each in responses.items()]).sum()


def _turnover(setting: Setting, branching: Branching, replica: Array, now: WalkerState) -> Array:
    """Returns the rate of division and death, or that at which they even out a density."""

    def growth(own: Branching) -> Array:
        return own.divide(now) - own.die(now)

    responses = _responses(setting, replica, now, branching, growth)
    return jnp.maximum(branching.rate_at(now), sum(responses.values()))


def _activity(setting: Setting, before: Member, after: Member) -> Activity[Array]:
    walker, weight = after.walker, living_weight(after.walker)
    assert walker.fault is not None
    motion = turnover = stiffness = aligning = 0 * weight
    if setting.per_width is not None:
        pairs = zip(walker.place, before.walker.place, strict=True)
        way = vectors.scaled(tuple(new.since(old) for new, old in pairs), setting.per_width)
        motion = jnp.minimum(vectors.dot(way, way) / len(way), 1)  # a reset may be any length
    dynamics = setting.dynamics_for(after, walker)
    branching = _branching_of(dynamics)
    if branching:
        turnover = _turnover(setting, branching, after.replica, now_of(dynamics, walker))
    if setting.energies:
        stiffness = _stiffness(setting, after.replica, now_of(dynamics, walker))
    if setting.alignments:
        now = now_of(dynamics, walker)
        calls = setting.near(setting.alignments, after.replica, now.position)
        aligning = vectors.length(tuple(call(now) for call in calls))
    return Activity(
        living=weight,
        dividing=(weight > 1).astype(weight.dtype),
        stopped=(walker.fault > Fault.LOST).astype(weight.dtype),
        steps=(walker.draws - before.walker.draws).astype(weight.dtype),
        motion=jnp.where(weight > 0, motion, 0),
        turnover=jnp.where(weight > 0, turnover, 0),
        stiffness=jnp.where(weight > 0, stiffness, 0),
        aligning=jnp.where(weight > 0, aligning, 0),
    )


def walk(setting: Setting, _: Array, member: Member) -> Updated:
    """Moves a member for its replica's interval, and deposits it."""
    source, walker = setting.source_of(member.high, member.low), member.walker
    dynamics = setting.dynamics_for(member, walker)
    earlier = setting._replace(tables=setting.last_tables or setting.tables)
    at_a_division = earlier.dynamics_for(member, walker)
    if branching := _branching_of(at_a_division):
        source, walker = branching.go_on(at_a_division, source, walker)

    def step(walker: Walker) -> Walker:
        return life.step(setting.dynamics_for(member, walker), source, setting.until, walker)

    start = now_of(dynamics, walker)
    left = walker.left.plus(look_up(setting.intervals, member.replica))
    walker = life.take_steps(step, walker._replace(left=left))
    moved = Member(walker, source.high, source.low, member.replica)
    activity = _activity(setting, member, moved)
    deposits, variations = _deposit(setting, moved, start, activity.living)
    sums = setting.by_replica(member.replica, jnp.bool(True), jnp.stack(activity))
    return Updated(moved, Walked(sums, deposits, variations))


def _deposit(
    setting: Setting, member: Member, start: WalkerState, weight: Array
) -> tuple[dict[str, Count], dict[str, Count]]:
    now, replicas = now_of(setting.job.dynamics, member.walker), len(setting.intervals)
    deposits, variations = {}, {}
    for name, amount_at in setting.amounts.items():
        assert setting.lookup is not None
        amount = amount_at(now)
        weighed = jnp.where(weight > 0, weight * amount, 0)
        deposits[name] = setting.lookup.deposit(member.replica, replicas, now.position, weighed)
        if amount_at.function.tree.kind != "parameter":  # type: ignore[attr-defined]
            change = amount - amount_at(start)
            factors = (
                jnp.stack([amount, amount, change, change]),
                jnp.stack([0 * amount + 1, amount, 0 * amount + 1, change]),
            )
            variations[name] = setting.by_replica(member.replica, weight > 0, *factors)
    return deposits, variations


class Look(NamedTuple):
    """One observation."""

    time: CompensatedSum  # by replica
    rows: dict[str, Array]  # each observable's number for this time, or -1


def snapshot(shared: tuple[Setting, Look], _: Array, own: tuple[Member, Heritage]) -> Snapshots:
    (setting, look), (member, heritage) = shared, own
    source = setting.source_of(member.high, member.low)
    time = CompensatedSum(*(look_up(part, member.replica) for part in look.time))
    present = heritage.birth._replace(walker=member.walker, time=time)
    unused = source.random(Stream.BROWNIAN, np.uint32(0))  # its Brownian motion is in its steps
    return observe_walker(setting.dynamics_for(member, member.walker), source, present, unused)[1]


def _requested(
    setting: Setting, name: str, request: Sums | Counts, replica: Array, counted: Array
) -> dict[SumKey, Count]:
    if isinstance(request, Counts):
        place, bins, _ = request
        histograms = np.arange(jnp.size(place), dtype=np.int32).reshape(jnp.shape(place))
        own_bin = jnp.where((place >= 0) & (place < bins), place, bins).astype(np.int32)
        cells = (replica * histograms.size + histograms) * (bins + 1) + own_bin
        shape = (*histograms.shape, bins + 1)
        key = SumKey(name, "counts", shape, by_time=request.by_time)
        return {key: Count(counted, cells, len(setting.intervals) * math.prod(shape))}
    arrays = {**request.values, **request.factors}
    features = {feature: (feature,) for feature in request.values} | dict(request.powers)
    found = {}
    for feature, factors in features.items():
        partners = tuple(second for first, second in request.products if first == feature)
        key = SumKey(name, feature, jnp.shape(arrays[factors[0]]), partners)
        found[key] = setting.by_replica(replica, counted, *(arrays[each] for each in factors))
    return found


class Observed(NamedTuple):
    sums: dict[SumKey, Count]
    census: Count  # those that count, and those that are lost
    memory: dict[str, Vector]


def observe(shared: tuple[Setting, Look], index: Array, own: tuple[Member, Heritage]) -> Observed:
    """Asks for each observable's sums over each replica.

    Where walkers divide or die, one that has been absorbed counts as dead.
    """
    (setting, look), (member, heritage) = shared, own
    seen = snapshot(shared, index, own)
    counts = seen.fault == 0
    if _branching_of(setting.job.dynamics):
        counts &= member.walker.is_moving
    sums: dict[SumKey, Count] = {}
    reducers = setting.near(setting.job.at_each_time, member.replica, seen.position)
    for name, reducer in reducers.items():
        row, earlier = look.rows[name], heritage.memory.get(name)
        for request in reducer.call(seen, jnp.maximum(row, 0), *([earlier] if earlier else [])):
            sums |= _requested(setting, name, request, member.replica, counts & (row >= 0))
    memory = {
        name: choose(look.rows[name] >= 0, seen.displacement, old)
        for name, old in heritage.memory.items()
    }
    numbers = jnp.stack([counts, seen.fault == Fault.LOST]).astype(seen.time.dtype)
    return Observed(sums, setting.by_replica(member.replica, jnp.bool(True), numbers), memory)
