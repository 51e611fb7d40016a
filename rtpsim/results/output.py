"""Writing files so that a crash, a full disk or a second process loses nothing."""

import contextlib
import errno
import fcntl
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from rtpsim.errors import InputError, RtpsimError
from rtpsim.results import hdf5
from rtpsim.results.result import Result

File = str | os.PathLike[str]


def _sibling(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


def write_atomically(path: Path, content: bytes | Iterator[bytes]) -> None:
    """At any moment the path holds the old file or the new one, whole."""
    path = path.resolve()
    partial = _sibling(path, "tmp")
    try:
        with partial.open("wb") as stream:
            stream.writelines([content] if isinstance(content, bytes) else content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        cause = error.strerror if path.parent.is_dir() else "its folder is gone"
        kept = "; the last good file is kept" if path.exists() else ""
        raise RtpsimError(f"cannot save {path}: {cause}{kept}") from None


def save(result: Result, path: Path) -> None:
    write_atomically(path, hdf5.to_bytes(result))


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The operating system drops the lock when its process dies, so a lock file left behind blocks
    nothing.
    """
    while True:
        with path.open("ab") as stream:
            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                # the latter on file systems that emulate flock
                if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
                    raise BlockingIOError from None
                warnings.warn(
                    f"{path.parent} has no file locks: start only one run for each output",
                    stacklevel=1,
                )
            if not (path.exists() and os.path.samestat(os.fstat(stream.fileno()), path.stat())):
                continue  # its last holder removed this file just as we opened it
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    path.unlink()
            return


@contextlib.contextmanager
def claimed(path: Path, may_exist: bool) -> Iterator[None]:
    """Shows before any work that `path` can be written, and keeps other processes off it."""
    if path.exists() and not path.is_file():
        raise InputError(
            f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a regular file'}"
        )
    if not path.resolve().parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(_locked(_sibling(path.resolve(), "lock")))
        except BlockingIOError:
            raise InputError(f"another process is writing {path}") from None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        if path.exists() and not may_exist:
            raise InputError(
                f"{path} exists; choose another name with -o, or overwrite it with --force"
            )
        yield


@contextlib.contextmanager
def saving(output: File | None, force: bool) -> Iterator[Callable[[Result], Result]]:
    """Claims the file before the work, and yields a function that stores a result and returns
    it.
    """

    def store(result: Result) -> Result:
        if output is not None:
            save(result, Path(output))
        return result

    with contextlib.nullcontext() if output is None else claimed(Path(output), may_exist=force):
        yield store
