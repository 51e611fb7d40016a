"""The commands for getting started: `init`, `preview`, `schema` and `devices`."""

import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from rtpsim.cli import shared
from rtpsim.cli.progress import reporter
from rtpsim.cli.tracks import Columns, PixelSize
from rtpsim.errors import InputError, suggest
from rtpsim.version import __version__


def examples() -> dict[str, Path]:
    """A wheel carries the repository's configs/ inside the package."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "configs"
    return {
        path.relative_to(folder).with_suffix("").as_posix(): path
        for path in sorted(folder.rglob("*.yaml"))
    }


def init(
    config: Annotated[Path, typer.Argument(help="The file to write.")] = Path("config.yaml"),
    example: Annotated[
        str, typer.Option(metavar="NAME", help="Which example to start from.")
    ] = "starter",
    list_examples: Annotated[
        bool, typer.Option("--list", help="List the examples instead.")
    ] = False,
    force: shared.Force = False,
) -> None:
    """Write a commented config to start from."""
    known = examples()
    if list_examples:
        for name, path in known.items():
            print(f"{name:<32}{path.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return
    if example not in known:
        raise InputError(f"there is no example '{example}'; {suggest(example, known)}")
    if config.exists() and not force:
        raise InputError(f"{config} exists; give another name, or overwrite it with --force")
    for drawing in known[example].parent.glob(f"{known[example].stem}.svg"):
        beside = config.with_name(drawing.name)
        if not (beside.exists() and beside.read_bytes() == drawing.read_bytes()):
            shared.write_file(beside, drawing.read_bytes(), force)
    shared.write_file(config, known[example].read_bytes(), force)
    print(f"wrote {config}; next: rtpsim run {config}")


def preview(
    config: shared.ConfigFile,
    output: Annotated[
        Path | None, shared.output_option("By default the config's name with .preview.png.")
    ] = None,
    overrides: shared.Overrides = None,
    tracks: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Lay these tracks over the room.")
    ] = None,
    pixel_size: PixelSize = None,
    columns: Columns = None,
    plugins: shared.Plugins = None,
) -> None:
    """Draw the walls, the start and the tables, without simulating."""
    from rtpsim.config import plan as plans
    from rtpsim.model import alignment
    from rtpsim.reporting import canvas
    from rtpsim.reporting.measures import measures
    from rtpsim.reporting.preview import picture

    shared.load_plugins(plugins)
    first = plans.load(config, shared.parse_overrides(overrides)).configs[0]
    output = output or Path(f"{config.stem}.preview.png")
    shared.refuse_to_overwrite_input(output, [config, *(tracks or ())])
    lines, places = list(measures(first.model, first.last_time)), None
    if tracks:
        from rtpsim.tracks.reading.cleaning import ReadOptions, read_tracks

        measured = read_tracks(tracks, ReadOptions(pixel_size=pixel_size, columns=columns))
        places = measured.position
        lines.append(alignment.describe_tracks(first.model, places, measured.track))
    canvas.save(picture(first, places), output)
    if first.unsound:
        lines.append(f"a run would be refused: {first.unsound}")
    print(*lines, f"wrote {output}", sep="\n")


def schema(plugins: shared.Plugins = None) -> None:
    """Print a JSON Schema for configs, for your editor."""
    from rtpsim.config.schema import json_schema

    shared.load_plugins(plugins)
    print(json.dumps(json_schema(), indent=1))


def devices(
    check: Annotated[
        bool, typer.Option("--check", help="Test the device, and exit with status 3 on a failure.")
    ] = False,
    device: shared.Device = "auto",
    quick: Annotated[
        bool, typer.Option("--quick", help="Check with far fewer walkers and events.")
    ] = False,
) -> None:
    """List the devices that JAX sees, and the versions in use."""
    from rtpsim.running import environment

    environment.prepare()
    from rtpsim.running import devices as available

    found = available.devices(device)
    print(f"rtpsim {__version__}, Python {platform.python_version()}")
    libraries = ("jax", "jaxlib", "llvmlite", "numpy", "scipy", "h5py")
    print(", ".join(f"{name} {metadata.version(name)}" for name in libraries))
    for each in found:
        memory = (each.memory_stats() or {}).get("bytes_limit", 0)
        on_cpu = each.platform == "cpu"
        detail = (
            f"{environment.cores()} cores"
            if on_cpu
            else f"{each.device_kind}, {memory / 2**30:.0f} GiB"
        )
        print(f"{each.platform}:{each.id}  {detail}")
    if check and not _self_test(device, quick):
        raise typer.Exit(shared.DISAGREES)


def _self_test(device: shared.Device, quick: bool) -> bool:
    from rtpsim.running.selftest import findings

    pending, passed = findings(device, quick), True
    while True:
        with reporter():
            finding = next(pending, None)
        if finding is None:
            return passed
        passed &= finding.passed
        print(
            f"{'ok' if finding.passed else 'FAILED':<8}{finding.name:<22}{finding.detail}",
            flush=True,
        )
