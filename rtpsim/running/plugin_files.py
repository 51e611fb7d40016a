"""Plug-ins in plain files.

Only `--plugin` and `load_plugin` load one, and never a config or a result.
"""

import hashlib
import importlib.util
import linecache
import os
import sys
import threading
import traceback
import types
from pathlib import Path

from rtpsim.errors import InputError
from rtpsim.running import environment

loaded: dict[str, str] = {}  # each file's text by its path, for the workers of a cluster
_one_at_a_time = threading.RLock()


def execute(path: str, text: str) -> types.ModuleType:
    """Once for each text.

    The module is named after that, so every process finds the same classes by the same name.
    """
    name = f"rtpsim_plugin_{hashlib.sha256(text.encode()).hexdigest()[:12]}"
    with _one_at_a_time:
        # the file may change, or be elsewhere
        linecache.cache[path] = (len(text), None, text.splitlines(True), path)
        if name not in sys.modules:
            module = sys.modules[name] = types.ModuleType(name)
            module.__file__ = path
            try:
                exec(compile(text, path, "exec"), vars(module))
            except Exception as error:
                del sys.modules[name]
                lines = [
                    each.lineno
                    for each in traceback.extract_tb(error.__traceback__)
                    if each.filename == path
                ]
                line = f", line {lines[-1]}" if lines else ""
                raise InputError(
                    f"the plug-in {path}{line} does not load: {type(error).__name__}: {error}"
                ) from error
        return sys.modules[name]


def load_plugin(path: str | os.PathLike[str]) -> types.ModuleType:
    """Runs a Python file, so that configs can name the laws, walls and observables that it defines.

    Args:
        path: Of the file. Its text is also sent to the Dask workers of later runs.
    """
    try:
        text = importlib.util.decode_source(Path(path).read_bytes())
    except (OSError, SyntaxError, UnicodeError) as error:
        raise InputError(
            f"cannot read the plug-in {path}: {getattr(error, 'strerror', 'it is not text')}"
        ) from None
    environment.prepare()  # before the file imports JAX
    module = execute(str(path), text)
    loaded[str(path)] = text
    return module
