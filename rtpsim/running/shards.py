"""Splitting a run's walkers over the tasks of a job array."""

import os
import re
from typing import NamedTuple

from rtpsim.errors import InputError
from rtpsim.results.tally import Range


class Shard(NamedTuple):
    number: int = 0
    total: int = 1

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def range(self, walkers: int, unit: int = 1) -> Range:
        """In whole units, and in whole blocks where that costs no balance."""
        grain = max(unit, 1024 if walkers >= 2**16 * self.total else 1)
        start, stop = (
            walkers * n // self.total // grain * grain for n in (self.number, self.number + 1)
        )
        return start, walkers if self.number + 1 == self.total else stop

    @classmethod
    def parse(cls, text: str) -> "Shard":
        """'I/N'; 'slurm', for the task's place in its array; or 'slurm/N', where I is the task's
        id.
        """
        match = re.fullmatch(r"(\d+|slurm)(?:/(\d+))?", text.lower().replace(" ", ""))
        if not match or not (match[2] or match[1] == "slurm"):
            raise InputError(
                f"a shard is I/N, with I from 0 to N - 1, or 'slurm', or 'slurm/N'; not '{text}'"
            )
        if match[2]:
            shard = cls(_slurm("ID") if match[1] == "slurm" else int(match[1]), int(match[2]))
        else:
            first, count, step = (
                _slurm("MIN"),
                _slurm("COUNT"),
                int(os.environ.get("SLURM_ARRAY_TASK_STEP", 1)),
            )
            if _slurm("MAX") != first + (count - 1) * step:
                raise InputError(
                    "this Slurm array has gaps, so give the number of shards: --shard slurm/N"
                )
            shard = cls((_slurm("ID") - first) // step, count)
        if shard.number >= shard.total:
            raise InputError(f"there is no shard {shard}: in I/N, I counts from 0 to N - 1")
        return shard


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_ARRAY_TASK_{name}", "")
    if not value.isdecimal():
        raise InputError(
            f"SLURM_ARRAY_TASK_{name} is not set, so this is not a task of a Slurm job array"
        )
    return int(value)
