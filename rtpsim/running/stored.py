"""Taking up stored runs again: their plans and tallies, and how another plan differs."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rtpsim import plugins
from rtpsim.config import document, keys
from rtpsim.config import plan as plans
from rtpsim.config.plan import Plan
from rtpsim.errors import InputError
from rtpsim.results.result import Result
from rtpsim.results.tables import plain
from rtpsim.results.tally import Tally
from rtpsim.running import releases
from rtpsim.running.shards import Shard


def plan_of(stored: Result, path: Path) -> Plan:
    if stored.kind != "simulation":
        raise InputError(f"{path} holds {stored.kind}, not a simulation")

    def point(part: Result) -> plans.Point:
        with plugins.as_stored(releases.plug_ins_of(stored, part).__contains__):
            (config,) = plans.resolve(document.parse(part.config, f"the config in {path}")).configs
        return plans.Point(part.parameters, config)

    return Plan(document.parse(stored.config, str(path)).value, tuple(map(point, stored.parts)))


def tallies_of(stored: Result) -> list[Tally]:
    return [part.tally or Tally() for part in stored.parts]


def faults_of(stored: Result, plan: Plan) -> list[str]:
    """For each point, what was wrong with the kernel that made its walkers."""
    return [
        releases.faults_of(stored, *pair) for pair in zip(stored.parts, plan.configs, strict=True)
    ]


def warn_of_faults(faults: list[str], path: Path) -> None:
    if known := "; ".join(dict.fromkeys(filter(None, faults))):
        message = f"{path} holds walkers of an earlier rtpsim, where {known}"
        warnings.warn(f"{message}. A fresh run (--force) mends it", stacklevel=1)


def say_if_steps_differ(stored: Result, plan: Plan, path: Path, say: Callable[[str], None]) -> None:
    if any(releases.took_other_steps(stored, config) for config in plan.configs):
        say(
            f"{path} is from an earlier rtpsim: new walkers take other steps, and have the same "
            "distribution"
        )


def differences(old: Plan, new: Plan) -> dict[str, tuple[Any, Any]]:
    """A seed, range or precision that `new` leaves open is not a change."""
    if [point.parameters for point in old.points] != [point.parameters for point in new.points]:
        return {"sweep": (old.mapping.get("sweep"), new.mapping.get("sweep"))}
    return {
        key: (before, after)
        for one, other in zip(old.configs, new.configs, strict=True)
        for key, before, after in keys.differences(
            one.to_mapping() | {"plug-ins": one.plug_ins},
            other.to_mapping() | {"plug-ins": other.plug_ins},
        )
        if not (
            after is None
            and key.rpartition(".")[2] in ("seed", "range", "edges", "x_edges", "y_edges")
        )
        and not (key == "precision" and other.why_float64)
    }


def changed_code(stored: Result, plan: Plan) -> str:
    """The plug-ins and functions that are not as they were when it ran.

    A file without digests has none.
    """
    changed = set()
    for part, config in zip(stored.parts, plan.configs, strict=True):
        before = json.loads(part.attributes.get("code", "{}"))
        changed |= {
            label for label, now in config.model._own_code.digests if before.get(label, now) != now
        }
    return (
        f"{' and '.join(sorted(changed))}, or a value that it reads, has changed" if changed else ""
    )


def listed(changes: dict[str, tuple[Any, Any]]) -> str:
    def short(value: Any) -> str:
        text = (
            "absent" if value is None else str(value) if isinstance(value, float) else plain(value)
        )
        return text if len(text) <= 40 else f"{text[:18]} … {text[-18:]}"

    return ", ".join(
        f"{key} ({short(before)} → {short(after)})" for key, (before, after) in changes.items()
    )


def continuation(stored: Result, path: Path, wanted: Plan, shard: Shard) -> Plan:
    """The stored plan with the walkers now wanted, if that is the only change."""
    old, advice = plan_of(stored, path), "choose another file with -o, or start afresh with --force"
    changes = differences(old, wanted)
    if (held := stored.attributes.get("shard", str(Shard()))) != str(shard):
        changes["shard"] = (held, str(shard))
    if "walkers" in changes and shard.total == 1:
        tops = [max((stop for _, stop in tally.ranges), default=0) for tally in tallies_of(stored)]
        if all(top <= point.config.walkers for top, point in zip(tops, wanted.points, strict=True)):
            del changes["walkers"]
    if changes:
        raise InputError(f"{path} holds a run with other settings: {listed(changes)}; {advice}")
    if change := changed_code(stored, wanted):
        raise InputError(f"{path} holds a run with other code: {change}; {advice}")
    pairs = zip(old.configs, wanted.configs, strict=True)
    configs = [before.model_copy(update={"walkers": now.walkers}) for before, now in pairs]
    mapping = old.mapping | {
        key: value for key, value in wanted.mapping.items() if value is not None
    }
    return Plan(mapping, old.points).with_configs(configs)
