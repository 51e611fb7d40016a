"""A result in a screenful of plain text."""

import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtpsim.population.estimates import FEWEST_REPLICAS
from rtpsim.reporting import answers
from rtpsim.reporting.measures import summary_rows
from rtpsim.reporting.optimum import Optimum
from rtpsim.reporting.text_tables import definitions, table, with_error
from rtpsim.results import quantities
from rtpsim.results.curve import Curve
from rtpsim.results.result import Result
from rtpsim.text import printable, wrapped

ROWS = 7  # of the table of times
VAGUE_EXPONENT = 0.2  # an error beyond this cannot tell diffusion from much else
_COLUMNS = {"msd": "MSD", "exponent": "exponent", "non_gaussianity": "NG"}
_ABSORBING = {"survival": "survival", "exit_time": "mean of min(T, t)"}


def _curves(part: Result) -> tuple[list[str], bool]:
    """The lines of a table, and whether a value in it is marked as unresolved."""
    times = part["msd"].time
    chosen = np.unique(np.linspace(len(times) - 1, 0, ROWS).round().astype(int)).tolist()
    columns = [["lag" if part.kind == "tracks" else "time", *(f"{times[i]:.4g}" for i in chosen)]]
    shown, is_marked = _COLUMNS, False
    if all(name in part and np.array_equal(part[name].time, times) for name in _ABSORBING):
        shown = _ABSORBING
    for name, title in list(shown.items())[: 2 if part.kind == "simulation" else 3]:
        curve = part[name]
        if part.kind != "theory":
            is_unresolved = ~curve.resolved & ~np.isnan(curve.value)
            marks = np.where(is_unresolved, "?", " ")
            is_marked |= bool(is_unresolved[chosen].any())
            columns.append(
                [
                    f"{title} ",
                    *(with_error(curve.value[i], curve.error[i]) + marks[i] for i in chosen),
                ]
            )
        if part.kind == "theory" or np.isfinite(curve.theory).any():
            heading = title if part.kind == "theory" else "theory"
            columns.append([heading, *(with_error(curve.theory[i], math.nan) for i in chosen)])
    if part.kind == "tracks":
        columns.append(["tracks", *(str(part["msd"].tracks[i]) for i in chosen)])
    return list(table(list(zip(*columns, strict=True)))), is_marked


def _derived(found: dict[str, Any]) -> Iterator[str]:
    def power_law(law: dict[str, float]) -> str:
        return f"{law['prefactor']:.6g} t^{law['exponent']:g}"

    def relaxation(by_order: list[list[float]]) -> str:
        return "; ".join(", ".join(f"{time:.5g}" for time in times) for times in by_order)

    def peaks(found: list[dict[str, float]]) -> str:
        return ", ".join(map("{0[exponent]:.4f} at t = {0[time]:.4g}".format, found)) or "none"

    lines: dict[str, tuple[str, Callable[[Any], str]]] = {
        "effective_diffusivity": ("D_eff", "{:.6g}".format),
        "critical_rate": ("rate of least D_eff", "{:.6g}".format),
        "short_time_msd": ("MSD at short times", power_law),
        "long_time_msd": ("MSD at long times", power_law),
        "long_time_non_gaussianity": ("NG at long times", "{:.6g} / t".format),
        "relaxation_times": ("relaxation, μ = 1 to 4", relaxation),
        "exponent_peaks": ("peaks of the exponent", peaks),
    }
    missing = found["missing"]
    # as in surroundings, where a list of what does not exist helps nobody
    if lines.keys() <= missing.keys():
        lines = {}
    elif "critical_rate" in missing:  # few models have one
        del lines["critical_rate"]
    lines["steady_drift"] = ("drift up the gradient", "{:.6g}".format)
    rows = [
        (title, f"not given: {missing[key]}" if key in missing else written(found[key]))
        for key, (title, written) in lines.items()
        if key in found
    ]
    yield from definitions(rows)


