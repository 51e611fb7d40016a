import gc
import os
import zlib

import pytest

XLA_STRIDE = 8


def pytest_configure(config):
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # as the command line does; tracing is a quarter faster
    if config.option.markexpr != "gpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the tests start Python a hundred times


def pytest_collection_modifyitems(items):
    """Both back ends compile one function, and tests/backends holds them to each other.

    So xla repeats only a share.
    """

    def is_left_out(item):
        is_a_repeat = "backend" in item.fixturenames and getattr(item, "callspec", None)
        is_a_repeat = (
            is_a_repeat
            and item.callspec.params.get("backend") == "xla"
            and ("simulation" in item.nodeid or "released" in item.nodeid)
        )
        return is_a_repeat and zlib.crc32(item.name.encode()) % XLA_STRIDE

    if not os.environ.get("RTPSIM_ALL_MODELS"):
        items[:] = [item for item in items if not is_left_out(item)]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["native", pytest.param("xla", marks=pytest.mark.exhaustive)])
def backend(request, monkeypatch):
    """Runs a test on the native back end, and in the second tier perhaps on xla."""
    from rtpsim.running import worker

    if request.param == "xla":
        monkeypatch.setattr(worker, "has_native", lambda device: False)
    return request.param


@pytest.fixture
def gpu_rounding(monkeypatch):
    """The CPU divides by a reciprocal, as a GPU does.

    Half of those, and of its roots, are a unit too large.
    """
    from rtpsim.backends import code, compiler

    def inexact(self, value):
        if value.dtype != code.FLOAT:
            return value
        is_odd = self.cast("trunc", self.cast("bitcast", value, code.INT), code.BOOL)
        return self.select(
            is_odd, self.binary("fmul", value, code.constant(1 + 2**-23, code.FLOAT)), value
        )

    def quotient(self, first, second):
        if first.dtype != code.FLOAT:
            return self.binary("fdiv", first, second)
        return self.binary(
            "fmul", first, inexact(self, self.binary("fdiv", code.constant(1, code.FLOAT), second))
        )

    monkeypatch.setattr(code.Code, "quotient", quotient)
    monkeypatch.setattr(
        code.Code, "root", lambda self, value: inexact(self, self.intrinsic("sqrt", value))
    )
    compiler._built.cache_clear()
    yield
    compiler._built.cache_clear()
