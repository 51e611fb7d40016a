"""A result in a screenful of plain text."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rtpsim.results.curve import Curve
from rtpsim.results.result import Result
from rtpsim.text import printable, wrapped

ROWS = 7
_COLUMNS = {"msd": "MSD", "exponent": "exponent", "non_gaussianity": "NG"}
_ABSORBING = {"survival": "survival", "exit_time": "exit time"}


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place, or to six digits if that is fewer."""
    if not math.isfinite(value):
        return "-"
    if not math.isfinite(error) or not (value or error):
        return f"{value:.6g}"
    size = math.floor(math.log10(max(abs(value), error)))
    place = max(math.floor(math.log10(error)) - 1 if error else -math.inf, size - 5)
    if -4 < size < 6 and place <= 0:
        return f"{value:.{-place:.0f}f} ± {error:.{-place:.0f}f}"
    return f"({value / 10**size:.{size - place:.0f}f} ± {error / 10**size:.{size - place:.0f}f})e{size}"


def table(rows: Sequence[Sequence[str]], left: int = 0) -> Iterator[str]:
    """The first `left` columns are aligned to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        yield "  ".join(cells).rstrip()


def definitions(rows: Sequence[tuple[str, str]]) -> Iterator[str]:
    indent = max((len(title) for title, _ in rows), default=0) + 2
    yield from (wrapped(title.ljust(indent) + text, indent) for title, text in rows)


def _curves(part: Result, rows: int) -> Iterator[str]:
    times = part["msd"].time
    chosen = np.unique(np.linspace(len(times) - 1, 0, rows).round().astype(int)).tolist()
    columns = [["lag" if part.kind == "tracks" else "time", *(f"{times[i]:.4g}" for i in chosen)]]
    shown = _COLUMNS
    if all(name in part and np.array_equal(part[name].time, times) for name in _ABSORBING):
        shown = _ABSORBING
    for name, title in list(shown.items())[: 2 if part.kind == "simulation" else 3]:
        curve = part[name]
        if part.kind != "theory":
            marks = np.where(curve.resolved | np.isnan(curve.value), " ", "?")
            columns.append([f"{title} ", *(with_error(curve.value[i], curve.error[i]) + marks[i] for i in chosen)])
        if part.kind == "theory" or np.isfinite(curve.theory).any():
            heading = title if part.kind == "theory" else "theory"
            columns.append([heading, *(with_error(curve.theory[i], math.nan) for i in chosen)])
    if part.kind == "tracks":
        columns.append(["tracks", *(str(part["msd"].tracks[i]) for i in chosen)])
    yield from table(list(zip(*columns, strict=True)))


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
    lines["steady_drift"] = ("drift up the gradient", "{:.6g}".format)
    # Few models have a critical rate, and in surroundings none of these exists.
    surrounded = len({missing.get(key) for key in list(lines)[:-1]}) == 1 and missing
    shown = [
        key
        for key in lines
        if key in found and not (key in missing and (key == "critical_rate" or (surrounded and key != "steady_drift")))
    ]
    yield from definitions(
        [
            (lines[key][0], f"not given: {missing[key]}" if key in missing else lines[key][1](found[key]))
            for key in shown
        ]
    )


def _settling(curve: Curve) -> str:
    """The last dispersion is held to that at half the time or less. Large errors settle nothing."""
    earlier = np.flatnonzero(curve.time <= curve.time[-1] / 2)
    if not earlier.size:
        return "more times are needed to tell whether it has settled"
    change = np.abs(curve.value[-1] - curve.value[earlier[-1]])
    doubt, size = np.hypot(curve.error[-1], curve.error[earlier[-1]]), np.abs(curve.value[-1]).max()
    if np.any(change > 3 * doubt + 0.01 * size):
        return f"it has not settled: it has changed by {change.max():.2g} since time {curve.time[earlier[-1]]:.3g}"
    return "it has settled" if np.all(doubt <= 0.1 * size) else "more walkers are needed to tell whether it has settled"


def _transport(part: Result) -> Iterator[tuple[str, str]]:
    found = part.attributes
    if "porosity" in found:
        overlap = "not given: the obstacles of this regular medium may overlap"
        yield "porosity", f"{found['porosity']:.6g}" if math.isfinite(found["porosity"]) else overlap
        yield (
            "mean chord",
            f"not given: {found['mean_chord_reason']}"
            if "mean_chord_reason" in found
            else f"{found['mean_chord']:.6g}",
        )
    if (
        "dispersion" in part
        and "coordinate" in (curve := part["dispersion"]).axes
        and np.isfinite(curve.value[-1]).all()
    ):
        values = (
            f"{axis} {with_error(*pair)}"
            for axis, *pair in zip(curve.coordinate, curve.value[-1], curve.error[-1], strict=True)
        )
        yield "effective diffusivity", f"{', '.join(values)}; {_settling(curve)}"


def _in_surroundings(part: Result) -> Iterator[str]:
    def last(curve: Curve, *index: int) -> str:
        value, error = (curve.theory, curve.theory * np.nan) if part.kind == "theory" else (curve.value, curve.error)
        return with_error(value[(-1, *index)], error[(-1, *index)])

    rows = []
    if "exit_time" in part and "survival" in part:
        left = (part["survival"].theory if part.kind == "theory" else part["survival"].value)[-1]
        time = part["exit_time"].time[-1]
        mean = part["exit_time"].theory[-1] if part.kind == "theory" else part["exit_time"].value[-1]
        if left * time <= max(np.nan_to_num(part["exit_time"].error[-1]), 1e-4 * mean):
            rows.append(("mean exit time", f"{last(part['exit_time'])}; it has settled"))
        elif np.isfinite(left):
            rows.append(
                (
                    "mean exit time",
                    f"above {last(part['exit_time'])}; it has not settled, as {left:.2g} of the "
                    f"walkers are left at time {time:g}",
                )
            )
    for name, title in (("wall_share", "last wall shares"), ("mean_position", "last mean position")):
        if (
            name in part
            and part[name].value.ndim == 2
            and (text := ", ".join(last(part[name], i) for i in range(part[name].value.shape[1]))).strip("-, ")
        ):
            rows.append((title, text))
    rows += _transport(part)
    yield from ("", *definitions(rows)) if rows else ()


def _headline(result: Result) -> str:
    points = f", at each of {len(result.points)} points" if result.points else ""
    if result.kind == "theory":
        return f"exact theory{points}"
    if result.kind == "tracks":
        return str(result.attributes["understood"])
    first, shard = result.parts[0].attributes, result.attributes.get("shard")
    detail = (
        f"seed {first['seed']}, {first['precision']}"
        + (f", rare: {first['rare']}" if "rare" in first else "")
        + (f", shard {shard}" if shard else "")
    )
    if result.complete:
        return f"{result.walkers:,} walker{'s' if result.walkers != 1 else ''}{points} ({detail})"
    done = sum(part.walkers for part in result.parts)
    wanted = sum(part.attributes["walkers_wanted"] for part in result.parts)
    stopped = f"; stopped: {result.attributes['stopped']}" if "stopped" in result.attributes else ""
    return f"partial result: {done:,} of {wanted:,} walkers ({detail}){stopped}"


def _self_checks(result: Result) -> Iterator[tuple[str, str]]:
    parts = [part.attributes for part in result.parts]
    if lost := sum(each.get("lost_walkers", 0) for each in parts):
        yield "lost", f"{lost:,} walkers left the room, were not finite, or were caught bouncing on the spot"
    if faults := "; ".join(dict.fromkeys(each["faults"] for each in parts if "faults" in each)):
        yield "faults", f"some walkers are from rtpsim 1.0.0, where {faults}. A fresh run mends it"
    if advice := next((each["rare_advice"] for each in parts if "rare_advice" in each), ""):
        lacking = (
            "too few walkers have moved at the earliest times"
            if advice == "first_sojourn"
            else "the tail is too rare for these walkers"
        )
        yield "rare", f"{lacking}; to resolve it, set 'rare: {advice}'"
    if "step_check" in result.attributes:
        check = json.loads(result.attributes["step_check"])
        yield "steps", f"the most significant changes with steps {check['refinement']} times shorter:"
        for name, each in check["changes"].items():
            yield (
                "",
                f"{name} {each['percent']:+.2g} %, {abs(each['z']):.1f} standard errors"
                + (": REAL" if each["real"] else ""),
            )
    elif any(each.get("stepped") for each in parts) and "msd" in result.verdict.unchecked:
        yield "steps", "this model takes time steps that no theory has checked; --check-steps does"


def _footer(result: Result) -> Iterator[tuple[str, str]]:
    attributes = result.attributes
    yield "holds", ", ".join(result.parts[0])
    lacking: dict[str, list[str]] = {}
    for curve in (curve for part in result.parts for curve in part.values() if result.kind != "tracks"):
        if curve.reason and curve.name not in lacking.setdefault(curve.reason, []):
            lacking[curve.reason].append(curve.name)
    yield from (("no theory", f"{', '.join(names)}: {reason}") for reason, names in lacking.items())
    if result.kind == "simulation":
        yield "verdict", str(result.verdict)
        yield from _self_checks(result)
    if seconds := attributes.get("simulation_seconds"):
        walkers = sum(part.walkers for part in result.parts)
        events = sum(part.walkers * part.attributes["events_per_walker"] for part in result.parts)
        yield (
            "device",
            attributes["device"] + (f", back end {attributes['backend']}" if "backend" in attributes else ""),
        )
        speed = f"{walkers / seconds:.3g} walkers/s" + (
            f", {events / seconds / 1e6:.3g} million events/s" if events else ""
        )
        yield "speed", f"{speed} ({seconds:.2f} s, after {attributes['compile_seconds']:.1f} s to compile)"


def _exponent_is_unresolved(part: Result) -> bool:
    exponent = part["exponent"]
    return bool(np.any(part["msd"].resolved & (exponent.time > 0) & (~exponent.resolved | (exponent.error > 0.2))))


def summary(result: Result, file: object = None) -> str:
    lines = [wrapped(_headline(result))]
    for part in result.parts[:12]:
        lines += ["", *filter(None, [wrapped(part.label)]), *_curves(part, 3 if result.points else ROWS)]
        lines += _in_surroundings(part)
        if "derived" in part.attributes:
            lines += ["", *_derived(json.loads(part.attributes["derived"]))]
    if len(result.parts) > 12:
        lines.append(f"… and {len(result.parts) - 12} more points")
    if any("?" in line for line in lines):
        lines.append("? too few walkers or tracks behind this value for its error to be trusted")
    if result.kind == "simulation" and any(map(_exponent_is_unresolved, result.parts)):
        advice = "see msd_slope" if "msd_slope" in result.parts[0] else "add the observable msd_slope"
        lines.append(
            wrapped(f"Where the exponent is unresolved, {advice}: the slope of the MSD between neighbouring times.")
        )
    lines += ["", *definitions([*_footer(result), *([("file", str(file))] if file else [])])]
    return printable("\n".join(lines))
