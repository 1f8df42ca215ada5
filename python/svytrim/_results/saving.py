"""Write files so that none is replaced unasked, and none is left half written."""

import tempfile
from collections.abc import Callable, Collection, Mapping
from os import PathLike
from pathlib import Path

from .._checks.errors import SvytrimError, check_flag, listing
from .._checks.messages import option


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
    if (target.exists() or target.is_symlink()) and not overwrite:
        raise SvytrimError(
            f"{target} exists. Choose another name, or add {option('overwrite', True)}."
        )
    if not target.parent.is_dir():
        raise SvytrimError(f"There is no folder {target.parent}. Make it first.")
    return target


def save(files: Mapping[Path, Callable[[Path], object]]) -> None:
    """Write these files of one folder beside their targets, and move them in once all are finished."""
    with tempfile.TemporaryDirectory(prefix=".svytrim-", dir=next(iter(files)).parent) as folder:
        for target, write in files.items():
            write(Path(folder, target.name))
        for target in files:
            Path(folder, target.name).replace(target)
