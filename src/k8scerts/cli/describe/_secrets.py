"""A Secret with a certificate or a CA in it."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from k8scerts._common.text import quote, utf8
from k8scerts.cli.describe._credentials import handshake_case, no_certificate, trust_case
from k8scerts.cli.describe._material import (
    Material,
    key_fact,
    loading_flaws,
    material_facts,
    read_base64,
    read_material,
)
from k8scerts.cli.describe._verdicts import Case, Context, Described, by_client
from k8scerts.lint import Code
from k8scerts.lint._internal import Flaw
from k8scerts.models._internal import dig, text_at
from k8scerts.pki._internal import unbase64, why_not_base64

_TLS = "kubernetes.io/tls"
_WANTED = {"tls.crt": "certificate", "tls.key": "private key", "ca.crt": "certificate"}


def is_secret(body: Any) -> bool:
    return text_at(body, "kind") == "Secret" or (
        text_at(body, "type") == _TLS and "apiVersion" in body
    )


def describe_secret(body: Any, context: Context) -> Described | None:
    files, refusals = {}, []
    if text_at(body, "kind") != "Secret":
        refusals.append(Flaw(Code.NOT_LOADABLE, "its kind is not Secret", "write `kind: Secret`"))
    elif text_at(body, "apiVersion") != "v1":
        cause = "its apiVersion is not v1"
        refusals.append(Flaw(Code.NOT_LOADABLE, cause, "write `apiVersion: v1`"))
    refusals += _undecodable_fields(body)
    for key, wanted in _WANTED.items():
        plain, encoded = text_at(body, "stringData", key), text_at(body, "data", key)
        if encoded:
            files[key] = read_base64(key, encoded, wanted)
        # It wins even if it is empty, but the server still decodes what is in `data`.
        if plain or (encoded and dig(body, "stringData", key) == ""):
            not_base64 = files[key].not_base64 if encoded else None
            files[key] = attrs.evolve(
                read_material(key, utf8(plain), wanted), not_base64=not_base64
            )
    is_tls = text_at(body, "type") == _TLS
    if not (is_tls or files.keys() - {"tls.key"}):
        return None
    facts: dict[str, Any] = {
        key: material_facts(one, context) for key, one in files.items() if key != "tls.key"
    }
    own = files.get("tls.crt", Material("tls.crt"))
    facts["privateKey"] = key_fact(files.get("tls.key"), own.chain) or "none"
    case = _case(files, is_tls, context)
    case.flaws[:0] = refusals
    # The server refuses the whole Secret, whichever of its fields is not base64.
    case.flaws += (
        flaw for file in files.values() if file.not_base64 for flaw in loading_flaws(file)
    )
    return Described(facts, lambda: case)


def _undecodable_fields(body: Any) -> Iterator[Flaw]:
    """Yield a flaw for each value that is not text, and for damaged base64 in any other file."""
    for section in ("data", "stringData"):
        fields = dig(body, section)
        if not isinstance(fields, Mapping):
            continue
        for name, value in fields.items():
            if value is None:
                continue
            if not isinstance(value, str):
                cause = f"{quote(name)} in {section} is not text"
                yield Flaw(Code.NOT_LOADABLE, cause, "check its quotes and indentation")
            elif section == "data" and name not in _WANTED and unbase64(utf8(value)) is None:
                problem = why_not_base64(value)
                cause = f"{quote(name)} is not base64: {problem.cause}"
                yield Flaw(Code.NOT_LOADABLE, cause, problem.fix)


def _case(files: dict[str, Material], is_tls: bool, context: Context) -> Case:
    own, trust = files.get("tls.crt", Material("tls.crt")), files.get("ca.crt")
    key = files.get("tls.key") or (Material("tls.key") if is_tls else None)
    if trust and not is_tls and "tls.crt" not in files:
        if not trust.chain:
            return Case(by_client("work as a CA"), [*no_certificate(trust)])
        case = trust_case(trust, None, context.now)
        if not any(certificate.is_ca for certificate in trust.chain):
            case.unchecked.append("ca.crt has no CA, so what it can vouch for was not checked")
        return case
    if own.is_trust and not own.chain[0].alternative_names:
        return trust_case(own, key, context.now)
    case = handshake_case(own, key, [trust] if trust else [], context)
    case.flaws += loading_flaws(trust) if trust else ()
    return case
