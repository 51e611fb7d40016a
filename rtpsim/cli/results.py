"""The commands that read result files: `show`, `plot`, `export` and `merge`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rtpsim.basics import activity
from rtpsim.cli import shared
from rtpsim.cli.progress import reporter
from rtpsim.cli.shared import Check, Force, Only, ResultFile, ResultFiles, output_option, say
from rtpsim.errors import InputError

Scale = Annotated[
    Literal["linear", "log"] | None,
    typer.Option(help="The axis's scale. By default to suit each panel."),
]
Limits = Annotated[
    str | None, typer.Option(metavar="LOW,HIGH", help="The axis's ends. Either may be left out.")
]
Label = Annotated[str | None, typer.Option(metavar="TEXT", help="It may hold $mathematics$.")]


def show(
    file: ResultFile,
    config: Annotated[
        bool, typer.Option("--config", help="Print the stored config instead.")
    ] = False,
) -> None:
    """Summarise a result, finished or not."""
    from rtpsim.reporting.summary import summary
    from rtpsim.results import hdf5

    result = hdf5.read(file)
    print(result.config.rstrip() if config else summary(result, file))


def _inches(size: str | None) -> tuple[float, float] | None:
    if size is None:
        return None
    if not (
        match := re.fullmatch(r"(\d*\.?\d+) *[x×,] *(\d*\.?\d+) *(in|cm|mm|)", size.strip().lower())
    ):
        raise InputError(f"--size needs a width and a height, such as 7x4 or 17x10cm, not '{size}'")
    per_inch = {"cm": 2.54, "mm": 25.4}.get(match[3], 1)
    return float(match[1]) / per_inch, float(match[2]) / per_inch


def _limits(text: str | None) -> Any:
    try:
        return text and tuple(
            float(each) if each.strip() else None for each in re.split("[,:]", text)
        )
    except ValueError:
        raise InputError(
            f"limits are LOW,HIGH, such as 0,1e3, and either may be left out; not '{text}'"
        ) from None


def plot(
    files: ResultFiles,
    output: Annotated[
        Path | None,
        output_option(".png, .pdf or .svg; by default the first name with .png.", "FIGURE"),
    ] = None,
    only: Only = None,
    labels: Annotated[
        list[str] | None,
        typer.Option(
            "--labels", "--label", metavar="TEXT,...", help="One for each file. May be repeated."
        ),
    ] = None,
    units: Annotated[
        str | None, typer.Option(metavar="LENGTH,TIME", help="For the axes, such as µm,s.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="WxH", help="In inches, as 7x4, or as 17x10cm.")
    ] = None,
    residuals: Annotated[bool, typer.Option(help="A strip of residuals below each panel.")] = True,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="KEY[,KEY]", help="Draw the last values against a swept key, or a map over two."
        ),
    ] = None,
    xlabel: Label = None,
    ylabel: Label = None,
    title: Label = None,
    xscale: Scale = None,
    yscale: Scale = None,
    cscale: Scale = None,
    xlim: Limits = None,
    ylim: Limits = None,
    plugins: shared.Plugins = None,
) -> None:
    """Draw results, overlaid, with theory and residuals."""
    from rtpsim import api
    from rtpsim.results import hdf5

    shared.load_plugins(plugins)
    output = output or Path(f"{files[0].stem}.png")
    shared.refuse_to_overwrite_input(output, files)
    results = [hdf5.read_only(file, only or ()) for file in files]
    for file, result in zip(files, results, strict=True):
        if result.is_cut_short:
            say(f"{file} is a partial result")
    stems = [file.stem for file in files]
    if labels and len(labels) != len(files):
        labels = [label.strip() for text in labels for label in text.split(",")]
    elif not labels and len(files) > 1:
        labels = stems if len(set(stems)) == len(files) else list(map(str, files))
    with reporter(), activity.doing("drawing"):
        api.plot(
            *results,
            output=output,
            only=only or (),
            labels=labels or (),
            units=units or None,
            size=_inches(size),
            residuals=residuals,
            against=against,
            xlabel=xlabel,
            ylabel=ylabel,
            title=title,
            xscale=xscale,
            yscale=yscale,
            cscale=cscale,
            xlim=_limits(xlim),
            ylim=_limits(ylim),
        )
    print(output)


def export(
    file: ResultFile,
    output: Annotated[
        Path | None, output_option("By default standard output. A name in .h5md gets trajectories.")
    ] = None,
    only: Only = None,
    trajectories: Annotated[
        bool, typer.Option("--trajectories", help="The stored paths, in trackpy's layout.")
    ] = False,
    point: Annotated[
        int | None, typer.Option(metavar="N", help="Which point of a sweep the paths are from.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a result as one tidy CSV table, or its trajectories as CSV or H5MD."""
    from rtpsim.reporting import exports
    from rtpsim.results import hdf5

    result = hdf5.read_only(file, ["trajectories"] if trajectories else only or ())
    if result.kind == "optimum" and not result.complete:
        raise InputError(f"{file} holds a search that is not finished; repeat its command to go on")
    if result.is_cut_short:
        say(f"{file} is a partial result")
    if output and output.suffix.lower() == ".h5md":
        content = exports.to_h5md(exports.paths_of(result, point))
    else:
        table = (
            exports.to_trackpy(exports.paths_of(result, point))
            if trajectories
            else result.to_pandas(*only or ())
        )
        content = exports.to_csv(table).encode()
    if output is None or str(output) == "-":
        sys.stdout.buffer.write(content)
        return
    shared.refuse_to_overwrite_input(output, [file])
    shared.write_file(output, content, force)
    print(output)


def merge(
    files: ResultFiles,
    output: Annotated[Path, output_option("The joined result.")],
    partial: Annotated[
        bool, typer.Option("--partial", help="Merge what exists, though shards are missing.")
    ] = False,
    check: Check = False,
    theory_time: shared.TheoryTime = None,
    force: Force = False,
    plugins: shared.Plugins = None,
) -> None:
    """Join the shards of a run, in any order."""
    from rtpsim import api
    from rtpsim.reporting.summary import summary

    shared.load_plugins(plugins)
    with reporter():
        seconds = shared.seconds(theory_time, "--theory-time")
        result = api.merge(files, output=output, force=force, partial=partial, theory_time=seconds)
    print(summary(result, output))
    if check:
        shared.insist_on_agreement(result)
