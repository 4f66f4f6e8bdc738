"""Which peers are allowed."""

import re
import ssl
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import TypeAlias

from k8scerts._common.arguments import wrong_type
from k8scerts._common.text import quote
from k8scerts.errors import ArgumentError, K8sCertsError, PkiError
from k8scerts.requesting import SpiffeID

Allow: TypeAlias = str | SpiffeID | Iterable[str | SpiffeID] | Callable[[SpiffeID], bool]

_APPLICATION_VERIFICATION = 50  # OpenSSL's code for a refusal that is not its own


class PeerError(K8sCertsError, ssl.SSLCertVerificationError):
    """The peer is not allowed. Libraries treat it as any other certificate that fails."""

    def __init__(self, message: str) -> None:
        super().__init__(ssl.SSL_ERROR_SSL, message)
        self.library, self.reason = "SSL", "CERTIFICATE_VERIFY_FAILED"
        self.verify_code, self.verify_message = _APPLICATION_VERIFICATION, message

    def __str__(self) -> str:
        return self.verify_message

    def __reduce__(self) -> tuple[type["PeerError"], tuple[str]]:
        return type(self), (self.verify_message,)


def peer_check(allow: Allow) -> Callable[[bytes | None], None]:
    """A function of a verified leaf, which raises `PeerError` unless it is allowed."""
    is_allowed = allow if callable(allow) else _matcher(allow)

    def check(leaf: bytes | None) -> None:
        peer = spiffe_id(leaf)
        try:
            verdict: object = is_allowed(peer)
        except Exception as error:
            raise PeerError(f"the peer is {peer}, and allow raised {error!r}") from error
        if verdict is False:
            raise PeerError(f"the peer is {peer}, which is not allowed")
        if verdict is not True:  # A coroutine, for one, would count as true.
            raise PeerError(f"allow must give True or False, not a {type(verdict).__name__}")

    return check


@lru_cache(maxsize=1024)
def spiffe_id(leaf: bytes | None) -> SpiffeID:
    try:
        return SpiffeID.from_certificate(leaf)
    except PkiError as error:
        raise PeerError(f"the peer has no SPIFFE ID: {error}") from None


def _matcher(allow: str | SpiffeID | Iterable[str | SpiffeID]) -> Callable[[SpiffeID], bool]:
    if not isinstance(allow, str | SpiffeID | Iterable):
        raise wrong_type("allow", "SPIFFE IDs, patterns or a function", allow)
    patterns = [allow] if isinstance(allow, str | SpiffeID) else list(allow)
    if not patterns:
        raise ArgumentError("allow is empty, so every connection would fail")
    expression = re.compile("|".join(_expression(str(pattern)) for pattern in patterns))
    return lambda peer: bool(expression.fullmatch(str(peer)))


def _expression(pattern: str) -> str:
    """`*` is one segment of the path, and a last `**` is all that follow."""
    segments = pattern.split("/")
    wildcards = {at: "[^/]+" for at, segment in enumerate(segments) if at > 2 and segment == "*"}
    if segments[3:][-1:] == ["**"]:
        wildcards[len(segments) - 1] = ".+"
    try:
        SpiffeID.parse("/".join("x" if at in wildcards else one for at, one in enumerate(segments)))
    except PkiError:
        raise ArgumentError(
            f"{quote(pattern)} is not a SPIFFE ID or a pattern for one, such as "
            "spiffe://corp.example/ns/shop/sa/*; a star stands for a whole segment of the path"
        ) from None
    if segments[3:4] == ["ns"] and segments[5:] == ["*"]:
        raise ArgumentError(f"{quote(pattern)} fits no pod; for a namespace, end it with /sa/*")
    return "/".join(wildcards.get(at) or re.escape(one) for at, one in enumerate(segments))
