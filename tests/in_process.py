"""Calls the `rtpsim` command in this process, which has its imports and kernels already."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import warnings
from unittest import mock

from rtpsim import errors

# Python shows no user these.
HIDDEN_WARNINGS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


def _stream(text=""):
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")


def _text_of(stream):
    stream.seek(0)
    return stream.read()


@contextlib.contextmanager
def _signal_handlers_kept():
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) != handler:
                signal.signal(number, handler)


def call(arguments, env, input="", cwd="."):
    """Returns what `subprocess.run` would, and undoes what the command sets in its process."""
    from rtpsim.cli import main

    stdout, stderr = _stream(), _stream()
    streams = {"stdin": _stream(input), "stdout": stdout, "stderr": stderr}
    with (
        mock.patch.multiple(sys, argv=["rtpsim", *arguments], excepthook=sys.excepthook, **streams),
        mock.patch.dict(os.environ, env),
        mock.patch.object(os, "_exit", sys.exit),
        mock.patch.object(errors, "on_command_line", False),
        contextlib.chdir(cwd),
        warnings.catch_warnings(),
        _signal_handlers_kept(),
    ):
        warnings.resetwarnings()
        for category in HIDDEN_WARNINGS:
            warnings.simplefilter("ignore", category)
        try:
            main()
            status = 0
        except SystemExit as ending:
            status = ending.code
    return subprocess.CompletedProcess(arguments, status, _text_of(stdout), _text_of(stderr))
