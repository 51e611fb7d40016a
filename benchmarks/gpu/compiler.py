"""Descriptions of GPUs, for which XLA compiles without a device. It needs the extra `gpu-compiler`."""

import dataclasses
import os
from typing import Any

os.environ.update(JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1", JAX_PLATFORMS="cpu")
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")

from jax.experimental import topologies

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
    """A data sheet."""

    name: str
    generation: int
    processors: int
    lanes: int
    gigahertz: float
    bandwidth: int
    cache_mebibytes: int
    shared_kibibytes: int
    memory: int = 84_800_000_000

    def device(self) -> Any:
        shared = self.shared_kibibytes * 1024
        text = _DESCRIPTION.format(gpu=self, cache=self.cache_mebibytes * 2**20, shared=shared, optin=shared - 1024)
        return topologies.get_topology_desc(platform="cuda", target_config=text, topology="1x1x1").devices[0]


H100 = Gpu("H100 80GB HBM3", 9, 132, 128, 1.98, 3_352_000_000_000, 50, 228)
