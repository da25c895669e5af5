"""The files under the paths that a user gives."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from drivers.files.wording import unopenable
from stream.errors import InputError

# A year of day files from ninety three-component stations.
MAX_FILES = 100_000


def walk(paths: Iterable[Path]) -> dict[Path, bool]:
    """Each file once, and whether it was named, as opposed to found in a folder."""
    files: dict[Path, bool] = {}
    seen: set[Path] = set()
    for path in paths:
        try:
            path.stat()
        except (OSError, ValueError) as error:
            raise unopenable(path, error) from error
        if not (path.is_dir() or path.is_file()):
            raise InputError(f"{path}: is a pipe or a device. Save the recording to a file.")
        for file in _files_under(path, seen) if path.is_dir() else [path]:
            if (real := file.resolve()) not in seen:
                seen.add(real)
                files[file] = file == path
            if len(files) > MAX_FILES:
                raise InputError(f"{path}: holds over {MAX_FILES} files. Give a folder within it.")
    return files


def _files_under(root: Path, seen: set[Path]) -> Iterator[Path]:
    """Hidden files are left out: a run's working files, and those that macOS leaves on a card."""
    for folder, subfolders, names in os.walk(root, followlinks=True):
        if (real := Path(folder).resolve()) in seen:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        paths = (Path(folder, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)
