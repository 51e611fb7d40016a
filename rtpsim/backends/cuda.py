"""The native kernel on an NVIDIA GPU: a walker in each thread, launched by XLA."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from rtpsim.backends import gpu_functions
from rtpsim.backends.code import BOOL, DOUBLE, FLOAT, INT, LONG, Code, Value, constant
from rtpsim.backends.gathering import Gatherer
from rtpsim.backends.interface import Count, Sum, Tree, Unsupported, is_reduced
from rtpsim.backends.memory import Buffer
from rtpsim.backends.native import KERNEL, LLVM_LOCK, Program, llvm_target, optimised
from rtpsim.backends.reductions import size_of
from rtpsim.backends.target import Target

WARP = 32
THREADS = 64  # in a block. Few, since a block keeps its registers until its slowest warp has ended
# in a launch: many more than run at once, so that the last of them leave few cores idle
BLOCKS_PER_CORE = 256
FILLS_A_GPU = 2**17  # walkers. Calls with fewer share launches
CALLS_IN_A_LAUNCH = 32
MOST_ROW_BYTES = 2**20  # of such a call's arrays. More would take longer to copy than sharing saves
# in shared memory. The two spare numbers put each row in other banks
TERMS_AT_ONCE = 8
ROW = WARP + 2
# Blocks add to copies of the sums, since atomic additions to one line of the cache wait for each
# other.
CACHE_LINE = 32  # numbers
MOST_COPIES = 128  # of one array
MOST_COPIED = 2**16  # numbers in all its copies, which the host must fetch
# The driver compiles PTX for whichever newer GPU it finds. 75 is the oldest architecture that CUDA
# 13 still serves, and 70 the first whose threads meet wherever a vote or a shuffle asks them to.
ARCHITECTURE, OLDEST_ARCHITECTURE, PTX_VERSION = 75, 70, "+ptx70"
_WHOLE_WARP = constant(-1, INT)


class ThreadCode(Code):
    """In float32, quotients and roots are the hardware's own.

    They are good to two units in the last place, and XLA divides no more exactly on a GPU. Rounding
    correctly would take ten instructions more for each. A divisor beyond 2¹²⁶ in size gives 0.
    """

    instructions: ClassVar = {
        name: f"llvm.nvvm.{own}.approx.ftz.f" for name, own in gpu_functions.INSTRUCTIONS.items()
    }
    rewrites: ClassVar = gpu_functions.REWRITES

    def quotient(self, first: Value, second: Value) -> Value:
        if first.dtype != FLOAT:
            return super().quotient(first, second)
        if second.known:
            return self.binary("fmul contract", first, constant(1 / float(second.known), FLOAT))
        return self.call("llvm.nvvm.div.approx.ftz.f", FLOAT, first, second)

    def root(self, value: Value) -> Value:
        return (
            self.call("llvm.nvvm.sqrt.approx.ftz.f", FLOAT, value)
            if value.dtype == FLOAT
            else super().root(value)
        )

    def in_any_lane(self, mask: Value) -> Value:
        return self.call("llvm.nvvm.vote.any.sync", BOOL, _WHOLE_WARP, mask)


class Threads(Target):
    pointer = "i8 addrspace(1)*"
    convention = "ptx_kernel"
    attributes = "convergent nounwind"
    takes_zeros = True
    calls = 1  # in one launch
    most_copied = MOST_COPIED

    def new_code(self) -> Code:
        return ThreadCode(self.lanes)

    def _register(self, code: Code, name: str) -> Value:
        return code.call(f"llvm.nvvm.read.ptx.sreg.{name}", INT)

    def lane(self, code: Code) -> Value:
        return self._register(code, "laneid")

    def copy(self, code: Code, copies: int) -> Value:
        return code.binary("urem", self._register(code, "ctaid.x"), constant(copies, INT))

    def shape_of_copies(self, node: Sum | Count) -> tuple[int, int]:
        size = math.ceil(size_of(node) / CACHE_LINE) * CACHE_LINE
        return 2 ** int(math.log2(np.clip(self.most_copied / size, 1, MOST_COPIES))), size

    def added_up(self, node: Sum | Count, copies: np.ndarray) -> np.ndarray:
        return copies.sum(axis=0)[: size_of(node)]

    def _in_own_copy(self, code: Code, node: Sum | Count, place: Value) -> Value:
        copies, size = self.shape_of_copies(node)
        return code.place(self.copy(code, copies), size, place)

    @contextlib.contextmanager
    def each_group(self, code: Code, walkers: Value) -> Iterator[Value]:
        """A thread takes one walker after another.

        They fill whole blocks, so every warp is whole.
        """
        first = code.place(self._register(code, "ctaid.x"), THREADS, self._register(code, "tid.x"))
        with code.count(
            walkers, code.place(self._register(code, "nctaid.x"), THREADS), first
        ) as walker:
            yield walker

    def any_of_group(self, code: Code, counted: Value) -> Value:
        return code.in_any_lane(counted)

    def exchanged(self, code: Code, value: Value, distance: int) -> Value:
        """Returns the float64 of the lane whose number differs in the bit `distance`."""
        bits = code.cast("bitcast", value, LONG)
        half = constant(32, LONG)
        words = []
        for word in (bits, code.binary("lshr", bits, half)):
            arguments = (
                _WHOLE_WARP,
                code.cast("trunc", word, INT),
                constant(distance, INT),
                constant(WARP - 1, INT),
            )
            words.append(
                code.cast("zext", code.call("llvm.nvvm.shfl.sync.bfly.i32", INT, *arguments), LONG)
            )
        return code.cast(
            "bitcast", code.binary("or", words[0], code.binary("shl", words[1], half)), DOUBLE
        )

    def add_atomically(
        self, code: Code, buffer: Buffer, place: Value, value: Value, wanted: Value
    ) -> None:
        with code.when(wanted):
            operation = "fadd" if value.dtype.kind == "f" else "add"
            code.raw(f"atomicrmw {operation} {buffer.address(code, place)}, {value} monotonic")

    def _meet(self, code: Code) -> None:
        """Waits for the warp, and for what it has written to shared memory."""
        code.declarations["llvm.nvvm.bar.warp.sync"] = "declare void @llvm.nvvm.bar.warp.sync(i32)"
        code.write(f"call void @llvm.nvvm.bar.warp.sync({_WHOLE_WARP})")

    def transposed(self, code: Code, terms: Sequence[Value], width: int) -> list[Value]:
        """Gives the n-th of each `width` neighbouring lanes the n-th term of them all.

        The terms pass through shared memory.
        """
        kind = f"[{THREADS // WARP * TERMS_AT_ONCE * ROW * DOUBLE.itemsize} x i8]"
        code.declarations["@terms"] = (
            f"@terms = internal addrspace(3) global {kind} undef, align 16"
        )
        shared = Buffer(
            f"i8 addrspace(3)* bitcast ({kind} addrspace(3)* @terms to i8 addrspace(3)*)", DOUBLE
        )
        warp = code.binary("udiv", self._register(code, "tid.x"), constant(WARP, INT))
        lane = self.lane(code)
        self._meet(code)
        for number, term in enumerate(terms):
            shared.write(code, code.place(code.place(warp, TERMS_AT_ONCE, number), ROW, lane), term)
        self._meet(code)
        own, neighbours = (
            code.binary("and", lane, constant(mask, INT)) for mask in (width - 1, -width)
        )
        first = code.place(code.place(warp, TERMS_AT_ONCE, own), ROW, neighbours)
        return [shared.read(code, code.place(first, 1, offset)) for offset in range(width)]

    def add_sums(
        self, code: Code, sums: Buffer, node: Sum, first: Value, terms: Sequence[Value]
    ) -> None:
        """Each lane adds up one term for a few walkers. Then lanes add up each other's."""
        lane = self.lane(code)
        add = functools.partial(code.binary, "fadd")
        for start in range(0, len(terms), TERMS_AT_ONCE):
            held = terms[start : start + TERMS_AT_ONCE]
            width = 1 << (len(held) - 1).bit_length()
            total = functools.reduce(add, self.transposed(code, held, width))
            for distance in (each for each in (1, 2, 4, 8, 16) if each >= width):
                total = add(total, self.exchanged(code, total, distance))
            place = self._in_own_copy(
                code, node, code.binary("add", code.place(first, 1, start), lane)
            )
            has_a_term = code.binary("icmp ult", lane, constant(len(held), INT), BOOL)
            self.add_atomically(code, sums, place, total, has_a_term)

    def gathered(self, code: Code, cell: Value) -> tuple[Value, Value]:
        """Returns whether this is the first of the lanes with its cell, and how many they are."""
        alike = code.call("llvm.nvvm.match.any.sync.i32", INT, _WHOLE_WARP, cell)
        before = code.binary(
            "sub", code.binary("shl", constant(1, INT), self.lane(code)), constant(1, INT)
        )
        is_first = code.binary("icmp eq", code.binary("and", alike, before), constant(0, INT), BOOL)
        return is_first, code.call("llvm.ctpop.i32", INT, alike)

    def add_to_cell(
        self, code: Code, counts: Buffer, node: Count, cell: Value, amounts: Sequence[Value]
    ) -> None:
        wanted = code.binary("icmp ult", cell, constant(node.size, INT), BOOL)
        if node.adds_ones:
            is_first, number = self.gathered(code, cell)
            wanted = code.binary("and", wanted, is_first)
            amounts = [number]
        for offset, amount in enumerate(amounts):
            place = self._in_own_copy(code, node, code.place(cell, len(amounts), offset))
            self.add_atomically(code, counts, place, amount, wanted)


