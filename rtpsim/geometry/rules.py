"""What a surface does to a walker that hits it."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from rtpsim.laws.symmetries import Kept
from rtpsim.plugins import Registry

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.sampling.random import Random

Vector = tuple["Array", ...]
ON_A_LINE = Kept.WALLS_ON_A_LINE | Kept.MASTER_EQUATION
_ANYWHERE = Kept.ISOTROPY | Kept.MEAN_CHORD


class Rule:
    """Subclass this, set `name`, and define `turned(heading, normal, random)`, which returns the
    heading to leave with.

    It is a static method in JAX, for a walker that swims into the surface. The vectors are unit
    ones, as tuples, and the normal points to where walkers live. A rule without it is a hard wall.
    """

    registry: ClassVar[Registry[type[Rule]]] = Registry("rule")
    name: ClassVar[str]
    turned: ClassVar[Callable[..., Any] | None] = None
    absorbs: ClassVar[bool] = False
    halts: ClassVar[bool] = False  # a walker that heads into it, in place of letting it slide
    # whether it turns any walker, also one that diffuses or is carried there
    mirrors: ClassVar[bool] = False
    # whether it keeps the heading of a walker on it from pointing in
    aligns: ClassVar[bool] = False
    passes: ClassVar[bool] = False
    keeps: ClassVar[Kept] = Kept.NOTHING

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            cls.registry.add(cls.name, cls)

    @classmethod
    def holds(cls, presses: bool) -> bool:
        """Whether a walker can stay on it, in a model that `presses` walkers where they do not
        head, or does not.
        """
        return not (cls.absorbs or cls.passes) and (presses or cls.turned is None)

    @classmethod
    def needs_swimmers(cls) -> bool:
        """Whether it acts only on a walker that swims up to it."""
        return cls.halts or cls.aligns or (cls.turned is not None and not cls.mirrors)


class Absorb(Rule):
    name, absorbs, keeps = "absorb", True, _ANYWHERE | ON_A_LINE


class Slide(Rule):
    name, keeps = "slide", _ANYWHERE | ON_A_LINE | Kept.TAYLOR_DISPERSION


class Stop(Rule):
    name, halts, keeps = "stop", True, _ANYWHERE | Kept.TAYLOR_DISPERSION


class Align(Rule):
    name, aligns, keeps = "align", True, _ANYWHERE


class Pass(Rule):
    name, passes, keeps = "pass", True, Kept.ISOTROPY


class Reflect(Rule):
    name, mirrors, keeps = "reflect", True, Slide.keeps

    @staticmethod
    def turned(heading: Vector, normal: Vector, random: Random) -> Vector:
        twice = 2 * sum(u * n for u, n in zip(heading, normal, strict=True))
        return tuple(u - twice * n for u, n in zip(heading, normal, strict=True))


class Scatter(Rule):
    name, keeps = "scatter", Stop.keeps

    @staticmethod
    def turned(heading: Vector, normal: Vector, random: Random) -> Vector:
        return random.by_cosine_law(normal)


class Mixture:
    """Rules of which one is drawn at each arrival.

    It answers as a rule does, for what any of them may do.
    """

    def __init__(self, *rules: type[Rule]) -> None:
        self.rules, self.turned = rules, next(filter(None, (each.turned for each in rules)), None)
        self.absorbs, self.passes = (
            any(each.absorbs for each in rules),
            any(each.passes for each in rules),
        )
        self.aligns = any(each.aligns for each in rules)
        self.halts = all(each.halts for each in rules if each.holds(False)) and any(
            each.halts for each in rules
        )
        self.keeps = functools.reduce(operator.and_, (each.keeps for each in rules), _ANYWHERE)

    def holds(self, presses: bool) -> bool:
        return any(each.holds(presses) for each in self.rules)

    def needs_swimmers(self) -> bool:
        return any(each.needs_swimmers() for each in self.rules)
