"""The functions at the top of the package. The command line is built on the same parts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtpsim.config import plan as plans
from rtpsim.config.plan import Source
from rtpsim.errors import InputError
from rtpsim.model import Model
from rtpsim.results import hdf5
from rtpsim.results.output import File, claimed, saving
from rtpsim.results.result import Result
from rtpsim.running import assembly, driver, merging
from rtpsim.running.shards import Shard
from rtpsim.running.tasks import Backend, Hardware, Platform
from rtpsim.theory.budget import Budget
from rtpsim.theory.quantities import fourier
from rtpsim.theory.quantities.derived import derived_quantities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def simulate(
    config: Source,
    *,
    output: File | None = None,
    force: bool = False,
    overrides: Mapping[str, Any] | None = None,
    shard: str | None = None,
    scheduler: Any = None,
    until_error: float | None = None,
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
    """Runs a config (a file, its text, a mapping or a Model) and compares it with theory.

    `settings` are top-level keys of the config, such as `times`, `walkers` and `seed`; `overrides`
    takes dotted keys. With `output` the run is saved as it goes, and resumed if the file exists.
    `scheduler` is a Dask Client or a scheduler's address. The rest are as for `rtpsim run`.
    """
    options = driver.Options(
        output=None if output is None else Path(output),
        force=force,
        shard=Shard.parse(shard) if shard else Shard(),
        scheduler=scheduler,
        hardware=Hardware(device, threads, batch_size, block_size, backend),
        until_error=until_error,
        max_time=max_time,
        checkpoint_interval=checkpoint_interval,
        theory_time=theory_time,
        check_steps=check_steps,
    )
    return driver.run(plans.load(config, {**settings, **(overrides or {})}, resumed=options.output), options)


def predict(
    config: Source,
    *,
    output: File | None = None,
    force: bool = False,
    overrides: Mapping[str, Any] | None = None,
    theory_time: float | None = None,
    **settings: Any,
) -> Result:
    """The exact curves alone, in each curve's `theory`. The arguments are as for `simulate`."""
    plan = plans.load(config, {**settings, **(overrides or {})}, simulated=False)
    with saving(output, force) as store:
        return store(assembly.theory_only(plan, Budget(theory_time)))


def derived(model: Model, *names: str) -> dict[str, Any]:
    """D_eff, the critical rate, relaxation times, asymptotes and the peaks of the exponent; or only `names`."""
    return derived_quantities(model, *names)


def propagator(model: Model, wavenumber: Any, s: Any) -> Any:
    """P̂(k, s), the Fourier-Laplace transform of the density of displacements. Arrays broadcast against each other."""
    try:
        wavenumbers, points = np.broadcast_arrays(np.asarray(wavenumber, float), np.asarray(s, complex))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the propagator needs real wavenumbers, and values of s that broadcast with them: {error}"
        ) from None
    if not np.all((points.real > 0) & np.isfinite(points) & np.isfinite(wavenumbers)):
        raise InputError(f"the propagator needs a finite wavenumber and Re s > 0, not {wavenumber} and {s}")
    values = np.empty(points.shape, complex)
    for size in np.unique(np.abs(wavenumbers)):
        chosen = np.abs(wavenumbers) == size
        values[chosen] = fourier.laplace_transform(model, float(size), points[chosen])
    return values if values.ndim else complex(values)


def load(path: File) -> Result:
    """Reads a result file, finished or not. No plug-in is needed, and none is loaded."""
    return hdf5.read(Path(path))


def save(result: Result, path: File, *, force: bool = False) -> None:
    """Writes a result file. An existing one is replaced only with `force`."""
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
    """Joins shards, in any order. With `partial`, some may be missing or unfinished."""
    with saving(output, force) as store:
        return store(merging.merged([Path(path) for path in paths], partial, Budget(theory_time)))


def plot(
    *results: Result | File,
    output: File | None = None,
    only: str | Sequence[str] = (),
    labels: Sequence[str] = (),
    units: tuple[str, str] | None = None,
    size: tuple[float, float] | None = None,
    residuals: bool = True,
) -> Figure:
    """A matplotlib figure with a panel for each observable, or `only` for some.

    `labels` name the results, `units` are those of length and time, and `size` is in inches.
    """
    from rtpsim.reporting import canvas, plots

    labels = [labels] if isinstance(labels, str) else labels
    if not results or len(labels) not in (0, len(results)):
        raise InputError("plot needs at least one result, and a label for each if any has one")
    if units is not None and (isinstance(units, str) or len(units) != 2):
        raise InputError("units are one of length and one of time, such as µm and s")
    if size is not None and not (len(size) == 2 and all(1 <= side <= 100 for side in size)):
        raise InputError("a size is a width and a height, each from 1 to 100 inches")
    titles = labels or [
        "" if len(results) == 1 else f"result {i + 1}" if isinstance(each, Result) else Path(each).stem
        for i, each in enumerate(results)
    ]
    named = [
        (title, each if isinstance(each, Result) else load(each)) for title, each in zip(titles, results, strict=True)
    ]
    figure = plots.figure_of(
        named, [only] if isinstance(only, str) else only, canvas.Units(*units) if units else None, size, residuals
    )
    if output is not None:
        with claimed(Path(output), may_exist=True):
            canvas.save(figure, Path(output))
    return figure
