"""What a file or a field holds of certificates, requests and keys, in any usual form."""

from collections.abc import Iterator, Sequence

import attrs

from k8scerts._common.problem import Problem
from k8scerts._common.text import utf8
from k8scerts.cli.describe._certificates import certificate_facts, issuer_facts, request_facts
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


@attrs.define
class Material:
    """Of a private key, it keeps only the public half."""

    name: str
    entries: list[tuple[int, Certificate]] = attrs.Factory(list)
    requests: list[CertificateRequest] = attrs.Factory(list)
    keys: list[KeyInfo] = attrs.Factory(list)
    key_fault: str = ""
    others: list[str] = attrs.Factory(list)
    faults: list[str] = attrs.Factory(list)
    cannot_load: tuple[Client, ...] = ()
    has_unparsed: bool = False  # a sound block that Go cannot parse, though OpenSSL may
    not_base64: Problem | None = None
    quirks: list[Flaw] = attrs.Factory(list)

    @property
    def chain(self) -> list[Certificate]:
        return [certificate for _, certificate in self.entries]

    @property
    def has_key(self) -> bool:
        return bool(self.keys or self.key_fault)

    @property
    def is_damaged(self) -> bool:
        return bool(self.faults or self.not_base64)

    @property
    def is_trust(self) -> bool:
        """`openssl req -x509` makes a server's certificate a CA too, but gives it names."""
        has_own_key = any(one.key in self.keys for one in self.chain[:1])
        serves = has_own_key and bool(self.chain[0].alternative_names)
        return bool(self.chain) and all(one.is_ca for one in self.chain) and not serves


def read_material(name: str, data: bytes, wanted: str = "certificate or request") -> Material:
    parts, damage = split_parts(data, wanted)
    material = Material(name, faults=[problem.cause for _, problem in damage])
    for part in parts:
        where = f"{name}: entry {part.position}"
        material.quirks += layout_flaws(where, part.form, part.text)
        try:
            material.entries += [(part.position, one) for one in certificates_of(part)]
            if part.form is Form.REQUEST:
                material.requests.append(CertificateRequest.from_der(part.der))
            elif not holds_certificates(part):
                material.others.append(f"entry {part.position} is {describe_part(part)}")
        except PkiError as fault:
            material.faults.append(str(fault))
            material.has_unparsed |= part.form is Form.CERTIFICATE
        if material.has_key:  # Go and OpenSSL both stop at the first key of a file.
            continue
        try:
            if key := key_of_part(part, None):
                material.keys.append(KeyInfo.from_key(key))
                material.quirks += key_encoding_flaws(where, part.label, part.der)
        except PkiError as fault:
            material.key_fault = str(fault)
    material.cannot_load = _who_cannot_load(data, material)
    return material


def read_base64(name: str, text: str, wanted: str) -> Material:
    """Read a field that holds base64. If that is damaged, nothing else is held against it."""
    if (data := pem.unbase64(utf8(text))) is not None:
        return read_material(name, data, wanted)
    why = why_not_base64(text)
    unencoded = read_material(name, utf8(text), wanted)  # to show plain PEM all the same
    problem = Problem(f"{name} is not base64: {why.cause}", why.fix)
    return attrs.evolve(unencoded, faults=[], cannot_load=(), quirks=[], not_base64=problem)


def _who_cannot_load(data: bytes, material: Material) -> tuple[Client, ...]:
    """TLS libraries take only PEM. OpenSSL overlooks more than Go, such as a byte-order mark."""
    labels = [block.label for block in pem.blocks(data)]
    has_keys = not material.keys or any(label.endswith("PRIVATE KEY") for label in labels)
    if has_keys and labels.count(pem.CERTIFICATE) >= len(material.entries):
        return ()
    return (Client.GO,) if b"CERTIFICATE-----" in data or b"KEY-----" in data else EVERY_CLIENT


def loading_flaws(material: Material) -> Iterator[Flaw]:
    if problem := material.not_base64:
        yield Flaw(Code.NOT_LOADABLE, problem.cause, problem.fix)
    fails: tuple[Client, ...] = ()
    if not (material.entries or material.has_key):
        fails = (Client.GO,) if material.has_unparsed else EVERY_CLIENT
    for fault in material.faults:
        cause, fix = f"{material.name}: {fault}", "copy it again from the original file"
        yield Flaw(Code.DAMAGED_PEM, cause, fix, fails, unsure=EVERY_CLIENT)
    if material.cannot_load:
        cause = f"{material.name} is not plain PEM, so a TLS library cannot load all of it"
        fix = "save it as PEM in ASCII, such as `openssl x509` and `openssl pkey` print"
        yield Flaw(Code.NOT_LOADABLE, cause, fix, material.cannot_load)
    yield from material.quirks


def material_facts(material: Material, context: Context) -> Facts:
    return {
        "requests": [request_facts(one) | _signature(one) for one in material.requests],
        "certificates": [
            {"entry": position} | certificate_facts(one, context.now)
            for position, one in material.entries
        ],
        "notShown": material.others,
        "privateKey": key_owner(material, material.chain) if material.chain else None,
        **issuer_facts(material.chain, context),
        "faults": material.faults,
    }


def _signature(request: CertificateRequest) -> Facts:
    try:
        request.verify()
    except PkiError as fault:
        return {"signature": f"does not verify: {fault}"}
    return {"signature": "verifies"}


def key_owner(key_file: Material | None, chain: Sequence[Certificate]) -> str | None:
    if not key_file:
        return None
    if key_file.key_fault:
        return f"cannot be read: {key_file.key_fault}"
    if not (key_file.keys and chain):
        return None
    owner = next((certificate for certificate in chain if certificate.key in key_file.keys), None)
    return f"belongs to {owner}" if owner else "belongs to none of the certificates"


def key_fact(key_field: Material | None, chain: Sequence[Certificate]) -> str | None:
    """Say what is in a field that is meant for the key, if there is such a field."""
    if not key_field:
        return None
    rest = "is there, with no certificate to compare" if key_field.keys else "cannot be read"
    return key_owner(key_field, chain) or rest
