"""A kernel and a result are known by the user's code and all that it reads, and not by its name."""

import json
import logging
import types
from pathlib import Path

import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rtpsim
from rtpsim.backends import compiler
from rtpsim.basics.fingerprints import fingerprint

NUMBER = 1.0
PLUGIN = """\
import rtpsim

SPEED = {speed}


class Wind(rtpsim.Drift):
    law = "changing_wind"

    @staticmethod
    def flow(position):
        return ({expression} + 0 * position[0],)
"""
WINDY = {
    "model": {"dimensions": 1, "drift": {"law": "changing_wind"}, "states": [{"speed": 0}]},
    "walkers": 256,
    "seed": 1,
    "times": [1],
    "observables": {"x_histogram": False},
}


def load(speed=1, expression="SPEED", more=""):
    Path("wind.py").write_text(PLUGIN.format(speed=speed, expression=expression) + more)
    return rtpsim.load_plugin("wind.py")


def msd_with(speed):
    model = rtpsim.Model(dimensions=1, states=[rtpsim.State(speed=speed)])
    return rtpsim.simulate(model, times=[1], walkers=200, seed=1, threads=1, theory_time=0)[
        "msd"
    ].value[0]


def test_a_function_is_traced_again_when_a_global_has_changed_and_only_then(monkeypatch):
    def speed(x):
        return NUMBER + 0 * x

    assert msd_with(speed) == pytest.approx(1, rel=1e-4)
    built = compiler._built.cache_info().misses
    assert msd_with(speed) == pytest.approx(1, rel=1e-4)
    assert compiler._built.cache_info().misses == built
    monkeypatch.setitem(globals(), "NUMBER", 2.0)
    assert msd_with(speed) == pytest.approx(4, rel=1e-4)


def test_or_when_a_file_that_it_reads_has():
    def speed(x):
        return np.load("speed.npy") + 0 * x

    for value in (1.0, 3.0):
        np.save("speed.npy", value)
        assert msd_with(speed) == pytest.approx(value**2, rel=1e-4)


def test_so_is_a_sampler():
    settings = {"angle": 0.0}

    class Fixed(rtpsim.TurnLaw):
        law = "from_the_settings"

        @staticmethod
        def sample(random):
            return settings["angle"] + 0 * random.uniform()

    state = rtpsim.State(name="run", speed=1, duration={"law": "fixed", "value": 1}, turn=Fixed())
    model = rtpsim.Model(states=[state], start="run")
    for settings["angle"], exact in ((0.0, 1.5**2), (np.pi, 0.5**2)):
        assert rtpsim.simulate(model, times=[1.5], walkers=200, seed=1)["msd"].value[
            0
        ] == pytest.approx(exact, 1e-4)


@pytest.mark.parametrize(
    "change", [{"speed": 3}, {"expression": "3 * SPEED"}], ids=["a number", "a line"]
)
def test_a_result_is_neither_resumed_nor_merged_with_other_code(change):
    load()
    rtpsim.simulate(WINDY, output="out.h5")
    rtpsim.simulate(WINDY, shard="0/2", output="first.h5")
    load(**change)
    with pytest.raises(rtpsim.InputError, match="other code: drift changing_wind"):
        rtpsim.simulate(WINDY | {"walkers": 512}, output="out.h5")
    assert rtpsim.simulate(WINDY, shard="1/2", output="second.h5")["msd"].value[0] == pytest.approx(
        9, rel=1e-4
    )
    with pytest.raises(rtpsim.InputError, match=r"first\.h5 holds a run with other code"):
        rtpsim.merge(["second.h5", "first.h5"])


def test_comments_and_theory_may_change_and_a_file_without_a_digest_resumes():
    load(more="# first\n")
    digest = json.loads(rtpsim.simulate(WINDY, output="out.h5").attributes["code"])
    load(expression="(SPEED)", more="\n    def theory(self):  # second\n        return 1\n")
    assert rtpsim.simulate(WINDY | {"walkers": 512}, output="out.h5").walkers == 512
    with h5py.File("out.h5", "r+") as file:
        del file.attrs["code"]
    resumed = rtpsim.simulate(WINDY | {"walkers": 768}, output="out.h5")
    assert (resumed.walkers, json.loads(resumed.attributes["code"])) == (768, digest)


def test_the_digest_is_the_same_for_every_version_and_machine():
    """Stored runs depend on it, and CI runs this with several versions of Python and JAX."""
    assert (
        fingerprint(load(expression="sum([SPEED * k for k in (0.5, 0.5)])").Wind)
        == "eacd5e722eb8d637"
    )
    table = np.exp(np.linspace(0, 1, 50))
    assert fingerprint(table) == fingerprint(np.nextafter(table, 9))


class Holder:
    def __init__(self, value):
        self.value = value

    def __call__(self, x):
        return self.value * x


def module_with(value):
    module = types.ModuleType("settings_of_the_user")
    module.value, module.unread = value, object()
    return module


def reading(thing):
    return lambda x: thing.value * x


@pytest.mark.parametrize(
    "made",
    [
        lambda value: reading(np.r_[np.zeros(5000), value, np.zeros(5000)]),
        lambda value: reading(jnp.array([value])),
        lambda value: reading({"deep": [(value,)]}),
        lambda value: reading(Holder(value)),
        lambda value: reading(Holder(value).__call__),
        lambda value: reading(type("Settings", (), {"value": value})),
        lambda value: reading(types.SimpleNamespace(value=value, log=logging.getLogger("user"))),
        lambda value: reading(module_with(value)),
        lambda value: reading(jax.jit(reading(value))),
        lambda value: reading(jax.grad(reading(value))),
        lambda value: reading(jnp.sin if value == 1 else jnp.cos),
        lambda value: lambda x, scale=value: scale * x,
        lambda value: [lambda x: x + 1, lambda x: x - 1][value == 1],
    ],
)
def test_the_digest_follows_whatever_is_read(made):
    assert fingerprint(made(1.0)) == fingerprint(made(1.0)) != fingerprint(made(2.0))
