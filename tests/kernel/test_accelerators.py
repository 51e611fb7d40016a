"""What can be shown of GPUs and TPUs without one, or their compiler."""

import sys
import threading
import types

import jax
import numpy as np
import pytest
from gpu.warps import Warp
from helpers import CONFIG, EXACT, assert_same, cli, exhaustive
from kernel_models import MODELS, POPULATION, config_of

import rtpsim
from rtpsim.backends import compiler, cpu, native, tuning, xla
from rtpsim.backends.cpu import CpuKernel
from rtpsim.config import plan
from rtpsim.geometry.media.base import Medium
from rtpsim.geometry.walls.shapes import Wall
from rtpsim.kernel.block import Block
from rtpsim.observables import Observable
from rtpsim.results.tally import Tally
from rtpsim.running import devices, driver, environment, pools, scheduling, selftest, worker
from rtpsim.running.tasks import Hardware, Outcome, Task


def test_both_back_ends_give_the_same_counts_and_one_resumes_the_other():
    usual = rtpsim.simulate(CONFIG)
    assert (
        rtpsim.simulate(CONFIG, walkers=9000, backend="xla", output="run.h5").attributes["backend"]
        == "xla"
    )
    resumed = rtpsim.simulate(CONFIG, output="run.h5")
    assert (usual.attributes["backend"], resumed.attributes["backend"]) == (
        "native",
        "native and xla",
    )
    assert_same(usual, resumed)


@exhaustive
@pytest.mark.parametrize(
    "name",
    ["rests_gamma_half", "rests_gamma_three", "one_state_chiral", "space_ecoli", "space_branching"],
)
def test_both_back_ends_move_the_same_walkers(name):
    observables = {
        "x_histogram": False,
        "etamsd": {"interval": 0.5, "lags": [0.5, 2], "windows": [20]},
    }
    config = {"model": EXACT[name]["model"], "times": [0.01, 1, 40], "walkers": 500, "seed": 3}
    config["observables"] = observables if name == "one_state_chiral" else {"x_histogram": False}
    assert_same(rtpsim.simulate(config), rtpsim.simulate(config, backend="xla"), rtol=2e-5)


class FakeGpu:
    platform, device_kind = "gpu", "a made-up GPU"
    client = types.SimpleNamespace(platform_version="cuda 12090")

    def __init__(self, gibibytes=80):
        self.memory_stats = lambda: {"bytes_limit": gibibytes * 2**30}


def on_fake_gpu(monkeypatch, kernel):
    """The outcome of a task whose CUDA kernel is `kernel(program)`, and whose XLA runs on the
    CPU.
    """
    host, for_arrays = jax.devices()[0], xla.for_arrays
    monkeypatch.setattr(CpuKernel, "prepare", lambda *_: None, raising=False)
    monkeypatch.setattr(compiler, "CudaKernel", lambda program, _: kernel(program))
    monkeypatch.setattr(
        xla, "for_arrays", lambda function, _, *shapes: for_arrays(function, host, *shapes)
    )
    config = plan.load(CONFIG, {"walkers": 4096}).with_ranges().configs[0]
    return worker.run_task(Task(config, 0, 4096, Hardware(), False), FakeGpu())


def assert_is_the_usual_msd(outcome):
    usual = rtpsim.simulate(CONFIG, walkers=4096).tally.sums["displacement/r2"]
    np.testing.assert_allclose(outcome.tally.sums["displacement/r2"], usual, rtol=1e-6)


def test_a_gpu_that_moves_the_cpus_walkers_is_trusted(monkeypatch):
    outcome = on_fake_gpu(monkeypatch, lambda program: CpuKernel(program, Warp()))
    assert (outcome.backend, outcome.notice) == ("native", "")
    assert_is_the_usual_msd(outcome)


class Forgetful(Warp):
    def exchanged(self, code, value, distance):
        return super().exchanged(code, value, distance % 16)


def failing(*_):
    raise jax.errors.JaxRuntimeError("INTERNAL: the launch failed")


@pytest.mark.parametrize(
    ("kernel", "said"),
    [
        (lambda program: CpuKernel(program, Forgetful()), "other walkers"),
        (lambda _: failing, "the launch failed"),
    ],
    ids=["wrong", "failing"],
)
def test_a_gpu_that_does_not_is_given_xla(monkeypatch, kernel, said):
    outcome = on_fake_gpu(monkeypatch, kernel)
    assert outcome.backend == "xla"
    assert said in outcome.notice
    assert_is_the_usual_msd(outcome)


class Round(rtpsim.Drift):
    """The flow round a cylinder, in complex numbers, which the native kernel lacks."""

    law = "round_a_cylinder"

    @staticmethod
    def flow(position):
        velocity = 1 - 1 / (position[0] + 1j * position[1]) ** 2
        return jax.numpy.array([velocity.real, -velocity.imag])

    def length(self):
        return 1.0


