"""From a jaxpr of one walker to LLVM code for all lanes at once.

Lanes may part ways. A loop runs until no lane wants to go on, while the others keep their values,
and a branch that no lane takes is skipped. The `mask` tells which lanes are really there. With one
lane, all this is ordinary code.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from rtpsim.backends import arrays
from rtpsim.backends.arrays import Mapped, Tensor, Values, boxed, loaded, scalar, tabulate
from rtpsim.backends.code import BOOL, FLOAT, INT, Code, Value, constant
from rtpsim.backends.elements import clamped, compare, element
from rtpsim.backends.functions import rewrite_of
from rtpsim.backends.interface import Unsupported
from rtpsim.backends.memory import View
from rtpsim.sampling.trees import in_any_lane

_CALLS = (
    "jit",
    "pjit",
    "closed_call",
    "core_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "checkpoint",
    "remat2",
)
_NO_OPERATIONS = ("copy", "stop_gradient", "optimization_barrier")
# takes the number of a row of a scan, and what was made in it
RowWriter = Callable[[Value, list[Tensor]], None]


@functools.cache
def _trace(
    function: Callable[..., jax.Array | tuple[jax.Array, ...]], dtypes: tuple[np.dtype, ...]
) -> ClosedJaxpr:
    with jax.enable_x64(any(dtype.itemsize == 8 for dtype in dtypes)):
        return jax.make_jaxpr(function)(*(jax.ShapeDtypeStruct((), dtype) for dtype in dtypes))


def _dtype(variable: Var | Literal) -> np.dtype:
    dtype = getattr(variable.aval, "dtype", None)
    if not isinstance(dtype, np.dtype):
        raise Unsupported(f"values of type {variable.aval}")
    return dtype


def _shape(variable: Var | Literal) -> tuple[int, ...]:
    return variable.aval.shape  # type: ignore[attr-defined]


class Ring(NamedTuple):
    """A long array that a scan carries, and changes at one place in each row. It stays in memory.

    The change is made only at the end of the row, so all that the row reads is still the old array.
    """

    view: View
    update: JaxprEqn  # the equation that changes it

    @classmethod
    def update_in(cls, scan: JaxprEqn, place: int) -> JaxprEqn | None:
        """Returns the equation, if the carried array at that `place` can be a ring."""
        body = getattr(scan.params["jaxpr"], "jaxpr", scan.params["jaxpr"])
        old = body.invars[scan_counts(scan)[0] + place]
        new = body.outvars[place]
        uses = [
            *body.outvars,
            *(variable for equation in body.eqns for variable in equation.invars),
        ]
        for equation in body.eqns:
            if equation.primitive.name == "dynamic_update_slice" and equation.outvars[0] is new:
                at_one_place = equation.invars[0] is old and equation.invars[1].aval.shape == (1,)
                return equation if at_one_place and sum(each is new for each in uses) == 1 else None
        return None


class Carry:
    """Arrays that a loop or a branch changes."""

    def __init__(self, code: Code, initial: Sequence[Tensor]) -> None:
        self.code = code
        self.shapes = [each.shape for each in initial]
        self.variables = [
            [code.variable(value) for value in loaded(code, each).flat] for each in initial
        ]

    def get(self) -> list[Tensor]:
        flat = (np.array([*map(self.code.read, variables)], object) for variables in self.variables)
        return [values.reshape(shape) for values, shape in zip(flat, self.shapes, strict=True)]

    def put(self, new: Sequence[Tensor], mask: Value | None = None) -> None:
        code = self.code
        for variables, tensor in zip(self.variables, new, strict=True):
            for variable, value in zip(variables, loaded(code, tensor).flat, strict=True):
                if mask is not None and code.lanes > 1:
                    value = code.select(mask, value, code.read(variable))
                code.assign(variable, value)


def _expand(equation: JaxprEqn) -> ClosedJaxpr:
    """JAX 0.12 keeps some functions whole in a trace, such as searchsorted.

    They can be traced in turn.
    """
    whole = equation.params.get("_prim")
    if whole is None or not hasattr(whole, "expand"):
        raise Unsupported(equation.primitive.name)
    forms = (jax.ShapeDtypeStruct(_shape(each), _dtype(each)) for each in equation.invars)
    return jax.make_jaxpr(whole.expand)(*whole.in_tree.unflatten(forms))


class Lowering:
    def __init__(self, code: Code) -> None:
        self.code = code
        # by the id of a scan whose rows go straight to memory
        self.row_writers: dict[int, RowWriter] = {}
        self.rings: dict[int, Ring] = {}  # by the id of a scan's result
        # the new element and its place, by the id of a ring's update
        self._changes: dict[int, list[Value]] = {}

    def run(
        self, closed: ClosedJaxpr | Jaxpr, arguments: Sequence[Tensor], mask: Value
    ) -> list[Tensor]:
        """Returns the results of a jaxpr, with or without constants."""
        code = self.code
        jaxpr: Jaxpr = getattr(closed, "jaxpr", closed)  # type: ignore[arg-type]
        fixed = [arrays.constants(code, np.asarray(each)) for each in getattr(closed, "consts", ())]
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*fixed, *arguments], strict=True))

        def read(variable: Var | Literal) -> Tensor:
            if isinstance(variable, Literal):
                return arrays.constants(code, np.asarray(variable.val, _dtype(variable)))
            return known[variable]

        def operand(variable: Var | Literal) -> Tensor:
            if isinstance(variable, Literal):
                return read(variable)
            tensor = known[variable]
            if isinstance(tensor, Mapped):
                tensor = known[variable] = loaded(code, tensor)
            return tensor

        for equation in jaxpr.eqns:
            results = self.equation(equation, [*map(operand, equation.invars)], mask)
            known.update(zip(equation.outvars, results, strict=True))
        return [*map(read, jaxpr.outvars)]

    def equation(self, equation: JaxprEqn, given: list[Tensor], mask: Value) -> Sequence[Tensor]:
        name, parameters = equation.primitive.name, equation.params
        if name in _CALLS and parameters.get("name") == in_any_lane.__name__:  # type: ignore[attr-defined]
            wanted = self._within(mask, scalar(self.code, given[0]))
            return [boxed(self.code.in_any_lane(wanted))]
        special = self._specialised(equation, given, mask)
        if special:
            return special
        if name in _CALLS:
            return self.run(
                parameters["jaxpr" if "jaxpr" in parameters else "call_jaxpr"], given, mask
            )
        if name == "call_hi_primitive":
            return self.run(_expand(equation), given, mask)
        if id(equation) in self._changes:
            self._changes[id(equation)] = [scalar(self.code, each) for each in given[1:]]
            return given[:1]
        if name in _NO_OPERATIONS:
            return given
        if name in arrays.PICKS:
            return arrays.pick(self.code, name, given[0], parameters)
        if name == "while":
            return self._while(equation, given, mask)
        if name == "cond":
            return self._cond(equation, given, mask)
        if name == "scan":
            return self._scan(equation, given, mask)
        if len(equation.outvars) != 1:
            raise Unsupported(name)
        return [self._operation(equation, given, mask)]

    def _specialised(self, equation: JaxprEqn, given: list[Tensor], mask: Value) -> list[Tensor]:
        """Returns the results of a function that this processor does its own way, and else none."""
        code = self.code
        name = equation.params.get("name", equation.primitive.name)
        if name not in code.instructions and name not in code.rewrites:
            return []
        if any(_shape(each) or _dtype(each) != FLOAT for each in equation.invars):
            return []
        if name in code.instructions:
            return [boxed(code.call(code.instructions[name], FLOAT, scalar(code, given[0])))]
        return self.run(_trace(code.rewrites[name], (FLOAT,) * len(given)), given, mask)

    def _operation(self, equation: JaxprEqn, given: list[Tensor], mask: Value) -> Tensor:
        code, name, parameters = self.code, equation.primitive.name, equation.params
        dtype = _dtype(equation.outvars[0])
        shape = _shape(equation.outvars[0])
        if name == "iota":
            return arrays.constants(code, np.indices(shape, dtype)[parameters["dimension"]])
        if name == "dynamic_slice":
            return arrays.window(code, given[0], [scalar(code, each) for each in given[1:]], shape)
        if name == "gather":
            return arrays.gather(code, given[0], loaded(code, given[1]), dtype, parameters)
        if name == "convert_element_type" and _dtype(equation.invars[0]) == dtype:
            return given[0]
        values = [loaded(code, each) for each in given]
        if name in arrays.JOINS:
            return arrays.JOINS[name](values, parameters)
        if name == "dynamic_update_slice":
            return arrays.updated(
                code,
                values[0],
                values[1],
                [each.flat[0] for each in values[2:]],
                constant(True, BOOL),
            )
        if name in ("scatter", "scatter-add", "scatter_add"):
            return arrays.scatter(
                code, values[0], values[1], values[2], name != "scatter", parameters
            )
        if name == "dot_general":
            return arrays.contracted(
                code, values[0], values[1], parameters["dimension_numbers"], dtype
            )
        fold = name.removeprefix("reduce_").removeprefix("cum")
        if name.startswith("reduce_") and fold in arrays.FOLDS:
            return arrays.reduced(code, fold, values[0], parameters["axes"], dtype)
        if name.startswith("cum") and fold in arrays.FOLDS:
            return arrays.accumulated(
                code, fold, values[0], dtype, parameters["axis"], parameters["reverse"]
            )
        if name in ("argmax", "argmin") and values[0].ndim == 1:
            return boxed(self._place_of_extreme(name, values[0], dtype))
        if not values or any(each.ndim not in (0, len(shape)) for each in values):
            raise Unsupported(name)
        return self._elementwise(equation, values, mask)

    def _elementwise(self, equation: JaxprEqn, values: list[Values], mask: Value) -> Tensor:
        name, parameters, result = equation.primitive.name, equation.params, equation.outvars[0]
        rewrite = rewrite_of(name, _dtype(equation.invars[0]), parameters)

        def one(*operands: Value) -> Value:
            if rewrite is None:
                return element(self.code, name, parameters, _dtype(result), *operands)
            dtypes = tuple(map(_dtype, equation.invars))
            made = self.run(_trace(rewrite, dtypes), [*map(boxed, operands)], mask)
            return scalar(self.code, made[0])

        if not _shape(result):  # nearly always, and much quicker
            return boxed(one(*(each.flat[0] for each in values)))
        try:
            broadcast = [np.broadcast_to(each, _shape(result)) for each in values]
        except ValueError:
            raise Unsupported(name) from None
        return tabulate(_shape(result), lambda index: one(*(each[index] for each in broadcast)))

    def _place_of_extreme(self, name: str, values: Values, dtype: np.dtype) -> Value:
        """Returns the place of the first extreme, or that of the first NaN."""
        code = self.code
        best = values[0]
        place = constant(0, dtype)
        for index, value in enumerate(values[1:], 1):
            no_better = compare(code, "le" if name == "argmax" else "ge", value, best)
            stays = code.binary("or", no_better, compare(code, "ne", best, best))
            best = code.select(stays, best, value)
            place = code.select(stays, place, constant(index, dtype))
        return place

    def _within(self, mask: Value, wanted: Value) -> Value:
        return (
            wanted if mask.known or self.code.lanes == 1 else self.code.binary("and", mask, wanted)
        )

    def _while(self, equation: JaxprEqn, given: list[Tensor], mask: Value) -> list[Tensor]:
        code, parameters = self.code, equation.params
        tests = parameters["cond_nconsts"]
        fixed = tests + parameters["body_nconsts"]
        carry = Carry(code, given[fixed:])

        def test() -> Value:
            (wanted,) = self.run(parameters["cond_jaxpr"], given[:tests] + carry.get(), mask)
            if wanted.shape:
                raise Unsupported("while under vmap")
            return self._within(mask, scalar(code, wanted))

        with code.repeat(test) as going:
            going = going if going.width > 1 else mask  # all lanes go on together
            made = self.run(parameters["body_jaxpr"], given[tests:fixed] + carry.get(), going)
            carry.put(made, None if going.known else going)
        return carry.get()

    def _cond(self, equation: JaxprEqn, given: list[Tensor], mask: Value) -> list[Tensor]:
        code, branches = self.code, equation.params["branches"]
        if equation.params.get("branches_platforms"):
            raise Unsupported("platform_dependent")
        which = clamped(code, scalar(code, given[0]), len(branches) - 1)
        # A first branch that only hands values on, as that of an `if` with no `else`, needs no
        # test.
        trivial = not branches[0].jaxpr.eqns
        zeros = (np.full(_shape(each), constant(0, _dtype(each))) for each in equation.outvars)
        results = Carry(code, self.run(branches[0], given[1:], mask) if trivial else list(zeros))
        for number in range(trivial, len(branches)):
            taken = self._within(mask, compare(code, "eq", which, constant(number, INT)))
            with code.when(taken):
                results.put(self.run(branches[number], given[1:], taken), taken if number else None)
        return results.get()

    def _scan(self, equation: JaxprEqn, given: list[Tensor], mask: Value) -> list[Tensor]:
        code = self.code
        parameters = equation.params
        writer = self.row_writers.get(id(equation))
        fixed, carried = scan_counts(equation)
        length = parameters["length"]
        stacked = [_shape(each) for each in equation.outvars[carried:]]

        def one_row(row: Value, carry: list[Tensor]) -> list[Tensor]:
            def row_of(tensor: Tensor) -> Tensor:
                starts = [row, *[constant(0, INT)] * (len(tensor.shape) - 1)]
                part = arrays.window(code, tensor, starts, (1, *tensor.shape[1:]))
                return arrays.pick(code, "squeeze", part, {"dimensions": (0,)})[0]

            return self.run(
                parameters["jaxpr"],
                [*given[:fixed], *carry, *map(row_of, given[fixed + carried :])],
                mask,
            )

        if length and not carried and len(stacked) == 1 and writer is None:
            return [Mapped(stacked[0], lambda row: loaded(code, one_row(row, [])[0]))]
        # its rows are values like any others, so it is written out
        if not length or (stacked and writer is None):
            values = given[fixed : fixed + carried]
            outputs = [tabulate(shape, lambda _: mask) for shape in stacked]
            for row in range(length)[:: -1 if parameters["reverse"] else 1]:
                made = one_row(constant(row, INT), values)
                values = made[:carried]
                for output, part in zip(outputs, made[carried:], strict=True):
                    output[row, ...] = loaded(code, part)
            return [*values, *outputs]
        rings = {
            place: self.rings[id(result)]
            for place, result in enumerate(equation.outvars[:carried])
            if id(result) in self.rings
        }
        homes = {place: ring.view for place, ring in rings.items()}
        rings = {place: ring._replace(view=ring.view.nearby(code)) for place, ring in rings.items()}
        for place, ring in rings.items():
            self._fill(ring.view, given[fixed + place])
            self._changes[id(ring.update)] = []

        def but_rings(values: list[Tensor]) -> list[Tensor]:
            return [
                np.empty(0, object) if place in rings else value
                for place, value in enumerate(values)
            ]

        def with_rings(values: list[Tensor]) -> list[Tensor]:
            return [
                rings[place].view if place in rings else value for place, value in enumerate(values)
            ]

        carry = Carry(code, but_rings(given[fixed : fixed + carried]))
        with code.count(constant(length, INT)) as done:
            index = (
                code.binary("sub", constant(length - 1, INT), done)
                if parameters["reverse"]
                else done
            )
            made = one_row(index, with_rings(carry.get()))
            if writer:
                writer(index, made[carried:])
            carry.put(but_rings(made[:carried]))
            for view, update in rings.values():
                value, slot = self._changes[id(update)]
                if slot.width > 1:
                    raise Unsupported("a long array that each walker changes at a place of its own")
                view.buffer.store(code, clamped(code, slot, view.shape[0] - 1), value)
        for place, home in homes.items():
            if home is not rings[place].view:
                self._fill(home, rings[place].view)
        return [*with_rings(carry.get()), *[np.empty(0, object)] * len(stacked)]

    def _fill(self, view: View, source: Tensor) -> None:
        with self.code.count(constant(view.shape[0], INT)) as index:
            value = scalar(self.code, arrays.window(self.code, source, [index], [1]))
            view.buffer.store(self.code, index, value)


def scan_counts(equation: JaxprEqn) -> tuple[int, int]:
    """Returns how many of a scan's operands are constants, and how many are carried."""
    parameters = equation.params
    if "num_carry" in parameters:
        return parameters["num_consts"], parameters["num_carry"]
    constants, carried, _ = parameters["ft_in"].unpack()  # the form of newer versions of JAX
    return len(constants), len(carried)
