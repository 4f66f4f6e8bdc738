"""What a file or a field holds of certificates, requests and keys, in any usual form.

Upstream: `X509KeyPair` in src/crypto/tls/tls.go (Go), which reads only PEM, and only the first key.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs

from k8scerts._common.problem import Problem
from k8scerts._common.text import utf8
from k8scerts.cli.describe._certificates import (
    cannot_be_read,
    certificate_facts,
    issuer_facts,
    request_facts,
)
from k8scerts.cli.describe._quirks import key_encoding_flaws, layout_flaws
from k8scerts.cli.describe._verdicts import Context
from k8scerts.cli.output._facts import Facts
from k8scerts.errors import PkiError
from k8scerts.lint import Code
from k8scerts.lint._internal import EVERY_CLIENT, Client, Flaw
from k8scerts.pki import Certificate, CertificateRequest, KeyInfo
from k8scerts.pki._internal import (
    Form,
    certificates_of,
    describe_part,
    holds_certificates,
    key_of_part,
    pem,
    split_parts,
    why_not_base64,
)


class CheckedRequest(NamedTuple):
    """A PKCS#10 request, and why its signature does not verify. That is None if it does."""

    request: CertificateRequest
    signature_error: str | None


@attrs.define
class Material:
    """The content of one file or field.

    Attributes:
        name: The name of the file or the field.
        entries: Each certificate, after the number of its entry in the file.
        key: The public half of the first private key. The private half is not kept.
        key_fault: Why the first private key cannot be read, if it cannot.
        others: A description of each entry that is neither a certificate nor a request.
        damage: What is damaged, and how to repair it.
        cannot_load: The clients that cannot load it, because it is not plain PEM.
        has_unparsed: Whether a sound block has a certificate that Go cannot parse. OpenSSL may.
        not_base64: Why the field is not base64, if it should be and is not.
        quirks: What only some client holds against the way an entry is written.
    """

    name: str
    entries: list[tuple[int, Certificate]] = attrs.Factory(list)
    requests: list[CheckedRequest] = attrs.Factory(list)
    key: KeyInfo | None = None
    key_fault: str = ""
    others: list[str] = attrs.Factory(list)
    damage: list[Problem] = attrs.Factory(list)
    cannot_load: tuple[Client, ...] = ()
    has_unparsed: bool = False
    not_base64: Problem | None = None
    quirks: list[Flaw] = attrs.Factory(list)

    @property
    def chain(self) -> list[Certificate]:
        """The certificates, in the order of the file."""
        return [certificate for _, certificate in self.entries]

    @property
    def has_key(self) -> bool:
        """Whether it has a private key, even one that cannot be read."""
        return self.key is not None or bool(self.key_fault)

    @property
    def is_damaged(self) -> bool:
        return bool(self.damage or self.not_base64)

    @property
    def is_trust(self) -> bool:
        """Whether it is a file of CAs, and not the certificate of a server or a client."""
        chain = self.chain
        if not chain or not all(certificate.is_ca for certificate in chain):
            return False
        # `openssl req -x509` makes a server's certificate a CA too, but gives it names.
        first = chain[0]
        is_a_server = first.key == self.key and bool(first.alternative_names)
        return not is_a_server


def read_material(name: str, data: bytes, wanted: str = "certificate or request") -> Material:
    """Return what a file holds. Damage is recorded in the result, and is not raised.

    Args:
        wanted: What the file should hold, for the message if it holds nothing.
    """
    parts, damages = split_parts(data, wanted)
    material = Material(name, damage=[damage.problem for damage in damages])
    for part in parts:
        where = f"{name}: entry {part.position}"
        material.quirks += layout_flaws(where, part.form, part.text)
        try:
            certificates = certificates_of(part)
            material.entries += [(part.position, certificate) for certificate in certificates]
            if part.form is Form.REQUEST:
                material.requests.append(_checked(CertificateRequest.from_der(part.der)))
            elif not holds_certificates(part):
                material.others.append(f"entry {part.position} is {describe_part(part)}")
        except PkiError as error:
            material.damage.append(Problem(str(error), "copy it again from the original file"))
            if part.form is Form.CERTIFICATE:
                material.has_unparsed = True
        if material.has_key:  # Go and OpenSSL both stop at the first key of a file.
            continue
        try:
            if private_key := key_of_part(part, None):
                material.key = KeyInfo.from_key(private_key)
                material.quirks += key_encoding_flaws(where, part.label, part.der)
        except PkiError as error:
            material.key_fault = str(error)
    material.cannot_load = _who_cannot_load(data, material)
    return material