class SideBySide(Threads):
    """Several small calls in one launch. Each has a row of blocks, and a row of each array."""

    calls = CALLS_IN_A_LAUNCH
    most_copied = MOST_COPIED // CALLS_IN_A_LAUNCH

    def __init__(self, program: Program) -> None:
        forms = (result.form(self, 0) for result in program.results)
        of_results = [math.prod(shape) * dtype.itemsize for shape, dtype in forms]
        self.row_bytes = [program.packed_bytes, *of_results]

    def own_parts(self, code: Code, pointers: list[str]) -> list[str]:
        row = code.cast("sext", self._register(code, "ctaid.y"), LONG)
        offsets = (code.binary("mul", row, constant(size, LONG)) for size in self.row_bytes)
        return [
            f"{self.pointer} {code.raw(f'getelementptr i8, {pointer}, {offset}')}"
            for pointer, offset in zip(pointers, offsets, strict=True)
        ]


def ptx_of(program: Program, target: Target | None = None, architecture: int = ARCHITECTURE) -> str:
    target = target or Threads()
    text = program.module(target, program.code(target))
    with LLVM_LOCK:
        machine = llvm_target("nvptx64-nvidia-cuda").create_target_machine(
            f"sm_{architecture}", PTX_VERSION, opt=2
        )
        return str(machine.emit_assembly(optimised(text, machine)))


