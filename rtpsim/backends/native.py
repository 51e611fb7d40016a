"""A function of one walker as an LLVM module: its arguments, loop over walkers and results.

The kernel takes a pointer to the shared numbers, one for each of the walkers' own arrays, and one
for each result.
"""

import dataclasses
import functools
import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import jax
import llvmlite.binding as llvm
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var
from jax.tree_util import PyTreeDef

from rtpsim.backends import reductions
from rtpsim.backends.arrays import Tensor, boxed, loaded
from rtpsim.backends.code import BOOL, INT, Code, Value, constant
from rtpsim.backends.interface import Count, Function, Sum, Tree, Updated, is_reduced
from rtpsim.backends.lowering import Lowering, Ring, scan_counts
from rtpsim.backends.memory import Buffer, View, Walkers
from rtpsim.backends.target import Target
from rtpsim.basics.arrays import NumpyOrJax

KERNEL = "walk"
ALIGNMENT = 8  # of each shared array, in bytes
_PADDING = np.zeros(ALIGNMENT, np.uint8)
LLVM_LOCK = threading.RLock()


def _aligned_bytes(form: jax.ShapeDtypeStruct) -> int:
    return math.ceil(math.prod(form.shape) * form.dtype.itemsize / ALIGNMENT) * ALIGNMENT


class Output(NamedTuple):
    """One array that the kernel writes."""

    node: Sum | Count | jax.ShapeDtypeStruct  # with shapes in place of arrays
    variables: list[Var | Literal]

    def form(self, target: Target, walkers: int) -> tuple[tuple[int, ...], np.dtype]:
        """Returns its shape and type."""
        if not isinstance(self.node, Sum | Count):
            return (*self.node.shape, walkers), self.node.dtype
        return target.shape_of_copies(self.node), reductions.dtype_of(self.node)

    def finished(self, target: Target, array: NumpyOrJax) -> NumpyOrJax:
        """Returns what the caller gets, from what the kernel wrote."""
        if not isinstance(self.node, Sum | Count):
            return array
        return reductions.arranged(self.node, target.added_up(self.node, np.asarray(array)))


