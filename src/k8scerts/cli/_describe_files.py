"""What `inspect` shows of requests, certificates, Secrets and kubeconfigs. It shows no key."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from k8scerts._builtin_signers import dropped_parts
from k8scerts._manifests import dig, items_at, text_at
from k8scerts._text import utf8
from k8scerts._time import format_time
from k8scerts.cli.output._facts import Facts
from k8scerts.errors import PkiError
from k8scerts.pki import Certificate, CertificateRequest, Extension, KeyInfo
from k8scerts.pki._internal import (
    Form,
    certificates_of,
    chain_from,
    describe_part,
    holds_certificates,
    key_of_part,
    labelled_names,
    pem,
    sound_parts,
    split_parts,
    verified_path,
)
from k8scerts.policy import PolicyDocument

_SECRET_KEYS = ("tls.crt", "ca.crt")
_EXTENSIONS_SHOWN_OTHERWISE = (
    "keyUsage",
    "extKeyUsage",
    "subjectAltName",
    "basicConstraints",
    "subjectKeyIdentifier",
    "authorityKeyIdentifier",
)
_MOST_EXTENSIONS = 20


class Context(NamedTuple):
    now: datetime
    policy: PolicyDocument | None
    anchors: tuple[Certificate, ...]


def file_facts(data: bytes, context: Context) -> Facts:
    """Of a request, a certificate, a chain or a credential bundle, in any usual form."""
    parts, damage = split_parts(data, "certificate or request")
    requests, certificates, faults = [], [], [one.cause for one in damage]
    for part in parts:
        try:
            certificates += [(part.position, one) for one in certificates_of(part)]
            if part.form is Form.REQUEST:
                requests.append(_bare_request(CertificateRequest.from_der(part.der)))
        except PkiError as fault:
            faults.append(str(fault))
    others = [
        part for part in parts if part.form is not Form.REQUEST and not holds_certificates(part)
    ]
    chain = [certificate for _, certificate in certificates]
    has_key = any(part.form in (Form.PRIVATE_KEY, Form.PKCS12) for part in parts)
    return {
        "requests": requests,
        "certificates": [
            {"entry": position} | certificate_facts(one, context.now)
            for position, one in certificates
        ],
        "notShown": [f"entry {part.position} is {describe_part(part)}" for part in others],
        "privateKey": _key_verdict(data, chain) if has_key and chain else None,
        **issuer_verdict(chain, context),
        "faults": faults,
    }


def _key_verdict(key_file: bytes, chain: Sequence[Certificate]) -> str | None:
    if not key_file or not chain:
        return None
    try:
        keys = [key_of_part(part, None) for part in sound_parts(key_file, "private key")]
        found = [KeyInfo.from_key(key) for key in keys if key]
    except PkiError as fault:
        return f"cannot be read: {fault}"
    if not found:
        return None
    owner = next((certificate for certificate in chain if certificate.key in found), None)
    return f"belongs to {owner}" if owner else "belongs to none of the certificates"


def issuer_verdict(chain: Sequence[Certificate], context: Context) -> Facts:
    if not (chain and context.anchors):
        return {}
    path = chain_from(chain[0], [*context.anchors, *chain])
    is_issued = not set(path).isdisjoint(context.anchors)
    try:
        verified_path(chain, context.anchors, context.now, None)
    except PkiError as fault:
        is_namesake = not is_issued and any(
            one.subject_der == chain[-1].issuer_der for one in context.anchors
        )
        why = (
            f"the CA has the issuer's name, {chain[-1].issuer}, but another key"
            if is_namesake
            else str(fault)
        )
        return {"ca": {"issuedIt": is_issued, "verifies": False, "because": why}}
    return {"ca": {"issuedIt": True, "verifies": True}}


def secret_facts(body: Any, context: Context) -> Facts | None:
    def value(key: str) -> bytes:
        return utf8(text_at(body, "stringData", key)) or _from_base64(text_at(body, "data", key))

    files = {key: file_facts(data, context) for key in _SECRET_KEYS if (data := value(key))}
    if not files and text_at(body, "type") != "kubernetes.io/tls":
        return None
    return files | {
        "privateKey": _key_verdict(value("tls.key"), readable_certificates(value("tls.crt")))
        or "none"
    }


def kubeconfig_facts(body: Any, context: Context) -> Facts:
    """It reads no other file, runs no plugin, and shows no token."""

    def embedded(settings: Any, key: str) -> Facts:
        if data := _from_base64(text_at(settings, f"{key}-data")):
            return file_facts(data, context)
        return {"fileNotRead": text_at(settings, key)}

    def user(entry: Any) -> Facts:
        settings = dig(entry, "user")
        key, chain = (
            _from_base64(text_at(settings, f"client-{part}-data"))
            for part in ("key", "certificate")
        )
        has_plugin = dig(settings, "exec") or dig(settings, "auth-provider")
        return {
            "name": text_at(entry, "name"),
            **embedded(settings, "client-certificate"),
            "privateKey": _key_verdict(key, readable_certificates(chain)),
            "plugin": "it has one, which was not run" if has_plugin else None,
        }

    clusters = [
        {"name": text_at(entry, "name"), **embedded(dig(entry, "cluster"), "certificate-authority")}
        for entry in items_at(body, "clusters")
    ]
    return {"clusters": clusters, "users": list(map(user, items_at(body, "users")))}


def _from_base64(text: str) -> bytes:
    """What is not base64 stays as it is, for the reader to say what is wrong with it."""
    return pem.unbase64(utf8(text)) or utf8(text)


def readable_certificates(data: bytes) -> list[Certificate]:
    with suppress(PkiError):
        return [one for part in split_parts(data, "")[0] for one in certificates_of(part)]
    return []


def or_why_not(key: str, read: Callable[[], Facts]) -> Facts:
    try:
        return read()
    except PkiError as fault:
        return {key: f"cannot be read: {fault}"}


def request_facts(request: CertificateRequest) -> Facts:
    return {
        "subject": str(request.subject),
        "alternativeNames": labelled_names(request.alternative_names),
        "alsoAsksFor": list(dropped_parts(request)),
        "extensions": _extensions(request.extensions),
        "key": str(request.key),
    }


def _bare_request(request: CertificateRequest) -> Facts:
    try:
        request.verify()
    except PkiError as fault:
        return request_facts(request) | {"signature": f"does not verify: {fault}"}
    return request_facts(request) | {"signature": "verifies"}


def _extensions(extensions: Sequence[Extension]) -> list[Facts]:
    def one(extension: Extension) -> Facts:
        head = {"name": extension.name, "critical": extension.critical}
        return head | or_why_not("value", lambda: {"value": extension.decode()})

    rest = [e for e in extensions if e.name not in _EXTENSIONS_SHOWN_OTHERWISE]
    return [
        *map(one, rest[:_MOST_EXTENSIONS]),
        *({"name": e.name} for e in rest[_MOST_EXTENSIONS:]),
    ]


def certificate_facts(certificate: Certificate, now: datetime) -> Facts:
    timing = "not yet valid" if now < certificate.not_before else "current"
    return {
        "subject": str(certificate.subject),
        "alternativeNames": labelled_names(certificate.alternative_names),
        "issuer": str(certificate.issuer),
        "notBefore": format_time(certificate.not_before),
        "notAfter": format_time(certificate.not_after),
        "validity": "expired" if now > certificate.not_after else timing,
        "key": str(certificate.key),
        "usages": [*(certificate.key_usages or ()), *(certificate.extended_key_usages or ())],
        "isCA": certificate.is_ca,
        "extensions": _extensions(certificate.extensions),
        "sha256": certificate.fingerprint,
    }