def launch(
    program: Program,
    target: Threads,
    ptx: str,
    blocks: int,
    walkers: int,
    shared: jax.Array,
    *own: jax.Array,
) -> list[jax.Array]:
    """Launches the kernel through XLA.

    XLA hands it a pointer for each operand and then for each result, and does not clear results. So
    zeros go in as further operands, which the sums and counts then replace in place.
    """
    rows = shared.shape[:-1]
    of_a_call = (result.form(target, walkers) for result in program.results)
    forms = [jax.ShapeDtypeStruct((*rows, *shape), dtype) for shape, dtype in of_a_call]
    reduced = [number for number, result in enumerate(program.results) if is_reduced(result.node)]
    zeros = [jnp.zeros(forms[number].shape, forms[number].dtype) for number in reduced]
    aliases = {1 + len(own) + place: number for place, number in enumerate(reduced)}
    sizes = {
        "grid_x": blocks,
        "grid_y": target.calls,
        "grid_z": 1,
        "block_x": THREADS,
        "block_y": 1,
        "block_z": 1,
    }
    numbers = {name: np.int32(size) for name, size in (sizes | {"shared_mem_bytes": 0}).items()}
    call = jax.ffi.ffi_call("__gpu$xla.gpu.ptx", forms, input_output_aliases=aliases)
    return list(
        call(shared, *own, *zeros, name=KERNEL, kernel_type="ptx", kernel_data=ptx, **numbers)
    )


