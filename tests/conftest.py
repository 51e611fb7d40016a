import gc
import os
from pathlib import Path

import pytest

# It is not in .cache, which the manual's builder empties.
KERNEL_CACHE = Path(__file__).resolve().parents[1] / ".kernel_cache"


def pytest_configure(config):
    config.addinivalue_line("markers", "also_on_xla: CI repeats this case on the back end xla")
    config.addinivalue_line("markers", "repeat_on_xla: set by the fixture `backend`")
    os.environ.setdefault("RTPSIM_CACHE", str(KERNEL_CACHE))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # as the command line does; tracing is a quarter faster
    if config.option.markexpr != "gpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the tests start Python many times


def pytest_collection_modifyitems(config, items):
    """Repeats on xla only the cases that ask for it, unless RTPSIM_ALL_MODELS is set.

    Both back ends compile one function, and tests/backends holds them to each other.
    """

    def is_wanted(item):
        marks = {mark.name for mark in item.iter_markers()}
        return "also_on_xla" in marks or "repeat_on_xla" not in marks

    if not os.environ.get("RTPSIM_ALL_MODELS"):
        config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
        items[:] = filter(is_wanted, items)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(
    params=[
        "native",
        pytest.param("xla", marks=[pytest.mark.exhaustive, pytest.mark.repeat_on_xla]),
    ]
)
def backend(request, monkeypatch):
    """Runs a test on the native back end, and on xla too if it is marked `also_on_xla`."""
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
