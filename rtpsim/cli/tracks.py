"""The commands for measured tracks: `analyze`, `fit`, `tumbles` and `compare`."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Unpack

import typer

from rtpsim.cli import shared
from rtpsim.cli.progress import reporter
from rtpsim.cli.shared import Force, output_option
from rtpsim.text import wrapped

if TYPE_CHECKING:
    from rtpsim.tracks.reading.options import ReadOptions


def _number(text: str) -> float:
    try:
        above, _, below = text.partition("/")
        return float(Fraction(above.strip()) / Fraction(below.strip() or 1))
    except (ValueError, ZeroDivisionError):
        raise typer.BadParameter(
            f"'{text}' is not a number such as 0.05 or 1/14.2; name the unit in --units"
        ) from None


def _listed(texts: list[str] | None) -> list[str]:
    return [item.strip() for text in texts or () for item in text.split(",")]


Files = Annotated[
    list[Path],
    typer.Argument(metavar="TRACKS...", help="Trackers' files, or folders of them. Several pool."),
]
PixelSize = Annotated[
    float | None, typer.Option(metavar="L", parser=_number, help="A factor on all positions.")
]
Columns = Annotated[
    str | None,
    typer.Option(metavar="ROLE=COLUMN,...", help="Such as track=1,frame=2,x=PosX,y=PosY."),
]
Exposure = Annotated[
    float | None, typer.Option(metavar="T", parser=_number, help="How long the shutter is open.")
]
Projected = Annotated[
    bool, typer.Option("--projected", help="Cells swim in 3D, and were filmed in 2D.")
]
Depth = Annotated[
    float | None,
    typer.Option(
        metavar="L", parser=_number, help="Cells swim in 3D, and are seen within a slab so deep."
    ),
]
Setting = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="Take this config's walls and flow as known."),
]
KeepDrift = Annotated[
    bool, typer.Option("--keep-drift", help="Do not remove a drift that all cells share.")
]


def _reading_flags(
    frame_interval: Annotated[
        float | None, typer.Option(metavar="T", parser=_number, help="The time between frames.")
    ] = None,
    pixel_size: PixelSize = None,
    columns: Columns = None,
    duplicates: Annotated[
        Literal["refuse", "mean", "drop"],
        typer.Option(help="What to do with two points of a track in one frame."),
    ] = "refuse",
    ignore_z: Annotated[
        bool, typer.Option("--ignore-z", help="Use x and y although z varies.")
    ] = False,
    z_step: Annotated[
        float | None,
        typer.Option(metavar="L", parser=_number, help="A factor on z alone, if it counts slices."),
    ] = None,
    units: Annotated[
        str | None, typer.Option(metavar="LENGTH,TIME", help="Names the units, such as um,s.")
    ] = None,
    min_length: Annotated[
        int | None, typer.Option(metavar="N", help="Leave out tracks with fewer points.")
    ] = None,
) -> None:
    """Declares, by its signature, the flags of every command that reads tracks."""


def _reads_tracks(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the flags for reading tracks in place of a command's `**reading`."""
    *own, _ = inspect.signature(command).parameters.values()
    flags = inspect.signature(_reading_flags).parameters.values()
    command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in (*own, *flags)}
    return command


def _stem(path: Path) -> str:
    return path.resolve().name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem


@contextlib.contextmanager
def _outputs(
    name: Path, suffixes: Sequence[str], inputs: list[Path], force: bool
) -> Iterator[list[Path]]:
    """Claims NAME with each suffix before the work."""
    from rtpsim.results.output import claimed

    name = name.with_suffix("") if name.suffix in (*suffixes, ".yml") else name
    paths = [Path(f"{name}{suffix}") for suffix in suffixes]
    with contextlib.ExitStack() as claims:
        for path in paths:
            shared.refuse_to_overwrite_input(path, inputs)
            claims.enter_context(claimed(path, may_exist=force))
        yield paths


@_reads_tracks
def analyze(
    files: Files,
    output: Annotated[Path | None, output_option("By default the first name with .h5.")] = None,
    lags: Annotated[
        list[str] | None, typer.Option(metavar="N,...", help="Lags, in frames.")
    ] = None,
    wavenumbers: Annotated[
        list[str] | None, typer.Option(metavar="Q,...", help="For the scattering function.")
    ] = None,
    force: Force = False,
    **reading: Unpack["ReadOptions"],
) -> None:
    """Measure the observables of tracks, with errors."""
    output = output or Path(f"{_stem(files[0])}.h5")
    shared.refuse_to_overwrite_input(output, files)
    with reporter():
        from rtpsim.reporting.summary import summary
        from rtpsim.tracks import api

        result = api.analyze(
            files,
            lags=[*map(_number, _listed(lags))] or None,
            wavenumbers=[*map(_number, _listed(wavenumbers))] or None,
            output=output,
            force=force,
            **reading,
        )
    print(summary(result, output))


