"""Estimates, on paper, what the cases cost on an H100.

No GPU is run; docs/performance.md has the method.

python benchmarks/gpu_cost.py [--cases long short] [--json FILE] [--keep DIR]
"""

import argparse
import json
import math
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from cases import CASES
from gpu import assembler, programs, warps

from rtpsim.backends import cuda
from rtpsim.basics.names import CENSUS
from rtpsim.running.jobs import job_of
from rtpsim.sampling.random import Source
from rtpsim.walker import life

# from the data sheet; the first counts every thread
INSTRUCTIONS_PER_SECOND, BYTES_PER_SECOND = (3.3e13, 3.35e12)
WALKERS = 1024  # whose passes through each loop are counted
COLUMNS = {
    "block": "block",
    "instructions_per_event": "instr.",
    "registers": "registers",
    "spilled_bytes": "spills",
    "device_gibibytes": "GiB",
    "compile_seconds": "compile s",
    "events_per_second": "events/s",
    "xla_events_per_second": "xla, most",
}


def walker_bytes(config: Any) -> int:
    job = job_of(config)
    source = Source(job.seed, np.uint32(0), jax.numpy.uint32(0), job.times.high.dtype)
    motion = jax.eval_shape(lambda dynamics: life.born(dynamics, source).walker, job.dynamics)
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(motion))


def estimate(mapping: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Instructions are those of one thread, idle or not, for each event of its walker."""
    config = programs.config_of(mapping)
    requests, block = programs.requests(config, WALKERS), programs.block_on_h100(config)
    request = requests[-1]  # that of a time average, if there is one
    began = time.perf_counter()
    program = request.program()
    plain = assembler.assemble(cuda.ptx_of(program), "H100", folder)
    seconds = time.perf_counter() - began
    (marked := folder / "marked").mkdir(exist_ok=True)
    target = warps.Marked()
    lengths = target.instructions_by_region(
        assembler.assemble(cuda.ptx_of(program, target), "H100", marked).listing()
    )
    runs, results = warps.runs_of_regions(program, request.shared, request.own, WALKERS)
    runs[1] = 1  # as if each thread had one walker
    events = config.events_per_walker
    if config.model.absorbs:  # absorbed walkers make no more
        events = (
            next(sums[0, -1] for key, sums in results.items() if key[0] == CENSUS and not key.shape)
            / WALKERS
        )
    if config.model.medium:  # tumbles and hits; passing from cell to cell is no event
        hits = next(sums[0, -1] for key, sums in results.items() if key[0] == "hits") / WALKERS
        events = config.model.events(config.last_time) + hits
    instructions = sum(length * runs[region] for region, length in lengths.items()) / events
    forms = [result.form(cuda.Threads(), block) for result in program.results]
    passes = runs[max(lengths, key=lambda region: lengths[region] * runs[region])]
    return {
        "block": block,
        "instructions_per_event": instructions,
        "registers": plain.registers,
        "spilled_bytes": plain.spilled_bytes,
        "device_gibibytes": 2
        * sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in forms)
        / 2**30,
        "compile_seconds": seconds,
        "events_per_second": INSTRUCTIONS_PER_SECOND / instructions,
        # XLA must read and write each walker in every pass, and a whole block takes more passes
        # than a warp.
        "xla_events_per_second": BYTES_PER_SECOND * events / (2 * walker_bytes(config) * passes),
        "regions": {
            region: {"instructions": lengths[region], "runs": runs[region]}
            for region in sorted(lengths)
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--json", type=Path, metavar="FILE")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="for the PTX and the assembled programs"
    )
    arguments = parser.parse_args()
    print("Estimates for an H100, for each event; no GPU was run.")
    print(f"{'case':<16}", *(f"{title:>9}" for title in COLUMNS.values()))
    cases = {}
    for name in arguments.cases:
        with tempfile.TemporaryDirectory() as scratch:
            (folder := (arguments.keep or Path(scratch)) / name).mkdir(parents=True, exist_ok=True)
            cases[name] = found = estimate(CASES[name].config, folder)
        print(f"{name:<16}", *(f"{found[key]:>9.3g}" for key in COLUMNS), flush=True)
        if arguments.json:
            arguments.json.write_text(json.dumps({"device": "H100", "cases": cases}, indent=1))


if __name__ == "__main__":
    main()
