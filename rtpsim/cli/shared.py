"""Options and habits that the commands share."""

import contextlib
import os
import re
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rtpsim.errors import InputError
from rtpsim.text import printable

if TYPE_CHECKING:
    from rtpsim.results.result import Result

FAILED, BAD_INPUT, DISAGREES, SIGNALLED = 1, 2, 3, 75

ConfigFile = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="A YAML or JSON config.", show_default=False)
]
ResultFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="A result file.", show_default=False)
]
ResultFiles = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Result files.", show_default=False)
]
Check = Annotated[
    bool, typer.Option("--check", help="Exit with status 3 on disagreement with theory.")
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the output if it exists.")]
TheoryTime = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="How long costly theory may keep you waiting: 15s by default, or inf."
    ),
]
Device = Annotated[
    Literal["auto", "cpu", "gpu", "tpu"], typer.Option(case_sensitive=False, help="Where to run.")
]
Backend = Annotated[
    Literal["auto", "native", "xla"],
    typer.Option(case_sensitive=False, help="What compiles the kernel."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the batches over a Dask cluster.")
]
MaxTime = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Save and stop after this long, such as 90s, 15m or 2h."),
]
CheckpointInterval = Annotated[
    str, typer.Option(metavar="TIME", help="Refresh the result file this often.")
]
Threads = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="How many work. By default one for each core, or two for each accelerator.",
    ),
]
Only = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this observable. May be repeated.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the config: walkers=1e7, states.active.speed=2.",
    ),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE.py",
        help="Run this file first, for its plug-ins. May be repeated.",
    ),
]


def claim_no_gpu_if_cpu(device: str) -> None:
    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"


def load_plugins(paths: list[Path] | None) -> None:
    from rtpsim.running.plugin_files import load_plugin

    for path in paths or ():
        load_plugin(path)


def output_option(help: str, metavar: str = "FILE") -> Any:
    return typer.Option("-o", "--output", metavar=metavar, help=help, show_default=False)


def say(message: str) -> None:
    """To standard error, which may be gone or full without that being a reason to lose the run."""
    with contextlib.suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)


def catch_signals() -> threading.Event:
    """Returns an event that is set when the process is told to end, so that it can save first."""
    interrupt = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda *_: interrupt.set())
    return interrupt


def exit_if_signalled(result: "Result", output: Path) -> None:
    from rtpsim.running.scheduling import INTERRUPTED

    if result.attributes.get("stopped") == INTERRUPTED:
        done = sum(part.walkers for part in result.parts)
        say(f"stopped by a signal; {output} has {done:,} walkers, and the same command resumes it")
        raise typer.Exit(SIGNALLED)


def insist_on_agreement(result: "Result") -> None:
    if not result.verdict.compared:
        say("warning: --check had nothing to compare")
    if not result.verdict.agrees:
        raise typer.Exit(DISAGREES)


def parse_overrides(assignments: list[str] | None) -> dict[str, Any]:
    from rtpsim.config import document

    overrides = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set needs KEY=VALUE, not '{assignment}'")
        overrides[key.strip()] = document.parse(value, f"--set {key}").value
    return overrides


def refuse_to_overwrite_input(output: Path, inputs: list[Path]) -> None:
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is an input of this command; choose another output")


def write_file(path: Path, content: bytes, force: bool) -> None:
    from rtpsim.results import output

    with output.claimed(path, may_exist=force):
        output.write_atomically(path, content)


def seconds(text: str | None, option: str) -> Any:
    """90, 90s, 15m, 2h, 1d, or hours:minutes:seconds with optional leading 'days-'."""
    if text is None or text.strip().lower() == "inf":
        return text and float(text)
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        return sum(
            int(part or 0) * unit
            for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True)
        )
    if match := re.fullmatch(r"(\d*\.?\d+(?:e-?\d+)?) ?(|s|m|min|h|d)", text.strip().lower()):
        return float(match[1]) * {"m": 60, "h": 3600, "d": 86400}.get(match[2][:1], 1)
    raise InputError(f"{option} needs a time such as 90s, 15m, 2h or 01:30:00, not '{text}'")
