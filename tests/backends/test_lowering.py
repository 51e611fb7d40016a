"""The lowering against XLA: each primitive on awkward numbers, and random programs that loop and
branch.
"""

import itertools

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import pytest
from gpu.warps import Warp
from helpers import exhaustive
from jax import lax
from scipy import special

from rtpsim.backends import xla
from rtpsim.backends.cpu import CpuKernel, Lanes
from rtpsim.backends.interface import Count, Sum, Unsupported, Updated
from rtpsim.backends.native import Program

PRECISIONS = [np.float32, np.float64]
FLOATS = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    0.5,
    -0.5,
    1.5,
    2.5,
    -2.5,
    3.0,
    1e-20,
    1e20,
    3e9,
    np.inf,
    -np.inf,
    np.nan,
]
INTEGERS = [0, 1, -1, 2, 5, -7, 31, 32, 33, 40, -40, 255, 2**31 - 1, -(2**31), 2**30, 12345]


def natively(function, own, shared=(), target=None):
    one_walker = [jax.ShapeDtypeStruct(each.shape[:-1], each.dtype) for each in own]
    return CpuKernel(Program.of(function, shared, one_walker), target or Lanes())(
        shared, own, own[0].shape[-1]
    )


def by_xla(function, own, shared=()):
    return xla.for_walkers(function, own[0].shape[-1], jax.devices()[0], shared, own)(shared, own)


def assert_as_xla(operations, own, shared=(), rtol=0.0, target=None):
    def function(shared, _, own):
        return {name: operation(*shared, *own) for name, operation in operations.items()}

    found, expected = natively(function, own, shared, target), by_xla(function, own, shared)
    for name in operations:
        assert found[name].dtype == expected[name].dtype, name
        # XLA drops denormals
        np.testing.assert_allclose(found[name], expected[name], rtol=rtol, atol=1e-37, err_msg=name)


def pairs(values, dtype):
    return list(np.array(list(itertools.product(values, values))).astype(dtype).T)


