"""Whether a function of snapshots by [time, walker] treats each walker and time by itself, and so
can join the kernel.

It is traced with both sizes unknown. Whatever mixes times or walkers then fails, or makes an array
of another shape, or takes an operation that is not known to be harmless.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params

from rtpsim.backends.cpu import Lanes
from rtpsim.backends.native import Program
from rtpsim.basics.calls import Call
from rtpsim.kernel.requests import Requests, Sums
from rtpsim.sampling.random import Source, Stream
from rtpsim.walker import life
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.observations import observe_walker
from rtpsim.walker.snapshots import Snapshots

# These mix nothing along an axis that all their arrays keep whole.
_ALONG_OTHER_AXES = {
    *(
        "jit",
        "pjit",
        "custom_jvp_call",
        "broadcast_in_dim",
        "concatenate",
        "stack",
        "unstack",
        "slice",
        "squeeze",
    ),
    *("reshape", "transpose", "dot_general", "argmax", "argmin"),
    *(f"reduce_{name}" for name in ("sum", "prod", "max", "min", "and", "or")),
}
# parameters
_OF_ONE_ELEMENT = {
    "accuracy",
    "new_dtype",
    "out_dtype",
    "weak_type",
    "sharding",
    "y",
    "rounding_method",
}


def _unknown_sizes(variable: Any) -> tuple[Any, ...]:
    return tuple(size for size in variable.aval.shape if jax.export.is_symbolic_dim(size))


def _is_harmless(equation: JaxprEqn, sizes: tuple[Any, ...]) -> bool:
    name, given, made = equation.primitive.name, equation.invars, equation.outvars
    if not any(map(_unknown_sizes, (*given, *made))):
        return name != "dim_as_value"
    if any(_unknown_sizes(each) not in ((), sizes) for each in given) or any(
        _unknown_sizes(x) != sizes for x in made
    ):
        return False
    if name == "gather":  # from a table
        return not _unknown_sizes(given[0])
    return name in _ALONG_OTHER_AXES or equation.params.keys() <= _OF_ONE_ELEMENT


def _mixes_nothing(jaxpr: Jaxpr, sizes: tuple[Any, ...]) -> bool:
    return all(
        _is_harmless(equation, sizes)
        and all(_mixes_nothing(each, sizes) for each in jaxprs_in_params(equation.params))
        for equation in jaxpr.eqns
    )


def _first_snapshot(dynamics: Dynamics) -> Snapshots:
    zero = jnp.uint32(0)
    source = Source((zero, zero), zero, zero, dynamics.horizon.dtype)
    return observe_walker(
        dynamics, source, life.born(dynamics, source), source.random(Stream.BROWNIAN, zero)
    )[1]


def _values(tally: Call, walkers: Snapshots) -> list[Any]:
    return [request.values for request in tally(walkers)]


def at_one_time(walker: Snapshots, row: Array | None, tally: Call) -> Requests:
    """A `tally` of snapshots, as one of a single walker."""
    values = _values(tally, jax.tree.map(lambda each: jnp.asarray(each)[None, None], walker))
    return [Sums(jax.tree.map(lambda value: value[0, 0], each)) for each in values]


def _alone(shared: Call, index: Array, walker: Snapshots) -> list[Any]:
    return [
        request.values for request in at_one_time(walker, None, shared) if isinstance(request, Sums)
    ]


def is_pointwise(tally: Call, dynamics: Dynamics) -> bool:
    one, sizes = (
        jax.eval_shape(_first_snapshot, dynamics),
        tuple(jax.export.symbolic_shape("times, walkers")),
    )
    many = jax.tree.map(lambda each: jax.ShapeDtypeStruct(sizes, each.dtype), one)
    try:
        traced = jax.make_jaxpr(_values)(tally, many)
        Program.of(_alone, tally, one).code(Lanes())
    except (
        Exception
    ):  # it needs their true sizes, or XLA. If it is wrong, snapshots will show that too
        return False
    return all(each.shape == sizes for each in traced.out_avals) and _mixes_nothing(
        traced.jaxpr, sizes
    )


def mixes_walkers(tally: Call, dynamics: Dynamics, times: int) -> bool:
    """Whether made-up walkers get other values in two groups than in one."""
    random, one = np.random.default_rng(0), jax.eval_shape(_first_snapshot, dynamics)
    made_up = jax.tree.map(lambda each: random.uniform(0.1, 1, (times, 7)).astype(each.dtype), one)

    def values(walkers: slice) -> np.ndarray:
        return np.array(
            jax.tree.leaves(
                _values(tally, jax.tree.map(lambda each: jnp.array(each[:, walkers]), made_up))
            )
        )

    whole, first, second = map(values, (slice(7), slice(3), slice(3, 7)))
    parts = np.concatenate([first, second], axis=-1)
    return whole.shape != parts.shape or not np.allclose(
        whole, parts, 1e-4, 1e-5 * np.abs(whole[np.isfinite(whole)]).max(initial=0), equal_nan=True
    )
