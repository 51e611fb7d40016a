"""The launches of an optimised program, and the bytes that each moves."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

_LINE = re.compile(
    r"\s+(?:ROOT )?%(?P<name>\S+) = (?P<shape>\(.*?\)|\S+) (?P<op>[\w-]+)\((?P<operands>.*?)\)(?P<rest>.*)"
)
_MARK = re.compile(r'(loop_\d+)/while"')
_LAUNCHES = ("fusion", "copy", "custom-call", "sort")
_WINDOWS = ("slice", "dynamic-slice", "gather")  # read no more than they yield
_UPDATES = {"dynamic-update-slice": 1, "scatter": 2}  # work in place; which operand holds the new values


class Operation(NamedTuple):
    op: str
    size: int  # of its result, in bytes
    operands: list[str]
    rest: str

    def called(self, role: str) -> str:
        return re.search(rf"{role}=%([\w.-]+)", self.rest)[1]


Computation = dict[str, Operation]  # the root is the last


class Launch(NamedTuple):
    """A kernel, or with no name a test that the host waits for."""

    name: str
    bytes: int
    times: float
    loops: int  # around it, that end on a test


def _size(shape: str) -> int:
    arrays = re.findall(r"\b(?:pred|[a-z](\d+))\[([\d,]*)\]", shape)
    return sum(int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", sizes))) for bits, sizes in arrays)


class Module:
    def __init__(self, text: str) -> None:
        self.computations: dict[str, Computation] = {}
        for header, body in re.findall(r"^((?:ENTRY )?%\S+) \([^\n]*\{\n(.*?)^\}", text, re.S | re.M):
            lines = sorted(filter(None, map(_LINE.match, body.splitlines())), key=lambda line: "ROOT %" in line[0][:12])
            self.computations["entry" if header.startswith("ENTRY") else header[1:]] = {
                line["name"]: Operation(
                    line["op"], _size(line["shape"]), re.findall(r"%([\w.-]+)", line["operands"]), line["rest"]
                )
                for line in lines
            }

    def _moved(self, launch: Operation, around: Computation) -> int:
        if launch.op != "fusion":
            return launch.size + sum(around[name].size for name in launch.operands)
        body = self.computations[launch.called("calls")]
        users: dict[str, list[tuple[str, Operation]]] = {name: [] for name in body}
        for name, each in body.items():
            for operand in set(each.operands):
                users[operand].append((name, each))

        def read(name: str) -> int:
            total = 0
            for key, user in users[name]:
                if user.op == "bitcast":
                    total += read(key)
                elif user.operands[0] == name and user.op in (*_WINDOWS, *_UPDATES):
                    total += user.size * (user.op in _WINDOWS)
                else:
                    total += body[name].size
            return min(total, body[name].size)

        def written(each: Operation) -> int:
            if each.op in ("tuple", "bitcast"):
                return sum(written(body[name]) for name in each.operands)
            return body[each.operands[_UPDATES[each.op]]].size if each.op in _UPDATES else each.size

        return sum(read(name) for name, each in body.items() if each.op == "parameter") + written([*body.values()][-1])

    def launches(
        self, passes: Mapping[str, float], name: str = "entry", times: float = 1, loops: int = 0
    ) -> Iterator[Launch]:
        """`passes` has the total for each marked loop. A loop that it lacks makes one pass each time."""
        here = self.computations[name]
        for key, each in here.items():
            if each.op in _LAUNCHES:
                twin = re.search(r'deduplicated_name="([^"]+)', each.rest)
                yield Launch(re.sub(r"\W", "_", twin[1] if twin else key), self._moved(each, here), times, loops)
            elif each.op == "call":
                yield from self.launches(passes, each.called("to_apply"), times, loops)
            elif each.op == "conditional":  # counted as its cheapest branch
                branches = re.findall(r"%([\w.-]+)", each.rest.partition("metadata")[0])
                yield Launch("", 0, times, loops)
                found = ([*self.launches(passes, branch, times, loops)] for branch in branches)
                yield from min(found, key=lambda branch: sum(launch.bytes * launch.times for launch in branch))
            elif each.op == "while" and (known := re.search(r'known_trip_count":\{"n":"(\d+)', each.rest)):
                yield from self.launches(passes, each.called("body"), times * int(known[1]), loops)
            elif each.op == "while":
                mark = _MARK.search(each.rest)
                count = passes.get(mark[1] if mark else "", times)
                yield Launch("", 0, times + count, loops + 1)
                yield from self.launches(passes, each.called("condition"), times + count, loops + 1)
                yield from self.launches(passes, each.called("body"), count, loops + 1)

    def innermost_loops(self) -> list[Operation]:
        """Of those whose length is not known beforehand."""
        every = (each for computation in self.computations.values() for each in computation.values())
        marked = (each for each in every if each.op == "while" and _MARK.search(each.rest))
        return [each for each in marked if not any(inner.loops for inner in self.launches({}, each.called("body")))]

    def one_pass(self, loop: Operation) -> tuple[int, int]:
        """The launches and bytes of a loop's test and body."""
        found = [each for role in ("condition", "body") for each in self.launches({}, loop.called(role))]
        own = [each for each in found if each.name]
        return len(own), sum(each.bytes for each in own)