def of_lax(names, operands):
    return {name: lambda *x, name=name: getattr(lax, name)(*x[:operands]) for name in names.split()}


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_exact_operations_on_floats(dtype):
    operations = of_lax("add sub mul div min max lt le gt ge eq ne", 2)
    operations |= of_lax("neg abs sign floor ceil round sqrt is_finite square", 1)
    operations |= {
        "even": lambda x, _: jnp.round(x),
        "clamp": lambda x, y: lax.clamp(y, x, dtype(2)),
    }
    operations |= {
        "above 0": lambda x, _: jnp.maximum(x, 0),
        "below 1": lambda x, _: jnp.minimum(1, x),
    }
    operations |= {
        "cube": lambda x, _: x**3,
        "inverse": lambda x, _: x**-1,
        "argmax": lambda x, y: jnp.argmax(jnp.array([x, y, 1])),
    }
    for kind in (bool, np.int8, np.int32, np.uint32, np.float32):
        operations[f"as {kind}"] = lambda x, _, kind=kind: x.astype(kind)
    with jax.enable_x64(dtype == np.float64):
        assert_as_xla(operations, pairs(FLOATS, dtype), rtol=np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", [np.int32, np.uint32, np.int64, np.int8])
def test_operations_on_integers(dtype):
    operations = of_lax(
        "add sub mul div rem min max lt le gt ge eq ne bitwise_and bitwise_or bitwise_xor", 2
    )
    operations |= of_lax("shift_left shift_right_logical shift_right_arithmetic", 2) | of_lax(
        "bitwise_not neg sign", 1
    )
    operations |= {
        "by 3": lambda x, _: x >> 3,
        "by 70": lambda x, _: x << 70,
        "floored": jnp.mod,
        "abs": lambda x, _: abs(x),
    }
    operations["switch"] = lambda x, y: lax.switch(
        x.astype(np.int32), [lambda: y, lambda: y + y, lambda: x]
    )
    for kind in (bool, np.uint8, np.int32, np.uint32, np.float32):
        operations[f"as {kind}"] = lambda x, _, kind=kind: x.astype(kind)
    with jax.enable_x64(dtype == np.int64):
        assert_as_xla(operations, pairs(INTEGERS, dtype))


FUNCTIONS = {
    name: (getattr(jnp, name), getattr(np, name))
    for name in ("exp", "exp2", "expm1", "log", "log1p", "cbrt")
}
for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh"):
    FUNCTIONS |= {each: (getattr(jnp, each), getattr(np, each)) for each in (name, f"arc{name}")}
FUNCTIONS |= {
    name: (getattr(jax.scipy.special, name), getattr(special, name))
    for name in ("erf", "erfc", "erfinv", "expit")
}


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_elementary_functions_are_good_to_rounding(dtype):
    """Against NumPy and SciPy in float64, allowing for what the last digits of the argument do."""
    sizes = np.concatenate([np.geomspace(1e-12, 1e4, 1500), np.linspace(0, 1, 540)])
    x, eps = np.concatenate([sizes, -sizes, FLOATS]).astype(dtype), np.finfo(dtype).eps
    with jax.enable_x64(dtype == np.float64):
        found = natively(
            lambda _, __, own: {name: ours(*own) for name, (ours, _) in FUNCTIONS.items()}, [x]
        )
    for name, (_, exact) in FUNCTIONS.items():
        with np.errstate(all="ignore"):
            expected, nudged = (
                exact(x.astype(float) * factor) for factor in (1, 1 - 2 * float(eps))
            )
            bound = (
                32 * eps * np.abs(expected)
                + np.nan_to_num(np.abs(nudged - expected))
                + np.finfo(dtype).tiny
            )
            right = (np.abs(found[name] - expected) <= bound) | (
                found[name] == expected.astype(dtype)
            )
        right |= np.isnan(expected) & np.isnan(found[name])
        # where an angle means nothing
        right |= (name in ("sin", "cos", "tan")) & np.isfinite(x) & (np.abs(x) > 1e5)
        assert right.all(), (name, x[~right][:5], found[name][~right][:5], expected[~right][:5])


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_functions_of_two_numbers(dtype):
    modest = [
        *(each for each in FLOATS if not 1e9 < abs(each) < np.inf and each != 1e-20),
        0.3,
        -7.25,
        2.0,
    ]
    with jax.enable_x64(dtype == np.float64):
        assert_as_xla(
            of_lax("pow atan2 rem", 2) | {"hypot": jnp.hypot},
            pairs(modest, dtype),
            rtol=64 * np.finfo(dtype).eps,
        )


@pytest.mark.parametrize("size", [5, 40])
def test_indices_out_of_range_and_whole_arrays(size):
    table, closed_over = (
        np.linspace(1, 2, 3 * size, dtype="f4").reshape(3, size),
        jnp.arange(size, dtype="f4") ** 2,
    )
    operations = {
        "slice": lambda t, i, j: t[j][i],
        "window": lambda t, i, j: lax.dynamic_slice(t, (j, i), (2, 2)),
        "clip": lambda t, i, j: t.at[j, i].get(mode="clip"),
        "fill": lambda t, i, j: jnp.take(t[1], jnp.stack([i, j])),
        "columns": lambda t, i, j: t[:, jnp.stack([i, j])],
        "closed over": lambda t, i, j: closed_over[i] + jnp.flip(t[0])[j],
        "computed": lambda t, i, j: (t[0] * j)[i],
        "set": lambda t, i, j: t[0, :4].at[i].set(7).at[j].add(2),
        "update": lambda t, i, j: lax.dynamic_update_slice(t[:, :3], jnp.zeros((2, 1)), (i, j)),
        "search": lambda t, i, j: jnp.searchsorted(t[1], 1.3 + i / 100),
        "interpolate": lambda t, i, j: jnp.interp(1.3 + i / 100, t[1], t[2]),
        "dot": lambda t, i, j: t[:, :2] @ jnp.array([i % 5, j % 7], "f4"),
        "sums": lambda t, i, j: (
            jnp.cumsum(t[:, :3] * (i % 9), axis=1).max(axis=0) + jnp.linalg.norm(t[:, 0])
        ),
        "moves": lambda t, i, j: (
            jnp.pad(jnp.concatenate([t[:, :2].T.ravel(), jnp.tile(t[0, :2], 2)]), 1)[::2] * j
        ),
        "gradient": lambda t, i, j: jax.grad(lambda p: p[0] * jnp.sin(p[2]) + (i % 3) * p[1] ** 2)(
            t[:, 0]
        ),
        "polynomial": lambda t, i, j: jnp.polyval(t[:, 0], (i % 4).astype("f4")),
        "stacked scan": lambda t, i, j: (
            2 * lax.scan(lambda c, x: (c + x, c), (j % 3).astype("f4"), t[:, 0], reverse=True)[1]
        ),
    }
    assert_as_xla(operations, pairs(INTEGERS, np.int32), (table,), rtol=2e-6)


@pytest.mark.parametrize(("lanes", "dtype"), [(4, "f4"), (8, "?"), (16, "i4"), (64, "f4")])
def test_each_lane_reads_its_own_row_of_any_length(lanes, dtype):
    table = (np.arange(99).reshape(11, 9) ** 2 % 13).astype(dtype)
    rows = np.random.default_rng(0).integers(11, size=64, dtype=np.int32)

    def function(shared, _, own):
        return [
            lax.dynamic_slice(shared[0], (own[0], first), (1, 9 - first))[0] for first in range(7)
        ]

    for first, found in enumerate(natively(function, [rows], (table,), Lanes(lanes))):
        np.testing.assert_array_equal(found.T, table[rows, first:])


def test_truth_values_are_combined_chosen_and_carried():
    def flipped(flag, i, j):
        def flip(carried):
            count, first, second = carried
            return count - 1, second ^ flag, jnp.where(count > 2, ~first, first | (j > 0))

        return jnp.stack(
            lax.while_loop(
                lambda each: (each[0] > 0) & (each[1] | each[2]), flip, (i % 6, True, i < j)
            )[1:]
        )

    operations = {
        "loop": flipped,
        "branch": lambda flag, i, j: lax.cond(i > 0, lambda: flag & (j > 1), lambda: j < i),
    }
    for flag in (np.True_, np.False_):
        assert_as_xla(operations, pairs(INTEGERS, np.int32), (np.asarray(flag),))


def random_program(random, depth):
    """A function of three integers. They wrap, so both back ends must agree exactly."""
    kind, (a, b, c) = random.integers(5 if depth else 1), random.permutation(3)
    if kind == 0:
        operation = [lax.add, lax.mul, lax.bitwise_xor, lax.sub][random.integers(4)]
        return lambda x: (x[a], x[c], operation(x[b] + 1, x[a] >> 3))
    first, second = (random_program(random, depth - 1) for _ in range(2))
    if kind == 1:
        return lambda x: second(first(x))
    if kind == 2:
        return lambda x: lax.cond(x[a] % 5 > x[b] % 7, first, second, x)
    if kind == 3:
        return lambda x: lax.scan(lambda x, _: (first(x), None), second(x), length=2)[0]
    return lambda x: lax.while_loop(
        lambda both: both[0] > 0, lambda both: (both[0] - 1, first(both[1])), (x[a] % 4, second(x))
    )[1]


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=exhaustive) for seed in range(4, 40))]
)
def test_random_programs_with_nested_loops_and_branches(seed):
    random = np.random.default_rng(seed)
    programs = {str(n): random_program(random, 4) for n in range(3)}
    operations = {
        name: lambda *x, program=program: jnp.stack(program(x))
        for name, program in programs.items()
    }
    own = list(random.integers(-1000, 1000, (3, 64), np.int32))
    for lanes in [[1], [8], [16], [32, 64]][seed % 4]:
        assert_as_xla(operations, own, target=Lanes(lanes))


