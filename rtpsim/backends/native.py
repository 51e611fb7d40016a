"""A function of one walker as a whole LLVM module: its arguments, its loop over walkers, and where
results go.

The kernel takes a pointer to the shared numbers, one for each of the walkers' own arrays, and one
for each result.
"""

import dataclasses
import functools
import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import llvmlite.binding as llvm
import numpy as np

from rtpsim.backends import reductions
from rtpsim.backends.arrays import Tensor, boxed, loaded
from rtpsim.backends.code import BOOL, INT, Code, Value, constant
from rtpsim.backends.interface import Function, is_reduced
from rtpsim.backends.lowering import Lowering, Ring, scan_counts
from rtpsim.backends.memory import Buffer, View, Walkers
from rtpsim.backends.target import Target

KERNEL = "walk"
ALIGNMENT = 8  # of each shared array, in bytes
_PADDING = np.zeros(ALIGNMENT, np.uint8)
LLVM_LOCK = threading.RLock()


class Output(NamedTuple):
    """One array that the kernel writes."""

    node: Any  # a Sum, a Count or an array, as shapes
    variables: list[Any]

    def form(self, target: Target, walkers: int) -> tuple[tuple[int, ...], Any]:
        """Its shape and type."""
        if not is_reduced(self.node):
            return (*self.node.shape, walkers), self.node.dtype
        return target.shape_of_copies(self.node), reductions.dtype_of(self.node)

    def finished(self, target: Target, array: Any) -> Any:
        """What the caller gets, from what the kernel wrote."""
        if not is_reduced(self.node):
            return array
        return reductions.arranged(self.node, target.added_up(self.node, np.asarray(array)))


@dataclasses.dataclass(frozen=True)
class Program:
    """A traced function. The shapes of `own` are those of one walker."""

    closed: Any
    shared: list[Any]
    own: list[Any]
    results: list[Output]
    structure: Any

    @classmethod
    def of(cls, function: Function, shared: Any, own: Any) -> "Program":
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(
            shared, jax.ShapeDtypeStruct((), INT), own
        )
        nodes, structure = jax.tree.flatten(shapes, is_leaf=is_reduced)
        variables = iter(closed.jaxpr.outvars)
        results = [Output(node, [next(variables) for _ in jax.tree.leaves(node)]) for node in nodes]
        return cls(closed, jax.tree.leaves(shared), jax.tree.leaves(own), results, structure)

    def packed(self, shared: Any, walkers: int) -> np.ndarray:
        """The number of walkers and the shared arrays, one after another."""
        parts = [np.asarray(walkers, INT)]
        for leaf, form in zip(jax.tree.leaves(shared), self.shared, strict=True):
            if leaf.shape != form.shape:
                raise ValueError(
                    f"the kernel was compiled for the shape {form.shape}, not {np.shape(leaf)}"
                )
            parts.append(np.asarray(leaf, form.dtype))
        # They are copied only once, since the tables of a drawing have megabytes.
        pieces = [
            (part.ravel().view(np.uint8), _PADDING[: -part.nbytes % ALIGNMENT]) for part in parts
        ]
        return np.concatenate([each for pair in pieces for each in pair]).view(np.uint32)

    def checked(self, own: Any, walkers: int) -> list[Any]:
        """The leaves of `own`. The kernel trusts their sizes."""
        leaves = jax.tree.leaves(own)
        for leaf, form in zip(leaves, self.own, strict=True):
            if (leaf.shape, leaf.dtype) != ((*form.shape, walkers), form.dtype):
                raise ValueError(
                    f"the kernel was compiled for {form} for each walker, not "
                    f"{leaf.dtype}{leaf.shape}"
                )
        return leaves

    @property
    def only_reduces(self) -> bool:
        """Whether none of its arrays grows with the number of walkers."""
        return not self.own and all(is_reduced(result.node) for result in self.results)

    def finished(self, target: Target, arrays: Sequence[Any]) -> Any:
        pairs = zip(self.results, arrays, strict=True)
        return self.structure.unflatten(result.finished(target, array) for result, array in pairs)

    def _pointers(self, target: Target) -> list[str]:
        return [f"{target.pointer} %array{n}" for n in range(1 + len(self.own) + len(self.results))]

    def code(self, target: Target) -> Code:
        code, pointers = target.new_code(), self._pointers(target)
        walkers = Buffer(pointers[0], INT).read(code, constant(0, INT))
        with target.each_group(code, walkers) as first:
            _Writer(self, target, code, pointers, Walkers(first, walkers)).write()
        return code

    def module(self, target: Target, code: Code) -> str:
        arguments = [pointer.replace(" %", " noalias %") for pointer in self._pointers(target)]
        if target.takes_zeros:
            zeros = [target.pointer for result in self.results if is_reduced(result.node)]
            arguments[1 + len(self.own) : 1 + len(self.own)] = [
                f"{each} %zeros{n}" for n, each in enumerate(zeros)
            ]
        head = (
            f"define {target.convention} void @{KERNEL}({', '.join(arguments)}) "
            f"{target.attributes} {{"
        )
        return "\n".join(
            [
                *code.declarations.values(),
                head,
                *code.slots,
                *code.lines,
                "ret void",
                "}",
                target.metadata,
            ]
        )


