"""What duration laws and turn laws have in common."""

from collections.abc import Mapping
from typing import Any, ClassVar

from rtpsim.basics.values import Frozen, Mistake
from rtpsim.errors import suggest
from rtpsim.plugins import Registry


class Law(Frozen):
    """A distribution: its parameters as fields, a sampler for the kernel, and a transform for the theory."""

    law: ClassVar[str]
    registry: ClassVar[Registry[type["Law"]]]

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "law" in vars(cls):
            cls.registry.add(cls.law, cls)

    def constants(self) -> dict[str, Any]:
        """The numbers that the sampler gets, by keyword. They are traced, so changing them compiles nothing."""
        return self.model_dump(exclude_none=True)

    def to_mapping(self) -> dict[str, Any]:
        return {"law": self.law, **self.model_dump(mode="json", exclude_none=True)}

    @classmethod
    def from_mapping(cls, given: Any) -> Any:
        """The law that `{law: name, ...}`, or a bare name, stands for."""
        if isinstance(given, cls):
            return given
        if isinstance(given, str):
            given = {"law": given}
        if not isinstance(given, Mapping) or "law" not in given:
            raise ValueError(f"needs a key 'law'. {suggest('', cls.registry.members)}")
        try:
            chosen = cls.registry.find(given["law"] or "none")
        except ValueError as error:
            raise Mistake(str(error), "law") from None
        return chosen.model_validate({key: value for key, value in given.items() if key != "law"})