def _transport(part: Result) -> Iterator[tuple[str, str]]:
    found = part.attributes
    if "porosity" in found:
        overlap = "not given: the obstacles of this regular medium may overlap"
        yield (
            "porosity",
            f"{found['porosity']:.6g}" if math.isfinite(found["porosity"]) else overlap,
        )
        reason = found.get("mean_chord_reason")
        yield "mean chord", f"not given: {reason}" if reason else f"{found['mean_chord']:.6g}"
    curve = part.get("dispersion")
    if curve and "coordinate" in curve.axes and np.isfinite(curve.value[-1]).all():
        by_axis = zip(curve.coordinate, curve.value[-1], curve.error[-1], strict=True)
        values = (f"{axis} {with_error(value, error)}" for axis, value, error in by_axis)
        settling = answers.settling_in_words(quantities.settling_of(curve.name, part))
        yield "effective diffusivity", f"{', '.join(values)}; {settling}"


def _in_surroundings(part: Result) -> Iterator[str]:
    def last(curve: Curve, *index: int) -> str:
        value, error = (
            (curve.theory, curve.theory * np.nan)
            if part.kind == "theory"
            else (curve.value, curve.error)
        )
        return with_error(value[(-1, *index)], error[(-1, *index)])

    rows = []
    for name, title in (
        ("wall_share", "last wall shares"),
        ("mean_position", "last mean position"),
    ):
        if name in part and name not in part.asked and part[name].value.ndim == 2:
            values = (part[name].theory if part.kind == "theory" else part[name].value)[-1]
            if np.isfinite(values).any():
                rows.append((title, ", ".join(last(part[name], i) for i in range(len(values)))))
    on_walls = np.nansum(part["wall_share"].value[-1]) if "wall_share" in part else 0
    if on_walls and any(name.endswith("_histogram") and name != "angle_histogram" for name in part):
        rows.append(
            (
                "histograms",
                f"the bins at the walls include the {100 * on_walls:.3g} % of walkers that are on "
                "them",
            )
        )
    rows += _transport(part)
    if rows:
        yield ""
        yield from definitions(rows)


def _headline(result: Result) -> str:
    points = f", at each of {len(result.points)} points" if result.points else ""
    if result.kind == "theory":
        return f"exact theory{points}"
    if result.kind == "tracks":
        return str(result.attributes["understood"])
    first, shard = result.parts[0].attributes, result.attributes.get("shard")
    detail = f"seed {first['seed']}, {first['precision']}"
    if "rare" in first:
        detail += f", rare: {first['rare']}"
    if "population" in first:
        replicas = result.parts[0].walkers // first["population"]
        detail = f"{replicas:,} replica{'s' * (replicas != 1)} of {first['population']:,}, {detail}"
    if shard:
        detail += f", shard {shard}"
    if result.complete:
        return f"{result.walkers:,} walker{'s' if result.walkers != 1 else ''}{points} ({detail})"
    done = sum(part.walkers for part in result.parts)
    wanted = sum(part.attributes["walkers_wanted"] for part in result.parts)
    if result.attributes.get("stopped") == "target error" and result.points:
        early = f"{sum(not part.complete for part in result.parts)} of {len(result.points)} points"
        return f"{done:,} walkers; {early} stopped early, at the target error ({detail})"
    stopped = f"; stopped: {result.attributes['stopped']}" if "stopped" in result.attributes else ""
    return f"partial result: {done:,} of {wanted:,} walkers ({detail}){stopped}"


