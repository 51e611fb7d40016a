"""The emitted PTX, launched by XLA's own CUDA plug-in, against the CPU. scripts/check_gpu runs
these.
"""

import inspect
import time
import types

import jax
import numpy as np
import pytest
from generated import CHOICES, label, model_of
from helpers import CONFIG, assert_same, one_state
from kernel_models import MODELS, config_of

import rtpsim
from rtpsim.backends import compiler, cuda
from rtpsim.kernel import stages
from rtpsim.running import layouts, trial
from rtpsim.sampling import elementary

pytestmark = pytest.mark.gpu
WALKERS = 200  # not a whole number of blocks
# A sum may differ by this share of the largest in its array. Rounding can also change a walker's
# number of steps, and then it is another walker; so many of them are allowed for.
ROUNDING = {"float32": 1e-4, "float64": 1e-9}
STRAYS = {"float32": 2, "float64": 0}


def on_both(config, **options):
    gpu, cpu = (
        rtpsim.simulate(
            config, device=device, backend="native", walkers=WALKERS, theory_time=0, **options
        )
        for device in ("gpu", "cpu")
    )
    assert gpu.attributes["backend"] == "native"
    assert gpu.attributes["device"] != cpu.attributes["device"]
    return gpu, cpu


def assert_moves_the_cpus_walkers(config):
    gpu, cpu = on_both(config)
    precision, is_stepped = (
        config["precision"],
        rtpsim.config.plan.load(config).configs[0].is_stepped,
    )
    strays = STRAYS[precision] if is_stepped else 0
    assert gpu.tally.sums.keys() == cpu.tally.sums.keys()
    for name, expected in cpu.tally.sums.items():
        found = gpu.tally.sums[name]
        if expected.dtype.kind == "i":
            assert np.abs(found - expected).sum(axis=-1).max() <= 2 * STRAYS[precision], name
        else:
            limit = (ROUNDING[precision] + 5 * strays / WALKERS) * np.abs(
                np.nan_to_num(expected)
            ).max()
            np.testing.assert_allclose(found, expected, rtol=0, atol=limit, err_msg=name)


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("name", MODELS)
def test_the_gpu_moves_the_cpus_walkers(name, precision):
    assert_moves_the_cpus_walkers(config_of(name, precision))


@pytest.mark.parametrize("choice", CHOICES[5::40], ids=label)
def test_so_it_does_in_generated_models(choice):
    assert_moves_the_cpus_walkers(
        {"model": model_of(choice), "times": [0.1, 0.4], "precision": "float64", "seed": 1}
    )


@pytest.mark.parametrize("rare", ["first_sojourn", "x"])
def test_rare_events_are_weighed_alike(rare):
    model = one_state(start="active") | {"dimensions": 1}
    gpu, cpu = on_both({"model": model, "times": [0.01, 1], "rare": rare, "seed": 1})
    np.testing.assert_allclose(gpu["msd"].value, cpu["msd"].value, rtol=2e-3)
    if rare == "first_sojourn":
        assert_same(gpu, cpu, rtol=1e-4, counts_rtol=1e-6)


def _elementary(_, __, x):
    return (
        elementary.log_of_share(x / 2),
        elementary.log_near_one(1 + x, x),
        elementary.direction(8 * x),
    )


def test_short_durations_and_small_angles_keep_their_digits():
    x = np.float32(np.geomspace(1e-9, 0.9, 2048) * [[1], [-1]]).ravel()
    of_share, near_one, (cos, sin) = compiler.Compiler("native", jax.devices("gpu")[0]).run(
        _elementary, (), x, len(x)
    )
    x = x.astype(float)
    np.testing.assert_allclose(
        of_share, np.where(x > 0, np.log(np.abs(x) / 2), np.log1p(x / 2)), rtol=2e-6
    )
    np.testing.assert_allclose(near_one, np.log1p(x), rtol=2e-6)
    np.testing.assert_allclose(np.asarray(cos) + 1j * np.asarray(sin), np.exp(8j * x), atol=1.5e-6)
    is_small = np.abs(8 * x) < 1
    np.testing.assert_allclose(np.asarray(sin)[is_small], np.sin(8 * x[is_small]), rtol=3e-6)


def test_a_long_walk_is_cut_into_launches_and_keeps_its_walkers(monkeypatch):
    for module in (stages, layouts):
        monkeypatch.setattr(module, "LAUNCH_STEPS", 4)
    launches, moved = [], stages.in_short_launches
    monkeypatch.setattr(
        stages, "in_short_launches", lambda block: launches.append(block) or moved(block)
    )
    assert_moves_the_cpus_walkers(
        {"model": one_state(), "times": [1, 80], "precision": "float32", "seed": 1}
    )
    assert len(launches) == 1


