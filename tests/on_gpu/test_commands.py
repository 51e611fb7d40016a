"""The commands on the stand-in GPU, whose switches are in tests/stand_in/settings.h."""

import functools

import helpers
import pytest
from helpers import ROOT, assert_same, write_config

import rtpsim

pytestmark = pytest.mark.gpu
# How a process finds and first tries its GPU is part of what is tested.
cli = functools.partial(helpers.cli, fresh=True)


def run(*arguments, status=0, **switches):
    env = {f"MOCK_GPU_{name.upper()}": str(value) for name, value in switches.items()}
    return cli(
        "run",
        write_config(),
        "--device",
        "gpu",
        "--set",
        "walkers=8192",
        *arguments,
        status=status,
        env=env,
    )


def assert_is_the_cpus_run(backend="native"):
    found = rtpsim.load("walk.h5")
    assert found.attributes["backend"] == backend
    assert_same(rtpsim.simulate("walk.yaml", walkers=found.walkers, device="cpu"), found, rtol=1e-5)
    return found


def test_the_readmes_first_command_agrees_with_theory():
    small = "--set", "walkers=2000", "--device", "gpu"
    cli("run", ROOT / "configs" / "hyperdiffusion.yaml", *small, "-o", "first.h5")
    found = rtpsim.load("first.h5")
    assert (found.attributes["backend"], "cpu" in found.attributes["device"]) == ("native", False)
    assert found.verdict.agrees
    assert found.verdict.compared > 50


def test_a_small_run_is_one_launch_and_auto_leaves_it_to_the_cpu():
    assert run("--set", "walkers=1e4", log=1).stderr.count("walk,") == 8 + 1  # the trial makes 8
    cli("run", write_config(), "-o", "auto.h5")
    assert "cpu" in rtpsim.load("auto.h5").attributes["device"]


def test_two_devices_share_a_run():
    launches = run("--block-size", 1024, "--batch-size", 1024, devices=2, log=1).stderr
    assert "GPU 0: walk" in launches
    assert "GPU 1: walk" in launches
    assert_is_the_cpus_run()


def test_a_v100_gets_the_native_kernel():
    run(sm=70)
    assert_is_the_cpus_run()


def test_a_device_that_runs_out_of_memory_gets_smaller_blocks():
    averages = "observables.etamsd={interval: 1, lags: [1, 1024], windows: [2]}"
    done = run("--set", averages, free_megabytes=48)
    assert "out of device memory" in done.stderr
    assert rtpsim.load("walk.h5").attributes["backend"] == "native"


@pytest.mark.parametrize("reporter", ["any", "work", "wait"])
def test_a_fault_in_the_trial_ends_with_its_cause(reporter):
    assert "a kernel has faulted" in run(status=1, fault=1, fault_reporter=reporter).stderr


def test_a_later_fault_keeps_the_work_that_was_done():
    small = "--block-size", 512, "--batch-size", 512, "--threads", 1
    # the trial makes 8 launches
    assert "a kernel has faulted" in run(*small, status=1, fault=8 + 10).stderr
    assert 0 < rtpsim.load("walk.h5").walkers < 8192
    run()
    assert assert_is_the_cpus_run().walkers == 8192


def test_the_self_test_passes():
    shown = cli(
        "devices", "--check", "--device", "gpu", "--quick", env={"JAX_PLATFORMS": "cuda"}
    ).stdout
    assert shown.count("\nok ") == 13