class CudaKernel:
    def __init__(self, program: Program, device: jax.Device) -> None:
        own = round(10 * float(device.compute_capability))
        if own < OLDEST_ARCHITECTURE:
            raise Unsupported(
                failure=f"needs a GPU of compute capability 7.0, and this one has {own / 10}"
            )
        self.program = program
        self.device = device
        self._architecture = min(own, ARCHITECTURE)
        self.launch = self._launch_for(Threads())
        self._loaded: set[tuple[int, int]] = set()
        self._side_by_side = SideBySide(program)
        self._gathered = Gatherer(self._launch_together, CALLS_IN_A_LAUNCH)

    def _launch_for(self, target: Threads) -> Callable[..., list[jax.Array]]:
        ptx = ptx_of(self.program, target, self._architecture)
        return jax.jit(functools.partial(launch, self.program, target, ptx), static_argnums=(0, 1))

    @functools.cached_property
    def launch_rows(self) -> Callable[..., list[jax.Array]]:
        return self._launch_for(self._side_by_side)

    def _sizes(self, walkers: int) -> tuple[int, int]:
        """Returns the blocks of a launch and the length of its walkers' arrays.

        XLA compiles anew for each pair.
        """
        most = BLOCKS_PER_CORE * self.device.core_count
        return (most, 0) if self.program.only_reduces else (min(most, walkers // THREADS), walkers)

    def _launch_walkers(self, shared: Tree, own: Tree, walkers: int, moved: int) -> list[jax.Array]:
        given = self.program.packed(shared, moved), *self.program.checked(own, walkers)
        with jax.enable_x64(True):  # for the sums alone
            results = self.launch(*self._sizes(walkers), *jax.device_put(given, self.device))
        self._loaded.add(self._sizes(walkers))
        return results

    def prepare(self, shared: Tree, own: Tree, walkers: int) -> None:
        """The driver compiles at the first launch, so this makes one that moves no walker."""
        if self._sizes(walkers) not in self._loaded:
            jax.block_until_ready(self._launch_walkers(shared, own, walkers, 0))

    def _launch_alone(self, shared: Tree, own: Tree, walkers: int) -> Tree:
        return self.program.finished(Threads(), self._launch_walkers(shared, own, walkers, walkers))

    def _launch_together(self, calls: Sequence[tuple[Tree, int]]) -> list[Tree]:
        """Takes the shared arrays and the number of walkers of each. Spare rows move no walker."""
        program, target = self.program, self._side_by_side
        if len(calls) == 1:
            return [self._launch_alone(calls[0][0], None, calls[0][1])]
        rows = np.stack([program.packed(*call) for call in calls])
        rows = np.pad(rows, [(0, target.calls - len(calls)), (0, 0)])
        with jax.enable_x64(True):
            results = self.launch_rows(FILLS_A_GPU // THREADS, 0, jax.device_put(rows, self.device))
        fetched = jax.device_get(results)
        return [program.finished(target, [each[n] for each in fetched]) for n in range(len(calls))]

    def __call__(self, shared: Tree, own: Tree, walkers: int) -> Tree:
        if walkers % THREADS:
            raise ValueError(f"{walkers} walkers do not fill blocks of {THREADS} threads")
        is_small = walkers < FILLS_A_GPU and sum(self._side_by_side.row_bytes) <= MOST_ROW_BYTES
        if is_small and self.program.only_reduces:
            return self._gathered((shared, walkers))
        return self._launch_alone(shared, own, walkers)
