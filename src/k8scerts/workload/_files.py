"""Following files that the kubelet replaces.

Nothing here takes a lock. Two threads may load the same new file, which does no harm, and so
neither a fork nor a log handler can find a lock held.
"""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import attrs

from k8scerts._common.text import printable
from k8scerts._common.time import format_time
from k8scerts.errors import PkiError
from k8scerts.pki import load_certificates
from k8scerts.requesting import Credential
from k8scerts.signing._internal import new_placeholder
from k8scerts.workload._log import Throttle, log

T = TypeVar("T")

_MOST_ATTEMPTS = 10


class Paths(NamedTuple):
    """The key and the chain may be one file. A client with no certificate has neither."""

    trust: Path
    key: Path | None
    chain: Path | None


@attrs.frozen(kw_only=True)
class PemFiles:
    """One version of a pod's files. Two are equal if nothing has changed between them.

    Attributes:
        key: The private key, not encrypted. It is empty if the identity has none.
        chain: Its certificates, leaf first.
        trust: The trust anchors. If the trust file is empty, this is one anchor whose key nobody
            holds. A library might take empty text to mean its old anchors, or the system's.
    """

    key: bytes = attrs.field(repr=False)
    chain: bytes = attrs.field(repr=False)
    trust: bytes = attrs.field(repr=False)


class Own(NamedTuple):
    """The pod's key and chain as PEM, and the time in which the whole chain is valid."""

    key: bytes
    chain: bytes
    not_before: datetime
    not_after: datetime


class Files:
    """The last good trust anchors and the last good credentials, each followed by itself.

    Args:
        try_out: Raises `PkiError` for files that we can read, but that their user cannot.
    """

    def __init__(self, paths: Paths, try_out: Callable[[PemFiles], object] | None = None) -> None:
        self._paths, self._try_out, self._throttle = paths, try_out, Throttle()
        self._trust = _Followed([paths.trust], self._load_trust)
        self._own = None
        if paths.key and paths.chain:
            self._own = _Followed(list(dict.fromkeys([paths.key, paths.chain])), self._load_own)

    def get(self) -> PemFiles:
        trust = self._trust.get()
        if not self._own:
            return PemFiles(key=b"", chain=b"", trust=trust)
        own = self._own.get()
        self._check_dates(own)
        return PemFiles(key=own.key, chain=own.chain, trust=trust)

    def _load_trust(self, contents: Sequence[bytes]) -> bytes:
        (text,) = contents
        if not text.strip():
            # The kubelet writes this on purpose, when an optional source finds no bundle.
            return new_placeholder(datetime.now(UTC)).pem.encode()
        trust = "".join(anchor.pem for anchor in load_certificates(text)).encode()
        if self._try_out:
            self._try_out(PemFiles(key=b"", chain=b"", trust=trust))
        return trust

    def _load_own(self, contents: Sequence[bytes]) -> Own:
        credential = Credential.from_pem(contents[0], contents[-1])
        own = Own(
            key=credential.key_pem.encode(),
            chain=credential.chain_pem.encode(),
            not_before=max(link.not_before for link in credential.chain),
            not_after=min(link.not_after for link in credential.chain),
        )
        if self._try_out:
            self._try_out(PemFiles(key=own.key, chain=own.chain, trust=b""))
        return own

    def _check_dates(self, own: Own) -> None:
        now = datetime.now(UTC)
        if now > own.not_after:
            self._throttle.warn(
                f"our own certificate in {self._paths.chain} expired at "
                f"{format_time(own.not_after)}, so peers refuse it; the kubelet has not replaced "
                "it, so check the signer, and delete the pod if its refresh was denied"
            )
        elif now < own.not_before:
            self._throttle.warn(
                f"our own certificate in {self._paths.chain} is not valid until "
                f"{format_time(own.not_before)}; check this node's clock and the signer's"
            )


class _Followed(Generic[T]):
    """What `load` made of the last version of some files that it could use."""

    def __init__(self, paths: Sequence[Path], load: Callable[[Sequence[bytes]], T]) -> None:
        self._paths, self._load = paths, load
        self._last_fault = ""
        self._refused: Sequence[bytes] = ()
        try:
            self._accept(*self._load_one_version())
        except OSError as error:
            raise PkiError(f"cannot load the identity: {error}") from error

    def get(self) -> T:
        known, value = self._version
        try:
            contents = self._read_if_there()
            if contents == self._refused:
                return value
            if contents != known:
                known, value = self._load_one_version()
                self._accept(known, value)
        except (OSError, PkiError) as error:
            # The fault is noted before it is logged, because a handler may bring us here again.
            fault = printable(str(error))
            if fault != self._last_fault:
                self._last_fault = fault
                log.warning("the last good files stay in use, as the new ones fail: %s", fault)
        else:
            self._last_fault, self._refused = "", ()
        return value

    def _accept(self, contents: Sequence[bytes], value: T) -> None:
        self._version = contents, value
        if not contents[0].strip():  # Only a trust file loads when it is empty.
            log.warning("%s is empty, so nobody is trusted", self._paths[0])

    def _read(self) -> list[bytes]:
        """Times and sizes can miss a change, and reading costs little beside a handshake."""
        contents = []
        for path in self._paths:
            with path.open("rb", buffering=0) as file:
                contents.append(file.readall())
        return contents

    def _read_if_there(self) -> list[bytes] | None:
        """A file is missing for a moment when the kubelet removes an old version."""
        try:
            return self._read()
        except FileNotFoundError:
            return None

    def _load_one_version(self) -> tuple[Sequence[bytes], T]:
        """A key and a chain may be from either side of a refresh, so a failure may be no fault."""
        for _ in range(_MOST_ATTEMPTS):
            contents = self._read_if_there()
            if contents is None:
                contents = self._read()
            try:
                return contents, self._load(contents)
            except PkiError as error:
                if contents == self._read_if_there():
                    self._refused = contents
                    raise PkiError(f"{self._paths[-1]}: {error}") from None
        raise PkiError(f"{self._paths[-1]} changes faster than it can be read")
