"""A result in a screenful of plain text."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rtpsim.results.curve import Curve
from rtpsim.results.result import Result
from rtpsim.text import printable, wrapped

ROWS, MOST_POINTS = 7, 12  # of a table, and of a sweep
# the most that a settled dispersion may drift, and be in doubt, as shares
SETTLED_CHANGE, SETTLED_ERROR = (0.01, 0.1)
SETTLED_REST = 1e-4  # the share of a mean exit time that those who are left may still add
MOST_PRECISE = 1e-9  # the least relative error that is shown
VAGUE_EXPONENT = 0.2  # an error beyond this cannot tell diffusion from much else
_COLUMNS = {"msd": "MSD", "exponent": "exponent", "non_gaussianity": "NG"}
_ABSORBING = {"survival": "survival", "exit_time": "exit time"}


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place.

    An error that is lost in rounding is left out.
    """
    if not math.isfinite(value):
        return "-"
    if not error > MOST_PRECISE * abs(value) or math.isinf(error):
        return f"{value:.6g}"
    size, place = math.floor(math.log10(max(abs(value), error))), math.floor(math.log10(error)) - 1
    if -4 < size < 9 and place <= 0:
        return f"{value:.{-place:.0f}f} ± {error:.{-place:.0f}f}"
    return (
        f"({value / 10**size:.{size - place:.0f}f} ± "
        f"{error / 10**size:.{size - place:.0f}f})e{size}"
    )


def table(rows: Sequence[Sequence[str]], left: int = 0) -> Iterator[str]:
    """The first `left` columns are aligned to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(widths[i]) if i < left else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        )
        yield "  ".join(cells).rstrip()


def definitions(rows: Sequence[tuple[str, str]]) -> Iterator[str]:
    indent = max((len(title) for title, _ in rows), default=0) + 2
    yield from (wrapped(title.ljust(indent) + text, indent) for title, text in rows)


def _curves(part: Result, rows: int) -> tuple[list[str], bool]:
    """The lines of a table, and whether a value in it is marked as unresolved."""
    times = part["msd"].time
    chosen = np.unique(np.linspace(len(times) - 1, 0, rows).round().astype(int)).tolist()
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


def _settling(curve: Curve) -> str:
    """The last dispersion is held to that at half the time or less. Large errors settle nothing."""
    earlier = np.flatnonzero(curve.time <= curve.time[-1] / 2)
    if not earlier.size:
        return "more times are needed to tell whether it has settled"
    change = np.abs(curve.value[-1] - curve.value[earlier[-1]])
    doubt, size = np.hypot(curve.error[-1], curve.error[earlier[-1]]), np.abs(curve.value[-1]).max()
    if np.any(change > 3 * doubt + SETTLED_CHANGE * size):
        return (
            f"it has not settled: it has changed by {change.max():.2g} since time "
            f"{curve.time[earlier[-1]]:.3g}"
        )
    if np.all(doubt <= SETTLED_ERROR * size):
        return "it has settled"
    return "more walkers are needed to tell whether it has settled"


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
        yield "effective diffusivity", f"{', '.join(values)}; {_settling(curve)}"


def _in_surroundings(part: Result) -> Iterator[str]:
    def last(curve: Curve, *index: int) -> str:
        value, error = (
            (curve.theory, curve.theory * np.nan)
            if part.kind == "theory"
            else (curve.value, curve.error)
        )
        return with_error(value[(-1, *index)], error[(-1, *index)])

    rows = []
    if "exit_time" in part and "survival" in part:
        left = (part["survival"].theory if part.kind == "theory" else part["survival"].value)[-1]
        time = part["exit_time"].time[-1]
        mean = (
            part["exit_time"].theory[-1] if part.kind == "theory" else part["exit_time"].value[-1]
        )
        if left * time <= max(np.nan_to_num(part["exit_time"].error[-1]), SETTLED_REST * mean):
            rows.append(("mean exit time", f"{last(part['exit_time'])}; it has settled"))
        elif np.isfinite(left):
            unsettled = (
                f"it has not settled, as {left:.2g} of the walkers are left at time {time:g}"
            )
            rows.append(("mean exit time", f"above {last(part['exit_time'])}; {unsettled}"))
    for name, title in (
        ("wall_share", "last wall shares"),
        ("mean_position", "last mean position"),
    ):
        if name in part and part[name].value.ndim == 2:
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
    if shard:
        detail += f", shard {shard}"
    if result.complete:
        return f"{result.walkers:,} walker{'s' if result.walkers != 1 else ''}{points} ({detail})"
    done = sum(part.walkers for part in result.parts)
    wanted = sum(part.attributes["walkers_wanted"] for part in result.parts)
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
    lacking: dict[str, list[str]] = {}
    for curve in (
        curve for part in result.parts for curve in part.values() if result.kind != "tracks"
    ):
        if curve.reason and curve.name not in lacking.setdefault(curve.reason, []):
            lacking[curve.reason].append(curve.name)
    yield from (("no theory", f"{', '.join(names)}: {reason}") for reason, names in lacking.items())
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
    return bool(np.any(part["msd"].resolved & (exponent.time > 0) & is_vague))


def summary(result: Result, file: object = None) -> str:
    lines = [wrapped(_headline(result))]
    has_marks = False
    for part in result.parts[:MOST_POINTS]:
        rows, is_marked = _curves(part, 3 if result.points else ROWS)
        has_marks |= is_marked
        lines += ["", *filter(None, [wrapped(part.label)]), *rows]
        lines += _in_surroundings(part)
        if "derived" in part.attributes:
            lines += ["", *_derived(json.loads(part.attributes["derived"]))]
    if len(result.parts) > MOST_POINTS:
        lines.append(f"… and {len(result.parts) - MOST_POINTS} more points")
    if has_marks:
        lines.append("? too few walkers or tracks behind this value for its error to be trusted")
    if result.kind == "simulation" and any(map(_exponent_is_unresolved, result.parts)):
        advice = (
            "see msd_slope" if "msd_slope" in result.parts[0] else "add the observable msd_slope"
        )
        lines.append(
            wrapped(
                f"Where the exponent is unresolved, {advice}: the slope of the MSD between "
                "neighbouring times."
            )
        )
    lines += ["", *definitions([*_footer(result), *([("file", str(file))] if file else [])])]
    return printable("\n".join(lines))
