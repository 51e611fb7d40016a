"""Orders each straight stretch of code so that independent chains of instructions alternate.

A traced function finishes one random number before it begins the next, and LLVM keeps much of that
order. A processor looks only so far ahead, and would wait out each chain alone.
"""

import itertools
import re
from collections.abc import Iterator

_NAME = re.compile(r"%v\d+")
# roughly; else 1
_CYCLES = {"fadd": 3, "fsub": 3, "fmul": 3, "fcmp": 3, "fdiv": 11, "call": 5, "bitcast": 0}
_IN_MEMORY = ("load", "store", "atomicrmw")


def _stretches(lines: list[str]) -> Iterator[tuple[bool, list[str]]]:
    """Yields the runs of lines, each with whether it is free of labels and jumps."""
    for is_straight, group in itertools.groupby(
        lines, lambda line: line.startswith(("%v", "store"))
    ):
        yield is_straight, list(group)


def _earliest_starts(stretch: list[str]) -> list[int]:
    """Returns the cycle at which each instruction has its operands.

    Loads and stores keep their order.
    """
    ready: dict[str, int] = {}
    starts, memory = [], 0
    for line in stretch:
        result, _, instruction = line.partition(" = ") if line[0] == "%" else ("", "", line)
        operation = instruction.partition(" ")[0]
        start = max((ready.get(name, 0) for name in _NAME.findall(instruction)), default=0)
        if operation in _IN_MEMORY:
            start = memory = max(start, memory)
        # the rest is mostly moved out of loops
        is_work = " x " in instruction and operation not in _IN_MEMORY
        ready[result] = start + (_CYCLES.get(operation, 1) if is_work else 0)
        starts.append(start)
    return starts


def interleaved(lines: list[str]) -> list[str]:
    ordered = []
    for is_straight, stretch in _stretches(lines):
        if is_straight:
            order = sorted(range(len(stretch)), key=_earliest_starts(stretch).__getitem__)
            stretch = [stretch[index] for index in order]
        ordered += stretch
    return ordered


def chains(lines: list[str]) -> float:
    """Returns how many operations on vectors could start in each cycle, on average."""
    stretches = [stretch for is_straight, stretch in _stretches(lines) if is_straight]
    work = sum(
        " x " in line and not any(word in line for word in _IN_MEMORY)
        for line in itertools.chain(*stretches)
    )
    return work / max(sum(max(_earliest_starts(stretch)) for stretch in stretches), 1)
