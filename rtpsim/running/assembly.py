"""From a plan and its tallies to a result."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtpsim.config import document
from rtpsim.config.plan import Plan
from rtpsim.config.settings import Config
from rtpsim.observables import comparison
from rtpsim.observables.comparison import Expectation
from rtpsim.results.curve import Curve
from rtpsim.results.result import Kind, Result, provenance
from rtpsim.results.tally import Tally
from rtpsim.running.shards import Shard
from rtpsim.theory.derived import derived_quantities

Theory = dict[str, list[Expectation]]  # by observable


def full_theory(config: Config) -> Theory:
    return {each.name: comparison.expect(each, config.model) for each in config.observables}


def curves(config: Config, theory: Theory, tally: Tally, only: int | None = None) -> dict[str, Curve]:
    """Of all observables, or `only` the first few. Theory that is not there yet is marked as pending."""
    found: list[Curve] = []
    for each in config.observables[:only]:
        expected = theory.get(each.name) or comparison.expect(each, config.model, pending=True)
        found += comparison.curves(each, config.model, expected, tally, config.bias)
    return {curve.name: curve for curve in found}


def _joined(plan: Plan, kind: Kind, parts: Sequence[Result], attributes: dict[str, Any]) -> Result:
    walkers, complete = min(part.walkers for part in parts), all(part.complete for part in parts)
    if plan.is_sweep:
        return Result(
            kind, plan.to_yaml(), walkers, complete, attributes=provenance() | attributes, points=tuple(parts)
        )
    (part,) = parts
    return Result(
        kind, part.config, walkers, complete, part.curves, provenance() | attributes | part.attributes, tally=part.tally
    )


def simulation(
    plan: Plan, theories: Sequence[Theory], tallies: Sequence[Tally], shard: Shard, attributes: dict[str, Any]
) -> Result:
    parts = []
    for (parameters, config), theory, tally in zip(plan.points, theories, tallies, strict=True):
        complete = not tally.missing(shard.range(config.walkers))
        own = {"seed": config.seed, "precision": config.precision, "events_per_walker": config.events_per_walker}
        own |= {
            "walkers_wanted": int(np.diff(shard.range(config.walkers))[0]),
            "theory_pending": int(len(theory) < len(config.observables)),
        }
        text = document.dump(config.to_mapping())
        parts.append(
            Result(
                "simulation", text, tally.walkers, complete, curves(config, theory, tally), own, (), parameters, tally
            )
        )
    return _joined(plan, "simulation", parts, attributes | ({"shard": str(shard)} if shard.total > 1 else {}))


def theory_only(plan: Plan) -> Result:
    plan = plan.with_configs([point.config.with_ranges() for point in plan.points])
    parts = []
    for parameters, config in plan.points:
        own = {"derived": json.dumps(derived_quantities(config.model))}
        found = curves(config, full_theory(config), Tally())
        parts.append(Result("theory", document.dump(config.to_mapping()), 0, True, found, own, parameters=parameters))
    return _joined(plan, "theory", parts, {})
