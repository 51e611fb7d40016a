"""What can be shown of GPUs and TPUs without one, or their compiler."""

import functools
import sys
import threading
import types

import jax
import numpy as np
import pytest
from helpers import CONFIG, EVERY_OBSERVABLE, EXACT, LAWS, assert_same, cli, exhaustive, one_state

import rtpsim
from rtpsim.config import plan
from rtpsim.kernel.batch import Layout, reduce_batch, reduce_block
from rtpsim.running import devices, environment, pools, selftest, worker
from rtpsim.running.tasks import Hardware, Task


@exhaustive
@pytest.mark.parametrize(
    ("model", "observables", "precision"),
    [
        *((model, {"x_histogram": False}, "float32") for model in LAWS),
        *(
            (one_state(diffusivity=1, rotational_diffusivity=d), EVERY_OBSERVABLE, p)
            for d in (0, 1)
            for p in ("float32", "float64")
        ),
    ],
)
def test_every_variant_lowers_for_cuda_and_tpu(model, observables, precision):
    config = plan.load({"model": model, "times": [1, 2], "observables": observables, "precision": precision}).configs[0]
    span, layout = next(worker.spans(0, 1, 1, 1))[1], Layout(2**16, 1, on_cpu=False)
    with jax.enable_x64(precision == "float64"), jax.numpy_dtype_promotion("strict"):
        for function, method in ((reduce_batch, "tally"), (reduce_block, "record"))[: 1 + ("etamsd" in observables)]:
            job = worker.make_job(config, method=method, on_cpu=False)
            exported = jax.export.export(jax.jit(functools.partial(function, layout)), platforms=["cuda", "tpu"])(
                job, span
            )
            text = exported.mlir_module()
            assert "callback" not in text
            assert "dot_general" not in text  # whose float32 is not float32 there
            assert ("xf64>" in text) == (precision == "float64")


def test_the_accelerators_schedule_gives_the_same_counts(monkeypatch):
    usual = rtpsim.simulate(CONFIG)
    monkeypatch.setattr(worker, "choose_layout", lambda *_: Layout(2048, 1, on_cpu=False))
    assert_same(usual, rtpsim.simulate(CONFIG))


@exhaustive
@pytest.mark.parametrize(
    "name", ["rests_gamma_half", "rests_gamma_three", "one_state_chiral", "space_ecoli", "space_branching"]
)
def test_the_accelerators_schedule_gives_the_same_walkers(name, monkeypatch):
    observables = {"x_histogram": False, "etamsd": {"interval": 0.5, "lags": [0.5, 2], "windows": [20]}}
    config = {"model": EXACT[name]["model"], "times": [0.01, 1, 40], "walkers": 500, "seed": 3}
    config["observables"] = observables if name == "one_state_chiral" else {"x_histogram": False}
    usual = rtpsim.simulate(config)
    monkeypatch.setattr(worker, "choose_layout", lambda *_: Layout(256, 1, on_cpu=False))
    assert_same(usual, rtpsim.simulate(config), rtol=2e-5)


def fake_gpu(gibibytes=80):
    return types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gibibytes * 2**30})


def test_blocks_are_sized_from_device_memory_and_from_the_shard():
    def block(gibibytes, share=0, **hardware):
        config = plan.load(CONFIG, {"times": np.arange(1, 65), "walkers": 1e9}).configs[0]
        return worker.choose_layout(Task(config, 0, 1, Hardware(**hardware), False, share), fake_gpu(gibibytes)).block

    assert block(1) * 8 == block(8)
    assert block(80) >= 1e6
    assert block(80, block_size=512) == 512
    assert block(80, share=100_000) == 2**17


def test_no_block_is_run_twice(monkeypatch):
    rtpsim.simulate(CONFIG, walkers=1)
    tasks, original = [], worker.run_task
    monkeypatch.setattr(worker, "run_task", lambda task, device: tasks.append(task) or original(task, device))
    rtpsim.simulate(CONFIG, block_size=1024)
    assert sum(-(-task.stop // 1024) - task.start // 1024 for task in tasks) == -(-30011 // 1024)


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
def test_running_out_of_memory_shrinks_the_block(kind, monkeypatch):
    usual, original = rtpsim.simulate(CONFIG), worker._attempt

    def scarce(task, layout, device):
        if layout.block > 256:
            raise kind("RESOURCE_EXHAUSTED: Out of memory")
        return original(task, layout, device)

    monkeypatch.setattr(worker, "_attempt", scarce)
    monkeypatch.setattr(worker, "_largest_block", {})
    with pytest.warns(UserWarning, match="out of device memory"):
        assert_same(usual, rtpsim.simulate(CONFIG, block_size=1024))


def test_a_dask_cuda_worker_keeps_to_its_own_gpu(monkeypatch):
    used, task = [], Task(None, 0, 1, Hardware(), False)
    monkeypatch.setitem(sys.modules, "dask_cuda", types.ModuleType("dask_cuda"))
    monkeypatch.setattr(devices, "devices", lambda _: ["own", "other", "third"])
    monkeypatch.setattr(worker, "run_task", lambda _, device: used.append(device))
    for thread in [threading.Thread(target=pools._run_remotely, args=[task]) for _ in range(4)]:
        thread.start()
        thread.join()
    assert used == ["own"] * 4


def test_llvm_options_are_kept_from_a_gpus_compiler(monkeypatch):
    for device, platforms, tuned in (("gpu", "", False), ("auto", "cuda,cpu", False), ("auto", "cpu", True)):
        monkeypatch.setenv("XLA_FLAGS", "")
        monkeypatch.setenv("JAX_PLATFORMS", platforms)
        environment.prepare(device)
        assert ("-force-vector-interleave" in environment.os.environ["XLA_FLAGS"]) == tuned


@pytest.mark.parametrize("device", ["gpu", "tpu"])
def test_a_missing_device_is_an_error(device):
    with pytest.raises(rtpsim.InputError, match=f"no {device.upper()} device"):
        rtpsim.simulate(CONFIG, device=device)


def test_jax_platforms_without_its_device_is_named():
    assert "JAX_PLATFORMS is 'cuda'" in cli("devices", env={"JAX_PLATFORMS": "cuda"}, status=2).stderr


def test_falling_back_to_the_cpu_is_said(monkeypatch):
    jax.devices()
    monkeypatch.setattr(environment, "has_gpu_plugin", lambda: True)
    monkeypatch.delenv("JAX_PLATFORMS")
    with pytest.warns(UserWarning, match="falls back to the CPU"):
        devices.devices("auto")


@exhaustive
def test_the_self_test_passes_here():
    shown = cli("devices", "--check").stdout
    assert shown.count("\nok ") == 6
    assert "million events a second" in shown


def test_the_self_test_exits_with_3_on_wrong_bits(monkeypatch):
    from typer.testing import CliRunner

    from rtpsim.cli import app

    monkeypatch.setattr(selftest, "threefry", lambda key, counter: counter)
    for name in ("_against_theory", "_long_walk", "_speed"):
        monkeypatch.setattr(selftest, name, lambda *_: (True, ""))
    done = CliRunner().invoke(app, ["devices", "--check"])
    assert (done.exit_code, "FAILED  random bits" in done.stdout) == (3, True)
