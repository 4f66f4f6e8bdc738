"""Private keys as people hold them, alone or beside their certificates."""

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

_KEY_FORMS = (Form.PRIVATE_KEY, Form.ENCRYPTED_KEY)
_CONVERT = "convert it with `openssl pkey -aes256`"


def load_identity(
    certificate_file: bytes, key_file: bytes | None, password: str | bytes | None
) -> tuple["PrivateKey | None", tuple[Certificate, ...]]:
    """The private key, and the certificates of both files.

    With no `key_file`, the key is the one beside the certificates, if there is one.
    """
    secret = text_or_bytes(password, "password") if password else None
    parts = key_parts = sound_parts(certificate_file, "certificate")
    if key_file not in (None, certificate_file):
        key_parts = sound_parts(key_file or b"", "private key")
        parts = [*parts, *key_parts]
    # The certificates come first, as they are the better witness to a key that Go cannot use.
    if not (certificates := certificates_among(parts, secret)):
        raise no_certificate(parts)
    keys = {KeyInfo.from_key(key): key for part in key_parts if (key := key_of_part(part, secret))}
    if len(keys) > 1 or (key_file is not None and not keys):
        raise PkiError(f"the file holds {len(keys)} private keys; exactly one is needed")
    is_locked = any(part.form in (Form.ENCRYPTED_KEY, Form.PKCS12) for part in parts)
    if secret and keys and not is_locked:
        raise PkiError("the private key needs no password; give none")
    return next(iter(keys.values()), None), certificates


def key_of_part(part: Part, password: bytes | None) -> Any:
    if part.form is Form.PKCS12:
        return open_pkcs12(part.der, password)[0]
    if part.label == "OPENSSH PRIVATE KEY":
        raise PkiError(
            "the private key is in OpenSSH's format; `ssh-keygen -p -m PKCS8` converts it"
        )
    if part.form is Form.UNKNOWN and "PRIVATE KEY" in part.label:
        raise PkiError("the private key cannot be read; it is damaged, or of an unknown kind")
    if part.form is Form.ENCRYPTED_KEY and not password:
        raise PkiError("the private key is encrypted; give its password")
    if part.form in _KEY_FORMS:
        return _decoded(part, password if part.form is Form.ENCRYPTED_KEY else None)
    return None


def _decoded(part: Part, password: bytes | None) -> object:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization

    cipher = re.search(rb"DEK-Info: *([\w-]{1,40})", part.text)
    try:
        if cipher:
            return serialization.load_pem_private_key(part.text, password)
        return serialization.load_der_private_key(part.der, password)
    except (ValueError, TypeError, UnsupportedAlgorithm) as error:
        words = str(error).lower()  # Its own words may quote the key, so they are not passed on.
    if password and re.search("cipher|encryption algorithm", words) and "password" not in words:
        name = f" {cipher[1].decode()}" if cipher else ""
        raise PkiError(f"the private key's cipher{name} is not supported; {_CONVERT}")
    for oid, (number, _) in PARAMETER_SETS.items():
        if oid in part.der[:32]:
            generate_mldsa_key(number)  # It raises if `cryptography` is too old.
    # An older `cryptography` has one message for every fault, with both curves and passwords in it.
    if "curve" in words and "password" not in words:
        raise PkiError("the private key's curve, or its explicit encoding, is not supported")
    hint = "check the password" if password else "it is damaged, or of an unknown kind"
    raise PkiError(f"the private key cannot be read; {hint}")


def private_key_pem(key: "PrivateKey") -> str:
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()
