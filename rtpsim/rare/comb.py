"""The comb, which sorts and copies a family of walkers until its tails are as full as its
middle.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from rtpsim.backends import host_sums
from rtpsim.basics import vectors
from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.names import CENSUS
from rtpsim.kernel.block import Block, Job, Key, Span, named, observer, source_of
from rtpsim.kernel.requests import FAMILY, Fates
from rtpsim.sampling.trees import record, static
from rtpsim.walker import life
from rtpsim.walker.life import Observation
from rtpsim.walker.observations import Life
from rtpsim.walker.snapshots import Snapshots

DEPTH = 1e-30  # the least probability that has strata of its own
COMBS = 128  # before a lone observation. With 8, a value of 1e-21 came out a thousand times too low
_LANE_BITS = FAMILY.bit_length() - 1
_COUNTS = np.arange(1.0, FAMILY + 1)


@functools.cache
def _strata() -> tuple[Floats, Floats]:
    """Returns the lower edges and the widths of the strata, from 0 to ½.

    Half are spread evenly, and half evenly in the logarithm.
    """
    shares = np.append(0, np.geomspace(DEPTH / 1e3, 0.5, 100_000))
    ladder = 2 * shares + np.log1p(shares / DEPTH) / np.log1p(0.5 / DEPTH)
    edges = np.interp(np.linspace(0, 2, FAMILY // 2 + 1), ladder, shares)
    return edges[:-1], np.diff(edges)


def _ascending(scores: Floats) -> Indices:
    """Returns for each family an order that is right to 19 bits.

    One packed key sorts several times faster than two.
    """
    if not np.isfinite(scores.sum()):
        scores = np.nan_to_num(scores)
    lowest = scores.min(axis=1, keepdims=True)
    highest = scores.max(axis=1, keepdims=True)
    ranks = (
        (scores - lowest)
        / np.where(highest > lowest, highest - lowest, 1)
        * (2 ** (32 - _LANE_BITS) - 1)
    )
    keys = ranks.astype(np.uint32) << _LANE_BITS | np.arange(FAMILY, dtype=np.uint32)
    keys.sort()
    return (keys & (FAMILY - 1)).astype(np.intp)


def _ranks_under(teeth: Floats, summed: Floats) -> Floats:
    """How many of the `summed` weights each tooth is past, and a fraction.

    Unlike `searchsorted`, `interp` looks first where the last tooth fell, and so takes half of the
    time.
    """
    return np.interp(teeth, summed, _COUNTS, left=0)


def combed(scores: Floats, weights: Floats, uniforms: Floats) -> tuple[Indices, Floats]:
    """Returns each lane's parent, counted through all families, and its new weight.

    The arrays are by [family, lane]. Each tail is summed from its own end, which keeps 1e-30. A
    family that has no weight left keeps its walkers.
    """
    edges, widths = _strata()
    totals = weights.sum(axis=1)
    parents = _ascending(scores)
    for family in np.flatnonzero(totals):  # one by one, since a family's numbers fit in the cache
        order = parents[family]
        teeth = totals[family] * (edges + uniforms[family] * widths)
        in_order = weights[family].take(order, mode="clip")
        below = _ranks_under(teeth, in_order.cumsum()).astype(np.intp)
        above = _ranks_under(teeth, in_order[::-1].cumsum()).astype(np.intp)
        parents[family] = order.take(np.append(below, FAMILY - 1 - above), mode="clip")
    parents += FAMILY * np.arange(len(scores))[:, None]
    return parents.ravel(), totals[:, None] * np.tile(widths, 2)


def _take(array: Floats, parents: Indices) -> Floats:
    """Half of a walker's numbers are the same for all, such as its time."""
    is_common = array[0] == array[-1] == array[len(array) // 2] and (array == array[0]).all()
    return array if is_common else array.take(parents, mode="clip")


@jax.jit
def _gather(walkers: Life, parents: Array) -> Life:
    """Copies the parents on a device, in one launch."""
    return jax.tree.map(lambda each: each.at[parents].get(mode="promise_in_bounds"), walkers)


def _steps(times: Floats) -> Iterator[tuple[float, int | None]]:
    """Yields the time at which each step ends, and the number of the observation there, if any."""
    for number, (earlier, later) in enumerate(zip([0, *times], times, strict=False)):
        count = math.ceil(COMBS * (later - earlier) / later - 1e-6) if later else 1
        yield from ((earlier + (later - earlier) * step / count, None) for step in range(1, count))
        yield later, number


def count_combs(times: Floats) -> int:
    return sum(1 for _ in _steps(times))


def _advance(
    shared: tuple[Job, Span, Observation], index: Array, walker: Life
) -> tuple[Life, Array]:
    """Each step has random numbers of its own, so a copy can take over its parent's counts."""
    job, span, observation = shared
    source = source_of(job, span, index).renewed(observation.number[0])
    walker = walker._replace(walker=life.with_own_future(job.dynamics, source, walker.walker))
    (walker, _), position = life.live(
        job.dynamics, source, walker, observation, lambda _, seen, __: (None, seen.position)
    )
    position = tuple(each[0] for each in position)
    return walker, jax.numpy.where(observation.notes[0], vectors.length(position), position[0])


@record
class _Unreduced:
    """A sum or a count that the kernel leaves to the host, which has the weights."""

    arrays: list[Array]
    structure: jax.tree_util.PyTreeDef = static()


def _observe(
    shared: tuple[Job, Span, Observation], index: Array, walker: Life
) -> tuple[dict[Key, _Unreduced], Array]:
    job, span, observation = shared

    def observe(
        _: None, seen: Snapshots, rows: dict[str, Array]
    ) -> tuple[None, tuple[dict[Key, _Unreduced], Array]]:
        found = observer(job, span.holds(index))({}, seen, rows)[1]
        return None, (
            {key: _Unreduced(*jax.tree.flatten(node)) for key, node in found.items()},
            seen.walls,
        )

    return life.live(job.dynamics, source_of(job, span, index), walker, observation, observe)[1]


def _weigh(
    found: dict[Key, _Unreduced], rows: dict[str, Indices], weights: Floats
) -> dict[str, Floats]:
    """Returns the sums of the observables that have a row at this time.

    The census counts single walkers.
    """
    ones, totals = np.ones((weights.size, 1)), {}
    for key, each in found.items():
        if rows[key.observable] >= 0:
            node = each.structure.unflatten(each.arrays)
            totals[key] = host_sums.weighted_on_host(
                node, ones if key.observable == CENSUS else weights
            )
    return named(totals, {})


class _Families:
    """The families of one block, as they go from step to step."""

    def __init__(self, block: Block, radial: bool) -> None:
        self.block = block
        self.radial = radial
        self.count = block.walkers // FAMILY
        self.walkers: Any = block.newborn()
        self.scores = np.zeros((self.count, FAMILY))
        self.weights = np.full((self.count, FAMILY), 1 / FAMILY)
        # the family, weight, time and wall's bit of each
        self.absorbed: list[tuple[Indices, Floats, Floats, Indices]] = []

    def observation(
        self, time: float, number: int, notes: Mask | dict[str, Indices]
    ) -> Observation:
        times = CompensatedSum.split(np.array([time]), self.block.job.times.high.dtype)
        return Observation(times, np.array([number], np.uint32), notes)

    def uniforms(self, steps: int) -> Floats:
        """Returns random numbers by [step, family], from the seed and the family's number."""
        seed, span = self.block.job.seed, self.block.span
        numbers = (
            np.array([*seed, span.high, span.low + FAMILY * n], np.uint32)
            for n in range(self.count)
        )
        return np.transpose([np.random.default_rng(each).random(steps) for each in numbers])

    def step(self, number: int, time: float, uniforms: Floats) -> None:
        parents, self.weights = combed(self.scores, self.weights, uniforms)
        if self.block.compiler.is_on_host:
            copies = jax.tree.map(lambda each: _take(each, parents), self.walkers)
        else:
            copies = _gather(self.walkers, parents.astype(np.int32))
        shared = (
            self.block.bare_job,
            self.block.span,
            self.observation(time, number, np.array([self.radial])),
        )
        self.walkers, scores = self.block.run(_advance, shared, copies)
        self.scores = np.asarray(scores).reshape(self.count, FAMILY)
        if (absorber := self.walkers.walker.absorber) is not None:
            gone, age = np.flatnonzero(absorber), self.walkers.walker.clock
            ages = np.minimum(
                np.asarray(age.high)[gone].astype(float) + np.asarray(age.low)[gone], time
            )
            self.absorbed.append(
                (gone // FAMILY, self.weights.ravel()[gone], ages, np.asarray(absorber)[gone])
            )
            self.weights.ravel()[gone] = 0


def comb_tallies(block: Block, radial: bool, walls: int) -> tuple[dict[str, Floats], Fates | None]:
    """Returns the sums of a block of whole families, and the fates of those that walls absorb."""
    job, families = block.job, _Families(block, radial)
    times = job.times.high.astype(float) + job.times.low
    all_rows = block.observations().notes
    parts: dict[str, list[Floats]] = {}
    living, held = [], []
    steps = list(_steps(times))
    for step, ((time, number), uniforms) in enumerate(
        zip(steps, families.uniforms(len(steps)), strict=True)
    ):
        families.step(step, time, uniforms)
        if number is None:
            continue
        rows = {name: own[number : number + 1] for name, own in all_rows.items()}
        found, bits = block.run(
            _observe, (job, block.span, families.observation(time, step, rows)), families.walkers
        )
        for name, value in _weigh(found, rows, families.weights).items():
            parts.setdefault(name, []).append(value)
        touching = (
            np.asarray(bits).reshape(families.count, 1, FAMILY) >> np.arange(walls)[:, None] & 1
        )
        living.append(families.weights.sum(axis=1))
        held.append((touching * families.weights[:, None]).sum(axis=2))
    sums = {
        name: np.sum(each, axis=0) if "/counts" in name else np.concatenate(each)
        for name, each in parts.items()
    }
    if not families.absorbed:
        return sums, None
    absorbed = map(np.concatenate, zip(*families.absorbed, strict=True))
    return sums, Fates(times, np.stack(living, axis=1), np.stack(held, axis=1), *absorbed)
