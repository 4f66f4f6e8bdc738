"""PKCS#12 files, which `cryptography` opens."""

from k8scerts.errors import PkiError
from k8scerts.pki._certificate import Certificate, quietly


def open_pkcs12(data: bytes, password: bytes | None) -> tuple[object, list[Certificate]]:
    """Return the private key or None, and the certificates. The one for the key comes first."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.serialization import Encoding, pkcs12

    try:
        with quietly():  # It warns of BER, which Windows and Java write.
            key, own, others = pkcs12.load_key_and_certificates(data, password)
    except UnsupportedAlgorithm:
        fault = "its cipher or its key is not supported"
    except ValueError as error:
        # `cryptography` raises this one type for both causes, so only its words tell them apart.
        # They choose our message, and nothing else.
        if "password" not in str(error):
            fault = "it is damaged"
        elif password:
            fault = "the password is wrong, or its cipher is not supported"
        else:
            fault = "it needs a password"
    else:
        certificates = [
            Certificate.from_der(certificate.public_bytes(Encoding.DER))
            for certificate in [own, *others]
            if certificate is not None
        ]
        return key, certificates
    raise PkiError(f"it is a PKCS#12 file, and {fault} (`openssl pkcs12 -in FILE` unpacks one)")
