"""The commands `run` and `theory`."""

import threading
from pathlib import Path
from typing import Annotated, Any

import typer

from rtpsim.cli import shared
from rtpsim.cli.progress import reporter
from rtpsim.cli.shared import Check, ConfigFile, Force, Overrides, output_option, say
from rtpsim.errors import InputError


def _share(text: str) -> float:
    try:
        share = float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        share = 0
    if not 0 < share < 1:
        raise InputError(f"--until-error needs a relative error such as 0.1% or 1e-3, not '{text}'")
    return share


def _count(text: str) -> int:
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise typer.BadParameter(f"'{text}' is not a number") from None


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= 2 * length:
            return f"about {float(f'{seconds / length:.2g}'):g} {unit}"
    return "a second or two at most"


def _option(metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, **more)


def run(
    config: ConfigFile,
    output: Annotated[
        Path | None, output_option("By default the config's name with .h5, in the current folder.")
    ] = None,
    overrides: Overrides = None,
    check: Check = False,
    check_steps: Annotated[
        bool,
        typer.Option(
            "--check-steps", help="Run again with shorter steps, and say what that changes."
        ),
    ] = False,
    force: Force = False,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Only try a few walkers, and say how much work the run is."),
    ] = False,
    shard: Annotated[
        str | None, _option("I/N", "Run part I of N, counting from 0; or 'slurm', or 'slurm/N'.")
    ] = None,
    scheduler: shared.Scheduler = None,
    until_error: Annotated[
        str | None, _option("ERROR", "Stop each point at this relative error, such as 0.1%.")
    ] = None,
    of: Annotated[
        str | None, _option("NAME", "The observable of that error. By default the MSD.")
    ] = None,
    max_time: shared.MaxTime = None,
    checkpoint_interval: shared.CheckpointInterval = "30s",
    theory_time: shared.TheoryTime = None,
    device: shared.Device = "auto",
    backend: shared.Backend = "auto",
    threads: shared.Threads = None,
    batch_size: Annotated[int | None, _option("N", "Walkers in one task.", parser=_count)] = None,
    block_size: Annotated[
        int | None, _option("N", "Walkers that advance together: a power of two.")
    ] = None,
    plugins: shared.Plugins = None,
) -> None:
    """Simulate, and compare with theory. Repeating the command resumes it."""
    # A dry run has nothing to save, so a signal may end it at once.
    interrupt = threading.Event() if dry_run else shared.catch_signals()

    from rtpsim.config import plan as plans
    from rtpsim.reporting.summary import summary
    from rtpsim.running import driver
    from rtpsim.running.shards import Shard
    from rtpsim.running.tasks import Hardware

    shared.claim_no_gpu_if_cpu(device)
    shared.load_plugins(plugins)
    part = Shard() if shard is None else Shard.parse(shard)
    suffix = ".h5" if shard is None else f".shard-{part.number}-of-{part.total}.h5"
    output = output or Path(config.stem + suffix)
    plan = plans.load(config, shared.parse_overrides(overrides), resumed=None if force else output)
    shared.refuse_to_overwrite_input(output, [config])
    hardware = Hardware(device, threads, batch_size, block_size, backend)
    if dry_run:
        from rtpsim.reporting.measures import measures
        from rtpsim.running.forecast import forecast

        driver.require_shared_seed(plan, part)
        driver.require_sound(plan)
        with reporter():
            work = forecast(plan, hardware)
        points = "1 point" if len(plan.points) == 1 else f"{len(plan.points)} points"
        print(f"{config} is valid: {points}, about {work.events:.2g} events in all")
        for_each_shard = f" for each of {part.total} shards" if part.total > 1 else ""
        print(
            f"  expect {_duration(work.seconds / part.total)}{for_each_shard} on {work.device}, "
            "after compiling"
        )
        for each in plan.configs[0].model.formulas:
            print(f"  {each.key} varies: {each.formula.text}")
        for line in measures(plan.configs[0].model):
            print(f"  {line}")
        return
    with reporter() as progress:
        options = driver.Options(
            output=output,
            force=force,
            shard=part,
            scheduler=scheduler,
            hardware=hardware,
            until_error=None if until_error is None else _share(until_error),
            of=of,
            max_time=shared.seconds(max_time, "--max-time"),
            checkpoint_interval=shared.seconds(checkpoint_interval, "--checkpoint-interval"),
            theory_time=shared.seconds(theory_time, "--theory-time"),
            check_steps=check_steps,
            interrupt=interrupt,
            announce=say,
            progress=progress,
        )
        result = driver.run(plan, options)
    shared.exit_if_signalled(result, output)
    print(summary(result, output))
    if check:
        shared.insist_on_agreement(result)


def theory(
    config: ConfigFile,
    output: Annotated[
        Path | None, output_option("By default the config's name with .theory.h5.")
    ] = None,
    overrides: Overrides = None,
    force: Force = False,
    theory_time: shared.TheoryTime = None,
    propagator: Annotated[
        list[str] | None, _option("K,S", "Also print the Fourier-Laplace transform P(k, s).")
    ] = None,
    plugins: shared.Plugins = None,
) -> None:
    """Compute the exact curves and derived quantities, without simulating."""
    shared.load_plugins(plugins)
    with reporter():
        text = _theory(config, output, overrides, force, theory_time, propagator)
    print(text)


def _theory(
    config: Path,
    output: Path | None,
    overrides: Overrides,
    force: bool,
    theory_time: str | None,
    propagator: list[str] | None,
) -> str:
    from rtpsim import api
    from rtpsim.config import plan as plans
    from rtpsim.reporting.summary import summary

    output = output or Path(f"{config.stem}.theory.h5")
    changes = shared.parse_overrides(overrides)
    transforms = []
    shared.refuse_to_overwrite_input(output, [config])
    for pair in propagator or ():
        try:
            k, s = float(pair.partition(",")[0]), complex(pair.partition(",")[2])
        except ValueError:
            raise InputError(
                f"--propagator needs K,S, such as 0.1,0.5 or 0.1,0.5+2j; not '{pair}'"
            ) from None
        values = (
            api.propagator(each.model, k, s)
            for each in plans.load(config, changes, simulated=False).configs
        )
        shown = ", ".join(f"{value if s.imag else value.real:.10g}" for value in values)
        transforms.append(f"P(k, s) at {pair}: {shown}")
    seconds = shared.seconds(theory_time, "--theory-time")
    result = api.predict(config, output=output, force=force, overrides=changes, theory_time=seconds)
    return "\n".join([summary(result, output), *transforms])