@pytest.mark.parametrize(
    "target",
    [Lanes(), Lanes(64, 8, True), Lanes(1), Warp(), None],
    ids=["lanes", "wide", "one lane", "warp", "xla"],
)
@pytest.mark.parametrize("width", [1, 3, 20])
def test_sums_and_counts_over_walkers(target, width):
    def function(_, index, own):
        def row(_, factor):
            counted, values = index % 5 > 0, own[0] * factor
            return None, (
                Sum(counted, (values,), ((0,), (0, 0)), ((0, 1),)),
                Count(counted, index % 13 - 2, 9),
            )

        return lax.scan(row, None, np.float32([1, 2.0**60]))[1]

    values, counted = np.random.default_rng(0).random((width, 128), "f4"), np.arange(128) % 5 > 0
    sums, counts = (
        by_xla(function, [values])
        if target is None
        else natively(function, [values], target=target)
    )
    rows = np.multiply.outer([1, 2.0**60], values[:, counted])
    np.testing.assert_allclose(
        sums, [(rows**power).sum(axis=-1) for power in (1, 2, 3)], rtol=1e-13 if target else 1e-5
    )
    assert counts.tolist() == (2 * np.bincount(np.arange(128)[counted] % 13)[2:11]).tolist()


@pytest.mark.parametrize("target", [Lanes(), Warp(), None], ids=["lanes", "warp", "xla"])
@pytest.mark.parametrize("width", [3, 10])
def test_weighted_sums_of_a_map_and_weighted_counts(target, width):
    def function(table, index, own):
        def row(_, factor):
            counted, values = index % 5 > 0, lax.map(lambda each: each * factor * own[0], table)
            return None, (
                Sum(counted, (values,), ((0,),), ((0, 0),), own[1]),
                Count(counted, index % 7, 5, own[1]),
            )

        return lax.scan(row, None, np.float32([1, 2]))[1]

    random, counted = np.random.default_rng(0), np.arange(128) % 5 > 0
    table, own = (
        2.0 ** np.arange(width, dtype="f4"),
        [random.random(128, "f4"), 1e-12 * random.random(128, "f4")],
    )
    sums, counts = (
        by_xla(function, own, table) if target is None else natively(function, own, table, target)
    )
    weights = counted * own[1].astype(float) ** 4
    values = np.multiply.outer(np.outer([1, 2], table), weights * own[0])
    np.testing.assert_allclose(sums, [values.sum(axis=-1), (values**2).sum(axis=-1)], rtol=1e-13)
    expected = [2 * np.bincount(np.arange(128) % 7, weights**power)[:5] for power in (1, 2, 4)]
    np.testing.assert_allclose(counts, expected, rtol=1e-13)


