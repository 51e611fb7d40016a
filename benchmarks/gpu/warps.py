"""The GPU's kernel on a CPU, with a warp's 32 threads as lanes, and counts of how often each part
of it runs.
"""

import collections
import contextlib
import ctypes
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpu.assembler import Listing
from rtpsim.backends.code import BOOL, INT, Code, Value, constant
from rtpsim.backends.cpu import CpuKernel
from rtpsim.backends.cuda import WARP, ThreadCode, Threads
from rtpsim.backends.memory import Buffer
from rtpsim.backends.native import Program
from rtpsim.backends.target import Target

MOST_REGIONS = 4096


class Warp(Threads):
    """Only what threads do to each other is replaced, so the GPU's way of summing runs as it is."""

    lanes, pointer, convention, attributes, takes_zeros = WARP, "i8*", "", "nounwind", False
    new_code, each_group, any_of_group = Target.new_code, Target.each_group, Target.any_of_group

    def lane(self, code: Code) -> Value:
        return code.joined([constant(lane, INT) for lane in range(WARP)])

    def copy(self, code: Code, copies: int) -> Value:
        return constant(copies - 1, INT)

    def exchanged(self, code: Code, value: Value, distance: int) -> Value:
        return code.shuffled(value, [lane ^ distance for lane in range(WARP)])

    def transposed(self, code: Code, terms: Sequence[Value], width: int) -> list[Value]:
        def of_neighbour(offset: int) -> Value:
            lanes, own = [lane - lane % width + offset for lane in range(WARP)], terms[0]
            for number, term in enumerate(terms):
                is_own = code.joined(
                    [constant(lane % width == number, BOOL) for lane in range(WARP)]
                )
                own = code.select(is_own, code.shuffled(term, lanes), own)
            return own

        return [of_neighbour(offset) for offset in range(width)]

    def gathered(self, code: Code, cell: Value) -> tuple[Value, Value]:
        return constant(True, BOOL), constant(1, INT)

    def add_atomically(
        self, code: Code, buffer: Buffer, place: Value, value: Value, wanted: Value
    ) -> None:
        with code.when(wanted):
            place = code.select(wanted, place, constant(0, INT))
            value = code.select(wanted, value, constant(0, value.dtype))
            for lane in range(WARP):
                own, operation = (
                    code.lane(place, lane),
                    "fadd" if value.dtype.kind == "f" else "add",
                )
                buffer.write(
                    code,
                    own,
                    code.binary(operation, buffer.read(code, own), code.lane(value, lane)),
                )


class _Regions(Code):
    """Numbers the insides of loops and branches, from 2 on. What is outside them all is 1."""

    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self.present = self.regions = 1
        self.around: dict[int, int] = {}  # the region that each lies in
        # the regions that are tests of loops. The body of each has the next number
        self.tests: list[int] = []

    def repeat(self, test: Callable[[], Value]) -> Any:
        self.tests.append(self.regions + 1)
        return super().repeat(test)

    @contextlib.contextmanager
    def region(self) -> Iterator[None]:
        self.regions += 1
        outer, self.present = self.present, self.regions
        self.around[self.present] = outer
        self.enter()
        yield
        self.present = outer

    def enter(self) -> None:
        pass


class _Counting(_Regions):
    def enter(self) -> None:
        kind = f"[{MOST_REGIONS} x i64]"
        self.declarations["@runs"] = f"@runs = global {kind} zeroinitializer"
        counters, place = (
            Buffer(f"i8* bitcast ({kind}* @runs to i8*)", np.dtype(np.int64)),
            constant(self.present, INT),
        )
        counters.write(
            self, place, self.binary("add", counters.read(self, place), constant(1, counters.dtype))
        )


class _CountingWarp(Warp):
    def new_code(self) -> Code:
        return _Counting(self.lanes)


def runs_of_regions(
    program: Program, shared: Any, own: Any, walkers: int
) -> tuple[np.ndarray, Any]:
    """How often a warp runs each region, by its number in `Marked`; and the kernel's results."""
    kernel = CpuKernel(program, _CountingWarp())
    results = kernel(shared, own, walkers)
    address = kernel._engine.get_global_value_address("runs")
    runs = np.array((ctypes.c_int64 * MOST_REGIONS).from_address(address)) / (walkers / WARP)
    return runs, results


class _Marking(_Regions, ThreadCode):
    def write(self, line: str) -> None:
        place = f"!DILocation(line: {self.present}, scope: !3)"
        super().write(f"{line}, !dbg {place}")


class Marked(Threads):
    """Each instruction has its region's number as its line, which the assembler hands on."""

    attributes = f"{Threads.attributes} !dbg !3"
    metadata = """
!llvm.dbg.cu = !{!0}
!llvm.module.flags = !{!2}
!0 = distinct !DICompileUnit(language: DW_LANG_C, file: !1, emissionKind: DebugDirectivesOnly)
!1 = !DIFile(filename: "regions", directory: "")
!2 = !{i32 2, !"Debug Info Version", i32 3}
!3 = distinct !DISubprogram(name: "walk", file: !1, line: 1, scopeLine: 1,
    type: !DISubroutineType(types: !{}), spFlags: DISPFlagDefinition, unit: !0)
"""

    def new_code(self) -> Code:
        self.code = _Marking(self.lanes)
        return self.code

    def instructions_by_region(self, listing: Listing) -> collections.Counter[int]:
        """What the compiler has moved ahead of a loop still bears the number of its test, but runs
        only once.
        """
        regions = list(listing.lines)
        for test in self.code.tests:
            own = [loop for loop in listing.loops if regions[loop[-1]] in (test, test + 1)]
            for place in range(min((loop.start for loop in own), default=0)):
                if regions[place] == test:
                    regions[place] = self.code.around[test]
        return collections.Counter(regions)
