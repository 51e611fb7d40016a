"""A formula, with the parameters and tables that it names."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rtpsim.basics.arrays import Floats
from rtpsim.formulas import functions, language
from rtpsim.formulas.evaluation import Evaluator, Places, Value
from rtpsim.formulas.grid import Grid
from rtpsim.formulas.language import DRAWS, JUMPING, SENSES, Node, Scope
from rtpsim.formulas.parsing import FormulaError, Unbound, parse

Named = TypeVar("Named")
SAMPLES = 400  # of its size, at distances from 1e-3 to 1e3 from the start


@dataclasses.dataclass(frozen=True)
class Formula:
    """Until a model binds it, it has no `scope`, and only its spelling has been checked."""

    text: str
    tree: Node = dataclasses.field(repr=False)
    parameters: tuple[tuple[str, float], ...] = ()
    tables: tuple[tuple[str, Grid], ...] = dataclasses.field(default=(), repr=False)
    scope: Scope | None = dataclasses.field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, given: "str | Formula | Callable[..., Value]", may_draw: bool = False) -> "Formula":
        """Reads it in the present scope."""
        scope = language.present.get()
        source = given.source if isinstance(given, Formula) else given
        function = functions.labelled(source) if isinstance(source, str) else source
        if function:
            text = functions.label_of(function)
            tree = functions.tree_of(function, scope)
        else:
            text = str(source).strip()
            tree = parse(str(source), scope, may_draw)
        if scope is None:
            return cls(text, tree)

        def named(kind: str, known: Mapping[str, Named]) -> tuple[tuple[str, Named], ...]:
            names = {node.value for node in tree.nodes() if node.kind == kind}
            return tuple((name, known[name]) for name in sorted(names))

        return cls(
            text, tree, named("parameter", scope.parameters), named("table", scope.tables), scope
        )

    @property
    def source(self) -> str | Callable[..., Value]:
        return self.tree.value if self.tree.kind == "python" else self.text

    @functools.cached_property
    def kinds(self) -> set[str]:
        return {node.kind for node in self.tree.nodes()}

    @property
    def senses(self) -> set[str]:
        """What it depends on, of all that a walker knows or draws."""
        return self.kinds & {*SENSES, *DRAWS, "state", "variable", "field"}

    @property
    def variables(self) -> set[str]:
        """The names of the variables that it depends on."""
        return {node.value for node in self.tree.nodes() if node.kind == "variable"}

    @property
    def fields(self) -> set[str]:
        """The names of the densities and chemicals that it depends on."""
        return {node.value for node in self.tree.nodes() if node.kind == "field"}

    @property
    def own_senses(self) -> set[str]:
        """What it depends on, other than through densities and chemicals."""

        def kinds(node: Node) -> set[str]:
            return set() if node.kind == "field" else {node.kind}.union(*map(kinds, node.children))

        return self.senses & kinds(self.tree)

    @property
    def may_jump(self) -> bool:
        """Whether it may jump from one place to the next."""
        return bool(self.kinds & {*JUMPING, "python"} and self.kinds & {"x", "y", "z", "r"})

    @property
    def jumps_with_a_field(self) -> bool:
        """Whether it may jump where a density or a chemical passes some value."""
        jumps = (node for node in self.tree.nodes() if node.kind in JUMPING)
        return any(inner.kind == "field" for node in jumps for inner in node.nodes())

    def parts_of(self, needed: str, *allowed: str) -> Iterator["Formula"]:
        """Yields its largest parts that have the sense `needed`, and else only those `allowed`."""
        if needed not in self.senses:
            return
        if self.senses <= {needed, *allowed}:
            yield self
            return
        for child in self.tree.children:
            yield from dataclasses.replace(self, tree=child).parts_of(needed, *allowed)

    def numbers(self) -> dict[str, Value]:
        """Returns the parameters and tables, as `InAKernel` takes them."""
        tables = {
            f"{name}.{key}": array
            for name, grid in self.tables
            for key, array in grid.arrays.items()
        }
        return {**dict(self.parameters), **tables}

    def at(self, places: Places) -> Floats:
        """Evaluates it in NumPy."""
        tables = dict(self.tables)

        def look_up(name: str, *where: np.ndarray) -> Value:
            return tables[name](*where) if name in tables else places.fields.get(name, 1.0)

        evaluation = Evaluator(np, places, dict(self.parameters), look_up)
        with np.errstate(all="ignore"):
            found = evaluation.of(self.tree)
        given = (*places.position, *places.direction, places.state, places.time)
        shape = np.broadcast(*given, found).shape
        return np.broadcast_to(found, shape).astype(float)

    def constant(self) -> float:
        """Returns the value of a formula of parameters alone."""
        if self.senses:
            raise FormulaError(
                f"must be a number, or a formula of parameters alone, and '{self.text}' varies"
            )
        if self.scope is None and self.kinds & {"parameter", "table"}:
            raise Unbound(
                f"must be a number, not '{self.text}'; only a model's own numbers can name its "
                "parameters"
            )
        value = float(self.at(Places((np.float64(0),), ())))
        if not np.isfinite(value):
            raise FormulaError(f"must be a number, and '{self.text}' is {value}")
        return value

    @functools.cached_property
    def _size(self) -> float:
        if self.scope is None:
            return 1.0
        random, scope = np.random.default_rng(0), self.scope
        distances = np.geomspace(1e-3, 1e3, SAMPLES)
        offsets = random.normal(size=(len(scope.variables) + 5, SAMPLES)) * distances
        heading = offsets[: scope.dimensions] / np.linalg.norm(offsets[: scope.dimensions], axis=0)
        position = tuple(
            start + each
            for start, each in zip(scope.start[: scope.dimensions], offsets, strict=False)
        )
        states = random.integers(max(len(scope.states), 1), size=SAMPLES)
        pairs = zip(scope.variables, offsets[5:], strict=True)
        variables = {name: scope.first_values.get(name, 0) + each for name, each in pairs}
        times, ages = np.abs(offsets[3:5])
        sizes = np.abs(self.at(Places(position, tuple(heading), states, times, ages, variables)))
        sizes = sizes[np.isfinite(sizes) & (sizes > 1e-15)]
        typical = min(np.median(sizes), 1e15) if sizes.size else 1.0
        return float(f"{typical:.2g}")  # few digits, so that all machines agree

    def __float__(self) -> float:
        """Returns a rough size, for estimates of the work and for the range of a histogram.

        No result rests on it.
        """
        return self._size


# What a function in the kernel is given by name, beside the walker.
Arguments = dict[str, ArrayLike | Formula]
