"""What all laws have in common."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pydantic import BeforeValidator, Field, PlainSerializer

from rtpsim.basics.arrays import Floats, Plain
from rtpsim.basics.numbers import NonNegative
from rtpsim.basics.values import ConfigError, Frozen, listed
from rtpsim.errors import suggest
from rtpsim.plugins import Registry, is_built_in

Constants = dict[str, ArrayLike]  # the numbers that a law's functions get, by keyword
MOST_BINS = 3601  # edges, a tenth of a degree apart
Weights = Annotated[
    tuple[NonNegative, ...], listed(NonNegative), Field(min_length=1, max_length=MOST_BINS)
]


class Law(Frozen):
    """A part of a model that a config names.

    It has its parameters as fields, functions for the kernel, and its theory.
    """

    _waits_for_a_model = True
    law: ClassVar[str]
    key: ClassVar[str] = "law"  # under which a config names it
    _dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)  # that it can be used in
    registry: ClassVar[Registry[type["Law"]]]

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "law" in vars(cls):
            cls.registry.add(cls.law, cls)

    @classmethod
    def is_built_in(cls) -> bool:
        return is_built_in(cls)

    def constants(self) -> dict[str, Any]:
        """Returns the numbers that the sampler gets, by keyword.

        They are traced, so changing them compiles nothing.
        """
        return self.model_dump(exclude_none=True)

    def method(self, residual: bool, dtype: DTypeLike) -> dict[str, int]:
        """Returns more keywords for the sampler, which choose its method. They are compiled in."""
        return {}

    def to_mapping(self) -> dict[str, Any]:
        return {
            self.key: self.registry.name_of(self.law, type(self)),
            **self.model_dump(mode="json", exclude_none=True),
        }

    @classmethod
    def from_mapping(cls, given: "Law | Plain") -> Self:
        """Returns the law that `{law: name, ...}`, or a bare name, stands for."""
        if isinstance(given, cls):
            return given
        if isinstance(given, str):
            given = {cls.key: given}
        if not isinstance(given, Mapping) or cls.key not in given:
            raise ValueError(f"needs a key '{cls.key}'. {suggest('', cls.registry.members)}")
        try:
            chosen = cls.registry.find(given[cls.key] or "none")
        except ValueError as error:
            raise ConfigError(str(error), cls.key) from None
        fields = {key: value for key, value in given.items() if key != cls.key}
        return cast(Self, chosen.model_validate(fields))


def written_as(kind: type[Law]) -> tuple[BeforeValidator, PlainSerializer]:
    """Annotates a field that holds a law of that kind, which a config gives as a mapping."""
    return BeforeValidator(kind.from_mapping), PlainSerializer(lambda law: law.to_mapping())


def check_weights(weights: tuple[float, ...], count: int, per: str) -> None:
    if len(weights) != count:
        raise ConfigError(f"needs one weight per {per}: {count}, not {len(weights)}", "weights")
    if not any(weights):
        raise ConfigError("must not all be 0", "weights")


def check_histogram(edges: Floats, weights: tuple[float, ...]) -> None:
    check_weights(weights, len(edges) - 1, "bin")
    if np.any(np.diff(edges) <= 0):
        raise ConfigError("must increase", "edges")


def normalised(weights: tuple[float, ...]) -> Floats:
    return np.array(weights) / math.fsum(weights)
