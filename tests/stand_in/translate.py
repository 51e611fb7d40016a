"""Turns PTX into C++ and compiles it: `translate.py FILE` makes FILE.so.

The stand-in driver calls it for each module.

What it does not know, be it an instruction, a modifier or a directive, is an error.
"""

import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path

from instructions import Unknown, c_type, identifier, instruction, value

_LINKAGE = r"(?:\.(?:visible|weak) )?"
VARIABLE = re.compile(
    _LINKAGE + r"\.(global|const|shared|local|param)(?: \.align (\d+))? \.(\w+) ([\w$]+)"
    r"(?:\[(\d+)\])?(?: = \{?(.*?)\}?)?"
)
FUNCTION = re.compile(
    _LINKAGE + r"\.(entry|func) ?(?:\((.*?)\))? ?([\w$]+) ?\((.*?)\)"
    r"(?: ?\.(?:reqntid|maxntid|minnctapersm|maxnreg) [\d, ]+)* ?"
)
# Products are not fused with sums, so that each instruction rounds as PTX says.
FLAGS = (
    "-O1 -march=native -ffp-contract=off -fno-math-errno -fno-strict-aliasing -fwrapv -w -shared "
    "-fPIC"
)
REFUSED = 3  # the exit status for PTX that NVIDIA's assembler refuses


def variable(match, in_function):
    space, alignment, kind, name, count, start = match.groups()
    numbers = (
        ", ".join(f"as<{c_type(kind)}>({value(each.strip())})" for each in start.split(","))
        if start
        else ""
    )
    text = f"{c_type(kind)} v_{name}[{count or 1}] __attribute__((aligned({alignment or 8})))"
    if in_function:
        return f"{'static ' if space == 'shared' else ''}{text};"
    return f'extern "C" {{ {text} = {{{numbers}}}; u64 size_{name} = sizeof v_{name}; }}'


def statement(text, depth):
    if declared := VARIABLE.fullmatch(text):
        return variable(declared, depth > 0)
    if registers := re.fullmatch(r"\.reg ?\.(\w+) (.*)", text):
        name, _, count = registers[2].rstrip(">").partition("<")
        names = (
            [f"{name}{n}" for n in range(int(count))] if count else name.replace(" ", "").split(",")
        )
        return (
            f"{c_type(registers[1]).replace('f', 'u')} "
            f"{', '.join(f'{identifier(each)} = 0' for each in names)};"
        )
    if text.startswith(".pragma"):
        return ""
    guard, opcode, operands = re.fullmatch(r"(?:@(\S+) )?(\S+) ?(.*)", text).groups()
    if opcode[0] == ".":
        raise Unknown(f"the directive {text}")
    code = instruction(opcode, re.findall(r"\{.*?\}|\(.*?\)|[^,]+", operands.replace(" ", "")))
    return f"if ({value(guard)}) {{ {code} }}" if guard else code


def translated(ptx):
    ptx = re.sub(r"::(entry|func|cta)\b", "", ptx)  # these only narrow a state space
    ptx = re.sub(r"//.*|(?m:^\s*\.(version|target|address_size 64)\b.*)", "", ptx)
    # its size is set at the launch; no GPU has more
    ptx = re.sub(r"\.extern (\.shared .*)\[\]", r"\1[262144]", ptx)
    ptx, lines, kernels, depth, place = " ".join(ptx.split()), ['#include "ptx.h"'], {}, 0, 0
    piece = re.compile(r" ?(?:([{}])|([\w$]+):|(" + FUNCTION.pattern + r")(?=[{;])|([^;]*);)")
    while place < len(ptx):
        match = piece.match(ptx, place)
        (brace, label, head, sort, results, name, given, text), place = match.groups(), match.end()
        if head:
            names = re.findall(r"([\w$]+)(?:\[\d+\])? ?(?:,|$)", f"{results or ''},{given}".strip())
            if sort == "entry":
                if len(re.findall(r"\.param \.[ub]64 [^[,]*(?:,|$)", given)) != len(names):
                    raise Unknown(f"parameters such as {given}")
                kernels[name], place, depth = len(names), place + 1, 1
                taken = "".join(
                    f" u8 *v_{each} = (u8 *)given[{n}];" for n, each in enumerate(names)
                )
                lines.append(f"static void v_{name}(void **given) {{{taken}")
            else:
                lines.append(
                    f"static void v_{name}({', '.join(f'void *v_{each}' for each in names)})"
                )
        else:
            depth += {"{": 1, "}": -1}.get(brace, 0)
            lines.append(
                brace
                or (
                    f"{identifier(label)}:;"
                    if label
                    else statement(text.strip(), depth)
                    if text
                    else ";"
                )
            )
    # one that neither meets other threads nor calls a function needs no fibers
    for (
        name,
        count,
    ) in kernels.items():
        body = ptx.split(f".entry {name}(")[1].split(".entry ")[0]
        meets = bool(re.search(r"\b(shfl|vote|match|redux|bar|barrier|call)[. ]", body))
        lines.append(
            f'extern "C" {{ Kernel kernel_{name} = '
            f'{{v_{name}, "{name}", {int(meets)}, {count}}}; }}'
        )
    return "\n".join(lines)


def main(file):
    cache, ptx = Path(os.environ["MOCK_GPU_CACHE"]), file.read_text()
    architecture = (
        re.findall(r"\.target (sm_\d+[af])", ptx) or [f"sm_{os.environ.get('MOCK_GPU_SM', 80)}"]
    )[0]
    kept = cache / (hashlib.sha256((architecture + ptx).encode()).hexdigest()[:16] + ".so")
    if not kept.exists():
        assemble = [
            os.environ["MOCK_GPU_PTXAS"],
            f"-arch={architecture}",
            "-O0",
            file,
            "-o",
            os.devnull,
        ]
        if subprocess.run(assemble).returncode:
            sys.exit(REFUSED)
        try:
            source = translated(ptx)
        except Unknown as what:
            sys.exit(f"the stand-in GPU does not know {what}")
        inputs = [f"-I{Path(__file__).parent}", "-xc++", "-", "-xnone", cache / "libcuda.so.1"]
        command = ["g++", *FLAGS.split(), "-Wl,-Bsymbolic", *inputs, "-o", f"{file}.new"]
        subprocess.run(command, input=source, text=True, check=True)
        os.replace(f"{file}.new", kept)
    # a copy, so that each load has variables of its own
    Path(f"{file}.so").write_bytes(kept.read_bytes())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
