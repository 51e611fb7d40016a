import ast
import graphlib
import inspect
import subprocess
import sys

import numpy as np
import pytest
import typer
import xarray
from helpers import CONFIG, ROOT, exhaustive

import rtpsim
from rtpsim import errors
from rtpsim.cli import app

IN_A_RUNNING_JAX = """
import os, sys, jax, jax.numpy as jnp
jax.config.update("jax_enable_x64", sys.argv[1] == "on")
jax.config.update("jax_numpy_rank_promotion", "raise")
dtype = jnp.ones(3).dtype
before = dict(jax.config.values), dict(os.environ)
from rtpsim import *
assert (dict(jax.config.values), dict(os.environ)) == before
print(repr(simulate(sys.argv[2])["x_histogram"].counts.tolist()))
assert dict(jax.config.values) == before[0] and jnp.ones(3).dtype == dtype
"""
# A package may import only those before it.
LAYERS = ["version", "errors", "lazy", "text", "plugins", "sampling", "intervals", "formulas"]
LAYERS += [
    "basics",
    "search",
    "laws",
    "fields",
    "geometry",
    "model",
    "walker",
    "backends",
    "kernel",
]
LAYERS += ["theory", "results", "observables", "config", "running", "reporting", "api", "paths"]
LAYERS += ["conformance", "tracks", "cli", "__init__", "__main__"]
FOR_EVERY_LAYER = {"rtpsim.basics.arrays"}  # which has only types
TRACING = ("tracing", "tiling", "contacts", "holding", "aligning", "periodic", "edge_grids")
INNER_LAYERS = {
    "theory": ["systems", "solvers", "quantities"],
    "tracks": ["reading", "measuring", "inferring"],
}
STRANGERS = {
    ("theory", "kernel"),
    ("results", "kernel"),
    ("results", "theory"),
    ("tracks", "kernel"),
    ("tracks", "running"),
    ("backends", "model"),
    ("backends", "walker"),
    ("theory", "walker"),
}


@exhaustive
@pytest.mark.parametrize("x64", ["on", "off"])
def test_it_works_inside_a_running_jax_and_changes_no_setting(x64):
    shown = subprocess.run(
        [sys.executable, "-c", IN_A_RUNNING_JAX, x64, CONFIG],
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    )
    assert ast.literal_eval(shown.stdout) == rtpsim.simulate(CONFIG)["x_histogram"].counts.tolist()


