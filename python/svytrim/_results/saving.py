"""Write files so that none is replaced unasked, and none is left half written."""

import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path

from .._checks.errors import SvytrimError, check_flag, listing
from .._checks.messages import option
from .._input.files.sources import is_input, note_written


class _NotWritten(SvytrimError, OSError):
    """The system refused, as it does when the disk is full."""


def checked_target(
    path: str | PathLike[str], suffixes: Collection[str], *, overwrite: bool
) -> Path:
    """To be called before the work is done."""
    check_flag("overwrite", overwrite)
    if not isinstance(path, (str, PathLike)):
        raise SvytrimError(f"The path must be a file's name, not {type(path).__name__}.")
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise SvytrimError(
            f"The extension of {target.name} is unknown. End the name with one of {listing(suffixes)}."
        )
    if target.is_dir():
        raise SvytrimError(f"{target} is a folder. Choose another name.")
    if is_input(target):
        raise SvytrimError(
            f"{target} is an input, which is never overwritten. Choose another name."
        )
    if any(map(is_input, target.resolve().parents)):
        raise SvytrimError(f"{target} would become part of an input folder. Choose another place.")
    if (target.exists() or target.is_symlink()) and not overwrite:
        raise SvytrimError(
            f"{target} exists. Choose another name, or add {option('overwrite', True)}."
        )
    if not target.parent.is_dir():
        raise SvytrimError(f"There is no folder {target.parent}. Make it first.")
    return target


def save(files: Mapping[Path, Callable[[Path], object]]) -> None:
    """Write these files of one folder beside their targets, and move them in once all are finished."""
    target = next(iter(files))
    try:
        with tempfile.TemporaryDirectory(prefix=".svytrim-", dir=target.parent) as folder:
            for target, write in files.items():
                write(Path(folder, target.name))
                _copy_permissions(target, Path(folder, target.name))
            for target in files:
                Path(folder, target.name).replace(target)
                note_written(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise _NotWritten(
            f"{target} could not be written: {cause}. Check the disk's space and the folder's permissions."
        ) from None


def _copy_permissions(old: Path, new: Path) -> None:
    if not old.exists():
        return
    shutil.copymode(old, new)
    for owner in -1, old.stat().st_uid:  # the group, and then the owner, as far as we may
        with suppress(AttributeError, OSError):
            os.chown(new, owner, old.stat().st_gid)