def _self_checks(result: Result) -> Iterator[tuple[str, str]]:
    parts = [part.attributes for part in result.parts]
    if lost := sum(each.get("lost_walkers", 0) for each in parts):
        yield (
            "lost",
            f"{lost:,} walkers left the room, were not finite, or were caught bouncing on the spot",
        )
    if faults := "; ".join(dict.fromkeys(each["faults"] for each in parts if "faults" in each)):
        yield (
            "faults",
            f"some walkers are from an earlier rtpsim, where {faults}. A fresh run mends it",
        )
    if any(
        0 < part.walkers < FEWEST_REPLICAS * part.attributes.get("population", 0)
        for part in result.parts
    ):
        lacking = (
            "with one, values have no errors"
            if result.parts[0].walkers == parts[0]["population"]
            else "so few give only rough errors"
        )
        yield (
            "replicas",
            f"{lacking}; for errors that can be trusted, set 'walkers' to {FEWEST_REPLICAS} times "
            "the population or more",
        )
    if hidden := next((each["hidden"] for each in parts if "hidden" in each), ""):
        yield (
            "rare",
            f"{hidden}, which a comb cannot favour. So shares that a plain run would miss are "
            "unresolved",
        )
    if advice := next((each["rare_advice"] for each in parts if "rare_advice" in each), ""):
        lacking = "the tail is too rare for these walkers"
        if advice == "first_sojourn":
            lacking = "too few walkers have moved at the earliest times"
        yield "rare", f"{lacking}; to resolve it, set 'rare: {advice}'"
    if "step_check" in result.attributes:
        check = json.loads(result.attributes["step_check"])
        yield (
            "steps",
            f"the most significant changes with steps {check['refinement']} times shorter:",
        )
        for name, each in check["changes"].items():
            change = f"{name} {each['percent']:+.2g} %, {abs(each['z']):.1f} standard errors"
            yield "", f"{change}: REAL" if each["real"] else change
    elif any(each.get("stepped") for each in parts) and "msd" in result.verdict.unchecked:
        yield "steps", "this model takes time steps that no theory has checked; --check-steps does"


def _footer(result: Result) -> Iterator[tuple[str, str]]:
    attributes = result.attributes
    yield "holds", ", ".join(result.parts[0])
    yield from answers.outside_the_edges(result)
    lacking: dict[str, list[str]] = {}
    for curve in (
        curve for part in result.parts for curve in part.values() if result.kind != "tracks"
    ):
        if curve.reason and curve.name not in lacking.setdefault(curve.reason, []):
            lacking[curve.reason].append(curve.name)
    yield from (("no theory", f"{', '.join(names)}: {reason}") for reason, names in lacking.items())
    yield from summary_rows(result.parts[0])
    if result.kind == "simulation":
        yield "verdict", str(result.verdict)
        yield from _self_checks(result)
    if seconds := attributes.get("simulation_seconds"):
        walkers = sum(part.walkers for part in result.parts)
        events = sum(part.walkers * part.attributes["events_per_walker"] for part in result.parts)
        backend = f", back end {attributes['backend']}" if "backend" in attributes else ""
        yield "device", attributes["device"] + backend
        speed = f"{walkers / seconds:.3g} walkers/s"
        if events:
            speed += f", {events / seconds / 1e6:.3g} million events/s"
        yield (
            "speed",
            f"{speed} ({seconds:.2f} s, after {attributes['compile_seconds']:.1f} s to compile)",
        )


def _exponent_is_unresolved(part: Result) -> bool:
    exponent = part["exponent"]
    is_vague = ~exponent.resolved | (exponent.error > VAGUE_EXPONENT)
    is_vague &= np.isfinite(exponent.value).any() or "population" not in part
    return bool(np.any(part["msd"].resolved & (exponent.time > 0) & is_vague))


def _single_run(result: Result) -> Iterator[str]:
    asked = list(definitions(list(answers.answers(result)))) if result.kind != "tracks" else []
    if asked:
        yield from ("", *asked)
    rows, is_marked = _curves(result)
    yield from ("", *rows)
    if is_marked or any("? " in line for line in asked):
        yield answers.UNRESOLVED
    yield from _in_surroundings(result)
    if "derived" in result.attributes:
        yield from ("", *_derived(json.loads(result.attributes["derived"])))
    if result.kind == "simulation" and _exponent_is_unresolved(result):
        advice = "see msd_slope" if "msd_slope" in result else "add the observable msd_slope"
        slope = "the slope of the MSD between neighbouring times"
        yield wrapped(f"Where the exponent is unresolved, {advice}: {slope}.")


def summary(result: Result, file: Path | None = None) -> str:
    if result.kind == "optimum":
        return printable(str(Optimum(result)) + (f"\n\nfile  {file}" if file else ""))
    body = ["", *answers.sweep_table(result)] if result.points else _single_run(result)
    footer = [*_footer(result), *([("file", str(file))] if file else [])]
    return printable("\n".join([wrapped(_headline(result)), *body, "", *definitions(footer)]))