@dataclasses.dataclass(frozen=True)
class Program:
    """A traced function. The shapes of `own` are those of one walker."""

    closed: ClosedJaxpr
    shared: list[jax.ShapeDtypeStruct]
    own: list[jax.ShapeDtypeStruct]
    results: list[Output]
    structure: PyTreeDef
    updates: bool  # whether the first results are the new values of `own`

    @classmethod
    def of(cls, function: Function, shared: Tree, own: Tree) -> "Program":
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(
            shared, jax.ShapeDtypeStruct((), INT), own
        )
        nodes, structure = jax.tree.flatten(shapes, is_leaf=is_reduced)
        variables = iter(closed.jaxpr.outvars)
        results = [Output(node, [next(variables) for _ in jax.tree.leaves(node)]) for node in nodes]
        updates = isinstance(shapes, Updated)
        return cls(
            closed, jax.tree.leaves(shared), jax.tree.leaves(own), results, structure, updates
        )

    def overwrites(self, target: Target) -> int:
        """Returns how many results take the places of the walkers' own arrays."""
        return len(self.own) if self.updates and target.may_overwrite else 0

    def packed(self, shared: Tree, walkers: int) -> np.ndarray:
        """Returns the number of walkers and the shared arrays, one after another."""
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

    @property
    def packed_bytes(self) -> int:
        return ALIGNMENT + sum(map(_aligned_bytes, self.shared))

    def checked(self, own: Tree, walkers: int) -> list[NumpyOrJax]:
        """Returns the leaves of `own`, whose sizes the kernel trusts."""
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

    def finished(self, target: Target, arrays: Sequence[NumpyOrJax]) -> Tree:
        pairs = zip(self.results, arrays, strict=True)
        return self.structure.unflatten(result.finished(target, array) for result, array in pairs)

    def _pointers(self, target: Target) -> list[str]:
        return [f"{target.pointer} %array{n}" for n in range(1 + len(self.own) + len(self.results))]

    def code(self, target: Target) -> Code:
        code = target.new_code()
        pointers = target.own_parts(code, self._pointers(target))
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
        shared: list[Tensor] = []
        for form in program.shared:
            view = View.of(
                Buffer(self.pointers[0], form.dtype), form.shape, start // form.dtype.itemsize
            )
            shared.append(view if form.shape else loaded(code, view))
            start += _aligned_bytes(form)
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
        """Writes the walkers' life, and the code that stores its results.

        Results that a scan stacks go to memory row by row, and its rings live there. All others go
        at the end.
        """
        lowering, jaxpr = Lowering(self.code), self.program.closed.jaxpr
        kept = self.program.overwrites(self.target)
        pointers = self.pointers[1 : 1 + kept] + self.pointers[1 + len(self.program.own) + kept :]
        left = dict(zip(pointers, self.program.results, strict=True))
        used = {id(variable) for equation in jaxpr.eqns for variable in equation.invars}
        for equation in jaxpr.eqns:
            if equation.primitive.name == "scan":
                self._take_rows(lowering, equation, used, left)
                self._take_rings(lowering, equation, left)
        made = lowering.run(self.program.closed, self._arguments(), constant(True, BOOL))
        if kept:  # so that nothing is read after its place has been written
            made = [loaded(self.code, each) for each in made]
        self._put(left, [id(variable) for variable in jaxpr.outvars], None, made)

    def _take_rows(
        self, lowering: Lowering, scan: JaxprEqn, used: set[int], left: dict[str, Output]
    ) -> None:
        """Takes from `left` the results that the scan can write row by row."""
        _, carried = scan_counts(scan)
        rows = [id(variable) for variable in scan.outvars[carried:]]
        inside = {
            pointer: [id(each) in rows for each in result.variables]
            for pointer, result in left.items()
        }
        is_divided = any(any(each) and not all(each) for each in inside.values())
        if used.isdisjoint(rows) and not is_divided:
            own = {pointer: left.pop(pointer) for pointer, each in inside.items() if all(each)}
            lowering.row_writers[id(scan)] = functools.partial(self._put, own, rows)

    def _take_rings(self, lowering: Lowering, scan: JaxprEqn, left: dict[str, Output]) -> None:
        """Takes from `left` the results that the scan can carry in memory."""
        _, carried = scan_counts(scan)
        for place, variable in enumerate(scan.outvars[:carried]):
            homes = [pointer for pointer, result in left.items() if result.variables[0] is variable]
            if len(homes) != 1:
                continue
            node = left[homes[0]].node
            if isinstance(node, Sum | Count):
                continue
            update = Ring.update_in(scan, place)
            if update:
                del left[homes[0]]
                view = View.of(Buffer(homes[0], node.dtype, self.walkers), node.shape)
                lowering.rings[id(variable)] = Ring(view, update)

    def _put(
        self, results: dict[str, Output], names: list[int], row: Value | None, made: list[Tensor]
    ) -> None:
        code, start = self.code, row or constant(0, INT)
        for pointer, (node, variables) in results.items():
            tensors = [made[names.index(id(variable))] for variable in variables]
            if isinstance(node, Sum | Count):
                filled = jax.tree.unflatten(jax.tree.structure(node), tensors)
                reductions.add(self.target, code, pointer, filled, node, start)
                continue
            values = loaded(code, tensors[0])
            buffer = Buffer(pointer, node.dtype, self.walkers)
            for offset, value in enumerate(values.flat):
                buffer.store(code, code.place(start, values.size, offset), value)


@functools.cache
def llvm_target(triple: str) -> llvm.Target:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(triple)


def optimised(text: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    """Returns the module, optimised but neither vectorised nor unrolled.

    The lanes are the vectors, and unrolling would only crowd the instruction cache.
    """
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return module
