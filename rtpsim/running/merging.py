"""Joining shards into one result."""

import collections
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from rtpsim.config.plan import Plan
from rtpsim.errors import InputError
from rtpsim.results import hdf5
from rtpsim.results.result import Result
from rtpsim.results.tally import Tally
from rtpsim.running import assembly, other_bins
from rtpsim.running.shards import Shard
from rtpsim.running.stored import (
    changed_code,
    differences,
    faults_of,
    listed,
    plan_of,
    tallies_of,
    warn_of_faults,
)
from rtpsim.theory.budget import Budget


def _spans(numbers: Iterable[int]) -> str:
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs[:30]) + (
        " …" if len(runs) > 30 else ""
    )


def _lacking(plan: Plan, tallies: Sequence[Tally], totals: set[int]) -> str:
    """What the tallies do not cover: as shards, if all files split the run into the same number."""
    held = list(zip(plan.configs, tallies, strict=True))
    gaps = [gap for config, tally in held for gap in tally.missing((0, config.walkers))]
    if not gaps or len(totals) != 1 or max(totals) > 10**6:
        return ", ".join(f"walkers {start} to {stop - 1}" for start, stop in gaps[:10])
    (total,) = totals

    def is_lacking(number: int) -> bool:
        return any(
            tally.missing(Shard(number, total).range(config.walkers, config.unit))
            for config, tally in held
        )

    return f"shards {_spans(filter(is_lacking, range(total)))} of {total}"


def _have_one_text(first: Result, second: Result) -> bool:
    if first.kind != second.kind or len(first.parts) != len(second.parts):
        return False
    return all(
        one.config == other.config
        and one.attributes.get("plug_ins") == other.attributes.get("plug_ins")
        for one, other in zip(first.parts, second.parts, strict=True)
    )


def _version(stored: Result) -> str:
    return str(stored.attributes["rtpsim_version"])


def merged(paths: Sequence[Path], partial: bool, budget: Budget) -> Result:
    """Holds one file at a time."""
    if not paths:
        raise InputError("there are no files to merge")
    first = hdf5.read(paths[0], curves=False)
    plan, tallies, totals = plan_of(first, paths[0]), [Tally()] * len(first.parts), set()
    seconds: dict[str, float] = collections.defaultdict(float)
    faults = [""] * len(first.parts)
    unlike: set[str] = set()
    for path in paths:
        stored = hdf5.read(path, curves=False)
        if not _have_one_text(first, stored):
            changes = differences(plan, plan_of(stored, path))
            of_bins = (
                other_bins.changes_of_bins(changes) if _version(stored) != _version(first) else {}
            )
            if changes.keys() - of_bins.keys():
                raise InputError(
                    f"{paths[0]} and {path} come from different configs: {listed(changes)}"
                )
            unlike |= other_bins.unlike_histograms(of_bins)
        if change := changed_code(stored, plan):
            raise InputError(
                f"{path} holds a run with other code: {change}; merge with the code that made "
                "each file"
            )
        try:
            parts = other_bins.tallies_without(unlike, tallies_of(stored))
            tallies = [total + part for total, part in zip(tallies, parts, strict=True)]
        except ValueError as error:
            raise InputError(f"{path} overlaps an earlier file: {error}") from None
        own = faults_of(stored, plan)
        warn_of_faults([fault for fault in own if fault not in faults], path)
        faults = [old or new for old, new in zip(faults, own, strict=True)]
        if "shard" in stored.attributes:
            totals.add(Shard.parse(stored.attributes["shard"]).total)
        for name in ("simulation_seconds", "compile_seconds"):
            seconds[name] += stored.attributes.get(name, 0)
    if not partial and (lacking := _lacking(plan, tallies, totals)):
        raise InputError(
            f"missing or unfinished: {lacking}; run them, or merge what exists with --partial"
        )
    if unlike:
        warnings.warn(
            f"{' and '.join(sorted(unlike))} cannot be merged, since two versions of rtpsim have "
            "chosen other bins; each shard keeps its own",
            stacklevel=1,
        )
        plan = other_bins.plan_without(unlike, plan)
        tallies = other_bins.tallies_without(unlike, tallies)
    shared = {
        name: first.attributes[name]
        for name in ("device", "backend", "jax_version")
        if name in first.attributes
    }
    asked = [name for name in first.parts[0].asked if name not in unlike]
    wanted = assembly.wanted_theory(plan, asked)
    theories = [assembly.full_theory(config, budget, wanted=wanted) for config in plan.configs]
    attributes = shared | seconds | {"merged_files": len(paths)}
    return assembly.simulation(plan, theories, tallies, faults, Shard(), attributes, asked)
