"""The files that this process has read as data, so that no write replaces one."""

from contextlib import suppress
from pathlib import Path

# A file is known by its place on its device, whatever its name, and by when it was last changed.
_read: set[tuple[int, ...]] = set()
_written: set[tuple[int, ...]] = set()


def _identity(path: Path) -> tuple[int, ...]:
    found = path.stat()
    return found.st_dev, found.st_ino, found.st_mtime_ns


def note_read(*paths: Path) -> None:
    _read.update(map(_identity, paths))


def note_written(path: Path) -> None:
    _written.add(_identity(path))


def is_input(path: Path) -> bool:
    """A file that svytrim has just written itself, and that was read back, is none."""
    with suppress(OSError):
        return _identity(path) in _read - _written
    return False
