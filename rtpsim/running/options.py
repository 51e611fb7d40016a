"""How a run is carried out. None of this is in its config."""

import dataclasses
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Union

from rtpsim.errors import InputError
from rtpsim.population.checkpoints import Checkpoints
from rtpsim.running.shards import Shard
from rtpsim.running.tasks import Hardware

if TYPE_CHECKING:
    import distributed


@dataclasses.dataclass(frozen=True)
class Options:
    output: Path | None = None
    force: bool = False
    shard: Shard = dataclasses.field(default_factory=Shard)
    scheduler: Union[str, "distributed.Client", None] = None
    hardware: Hardware = dataclasses.field(default_factory=Hardware)
    until_error: float | None = None
    of: str | None = None  # the observable whose error that is
    max_time: float | None = None
    checkpoint_interval: float = 30.0
    theory_time: float | None = None
    check_steps: bool = False
    refinement: float = 1.0  # by which all steps are shortened, to check them
    interrupt: threading.Event = dataclasses.field(default_factory=threading.Event)
    announce: Callable[[str], None] = lambda message: None
    progress: Callable[[int, int], None] = lambda done, total: None

    @property
    def checkpoints(self) -> Checkpoints | None:
        return Checkpoints.beside(self.output, self.checkpoint_interval) if self.output else None

    def __post_init__(self) -> None:
        for name in ("until_error", "max_time", "checkpoint_interval"):
            value = getattr(self, name)
            if value is not None and not value > 0:
                raise InputError(f"{name} must be above 0, not {value}")
        if self.of and self.until_error is None:
            raise InputError(f"'{self.of}' is named for a target error, but none is given")