@pytest.mark.parametrize("target", [Lanes(), Lanes(64, 8, True)], ids=["lanes", "wide"])
def test_amounts_are_summed_whether_or_not_lanes_share_a_cell(target):
    def function(_, index, own):
        return Count(index != 200, index // 100, 3, factors=(own[0],))

    amounts = np.arange(256, dtype="f4")
    found = natively(function, [amounts], target=target)
    assert found.tolist() == [sum(range(100)), sum(range(100, 200)), sum(range(201, 256))]


def test_an_update_in_place_reads_all_before_it_writes():
    def function(_, index, own):
        return Updated([own[1], own[0]], own[0])

    first, second = np.arange(64, dtype="f4").reshape(2, -1)
    swapped, rest = natively(function, [first.copy(), second.copy()])
    np.testing.assert_array_equal([*swapped, rest], [second, first, first])


def test_a_map_can_also_be_used_whole():
    operations = {"map": lambda x: lax.map(lambda each: each * 2, x)[::-1] + lax.map(jnp.abs, x)}
    assert_as_xla(operations, [np.random.default_rng(0).normal(size=(5, 16)).astype("f4")])


def test_a_ring_is_read_before_it_is_changed_and_never_beyond_its_ends():
    def function(places, _, own):
        def row(carry, place):
            ring, total = carry
            changed = lax.dynamic_update_slice(
                ring, total[None], [place], allow_negative_indices=False
            )
            return (changed, total + ring[place % 600] + ring[0]), None

        return lax.scan(row, (own[0], own[1]), places)[0]

    random, places = np.random.default_rng(0), np.int32([0, 599, 5, 5, -9, 10**6, 599, 0])
    own = [random.integers(99, size=shape, dtype=np.int32) for shape in ((600, 32), 32)]
    for found, expected in zip(
        natively(function, own, places), by_xla(function, own, places), strict=True
    ):
        np.testing.assert_array_equal(found, expected)


def test_what_cannot_be_lowered_is_named():
    with pytest.raises(Unsupported, match="sort"):
        natively(lambda _, __, own: jnp.sort(own[0]), [np.zeros((3, 16), "f4")])


def test_arrays_of_the_wrong_size_are_refused():
    kernel = CpuKernel(
        Program.of(lambda _, __, own: own + 1, (), jax.ShapeDtypeStruct((), "f4")), Lanes()
    )
    with pytest.raises(ValueError, match="compiled for"):
        kernel((), np.zeros(16, "f4"), 32)