def test_what_cannot_be_lowered_runs_on_xla_unless_native_was_asked_for():
    model = rtpsim.Model(states=[rtpsim.State(speed=1e-6)], drift=Round(), position=[-50, 0])
    with pytest.warns(UserWarning, match="slower back end xla"):
        result = rtpsim.simulate(model, times=[1], walkers=16, seed=1)
    assert result["msd"].value[0] == pytest.approx((1 - 1 / 49.5**2) ** 2, rel=1e-5)
    with pytest.raises(rtpsim.RtpsimError, match="backend='xla'"):
        rtpsim.simulate(model, times=[1], walkers=16, seed=1, backend="native")


def test_a_trace_of_an_unknown_form_runs_on_xla(monkeypatch):
    monkeypatch.setattr(
        native, "scan_counts", lambda equation: equation.params["a name of the future"]
    )
    with pytest.warns(UserWarning, match="cannot be built from this trace of JAX"):
        result = rtpsim.simulate(
            {"model": {"states": [{"speed": 2}]}, "times": [1, 2, 3, 4, 5, 6, 7]}, walkers=16
        )
    assert result["msd"].value[-1] == pytest.approx(14**2)


def test_the_models_for_the_gpu_have_every_feature():
    configs = [plan.load(config_of(name)).configs[0] for name in MODELS]
    models = [config.model for config in configs]
    used = {
        type(law)
        for m in models
        for state in m.states
        for law in (state.duration, state.turn, state.taxis)
    }
    used |= {type(law) for m in models for law in (*m.surfaces, *m.drift, m.attractant)}
    used |= {type(each) for config in configs for each in config.observables}
    kinds = (
        rtpsim.DurationLaw,
        rtpsim.TurnLaw,
        rtpsim.TaxisLaw,
        rtpsim.Drift,
        rtpsim.Attractant,
        Wall,
        Medium,
        Observable,
    )
    used |= {*map(type, plan.load(POPULATION).configs[0].observables)}
    assert {each for kind in kinds for each in kind.registry._built_in.values()} <= used
    assert {name for m in models for each in m.surfaces for name in each.rule_weights} == set(
        rtpsim.Rule.registry._built_in
    )


def test_a_few_trajectories_take_a_small_block(monkeypatch):
    sizes, snapshots = [], Block.snapshots.func
    monkeypatch.setattr(
        Block, "snapshots", property(lambda block: sizes.append(block.walkers) or snapshots(block))
    )
    rtpsim.simulate(
        CONFIG, overrides={"observables.trajectories.count": 100}, block_size=2**14, backend="xla"
    )
    assert set(sizes) == {128}


def test_blocks_are_sized_from_device_memory_and_from_the_shard():
    def block(gibibytes, share=0, **hardware):
        config = plan.load(CONFIG, {"times": np.arange(1, 65), "walkers": 1e9}).configs[0]
        task = Task(config, 0, 1, Hardware(**hardware), False, share)
        return worker.choose_layout(task, compiler.Compiler("xla", FakeGpu(gibibytes))).block

    assert block(1) * 8 == block(8)
    assert block(80) >= 2**19
    assert block(80, block_size=512) == 512
    assert block(80, share=100_000) == 2**17


def layout_on_a_gpu(**changes):
    config = plan.load(CONFIG, changes).with_ranges().configs[0]
    return worker.choose_layout(
        Task(config, 0, 1, Hardware(), False), compiler.Compiler("native", FakeGpu())
    )


def test_a_gpu_is_dealt_enough_to_fill_it_and_a_long_walk_no_more():
    small, large = layout_on_a_gpu(walkers=1e4), layout_on_a_gpu(walkers=1e10)
    assert 1e4 <= small.block * small.fewest <= 1.1e4
    assert 1e5 < large.block * large.fewest < 5e7 < 1e8 < large.block * large.blocks
    assert layout_on_a_gpu(walkers=1e10, times=[1e9]) == (2**17, 1, 1)
    assert layout_on_a_gpu(walkers=1e6, rare="x").blocks > 16


@pytest.mark.parametrize(
    ("changes", "platform"),
    [
        ({"walkers": 1e5}, "cpu"),
        ({"walkers": 1e9}, "gpu"),
        ({"walkers": 1e5, "times": [1e7]}, "gpu"),
        ({"walkers": 1e9, "rare": "first_sojourn"}, "gpu"),
        ({"walkers": 1e5, "rare": "x"}, "cpu"),
        ({"walkers": 1e6, "rare": "x", "times": [1e7], "observables": {}}, "gpu"),
    ],
)
def test_auto_takes_a_gpu_only_where_that_is_quicker(changes, platform, monkeypatch):
    host, config = jax.devices(), plan.load(CONFIG, changes).configs[0]
    monkeypatch.setattr(devices, "devices", lambda wanted: host if wanted == "cpu" else [FakeGpu()])
    monkeypatch.setattr(environment, "cores", lambda: 8)
    assert devices.quickest_devices("auto", [(config, config.walkers)])[0].platform == platform
    assert devices.quickest_devices("gpu", [(config, config.walkers)])[0].platform == "gpu"


