"""Which peers are allowed."""

import ssl
import warnings
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import TypeAlias

from k8scerts._common.arguments import wrong_type
from k8scerts._common.text import listing
from k8scerts.errors import ArgumentError, K8sCertsError, PkiError
from k8scerts.pki import Certificate
from k8scerts.requesting import SpiffeID
from k8scerts.requesting._internal import read_pattern
from k8scerts.workload._log import log

Allow: TypeAlias = str | SpiffeID | Iterable[str | SpiffeID] | Callable[[SpiffeID], bool]

_APPLICATION_VERIFICATION = 50  # OpenSSL's code for a refusal that is not its own


class PeerError(K8sCertsError, ssl.SSLCertVerificationError):
    """The error for a peer that is not allowed.

    It is also an `ssl.SSLCertVerificationError`, so libraries treat it as they treat any other
    certificate that fails.
    """

    def __init__(self, message: str) -> None:
        super().__init__(ssl.SSL_ERROR_SSL, message)
        self.library, self.reason = "SSL", "CERTIFICATE_VERIFY_FAILED"
        self.verify_code, self.verify_message = _APPLICATION_VERIFICATION, message

    def __str__(self) -> str:
        return self.verify_message

    def __reduce__(self) -> tuple[type["PeerError"], tuple[str]]:
        return type(self), (self.verify_message,)


def peer_check(allow: Allow) -> Callable[[bytes | None], None]:
    """Return a function that takes a verified leaf, and raises `PeerError` unless it is allowed."""
    is_allowed = allow if callable(allow) else _matcher(allow)
    domains: set[str] = set()

    def check(leaf: bytes | None) -> None:
        peer = spiffe_id(leaf)
        try:
            verdict: object = is_allowed(peer)
        except Exception as error:
            raise PeerError(f"the peer is {peer}, and allow raised {error!r}") from error
        if verdict is False:
            raise PeerError(f"the peer is {peer}, which is not allowed")
        if verdict is not True:  # A coroutine, for example, would count as true.
            raise PeerError(f"allow must give True or False, not a {type(verdict).__name__}")
        # The trust domains that a function allows are known only as peers come. Warn once, at the
        # second domain.
        if callable(allow) and len(domains) < 2 and peer.trust_domain not in domains:
            domains.add(peer.trust_domain)
            if len(domains) > 1:
                log.warning("%s", _several_domains(domains))

    return check


@lru_cache(maxsize=1024)
def spiffe_id(leaf: bytes | None) -> SpiffeID:
    """Return the SPIFFE ID in a peer's leaf, or raise `PeerError`."""
    try:
        return SpiffeID.from_certificate(leaf)
    except PkiError as error:
        if claimed := _claimed_ids(leaf):
            raise PeerError(f"the peer is named {listing(claimed)}, but {error}") from None
        raise PeerError(f"the peer has no SPIFFE ID: {error}") from None


def _claimed_ids(leaf: bytes | None) -> list[str]:
    """Return the leaf's SPIFFE URIs, for the message about a leaf that is no X509-SVID."""
    try:
        uris = Certificate.from_der(leaf or b"").alternative_names.uris
    except PkiError:
        return []
    return [uri for uri in uris if uri.startswith("spiffe:")]


def _matcher(allow: str | SpiffeID | Iterable[str | SpiffeID]) -> Callable[[SpiffeID], bool]:
    """Return a function that says whether an ID fits any of these IDs or patterns."""
    if not isinstance(allow, str | SpiffeID | Iterable):
        raise wrong_type("allow", "SPIFFE IDs, patterns or a function", allow)
    if isinstance(allow, str | SpiffeID):
        allow = [allow]
    given = list(allow)
    if not given:
        raise ArgumentError("allow is empty, so every connection would fail")
    patterns = [read_pattern(str(pattern)) for pattern in given]
    domains = {pattern.trust_domain for pattern in patterns}
    if len(domains) > 1:
        warnings.warn(_several_domains(domains), stacklevel=4)  # where the context is made
    return lambda peer: any(pattern.fits(peer) for pattern in patterns)


def _several_domains(domains: Iterable[str]) -> str:
    """Return the warning for an `allow` that takes more than one trust domain."""
    return (
        f"allow takes the trust domains {listing(sorted(domains))}, but one trust file cannot say "
        "which anchor is whose, so each domain's CA can issue the other's IDs; give each domain "
        "its own trust file and Identity"
    )
