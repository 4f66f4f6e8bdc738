"""The SPIFFE ID of a peer."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, Self

import attrs

from k8scerts._common.arguments import expect, type_checked
from k8scerts._common.text import quote
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.pki import Certificate, CertificateSource, load_certificates
from k8scerts.pki._internal import ALTERNATIVE_NAMES, KEY_USAGE, URI, der
from k8scerts.policy._internal import path_matcher

_ID = re.compile(r"spiffe://([a-z0-9._-]{1,255})((?:/(?!\.\.?(?:/|\Z))[A-Za-z0-9._-]++)++)")
_SERVICE_ACCOUNT = re.compile("/ns/([^/]++)/sa/([^/]++)")
_LONGEST_ID = 2048
_TLS_PURPOSES = {"server auth", "client auth"}


@attrs.frozen(eq=False, field_transformer=type_checked)
class SpiffeID:
    """The identity of a workload, such as `spiffe://corp.example/ns/shop/sa/web`.

    An ID is equal to its own text, so `peer in ["spiffe://..."]` does what it seems to. Compare
    whole IDs, or use `matches`. A namespace or a service account alone says little, because another
    trust domain or namespace may have one of the same name.

    Attributes:
        trust_domain: Such as `corp.example`.
        path: Such as `/ns/shop/sa/web`.

    Examples:
        >>> web = SpiffeID.parse("spiffe://corp.example/ns/team-a/sa/web")
        >>> web == "spiffe://corp.example/ns/team-a/sa/web"
        True
        >>> web.matches("spiffe://corp.example/ns/team-*/sa/*")
        True
    """

    trust_domain: str
    path: str

    def __attrs_post_init__(self) -> None:
        match = _ID.fullmatch(text := str(self))
        if not match or match[1] != self.trust_domain or len(text) > _LONGEST_ID:
            raise PkiError(f"{quote(text)} is not the SPIFFE ID of a workload")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read an ID from its text. Raises `PkiError` if it is malformed."""
        if not (match := _ID.fullmatch(expect(str, text, "text"))):
            raise PkiError(f"{quote(text)} is not the SPIFFE ID of a workload")
        return cls(match[1], match[2])

    @classmethod
    def from_certificate(cls, certificate: CertificateSource | None) -> Self:
        """Read the ID from a leaf, such as the one that `getpeercert(binary_form=True)` gives.

        The chain is not verified: TLS must have done that, against this trust domain's anchors.

        Raises:
            PkiError: There is no certificate, or it breaks the rules for an X509-SVID.
        """
        if certificate is None:
            raise PkiError("the peer sent no certificate")
        leaf = load_certificates(certificate)[0]
        if faults := ", and ".join(_svid_faults(leaf)):
            raise PkiError(f"{leaf} is not an X509-SVID: it {faults}")
        return cls.parse(leaf.alternative_names.uris[0])

    @property
    def namespace(self) -> str | None:
        """None unless the path is `/ns/<namespace>/sa/<service account>`."""
        return match[1] if (match := _SERVICE_ACCOUNT.fullmatch(self.path)) else None

    @property
    def service_account(self) -> str | None:
        """None unless the path is `/ns/<namespace>/sa/<service account>`."""
        return match[2] if (match := _SERVICE_ACCOUNT.fullmatch(self.path)) else None

    def matches(self, pattern: "str | SpiffeID") -> bool:
        """Return whether this ID fits a pattern, as `allow` and a policy's `uris` read it.

        In the path, `*` stands for any text inside one segment, and `**` for one or more whole
        segments. The trust domain has no wildcard.

        Raises:
            ArgumentError: The pattern is malformed, or can fit no pod.
        """
        return read_pattern(str(pattern)).fits(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SpiffeID | str):
            return NotImplemented
        if isinstance(other, str) and "*" in other:
            warnings.warn(
                "no SPIFFE ID is equal to a pattern; use its matches method", stacklevel=2
            )
        return str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))

    def __str__(self) -> str:
        return f"spiffe://{self.trust_domain}{self.path}"


class Pattern(NamedTuple):
    trust_domain: str
    fits_path: Callable[[str], bool]

    def fits(self, spiffe_id: SpiffeID) -> bool:
        return spiffe_id.trust_domain == self.trust_domain and self.fits_path(spiffe_id.path)


@lru_cache(maxsize=1024)
def read_pattern(text: str) -> Pattern:
    example = _ID.fullmatch(text.replace("*", "x"))
    if not example or "*" in text[: example.end(1)]:
        raise ArgumentError(
            f"{quote(text)} is not a SPIFFE ID or a pattern for one, such as "
            "spiffe://corp.example/ns/shop/sa/*; only the path may have stars"
        )
    path = text[example.end(1) :]
    if re.fullmatch(r"/ns/[^/]+/\*", path) and "**" not in path:
        raise ArgumentError(f"{quote(text)} fits no pod; for a namespace, end it with /sa/*")
    return Pattern(example[1], path_matcher(path))


def _svid_faults(leaf: Certificate) -> Iterator[str]:
    uris, usages = leaf.alternative_names.uris, set(leaf.key_usages or ())
    extensions = {der.oid(extension.oid): extension for extension in leaf.extensions}
    if len(uris) != 1:
        yield f"has {len(uris)} URIs, not one"
    elif der.element(URI, uris[0].encode()) not in extensions[ALTERNATIVE_NAMES].value:
        yield "has a URI that is not in its plain spelling"  # Go would drop a bare "#", say.
    elif leaf.subject_der == der.sequence() and not extensions[ALTERNATIVE_NAMES].critical:
        yield "has no subject, and its names are not marked critical"
    if leaf.is_ca or usages & {"cert sign", "crl sign"}:
        yield "may sign certificates or revocation lists"
    if "digital signature" not in usages or not extensions[KEY_USAGE].critical:
        yield 'lacks a critical key usage with "digital signature"'
    if leaf.extended_key_usages is not None and not _TLS_PURPOSES.issubset(
        leaf.extended_key_usages
    ):
        yield 'names purposes, but not both "server auth" and "client auth"'
