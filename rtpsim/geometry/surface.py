"""What walls and media have in common: a rule, or several with weights."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, TypeAdapter, WithJsonSchema

from rtpsim.basics.arrays import Plain
from rtpsim.basics.varying import Settings, VaryingSize, written
from rtpsim.formulas.formula import Formula
from rtpsim.geometry.rules import ON_A_LINE, Effects, Rule, Rules
from rtpsim.laws.base import Law
from rtpsim.laws.symmetries import Kept
from rtpsim.plugins import plain_name

Weighted = tuple[tuple[str, float | Formula], ...]  # each rule's name, and a number or a formula


def _known(name: Plain) -> str:
    Rule.registry.find(name)
    return plain_name(name)


def _read_rule(given: Plain) -> str | Weighted:
    """Weights of which only one is above 0 are that rule."""
    if isinstance(given, tuple) and all(isinstance(each, tuple) for each in given):
        given = dict(given)
    if not isinstance(given, Mapping):
        return _known(given)
    weights = TypeAdapter(dict[str, VaryingSize]).validate_python(
        {_known(name): each for name, each in given.items()}
    )
    if len(weights) < len(given):
        raise ValueError("names a rule twice")
    if any(isinstance(each, Formula) for each in weights.values()):
        if len(weights) == 1:
            raise ValueError("needs a second rule, for where that formula is 0")
        return tuple(weights.items())
    positive = {name: weight for name, weight in weights.items() if weight}
    if not positive:
        raise ValueError("needs a weight above 0")
    return tuple(positive.items()) if len(positive) > 1 else next(iter(positive))


_NAMES = {"enum": list(Rule.registry.members)}
_BY_WEIGHT = {
    "type": "object",
    "propertyNames": _NAMES,
    "additionalProperties": {"type": ["number", "string"]},
}
_AS_A_RULE = (
    PlainValidator(_read_rule),
    PlainSerializer(
        lambda rule: rule if isinstance(rule, str) else {name: written(each) for name, each in rule}
    ),
    WithJsonSchema({"anyOf": [_NAMES, _BY_WEIGHT]}),
)


class Surface(Law):
    """A wall or a medium."""

    rule: Annotated[str | Weighted, *_AS_A_RULE]
    enter: str | None = None
    set: Settings = None

    @property
    def rule_weights(self) -> dict[str, float | Formula]:
        return {self.rule: 1.0} if isinstance(self.rule, str) else dict(self.rule)

    @property
    def rules(self) -> Rules:
        return Rules(tuple(map(Rule.registry.find, self.rule_weights)))

    @property
    def may(self) -> Effects[bool]:
        """What any of its rules does."""
        return self.rules.may

    @property
    def has_chance(self) -> bool:
        """Whether it is sure to draw among its rules.

        Formulas may well leave only one at each place.
        """
        weights = self.rule_weights.values()
        return sum(not isinstance(each, Formula) and each > 0 for each in weights) > 1

    def shape_keeps(self) -> Kept:
        return Kept.NOTHING

    def keeps(self) -> Kept:
        if any(isinstance(each, Formula) for each in self.rule_weights.values()):
            return Kept.NOTHING
        return self.shape_keeps() & self.rules.keep & ~(ON_A_LINE if self.enter else Kept.NOTHING)

    @property
    def needs_swimmers(self) -> bool:
        """Whether it acts only on a walker that swims up to it."""
        return self.rules.need_swimmers or self.enter is not None
