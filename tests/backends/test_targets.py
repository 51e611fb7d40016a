"""The real kernels, compiled for processors that are not here."""

import contextlib
import functools
import re

import jax
import numpy as np
import pytest
from cases import CASES
from gpu import assembler, programs
from helpers import EVERY_OBSERVABLE, LAWS, exhaustive, one_state

from rtpsim.backends import cpu, cuda, native, xla

SURROUNDED = one_state(diffusivity=0.1, taxis={"law": "celani", "gain": 1, "memory": 1}) | {
    "walls": [
        {"shape": "plane", "point": [-1, 0], "normal": [1, 0], "rule": "slide"},
        {"shape": "plane", "point": [1, 0], "normal": [-1, 1], "rule": "absorb"},
        {"shape": "sphere", "centre": [0, 0], "radius": 2, "rule": "reflect"},
    ],
    "drift": {"law": "harmonic", "rate": 1},
    "reset": {"rate": 1},
    "attractant": {"law": "gaussian", "centre": [0, 0], "width": 1},
}
CROWDED = one_state(rotational_diffusivity=0.1, aspect_ratio=3) | {
    "dimensions": 3,
    "walls": [{"shape": "cylinder", "point": [0, 0, 0], "axis": [1, 0, 0], "radius": 2, "rule": "scatter"}],
    "medium": {
        "layout": "listed",
        "centres": [[0, 0, 0]],
        "radius": 0.4,
        "period": 1,
        "rule": "stop",
        "enter": "active",
    },
    "drift": {"law": "pipe", "peak": 1, "radius": 2},
}
MODELS = {
    "flights": (one_state(), EVERY_OBSERVABLE),
    "steps": (one_state(rotational_diffusivity=1, diffusivity=1), EVERY_OBSERVABLE),
    "escape": (CASES["escape"].config["model"], {}),
    "chemotaxis": (CASES["chemotaxis"].config["model"], {}),
    "random discs": (CASES["random_discs"].config["model"], {"trajectories": {}}),
    "crowded": (CROWDED, {"xy_histogram": {"fold": True}}),
    "surroundings": (SURROUNDED, {"xy_histogram": {}}),
    **{f"laws {i}": (model, {"x_histogram": False}) for i, model in enumerate(LAWS)},
}
every_kernel = pytest.mark.parametrize(("name", "precision"), [(n, p) for n in MODELS for p in ("float32", "float64")])


@contextlib.contextmanager
def requests(name, precision="float32"):
    model, observables = MODELS[name]
    config = programs.config_of({"model": model, "times": [0.1, 1], "observables": observables, "precision": precision})
    with jax.enable_x64(precision == "float64"):
        yield programs.requests(config)


@pytest.mark.parametrize(
    ("triple", "processor", "register", "target"),
    [
        ("x86_64-unknown-linux-gnu", "skylake-avx512", "%zmm", cpu.Lanes(cpu.WIDE_LANES, 8)),
        ("aarch64-unknown-linux-gnu", "neoverse-n1", ".4s", cpu.Lanes()),
    ],
    ids=["AVX-512", "NEON"],
)
@pytest.mark.parametrize("name", ["escape", *(pytest.param(n, marks=exhaustive) for n in ("steps", "laws 2"))])
def test_it_compiles_to_wide_registers_with_no_call(name, triple, processor, register, target):
    with requests(name) as (request, *_):
        program, machine = request.program(), cpu.machine_for(triple, processor)
        assembly = machine.emit_assembly(native.optimised(program.module(target, program.code(target)), machine))
    assert assembly.count(register) > 500
    assert not re.search(r"^\s*(callq?|blr?)\s", assembly, re.MULTILINE)


@exhaustive
@every_kernel
def test_the_one_lane_program_moves_the_same_walkers(name, precision):
    with requests(name, precision) as found:
        for request in found:
            program = request.program()
            usual, single = (cpu.CpuKernel(program, t)(request.shared, request.own, 64) for t in (None, cpu.Lanes(1)))
            for one, other in zip(jax.tree.leaves(usual), jax.tree.leaves(single), strict=True):
                np.testing.assert_allclose(other, one, rtol=1e-3, atol=1e-4)


@exhaustive
@every_kernel
def test_xla_lowers_for_cuda_and_tpu(name, precision):
    with requests(name, precision) as found:
        for function, shared, own in found:
            reduced = jax.jit(lambda *given, function=function: xla.reduced(xla.over_walkers(function, 64, *given)))
            text = jax.export.export(reduced, platforms=["cuda", "tpu"])(shared, own).mlir_module()
            assert "callback" not in text
            assert "dot_general" not in text  # whose float32 is not float32 there
            assert ("xf64>" in text) == (precision == "float64")


@pytest.mark.gpu_compiler
@every_kernel
def test_the_ptx_assembles_for_an_a100_and_an_h100(name, precision, tmp_path):
    with requests(name, precision) as found:
        for request in found:
            ptx = cuda.ptx_of(request.program())
            assert ".extern" not in ptx  # a GPU has no library to call
            assembled = [assembler.assemble(ptx, gpu, tmp_path) for gpu in assembler.ARCHITECTURES]
            if precision == "float32" and name in ("flights", "steps", "escape", "chemotaxis"):
                assert not any(each.spilled_bytes for each in assembled)


@pytest.mark.gpu_compiler
@pytest.mark.parametrize("name", ["flights", "surroundings"])
def test_xla_compiles_the_launch_and_its_own_kernel_for_an_h100(name):
    from gpu import compiler

    sharding = jax.sharding.make_single_device_sharding(compiler.H100.device())

    def compiled(function, *arguments):
        shapes = jax.tree.map(lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype, sharding=sharding), arguments)
        return jax.jit(function).trace(*shapes).lower(lowering_platforms=("cuda",)).compile()

    with requests(name) as (request, *_):
        program = request.program()
        ptx = cuda.ptx_of(program)
        compiled(lambda shared: xla.reduced(xla.over_walkers(request.function, 2**16, shared, None)), request.shared)
    with jax.enable_x64(True):
        launch = compiled(functools.partial(cuda.launch, program, ptx, 2**22), program.packed(request.shared, 2**22))
    # XLA passes a pointer for each operand and each result, whatever the kernel takes.
    assert len(re.findall(r"\.param \.[ub]64", ptx)) == 1 + 2 * len(program.results)
    assert "output_to_operand_aliasing" in launch.as_text()
    memory = launch.memory_analysis()
    assert memory.temp_size_in_bytes + memory.output_size_in_bytes < 2**24
