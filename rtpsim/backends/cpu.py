"""The native kernel on a CPU: a walker in each SIMD lane."""

import ctypes
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numpy.typing import DTypeLike

from rtpsim.backends import disk_cache, ordering
from rtpsim.backends.code import BOOL, DOUBLE, Code, Value, constant
from rtpsim.backends.elements import arithmetic
from rtpsim.backends.interface import Count, Sum, Tree, is_reduced
from rtpsim.backends.masks import WideMasks
from rtpsim.backends.memory import Buffer
from rtpsim.backends.native import KERNEL, LLVM_LOCK, Program, llvm_target, optimised
from rtpsim.backends.reductions import size_of
from rtpsim.backends.target import Target
from rtpsim.version import __version__

# A value fills several registers, whose chains of operations overlap. More lanes wait longer for
# the busiest walker.
LANES = 16  # two of AVX2's 16 registers, in float32
WIDE_LANES = 64  # four of AVX-512's 32
MANY_CHAINS = 2.5  # if a loop has so many of its own, half of the lanes are likely to be quicker
LONG_LOOP = 100  # lines of code. A shorter one is no burst, but a search in a table or the like
CACHE_LINE = 64  # bytes


@dataclasses.dataclass
class Lanes(Target):
    lanes: int = LANES
    copies: int = 4  # one register of float64, so that all sums stay in the first cache
    has_mask_registers: bool = False
    may_overwrite = True  # which saves a third of the traffic to memory
    # Without a frame pointer LLVM does not align the registers that it spills, and they straddle
    # lines of the cache.
    attributes = 'nounwind "prefer-vector-width"="512" "min-legal-vector-width"="512" "no-builtins"'
    attributes += ' "frame-pointer"="all"'

    def __post_init__(self) -> None:
        self.copies = min(self.lanes, self.copies)

    def new_code(self) -> Code:
        return Code(self.lanes) if self.has_mask_registers else WideMasks(self.lanes)

    def _copies_of(self, node: Sum | Count) -> int:
        return self.copies if isinstance(node, Sum) else 1

    def shape_of_copies(self, node: Sum | Count) -> tuple[int, int]:
        return size_of(node), self._copies_of(node)

    def added_up(self, node: Sum | Count, copies: np.ndarray) -> np.ndarray:
        return copies.sum(axis=1)

    def add_sums(
        self, code: Code, sums: Buffer, node: Sum, first: Value, terms: Sequence[Value]
    ) -> None:
        copies = self.copies
        for offset, term in enumerate(terms):
            place = code.place(first, copies, offset * copies)
            total = sums.read(code, place, copies)
            for lane in range(0, self.lanes, copies):
                part = (
                    term
                    if copies == self.lanes
                    else code.shuffled(term, [*range(lane, lane + copies)])
                )
                total = arithmetic(code, "add", total, part)
            sums.write(code, place, total)

    def add_to_cell(
        self, code: Code, counts: Buffer, node: Count, cell: Value, amounts: Sequence[Value]
    ) -> None:
        def add(own_cell: Value, own_amounts: Iterable[Value]) -> None:
            for offset, amount in enumerate(own_amounts):
                place = code.place(own_cell, len(amounts), offset)
                counts.write(code, place, arithmetic(code, "add", counts.read(code, place), amount))

        def add_each_lane() -> None:
            for lane in range(self.lanes):
                add(code.lane(cell, lane), (code.lane(each, lane) for each in amounts))

        if not node.factors:
            add_each_lane()
            return
        # Sums over a replica mostly have one cell for all lanes, which would wait for each other.
        first = code.lane(cell, 0)
        differs = code.any(code.binary("icmp ne", cell, first, BOOL))
        with code.when(code.binary("xor", differs, constant(True, BOOL))):
            add(first, (_sum_of_lanes(code, code.widened(each, self.lanes)) for each in amounts))
        with code.when(differs):
            add_each_lane()


def _sum_of_lanes(code: Code, value: Value) -> Value:
    while value.width > 2:
        half = value.width // 2
        halves = (code.shuffled(value, [*range(first, first + half)]) for first in (0, half))
        value = arithmetic(code, "add", *halves)
    return arithmetic(code, "add", code.lane(value, 0), code.lane(value, 1))


def machine_for(triple: str, processor: str, features: str = "") -> llvm.TargetMachine:
    return llvm_target(triple).create_target_machine(processor, features, opt=2, jit=True)


@functools.cache
def _features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot ask every system, and the processor's name then implies them
        return ""


