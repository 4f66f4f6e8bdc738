"""ML-DSA keys, which only newer releases of `cryptography` have."""

from contextlib import suppress
from typing import Any, NamedTuple

from k8scerts.errors import PkiError
from k8scerts.pki.reading import _der as der


class ParameterSet(NamedTuple):
    """A size of ML-DSA: the number in its name, as in ML-DSA-65, and the length of a public key."""

    number: int
    key_bytes: int


# RFC 9881 has one OID for both the key and its signatures.
PARAMETER_SETS = {
    der.oid("2.16.840.1.101.3.4.3.17"): ParameterSet(44, 1312),
    der.oid("2.16.840.1.101.3.4.3.18"): ParameterSet(65, 1952),
    der.oid("2.16.840.1.101.3.4.3.19"): ParameterSet(87, 2592),
}


def load_mldsa_key(number: int, material: bytes) -> Any:
    """Return the public key with these raw bytes, in the parameter set with this number."""
    return _call(f"MLDSA{number}PublicKey", "from_public_bytes", material)


def generate_mldsa_key(number: int) -> Any:
    """Return a new private key in the parameter set with this number."""
    return _call(f"MLDSA{number}PrivateKey", "generate")


def _call(class_name: str, method_name: str, *arguments: bytes) -> Any:
    """Call a method of an ML-DSA class. Raise `PkiError` if `cryptography` has no ML-DSA."""
    from cryptography import __version__ as installed
    from cryptography.exceptions import UnsupportedAlgorithm

    from k8scerts.pki.crypto._key_types import mldsa

    if mldsa:
        key_class = getattr(mldsa, class_name)
        with suppress(UnsupportedAlgorithm):
            return getattr(key_class, method_name)(*arguments)
    raise PkiError(f"cryptography {installed} is too old for ML-DSA; install version 51 or later")
