"""Following files that the kubelet replaces."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import attrs

from k8scerts._common.text import printable
from k8scerts.errors import PkiError
from k8scerts.pki import load_certificates
from k8scerts.requesting import Credential

T = TypeVar("T")
Contents = dict[Path, bytes]

log = logging.getLogger("k8scerts.workload")

_MOST_ATTEMPTS = 10


class Paths(NamedTuple):
    """The key and the chain may be one file. A client with no certificate has neither."""

    trust: Path
    key: Path | None
    chain: Path | None

    def read(self) -> Contents:
        """Times and sizes can miss a change, and reading costs little beside a handshake."""
        contents = {}
        for path in filter(None, dict.fromkeys(self)):
            with path.open("rb", buffering=0) as file:
                contents[path] = file.readall()
        return contents


@attrs.frozen(kw_only=True)
class PemFiles:
    """One version of a pod's files. Two are equal if nothing has changed between them.

    Attributes:
        key: The private key, not encrypted. It is empty if the identity has none.
        chain: Its certificates, leaf first.
        trust: The trust anchors.
    """

    key: bytes = attrs.field(repr=False)
    chain: bytes = attrs.field(repr=False)
    trust: bytes = attrs.field(repr=False)


def pem_files(paths: Paths, contents: Contents) -> PemFiles:
    try:
        trust = "".join(anchor.pem for anchor in load_certificates(contents[paths.trust]))
    except PkiError as error:
        raise PkiError(f"{paths.trust}: {error}") from None
    if not (paths.key and paths.chain):
        return PemFiles(key=b"", chain=b"", trust=trust.encode())
    try:
        own = Credential.from_pem(contents[paths.key], contents[paths.chain])
    except PkiError as error:
        raise PkiError(f"{paths.chain}: {error}") from None
    return PemFiles(key=own.key_pem.encode(), chain=own.chain_pem.encode(), trust=trust.encode())


class Latest(Generic[T]):
    """What `load` made of the last version of the files that it could use."""

    def __init__(self, paths: Paths, load: Callable[[Contents], T]) -> None:
        self._paths, self._load, self._lock = paths, load, threading.Lock()
        self._logged = ""
        try:
            self._contents, self._value = self._one_version()
        except OSError as error:
            raise PkiError(f"cannot load the identity: {error}") from error

    def get(self) -> T:
        with self._lock:
            try:
                if self._read() != self._contents:
                    self._contents, self._value = self._one_version()
                self._logged = ""
            except (OSError, PkiError) as error:
                if self._logged != (cause := printable(str(error))):
                    self._logged = cause
                    log.warning("the last good files stay in use, as the new ones fail: %s", cause)
            return self._value

    def _read(self) -> Contents | None:
        """None if a file is missing, as it is for a moment when the kubelet removes a version."""
        try:
            return self._paths.read()
        except FileNotFoundError:
            return None

    def _one_version(self) -> tuple[Contents, T]:
        """OpenSSL opens the files by itself. So a load counts only if they are the same after."""
        failure: Exception = PkiError("the files change faster than they can be read")
        for _ in range(_MOST_ATTEMPTS):
            before = None
            try:
                value = self._load(before := self._paths.read())
            except (OSError, PkiError) as error:
                failure = error
                if before == self._read():
                    break
            else:
                if before == self._read():
                    return before, value
        raise failure
