"""Where the SPIFFE signer keeps its CAs. Each entry is a key and its certificates, as PEM."""

import base64
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from connection import Api


class Folder(NamedTuple):
    """Every `*.pem` in a folder."""

    path: Path

    def read(self) -> dict[str, bytes]:
        return {one.name: one.read_bytes() for one in self.path.iterdir() if one.suffix == ".pem"}

    def add(self, name: str, pem: str) -> None:
        """The file appears whole, for its owner alone. If another replica was first, it wins."""
        with tempfile.NamedTemporaryFile(dir=self.path, suffix=".part") as draft:
            draft.write(pem.encode())
            draft.flush()
            with suppress(FileExistsError):
                (self.path / name).hardlink_to(draft.name)

    def remove(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)


class Secret(NamedTuple):
    """Every entry of a Secret, which must exist."""

    namespace: str
    name: str

    def read(self) -> dict[str, bytes]:
        with Api() as api:
            data = api.call("GET", self._path()).get("data") or {}
        return {name: base64.b64decode(value) for name, value in data.items()}

    def add(self, name: str, pem: str) -> None:
        """If another replica was first, it wins."""
        self._change(lambda data: {name: base64.b64encode(pem.encode()).decode()} | data)

    def remove(self, name: str) -> None:
        self._change(lambda data: {key: value for key, value in data.items() if key != name})

    def _path(self) -> str:
        return f"/api/v1/namespaces/{quote(self.namespace, '')}/secrets/{quote(self.name, '')}"

    def _change(self, edit: Callable[[dict[str, str]], dict[str, str]]) -> None:
        with Api() as api:
            secret = api.call("GET", self._path())
            api.call("PUT", self._path(), secret | {"data": edit(secret.get("data") or {})})


def at(location: str) -> Folder | Secret:
    """`secret:NAMESPACE/NAME`, or the path of a folder."""
    if location.startswith("secret:"):
        namespace, _, name = location.removeprefix("secret:").partition("/")
        if not (namespace and name):
            raise ValueError(f"{location!r} is not secret:NAMESPACE/NAME")
        return Secret(namespace, name)
    if not Path(location).is_dir():
        raise ValueError(f"{location!r} is not a folder")
    return Folder(Path(location))
