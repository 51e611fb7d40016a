"""What passes between the driver and a worker. Nothing here needs JAX."""

import dataclasses
from typing import Literal, NamedTuple

from rtpsim.config.settings import Config
from rtpsim.errors import InputError
from rtpsim.population.checkpoints import Checkpoints
from rtpsim.results.tally import Tally

Platform = Literal["auto", "cpu", "gpu", "tpu"]
Backend = Literal["auto", "native", "xla"]


@dataclasses.dataclass(frozen=True)
class Hardware:
    """Overrides for what is otherwise chosen from the machine. None of them changes the result."""

    device: Platform = "auto"
    threads: int | None = None
    batch_size: int | None = None
    block_size: int | None = None
    backend: Backend = "auto"

    def __post_init__(self) -> None:
        if self.device not in ("auto", "cpu", "gpu", "tpu"):
            raise InputError(f"the device must be auto, cpu, gpu or tpu, not '{self.device}'")
        if self.backend not in ("auto", "native", "xla"):
            raise InputError(f"the back end must be auto, native or xla, not '{self.backend}'")
        for name, value in (("threads", self.threads), ("batch size", self.batch_size)):
            if value is not None and value < 1:
                raise InputError(f"the {name} must be at least 1, not {value}")
        if self.block_size is not None and self.block_size not in [2**n for n in range(4, 25)]:
            raise InputError(
                f"the block size must be a power of two from 16 to 2^24, not {self.block_size}"
            )


class Task(NamedTuple):
    """One with no walkers only asks for the block size."""

    config: Config
    start: int
    stop: int
    hardware: Hardware
    diffusing: bool  # whether any point of the sweep diffuses, so that all can share one kernel
    share: int = 0  # about how many walkers each device will get, if that is not all
    refinement: float = 1.0  # by which all steps are shortened
    checkpoints: Checkpoints | None = None  # for the replicas of a population


class Outcome(NamedTuple):
    tally: Tally
    seconds: float  # without compilation
    compile_seconds: float
    block: int
    device: str
    jax_version: str
    backend: str
    notice: str = ""  # for the user
