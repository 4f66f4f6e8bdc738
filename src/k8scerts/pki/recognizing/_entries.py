"""The certificates that Go finds in PEM text, and how to name one in a message."""

from k8scerts._common.text import quote
from k8scerts.errors import PkiError
from k8scerts.pki import _name as name
from k8scerts.pki._certificate import Certificate, read_concatenated, short_name
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading import _pem as pem
from k8scerts.pki.recognizing._forms import CONTAINERS_AND_KEYS, form_of


def entry(position: int, data: bytes) -> str:
    """Name a block, such as `entry 3 (CN=web)`, even if it is refused or cut short."""
    try:
        at = 0
        for _ in ("outer structure", "body"):  # Step inside without trusting their lengths.
            at += 2 + max(data[at + 1] - 0x80, 0)
        _, at = der.optional(data, at, der.EXPLICIT + 0, "version")
        for part in ("serial number", "signature algorithm", "issuer", "validity"):
            at = der.read_any(data, at, part)[2]
        subject = short_name(name.read_leniently(der.read(data, at, der.SEQUENCE, "subject")[0]))
    except (PkiError, IndexError):
        subject = ""
    return f"entry {position} ({subject})" if subject else f"entry {position}"


def read_block(block: pem.Block, *, several: bool = False) -> tuple[Certificate, ...]:
    """The certificate in a block, or a `PkiError` that says which block is at fault and why."""
    try:
        if block.label == pem.CERTIFICATE:
            return read_concatenated(block.der) if several else (Certificate.from_der(block.der),)
        fault = f"is labelled {quote(block.label)}, not {quote(pem.CERTIFICATE)}"
    except PkiError as error:
        form = form_of(block.der)
        fault = f"cannot be read: {f'it is {form}' if form in CONTAINERS_AND_KEYS else error}"
    raise PkiError(f"{entry(block.position, block.der)} {fault}")


def read_blocks(data: bytes, *, several: bool = False) -> tuple[Certificate, ...]:
    """What Go finds in a text that should hold nothing but certificates."""
    return tuple(one for block in pem.blocks(data) for one in read_block(block, several=several))
