"""How fine a grid the chemicals need, as far as their formulas tell before the run."""

import math

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.model import Model
from rtpsim.population.keys import Chemical

CELLS_IN_A_LENGTH = 3  # over which a chemical changes
# By dimension, the most cells on an axis that are spent on what the chemicals alone ask for.
MOST_ALONG = (4096, 512, 96)
# The same for a jump, which is averaged over its cell.
ALONG_FOR_JUMPS = (512, 128, 48)
FEWEST_ALONG = 32  # cells on the longest axis, which give the slowest decay to 0.3 %
LARGEST_BEND = 0.02  # the second difference of a formula from cell to cell, over its range
FINER_AT_A_THRESHOLD = 8
# On a line, for a front that taxis climbs. A band lives in its thin, depleted foot.
FINER_FOR_A_BAND = 3
LINES = 32  # along each axis, on which a formula's detail is sought
NUDGE = 1e-4


def mean_densities(model: Model, volume: float) -> dict[str, float]:
    """Returns each density at the start, if the walkers were spread evenly over that volume."""
    walkers = model.population or 0
    return {name: float(each.of) * walkers / volume for name, each in model.densities or ()}


def _typical_fields(model: Model, low: Floats, lengths: Floats) -> dict[str, float]:
    points = low + np.random.default_rng(0).random((LINES**2, len(low))) * lengths
    fields = mean_densities(model, float(lengths.prod()))
    for name, chemical in model.chemicals or ():
        start = chemical.start
        values = start.at(Places(tuple(points.T), ())) if isinstance(start, Formula) else start
        fields[name] = float(np.max(np.nan_to_num(values))) or 1.0
    return fields


def _spacing_for_detail(
    formula: Formula, low: Floats, lengths: Floats, fields: dict[str, float]
) -> float:
    """Returns the spacing at which a formula is smooth from cell to cell."""
    dimensions, found = len(low), math.inf
    count = 2 * MOST_ALONG[dimensions - 1]
    starts = low + np.random.default_rng(0).random((LINES * dimensions**2, dimensions)) * lengths
    for axis, length in enumerate(lengths):
        position = [each[:, None] for each in starts.T]
        position[axis] = low[axis] + (np.arange(count) + 0.5) / count * length
        times = np.geomspace(1e-3, 1e3, len(starts))[:, None]
        values = np.nan_to_num(formula.at(Places(tuple(position), (), time=times, fields=fields)))
        bend = np.abs(np.diff(values, 2)).max()
        if bend > 0:
            found = min(found, length / count * math.sqrt(LARGEST_BEND * np.ptp(values) / bend))
    return found


def _front_width(name: str, chemical: Chemical, middle: Floats, fields: dict[str, float]) -> float:
    """Returns √(D / rate) for a chemical whose rate of change depends on what is there.

    A constant rate of decay makes no front: the chemical is then as smooth as what feeds it.
    """
    if not (isinstance(chemical.change, Formula) and chemical.diffusivity):
        return math.inf
    shares = np.random.default_rng(0).uniform(0.05, 1, (len(fields), LINES**2))
    sampled = {key: size * share for (key, size), share in zip(fields.items(), shares, strict=True)}
    position = tuple(np.full(LINES**2, x) for x in middle)
    here, nudged = (
        chemical.change.at(Places(position, (), fields=sampled | {name: sampled[name] * factor}))
        for factor in (1, 1 + NUDGE)
    )
    rates = np.nan_to_num(np.abs(nudged - here) / (NUDGE * sampled[name]), posinf=0)
    usual = np.quantile(rates, 0.95)  # since a nudge may straddle a jump
    if chemical.change.jumps_with_a_field and np.ptp(here):  # a coarse grid would pin its front
        rate = max(np.ptp(here) / fields[name], usual)
        return math.sqrt(chemical.diffusivity / rate) / FINER_AT_A_THRESHOLD
    if np.ptp(rates) <= 100 * NUDGE * rates.max() and not (nudged > here).any():
        return math.inf
    return math.sqrt(chemical.diffusivity / usual)


def climbed_on_a_line(model: Model) -> set[str]:
    """Returns the chemicals that taxis senses, if there is one dimension."""
    attractants = (each.formula for each in model.formulas if each.role == "concentration")
    sensed = {name for formula in attractants for name in formula.fields}
    return sensed & dict(model.chemicals or ()).keys() if model.dimensions == 1 else set()


def chemical_spacing(model: Model, low: Floats, lengths: Floats) -> float:
    """Returns the largest spacing of a grid that resolves the chemicals in that box."""
    if not model.chemicals:
        return math.inf
    fields = _typical_fields(model, low, lengths)
    own, side = [], lengths.prod() ** (1 / len(low))
    for name, chemical in model.chemicals:
        cells = CELLS_IN_A_LENGTH * (FINER_FOR_A_BAND if name in climbed_on_a_line(model) else 1)
        own.append(_front_width(name, chemical, low + lengths / 2, fields) / cells)
        formulas = [each for each in (chemical.start, chemical.change) if isinstance(each, Formula)]
        for formula in formulas:
            least = side / ALONG_FOR_JUMPS[len(low) - 1] if formula.may_jump else 0
            own.append(max(_spacing_for_detail(formula, low, lengths, fields), least))
    finest = side / MOST_ALONG[len(low) - 1]
    widths = (density.width / CELLS_IN_A_LENGTH for _, density in model.densities or ())
    return min([max(min(own), finest), lengths.max() / FEWEST_ALONG, *widths])
