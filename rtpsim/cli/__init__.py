"""The `rtpsim` command.

Each command imports what it needs when it runs, so that --help is quick.
"""

import gc
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from rtpsim import errors
from rtpsim.cli import results, setup, simulation, studies, tracks
from rtpsim.cli.shared import BAD_INPUT, FAILED, say
from rtpsim.errors import InputError, RtpsimError
from rtpsim.version import __version__

app = typer.Typer(
    help=(
        "Simulate run-and-tumble particles, check them against exact theory, and fit them to "
        "tracks."
    ),
    epilog=(
        "Exit status: 0 done; 2 bad input; 3 --check found disagreement; 75 signalled, work "
        "saved; 1 other."
    ),
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(setup.init, setup.preview, simulation.run, simulation.theory, studies.optimize),
    *(results.show, results.plot, results.export, results.merge),
    *(tracks.analyze, tracks.fit, tracks.tumbles, tracks.compare),
    *(setup.schema, setup.devices),
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rtpsim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def main() -> None:
    errors.on_command_line = True
    warnings.showwarning = _show_warning
    # Theory works on small matrices, for which BLAS threads only take cores from the walkers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # at the default, collecting takes a quarter of the time that JAX needs to start
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    status: Any = 0
    try:
        try:
            app(prog_name="rtpsim")
        except SystemExit as exit:
            status = exit.code or 0
        except RtpsimError as error:
            say(f"error: {error}")
            status = BAD_INPUT if isinstance(error, InputError) else FAILED
        sys.stdout.flush()
    except BrokenPipeError:  # whoever was reading has what they wanted
        pass
    except OSError as error:
        say(f"error: {error.filename or 'cannot write the output'}: {error.strerror or error}")
        status = status or FAILED
    # A block of long walks cannot be interrupted, and an orderly exit would wait for it.
    os._exit(status)
