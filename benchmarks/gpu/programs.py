"""The kernels that a run asks for, and a GPU's data sheet in place of the device."""

import types
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from rtpsim.backends.compiler import Compiler
from rtpsim.backends.native import Program
from rtpsim.config import plan
from rtpsim.running.jobs import job_of, spans
from rtpsim.running.layouts import choose_layout
from rtpsim.running.tasks import Hardware, Task

# JAX's share
H100 = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 63_600_000_000})


class Request(NamedTuple):
    function: Callable[..., Any]
    shared: Any
    own: Any

    def program(self) -> Program:
        one_walker = jax.tree.map(
            lambda each: jax.ShapeDtypeStruct(each.shape[:-1], each.dtype), self.own
        )
        return Program.of(self.function, self.shared, one_walker)


class _Recording(Compiler):
    """Runs on the CPU what a GPU would be asked."""

    is_on_host = False

    def __init__(self) -> None:
        super().__init__("native", jax.devices("cpu")[0])
        self.requests: dict[Any, Request] = {}

    def run(self, function: Any, shared: Any, own: Any, walkers: int) -> Any:
        self.requests.setdefault(function, Request(function, shared, own))
        return super().run(function, shared, own, walkers)


def config_of(mapping: dict[str, Any]) -> Any:
    return plan.load({"seed": 1, "walkers": 10**9} | mapping).with_ranges().configs[0]


def block_on_h100(config: Any) -> int:
    return choose_layout(Task(config, 0, 1, Hardware(), False), Compiler("native", H100)).block


def requests(config: Any, walkers: int = 64) -> list[Request]:
    """The first is the kernel that tallies. Call this with JAX set to the config's precision."""
    from rtpsim.kernel.block import Block

    compiler = _Recording()
    block = Block(job_of(config), next(spans(0, walkers, walkers, 1))[1], walkers, compiler)
    block.tallies()
    for each in config.observables:
        each.tally_paths(block)
        each.record(config.model, block)
    return list(compiler.requests.values())
