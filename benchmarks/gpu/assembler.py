"""NVIDIA's assembler and disassembler, from the extra `gpu-compiler` or the path.

They need no device.
"""

import importlib.util
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

ARCHITECTURES = {"A100": "sm_80", "H100": "sm_90"}


def _tool(name: str) -> str:
    package = importlib.util.find_spec("nvidia")
    folders = package.submodule_search_locations or () if package else ()
    found = next(
        (str(path) for folder in folders for path in Path(folder).glob(f"*/bin/{name}")),
        shutil.which(name),
    )
    if not found:
        raise FileNotFoundError(f"there is no {name}; install the extra gpu-compiler")
    return found


class Listing(NamedTuple):
    lines: list[int]  # of the source, for each instruction
    loops: list[range]  # the instructions that each backward jump passes over


class Assembled(NamedTuple):
    binary: Path
    registers: int
    spilled_bytes: int

    def listing(self) -> Listing:
        """Without the subroutines, which divide and take roots in float64."""
        text = subprocess.check_output(
            [_tool("nvdisasm"), "--print-code", "--print-line-info", self.binary], text=True
        )
        rows = re.split(r"\n\s*\.type\s+\$", text)[0].splitlines()
        lines, labels, loops, line = [], {}, [], 1
        for row in rows:
            if mark := re.search(r"//## File .* line (\d+)", row):
                line = int(mark[1]) or line
            elif label := re.match(r"(\.L\w+):", row):
                labels[label[1]] = len(lines)
            elif re.match(r"\s*/\*[0-9a-f]+\*/", row) and "NOP" not in row:
                lines.append(line)
                if (jump := re.search(r"BRA.*`\((\.L\w+)\)", row)) and jump[1] in labels:
                    loops.append(range(labels[jump[1]], len(lines)))
        return Listing(lines, loops)


def assemble(ptx: str, gpu: str, folder: Path) -> Assembled:
    source, binary = folder / "walk.ptx", folder / f"walk.{gpu}.cubin"
    source.write_text(ptx)
    command = [
        _tool("ptxas"),
        "--verbose",
        "--generate-line-info",
        "--gpu-name",
        ARCHITECTURES[gpu],
        source,
        "-o",
        binary,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    registers, spilled = (
        re.search(pattern, done.stderr)
        for pattern in (r"Used (\d+) reg", r"(\d+) bytes spill stores")
    )
    return Assembled(binary, int(registers[1]), int(spilled[1]))
