"""Taking up stored runs again: to resume one, or to merge shards."""

import collections
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rtpsim.config import document
from rtpsim.config import plan as plans
from rtpsim.config.plan import Plan
from rtpsim.errors import InputError
from rtpsim.results import hdf5
from rtpsim.results.result import Result
from rtpsim.results.tables import plain
from rtpsim.results.tally import Tally
from rtpsim.running import assembly
from rtpsim.running.shards import Shard


def plan_of(stored: Result, path: Path) -> Plan:
    if stored.kind != "simulation":
        raise InputError(f"{path} holds {stored.kind}, not a simulation")
    parts = [plans.resolve(document.parse(part.config, f"the config in {path}")) for part in stored.parts]
    points = tuple(
        plans.Point(part.parameters, each.points[0].config) for part, each in zip(stored.parts, parts, strict=True)
    )
    return Plan(document.parse(stored.config, str(path)).value, points)


def tallies_of(stored: Result) -> list[Tally]:
    return [part.tally or Tally() for part in stored.parts]


def _changes(old: Plan, new: Plan) -> dict[str, tuple[Any, Any]]:
    """A seed or range that `new` leaves open is not a change."""
    if [point.parameters for point in old.points] != [point.parameters for point in new.points]:
        return {"sweep": (old.mapping.get("sweep"), new.mapping.get("sweep"))}
    return {
        key: (before, after)
        for one, other in zip(old.points, new.points, strict=True)
        for key, before, after in plans.differences(one.config.to_mapping(), other.config.to_mapping())
        if not (after is None and key.rpartition(".")[2] in ("seed", "range"))
    }


def _listed(changes: dict[str, tuple[Any, Any]]) -> str:
    def short(value: Any) -> str:
        text = "absent" if value is None else str(value) if isinstance(value, float) else plain(value)
        return text if len(text) <= 40 else f"{text[:18]} … {text[-18:]}"

    return ", ".join(f"{key} ({short(before)} → {short(after)})" for key, (before, after) in changes.items())


def continuation(stored: Result, path: Path, wanted: Plan, shard: Shard) -> Plan:
    """The stored plan with the walkers now wanted, if that is the only change."""
    old, advice = plan_of(stored, path), "choose another file with -o, or start afresh with --force"
    changes = _changes(old, wanted)
    if (held := stored.attributes.get("shard", str(Shard()))) != str(shard):
        changes["shard"] = (held, str(shard))
    if "walkers" in changes and shard.total == 1:
        tops = [max((stop for _, stop in tally.ranges), default=0) for tally in tallies_of(stored)]
        if all(top <= point.config.walkers for top, point in zip(tops, wanted.points, strict=True)):
            del changes["walkers"]
    if changes:
        raise InputError(f"{path} holds a run with other settings: {_listed(changes)}; {advice}")
    counts = [point.config.walkers for point in wanted.points]
    configs = [
        point.config.model_copy(update={"walkers": count}) for point, count in zip(old.points, counts, strict=True)
    ]
    return Plan(
        old.mapping | {key: value for key, value in wanted.mapping.items() if value is not None}, old.points
    ).with_configs(configs)


def _spans(numbers: Iterable[int]) -> str:
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs[:30]) + " …" * (len(runs) > 30)


def _lacking(plan: Plan, tallies: Sequence[Tally], totals: set[int]) -> str:
    gaps = [(point.config.walkers, tally) for point, tally in zip(plan.points, tallies, strict=True)]
    if len(totals) != 1 or max(totals) > 10**6:
        return ", ".join(
            f"walkers {a} to {b - 1}"
            for a, b in [gap for count, tally in gaps for gap in tally.missing((0, count))][:10]
        )
    (total,) = totals
    numbers = (n for n in range(total) if any(tally.missing(Shard(n, total).range(count)) for count, tally in gaps))
    return f"shards {_spans(numbers)} of {total}"


def merged(paths: Sequence[Path], partial: bool) -> Result:
    """Holds one file at a time."""
    if not paths:
        raise InputError("there are no files to merge")
    first = hdf5.read(paths[0], curves=False)
    plan, tallies, totals = plan_of(first, paths[0]), [Tally()] * len(first.parts), set()
    seconds: dict[str, float] = collections.defaultdict(float)
    for path in paths:
        stored = hdf5.read(path, curves=False)
        same_text = stored.kind == first.kind and [p.config for p in stored.parts] == [p.config for p in first.parts]
        if not same_text and (changes := _changes(plan, plan_of(stored, path))):
            raise InputError(f"{paths[0]} and {path} come from different configs: {_listed(changes)}")
        try:
            tallies = [total + part for total, part in zip(tallies, tallies_of(stored), strict=True)]
        except ValueError as error:
            raise InputError(f"{path} overlaps an earlier file: {error}") from None
        if "shard" in stored.attributes:
            totals.add(Shard.parse(stored.attributes["shard"]).total)
        for name in ("simulation_seconds", "compile_seconds"):
            seconds[name] += stored.attributes.get(name, 0)
    if not partial and any(
        tally.missing((0, point.config.walkers)) for tally, point in zip(tallies, plan.points, strict=True)
    ):
        raise InputError(
            f"missing or unfinished: {_lacking(plan, tallies, totals)}; run them, or merge what exists with --partial"
        )
    shared = {name: first.attributes[name] for name in ("device", "jax_version") if name in first.attributes}
    theories = [assembly.full_theory(point.config) for point in plan.points]
    return assembly.simulation(plan, theories, tallies, Shard(), shared | seconds | {"merged_files": len(paths)})
