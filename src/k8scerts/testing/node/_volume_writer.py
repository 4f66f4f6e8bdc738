"""Writing a volume to a folder as the kubelet does, so that all its files change at once."""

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
    path = Path(folder).absolute()
    path.mkdir(parents=True, exist_ok=True)
    if any(path.iterdir()):
        raise ArgumentError(f"{quote(str(path))} is not empty; give a folder of its own")
    return path


def write_volume(folder: Path, files: Mapping[str, VolumeFile], now: datetime) -> None:
    """Each name is a link through `..data`, which one rename points at a new folder."""
    fresh = Path(tempfile.mkdtemp(prefix=f"..{now:%Y_%m_%d_%H_%M_%S}.", dir=folder))
    for name, file in files.items():
        (path := fresh / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(file.content, "ascii")
        path.chmod(file.mode)
    fresh.chmod(0o755)

    data = folder / _DATA
    previous = data.resolve() if data.is_symlink() else None
    (link := folder / f"{_DATA}_tmp").symlink_to(fresh.name)
    link.replace(data)
    for top in {name.partition("/")[0] for name in files}:
        if not (folder / top).is_symlink():
            (folder / top).symlink_to(f"{_DATA}/{top}")
    if previous:
        shutil.rmtree(previous)
