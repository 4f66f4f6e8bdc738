"""Loading a private key from a file in any usual form, alone or beside its certificates."""

import re
from typing import TYPE_CHECKING, Any

from k8scerts._common.arguments import text_or_bytes
from k8scerts.errors import PkiError
from k8scerts.pki._certificate import Certificate
from k8scerts.pki._keys import KeyInfo
from k8scerts.pki.crypto._mldsa import PARAMETER_SETS, generate_mldsa_key
from k8scerts.pki.recognizing._forms import Form
from k8scerts.pki.recognizing._loading import certificates_among, no_certificate
from k8scerts.pki.recognizing._parts import Part, sound_parts
from k8scerts.pki.recognizing._pkcs12 import open_pkcs12

if TYPE_CHECKING:
    from k8scerts.pki.crypto._key_types import PrivateKey

_CONVERT = "convert it with `openssl pkey -aes256`"


def load_identity(
    certificate_file: bytes, key_file: bytes | None, password: str | bytes | None
) -> tuple["PrivateKey | None", tuple[Certificate, ...]]:
    """Return the private key, and the certificates in both files.

    With no `key_file`, the key is the one beside the certificates, or None if there is none.
    Whether the key belongs to a certificate is not checked.

    Raises:
        PkiError: A file cannot be read, there is no certificate, there are several keys or
            `key_file` has none, or the password is wrong, missing or not needed.
    """
    secret = text_or_bytes(password, "password") if password else None
    parts = key_parts = sound_parts(certificate_file, "certificate")
    if key_file not in (None, certificate_file):
        key_parts = sound_parts(key_file or b"", "private key")
        parts = [*parts, *key_parts]
    # Read the certificates first. If Go cannot use the key, they give the clearer error.
    certificates = certificates_among(parts, secret)
    if not certificates:
        raise no_certificate(parts)

    keys = {}  # By their public keys, so that two copies of a key count as one.
    for part in key_parts:
        if key := key_of_part(part, secret):
            keys[KeyInfo.from_key(key)] = key
    if len(keys) > 1 or (key_file is not None and not keys):
        raise PkiError(f"the file holds {len(keys)} private keys; exactly one is needed")
    is_locked = any(part.form in (Form.ENCRYPTED_KEY, Form.PKCS12) for part in parts)
    if secret and keys and not is_locked:
        raise PkiError("the private key needs no password; give none")
    return next(iter(keys.values()), None), certificates


def key_of_part(part: Part, password: bytes | None) -> Any:
    """Return the `cryptography` private key in a part, or None if the part is something else."""
    if part.form is Form.PKCS12:
        key, _ = open_pkcs12(part.der, password)
        return key
    if part.label == "OPENSSH PRIVATE KEY":
        raise PkiError(
            "the private key is in OpenSSH's format; `ssh-keygen -p -m PKCS8` converts it"
        )
    if part.form is Form.UNKNOWN and "PRIVATE KEY" in part.label:
        raise PkiError("the private key cannot be read; it is damaged, or of an unknown kind")
    if part.form is Form.ENCRYPTED_KEY:
        if not password:
            raise PkiError("the private key is encrypted; give its password")
        return _load_key(part, password)
    if part.form is Form.PRIVATE_KEY:
        return _load_key(part, None)
    return None


def _load_key(part: Part, password: bytes | None) -> object:
    """Return the private key in a part, as `cryptography` loads it."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization

    # A key in OpenSSL's old format names its cipher in a header, so its DER is not enough.
    cipher = re.search(rb"DEK-Info: *([\w-]{1,40})", part.text)
    try:
        if cipher:
            return serialization.load_pem_private_key(part.text, password)
        return serialization.load_der_private_key(part.der, password)
    except (ValueError, TypeError, UnsupportedAlgorithm) as error:
        # This message may quote the key. So we neither pass it on nor chain our error to it.
        message = str(error).lower()

    # The type of the error does not tell these causes apart, so its words choose our message.
    # An older `cryptography` has one message for every cause, and that one mentions a password.
    is_specific = "password" not in message
    mentions_cipher = "cipher" in message or "encryption algorithm" in message
    if password and is_specific and mentions_cipher:
        name = f" {cipher[1].decode()}" if cipher else ""
        raise PkiError(f"the private key's cipher{name} is not supported; {_CONVERT}")
    for oid, parameter_set in PARAMETER_SETS.items():
        if oid in part.der[:32]:
            generate_mldsa_key(parameter_set.number)  # It raises if `cryptography` is too old.
    if is_specific and "curve" in message:
        raise PkiError("the private key's curve, or its explicit encoding, is not supported")
    hint = "check the password" if password else "it is damaged, or of an unknown kind"
    raise PkiError(f"the private key cannot be read; {hint}")


def private_key_pem(key: "PrivateKey") -> str:
    """Return the key as a PKCS#8 PEM block that is not encrypted."""
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()
