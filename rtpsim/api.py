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
from rtpsim.running.tasks import Hardware, Platform
from rtpsim.theory.quantities.derived import derived_quantities
from rtpsim.theory.solvers import propagator as transforms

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
    device: Platform = "auto",
    threads: int | None = None,
    batch_size: int | None = None,
    block_size: int | None = None,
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
        hardware=Hardware(device, threads, batch_size, block_size),
        until_error=until_error,
        max_time=max_time,
        checkpoint_interval=checkpoint_interval,
    )
    return driver.run(plans.load(config, {**settings, **(overrides or {})}), options)


def predict(
    config: Source,
    *,
    output: File | None = None,
    force: bool = False,
    overrides: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """The exact curves alone, in each curve's `theory`. The arguments are as for `simulate`."""
    plan = plans.load(config, {**settings, **(overrides or {})})
    with saving(output, force) as store:
        return store(assembly.theory_only(plan))


def derived(model: Model, *names: str) -> dict[str, Any]:
    """D_eff, the critical rate, relaxation times, asymptotes and the peaks of the exponent; or only `names`."""
    return derived_quantities(model, *names)


def propagator(model: Model, wavenumber: float, s: complex) -> complex:
    """P̂(k, s), the Fourier-Laplace transform of the density of displacements."""
    if not (0 < complex(s).real < np.inf and np.isfinite(wavenumber)):
        raise InputError(f"the propagator needs a finite wavenumber and Re s > 0, not {wavenumber} and {s}")
    return transforms.propagator(model, abs(wavenumber), s)


def load(path: File) -> Result:
    """Reads a result file, finished or not. No plug-in is needed, and none is loaded."""
    return hdf5.read(Path(path))


def save(result: Result, path: File, *, force: bool = False) -> None:
    """Writes a result file. An existing one is replaced only with `force`."""
    with saving(path, force) as store:
        store(result)


def merge(paths: Iterable[File], *, output: File | None = None, force: bool = False, partial: bool = False) -> Result:
    """Joins shards, in any order. With `partial`, some may be missing or unfinished."""
    with saving(output, force) as store:
        return store(merging.merged([Path(path) for path in paths], partial))


def plot(
    *results: Result | File, output: File | None = None, only: str | Sequence[str] = (), labels: Sequence[str] = ()
) -> Figure:
    """A matplotlib figure with a panel for each observable, or `only` for some. `labels` name the results."""
    from rtpsim.reporting import plots

    if not results or len(labels) not in (0, len(results)):
        raise InputError("plot needs at least one result, and a label for each if any has one")
    titles = labels or [
        f"result {i + 1}" if isinstance(each, Result) else Path(each).stem for i, each in enumerate(results)
    ]
    loaded = [each if isinstance(each, Result) else load(each) for each in results]
    figure = plots.figure_of(list(zip(titles, loaded, strict=True)), [only] if isinstance(only, str) else only)
    if output is not None:
        with claimed(Path(output), may_exist=True):
            plots.save(figure, Path(output))
    return figure
