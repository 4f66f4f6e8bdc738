"""What the folders around a file say of it: that it is a Helm template, or a kustomize patch."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

from k8scerts._documents import Document, UnreadableError, documents
from k8scerts.cli.input._opening import STDIN, opened
from k8scerts.cli.input._scan import mentions
from k8scerts.cli.input._search import File
from k8scerts.models._internal import items_at, text_at

_KUSTOMIZATIONS = ("kustomization.yaml", "kustomization.yml", "Kustomization")
_PATCH_LISTS = ("patches", "patchesStrategicMerge", "patchesJson6902")


class Charts:
    """Which files lie in a Helm chart. Each folder is looked at once."""

    def __init__(self) -> None:
        self._is_inside = cache(self._look_up)

    def is_template(self, name: str, content: IO[bytes]) -> bool:
        """Return whether a file is in a chart, and has `{{` in it."""
        return name != STDIN and self._may_render(name) and mentions(content, [b"{{"])

    def _may_render(self, name: str) -> bool:
        """Return whether Helm may render a file. A template can load any but the values."""
        folder, file = os.path.split(name)
        if not self._is_inside(folder):
            return False
        is_values = file.startswith("values") and _is_chart(folder)
        return not is_values

    def _look_up(self, folder: str) -> bool:
        """Return whether a folder, or any above it, is a chart."""
        absolute = os.path.abspath(folder)
        if _is_chart(absolute):
            return True
        parent = os.path.dirname(absolute)
        return parent != absolute and self._is_inside(parent)


def _is_chart(folder: str) -> bool:
    return os.path.isfile(os.path.join(folder, "Chart.yaml"))


class Kustomizations:
    """Which files some kustomization lists as patches. Each folder is read once, if at all."""

    def __init__(self, files: Iterable[File]) -> None:
        # A patch may lie outside the folder of the kustomization that uses it.
        self._folders_in_input = {
            Path(file.name).resolve().parent
            for file in files
            if file.name.endswith(_KUSTOMIZATIONS)
        }
        self._folders_read: set[Path] = set()
        self._patches: set[Path] = set()

    def may_build(self, name: str) -> bool:
        """Return whether there is a kustomization beside a file, or in a folder above it."""
        return any(_kustomizations_in(folder) for folder in Path(name).resolve().parents)

    def lists_as_patch(self, name: str) -> bool:
        """Return whether a kustomization in the input, or above the file, lists it as a patch."""
        path = Path(name).resolve()
        folders = {*self._folders_in_input, *path.parents}
        for folder in folders - self._folders_read:
            self._folders_read.add(folder)
            self._patches.update(_patches_of(folder))
        return path in self._patches


def _kustomizations_in(folder: Path) -> list[Path]:
    # Unlike `Path.is_file`, `os.path.isfile` never raises.
    return [folder / name for name in _KUSTOMIZATIONS if os.path.isfile(folder / name)]


def _patches_of(folder: Path) -> Iterator[Path]:
    """Yield the real path of each patch file that a folder's kustomization lists."""
    for path in _kustomizations_in(folder):
        with suppress(UnreadableError), opened(str(path)) as file:
            for document in documents(file):
                if isinstance(document, Document):
                    for name in _patch_names(document.value):
                        yield Path(os.path.realpath(folder / name))


def _patch_names(kustomization: Any) -> Iterator[str]:
    for key in _PATCH_LISTS:
        for entry in items_at(kustomization, key):
            name = entry if isinstance(entry, str) else text_at(entry, "path")
            if name and name.isprintable():  # A text of several lines is itself the patch.
                yield name
