"""The real kernels, compiled for processors that are not here."""

import contextlib
import itertools
import re

import jax
import pytest
from gpu import assembler, programs
from helpers import exhaustive
from kernel_models import MODELS, config_of

from rtpsim.backends import cpu, cuda, native, xla

# The precisions take turns. The stand-in GPU runs each model in both.
every_kernel = pytest.mark.parametrize(
    ("name", "precision"), list(zip(MODELS, itertools.cycle(["float32", "float64"])))
)


@contextlib.contextmanager
def requests(name, precision="float32"):
    config = programs.config_of(config_of(name, precision))
    with jax.enable_x64(precision == "float64"):
        yield programs.requests(config)


@pytest.mark.parametrize(
    ("triple", "processor", "register", "target"),
    [
        ("x86_64-unknown-linux-gnu", "skylake-avx512", "%zmm", cpu.Lanes(cpu.WIDE_LANES, 8, True)),
        ("aarch64-unknown-linux-gnu", "neoverse-n1", ".4s", cpu.Lanes()),
    ],
    ids=["AVX-512", "NEON"],
)
@pytest.mark.parametrize(
    "name", ["escape", *(pytest.param(n, marks=exhaustive) for n in ("steps", "laws 2"))]
)
def test_it_compiles_to_wide_registers_with_no_call(name, triple, processor, register, target):
    with requests(name) as (request, *_):
        program, machine = request.program(), cpu.machine_for(triple, processor)
        assembly = machine.emit_assembly(
            native.optimised(program.module(target, program.code(target)), machine)
        )
    assert assembly.count(register) > 500
    # so that what it spills is aligned
    assert register != "%zmm" or re.search(r"andq\s+\$-64, %rsp", assembly)
    assert not re.search(r"^\s*(callq?|blr?)\s", assembly, re.MULTILINE)


@exhaustive
@every_kernel
def test_xla_lowers_for_cuda_and_tpu(name, precision):
    with requests(name, precision) as found:
        for function, shared, own in found:
            reduced = jax.jit(
                lambda *given, function=function: xla.reduced(
                    xla.over_walkers(function, 64, *given)
                )
            )
            text = jax.export.export(reduced, platforms=["cuda", "tpu"])(shared, own).mlir_module()
            assert "callback" not in text
            assert "dot_general" not in text  # whose float32 is not float32 there
            assert ("xf64>" in text) == (precision == "float64")


@pytest.mark.gpu
@pytest.mark.parametrize("name", ["flights", "steps", "escape", "square"])
def test_the_ptx_assembles_for_an_a100_and_an_h100_with_no_spills(name, tmp_path):
    with requests(name) as found:
        for request in found:
            ptx = cuda.ptx_of(request.program())
            assert ".extern" not in ptx  # a GPU has no library to call
            assert not any(
                assembler.assemble(ptx, gpu, tmp_path).spilled_bytes
                for gpu in assembler.ARCHITECTURES
            )
