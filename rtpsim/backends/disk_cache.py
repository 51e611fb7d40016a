"""Keeps compiled kernels on disk, so that a later run need not compile them again.

Each file begins with a checksum. One that is cut short, or that another process is still writing,
is thus taken for missing, and no lock is needed. A cache that cannot be used only costs time.
"""

import contextlib
import hashlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import platformdirs

VARIABLE = "RTPSIM_CACHE"  # another folder, or "off"
MOST_BYTES = 64 * 2**20  # about 2000 kernels, and little of a quota on a cluster
SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _folder() -> Path | None:
    """Returns None if the cache is turned off, or if there is no home to put it in."""
    chosen = os.environ.get(VARIABLE)
    if chosen and chosen.lower() == "off":
        return None
    try:
        return Path(chosen or platformdirs.user_cache_dir("rtpsim")).expanduser() / "kernels"
    except RuntimeError:  # as for a user whom a container does not know
        return None


def _checksum(path: Path, content: bytes) -> bytes:
    """Covers the name too, so that one kernel's file never passes for another's."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != _checksum(path, content):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # marks it as used
    return content


def _remove_least_used(folder: Path) -> None:
    files = []
    for path in folder.glob(f"*{SUFFIX}"):
        with contextlib.suppress(FileNotFoundError):  # another process has removed it
            status = path.stat()
            files.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)


def _write(path: Path, content: bytes) -> None:
    with contextlib.suppress(OSError):
        # What lies there is run, so nobody else may write to it.
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.write_bytes(_checksum(path, content) + content)
        _remove_least_used(path.parent)


def read_or_make(key: Iterable[str], make: Callable[[], bytes]) -> bytes:
    """Returns what `make` gives, now or in an earlier run. The `key` is all that it depends on."""
    folder = _folder()
    if folder is None:
        return make()
    path = folder / (hashlib.sha256("\0".join(key).encode()).hexdigest() + SUFFIX)
    content = _read(path)
    if content is None:
        content = make()
        _write(path, content)
    return content
