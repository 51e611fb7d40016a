"""From a plan and its tallies to a result."""

import dataclasses
import functools
import json
import math
from collections.abc import Sequence

import numpy as np

from rtpsim.basics import activity
from rtpsim.basics.values import as_sequence
from rtpsim.config.plan import Plan, Point
from rtpsim.config.settings import Config
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.observables import Observable, comparison, typed
from rtpsim.observables.comparison import Expectation
from rtpsim.plugins import plain_name
from rtpsim.rare import estimates
from rtpsim.results import quantities
from rtpsim.results.census import Census
from rtpsim.results.curve import Curve, Extra
from rtpsim.results.quantities import EXIT_TIME, SURVIVAL
from rtpsim.results.result import Attribute, Kind, Result, provenance
from rtpsim.results.stacks import FEW_POINTS
from rtpsim.results.tally import Tally
from rtpsim.running import environment
from rtpsim.running.advice import rare_advice
from rtpsim.running.shards import Shard
from rtpsim.theory.budget import Budget
from rtpsim.theory.quantities import crowded
from rtpsim.theory.quantities.derived import derived_quantities

Theory = dict[str, list[Expectation]]  # by observable
_NOT_ASKED = f"a sweep of over {FEW_POINTS} points has theory only for what its config names"


def asked_for(plan: Plan) -> list[str]:
    """Returns the observables that the user has named, in the order of the config."""
    names = []
    for entry in as_sequence(plan.mapping.get("observables") or ()):
        for name, options in (entry if isinstance(entry, dict) else {entry: True}).items():
            if name in typed.GROUPS and isinstance(options, dict):
                names += list(options)
            elif options is not False:
                names.append(plain_name(name))
    return names


def wanted_theory(plan: Plan, asked: Sequence[str]) -> set[str] | None:
    """Returns the curves whose theory is worth its time, or None for all."""
    if len(plan.points) <= FEW_POINTS:
        return None
    names = {
        name for config in plan.configs for each in config.observables for name in _names(each)
    }
    wanted = set(quantities.leading_names(asked, names))
    return wanted | {SURVIVAL} if EXIT_TIME in wanted else wanted


def _names(observable: Observable) -> set[str]:
    """Returns its own name, and those of the curves that it may give."""
    return (
        {observable.name}
        if isinstance(observable, typed.Typed)
        else {observable.name, *observable.styles}
    )


def full_theory(
    config: Config,
    budget: Budget | None = None,
    found: Theory | None = None,
    wanted: set[str] | None = None,
) -> Theory:
    """Fills `found` one observable at a time, so that another thread can use what is ready."""
    environment.prepare()  # theory on a line starts JAX
    budget, found = budget or Budget(), {} if found is None else found
    for each in config.observables:
        if budget.cancelled:
            break
        if wanted is not None and not wanted & _names(each):
            found[each.name] = comparison.no_expectation(each, config.model, _NOT_ASKED)
            continue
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
    config: Config, theory: Theory, tally: Tally, only: Sequence[Observable] = ()
) -> dict[str, Curve]:
    """Returns those of all observables, or of `only` some.

    Theory that is not there yet is marked as pending.
    """
    found: dict[str, Curve] = {}
    model, unit = config.model, config.unit if config.rare else None
    for each in only or config.observables:
        expected = theory.get(each.name) or comparison.no_expectation(
            each, model, comparison.PENDING
        )
        for curve in comparison.curves(each, model, expected, tally, config.bias, unit):
            if each.window:
                curve = curve.filled({"start": Extra(("time",), np.array(each.window[:1]))})
            found[curve.name] = estimates.as_deep_as_a_plain_run(curve) if config.hidden else curve
    if EXIT_TIME in found:
        settled = quantities.is_mean_exit_time(found).astype(np.int8)
        found[EXIT_TIME] = found[EXIT_TIME].filled({"settled": Extra(("time",), settled)})
    return found


def _joined(
    plan: Plan, kind: Kind, parts: Sequence[Result], attributes: dict[str, Attribute]
) -> Result:
    walkers, complete = min(part.walkers for part in parts), all(part.complete for part in parts)
    attributes = provenance() | attributes
    if plan.is_sweep:
        return Result(
            kind, plan.to_yaml(), walkers, complete, attributes=attributes, points=tuple(parts)
        )
    (part,) = parts
    return dataclasses.replace(part, attributes=attributes | part.attributes)


@functools.lru_cache(maxsize=16)
def _of_medium(model: Model) -> dict[str, Attribute]:
    porosity = model.medium.free_share_and_surface(model.dimensions)[0]  # type: ignore[union-attr]
    try:
        return {"porosity": porosity, "mean_chord": crowded.mean_chord(model)}
    except NoTheory as missing:
        return {"porosity": porosity, "mean_chord": math.nan, "mean_chord_reason": str(missing)}


def _simulated(
    point: Point, theory: Theory, tally: Tally, faults: str, shard: Shard, asked: Sequence[str]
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
        "asked": " ".join(asked),
        "faults": faults,
        "rare": config.rare,
        "population": config.model.population,
        "hidden": config.hidden,
    }
    optional["code"] = (
        json.dumps(dict(digests)) if (digests := config.model._own_code.digests) else ""
    )
    optional["rare_advice"] = (
        ""
        if config.unit > 1 or config.rare or not tally.walkers
        else rare_advice(config.model, found, asked)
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
    attributes: dict[str, Attribute],
    asked: Sequence[str],
) -> Result:
    parts = [
        _simulated(*each, shard, asked)
        for each in zip(plan.points, theories, tallies, faults, strict=True)
    ]
    return _joined(
        plan, "simulation", parts, attributes | ({"shard": str(shard)} if shard.total > 1 else {})
    )


def theory_only(plan: Plan, budget: Budget) -> Result:
    plan, asked = plan.with_ranges(), asked_for(plan)
    wanted, parts = wanted_theory(plan, asked), []
    for parameters, config in plan.points:
        found = curves(config, full_theory(config, budget, wanted=wanted), Tally())
        with activity.doing("working out the derived quantities"), budget.item():
            own = {
                "derived": json.dumps(derived_quantities(config.model)),
                "asked": " ".join(asked),
            }
        parts.append(Result("theory", config.to_yaml(), 0, True, found, own, parameters=parameters))
    return _joined(plan, "theory", parts, {})
