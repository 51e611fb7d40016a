"""From a plan and its tallies to a result."""

import dataclasses
import functools
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtpsim.basics import activity
from rtpsim.basics.values import as_sequence
from rtpsim.config.plan import Plan, Point
from rtpsim.config.settings import Config
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.observables import comparison
from rtpsim.observables.comparison import Expectation
from rtpsim.plugins import plain_name
from rtpsim.rare import estimates
from rtpsim.rare.validation import fault_of_model
from rtpsim.results.census import Census
from rtpsim.results.curve import Curve
from rtpsim.results.result import Kind, Result, provenance
from rtpsim.results.tally import Tally
from rtpsim.running import environment
from rtpsim.running.shards import Shard
from rtpsim.theory.budget import Budget
from rtpsim.theory.quantities import crowded
from rtpsim.theory.quantities.derived import derived_quantities

Theory = dict[str, list[Expectation]]  # by observable
FEWEST_SURVIVORS = 10  # with fewer, the last survival is uncertain by over a third
# the share of a histogram's reachable bins that may be empty before `rare` is advised
MOST_EMPTY = 0.3


def full_theory(
    config: Config, budget: Budget | None = None, found: Theory | None = None
) -> Theory:
    """Fills `found` one observable at a time, so that another thread can use what is ready."""
    environment.prepare()  # theory on a line starts JAX
    budget, found = budget or Budget(), {} if found is None else found
    for each in config.observables:
        if budget.cancelled:
            break
        with activity.doing(f"working out the theory of {each.name}"), budget.item():
            refusals = budget.refusals
            expected = comparison.expect(each, config.model, is_weighted=bool(config.rare))
            ran_out = budget.refusals > refusals
            found[each.name] = [
                one._replace(cut_short=ran_out and bool(np.isnan(one.prediction.value).any()))
                for one in expected
            ]
    return found


def curves(
    config: Config, theory: Theory, tally: Tally, only: int | None = None
) -> dict[str, Curve]:
    """Of all observables, or `only` the first few.

    Theory that is not there yet is marked as pending.
    """
    found: list[Curve] = []
    unit = config.unit if config.rare else None
    for each in config.observables[:only]:
        expected = theory.get(each.name) or comparison.no_expectation(
            each, config.model, comparison.PENDING
        )
        found += comparison.curves(each, config.model, expected, tally, config.bias, unit)
    if config.hidden:
        found = [estimates.as_deep_as_a_plain_run(curve) for curve in found]
    return {curve.name: curve for curve in found}


def _joined(plan: Plan, kind: Kind, parts: Sequence[Result], attributes: dict[str, Any]) -> Result:
    walkers, complete = min(part.walkers for part in parts), all(part.complete for part in parts)
    attributes = provenance() | attributes
    if plan.is_sweep:
        return Result(
            kind, plan.to_yaml(), walkers, complete, attributes=attributes, points=tuple(parts)
        )
    (part,) = parts
    return dataclasses.replace(part, attributes=attributes | part.attributes)


@functools.lru_cache(maxsize=16)
def _of_medium(model: Model) -> dict[str, Any]:
    porosity = model.medium.free_share_and_surface(model.dimensions)[0]  # type: ignore[union-attr]
    try:
        return {"porosity": porosity, "mean_chord": crowded.mean_chord(model)}
    except NoTheory as missing:
        return {"porosity": porosity, "mean_chord": math.nan, "mean_chord_reason": str(missing)}


def _lacks_a_tail(histogram: Curve, model: Model) -> bool:
    """Whether many bins are empty at the last time, although a walker could have got there."""
    is_within_reach = np.abs(histogram.edges[-1]) < model.reach(histogram.time[-1:], 12)
    is_empty = (histogram.counts[-1] == 0) & is_within_reach[1:] & is_within_reach[:-1]
    return bool(is_empty.mean() > MOST_EMPTY)


def _asked_for(plan: Plan) -> set[str]:
    """The observables that the user has named."""
    entries = as_sequence(plan.mapping.get("observables") or ())
    return {
        plain_name(name)
        for each in entries
        for name in (each if isinstance(each, dict) else [each])
    }


def _rare_advice(config: Config, found: dict[str, Curve], asked: set[str]) -> str:
    """The value of `rare` that would resolve what a plain run has not; empty if none would, or none
    is wanted.
    """
    model, msd, wanted = config.model, found["msd"], []
    if not msd.resolved[msd.time > 0][0] and msd.resolved[-1]:
        wanted.append("first_sojourn")
    survival = (
        found.get("survival") if asked & {"survival", "first_passage"} and model.absorbs else None
    )
    if survival and "counts" in survival.extras and survival.counts[-1] < FEWEST_SURVIVORS:
        wanted.append("x" if model.dimensions == 1 else "r")
    for name, coordinate in (("x_histogram", "x"), ("radial_histogram", "r")):
        if (
            name in asked & found.keys()
            and not (model.absorbs or model.walls)
            and _lacks_a_tail(found[name], model)
        ):
            wanted.append(coordinate)
    return next((rare for rare in wanted if not fault_of_model(rare, model)), "")


def _simulated(
    point: Point, theory: Theory, tally: Tally, faults: str, shard: Shard, asked: set[str]
) -> Result:
    config = point.config
    start, stop = shard.range(config.walkers, config.unit)
    found = curves(config, theory, tally)
    pending = len(theory) < len(config.observables) or any(
        each.cut_short for own in theory.values() for each in own
    )
    counted = Census.of(tally)
    is_counted = counted.walkers and not config.moves_freely
    optional = {
        "plug_ins": ", ".join(config.plug_ins),
        "faults": faults,
        "rare": config.rare,
        "hidden": config.hidden,
    }
    optional["code"] = (
        json.dumps(dict(digests)) if (digests := config.model._own_code.digests) else ""
    )
    optional["rare_advice"] = (
        "" if config.rare or not tally.walkers else _rare_advice(config, found, asked)
    )
    return Result(
        kind="simulation",
        config=config.to_yaml(),
        walkers=tally.walkers,
        complete=not tally.missing((start, stop)),
        curves=found,
        attributes={
            "seed": config.seed,
            "precision": config.precision,
            "events_per_walker": counted.steps / counted.walkers
            if is_counted
            else config.without_trajectories().events_per_walker,
            "lost_walkers": counted.lost,
            **(_of_medium(config.model) if config.model.medium else {}),
            "stepped": int(config.is_stepped),
            "walkers_wanted": stop - start,
            "theory_pending": int(pending),
            **{name: text for name, text in optional.items() if text},
        },
        parameters=point.parameters,
        tally=tally,
    )


def simulation(
    plan: Plan,
    theories: Sequence[Theory],
    tallies: Sequence[Tally],
    faults: Sequence[str],
    shard: Shard,
    attributes: dict[str, Any],
) -> Result:
    # a stored config names them all
    asked = set() if "merged_files" in attributes else _asked_for(plan)
    parts = [
        _simulated(*each, shard, asked)
        for each in zip(plan.points, theories, tallies, faults, strict=True)
    ]
    return _joined(
        plan, "simulation", parts, attributes | ({"shard": str(shard)} if shard.total > 1 else {})
    )


def theory_only(plan: Plan, budget: Budget) -> Result:
    plan = plan.with_ranges()
    parts = []
    for parameters, config in plan.points:
        found = curves(config, full_theory(config, budget), Tally())
        with activity.doing("working out the derived quantities"), budget.item():
            own = {"derived": json.dumps(derived_quantities(config.model))}
        parts.append(Result("theory", config.to_yaml(), 0, True, found, own, parameters=parameters))
    return _joined(plan, "theory", parts, {})
