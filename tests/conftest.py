import gc
import os

import pytest


def pytest_configure(config):
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # as the command line does; tracing is a quarter faster
    os.environ["JAX_PLATFORMS"] = "cpu"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the tests start Python a hundred times


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["native", pytest.param("xla", marks=pytest.mark.exhaustive)])
def backend(request, monkeypatch):
    """Runs a test on the native back end, and in the second tier on xla."""
    from rtpsim.running import worker

    if request.param == "xla":
        monkeypatch.setattr(worker, "has_native", lambda device: False)
    return request.param
