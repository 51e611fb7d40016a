"""The functions at the top of the package. The command line is built on the same parts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rtpsim.basics.names import FIELD
from rtpsim.config import plan as plans
from rtpsim.config.plan import ConfigSource
from rtpsim.errors import InputError
from rtpsim.model import Model
from rtpsim.reporting.optimum import Optimum
from rtpsim.results import hdf5
from rtpsim.results.output import File, claimed, saving
from rtpsim.results.result import Result
from rtpsim.results.tables import chosen_names
from rtpsim.running import assembly, driver, merging, objectives, optimizing
from rtpsim.running.options import Options
from rtpsim.running.shards import Shard
from rtpsim.running.tasks import Backend, Hardware, Platform
from rtpsim.theory.budget import Budget
from rtpsim.theory.quantities import fourier
from rtpsim.theory.quantities.derived import derived_quantities

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure


def simulate(
    config: ConfigSource,
    *,
    output: File | None = None,
    force: bool = False,
    overrides: Mapping[str, Any] | None = None,
    shard: str | None = None,
    scheduler: str | Client | None = None,
    until_error: float | None = None,
    of: str | None = None,
    max_time: float | None = None,
    checkpoint_interval: float = 30.0,
    theory_time: float | None = None,
    device: Platform = "auto",
    threads: int | None = None,
    batch_size: int | None = None,
    block_size: int | None = None,
    backend: Backend = "auto",
    check_steps: bool = False,
    **settings: Any,
) -> Result:
    """Moves walkers, and compares their statistics with exact theory.

    Args:
        config: A path, a config's text, a mapping or a Model.
        overrides: Values by dotted key, as in {"states.run.speed": 2}. By default none.
        **settings: Top-level keys of the config, such as `times`, `walkers`, `seed`, `observables`
            and `sweep`.
        output: A file that the run is saved to as it goes, and resumed from if it exists. By
            default none.
        force: Whether to replace that file and begin afresh. By default not.
        shard: The part of the walkers to run, such as "3/16". By default all.
        scheduler: A Dask Client, or a scheduler's address. By default the local devices work.
        until_error: Stops each point once its relative error is below this. By default all walkers
            run.
        of: The observable whose last value that error is of. By default the MSD, at all times.
        max_time: Stops after so many seconds. By default there is no limit.
        checkpoint_interval: The seconds between saves. By default 30.
        theory_time: The seconds that costly theory may take; what is not ready is NaN. By default
            15.
        device: cpu, gpu, tpu, or auto (the default), which is the one that should finish first.
        threads: By default one for each core, or two for each accelerator.
        batch_size: The walkers in a piece of work. By default about 0.2 s of it.
        block_size: The walkers that are dealt out together, a power of two. By default to suit the
            device.
        backend: native, xla, or auto (the default), which is native wherever that can run.
        check_steps: Whether to repeat a stepped run with shorter steps, and compare. By default
            not.

    Examples:
        >>> import rtpsim
        >>> run = rtpsim.State(speed=2, duration=rtpsim.Exponential(rate=1))
        >>> model = rtpsim.Model(states=[run])
        >>> result = rtpsim.simulate(model, times=[10], walkers=1e5, seed=1)
        >>> round(result["msd"].value[0]), result.verdict.agrees
        (72, True)
    """
    options = Options(
        output=None if output is None else Path(output),
        force=force,
        shard=Shard.parse(shard) if shard else Shard(),
        scheduler=scheduler,
        hardware=Hardware(device, threads, batch_size, block_size, backend),
        until_error=until_error,
        of=of,
        max_time=max_time,
        checkpoint_interval=checkpoint_interval,
        theory_time=theory_time,
        check_steps=check_steps,
    )
    return driver.run(
        plans.load(
            config, {**settings, **(overrides or {})}, resumed=None if force else options.output
        ),
        options,
    )


def predict(
    config: ConfigSource,
    *,
    output: File | None = None,
    force: bool = False,
    overrides: Mapping[str, Any] | None = None,
    theory_time: float | None = None,
    **settings: Any,
) -> Result:
    """The exact curves alone, in each curve's `theory`.

    Args:
        config: A path, a config's text, a mapping or a Model.
        overrides: Values by dotted key, as in {"states.run.speed": 2}. By default none.
        **settings: Top-level keys of the config, such as `times`, `walkers`, `seed`, `observables`
            and `sweep`.
        output: A file to save the result to. By default none.
        force: Whether to replace an existing file. By default not.
        theory_time: The seconds that costly theory may take; what is not ready is NaN. By default
            15.

    Examples:
        >>> import rtpsim
        >>> run = rtpsim.State(speed=2, duration=rtpsim.Exponential(rate=1))
        >>> model = rtpsim.Model(states=[run])
        >>> rtpsim.predict(model, times=[10])["msd"].theory.round(3).tolist()
        [72.0]
    """
    plan = plans.load(config, {**settings, **(overrides or {})}, simulated=False)
    with saving(output, force) as store:
        return store(assembly.theory_only(plan, Budget(theory_time)))


def optimize(
    config: ConfigSource,
    *,
    over: Mapping[str, tuple[float, float]],
    minimize: str | None = None,
    maximize: str | None = None,
    method: optimizing.Method = "auto",
    output: File | None = None,
    force: bool = False,
    overrides: Mapping[str, Any] | None = None,
    scheduler: str | Client | None = None,
    max_time: float | None = None,
    checkpoint_interval: float = 30.0,
    theory_time: float | None = None,
    device: Platform = "auto",
    threads: int | None = None,
    backend: Backend = "auto",
    **settings: Any,
) -> Optimum:
    """Finds the values of some keys that make a quantity least or greatest.

    Args:
        config: A path, a config's text, a mapping or a Model. With a sweep, each point is searched.
        over: Up to four dotted keys or names of parameters, each with its (low, high).
        minimize: An observable, whose last value counts, or a derived quantity. One of several
            values is named as in "mean_velocity.x".
        maximize: The same, in place of `minimize`.
        method: theory, simulation, or auto (the default), which is theory wherever there is one.
        overrides: Values by dotted key, as in {"states.run.speed": 2}. By default none.
        **settings: Top-level keys of the config. A simulated search takes 16 times its `walkers`.
        output: A file that the search is saved to as it goes, and resumed from if it exists. By
            default none.
        force: Whether to replace that file and begin afresh. By default not.
        scheduler: A Dask Client, or a scheduler's address. By default the local devices work.
        max_time: Stops after so many seconds. By default there is no limit.
        checkpoint_interval: The seconds between saves. By default 30.
        theory_time: The seconds that costly theory may take at each point. By default 15.
        device: cpu, gpu, tpu, or auto (the default), which is the one that should finish first.
        threads: By default one for each core, or two for each accelerator.
        backend: native, xla, or auto (the default), which is native wherever that can run.

    Examples:
        >>> import rtpsim
        >>> target = rtpsim.Plane(point=[1], normal=[-1], rule="absorb")
        >>> model = rtpsim.Model(dimensions=1, states=[rtpsim.State(diffusivity=1)], walls=[target])
        >>> best = rtpsim.optimize(model, times=[100], minimize="exit_time", over={"reset.rate": (1,
            9)})
        >>> round(best.estimates["reset.rate"].value, 2), round(best.value.value, 3)
        (2.54, 1.544)
    """
    if method not in ("auto", "theory", "simulation"):
        raise InputError(f"the method must be auto, theory or simulation, not '{method}'")
    options = Options(
        output=None if output is None else Path(output),
        force=force,
        scheduler=scheduler,
        hardware=Hardware(device, threads, backend=backend),
        max_time=max_time,
        checkpoint_interval=checkpoint_interval,
        theory_time=theory_time,
    )
    question = objectives.Question.of(minimize, maximize, over)
    source, changes = plans.document_of(config), {**settings, **(overrides or {})}
    return Optimum(optimizing.optimize(source, changes, question, method, options))


def derived(model: Model, *names: str) -> dict[str, Any]:
    """D_eff, the critical rate, relaxation times, asymptotes and the peaks of the exponent; or only
    `names`.

    Args:
        model: A Model.
        *names: The quantities that are wanted. By default all.
    """
    return derived_quantities(model, *names)


def propagator(model: Model, wavenumber: Any, s: Any) -> Any:
    """P̂(k, s), the Fourier-Laplace transform of the density of displacements.

    Arrays broadcast against each other.

    Args:
        model: A Model in free space.
        wavenumber: k, a number or an array.
        s: The Laplace variable, real or complex.
    """
    try:
        wavenumbers, points = np.broadcast_arrays(
            np.asarray(wavenumber, float), np.asarray(s, complex)
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            "the propagator needs real wavenumbers, and values of s that broadcast with them: "
            f"{error}"
        ) from None
    if not np.all((points.real > 0) & np.isfinite(points) & np.isfinite(wavenumbers)):
        raise InputError(
            f"the propagator needs a finite wavenumber and Re s > 0, not {wavenumber} and {s}"
        )
    values = np.empty(points.shape, complex)
    for size in np.unique(np.abs(wavenumbers)):
        chosen = np.abs(wavenumbers) == size
        values[chosen] = fourier.laplace_transform(model, float(size), points[chosen])
    return values if values.ndim else complex(values)


def load(path: File, only: str | Sequence[str] = ()) -> Result:
    """Reads a result file, finished or not. No plug-in is needed, and none is loaded.

    Args:
        path: Of an HDF5 file that rtpsim wrote.
        only: The observables to read, without the sums that resuming needs. By default all.
    """
    if not only:
        return hdf5.read(Path(path))
    names = [only] if isinstance(only, str) else only
    result = hdf5.read_only(Path(path), names)
    chosen_names(result.parts, names)
    return result


def save(result: Result, path: File, *, force: bool = False) -> None:
    """Writes a result file. An existing one is replaced only with `force`.

    Args:
        result: What `simulate`, `predict`, `merge` or `analyze` returned.
        path: Of the HDF5 file.
        force: Whether to replace an existing file. By default not.
    """
    with saving(path, force) as store:
        store(result)


def merge(
    paths: Iterable[File],
    *,
    output: File | None = None,
    force: bool = False,
    partial: bool = False,
    theory_time: float | None = None,
) -> Result:
    """Joins shards, in any order. With `partial`, some may be missing or unfinished.

    Args:
        paths: Of the shards.
        output: A file to save the result to. By default none.
        force: Whether to replace an existing file. By default not.
        partial: Whether to merge what there is. By default all must be there.
        theory_time: The seconds that costly theory may take; what is not ready is NaN. By default
            15.
    """
    with saving(output, force) as store:
        return store(merging.merged([Path(path) for path in paths], partial, Budget(theory_time)))


def plot(
    *results: Result | Optimum | File,
    output: File | None = None,
    only: str | Sequence[str] = (),
    labels: Sequence[str] = (),
    units: tuple[str, str] | str | None = None,
    size: tuple[float, float] | None = None,
    residuals: bool = True,
    against: str | Sequence[str] | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    title: str | None = None,
    xscale: Literal["linear", "log"] | None = None,
    yscale: Literal["linear", "log"] | None = None,
    cscale: Literal["linear", "log"] | None = None,
    xlim: tuple[float | None, float | None] | None = None,
    ylim: tuple[float | None, float | None] | None = None,
) -> Figure:
    """A matplotlib figure with a panel for each observable.

    Args:
        *results: Results, optima or their paths, which are overlaid.
        output: A PNG, PDF or SVG file to write, or a GIF for a film of fields. By default none.
        only: The observables to draw. By default all, or in a study those that the config names.
        labels: One for each result. By default their names.
        units: Of length and time, such as ("µm", "s"). By default none.
        size: Width and height in inches. By default to suit the panels.
        residuals: Whether to draw the scores against theory below each panel. By default it does.
        against: A swept key, such as "parameters.a". Each value at its last time is then drawn
            against that. Two keys give a map. By default all is drawn against time.
        xlabel: The label of every panel's horizontal axis. By default it suits each.
        ylabel: The same for the other axis.
        title: Of the figure. By default none.
        xscale: linear or log, for every panel. By default it suits each.
        yscale: The same for the other axis.
        cscale: The same for the colours of maps.
        xlim: The lowest and the highest value shown, of which either may be None. By default all
            are.
        ylim: The same for the other axis.
    """
    from rtpsim.reporting import canvas, field_maps, maps, optimum_plots, plots, sweep_maps, sweeps

    labels = [labels] if isinstance(labels, str) else labels
    if not results or len(labels) not in (0, len(results)):
        raise InputError("plot needs at least one result, and a label for each if any has one")
    named = [each.strip() for each in units.split(",")] if isinstance(units, str) else units
    if named is not None and len(named) != 2:
        raise InputError("units are one of length and one of time, such as µm and s")
    if size is not None and not (len(size) == 2 and all(1 <= side <= 100 for side in size)):
        raise InputError("a size is a width and a height, each from 1 to 100 inches")
    keys = (
        [key.strip() for key in against.split(",")] if isinstance(against, str) else against or []
    )
    if len(keys) > 2:
        raise InputError(f"a figure is drawn against one key or two, not {len(keys)}")
    only = [only] if isinstance(only, str) else only
    given = [each.result if isinstance(each, Optimum) else each for each in results]
    names = [
        f"result {i}" if isinstance(each, Result) else Path(each).stem
        for i, each in enumerate(given, 1)
    ]
    is_a_film = output is not None and Path(output).suffix.lower() == ".gif"
    of_fields = is_a_film or (
        only and all(name == "fields" or name.startswith(FIELD) for name in only)
    )
    loaded = [
        each if isinstance(each, Result) else hdf5.read_only(Path(each), () if of_fields else only)
        for each in given
    ]
    titled = list(zip(labels or (names if len(results) > 1 else [""]), loaded, strict=True))
    ranges = canvas.Range(xscale, xlim), canvas.Range(yscale, ylim)
    axis_units = canvas.Units(*named or ())
    if output is not None and is_a_film:
        with claimed(Path(output), may_exist=True):
            return field_maps.save_film(loaded[0], list(only), axis_units, size, Path(output))
    are_optima = any(each.kind == "optimum" for each in loaded)
    if not (keys or only or are_optima) and len(loaded) == 1:
        keys = sweep_maps.keys_of_a_map(loaded[0])
    if of_fields and len(loaded) == 1 and not loaded[0].points:
        figure = field_maps.figure_of_fields(loaded[0], list(only), axis_units, size)
    elif are_optima:
        figure = optimum_plots.figure_of_optima(titled, keys, axis_units, size)
    elif len(keys) == 2:
        figure = sweep_maps.figure_over(keys, titled, only, axis_units, size)
    elif keys:
        figure = sweeps.figure_against(keys[0], titled, only, axis_units, size, residuals)
    else:
        figure = plots.figure_of(titled, only, axis_units if named else None, size, residuals)
    canvas.set_ranges(figure, *ranges)
    canvas.set_labels(figure, xlabel, ylabel, title)
    maps.set_colour_scale(figure, cscale)
    canvas.tidy_ticks(figure)
    if output is not None:
        with claimed(Path(output), may_exist=True):
            canvas.save(figure, Path(output))
    return figure
