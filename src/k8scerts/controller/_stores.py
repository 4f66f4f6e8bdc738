"""The two stores of CAs that come with the controller. An entry is a key and its chain."""

import base64
import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote as url_quote

from k8scerts._common.text import quote
from k8scerts.controller._calls import call
from k8scerts.controller._services import services
from k8scerts.errors import ArgumentError, SigningError
from k8scerts.signing import AddCA, CertificateAuthority, RemoveCA
from k8scerts.signing._internal import CHOICE, has_key

_SECRET = "secret:"


def store_at(location: str | os.PathLike[str]) -> "Folder | Secret":
    """Return the store at `secret:NAMESPACE/NAME`, or in a folder."""
    if isinstance(location, str) and location.startswith(_SECRET):
        parts = location.removeprefix(_SECRET).split("/")
        if len(parts) != 2 or not all(parts):
            raise ArgumentError(f"the store {quote(location)} is not secret:NAMESPACE/NAME")
        return Secret(parts[0], parts[1])
    # An empty text would mean the current folder, and is more likely a variable that is not set.
    if not os.fspath(location) or not Path(location).is_dir():
        raise ArgumentError(
            f"the store {os.fspath(location)!r} is neither a folder nor secret:NAMESPACE/NAME"
        )
    return Folder(Path(location))


class Folder:
    """Every `*.pem` in a folder, and its `choice.txt`."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> dict[str, bytes | OSError]:
        entries: dict[str, bytes | OSError] = {}
        for file in self._path.iterdir():
            if file.suffix != ".pem" and file.name != CHOICE:
                continue
            try:
                entries[file.name] = file.read_bytes()
            except OSError as error:
                if os.path.lexists(file):  # Or else another replica has just removed it.
                    entries[file.name] = error
        return entries

    def add(self, write: AddCA) -> None:
        """Write the file in one step, for its owner alone, unless another replica was first."""
        with tempfile.NamedTemporaryFile(dir=self._path, suffix=".part") as draft:
            draft.write(write.generate())
            draft.flush()
            os.fsync(draft.fileno())  # Its anchor is about to go out, so the key must not be lost.
            with suppress(FileExistsError):
                (self._path / write.name).hardlink_to(draft.name)
        if os.name == "posix":  # Nor must its name.
            folder = os.open(self._path, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def remove(self, write: RemoveCA) -> None:
        file = self._path / write.name
        with suppress(FileNotFoundError):
            if file.read_bytes() == write.entry:
                file.unlink()


class Secret:
    """Every entry of a Secret, which must exist. Each write carries its resourceVersion."""

    def __init__(self, namespace: str, name: str) -> None:
        self._path = f"/api/v1/namespaces/{url_quote(namespace, '')}/secrets/{url_quote(name, '')}"

    async def read(self) -> dict[str, bytes]:
        secret = await services().api.call("get", self._path)
        return {name: base64.b64decode(text) for name, text in (secret.get("data") or {}).items()}

    async def add(self, write: AddCA) -> None:
        secret = await services().api.call("get", self._path)
        data = secret.get("data") or {}
        if write.name not in data:
            data[write.name] = base64.b64encode(write.generate()).decode()
            await services().api.call("update", self._path, secret | {"data": data})

    async def remove(self, write: RemoveCA) -> None:
        secret = await services().api.call("get", self._path)
        data = secret.get("data") or {}
        if base64.b64decode(data.pop(write.name, "")) == write.entry:
            await services().api.call("update", self._path, secret | {"data": data})


class WithoutKeys:
    """A folder or a Secret in which an entry may be only the certificates of a CA."""

    def __init__(self, store: Folder | Secret) -> None:
        self._store, self.add, self.remove = store, store.add, store.remove

    async def read(self) -> dict[str, bytes | CertificateAuthority | OSError]:
        read: Callable[[], Any] = self._store.read
        entries: Mapping[str, bytes | OSError] = await call("it", read)
        return {name: _as_a_ca(entry) for name, entry in entries.items()}


def _as_a_ca(entry: bytes | OSError) -> bytes | CertificateAuthority | OSError:
    """Return the CA of an entry that has no key. Any other entry is the rotator's to judge."""
    with suppress(SigningError):
        if isinstance(entry, bytes) and not has_key(ca := CertificateAuthority.from_pem(entry)):
            return ca
    return entry
