"""The commands for measured tracks: `analyze` and `fit`."""

import contextlib
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rtpsim.cli import shared
from rtpsim.cli.shared import Force, output_option


def _number(text: str) -> float:
    try:
        above, _, below = text.partition("/")
        return float(Fraction(above.strip()) / Fraction(below.strip() or 1))
    except (ValueError, ZeroDivisionError):
        raise typer.BadParameter(f"'{text}' is not a number such as 0.05 or 1/14.2; leave out the unit") from None


def _listed(texts: list[str] | None, convert: Callable[[str], Any] = str) -> list[Any]:
    return [convert(item.strip()) for text in texts or () for item in text.split(",")]


Files = Annotated[list[Path], typer.Argument(metavar="TRACKS...", help="Tables of spots, or Tracks XML. Several pool.")]
FrameInterval = Annotated[float | None, typer.Option(metavar="T", parser=_number, help="The time between frames.")]
PixelSize = Annotated[float | None, typer.Option(metavar="L", parser=_number, help="A factor on x and y.")]
Columns = Annotated[str | None, typer.Option(metavar="ROLE=COLUMN,...", help="Such as track=1,frame=2,x=PosX,y=PosY.")]
Duplicates = Annotated[
    Literal["refuse", "mean", "drop"], typer.Option(help="What to do with two points of a track in one frame.")
]
IgnoreZ = Annotated[bool, typer.Option("--ignore-z", help="Use x and y although z varies.")]


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def analyze(
    files: Files,
    output: Annotated[Path | None, output_option("By default the first name with .h5.")] = None,
    frame_interval: FrameInterval = None,
    pixel_size: PixelSize = None,
    columns: Columns = None,
    duplicates: Duplicates = "refuse",
    ignore_z: IgnoreZ = False,
    lags: Annotated[list[str] | None, typer.Option(metavar="N,...", help="Lags, in frames.")] = None,
    wavenumbers: Annotated[list[str] | None, typer.Option(metavar="Q,...", help="For the scattering function.")] = None,
    force: Force = False,
) -> None:
    """Measure the observables of tracks, with errors."""
    from rtpsim.reporting.summary import summary
    from rtpsim.tracks import api

    output = output or Path(f"{_stem(files[0])}.h5")
    shared.refuse_to_overwrite_input(output, files)
    result = api.analyze(
        files,
        frame_interval=frame_interval,
        pixel_size=pixel_size,
        columns=columns,
        duplicates=duplicates,
        ignore_z=ignore_z,
        lags=_listed(lags, _number) or None,
        wavenumbers=_listed(wavenumbers, _number) or None,
        output=output,
        force=force,
    )
    print(summary(result, output))


def fit(
    files: Files,
    output: Annotated[
        Path | None, output_option("Writes NAME.yaml, .json and .png; by default the first name with .fit.", "NAME")
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,...", help="one-state, two-state, active-brownian, diffusion; by default all."),
    ] = None,
    turn: Annotated[
        list[str] | None,
        typer.Option(metavar="LAW,...", help="von_mises, wrapped_cauchy, uniform; by default the first two."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fit this config's model, starting from its values.")
    ] = None,
    free: Annotated[
        list[str] | None, typer.Option(metavar="KEY,...", help="What to fit in it, such as states.run.speed.")
    ] = None,
    speed_spread: Annotated[
        bool | None, typer.Option(help="Let speeds differ between cells. By default only if needed.")
    ] = None,
    non_motile: Annotated[
        bool | None, typer.Option("--non-motile/--all-motile", help="Allow for cells that do not swim. Likewise.")
    ] = None,
    frame_interval: FrameInterval = None,
    pixel_size: PixelSize = None,
    columns: Columns = None,
    duplicates: Duplicates = "refuse",
    ignore_z: IgnoreZ = False,
    force: Force = False,
) -> None:
    """Estimate a model's parameters from tracks."""
    from rtpsim.reporting import plots
    from rtpsim.results import output as outputs
    from rtpsim.tracks import api

    name = output or Path(f"{_stem(files[0])}.fit")
    name = name.with_suffix("") if name.suffix in (".yaml", ".yml", ".json", ".png") else name
    as_config, as_data, as_figure = paths = [Path(f"{name}.{suffix}") for suffix in ("yaml", "json", "png")]
    with contextlib.ExitStack() as claims:
        for path in paths:
            shared.refuse_to_overwrite_input(path, [*files, *filter(None, [config])])
            claims.enter_context(outputs.claimed(path, may_exist=force))
        report = api.fit(
            files,
            models=_listed(model),
            turns=_listed(turn),
            config=config,
            free=_listed(free),
            speed_spread=speed_spread,
            non_motile=non_motile,
            frame_interval=frame_interval,
            pixel_size=pixel_size,
            columns=columns,
            duplicates=duplicates,
            ignore_z=ignore_z,
        )
        print(report)
        outputs.write_atomically(as_config, report.to_config().encode())
        outputs.write_atomically(as_data, report.to_json().encode())
        plots.save(report.plot(), as_figure)
    print(f"\nwrote {as_config} (a config to run), {as_data} and {as_figure}")
