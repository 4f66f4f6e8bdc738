"""The certificates in PEM text, and how to name one in a message."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias, Union, cast

from k8scerts._text import quote, utf8
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.pki import _der as der
from k8scerts.pki import _mangling as mangling
from k8scerts.pki import _name as name
from k8scerts.pki import _pem as pem
from k8scerts.pki._certificate import Certificate, read_run, short_name

if TYPE_CHECKING:
    from cryptography import x509

_One: TypeAlias = Union[str, bytes, Certificate, "x509.Certificate"]
CertificateSource: TypeAlias = _One | Iterable[_One]
"""PEM text, a certificate of ours or of `cryptography`, or several of those."""


def entry(position: int, data: bytes) -> str:
    """Name a block, such as `entry 3 (CN=web)`, even if it is refused or cut short."""
    try:
        at = 0
        for _ in ("outer structure", "body"):  # Step inside without trusting their lengths.
            at += 2 + max(data[at + 1] - 0x80, 0)
        _, at = der.optional(data, at, der.EXPLICIT + 0, "version")
        for part in ("serial number", "signature algorithm", "issuer", "validity"):
            at = der.read_any(data, at, part)[2]
        subject = short_name(name.make_out(der.read(data, at, der.SEQUENCE, "subject")[0]))
    except (PkiError, IndexError):
        subject = ""
    return f"entry {position} ({subject})" if subject else f"entry {position}"


def read_block(block: pem.Block, *, several: bool = False) -> tuple[Certificate, ...]:
    """The certificate in a block, or a `PkiError` that says which block is at fault and why."""
    try:
        if block.label == pem.CERTIFICATE:
            return read_run(block.der) if several else (Certificate.from_der(block.der),)
        fault = f"is labelled {quote(block.label)}, not {quote(pem.CERTIFICATE)}"
    except PkiError as error:
        fault = f"cannot be read: {error}"
    raise PkiError(f"{entry(block.position, block.der)} {fault}")


def read_blocks(data: bytes, *, several: bool = False) -> tuple[Certificate, ...]:
    """What Go finds in a text that should hold nothing but certificates."""
    return tuple(one for block in pem.blocks(data) for one in read_block(block, several=several))


def each_source(source: CertificateSource) -> Iterator[bytes]:
    """Every part of a source, as the bytes of PEM text."""
    several = isinstance(source, Iterable) and not isinstance(source, str | bytes)
    for part in cast(Iterable[Any], source) if several else [source]:
        if isinstance(part, str | bytes):
            yield utf8(part)
        elif isinstance(part, Certificate):
            yield part.pem.encode()
        elif hasattr(part, "tbs_certificate_bytes") and hasattr(part, "public_bytes"):
            from cryptography.hazmat.primitives.serialization import Encoding

            yield part.public_bytes(Encoding.PEM)
        else:
            raise ArgumentError(f"expected PEM text or a certificate, not a {type(part).__name__}")


def load_certificates(source: CertificateSource) -> tuple[Certificate, ...]:
    """Every certificate in a source, in order. Blocks of other kinds, such as keys, are ignored.

    Unlike Go, this raises `PkiError` for a damaged block, and when there is no certificate.
    """
    certificates: list[Certificate] = []
    for data in each_source(source):
        blocks = list(pem.blocks(data))
        for position, (cause, fix), salvage in mangling.damaged_blocks(data):
            raise PkiError(f"{entry(position, salvage)} is damaged: {cause}; {fix}")
        if not blocks:
            raise PkiError("no certificate found: {}; {}".format(*mangling.why_no_block(data)))
        for block in blocks:
            if block.label == pem.CERTIFICATE:
                certificates += read_block(block, several=True)
    if not certificates:
        raise PkiError(f"no certificate found: no PEM block is labelled {quote(pem.CERTIFICATE)}")
    return tuple(certificates)
