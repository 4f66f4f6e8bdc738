"""The SPIFFE ID of a peer.

The rules for a certificate are those of standards/X509-SVID.md in spiffe/spiffe.
"""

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

_ID = re.compile(
    r"""
    spiffe://
    (?P<trust_domain> [a-z0-9._-]{1,255} )
    (?P<path>
        (?:
            /
            (?! \.\.? (?:/|\Z) )  # A segment is not "." or "..".
            [A-Za-z0-9._-]++
        )++  # A workload's ID has at least one segment.
    )
    """,
    re.VERBOSE,
)
_SERVICE_ACCOUNT = re.compile("/ns/(?P<namespace>[^/]++)/sa/(?P<name>[^/]++)")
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

    Raises:
        PkiError: The two do not make a well-formed ID.

    Examples:
        >>> web = SpiffeID.parse("spiffe://corp.example/ns/team-a/sa/web")
        >>> web == "spiffe://corp.example/ns/team-a/sa/web"
        True
        >>> web.matches("spiffe://corp.example/ns/team-*/sa/*")
        True
        >>> web.namespace, web.service_account
        ('team-a', 'web')
    """

    trust_domain: str
    path: str

    def __attrs_post_init__(self) -> None:
        text = str(self)
        match = _ID.fullmatch(text)
        # The trust domains differ if ours has a slash, or if the path does not start with one.
        if not match or match["trust_domain"] != self.trust_domain or len(text) > _LONGEST_ID:
            raise PkiError(f"{quote(text)} is not the SPIFFE ID of a workload")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read an ID from its text.

        Raises:
            PkiError: The text is not a SPIFFE ID, or has no path.
        """
        match = _ID.fullmatch(expect(str, text, "text"))
        if not match:
            raise PkiError(f"{quote(text)} is not the SPIFFE ID of a workload")
        return cls(match["trust_domain"], match["path"])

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
        """The namespace, if the path is `/ns/<namespace>/sa/<name>`. Otherwise None."""
        match = _SERVICE_ACCOUNT.fullmatch(self.path)
        return match["namespace"] if match else None

    @property
    def service_account(self) -> str | None:
        """The service account, if the path is `/ns/<namespace>/sa/<name>`. Otherwise None."""
        match = _SERVICE_ACCOUNT.fullmatch(self.path)
        return match["name"] if match else None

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
    """A pattern for SPIFFE IDs: one trust domain, and a test of the path."""

    trust_domain: str
    fits_path: Callable[[str], bool]

    def fits(self, spiffe_id: SpiffeID) -> bool:
        return spiffe_id.trust_domain == self.trust_domain and self.fits_path(spiffe_id.path)


@lru_cache(maxsize=1024)
def read_pattern(text: str) -> Pattern:
    """Read a pattern. Raise `ArgumentError` if it is malformed, or can fit no pod."""
    # With a letter in place of each star, a sound pattern is an ID of the same length.
    example = _ID.fullmatch(text.replace("*", "x"))
    if not example or "*" in text[: example.start("path")]:
        raise ArgumentError(
            f"{quote(text)} is not a SPIFFE ID or a pattern for one, such as "
            "spiffe://corp.example/ns/shop/sa/*; only the path may have stars"
        )
    path = text[example.start("path") :]
    if re.fullmatch(r"/ns/[^/]+/\*", path) and "**" not in path:
        raise ArgumentError(f"{quote(text)} fits no pod; for a namespace, end it with /sa/*")
    return Pattern(example["trust_domain"], path_matcher(path))


def _svid_faults(leaf: Certificate) -> Iterator[str]:
    """Yield each rule of the X509-SVID standard that the leaf breaks, as words to follow "it"."""
    uris, usages = leaf.alternative_names.uris, set(leaf.key_usages or ())
    extensions = {der.oid(extension.oid): extension for extension in leaf.extensions}
    if len(uris) != 1:  # section 2
        yield f"has {len(uris)} URIs, not one"
    elif der.element(URI, uris[0].encode()) not in extensions[ALTERNATIVE_NAMES].value:
        yield "has a URI that is not in its plain spelling"  # Go would drop a bare "#", say.
    elif leaf.subject_der == der.sequence() and not extensions[ALTERNATIVE_NAMES].critical:
        yield "has no subject, and its names are not marked critical"  # section 3.1
    if leaf.is_ca or usages & {"cert sign", "crl sign"}:  # section 5.2
        yield "may sign certificates or revocation lists"
    if "digital signature" not in usages or not extensions[KEY_USAGE].critical:  # section 4.3
        yield 'lacks a critical key usage with "digital signature"'
    purposes = leaf.extended_key_usages
    if purposes is not None and not _TLS_PURPOSES.issubset(purposes):  # section 4.4
        yield 'names purposes, but not both "server auth" and "client auth"'
