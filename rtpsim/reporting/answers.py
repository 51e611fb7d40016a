"""What a config has asked for, with which a summary begins."""

import json
import math
from collections.abc import Iterator

import numpy as np

from rtpsim.reporting.text_tables import table, with_error
from rtpsim.results import quantities
from rtpsim.results.curve import Curve
from rtpsim.results.quantities import EXIT_TIME, Quantity, Settling
from rtpsim.results.result import Result
from rtpsim.results.tables import plain
from rtpsim.text import WIDTH

MOST_VALUES = 6  # of one observable
UNRESOLVED = "? too few walkers or tracks behind this value for its error to be trusted"
_UNSETTLED = "> walkers are left at the last time, so the mean exit time is above this"


def _quantities(part: Result, name: str) -> list[Quantity]:
    return quantities.quantities_of(part[name])[:MOST_VALUES]


def _simulated(part: Result, quantity: Quantity) -> str:
    found = quantities.read(quantity, part)
    if not math.isfinite(found.value):
        return "-"
    text = "> " * found.is_lower_bound + with_error(found.value, found.error)
    return text if found.is_resolved else f"{text}?"


def _exact(part: Result, quantity: Quantity) -> str:
    found = quantities.read(quantity, part)
    is_marked = found.is_lower_bound and math.isfinite(found.theory)
    return "> " * is_marked + with_error(found.theory, math.nan)


def settling_in_words(settling: Settling) -> str:
    if settling.has_settled:
        return "it has settled"
    if settling.has_settled is None:
        lacking = "times" if math.isnan(settling.since) else "walkers"
        return f"more {lacking} are needed to tell whether it has settled"
    change = f"it has changed by {settling.change:.2g} since time {settling.since:.3g}"
    return f"it has not settled: {change}"


def _mean_exit_time(part: Result) -> str:
    curve = part[EXIT_TIME]
    mean = with_error(quantities.estimates_of(curve)[-1], curve.error[-1])
    if quantities.is_mean_exit_time(part)[-1]:
        return f"{mean}; it has settled"
    if quantities.share_left(part)[-1] == 0:
        return f"{mean}; it rests on a few walkers, so the true mean may be far larger, or infinite"
    left = f"{quantities.share_left(part)[-1]:.2g} of the walkers are left"
    if "survival" not in part or curve.time[-1] not in part["survival"].time:
        left = f"up to {left}"
    return f"above {mean}; it has not settled, as {left} at time {curve.time[-1]:g}"


def _when(curve: Curve) -> str:
    if "start" in curve.extras:
        return f" from time {curve.start[-1]:g} to {curve.time[-1]:g}"
    if "earlier" in curve.extras:
        return f" from time {curve.earlier[-1]:g} to {curve.later[-1]:g}"
    return f" at time {curve.time[-1]:g}" if "time" in curve.axes else ""


def answers(part: Result) -> Iterator[tuple[str, str]]:
    """Yields a title and a text for each last value of a single run."""
    for name in part.leading_numbers:
        curve = part[name]
        if name == "msd" or np.isnan(quantities.estimates_of(curve)).all():
            if "share" in curve.extras:
                yield name, "no walker meets its condition"
            continue
        if name == EXIT_TIME:
            yield "mean exit time", _mean_exit_time(part)
            continue
        for quantity in _quantities(part, name):
            exact = _exact(part, quantity)
            text = (exact if part.kind == "theory" else _simulated(part, quantity)) + _when(curve)
            if "share" in curve.extras:
                text += f", over {100 * curve.share[-1]:.3g} % of the walkers"
            if part.kind != "theory" and exact != "-":
                text += f" (theory {exact})"
            yield quantity.name, text


def _has_settled(part: Result) -> str:
    """The MSD is left out, which is not meant to settle."""
    names = [name for name in part.leading_numbers if name != "msd"]
    if EXIT_TIME in names:  # once all are absorbed, nothing changes
        names = [EXIT_TIME]
    found = {quantities.settling_of(name, part).has_settled for name in names}
    return "no" if False in found else "yes" if found == {True} else "-"


def _columns(result: Result) -> Iterator[tuple[list[str], bool]]:
    """Yields each column of values with its heading, and whether it can be spared."""
    points = result.points
    for name in dict.fromkeys(name for point in points for name in point.leading_numbers):
        own = [
            {each.name: each for each in (_quantities(point, name) if name in point else ())}
            for point in points
        ]
        for title in dict.fromkeys(title for each in own for title in each):
            simulated, exact = (
                [
                    cell(point, known[title]) if title in known else "-"
                    for point, known in zip(points, own, strict=True)
                ]
                for cell in (_simulated, _exact)
            )
            heading = "MSD" if title == "msd" else title
            yield [heading, *(exact if result.kind == "theory" else simulated)], False
            if result.kind != "theory" and set(exact) != {"-"}:
                yield ["theory", *exact], True
    if result.kind == "theory":
        derived = [json.loads(str(point.attributes["derived"])) for point in points]
        cells = [with_error(each["effective_diffusivity"], math.nan) for each in derived]
        if set(cells) != {"-"}:
            yield ["D_eff", *cells], False


def sweep_table(result: Result) -> list[str]:
    """Returns the lines of a table of the last values, with a row for each point."""
    points, titles = result.points, result.points[0].short_keys
    keys = [
        [title, *(plain(point.parameters[key]) for point in points)]
        for key, title in titles.items()
    ]
    settled = ["settled", *map(_has_settled, points)]
    last = [settled] if any(name != "msd" for name in points[0].leading_numbers) else []
    columns = list(_columns(result))
    lines = list(table(list(zip(*keys, *(each for each, _ in columns), *last, strict=True))))
    if max(map(len, lines)) > WIDTH:
        needed = [each for each, is_spare in columns if not is_spare]
        lines = list(table(list(zip(*keys, *needed, *last, strict=True))))
    cells = [cell for column, _ in columns for cell in column[1:]]
    if any(cell.startswith(">") for cell in cells):
        lines.append(_UNSETTLED)
    if any(cell.endswith("?") for cell in cells):
        lines.append(UNRESOLVED)
    return lines


def share_outside(part: Result, name: str) -> float:
    """Returns the largest share of walkers that a histogram leaves out at any of its times."""
    curve = part[name]
    if "outside" not in curve.extras or name == "first_passage":  # whose survivors are known
        return 0.0
    inside = curve.counts.reshape(*np.shape(curve.outside), -1).sum(axis=-1)
    return float(np.max(curve.outside / np.maximum(inside + curve.outside, 1e-300)))


def outside_the_edges(result: Result) -> Iterator[tuple[str, str]]:
    """Yields a line for each histogram that leaves walkers out.

    One that nobody asked for must leave out a percent.
    """
    for name in result.parts[0]:
        share = max(share_outside(part, name) for part in result.parts if name in part)
        if share > (0 if name in result.parts[0].asked else 0.01):
            yield (
                "outside",
                f"up to {100 * share:.2g} % of the walkers are beyond the edges of {name}",
            )
