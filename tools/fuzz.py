"""Coverage-guided fuzzing. Usage: fuzz.py pem|der|email CORPUS_FOLDER [libFuzzer options]

A reader may give a result or a `PkiError`. Anything else is a finding: keep it as a test.
"""

import sys
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["k8scerts"]):
    from k8scerts import PkiError, bundles, pki, validation
    from k8scerts.pki.reading import _email, _pem, _uri
    from k8scerts.pki.recognizing import _diagnosis, _entries

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.support.cases import der_samples


def pem(data: bytes) -> None:
    for block in _pem.blocks(data):
        assert next(_pem.blocks(_pem.encode("X", block.der).encode())).der == block.der
    validation.validate_trust_bundle(data)
    bundles.collect_anchors(data)
    _diagnosis.why_not_base64(data.decode("utf-8", "replace"))
    with suppress(PkiError):
        pki.CertificateRequest.from_pem(data)


def der(data: bytes) -> None:
    _entries.entry(1, data)
    with suppress(PkiError):
        request = pki.CertificateRequest.from_der(data)
        repr((request, request.key, request.extensions, request.asks_to_be_ca))
        repr((request.dropped_attributes, request.dropped_name_kinds))
        request.verify()
    with suppress(PkiError):
        certificate = pki.Certificate.from_der(data)
        repr((certificate, certificate.key, certificate.extensions, certificate.dropped_attributes))
        bundles.strict_tls_faults(certificate)
        certificate.is_signed_by(certificate)
        bundles.verify_chain(certificate, certificate, now=certificate.not_before)


def email(data: bytes) -> None:
    text = data.decode("ascii", "ignore")
    _email.is_mail_address(text)
    _email.is_smtp_mailbox(text)
    with suppress(PkiError):
        _uri.parse_uri(text)


def seeds(target: str) -> list[bytes]:
    if target == "email":
        return [b'A "b" (c) <a.b@[::1]>', b"g: =?utf-8?q?a?= <a@b>;", b"s://u:p@[::1%25e]:1/p?q#f"]
    samples = der_samples()
    return samples if target == "der" else [_pem.encode("CERTIFICATE", d).encode() for d in samples]


def main() -> None:
    target, corpus = sys.argv[1], Path(sys.argv[2])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds(target)):
        (corpus / f"seed-{number}").write_bytes(seed)
    options = f"-artifact_prefix={corpus}/", "-timeout=5", *sys.argv[3:]
    atheris.Setup(
        [sys.argv[0], str(corpus), *options], {"pem": pem, "der": der, "email": email}[target]
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