def read_base64(name: str, text: str, wanted: str) -> Material:
    """Return what a field of base64 holds. If that is damaged, nothing else is held against it."""
    data = pem.unbase64(utf8(text))
    if data is not None:
        return read_material(name, data, wanted)
    # It may be plain PEM, whose certificates can still be shown.
    unencoded = read_material(name, utf8(text), wanted)
    problem = base64_problem(name, text)
    return attrs.evolve(unencoded, damage=[], cannot_load=(), quirks=[], not_base64=problem)


def base64_problem(name: str, text: str) -> Problem:
    """Return why the text of a field is not base64."""
    problem = why_not_base64(text)
    return Problem(f"{name} is not base64: {problem.cause}", problem.fix)


def _checked(request: CertificateRequest) -> CheckedRequest:
    try:
        request.verify()
    except PkiError as error:
        return CheckedRequest(request, str(error))
    return CheckedRequest(request, None)


def _who_cannot_load(data: bytes, material: Material) -> tuple[Client, ...]:
    """Return the clients that would miss a certificate or a key that we found.

    TLS libraries take only PEM. OpenSSL overlooks more than Go, such as a byte-order mark.
    """
    labels = [block.label for block in pem.blocks(data)]
    go_finds_key = material.key is None or any(label.endswith("PRIVATE KEY") for label in labels)
    go_finds_certificates = labels.count(pem.CERTIFICATE) >= len(material.entries)
    if go_finds_key and go_finds_certificates:
        return ()
    is_nearly_pem = b"CERTIFICATE-----" in data or b"KEY-----" in data
    return (Client.GO,) if is_nearly_pem else EVERY_CLIENT


def loading_flaws(material: Material) -> Iterator[Flaw]:
    """Yield what keeps a TLS library from loading the material, or may do so."""
    if problem := material.not_base64:
        yield Flaw(Code.NOT_LOADABLE, problem.cause, problem.fix)
    fails = _who_fails_on_damage(material)
    for problem in material.damage:
        cause = f"{material.name}: {problem.cause}"
        yield Flaw(Code.DAMAGED_PEM, cause, problem.fix, fails, unsure=EVERY_CLIENT)
    if material.cannot_load:
        cause = f"{material.name} is not plain PEM, so a TLS library cannot load all of it"
        fix = "save it as PEM in ASCII, such as `openssl x509` and `openssl pkey` print"
        yield Flaw(Code.NOT_LOADABLE, cause, fix, material.cannot_load)
    yield from material.quirks


def _who_fails_on_damage(material: Material) -> tuple[Client, ...]:
    """Return the clients that are sure to fail. With a sound entry left, any of them may cope."""
    if material.entries or material.has_key:
        return ()
    if material.has_unparsed:
        return (Client.GO,)
    return EVERY_CLIENT


def material_facts(material: Material, context: Context) -> Facts:
    chain = material.chain
    return {
        "requests": [
            request_facts(checked.request) | {"signature": signature_fact(checked)}
            for checked in material.requests
        ],
        "certificates": [
            {"entry": position} | certificate_facts(certificate, context.now)
            for position, certificate in material.entries
        ],
        "notShown": material.others,
        "privateKey": key_fact(material, chain) if chain and material.has_key else None,
        **issuer_facts(chain, context),
        "faults": [problem.cause for problem in material.damage],
    }


def signature_fact(checked: CheckedRequest) -> str:
    """Return the end of a sentence about a request's signature."""
    if checked.signature_error is None:
        return "verifies"
    return f"does not verify: {checked.signature_error}"


def key_fact(key_file: Material, chain: Sequence[Certificate]) -> str:
    """Return the end of a sentence about the private key that a file or a field should hold."""
    if key_file.key_fault:
        return cannot_be_read(key_file.key_fault)
    if key_file.key is None:
        return "cannot be read"
    if not chain:
        return "is there, with no certificate to compare"
    for certificate in chain:
        if certificate.key == key_file.key:
            return f"belongs to {certificate}"
    return "belongs to none of the certificates"
