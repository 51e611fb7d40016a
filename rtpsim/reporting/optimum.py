"""An optimum, as Python's users get it and as the command prints it."""

import dataclasses
import json
import math

from rtpsim.basics.arrays import Plain
from rtpsim.errors import InputError
from rtpsim.reporting.text_tables import definitions, table
from rtpsim.results.result import Result
from rtpsim.results.tables import plain
from rtpsim.search.estimate import Estimate
from rtpsim.text import wrapped

MOST_DIGITS = 7


def _with_interval(estimate: Estimate) -> str:
    """The width of the interval gets two digits."""
    value, low, high, _ = estimate
    if math.isnan(value):
        return "-"
    size = max(abs(low), abs(high))
    digits = math.log10(size / (high - low)) + 2 if high > low else MOST_DIGITS
    value, low, high = (
        float(f"{each:.{min(math.ceil(digits), MOST_DIGITS)}g}") for each in estimate[:3]
    )
    return f"{value:.7g} ({low:.7g} to {high:.7g})"


@dataclasses.dataclass(frozen=True, repr=False)
class Optimum:
    """The best values of some keys. With a sweep, each of its `points` is an Optimum.

    Attributes:
        result: What `rtpsim.save` writes and `rtpsim.load` reads.
    """

    result: Result

    @property
    def points(self) -> list["Optimum"]:
        """The optimum at each point of a sweep that has been finished."""
        return [Optimum(part) for part in self.result.parts if "optimum" in part]

    @property
    def _point(self) -> Result:
        points = self.points
        if not self.result.complete:
            raise InputError("the search is not finished; repeat the call with its output to go on")
        if len(points) > 1:
            raise InputError("a sweep has an optimum at each point, in optimum.points[i]")
        return points[0].result

    def _rows(self) -> list[tuple[str, Estimate]]:
        curve = self._point["optimum"]
        columns = (each.tolist() for each in (curve.value, curve.low, curve.high, curve.resolved))
        return list(zip(curve.quantity.tolist(), map(Estimate, *columns), strict=True))

    @property
    def estimates(self) -> dict[str, Estimate]:
        """By key, its best `value`, with `low` and `high` for the 95 % interval."""
        return dict(self._rows()[:-1])

    @property
    def value(self) -> Estimate:
        """The quantity at the optimum, with its 95 % interval."""
        return self._rows()[-1][1]

    @property
    def method(self) -> str:
        """Either theory or simulation. It is empty if no optimum was found."""
        return str(self._point.attributes["method"])

    @property
    def notes(self) -> list[str]:
        """Whether the optimum is flat or on a bound, or why there is none."""
        return json.loads(self._point.attributes["notes"])

    @property
    def parameters(self) -> dict[str, Plain]:
        """This point's place in its sweep."""
        return self._point.parameters

    @property
    def config(self) -> str:
        """The config with the best values, as YAML."""
        return self._point.config

    def _headline(self) -> str:
        about, methods = self.result.attributes, {each.method for each in self.points} - {""}
        text = f"the {about['goal']} of {about['of']}" if "goal" in about else "an optimum"
        if methods:
            text += f", by {' and '.join(sorted(methods))}"
        if self.result.walkers:
            seed = f", seed {about['seed']}" if "seed" in about else ""
            text += f" ({self.result.walkers:,} walkers in all{seed})"
        if "simulation" in methods:
            text += ", with 95 % intervals"
        return text if self.result.complete else f"unfinished: {text}"

    def _table(self) -> list[str]:
        """Each note has a number, which marks the rows that it is about."""
        points = self.points
        notes = list(dict.fromkeys(note for point in points for note in point.notes))
        rows = [
            [*points[0].result.short_keys.values(), *(name for name, _ in points[0]._rows()), ""]
        ]
        for point in points:
            cells = [_with_interval(estimate) for _, estimate in point._rows()]
            marks = " ".join(f"[{notes.index(note) + 1}]" for note in point.notes)
            rows.append([*map(plain, point.parameters.values()), *cells, marks])
        return [*table(rows), *(wrapped(f"[{i}] {note}") for i, note in enumerate(notes, 1))]

    def __str__(self) -> str:
        lines = [wrapped(self._headline())]
        if self.points and self.points[0].parameters:
            lines += ["", *self._table()]
        elif self.points:
            rows = [(name, _with_interval(estimate)) for name, estimate in self._rows()]
            lines += ["", *definitions([*rows, *(("note", note) for note in self.notes)])]
        return "\n".join(lines)

    __repr__ = __str__
