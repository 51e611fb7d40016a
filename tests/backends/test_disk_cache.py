"""Compiled kernels on disk."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import ROOT, exhaustive

from rtpsim.backends import cpu, disk_cache
from rtpsim.backends.native import Program

X = np.arange(64, dtype=np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(disk_cache.VARIABLE, str(tmp_path / "cache"))
    return tmp_path / "cache" / "kernels"


@pytest.fixture
def compiled(monkeypatch):
    """Lists the modules that LLVM is asked to compile."""
    texts, optimised = [], cpu.optimised

    def listed(text, machine):
        texts.append(text)
        return optimised(text, machine)

    monkeypatch.setattr(cpu, "optimised", listed)
    return texts


def assert_multiplies_by(factor):
    program = Program.of(lambda _, __, x: factor * x, (), jax.ShapeDtypeStruct((), X.dtype))
    np.testing.assert_array_equal(cpu.CpuKernel(program, cpu.Lanes())((), X, len(X)), factor * X)


def test_each_kernel_is_compiled_once(compiled):
    for factor in (2, 3, 2, 3):
        assert_multiplies_by(factor)
    assert len(compiled) == 2


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (cpu, "_features", lambda: ""),
        (cpu.llvm, "llvm_version_info", (1, 0, 0)),
        (cpu, "__version__", "0.1"),
    ],
    ids=["processor", "LLVM", "rtpsim"],
)
def test_a_kernel_from_elsewhere_is_not_used(module, name, value, compiled, monkeypatch):
    assert_multiplies_by(2)
    monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(cpu, "machine_for", lambda triple, *_: plain_machine(triple))
    assert_multiplies_by(2)
    assert len(compiled) == 2


def plain_machine(triple):
    """Without its features, a processor's name may promise more than a virtual machine has."""
    return cpu.llvm_target(triple).create_target_machine(jit=True)


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda whole: whole[:-1], lambda whole: whole[:99] + b"\xa5" + whole[100:]],
    ids=["empty", "cut short", "changed"],
)
def test_a_damaged_file_is_replaced(damage, folder, compiled):
    assert_multiplies_by(2)
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert_multiplies_by(2)
    assert_multiplies_by(2)
    assert len(compiled) == 2


@pytest.mark.parametrize("setting", ["off", "a_file"])
def test_kernels_run_without_a_cache(setting, compiled, monkeypatch):
    Path("a_file").touch()  # in which not even root can make a folder
    monkeypatch.setenv(disk_cache.VARIABLE, setting)
    assert_multiplies_by(2)
    assert_multiplies_by(2)
    assert (len(compiled), os.listdir()) == (2, ["a_file"])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other folders")
def test_it_is_in_the_users_cache_folder_and_private(tmp_path, monkeypatch):
    monkeypatch.delenv(disk_cache.VARIABLE)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert_multiplies_by(2)
    assert (tmp_path / "rtpsim" / "kernels").stat().st_mode & 0o077 == 0


def test_the_least_used_kernels_make_way_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 2500)
    made = []

    def use(key):
        disk_cache.read_or_make([key], lambda: made.append(key) or bytes(1000))
        for file in folder.iterdir():  # a minute passes
            os.utime(file, (0, file.stat().st_mtime - 60))

    folder.mkdir(parents=True)
    (folder / "notes").write_bytes(bytes(5000))
    for key in "abacab":
        use(key)
    assert made == [*"abcb"]
    assert sorted(file.suffix for file in folder.iterdir()) == ["", ".kernel", ".kernel"]


@exhaustive
def test_processes_at_once_make_the_same_files_as_one(folder):
    """They would not if the text of a kernel depended on addresses or on the order of a set."""
    script = (
        "import rtpsim, kernel_models; "
        "rtpsim.simulate(kernel_models.config_of('channel'), walkers=64, threads=1, theory_time=0)"
    )

    def start(seed):
        path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
        env = os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": path}
        return subprocess.Popen([sys.executable, "-c", script], env=env)

    assert [each.wait() for each in (start("1"), start("2"))] == [0, 0]
    files = {file: file.read_bytes() for file in folder.iterdir()}
    assert start("3").wait() == 0
    assert files
    assert {file: file.read_bytes() for file in folder.iterdir()} == files