def test_chaos_among_mirrors_is_not_taken_for_a_fault():
    trial._trusted.clear()
    config = config_of("square") | {"times": [1, 100, 300]}
    config["model"] = one_state(duration={"law": "exponential", "rate": 1e-3}) | {
        "medium": config["model"]["medium"]
    }
    gpu, cpu = on_both(config)
    assert gpu["msd"].value[0] == pytest.approx(cpu["msd"].value[0], rel=1e-4)
    # they have indeed parted
    assert gpu["msd"].value[-1] != pytest.approx(cpu["msd"].value[-1], rel=1e-4)


def test_a_run_begun_on_the_gpu_is_resumed_on_the_cpu():
    rtpsim.simulate(CONFIG, walkers=1000, device="gpu", backend="native", output="run.h5")
    resumed = rtpsim.simulate(CONFIG, walkers=3000, device="cpu", output="run.h5")
    assert_same(rtpsim.simulate(CONFIG, walkers=3000, device="cpu"), resumed, rtol=1e-5)


MISTAKES = {
    "a shuffle's distance": ("constant(distance, INT),", "constant(distance % 16, INT),"),
    "an operand's order": (
        '"llvm.nvvm.div.approx.ftz.f", FLOAT, first, second',
        '"llvm.nvvm.div.approx.ftz.f", FLOAT, second, first',
    ),
    "a count that is not gathered": ('code.binary("and", wanted, is_first)', "wanted"),
    "a term in another's row": ("TERMS_AT_ONCE, own), ROW", "TERMS_AT_ONCE, own), WARP"),
    "a sum that is not cleared": ("zeros = [jnp.zeros(", "zeros = [jnp.ones("),
    "a vote of all": ("vote.any.sync", "vote.all.sync"),
}


@pytest.fixture(params=MISTAKES)
def mistaken(request, monkeypatch):
    right, wrong = MISTAKES[request.param]
    source = inspect.getsource(cuda)
    assert source.count(right) == 1
    module = types.ModuleType("mistaken")
    exec(source.replace(right, wrong), vars(module))
    monkeypatch.setattr(compiler, "CudaKernel", module.CudaKernel)
    monkeypatch.setattr(compiler, "_built", compiler.functools.cache(compiler._built.__wrapped__))
    model = one_state({"law": "wrapped_cauchy", "kappa": 0.5})  # whose turns need a division
    return {"model": model, "times": [0.5, 2, 8], "precision": "float32", "seed": 1}


def test_a_planted_mistake_fails_the_trial_and_these_tests(mistaken, monkeypatch):
    with pytest.raises(rtpsim.RtpsimError, match=r"moves other walkers.*backend='xla'"):
        on_both(mistaken)
    monkeypatch.setattr(trial, "_differs", lambda *_: False)
    with pytest.raises(
        (AssertionError, rtpsim.RtpsimError),
        match=r"displacement|histogram|orientation|census|steps",
    ):
        assert_moves_the_cpus_walkers(mistaken)


def test_the_stand_in_refuses_an_instruction_that_it_does_not_know(monkeypatch):
    monkeypatch.syspath_prepend(rtpsim.__path__[0] + "/../tests/stand_in")
    from instructions import Unknown, instruction

    assert "+" in instruction("add.f32", ["%f1", "%f2", "%f3"])
    for opcode in ("sad.u32", "add.f32.sideways"):
        with pytest.raises(Unknown):
            instruction(opcode, ["%r1", "%r2", "%r3"])


def test_small_points_of_a_sweep_share_launches_and_keep_their_own_walkers(monkeypatch):
    sizes, launch = [], cuda.CudaKernel._launch_together

    def slowly(kernel, calls):
        sizes.append(len(calls))
        time.sleep(0.02)
        return launch(kernel, calls)

    monkeypatch.setattr(cuda.CudaKernel, "_launch_together", slowly)
    sweep = {"states.0.speed": {"first": 1, "last": 9, "count": 40}}
    gpu, cpu = on_both(CONFIG, sweep=sweep, precision="float64")
    assert max(sizes) > 1
    for found, expected in zip(gpu.points, cpu.points, strict=True):
        for name, sums in expected.tally.sums.items():
            limit = ROUNDING["float64"] * np.abs(sums).max()
            np.testing.assert_allclose(found.tally.sums[name], sums, atol=limit, err_msg=name)
