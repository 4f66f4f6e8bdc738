"""Writing a volume to a folder as the kubelet does, so that all its files change at once.

Upstream: `AtomicWriter.Write` in pkg/volume/util/atomic_writer.go (Kubernetes).
"""

import os
import shutil
import tempfile
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from k8scerts._common.text import quote
from k8scerts.errors import ArgumentError
from k8scerts.kubelet import VolumeFile

_DATA = "..data"


def empty_folder(folder: str | os.PathLike[str]) -> Path:
    """Return a folder's absolute path. Make it if it is missing, and raise if it is not empty."""
    path = Path(folder).absolute()
    path.mkdir(parents=True, exist_ok=True)
    if any(path.iterdir()):
        raise ArgumentError(f"{quote(str(path))} is not empty; give a folder of its own")
    return path


def write_volume(folder: Path, files: Mapping[str, VolumeFile], now: datetime) -> None:
    """Replace all the files of a volume in one step.

    The files go in a new hidden folder. Each visible name is a link through `..data`, and one
    rename points `..data` at the new folder.
    """
    fresh = Path(tempfile.mkdtemp(prefix=f"..{now:%Y_%m_%d_%H_%M_%S}.", dir=folder))
    for name, file in files.items():
        path = fresh / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(file.content, "ascii")
        path.chmod(file.mode)
    fresh.chmod(0o755)

    data = folder / _DATA
    previous = data.resolve() if data.is_symlink() else None
    link = folder / f"{_DATA}_tmp"
    link.symlink_to(fresh.name)
    link.replace(data)

    for name in files:
        top_name, _, _ = name.partition("/")
        visible = folder / top_name
        if not visible.is_symlink():
            visible.symlink_to(f"{_DATA}/{top_name}")
    if previous:
        shutil.rmtree(previous)
