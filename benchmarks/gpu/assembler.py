"""NVIDIA's assembler and disassembler, from the extra `gpu-compiler` or the path. They need no device."""

import collections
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
    found = next((str(path) for folder in folders for path in Path(folder).glob(f"*/bin/{name}")), shutil.which(name))
    if not found:
        raise FileNotFoundError(f"there is no {name}; install the extra gpu-compiler")
    return found


class Assembled(NamedTuple):
    binary: Path
    registers: int
    spilled_bytes: int

    def instructions_by_line(self) -> collections.Counter[int]:
        """Without the subroutines, which divide and take roots in rare cases."""
        text = subprocess.check_output([_tool("nvdisasm"), "--print-code", "--print-line-info", self.binary], text=True)
        counts, line = collections.Counter[int](), 1
        for row in re.split(r"\n\s*\.type\s+\$", text)[0].splitlines():
            if mark := re.search(r"//## File .* line (\d+)", row):
                line = int(mark[1]) or line
            elif re.match(r"\s*/\*[0-9a-f]+\*/", row) and "NOP" not in row:
                counts[line] += 1
        return counts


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
        re.search(pattern, done.stderr) for pattern in (r"Used (\d+) reg", r"(\d+) bytes spill stores")
    )
    return Assembled(binary, int(registers[1]), int(spilled[1]))
