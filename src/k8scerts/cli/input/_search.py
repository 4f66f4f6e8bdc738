"""Finding the files that the arguments stand for."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from k8scerts.cli.input._opening import STDIN

_FOLDERS_NOT_SEARCHED = {".git", ".hg", ".nox", ".tox", ".venv", "node_modules"}


class File(NamedTuple):
    """A file to read, or a path that is excluded.

    Attributes:
        is_named: Whether it was on the command line, and not only found in a folder.
        excluded_by: The pattern that excludes it, if any.
    """

    name: str
    is_named: bool
    excluded_by: str | None = None


class Exclusion(NamedTuple):
    """A pattern of paths to skip.

    A pattern with no slash fits any name in a path. One with a slash starts at `base`, or at the
    folder that is searched.
    """

    pattern: str
    base: str = "."

    def fits(self, path: str, top: str) -> bool:
        """Return whether it excludes a path that was found in a search of the folder `top`."""
        pattern = self.pattern.rstrip("/")
        if "/" not in pattern:
            # Only the names below `top` count. One above it would exclude everything.
            return any(fnmatchcase(part, pattern) for part in _parts(path, top))
        if os.path.isabs(pattern):
            pattern = "/".join(_parts(pattern, self.base))
        patterns = pattern.removeprefix("./").split("/")
        return any(_starts_with(_parts(path, start), patterns) for start in (self.base, top))


def _parts(path: str, start: str) -> tuple[str, ...]:
    """Return the names on the way from `start` to `path`."""
    return Path(os.path.relpath(path, start)).parts


def _starts_with(parts: Sequence[str], patterns: Sequence[str]) -> bool:
    """Return whether the first parts of a path fit the patterns. `**` fits any number of parts."""
    if not patterns:
        return True
    pattern, *later_patterns = patterns
    if pattern == "**":
        return any(_starts_with(parts[skip:], later_patterns) for skip in range(len(parts) + 1))
    if not parts:
        return False
    return fnmatchcase(parts[0], pattern) and _starts_with(parts[1:], later_patterns)


def is_manifest(name: str) -> bool:
    """Return whether a file is named like YAML or JSON."""
    return name.lower().endswith((".yaml", ".yml", ".json"))


def find_files(
    arguments: Sequence[str],
    exclusions: Sequence[Exclusion] = (),
    is_wanted: Callable[[str], bool] = is_manifest,
) -> Iterator[File]:
    """Yield the files that the arguments name, and those at any depth in the folders they name.

    Each file comes once, however many paths lead to it. An excluded path comes too, marked so.

    Args:
        is_wanted: Says from its path whether a file in a folder is to be read.
    """
    folders = {name for name in arguments if name != STDIN and os.path.isdir(name)}
    named = {_identity(name) for name in arguments if name not in folders}
    seen = set()
    for argument in dict.fromkeys(arguments):
        files: Iterable[File]
        if argument in folders:
            files = _walk(argument, exclusions, is_wanted)
        else:
            files = [_named(argument, exclusions)]
        for file in files:
            identity = _identity(file.name)
            if identity not in seen:
                seen.add(identity)
                yield file._replace(is_named=True) if identity in named else file


def _identity(name: str) -> object:
    """Return a value that is the same for all paths to one file; failing that, the name."""
    if name == STDIN:
        return name
    try:
        status = os.stat(name)
    except (OSError, ValueError):
        return name
    if not status.st_ino:  # Some file systems give their files no numbers.
        return name
    return status.st_dev, status.st_ino


def _named(name: str, exclusions: Sequence[Exclusion]) -> File:
    """Return a file that was named on the command line.

    It can be excluded too: pre-commit names every file, and must agree with a search of the folder.
    """
    if not exclusions or name in (STDIN, ""):
        return File(name, is_named=True)
    is_outside_current_folder = _parts(name, ".")[:1] == ("..",)
    top = str(Path(name).parent) if is_outside_current_folder else "."
    return File(name, is_named=True, excluded_by=_excluded_by(name, top, exclusions))


def _excluded_by(path: str, top: str, exclusions: Sequence[Exclusion]) -> str | None:
    """Return the first pattern that excludes a path, if any."""
    for exclusion in exclusions:
        if exclusion.fits(path, top):
            return exclusion.pattern
    return None


def _walk(
    top: str, exclusions: Sequence[Exclusion], is_wanted: Callable[[str], bool]
) -> Iterator[File]:
    """Yield a folder's files by name, and then those of its folders. No link to one is followed."""
    stack = [str(Path(top))]
    while stack:
        folder = stack.pop()
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=attrgetter("name"))
        except OSError:
            yield File(folder, is_named=False)  # Reading it will say what is wrong.
            continue
        subfolders = []
        for entry in entries:
            path = entry.name if folder == "." else entry.path
            is_folder = (
                entry.is_dir(follow_symlinks=False) and entry.name not in _FOLDERS_NOT_SEARCHED
            )
            # A pipe that nobody named would block for ever, and a broken link declares nothing.
            if not (is_folder or (is_wanted(path) and _is_file(entry))):
                continue
            excluded_by = _excluded_by(path, top, exclusions)
            if is_folder and not excluded_by:
                subfolders.append(path)
            else:
                yield File(path, is_named=False, excluded_by=excluded_by)
        stack += reversed(subfolders)


def _is_file(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_file()
    except OSError:  # such as a link to itself
        return False
