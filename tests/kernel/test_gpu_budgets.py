"""Compiles for real GPUs, without one. scripts/check_gpu installs the compiler and runs these."""

import pytest
from cases import CASES
from helpers import EVERY_OBSERVABLE, LAWS, one_state

pytestmark = pytest.mark.gpu_compiler
PLAIN = {"x_histogram": False}
SURROUNDED = one_state(diffusivity=0.1, taxis={"law": "celani", "gain": 1, "memory": 1}) | {
    "walls": [
        {"shape": "plane", "point": [-1, 0], "normal": [1, 0], "rule": "slide"},
        {"shape": "sphere", "centre": [0, 0], "radius": 2, "rule": "reflect"},
    ],
    "drift": {"law": "harmonic", "rate": 1},
    "reset": {"rate": 1},
    "attractant": {"law": "gaussian", "centre": [0, 0], "width": 1},
}
# name: (model, observables, events in a pass, most launches and bytes for each event of a walker).
# Float64 may take twice both.
BUDGETS = {
    "flights": (one_state(), EVERY_OBSERVABLE, 8, 1.0, 16),
    "steps": (one_state(rotational_diffusivity=1, diffusivity=1), EVERY_OBSERVABLE, 3, 2.5, 45),
    "escape": (CASES["escape"].config["model"], {}, 4, 2.0, 20),
    "chemotaxis": (CASES["chemotaxis"].config["model"], {}, 2, 4.0, 80),
    "surroundings": (SURROUNDED, {"xy_histogram": {}}, 2, 6.0, 200),
    **{f"laws {i}": (model, PLAIN, 4, 4.0, 100) for i, model in enumerate(LAWS)},
}


# Every case meets both GPUs and both precisions, and the two schedules of free space meet them in every pairing.
PAIRINGS = [(name, *pair) for name in BUDGETS for pair in (("H100", "float32"), ("A100", "float64"))]
PAIRINGS += [(name, *pair) for name in ("flights", "steps") for pair in (("A100", "float32"), ("H100", "float64"))]


@pytest.mark.parametrize(("name", "gpu", "precision"), PAIRINGS)
def test_the_walk_stays_fused(name, gpu, precision):
    from gpu import compiler, hlo, passes

    model, observables, events, most_launches, most_bytes = BUDGETS[name]
    config = {"model": model, "times": [1, 2], "observables": observables, "precision": precision}
    program = compiler.Program.of(config, getattr(compiler, gpu))
    with passes.marked_loops():
        text = compiler.compile_for(getattr(compiler, gpu), program).text
    module = hlo.Module(text)
    costs = [module.one_pass(loop) for loop in module.innermost_loops()]
    launches, moved = max(launches for launches, _ in costs), max(moved for _, moved in costs) / program.layout.block
    print(f"{launches / events:.2f} launches and {moved / events:.1f} bytes for each event")
    width = 2 if precision == "float64" else 1
    assert 0 < launches / events <= most_launches * width
    assert moved / events <= most_bytes * width
    if observables is EVERY_OBSERVABLE and (gpu, precision) == ("H100", "float32"):
        assert compiler.compile_for(getattr(compiler, gpu), compiler.Program.of(config, method="record")).device_bytes


def test_the_compiler_leaves_compensated_sums_alone(tmp_path):
    """A fused multiply-add, or a cancelled difference, would lose the low part."""
    import re

    import jax
    import numpy as np
    from gpu import compiler

    from rtpsim.kernel.wide import Wide

    shape = jax.ShapeDtypeStruct(
        (1024,), np.float32, sharding=jax.sharding.SingleDeviceSharding(compiler.H100.device())
    )
    traced = jax.jit(lambda high, low, a, b: Wide(high, low).plus(a * b)).trace(*[shape] * 4)
    traced.lower(lowering_platforms=("cuda",)).compile({"xla_dump_to": str(tmp_path)})
    ptx = "".join(path.read_text() for path in tmp_path.glob("*.ptx"))
    # Rounding is spelt out as .rn, which forbids the assembler to fuse. Only the step itself may be fused already.
    operations = re.findall(r"\b(add|sub|fma)(\.rn)?\.f32", ptx)
    assert all(rounding for _, rounding in operations)
    assert [name for name, _ in operations].count("sub") == 4
    assert [name for name, _ in operations].count("fma") <= 1
