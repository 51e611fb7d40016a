"""Estimates, on paper, what the cases cost on an H100. No GPU is run; docs/performance.md has the method.

python benchmarks/gpu_cost.py [--cases long short] [--json FILE] [--keep DIR]
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from cases import CASES
from gpu import compiler, hlo, passes

import rtpsim

LAUNCH_SECONDS, HOST_TEST_SECONDS = 2e-6, 10e-6  # assumptions
BYTES_PER_SECOND, INSTRUCTIONS_PER_SECOND = 3.35e12, 3.3e13
COLUMNS = {
    "block": "block",
    "launches_per_event": "launches",
    "bytes_per_event": "bytes",
    "instructions_per_event": "instr.",
    "registers": "registers",
    "spilled_bytes": "spills",
    "device_gibibytes": "GiB",
    "compile_seconds": "compile s",
    "events_per_second": "events/s",
}


def share_of_time_alive(config: dict[str, Any]) -> float:
    """Absorbed walkers make no more events."""
    if not any(wall["rule"] == "absorb" for wall in config["model"].get("walls", ())):
        return 1.0
    survival = rtpsim.simulate(config, walkers=4096, seed=0, device="cpu")["survival"]
    return float(np.trapezoid([1, *survival.value], [0, *survival.time]) / survival.time[-1])


def estimate(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Launches are those of the block, for each event of one walker. Bytes and instructions are one walker's."""
    program = compiler.Program.of(config)
    with passes.marked_loops():
        compiled = compiler.compile_for(compiler.H100, program, folder)
    kernels, counts = compiler.kernels(folder), passes.passes(program)
    launches = list(hlo.Module(compiled.text).launches(counts))
    events, block = program.config.events_per_walker * share_of_time_alive(config), program.layout.block

    def instructions(launch: hlo.Launch) -> int:
        return kernels[launch.name].instructions if launch.name in kernels else 0

    def seconds(launch: hlo.Launch) -> float:
        work = max(LAUNCH_SECONDS, launch.bytes / BYTES_PER_SECOND, instructions(launch) / INSTRUCTIONS_PER_SECOND)
        return launch.times * (work if launch.name else HOST_TEST_SECONDS)

    total = sum(map(seconds, launches))
    return {
        "block": block,
        "launches_per_event": sum(each.times for each in launches if each.name) / events,
        "bytes_per_event": sum(each.times * each.bytes for each in launches) / (events * block),
        "instructions_per_event": sum(each.times * instructions(each) for each in launches) / (events * block),
        "registers": max(each.registers for each in kernels.values()),
        "spilled_bytes": max(each.spilled_bytes for each in kernels.values()),
        "device_gibibytes": compiled.device_bytes / 2**30,
        "compile_seconds": compiled.seconds,
        "events_per_second": events * block / total,
        "passes": counts,
        "costliest": [
            {
                "name": each.name or "host test",
                "share": seconds(each) / total,
                "times": each.times,
                "bytes": each.bytes / block,
            }
            for each in sorted(launches, key=seconds, reverse=True)[:8]
        ],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--json", type=Path, metavar="FILE")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the optimised programs and their PTX")
    arguments = parser.parse_args()
    print("Estimates for an H100, for each event; no GPU was run.")
    print(f"{'case':<16}", *(f"{title:>9}" for title in COLUMNS.values()))
    cases = {}
    for name in arguments.cases:
        with tempfile.TemporaryDirectory() as folder:
            cases[name] = found = estimate(CASES[name].config, Path(folder))
            if arguments.keep:
                (kept := arguments.keep / name).mkdir(parents=True, exist_ok=True)
                for path in (*Path(folder).glob("*after_optimizations.txt"), *Path(folder).glob("*.ptx")):
                    shutil.copy(path, kept)
        print(f"{name:<16}", *(f"{found[key]:>9.3g}" for key in COLUMNS), flush=True)
        if arguments.json:
            arguments.json.write_text(json.dumps({"device": compiler.H100.name, "cases": cases}, indent=1))


if __name__ == "__main__":
    main()
