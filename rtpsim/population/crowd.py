"""The members of some replicas, in stores that threads share, and the kernels that act on them."""

import concurrent.futures as futures
import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from rtpsim.backends.compiler import Compiler
from rtpsim.basics.arrays import Floats
from rtpsim.basics.calls import argument
from rtpsim.population import kernels, storage
from rtpsim.population.kernels import Activity, Founder, Look, Setting
from rtpsim.population.storage import Store
from rtpsim.population.tallies import SumKey
from rtpsim.results.tally import Range
from rtpsim.running import environment
from rtpsim.walker.snapshots import Snapshots

FEWEST_FOR_A_THREAD = 2**14  # members. Fewer take less time than to hand them over
# Places in a store on the host. A call copies only its own store, so small ones save memory.
MOST_PLACES = 2**16
CACHED_CELLS = 2**14
COPIES = 3  # of its members that it may hold at once, while it makes room for more
Found = TypeVar("Found")


class Deposited(NamedTuple):
    """What an interval has given, with a first axis of replicas."""

    activity: Activity[np.ndarray]
    deposits: dict[str, Floats]
    variations: dict[str, Floats]


def _added(parts: Iterable[Found]) -> Found:
    return jax.tree.map(lambda *each: functools.reduce(operator.add, each), *parts)


class Crowd:
    def __init__(self, compiler: Compiler, threads: int, dtype: str) -> None:
        self.compiler, self.dtype = compiler, dtype
        self.threads, self.pool = threads, futures.ThreadPoolExecutor(threads, "rtpsim-crowd")
        on_device = (compiler.device.memory_stats() or {}).get("bytes_limit")
        self.memory = on_device or environment.memory() * threads / environment.cores()
        self.stores: list[Store] = []

    def _for_each(self, function: Callable[[int], Found], count: int) -> list[Found]:
        def in_a_thread(number: int) -> Found:
            with jax.enable_x64(self.dtype == "float64"), jax.numpy_rank_promotion("allow"):
                return function(number)

        return [function(0)] if count == 1 else list(self.pool.map(in_a_thread, range(count)))

    def _most_places(self, setting: Setting) -> float:
        """Each call deposits on a grid of its own, which must not cost more than its members."""
        cells = math.prod(setting.lookup.shape) * len(setting.intervals) if setting.lookup else 0
        return max(MOST_PLACES, 2 * cells) if self.compiler.is_on_host else math.inf

    def founders(
        self, setting: Setting, walkers: Range, population: int, dimensions: int
    ) -> list[Founder]:
        """Returns those of a range of walkers, for each store."""
        start, stop = walkers
        threads = np.clip((stop - start) // FEWEST_FOR_A_THREAD, 1, self.threads)
        stores = threads * max(math.ceil((stop - start) / threads / self._most_places(setting)), 1)
        found = []
        for own in np.array_split(np.arange(stop - start), stores):
            filling = (0, storage.places_for(len(own), self.compiler.is_on_host) - len(own))
            numbers = np.pad(own, filling) + start
            high, low = (argument(each, np.uint32) for each in divmod(numbers, 2**32))
            replica = argument(np.pad(own // population, filling, constant_values=-1), np.int32)
            found.append(
                Founder(high, low, replica, (argument(0 * high, self.dtype),) * dimensions)
            )
        return found

    def found(self, setting: Setting, founders: list[Founder]) -> list[Founder]:
        """Fills the stores, and returns the founders with the positions at which they were born."""
        self.stores = []

        def found_store(number: int) -> tuple[Store, Founder]:
            own = founders[number]
            member, heritage, position = self.compiler.run(
                kernels.found, setting, own, len(own.low)
            )
            return Store(member, heritage), own._replace(position=position)

        stores, placed = zip(*self._for_each(found_store, len(founders)), strict=True)
        self.stores = list(stores)
        self._bytes_of_a_member = (
            sum(each.nbytes for each in jax.tree.leaves(stores[0])) // stores[0].places
        )
        return list(placed)

    def walk(self, setting: Setting) -> Deposited:
        """Moves all members for their intervals, and copies those that have divided."""
        setting = setting._replace(job=setting.job._replace(at_each_time={}))

        def walk_store(number: int) -> Deposited:
            store = self.stores[number]
            member, (sums, deposits, variations) = self.compiler.run(
                kernels.walk, setting, store.member, store.places
            )
            activity = Activity(*sums.reshape(len(setting.intervals), -1).T)
            store = store._replace(member=member)
            if activity.dividing.any() or activity.living.sum() * storage.SPARSE < store.places:
                store = storage.with_daughters(store, self.compiler.is_on_host)
            self.stores[number] = store
            by_replica = operator.methodcaller("reshape", len(setting.intervals), -1)
            return Deposited(activity, *jax.tree.map(by_replica, (deposits, variations)))

        deposited = _added(self._for_each(walk_store, len(self.stores)))
        most = self._most_places(setting)
        self.stores = [part for store in self.stores for part in storage.split(store, most)]
        return deposited

    def sort(self, setting: Setting) -> None:
        """Puts neighbours side by side, where the grid is too large for a processor's cache."""
        lookup = setting.lookup
        if not (self.compiler.is_on_host and lookup and math.prod(lookup.shape) > CACHED_CELLS):
            return

        def sort_store(number: int) -> None:
            length = float(lookup.spacing[0]) * lookup.shape[0]
            self.stores[number] = storage.sorted_along_x(self.stores[number], length)

        self._for_each(sort_store, len(self.stores))

    def observe(self, setting: Setting, look: Look) -> tuple[dict[SumKey, Floats], Floats]:
        """Returns the observables' sums, and by replica the members that count and that are
        lost.
        """

        def observe_store(number: int) -> tuple[dict[SumKey, Floats], Floats]:
            store = self.stores[number]
            sums, census, memory = self.compiler.run(
                kernels.observe, (setting, look), store, store.places
            )
            self.stores[number] = store._replace(heritage=store.heritage._replace(memory=memory))
            return sums, census.reshape(-1, 2).T

        return _added(self._for_each(observe_store, len(self.stores)))

    def snapshots(self, setting: Setting, look: Look) -> Snapshots:
        """Returns all members on the host, to say which one has stopped the run."""
        parts = (
            self.compiler.run(kernels.snapshot, (setting, look), store, store.places)
            for store in self.stores
        )
        return jax.tree.map(lambda *each: np.concatenate(each, axis=-1)[None], *parts)

    @property
    def is_too_large(self) -> bool:
        return COPIES * self.bytes > self.memory

    @property
    def bytes(self) -> int:
        return sum(store.places for store in self.stores) * self._bytes_of_a_member
