import gc
import os
import shutil
import tempfile

import pytest

from rtpsim.running import environment


def pytest_configure(config):
    """All test processes share one fresh cache of compiled kernels, and leave the user's alone."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # as the command line does; tracing is a quarter faster
    os.environ["JAX_PLATFORMS"] = "cpu"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the tests start Python a hundred times
    os.environ["JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES"] = "none"  # or else the folder's name is part of each key
    if not hasattr(config, "workerinput"):
        os.environ["XDG_CACHE_HOME"] = folder = tempfile.mkdtemp()
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    environment.prepare()
    environment.keep_compiled_kernels()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["cpu", pytest.param("accelerator", marks=pytest.mark.exhaustive)])
def schedule(request, monkeypatch):
    """Runs a test on the CPU's own schedule, and in the second tier on the accelerator's."""
    from rtpsim.kernel.batch import Layout
    from rtpsim.running import worker

    if request.param == "accelerator":
        monkeypatch.setattr(worker, "choose_layout", lambda task, _: Layout(task.hardware.block_size or 1024, 1, False))
