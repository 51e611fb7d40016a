"""Saves replicas that are under way, in a folder beside the result, so that a kill loses little.

The result itself holds only whole replicas. A file here serves only the very run that wrote it.
"""

import contextlib
import hashlib
import os
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtpsim.config.settings import Config
from rtpsim.errors import RtpsimError
from rtpsim.population.tallies import Saved
from rtpsim.results.tally import Range, Tally
from rtpsim.version import __version__


def _digest(config: Config) -> str:
    """More walkers may be asked for later, so their number does not count."""
    text = config.model_copy(update={"walkers": 1}).to_yaml()
    whole = repr((__version__, text, config.model._own_code.digests))
    return hashlib.sha256(whole.encode()).hexdigest()[:16]


class Checkpoints(NamedTuple):
    folder: Path
    interval: float  # seconds

    @classmethod
    def beside(cls, output: Path, interval: float) -> "Checkpoints":
        return cls(output.absolute().with_name(f"{output.name}.replicas"), interval)

    def _path(self, config: Config, walkers: Range) -> Path:
        return self.folder / f"{_digest(config)}-{walkers[0]}-{walkers[1]}.npz"

    def load(self, config: Config, walkers: Range) -> Saved | None:
        """Returns None unless there is a whole file. The replicas then begin again."""
        try:
            with np.load(self._path(config, walkers), allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, EOFError, ValueError, zipfile.BadZipFile):
            return None

    def save(self, config: Config, walkers: Range, saved: Saved) -> None:
        path = self._path(config, walkers)
        unfinished = path.with_suffix(".part")
        try:
            self.folder.mkdir(exist_ok=True)
            with unfinished.open("wb") as stream:
                np.savez(stream, allow_pickle=False, **saved)
                stream.flush()
                os.fsync(stream.fileno())
            unfinished.replace(path)
        except OSError as error:
            raise RtpsimError(
                f"cannot save the replicas in {self.folder}: {error.strerror}"
            ) from None

    def tidy(self, points: Iterable[tuple[Config, Tally]]) -> None:
        """Removes the files whose walkers are in the saved tallies, and those of other runs."""
        if not self.folder.is_dir():
            return
        tallies = {_digest(config): tally for config, tally in points}
        for path in self.folder.glob("*-*-*.npz"):
            digest, start, stop = path.stem.split("-")
            if digest not in tallies or not tallies[digest].missing((int(start), int(stop))):
                path.unlink(missing_ok=True)
                path.with_suffix(".part").unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # if some are still under way
            self.folder.rmdir()