def imports():
    """The modules that each module of rtpsim imports, wherever it does and if only for a type."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "rtpsim").rglob("*.py")
    }
    found = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module in files:
                members = (f"{node.module}.{each.name}" for each in node.names)
                found[name] |= {member if member in files else node.module for member in members}
    return found


def layer_of(module):
    """Returns its package and the next name. The files that trace a path act for the walker."""
    _, package, inner, *_ = [*module.split("."), "__init__", "__init__"]
    return "walker" if package == "geometry" and module.endswith(TRACING) else package, inner


def test_imports_point_one_way():
    """Rare events and populations span the layers, and are held only to the test of cycles."""
    for name, imported in imports().items():
        own, inner = layer_of(name)
        for other, other_inner in map(layer_of, imported - FOR_EVERY_LAYER):
            if {"rare", "population"} & {own, other}:
                continue
            assert LAYERS.index(other) <= LAYERS.index(own), (name, other)
            assert (own, other) not in STRANGERS, (name, other)
            order = INNER_LAYERS.get(own, [])
            if own == other and {inner, other_inner} <= set(order):
                assert order.index(other_inner) <= order.index(inner), (name, other_inner)


def test_no_files_import_each_other():
    found = imports()
    # a cycle raises
    assert len(list(graphlib.TopologicalSorter(found).static_order())) == len(found)


def test_a_model_built_in_python_is_the_one_in_the_config():
    active = rtpsim.State(
        name="active",
        speed=5,
        duration=rtpsim.Exponential(rate=0.1),
        turn=rtpsim.WrappedCauchy(kappa=0.5),
    )
    passive = rtpsim.State(name="passive", diffusivity=0.1, duration=rtpsim.Exponential(rate=0.05))
    model = rtpsim.Model(states=[active, passive], start="passive")
    settings = {
        "times": np.logspace(0, 3, 4),
        "observables": {"x_histogram": {"times": (100, 1000), "bins": np.int64(16)}},
    }
    assert (
        rtpsim.predict(model, walkers=30011, seed=7, **settings).config
        == rtpsim.predict(CONFIG).config
    )
    with pytest.raises(ValueError, match="did you mean 'speed'"):
        rtpsim.State(sped=1)


@pytest.mark.parametrize("make", [rtpsim.simulate, rtpsim.predict])
@pytest.mark.parametrize("sweep", [None, {"states.active.speed": [1, 2]}])
def test_every_kind_of_result_converts_and_opens_in_xarray(make, sweep):
    result = make(CONFIG, sweep=sweep, output="result.h5")
    prefix, curve = "point_001/" * bool(sweep), result.parts[-1]["orientation_moments"]
    with xarray.open_datatree("result.h5", engine="h5netcdf") as opened:
        assert not any("phony" in dimension for node in opened.subtree for dimension in node.dims)
        for tree in (opened, result.to_xarray(), rtpsim.load("result.h5").to_xarray()):
            assert (
                tree[f"{prefix}orientation_moments"]["theory"].sel(time=100, order=2)
                == curve.theory[2, 1]
            )
    rows = result.to_pandas().query(
        "observable == 'orientation_moments' and time == 100 and order == 2"
    )
    assert rows.theory.iloc[-1] == curve.theory[2, 1]
    assert len(rows) == len(result.parts)


def test_every_public_name_exists_and_none_is_imported_before_it_is_used():
    code = "import sys, rtpsim; print(*sys.modules)"
    shown = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    assert not {"jax", "numpy", "rtpsim.model"} & set(shown.stdout.split())
    assert {"simulate", "Model", "fit", "__version__"} <= set(rtpsim.__all__)
    assert all(getattr(rtpsim, name) for name in rtpsim.__all__)


@pytest.mark.parametrize(
    ("message", "in_python"),
    [
        ("name it with -o, or use --force.", "name it with output=, or use force=True."),
        ("give --columns track=well+id", "give columns='track=well+id'"),
        ("--duplicates drop leaves them out", "duplicates='drop' leaves them out"),
        ("a cell's path; check --depth, or 'x'", "a cell's path; check depth, or 'x'"),
        ("use --backend xla (or --check-steps)", "use backend='xla' (or check_steps=True)"),
        ("a --flag-of-the-future helps", "a flag_of_the_future helps"),
        ("at character 3 of '1 --x': no", "at character 3 of '1 --x': no"),
        ("run--force.h5 and --force.h5 exist", "run--force.h5 and --force.h5 exist"),
    ],
)
def test_a_caller_in_python_reads_keywords_for_flags(monkeypatch, message, in_python):
    monkeypatch.setattr(errors, "on_command_line", False)
    assert str(rtpsim.InputError(message)) == in_python
    monkeypatch.setattr(errors, "on_command_line", True)
    assert str(rtpsim.InputError(message)) == message


def test_the_switches_that_python_also_takes_are_known_as_such():
    functions = filter(inspect.isfunction, (getattr(rtpsim, name) for name in rtpsim.__all__))
    keywords = {name for each in functions for name in inspect.signature(each).parameters}
    commands = typer.main.get_command(app).commands.values()
    options = [option for command in commands for option in command.params]
    flags = [(flag, getattr(each, "is_flag", False)) for each in options for flag in each.opts]
    switches = {flag.removeprefix("--") for flag, _ in flags if (flag, False) not in flags}
    shared = {flag for flag in switches if flag.replace("-", "_") in keywords}
    assert "force" in shared
    assert shared <= set(errors.SWITCHES) <= switches
