"""Where the members of populations are kept, and how daughters take the places of the dead."""

import math
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics.arrays import Indices
from rtpsim.population.branching import DEAD, DIVIDING, NEWBORN
from rtpsim.population.kernels import Heritage, Member

GRAIN = 64  # places, of which every kernel takes a whole number
SPARE = 1.2  # on the places that are needed, when there are too few on a CPU
SPARSE = 2.5  # times as many places as are needed, beyond which they are given back


class Store(NamedTuple):
    """Some members, with a last axis of places. One call of a kernel moves them all."""

    member: Member
    heritage: Heritage

    @property
    def places(self) -> int:
        return len(self.member.replica)

    @property
    def fault(self) -> Array:
        assert self.member.walker.fault is not None
        return self.member.walker.fault

    def with_fault(self, fault: Array) -> "Store":
        walker = self.member.walker._replace(fault=fault)
        return self._replace(member=self.member._replace(walker=walker))


def places_for(members: int, is_on_host: bool) -> int:
    """Returns how many to provide. A device compiles anew for each number, so it gets few."""
    if is_on_host:
        return max(math.ceil(members / GRAIN), 1) * GRAIN
    return max(2 ** math.ceil(math.log2(max(members, 1))), GRAIN)


def _rearranged(store: Store, places: int) -> Store:
    """Returns the members that are not dead, then their daughters, and then empty places."""
    library = np if isinstance(store.fault, np.ndarray) else jnp
    lives, divides = store.fault != DEAD, store.fault == DIVIDING
    kept = lives.sum()
    place = library.arange(places)
    by_life, by_division = (library.argsort(~each, stable=True) for each in (lives, divides))
    is_kept, is_daughter = place < kept, place < kept + divides.sum()
    parents = library.where(
        is_kept, by_life.take(place, mode="clip"), by_division.take(place - kept, mode="clip")
    )
    copies = jax.tree.map(lambda each: each.take(parents, axis=-1), store)
    fault = library.where(is_kept, copies.fault, library.where(is_daughter, NEWBORN, DEAD))
    return copies.with_fault(fault.astype(np.int32))


_rearranged_on_device = jax.jit(_rearranged, static_argnames="places")


def _copy_in_place(store: Store, mothers: Indices, free: Indices) -> Store:
    for array in jax.tree.leaves(store):
        array[..., free] = array[..., mothers]
    np.put(store.fault, free, NEWBORN)  # type: ignore[arg-type]
    return store


def with_daughters(store: Store, is_on_host: bool) -> Store:
    """Returns the store with a copy of each member that is dividing. It may change the old one."""
    dividing = int((store.fault == DIVIDING).sum())
    needed = int((store.fault != DEAD).sum()) + dividing
    fits = needed <= store.places < max(SPARSE * needed, 2 * GRAIN)
    if fits and not dividing:
        return store
    if not is_on_host:
        return _rearranged_on_device(store, store.places if fits else places_for(needed, False))
    if not fits:
        return _rearranged(store, places_for(math.ceil(SPARE * needed), True))
    free = np.flatnonzero(store.fault == DEAD)[:dividing]
    return _copy_in_place(store, np.flatnonzero(store.fault == DIVIDING), free)


def sorted_along_x(store: Store, length: float) -> Store:
    """Returns it in order of replicas, and of 256 bands of the domain, which has that `length`."""
    bands = np.nan_to_num(store.member.walker.here[0] * (256 / length)).astype(np.int32) % 256
    order = np.argsort((256 * store.member.replica + bands).astype(np.uint16), kind="stable")
    return jax.tree.map(lambda each: each.take(order, axis=-1), store)


def split(store: Store, most_places: float) -> list[Store]:
    """Returns its two halves if it has outgrown that size, so that threads can share them."""
    if store.places <= most_places:
        return [store]
    middle = places_for(store.places // 2, is_on_host=True)
    halves = slice(middle), slice(middle, None)
    return [jax.tree.map(operator.itemgetter((..., half)), store) for half in halves]
