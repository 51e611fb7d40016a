"""Compiles what `rtpsim run` would run on a GPU. It needs the extra `gpu-compiler`, but no device."""

import dataclasses
import importlib.util
import os
import re
import subprocess
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

os.environ.update(JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1", JAX_PLATFORMS="cpu")
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")

import jax
import numpy as np
from jax.experimental import topologies

from rtpsim.config import plan
from rtpsim.running import worker
from rtpsim.running.tasks import Hardware, Task

_DESCRIPTION = """
platform_name: "CUDA" device_description_str: "NVIDIA {gpu.name}"
runtime_version {{ major: 12 minor: 9 }} dnn_version_info {{ major: 9 minor: 8 }}
gpu_device_info {{
  cuda_compute_capability {{ major: {gpu.generation} }} core_count: {gpu.processors} fpus_per_core: {gpu.lanes}
  clock_rate_ghz: {gpu.gigahertz} memory_bandwidth: {gpu.bandwidth} device_memory_size: {gpu.memory}
  l2_cache_size: {cache} shared_memory_per_core: {shared} shared_memory_per_block_optin: {optin}
  shared_memory_per_block: 49152 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}}
"""


@dataclasses.dataclass(frozen=True)
class Gpu:
    """A data sheet. It also stands in for the device when rtpsim chooses its block."""

    name: str
    generation: int
    processors: int
    lanes: int
    gigahertz: float
    bandwidth: int
    cache_mebibytes: int
    shared_kibibytes: int
    memory: int = 84_800_000_000
    platform: str = "gpu"

    def memory_stats(self) -> dict[str, int]:
        return {"bytes_limit": self.memory * 3 // 4}  # JAX's default share

    def device(self) -> Any:
        shared = self.shared_kibibytes * 1024
        text = _DESCRIPTION.format(gpu=self, cache=self.cache_mebibytes * 2**20, shared=shared, optin=shared - 1024)
        return topologies.get_topology_desc(platform="cuda", target_config=text, topology="1x1x1").devices[0]


H100 = Gpu("H100 80GB HBM3", 9, 132, 128, 1.98, 3_352_000_000_000, 50, 228)
A100 = Gpu("A100-SXM4-80GB", 8, 108, 64, 1.41, 2_039_000_000_000, 40, 164)


class Program(NamedTuple):
    config: Any
    function: Callable[..., Any]
    layout: Any
    job: Any

    @classmethod
    def of(cls, mapping: dict[str, Any], gpu: Gpu = H100, method: str = "tally") -> "Program":
        """Caught on its way to the compiler, so that it is the worker's own."""
        config = plan.load(mapping | {"walkers": 10**9, "seed": 1}).with_ranges().configs[0]
        layout = worker.choose_layout(Task(config, 0, 1, Hardware(), False), gpu)
        with mock.patch.object(worker, "compiled") as compiled:
            worker._program.__wrapped__(config, False, method, layout, jax.devices("cpu")[0])
        function, layout, (job, _), _ = compiled.call_args.args
        return cls(config, function, layout, job)

    def trace(self, layout: Any, device: Any) -> Any:
        sharding = jax.sharding.SingleDeviceSharding(device)
        arguments = self.job, next(worker.spans(0, 1, 1, 1))[1]
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(np.shape(a), a.dtype, sharding=sharding), arguments)
        return jax.jit(lambda *each: self.function(layout, *each)).trace(*shapes)


class Kernel(NamedTuple):
    instructions: int  # those of the machine code, once for each thread
    registers: int
    spilled_bytes: int


class Compiled(NamedTuple):
    text: str
    seconds: float
    device_bytes: int


def compile_for(gpu: Gpu, program: Program, folder: Path | None = None) -> Compiled:
    """With `folder`, the compiler leaves its optimised program and the PTX there."""
    began = time.perf_counter()
    with jax.enable_x64(program.config.precision == "float64"):
        lowered = program.trace(program.layout, gpu.device()).lower(lowering_platforms=("cuda",))
        executable = lowered.compile({"xla_dump_to": str(folder)} if folder else {})
    sizes = executable.memory_analysis()
    return Compiled(
        executable.as_text(), time.perf_counter() - began, sizes.temp_size_in_bytes + sizes.output_size_in_bytes
    )


def _tool(name: str, *arguments: Any) -> str:
    folders = importlib.util.find_spec("nvidia").submodule_search_locations
    path = next(path for folder in folders for path in sorted(Path(folder).glob(f"*/bin/{name}")))
    done = subprocess.run([path, *arguments], capture_output=True, text=True, check=True)
    return done.stdout + done.stderr


def kernels(folder: Path) -> dict[str, Kernel]:
    """By name, from the files that `compile_for` left."""
    thunks = next(folder.glob("*thunk_sequence.txt")).read_text()
    launches = re.findall(r"(\w+) grid: \[([\d, ]+)\] threads: \[([\d, ]+)\]", thunks)
    threads = {name: int(np.prod(np.array(f"{grid},{block}".split(","), float))) for name, grid, block in launches}
    found = {}
    for source in folder.glob("*.ptx"):
        ptx, binary = source.read_text(), source.with_suffix(".cubin")
        names = re.findall(r"\.entry (\w+)", ptx)
        if not any(threads.get(name, 0) > 1024 for name in names):
            continue  # the launch costs more than the work
        if re.search(r"^\s*call", ptx, re.M):
            warnings.warn(f"{names} call functions, whose instructions are counted only once", stacklevel=2)
        report = _tool("ptxas", "-v", "-arch", re.search(r"\.target (\w+)", ptx)[1], source, "-o", binary)
        code = dict(re.findall(r"^\.text\.(\w+):\n(.*?)(?=^//-|\Z)", _tool("nvdisasm", "-c", binary), re.S | re.M))
        binary.unlink()
        for name, spills, registers in re.findall(r"for (\w+)\n.*?(\d+) bytes spill stores.*?(\d+) reg", report, re.S):
            count = len(re.findall(r"/\*[0-9a-f]{4,}\*/ +(?!NOP)\S", code.get(name, "")))
            found[name] = Kernel(count * threads.get(name, 0), int(registers), int(spills))
    return found
