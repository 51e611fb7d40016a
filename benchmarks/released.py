"""The released commit as a peer: a process of its own, which runs what it is sent."""

import atexit
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

COMMIT = "2fd130d"
# Hides AVX-512 from rtpsim, today's or the released one.
NARROW = """
from rtpsim.backends import cpu
features = cpu._features()
for wide in ("avx512", "avx10", "evex"):
    features = features.replace("+" + wide, "-" + wide)
cpu._features = lambda: features
"""
_SERVER = """
import json, sys, numpy as np, rtpsim
for line in sys.stdin:
    result = rtpsim.simulate(**json.loads(line))
    z = np.nanmax(np.abs(result["etamsd" if "etamsd" in result else "msd"].z), initial=0)
    seconds = [result.attributes[name] for name in ("simulation_seconds", "compile_seconds")]
    print(json.dumps([result.walkers / seconds[0], z, seconds[1]]), flush=True)
"""


@functools.cache
def checkout(commit: str = COMMIT) -> Path:
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = subprocess.run(
        ["git", "archive", commit], cwd=Path(__file__).parents[1], check=True, capture_output=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def environment(commit: str = COMMIT) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(checkout(commit))}


@functools.cache
def _server(commit: str, is_narrow: bool) -> Any:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", NARROW * is_narrow + _SERVER]
    return subprocess.Popen(command, cwd=checkout(commit), env=environment(commit), **pipes)


def simulate(commit: str = COMMIT, is_narrow: bool = False, **arguments: Any) -> list[float]:
    """Its walkers a second, the largest |z| of its MSD, and its seconds of compiling."""
    server = _server(commit, is_narrow)
    print(json.dumps(arguments), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())
