"""What can be shown of GPUs and TPUs without one."""

import functools
import types

import jax
import numpy as np
import pytest
from helpers import CONFIG, assert_same, one_state

import rtpsim
from rtpsim.config import plan
from rtpsim.kernel.batch import Layout, reduce_batch, reduce_block
from rtpsim.running import worker
from rtpsim.running.tasks import Hardware, Task

TURNS = [
    "none",
    "uniform",
    {"law": "cardioid", "kappa": 0.2},
    {"law": "wrapped_cauchy", "kappa": 0.2},
    {"law": "von_mises", "kappa": 2},
]
TURNS += [
    {"law": "wrapped_normal", "sigma": 1},
    {"law": "discrete", "angles": [1, 2]},
    {"law": "tabulated", "weights": [1] * 20},
]
DURATIONS = [
    {"law": "exponential", "rate": 1},
    {"law": "gamma", "shape": 2, "rate": 1},
    {"law": "power_law", "exponent": 2, "scale": 1},
]
EVERY_LAW = {
    "states": [
        {"speed": 1, "diffusivity": 1, "turn": turn, "duration": DURATIONS[i % 3]} for i, turn in enumerate(TURNS)
    ]
}
EVERY_OBSERVABLE = {
    **dict.fromkeys(
        ["moments", "occupancy", "msd_by_state", "velocity_autocorrelation", "angle_histogram", "trajectories"]
    ),
    **{name: {"range": 1} for name in ("x_histogram", "radial_histogram")},
    "scattering": {"wavenumbers": [1]},
    "etamsd": {"interval": 1, "lags": [1], "windows": [9], "spread": True, "range": [1], "curves": 2},
}


@pytest.mark.parametrize(
    ("model", "observables", "precision"),
    [
        (EVERY_LAW, {"x_histogram": False}, "float32"),
        *(
            (one_state(diffusivity=1, rotational_diffusivity=d), EVERY_OBSERVABLE, p)
            for d in (0, 1)
            for p in ("float32", "float64")
        ),
    ],
)
def test_every_variant_lowers_for_cuda_and_tpu(model, observables, precision):
    config = plan.load({"model": model, "times": [1, 2], "observables": observables, "precision": precision}).configs[0]
    span, layout = next(worker.spans(0, 1, 1, 1))[1], Layout(2**16, 8, on_cpu=False)
    with jax.enable_x64(precision == "float64"), jax.numpy_dtype_promotion("strict"):
        for function, method in ((reduce_batch, "tally"), (reduce_block, "record"))[: 1 + ("etamsd" in observables)]:
            job = worker.make_job(config, method=method)
            exported = jax.export.export(jax.jit(functools.partial(function, layout)), platforms=["cuda", "tpu"])(
                job, span
            )
            text = exported.mlir_module()
            assert "callback" not in text
            assert "dot_general" not in text  # whose float32 is not float32 there
            assert ("xf64>" in text) == (precision == "float64")


@pytest.mark.parametrize("changes", [{}, {"states.active.rotational_diffusivity": 0.1, "walkers": 5000}])
def test_the_accelerator_settings_give_the_same_result_on_the_cpu(changes, monkeypatch):
    usual = rtpsim.simulate(CONFIG, overrides=changes)
    monkeypatch.setattr(worker, "choose_layout", lambda *_: Layout(2048, 8, on_cpu=False))
    assert_same(usual, rtpsim.simulate(CONFIG, overrides=changes))


def test_blocks_are_sized_from_device_memory():
    def block(gibibytes, **hardware):
        device = types.new_class("Device")()
        device.platform, device.memory_stats = "gpu", lambda: {"bytes_limit": gibibytes * 2**30}
        config = plan.load(CONFIG, {"times": np.arange(1, 65), "walkers": 1e9}).configs[0]
        return worker.choose_layout(Task(config, 0, 1, Hardware(**hardware), False), device).block

    assert block(1) * 8 == block(8)
    assert block(80) >= 1e5
    assert block(80, block_size=512) == 512


def test_running_out_of_memory_shrinks_the_block(monkeypatch):
    usual, original = rtpsim.simulate(CONFIG), worker._attempt

    def scarce(task, layout, device):
        if layout.block > 256:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return original(task, layout, device)

    monkeypatch.setattr(worker, "_attempt", scarce)
    monkeypatch.setattr(worker, "_largest_block", {})
    with pytest.warns(UserWarning, match="out of device memory"):
        assert_same(usual, rtpsim.simulate(CONFIG, block_size=1024))


@pytest.mark.parametrize("device", ["gpu", "tpu"])
def test_a_missing_device_is_an_error(device):
    with pytest.raises(rtpsim.InputError, match=f"no {device.upper()} device"):
        rtpsim.simulate(CONFIG, device=device)
