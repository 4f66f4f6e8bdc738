"""PKCS#12 files, which `cryptography` opens."""

from k8scerts.errors import PkiError
from k8scerts.pki._certificate import Certificate, quietly


def open_pkcs12(data: bytes, password: bytes | None) -> tuple[object, list[Certificate]]:
    """The private key or None, and the certificates with the key's own first."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.serialization import Encoding, pkcs12

    try:
        with quietly():  # It warns of BER, which Windows and Java write.
            key, own, others = pkcs12.load_key_and_certificates(data, password)
    except UnsupportedAlgorithm:
        fault = "its cipher or its key is not supported"
    except ValueError as error:
        if "password" not in str(error):
            fault = "it is damaged"
        elif password:
            fault = "the password is wrong, or its cipher is not supported"
        else:
            fault = "it needs a password"
    else:
        found = filter(None, [own, *others])
        return key, [Certificate.from_der(one.public_bytes(Encoding.DER)) for one in found]
    raise PkiError(f"it is a PKCS#12 file, and {fault} (`openssl pkcs12 -in FILE` unpacks one)")
