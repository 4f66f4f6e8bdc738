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
    """Where a pod's files are.

    The key and the chain may be one file. A client with no certificate has neither.
    """

    trust: Path
    key: Path | None
    chain: Path | None


@attrs.frozen(kw_only=True)
class PemFiles:
    """One version of a pod's files, as PEM. Two are equal if nothing has changed between them.

    Attributes:
        key: The private key, not encrypted. It is empty if the identity has none.
        chain: Its certificates, leaf first.
        trust: The trust anchors. It is never empty, because a library might then use its old
            anchors or the system's. For an empty trust file, it is one anchor whose key nobody
            holds.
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
    """The last good trust anchors and the last good credentials.

    A fault in one of the two does not hold back a new version of the other.

    Args:
        try_out: Raises `PkiError` for files that we can read, but that their user cannot.
    """

    def __init__(self, paths: Paths, try_out: Callable[[PemFiles], object] | None = None) -> None:
        self._paths = paths
        self._try_out = try_out
        self._throttle = Throttle()
        self._trust = _Followed([paths.trust], self._load_trust)
        self._own = None
        if paths.key and paths.chain:
            own_paths = [paths.key]
            if paths.chain != paths.key:
                own_paths.append(paths.chain)
            self._own = _Followed(own_paths, self._load_own)

    def get(self) -> PemFiles:
        """Read the files again, and return the last good version."""
        trust = self._trust.get()
        if not self._own:
            return PemFiles(key=b"", chain=b"", trust=trust)
        own = self._own.get()
        self._check_dates(own)
        return PemFiles(key=own.key, chain=own.chain, trust=trust)

    def _load_trust(self, contents: Sequence[bytes]) -> bytes:
        """Return the anchors of a trust file as plain PEM."""
        (text,) = contents
        if not text.strip():
            # The kubelet writes this on purpose, when an optional source finds no bundle.
            return new_placeholder(datetime.now(UTC)).pem.encode()
        trust = "".join(anchor.pem for anchor in load_certificates(text)).encode()
        if self._try_out:
            self._try_out(PemFiles(key=b"", chain=b"", trust=trust))
        return trust

    def _load_own(self, contents: Sequence[bytes]) -> Own:
        """Return the key and the chain, from the contents of their one or two files."""
        key_file, chain_file = contents[0], contents[-1]  # They may be the same file.
        credential = Credential.from_pem(key_file, chain_file)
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
        """Log a warning if our own chain is not valid now. It is used all the same."""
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
    """A value that is loaded from some files, and loaded again when they change.

    Args:
        load: Makes the value from the content of each file, or raises `PkiError`.
    """

    def __init__(self, paths: Sequence[Path], load: Callable[[Sequence[bytes]], T]) -> None:
        self._paths, self._load = paths, load
        self._last_fault = ""  # so that a fault is logged once
        self._refused: Sequence[bytes] = ()  # so that bad contents are parsed once
        try:
            contents, value = self._load_one_version()
            self._accept(contents, value)
        except OSError as error:
            raise PkiError(f"cannot load the identity: {error}") from error

    def get(self) -> T:
        """Return the value of the files as they are now, or the last good one if they fail."""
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
            self._last_fault = ""
            self._refused = ()
        return value

    def _accept(self, contents: Sequence[bytes], value: T) -> None:
        self._version = contents, value  # One assignment, so that no thread sees half of it.
        if not contents[0].strip():  # Only a trust file loads when it is empty.
            log.warning("%s is empty, so nobody is trusted", self._paths[0])

    def _read(self) -> list[bytes]:
        """Return the content of each file.

        A check of times and sizes could miss a change, and a read costs little beside a handshake.
        """
        contents = []
        for path in self._paths:
            with path.open("rb", buffering=0) as file:
                contents.append(file.readall())
        return contents

    def _read_if_there(self) -> list[bytes] | None:
        """Return the content of each file, or None if one is missing.

        A file is missing for a moment when the kubelet removes an old version.
        """
        try:
            return self._read()
        except FileNotFoundError:
            return None

    def _load_one_version(self) -> tuple[Sequence[bytes], T]:
        """Return the contents of the files, and the value that they load as.

        A refresh may come between reading the key and reading the chain. So a failure counts only
        if a second read gives the same contents. Otherwise it tries again.
        """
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
