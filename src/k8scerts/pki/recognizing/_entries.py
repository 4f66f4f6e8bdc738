"""The certificates that Go finds in PEM text, and how to name one in a message."""

from k8scerts._common.text import quote
from k8scerts.errors import PkiError
from k8scerts.pki import _name as name
from k8scerts.pki._certificate import Certificate, read_concatenated, short_name
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading import _pem as pem
from k8scerts.pki.recognizing._forms import CONTAINERS_AND_KEYS, form_of


def entry(position: int, data: bytes) -> str:
    """Return a block's name for a message, such as `entry 3 (CN=web)`, even if it is damaged."""
    try:
        subject = short_name(_find_subject(data))
    except (PkiError, IndexError):
        subject = ""
    if subject:
        return f"entry {position} ({subject})"
    return f"entry {position}"


def _find_subject(data: bytes) -> name.Name:
    """Return the subject of a certificate that may be malformed or cut short."""
    at = 0
    for _ in ("outer structure", "body"):  # Step inside without trusting their lengths.
        extra_length_bytes = max(data[at + 1] - 0x80, 0)
        at += 2 + extra_length_bytes
    _, at = der.optional(data, at, der.EXPLICIT + 0, "version")
    for skipped_field in ("serial number", "signature algorithm", "issuer", "validity"):
        _, _, at = der.read_any(data, at, skipped_field)
    subject, _ = der.read(data, at, der.SEQUENCE, "subject")
    return name.read_leniently(subject)


def read_block(block: pem.Block, *, several: bool = False) -> tuple[Certificate, ...]:
    """Return the certificate in a block. With `several`, it may hold more, joined end to end.

    Raise a `PkiError` that names the block if it is not a certificate that Go reads.
    """
    if block.label != pem.CERTIFICATE:
        fault = f"is labelled {quote(block.label)}, not {quote(pem.CERTIFICATE)}"
    else:
        try:
            if several:
                return read_concatenated(block.der)
            return (Certificate.from_der(block.der),)
        except PkiError as error:
            form = form_of(block.der)
            cause = f"it is {form}" if form in CONTAINERS_AND_KEYS else str(error)
            fault = f"cannot be read: {cause}"
    raise PkiError(f"{entry(block.position, block.der)} {fault}")


def read_blocks(data: bytes, *, several: bool = False) -> tuple[Certificate, ...]:
    """Return the certificates of every block that Go finds, each read by `read_block`."""
    certificates: list[Certificate] = []
    for block in pem.blocks(data):
        certificates += read_block(block, several=several)
    return tuple(certificates)
