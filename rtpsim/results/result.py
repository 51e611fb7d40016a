"""What a run, a theory or an analysis of tracks yields."""

from __future__ import annotations

import dataclasses
import datetime
import platform
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rtpsim.basics.arrays import Plain
from rtpsim.basics.packed import SharedText
from rtpsim.errors import suggest
from rtpsim.results import quantities, tables
from rtpsim.results.census import NOT_FINITE, Census
from rtpsim.results.curve import Curve
from rtpsim.results.stacks import FEW_POINTS
from rtpsim.results.tally import Tally
from rtpsim.results.verdict import Verdict
from rtpsim.version import __version__

if TYPE_CHECKING:
    import pandas
    import xarray

# An unfinished search for an optimum keeps its walkers in points of the kind "trial".
Kind = Literal["simulation", "theory", "tracks", "optimum", "trial"]
Attribute = str | float


def provenance() -> dict[str, Attribute]:
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    return {
        "created": now,
        "rtpsim_version": __version__,
        "python_version": platform.python_version(),
        "numpy_version": np.__version__,
    }


def _last_word(key: str) -> str:
    """Returns the end of a dotted key, with the numbers that follow it, such as 'gradient.0'."""
    parts = key.split(".")
    return ".".join(
        parts[max((i for i, part in enumerate(parts) if not part.isdecimal()), default=0) :]
    )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Result(Mapping[str, Curve]):
    """Curves by name: `result["msd"].value`.

    A sweep holds no curves itself, but one Result in `points` for each.

    Attributes:
        kind: simulation, theory, tracks or optimum.
        config: The resolved config, as YAML.
        walkers: How many are finished.
        complete: Whether that is all that were asked for.
        curves: By name.
        attributes: How it was made, as docs/results.md lists.
        points: The results of a sweep.
        parameters: This point's place in its sweep.
        tally: The sums that resuming and merging use.
    """

    kind: Kind
    config: str
    walkers: int
    complete: bool
    curves: dict[str, Curve] = dataclasses.field(default_factory=dict)
    attributes: dict[str, Any] = dataclasses.field(default_factory=dict)
    points: tuple[Result, ...] = ()
    parameters: dict[str, Plain] = dataclasses.field(default_factory=dict)
    tally: Tally | None = None

    if not TYPE_CHECKING:
        config = SharedText()

    def __getitem__(self, name: str) -> Curve:
        if name not in self.curves:
            hint = (
                "a sweep has its curves in result.points[i]"
                if self.points
                else suggest(name, self.curves)
            )
            raise KeyError(f"no observable '{name}'; {hint}")
        return self.curves[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.curves)

    def __len__(self) -> int:
        return len(self.curves)

    def __bool__(self) -> bool:
        return True

    @property
    def parts(self) -> tuple[Result, ...]:
        """The results that hold curves: a sweep's points, or else this one."""
        return self.points or (self,)

    @property
    def is_cut_short(self) -> bool:
        """Whether walkers are missing for another reason than that its target error was reached."""
        return not self.complete and self.attributes.get("stopped") != "target error"

    @property
    def asked(self) -> list[str]:
        """The observables that the config has named."""
        return str(self.attributes.get("asked", "")).split()

    @property
    def leading_numbers(self) -> list[str]:
        """The observables whose last values a table, a map or a summary is about."""
        present = [name for name, curve in self.items() if quantities.is_a_few_numbers(curve)]
        return quantities.leading_names(self.asked, present)

    @property
    def short_keys(self) -> dict[str, str]:
        """The swept keys, each with the shortest name that tells it from the others."""
        names = {key: _last_word(key) for key in self.parameters}
        if len(set(names.values())) == len(names):
            return names
        return {key: key.removeprefix("model.").removeprefix("states.") for key in names}

    @property
    def label(self) -> str:
        """This point's place in its sweep, in words."""
        pairs = self.short_keys.items()
        return ", ".join(f"{name} = {tables.plain(self.parameters[key])}" for key, name in pairs)

    @property
    def verdict(self) -> Verdict:
        simulated = self.parts if self.kind == "simulation" else ()
        faults = [Census.of(part.tally).fault for part in simulated]
        # A comb may leave the MSD out, and a population may die out.
        unweighted = [
            part
            for part in simulated
            if part.walkers and part.attributes.keys().isdisjoint({"rare", "population"})
        ]
        if any(np.isnan(part["msd"].value).any() for part in unweighted if "msd" in part):
            faults.append(NOT_FINITE)
        return Verdict.of(
            ((part.label, curve) for part in simulated for curve in part.values()), faults
        )

    def to_pandas(self, *names: str) -> pandas.DataFrame:
        """A tidy table of the named observables, or of all but trajectories."""
        return tables.to_pandas(self.parts, names)

    def to_xarray(self) -> xarray.DataTree:
        """A tree with a node for each observable. In a sweep, the swept keys are dimensions."""
        own: dict[str, Plain] = {
            "config": self.config,
            "walkers": self.walkers,
            "complete": self.complete,
        }
        tree = tables.to_xarray(
            self.curves, self.points, {**own, **self.attributes, **self.parameters}
        )
        is_whole = all(name in tree.children for point in self.points for name in point)
        if len(self.points) <= FEW_POINTS or not is_whole:  # as the file has them
            tree.update({f"point_{i:03d}": each.to_xarray() for i, each in enumerate(self.points)})
        return tree

    def __repr__(self) -> str:
        content = f"{len(self.points)} points" if self.points else ", ".join(self)
        return (
            f"<Result: {self.kind} of {self.walkers:,} "
            f"walkers{'' if self.complete else ' (partial)'}; {content}>"
        )
