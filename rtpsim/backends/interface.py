"""What a back end is given, and what it gives back.

The function of one walker is `function(shared, index, own)`. `shared` is a tree of arrays that all
walkers have in common, `index` is the walker's place in the call, and `own` is a tree of its own
arrays. It returns a tree. A `Sum` or a `Count` in that tree is reduced over the walkers. Any other
array gets a last axis of walkers, as those of `own` have.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeGuard, Union

import jax
import numpy as np
from jax import Array

from rtpsim.basics.arrays import NumpyOrJax
from rtpsim.sampling.trees import static

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

WEIGHT_POWERS = (1, 2, 4)
# Arrays or their shapes, nested in tuples, lists, dicts and dataclasses.
Tree: TypeAlias = Union[
    NumpyOrJax,
    np.generic,
    jax.ShapeDtypeStruct,
    Sequence["Tree"],
    tuple[object, ...],  # such as a NamedTuple, whose fields differ in kind
    Mapping[str, "Tree"],
    "DataclassInstance",
    None,
]
# Each function has trees of its own kinds, which only its caller knows.
Function = Callable[[Any, Array, Any], Any]
Kernel = Callable[[Tree, Tree, int], Any]  # of `shared`, `own` and the number of walkers


class Unsupported(Exception):
    """There is no native kernel for a function.

    It holds an `operation` that cannot be lowered, or there is another `failure`, which completes
    the words "the native kernel".
    """

    def __init__(self, operation: str = "", failure: str = "") -> None:
        super().__init__("the native kernel " + (failure or f"cannot do '{operation}'"))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sum:
    """Asks for sums over the `counted` walkers: of each feature, and then of pairs' products.

    A feature is a product of `factors`, given by their numbers, so that r⁸ can be summed although
    float32 cannot hold it. The factors have one shape. The result is a float64 array with a new
    first axis, of features and then pairs.

    Each feature is multiplied by the walker's weight, if there is one. That may be far below the
    range of float32 too, so its fourth root is given. It has the shape of `counted`, and is one
    number for each walker.
    """

    counted: Array
    factors: tuple[Array, ...]
    features: tuple[tuple[int, ...], ...] = static()
    pairs: tuple[tuple[int, int], ...] = static()
    weight_root: Array | None = None

    @property
    def terms(self) -> int:
        return len(self.features) + len(self.pairs)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Count:
    """Asks how often each whole number below `size` is among the `cells` of those `counted`.

    With weights, as in a `Sum`, the result has a new first axis, for the sums of each of their
    WEIGHT_POWERS. With `factors`, which have the shape of `cells`, it has for each cell the sum of
    their products in float64.
    """

    counted: Array
    cells: Array
    size: int = static()
    weight_root: Array | None = None
    factors: tuple[Array, ...] = ()

    @property
    def adds_ones(self) -> bool:
        return self.weight_root is None and not self.factors


class Updated(NamedTuple):
    """A result whose `own` is the new value of the argument, which a back end may overwrite."""

    own: Any
    rest: Any


def is_reduced(node: Tree) -> TypeGuard[Sum | Count]:
    return isinstance(node, Sum | Count)