@pytest.mark.parametrize("command", [rtpsim.fit, rtpsim.tumbles])
def test_fits_take_a_device(command):
    with pytest.raises(rtpsim.InputError, match="no GPU device"):
        command(
            np.random.default_rng(0).normal(size=(9, 50, 2)).cumsum(axis=1),
            frame_interval=1,
            device="gpu",
        )


def test_the_speed_leaves_out_every_compilation(monkeypatch):
    """The clock is made up: each batch takes 1 s, and the first and third compile for 10 s."""
    run = scheduling.Scheduler(driver.Options(), {}, 0)
    pool = pools.Pool(None, None, 1, str)
    for number, (now, compiling) in enumerate([(11, 10), (12, 0), (23, 10), (24, 0)]):
        monkeypatch.setattr(
            scheduling, "time", types.SimpleNamespace(monotonic=lambda now=now: now)
        )
        run.account_for(
            Outcome(Tally({}, ((number, number + 1),)), 1, compiling, 1, "cpu", "", "native"),
            pool,
        )
    assert (run.attributes["simulation_seconds"], run.attributes["compile_seconds"]) == (4, 20)


@pytest.mark.parametrize(("wins", "is_right"), [(True, True), (False, True), (True, False)])
def test_a_kernel_changes_its_lanes_only_for_quicker_ones_that_agree(wins, is_right, monkeypatch):
    """The times are made up."""
    program = native.Program.of(lambda _, __, own: 2 * own, (), jax.ShapeDtypeStruct((), "f4"))
    kernel, own = tuning.TunedKernel(program), np.arange(64, dtype="f4")
    first = kernel.best

    def timed(each, *arguments):
        return (
            (100, each(*arguments))
            if each is first
            else (50 if wins else 150, each(*arguments) + (not is_right))
        )

    monkeypatch.setattr(tuning, "_timed", timed)
    for _ in range(200):
        kernel.prepare((), own, 64)
        np.testing.assert_array_equal(kernel((), own, 64), 2 * own)
    assert (kernel.best is not first) == (wins and is_right)
    assert kernel.best.lanes in [each.lanes for each in cpu.targets_for(program)]


def test_no_block_is_run_twice(monkeypatch):
    rtpsim.simulate(CONFIG, walkers=1)
    tasks, original = [], worker.run_task
    monkeypatch.setattr(
        worker, "run_task", lambda task, *rest: tasks.append(task) or original(task, *rest)
    )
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


@exhaustive
def test_plain_dask_workers_on_one_node_take_different_gpus():
    from distributed import Client

    def threads_before(_):
        return pools._threads_before_ours()

    with Client(
        n_workers=3, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        places = [
            client.submit(threads_before, each, workers=[each]).result()
            for each in client.nthreads()
        ]
    assert sorted(places) == [0, 2, 4]


@pytest.mark.parametrize("device", ["gpu", "tpu"])
def test_a_missing_device_is_an_error(device):
    with pytest.raises(rtpsim.InputError, match=f"no {device.upper()} device"):
        rtpsim.simulate(CONFIG, device=device)


def test_jax_platforms_without_its_device_is_named():
    assert (
        "JAX_PLATFORMS is 'cuda'" in cli("devices", env={"JAX_PLATFORMS": "cuda"}, status=2).stderr
    )


@pytest.mark.parametrize(
    ("plugin", "driver", "said"),
    [
        ("NVIDIA", "NVIDIA", "says: cuInit failed"),
        (None, "NVIDIA", "extra cuda12"),
        (None, "AMD", "ROCm"),
    ],
)
def test_falling_back_to_the_cpu_is_said_with_its_reason(monkeypatch, plugin, driver, said):
    found, log = jax.devices(), devices.logging.getLogger("jax._src.xla_bridge")
    monkeypatch.setattr(jax, "local_devices", lambda backend: log.warning("cuInit failed") or found)
    monkeypatch.setattr(environment, "gpu_plugin", lambda: plugin)
    monkeypatch.setattr(environment, "gpu_driver", lambda: driver)
    monkeypatch.delenv("JAX_PLATFORMS")
    with pytest.warns(UserWarning, match=f"falls back to the CPU.*{said}") as caught:
        devices.devices("auto")
    assert driver == "NVIDIA" or "cuda" not in str(caught[0].message).lower()


@exhaustive
def test_the_self_test_passes_here():
    shown = cli("devices", "--check", "--quick").stdout
    assert shown.count("\nok ") == 12
    assert "million events a second" in shown


def test_the_self_test_exits_with_3_on_wrong_bits(monkeypatch):
    from typer.testing import CliRunner

    from rtpsim.cli import app

    monkeypatch.setattr(selftest, "philox", lambda key, counter: counter)
    for name in ("_same_walkers", "_against_theory", "_long_walk", "_speed"):
        monkeypatch.setattr(selftest, name, lambda *_, **__: (True, ""))
    done = CliRunner().invoke(app, ["devices", "--check"])
    assert (done.exit_code, "FAILED  random bits" in done.stdout) == (3, True)
