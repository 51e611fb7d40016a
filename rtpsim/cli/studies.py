"""The command `optimize`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from rtpsim.cli import shared
from rtpsim.cli.progress import reporter
from rtpsim.cli.shared import output_option, say
from rtpsim.errors import InputError

Goal = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="An observable's last value, or a derived quantity."),
]


def optimize(
    config: shared.ConfigFile,
    over: Annotated[
        list[str],
        typer.Option(metavar="KEY=LOW:HIGH", help="A key and its bounds. Up to four may be given."),
    ],
    minimize: Goal = None,
    maximize: Goal = None,
    output: Annotated[
        Path | None, output_option("By default the config's name with .optimum.h5.")
    ] = None,
    overrides: shared.Overrides = None,
    method: Annotated[
        Literal["auto", "theory", "simulation"],
        typer.Option(help="By default theory is used where there is one."),
    ] = "auto",
    force: shared.Force = False,
    scheduler: shared.Scheduler = None,
    max_time: shared.MaxTime = None,
    checkpoint_interval: shared.CheckpointInterval = "30s",
    theory_time: shared.TheoryTime = None,
    device: shared.Device = "auto",
    backend: shared.Backend = "auto",
    threads: shared.Threads = None,
    plugins: shared.Plugins = None,
) -> None:
    """Find the values of some keys that make a quantity least or greatest. Repeating resumes it."""
    interrupt = shared.catch_signals()

    from rtpsim.config import plan as plans
    from rtpsim.reporting.summary import summary
    from rtpsim.running import objectives, optimizing
    from rtpsim.running.options import Options
    from rtpsim.running.tasks import Hardware
    from rtpsim.search.parameters import parse_bounded_key

    shared.claim_no_gpu_if_cpu(device)
    shared.load_plugins(plugins)
    bounds = {}
    for text in (part for each in over for part in each.split(",")):
        key, ends = parse_bounded_key(text, "--over")
        if ends is None or key in bounds:
            raise InputError(f"--over needs each key once, with bounds, as in {key}=0.1:10")
        bounds[key] = ends
    question = objectives.Question.of(minimize, maximize, bounds)
    output = output or Path(f"{config.stem}.optimum.h5")
    shared.refuse_to_overwrite_input(output, [config])
    source, changes = plans.document_of(config), shared.parse_overrides(overrides)
    with reporter() as progress:
        options = Options(
            output=output,
            force=force,
            scheduler=scheduler,
            hardware=Hardware(device, threads, backend=backend),
            max_time=shared.seconds(max_time, "--max-time"),
            checkpoint_interval=shared.seconds(checkpoint_interval, "--checkpoint-interval"),
            theory_time=shared.seconds(theory_time, "--theory-time"),
            interrupt=interrupt,
            announce=say,
            progress=progress,
        )
        result = optimizing.optimize(source, changes, question, method, options)
    shared.exit_if_signalled(result, output)
    print(summary(result, output))