@_reads_tracks
def fit(
    files: Files,
    output: Annotated[
        Path | None,
        output_option(
            "Writes NAME.yaml, .json and .png; by default the first name with .fit.", "NAME"
        ),
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...",
            help=(
                "one-state, two-state, active-brownian, diffusion, circling, gamma-runs, "
                "wandering-speed. By default all that suit, but the last."
            ),
        ),
    ] = None,
    turn: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LAW,...",
            help="von_mises, wrapped_cauchy, uniform; in 3D also fisher, henyey_greenstein.",
        ),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Fit this config's model, starting from its values."),
    ] = None,
    free: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY[=LOW:HIGH],...", help="What to fit in it, such as states.run.speed."
        ),
    ] = None,
    speed_spread: Annotated[
        bool | None,
        typer.Option(help="Let speeds differ between cells. By default if that fits better."),
    ] = None,
    non_motile: Annotated[
        bool | None,
        typer.Option(
            "--non-motile/--all-motile",
            help="Fit the share that does not swim, or take it as 0. By default it is counted.",
        ),
    ] = None,
    exposure: Exposure = None,
    projected: Projected = False,
    depth: Depth = None,
    keep_drift: KeepDrift = False,
    device: shared.Device = "auto",
    force: Force = False,
    plugins: shared.Plugins = None,
    **reading: Unpack["ReadOptions"],
) -> None:
    """Estimate a model's parameters from tracks."""
    shared.load_plugins(plugins)
    name, inputs = output or Path(f"{_stem(files[0])}.fit"), [*files, *filter(None, [config])]
    with (
        reporter(),
        _outputs(name, (".yaml", ".json", ".png"), inputs, force) as (
            as_config,
            as_data,
            as_figure,
        ),
    ):
        from rtpsim.reporting import canvas
        from rtpsim.results.output import write_atomically
        from rtpsim.tracks import api

        report = api.fit(
            files,
            models=_listed(model),
            turns=_listed(turn),
            config=config,
            free=_listed(free),
            speed_spread=speed_spread,
            non_motile=non_motile,
            exposure=exposure,
            projected=projected,
            depth=depth,
            keep_drift=keep_drift,
            device=device,
            **reading,
        )
        write_atomically(as_config, report.to_config().encode())
        write_atomically(as_data, report.to_json().encode())
        canvas.save(report.plot(), as_figure)
    print(
        report,
        wrapped(f"wrote {as_config} (a config to run), {as_data} and {as_figure}"),
        sep="\n\n",
    )


@_reads_tracks
def tumbles(
    files: Files,
    output: Annotated[
        Path | None,
        output_option(
            "Writes NAME.csv, .cells.csv, .yaml and .png; by default the first name with .tumbles.",
            "NAME",
        ),
    ] = None,
    config: Setting = None,
    exposure: Exposure = None,
    projected: Projected = False,
    depth: Depth = None,
    keep_drift: KeepDrift = False,
    device: shared.Device = "auto",
    force: Force = False,
    plugins: shared.Plugins = None,
    **reading: Unpack["ReadOptions"],
) -> None:
    """Label every point of tracks run or tumble."""
    name, inputs = output or Path(f"{_stem(files[0])}.tumbles"), [*files, *filter(None, [config])]
    suffixes = ".csv", ".yaml", ".png", ".cells.csv"
    shared.load_plugins(plugins)
    with (
        reporter(),
        _outputs(name, suffixes, inputs, force) as (as_table, as_config, as_figure, as_cells),
    ):
        from rtpsim.reporting import canvas, exports
        from rtpsim.results.output import write_atomically
        from rtpsim.tracks import api
        from rtpsim.tracks.inferring import tables

        report = api.tumbles(
            files,
            config=config,
            exposure=exposure,
            projected=projected,
            depth=depth,
            keep_drift=keep_drift,
            device=device,
            **reading,
        )
        write_atomically(as_cells, exports.to_csv(report.cells).encode())
        write_atomically(as_table, tables.csv_pieces(report.table))
        write_atomically(as_config, report.to_config().encode())
        canvas.save(report.plot(), as_figure)
    print(
        report,
        wrapped(
            f"wrote {as_table} (every point), {as_cells} (every cell), {as_config} (a config to "
            f"run) and {as_figure}"
        ),
        sep="\n\n",
    )


@_reads_tracks
def compare(
    conditions: Annotated[
        list[str],
        typer.Argument(
            metavar="CONDITION...", help="Each a file or a folder of movies, or NAME=FILE,FILE."
        ),
    ],
    output: Annotated[Path | None, output_option("Also write the table as CSV.")] = None,
    config: Setting = None,
    exposure: Exposure = None,
    projected: Projected = False,
    depth: Depth = None,
    keep_drift: KeepDrift = False,
    device: shared.Device = "auto",
    force: Force = False,
    **reading: Unpack["ReadOptions"],
) -> None:
    """Set conditions side by side, with each one's difference from the first."""
    named: dict[str, list[Path]] = {}
    for each in conditions:
        name, _, files = ("", "", "") if Path(each).exists() else each.partition("=")
        name = name if files else each if _stem(Path(each)) in named else _stem(Path(each))
        named.setdefault(name, []).extend(map(Path, files.split(",") if files else [each]))
    inputs = [file for files in named.values() for file in files]
    with reporter(), _outputs(output or Path(), (".csv",) * bool(output), inputs, force) as written:
        from rtpsim.reporting import exports
        from rtpsim.results.output import write_atomically
        from rtpsim.tracks import api

        comparison = api.compare(
            named,
            config=config,
            exposure=exposure,
            projected=projected,
            depth=depth,
            keep_drift=keep_drift,
            device=device,
            **reading,
        )
        for path in written:
            write_atomically(path, exports.to_csv(comparison.table).encode())
    print(comparison, *(f"wrote {path}" for path in written), sep="\n\n")