class _Writer(NamedTuple):
    program: Program
    target: Target
    code: Code
    pointers: list[str]
    walkers: Walkers

    def _arguments(self) -> list[Tensor]:
        code, program, start = self.code, self.program, ALIGNMENT
        shared = []
        for form in program.shared:
            view = View.of(
                Buffer(self.pointers[0], form.dtype), form.shape, start // form.dtype.itemsize
            )
            shared.append(view if form.shape else loaded(code, view))
            start += math.ceil(view.offsets.size * form.dtype.itemsize / ALIGNMENT) * ALIGNMENT
        index = code.binary(
            "add", self.walkers.first, code.joined([constant(n, INT) for n in range(code.lanes)])
        )
        buffers = (
            Buffer(p, form.dtype, self.walkers)
            for p, form in zip(self.pointers[1:], program.own, strict=False)
        )
        own = [
            View.of(buffer, form.shape) for buffer, form in zip(buffers, program.own, strict=True)
        ]
        return [*shared, boxed(index), *own]

    def write(self) -> None:
        """Results that a scan stacks go to memory row by row, its rings live there, and all others
        go at the end.
        """
        lowering = Lowering(self.code)
        jaxpr = self.program.closed.jaxpr
        left = dict(
            zip(self.pointers[1 + len(self.program.own) :], self.program.results, strict=True)
        )
        used = {id(variable) for equation in jaxpr.eqns for variable in equation.invars}
        for scan in (equation for equation in jaxpr.eqns if equation.primitive.name == "scan"):
            rows = [id(variable) for variable in scan.outvars[scan_counts(scan)[1] :]]
            inside = {
                p: [id(each) in rows for each in result.variables] for p, result in left.items()
            }
            if used.isdisjoint(rows) and all(
                all(each) or not any(each) for each in inside.values()
            ):
                own = {pointer: left.pop(pointer) for pointer, each in inside.items() if all(each)}
                lowering.row_writers[id(scan)] = functools.partial(self._put, own, rows)
            for place, variable in enumerate(scan.outvars[: scan_counts(scan)[1]]):
                homes = [
                    pointer for pointer, result in left.items() if result.variables[0] is variable
                ]
                if (
                    len(homes) == 1
                    and not is_reduced(left[homes[0]].node)
                    and (update := Ring.update_in(scan, place))
                ):
                    node = left.pop(homes[0]).node
                    view = View.of(Buffer(homes[0], node.dtype, self.walkers), node.shape)
                    lowering.rings[id(variable)] = Ring(view, update)
        made = lowering.run(self.program.closed, self._arguments(), constant(True, BOOL))
        self._put(left, [id(variable) for variable in jaxpr.outvars], None, made)

    def _put(
        self, results: dict[str, Output], names: list[int], row: Value | None, made: list[Tensor]
    ) -> None:
        code, start = self.code, row or constant(0, INT)
        for pointer, (node, variables) in results.items():
            tensors = [made[names.index(id(variable))] for variable in variables]
            if is_reduced(node):
                reductions.add(
                    self.target,
                    code,
                    pointer,
                    jax.tree.unflatten(jax.tree.structure(node), tensors),
                    node,
                    start,
                )
                continue
            values = loaded(code, tensors[0])
            buffer = Buffer(pointer, node.dtype, self.walkers)
            for offset, value in enumerate(values.flat):
                buffer.store(code, code.place(start, values.size, offset), value)


@functools.cache
def llvm_target(triple: str) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(triple)


def optimised(text: str, machine: Any) -> Any:
    """The lanes are the vectors, and unrolling would only crowd the instruction cache."""
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return module