def _this_processor() -> tuple[str, str, str]:
    """Returns the arguments of `machine_for`."""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), _features()


def widest_target(in_float64: bool = False) -> Lanes:
    """Returns the most lanes that this processor is given.

    Every other number of them divides that for float32.
    """
    if "+avx512f" not in _features():
        return Lanes(LANES if in_float64 else 2 * LANES)
    return Lanes(WIDE_LANES // 2 if in_float64 else WIDE_LANES, copies=8, has_mask_registers=True)


def targets_for(program: Program) -> list[Lanes]:
    """Returns those that are worth trying, the widest first."""
    widest = widest_target(in_float64=any(each.dtype == DOUBLE for each in program.shared))
    shares = (1, 2) if widest.lanes == LANES else (1, 2, 4)
    return [dataclasses.replace(widest, lanes=widest.lanes // share) for share in shares]


def _aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


def _burst_in(code: Code) -> list[str]:
    """Returns the lines of a long loop that all lanes run in step, within one of a walker's steps.

    They are none if it has no such loop.
    """
    found = [
        code.lines[inner.lines]
        for inner, outer in itertools.pairwise(code.loops)
        if inner.is_in_step and not outer.is_in_step and inner.depth > outer.depth
    ]
    return max((lines for lines in found if len(lines) > LONG_LOOP), key=len, default=[])


def _loop_of_steps(code: Code) -> list[str]:
    """Returns the longest of the loops in the loop over times."""
    loops = (code.lines[each.lines] for each in code.loops if each.depth == 2)
    return max(loops, key=len, default=[])


def _likely_quickest(program: Program) -> tuple[Lanes, Code]:
    """Returns a first guess at the best target, with its code.

    Long programs mostly crowd the registers, so to begin with few lanes spares them from being
    lowered twice. In a burst no lane waits for another, so it pays to have more of them.
    """
    targets = targets_for(program)
    usual = targets[:2] if targets[0].has_mask_registers else targets[-2:]
    code = program.code(usual[-1])
    burst = _burst_in(code)
    many, few = targets[:2] if burst else usual
    best = few if ordering.chains(burst or _loop_of_steps(code)) >= MANY_CHAINS else many
    return best, code if best is usual[-1] else program.code(best)


def _machine_code(text: str) -> bytes:
    """Returns the object file of an LLVM module, for this processor."""
    processor = _this_processor()
    versions = str(llvm.llvm_version_info), llvmlite.__version__, __version__

    def compile_module() -> bytes:
        with LLVM_LOCK:
            machine = machine_for(*processor)
            return machine.emit_object(optimised(text, machine))

    return disk_cache.read_or_make((text, *processor, *versions), compile_module)


def _load(machine_code: bytes) -> llvm.ExecutionEngine:
    """Returns an engine, whose functions can be called for as long as it lives."""
    with LLVM_LOCK:
        machine = machine_for(*_this_processor())
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
        engine.finalize_object()
    return engine


@functools.cache
def _keep_freed_memory() -> None:
    """Makes glibc keep the memory of one call's results for those of the next.

    It does so once it has freed an array this large. To fetch the memory from the system each time
    costs a comb a sixth of its time.
    """
    np.empty(30 * 2**20, np.uint8)


class CpuKernel:
    """It holds no lock while it runs, so each thread can call it."""

    def __init__(self, program: Program, target: Target | None = None) -> None:
        _keep_freed_memory()
        self.program = program
        self.target, code = (target, program.code(target)) if target else _likely_quickest(program)
        self.lanes = self.target.lanes
        code.lines = ordering.interleaved(code.lines)
        self._engine = _load(_machine_code(program.module(self.target, code)))
        pointers = [ctypes.c_void_p] * (1 + len(program.own) + len(program.results))
        signature = ctypes.CFUNCTYPE(None, *pointers)
        self._function = signature(self._engine.get_function_address(KERNEL))

    def __call__(self, shared: Tree, own: Tree, walkers: int) -> Tree:
        if walkers % self.lanes:
            raise ValueError(f"{walkers} walkers do not fill groups of {self.lanes} lanes")
        program = self.program
        given = [
            program.packed(shared, walkers),
            *map(np.ascontiguousarray, program.checked(own, walkers)),
        ]
        results = given[1 : 1 + program.overwrites(self.target)]
        for result in program.results[len(results) :]:
            allocate = _aligned_zeros if is_reduced(result.node) else np.empty
            results.append(allocate(*result.form(self.target, walkers)))
        self._function(*(array.ctypes.data for array in (*given, *results)))
        return program.finished(self.target, results)
