"""A config as the kernels of a population take it."""

import math

import numpy as np

from rtpsim.basics.calls import Call, argument, for_own_code
from rtpsim.basics.names import CENSUS
from rtpsim.config.settings import Config
from rtpsim.errors import InputError
from rtpsim.kernel.block import Job, Reducer
from rtpsim.population.chemistry import climbed_on_a_line
from rtpsim.population.grid import CELLS_IN_A_WIDTH, FieldGrid
from rtpsim.population.kernels import Setting
from rtpsim.population.lookup import Lookup
from rtpsim.running.jobs import job_of


def _reducers(config: Config, job: Job) -> dict[str, Reducer]:
    if job.across_times:
        raise InputError(
            f"observables.{next(iter(job.across_times))}: cannot go with a population, since it "
            "follows walkers from one time to another, or mixes them"
        )
    reducers = {name: each for name, each in job.at_each_time.items() if name != CENSUS}
    for each in config.observables:
        tally = type(each).tally
        if each.window and tally:
            call = Call.of(tally, each.constants(config.model), config.precision)
            reducers[each.name] = Reducer(call, np.zeros(1, np.int32))
    return reducers


def setting_of(config: Config, grid: FieldGrid | None, replicas: int, refinement: float) -> Setting:
    """Returns it with no fields yet, and with intervals of no time."""
    model, dtype, job = config.model, config.precision, job_of(config, False, refinement)
    densities = dict(model.densities or ())
    widths = [each.width for each in densities.values()]
    if grid and climbed_on_a_line(model):  # whose front may be thinner than any density
        widths.append(CELLS_IN_A_WIDTH * float(grid.spacing.min()) * math.sqrt(refinement))
    setting = Setting(
        job=job._replace(at_each_time=_reducers(config, job)),
        amounts={name: Call.of_formula(each.of, dtype) for name, each in densities.items()},
        energies=[
            Call.of_formula(each.formula, dtype)
            for each in model.formulas
            if each.role == "energy" and each.formula.fields & densities.keys()
        ],
        alignments=[
            Call.of_formula(each.formula, dtype)
            for each in model.formulas
            if "align" in each.path and each.formula.fields
        ],
        per_area={name: argument(each.width**-2, dtype) for name, each in densities.items()},
        lookup=None if grid is None else Lookup.of(grid, dtype),
        tables={},
        last_tables=None,
        per_width=argument(1 / min(widths), dtype) if widths else None,
        intervals=argument(np.zeros(replicas), dtype),
        until=argument(config.last_time, dtype),
    )
    return for_own_code(setting, model._own_code.exact)
