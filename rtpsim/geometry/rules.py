"""What a surface does to a walker that hits it."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, TypeVar

from rtpsim.laws.symmetries import Kept
from rtpsim.plugins import Registry

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.basics.vectors import Vector
    from rtpsim.sampling.random import Random

ON_A_LINE = Kept.WALLS_ON_A_LINE | Kept.MASTER_EQUATION
_ANYWHERE = Kept.ISOTROPY | Kept.MEAN_CHORD
Truth = TypeVar("Truth")


class Effects(NamedTuple, Generic[Truth]):
    """What a hit does to a walker."""

    absorbs: Truth
    halts: Truth  # one that heads into the surface, in place of letting it slide
    mirrors: Truth  # any walker, also one that diffuses or is carried there
    aligns: Truth  # its heading, which then never points in
    passes: Truth
    turns: Truth  # one that swims into the surface


class Rule:
    """What a surface does. Subclass this, set `name`, and define `turned`.

    `turned(heading, normal, random)` is a static method in JAX. It returns the heading with which
    a walker leaves after it has swum into the surface. The vectors are unit ones, as tuples, and
    the normal points to where walkers live. A rule without it is a hard wall.
    """

    registry: ClassVar[Registry[type[Rule]]] = Registry("rule")
    name: ClassVar[str]
    turned: ClassVar[Callable[..., Vector] | None] = None
    does: ClassVar[str] = ""  # the one of its `Effects` that `turned` does not show
    keeps: ClassVar[Kept] = Kept.NOTHING

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            cls.registry.add(cls.name, cls)

    @classmethod
    def effects(cls) -> Effects[bool]:
        own = Effects(*(effect == cls.does for effect in Effects._fields))
        return own._replace(turns=cls.turned is not None)


class Absorb(Rule):
    """The walker's life ends there."""

    name = "absorb"
    does = "absorbs"
    keeps = _ANYWHERE | ON_A_LINE


class Slide(Rule):
    """A hard wall, which takes away the part of the velocity that leads into it."""

    name = "slide"
    keeps = _ANYWHERE | ON_A_LINE | Kept.TAYLOR_DISPERSION


class Stop(Rule):
    """The walker stays where it has arrived, until it heads away."""

    name = "stop"
    does = "halts"
    keeps = _ANYWHERE | Kept.TAYLOR_DISPERSION


class Align(Rule):
    """The heading is turned parallel to the surface."""

    name = "align"
    does = "aligns"
    keeps = _ANYWHERE


class Pass(Rule):
    """The walker goes through, and its crossing is counted."""

    name = "pass"
    does = "passes"
    keeps = Kept.ISOTROPY


class Reflect(Rule):
    """A mirror."""

    name = "reflect"
    does = "mirrors"
    keeps = Slide.keeps

    @staticmethod
    def turned(heading: Vector, normal: Vector, random: Random) -> Vector:
        twice = 2 * sum(u * n for u, n in zip(heading, normal, strict=True))
        return tuple(u - twice * n for u, n in zip(heading, normal, strict=True))


class Scatter(Rule):
    """The walker leaves at a random angle, by Lambert's cosine law."""

    name = "scatter"
    keeps = Stop.keeps

    @staticmethod
    def turned(heading: Vector, normal: Vector, random: Random) -> Vector:
        return random.by_cosine_law(normal)


@dataclasses.dataclass(frozen=True)
class Rules:
    """The rules of one surface. If it has several, one is drawn at each arrival."""

    members: tuple[type[Rule], ...]

    def __iter__(self) -> Iterator[type[Rule]]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    @property
    def effects(self) -> list[Effects[bool]]:
        return [rule.effects() for rule in self]

    @property
    def may(self) -> Effects[bool]:
        """What any of them does."""
        return Effects(*map(any, zip(*self.effects, strict=True)))

    @property
    def always(self) -> Effects[bool]:
        """What all of them do."""
        return Effects(*map(all, zip(*self.effects, strict=True)))

    def drawn(self, outcome: Array | None) -> Effects[Array | bool]:
        """Returns what the rule of that number does. What they all agree on is a plain bool."""

        def does(by_rule: tuple[bool, ...]) -> Array | bool:
            if all(by_rule) or not any(by_rule):
                return by_rule[0]
            chances = (outcome == number for number, own in enumerate(by_rule) if own)
            return functools.reduce(operator.or_, chances)

        return Effects(*map(does, zip(*self.effects, strict=True)))

    def hold(self, presses: bool) -> bool:
        """Returns whether a walker can stay on the surface.

        One that turns walkers holds them only if the model `presses` them where they do not head.
        """
        solid = (each for each in self.effects if not (each.absorbs or each.passes))
        return any(presses or not each.turns for each in solid)

    @property
    def let_slide(self) -> bool:
        """Whether a swimmer can go along the surface."""
        return any(
            not (each.absorbs or each.passes or each.turns or each.halts) for each in self.effects
        )

    @property
    def need_swimmers(self) -> bool:
        """Whether any acts only on a walker that swims up to the surface."""
        return any(
            each.halts or each.aligns or (each.turns and not each.mirrors) for each in self.effects
        )

    @property
    def keep(self) -> Kept:
        kept = functools.reduce(operator.and_, (rule.keeps for rule in self))
        return kept if len(self) == 1 else kept & _ANYWHERE
