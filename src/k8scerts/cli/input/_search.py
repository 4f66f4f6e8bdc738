"""Finding the files, and the reasons in their surroundings to pass one over."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import IO, NamedTuple

from k8scerts._documents import Document, UnreadableError, documents
from k8scerts.cli.input._opening import STDIN, opened
from k8scerts.cli.input._scan import mentions
from k8scerts.models._internal import items_at, text_at

_NOT_MANIFESTS = {".git", ".hg", ".nox", ".tox", ".venv", "node_modules"}
_KUSTOMIZATIONS = ("kustomization.yaml", "kustomization.yml", "Kustomization")


class File(NamedTuple):
    name: str
    is_named: bool  # on the command line, and not found by a search
    excluded_by: str | None = None


class Exclusion(NamedTuple):
    """A pattern with no slash fits any name in a path. One with a slash starts at `base`."""

    pattern: str
    base: str = "."

    def fits(self, path: str, top: str) -> bool:
        pattern = self.pattern.rstrip("/")
        if "/" not in pattern:
            # Only below the folder that was asked for, lest a name above it exclude everything.
            return any(fnmatchcase(part, pattern) for part in _parts(path, top))
        if os.path.isabs(pattern):
            pattern = "/".join(_parts(pattern, self.base))
        wanted = pattern.removeprefix("./").split("/")
        return any(_starts_with(_parts(path, start), wanted) for start in (self.base, top))


def _parts(path: str, start: str) -> tuple[str, ...]:
    return Path(os.path.relpath(path, start)).parts


def _starts_with(parts: Sequence[str], patterns: Sequence[str]) -> bool:
    if not patterns:
        return True
    if patterns[0] == "**":
        return any(_starts_with(parts[skip:], patterns[1:]) for skip in range(len(parts) + 1))
    return (
        bool(parts) and fnmatchcase(parts[0], patterns[0]) and _starts_with(parts[1:], patterns[1:])
    )


def is_manifest(name: str) -> bool:
    return name.lower().endswith((".yaml", ".yml", ".json"))


def find_files(
    arguments: Sequence[str],
    exclusions: Sequence[Exclusion] = (),
    is_wanted: Callable[[str], bool] = is_manifest,
) -> Iterator[File]:
    """Each file once, and for a folder those at any depth in it."""
    is_folder = {name: name != STDIN and os.path.isdir(name) for name in arguments}
    named = {_identity(name) for name in arguments if not is_folder[name]}
    seen = set()
    for argument in is_folder:
        found = (
            _walk(argument, exclusions, is_wanted)
            if is_folder[argument]
            else [_named(argument, exclusions)]
        )
        for file in found:
            if (identity := _identity(file.name)) not in seen:
                seen.add(identity)
                yield file._replace(is_named=True) if identity in named else file


def _identity(name: str) -> object:
    try:
        status = None if name == STDIN else os.stat(name)
    except (OSError, ValueError):
        status = None
    return (status.st_dev, status.st_ino) if status and status.st_ino else name


def _named(name: str, exclusions: Sequence[Exclusion]) -> File:
    """pre-commit names every file, and must agree with a search of the same folder."""
    if not exclusions or name in (STDIN, ""):
        return File(name, True)
    top = str(Path(name).parent) if _parts(name, ".")[:1] == ("..",) else "."
    return File(name, True, _excluded_by(name, top, exclusions))


def _excluded_by(path: str, top: str, exclusions: Sequence[Exclusion]) -> str | None:
    return next((one.pattern for one in exclusions if one.fits(path, top)), None)


def _walk(
    top: str, exclusions: Sequence[Exclusion], is_wanted: Callable[[str], bool]
) -> Iterator[File]:
    folders = [str(Path(top))]
    while folders:
        folder = folders.pop()
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=attrgetter("name"))
        except OSError:
            yield File(folder, False)  # Reading it will say what is wrong.
            continue
        below = []
        for entry in entries:
            path = entry.name if folder == "." else entry.path
            is_folder = entry.is_dir(follow_symlinks=False) and entry.name not in _NOT_MANIFESTS
            # A pipe that nobody named would block for ever, and a broken link declares nothing.
            if not (is_folder or (is_wanted(path) and _is_file(entry))):
                continue
            excluded_by = _excluded_by(path, top, exclusions)
            if is_folder and not excluded_by:
                below.append(path)
            else:
                yield File(path, False, excluded_by)
        folders += reversed(below)


def _is_file(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_file()
    except OSError:  # such as a link to itself
        return False


class Charts:
    """Which files lie in a Helm chart. Each folder is looked at once."""

    def __init__(self) -> None:
        self._is_inside = cache(self._look_up)

    def is_template(self, name: str, content: IO[bytes]) -> bool:
        return name != STDIN and self._may_render(name) and mentions(content, [b"{{"])

    def _may_render(self, name: str) -> bool:
        """A chart renders its templates, and any other file that they load, but not its values."""
        folder, file = os.path.split(name)
        return self._is_inside(folder) and not (file.startswith("values") and _is_chart(folder))

    def _look_up(self, folder: str) -> bool:
        above = os.path.dirname(whole := os.path.abspath(folder))
        return _is_chart(whole) or (above != whole and self._is_inside(above))


def _is_chart(folder: str) -> bool:
    return os.path.isfile(os.path.join(folder, "Chart.yaml"))


class Kustomizations:
    """Which files some kustomization lists as patches. Each folder is read once, if at all."""

    def __init__(self, files: Iterable[File]) -> None:
        # A patch may lie outside the folder of the kustomization that uses it.
        self._unread = {
            Path(file.name).resolve().parent
            for file in files
            if file.name.endswith(_KUSTOMIZATIONS)
        }
        self._read: set[Path] = set()
        self._patches: set[Path] = set()

    def may_build(self, name: str) -> bool:
        folders = Path(name).resolve().parents
        return any(os.path.isfile(folder / one) for folder in folders for one in _KUSTOMIZATIONS)

    def lists_as_patch(self, name: str) -> bool:
        path = Path(name).resolve()
        for folder in {*self._unread, *path.parents} - self._read:
            self._read.add(folder)
            self._patches.update(_patches_of(folder))
        return path in self._patches


def _patches_of(folder: Path) -> Iterator[Path]:
    for path in (folder / name for name in _KUSTOMIZATIONS):
        if not os.path.isfile(path):  # Unlike Path's, it never raises.
            continue
        with suppress(UnreadableError), opened(str(path)) as file:
            for body in (one.value for one in documents(file) if isinstance(one, Document)):
                entries = (
                    entry
                    for key in ("patches", "patchesStrategicMerge", "patchesJson6902")
                    for entry in items_at(body, key)
                )
                names = (
                    entry if isinstance(entry, str) else text_at(entry, "path") for entry in entries
                )
                yield from (
                    Path(os.path.realpath(folder / name))
                    for name in names
                    if name and name.isprintable()
                )
