"""A Secret with a certificate or a CA in it."""

from typing import Any

from k8scerts._common.text import utf8
from k8scerts.cli.describe._credentials import handshake_case, no_certificate, trust_case
from k8scerts.cli.describe._material import (
    Material,
    key_owner,
    loading_flaws,
    material_facts,
    read_material,
)
from k8scerts.cli.describe._verdicts import Case, Context, Described, by_client
from k8scerts.lint import Code
from k8scerts.lint._internal import Flaw
from k8scerts.models._internal import text_at
from k8scerts.pki._internal import pem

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
    for key, wanted in _WANTED.items():
        encoded = utf8(text_at(body, "data", key))
        if (decoded := pem.unbase64(encoded)) is None:
            fix = "encode it with `base64 -w0`, or move it to stringData"
            cause = f"data[{key}] is not base64, so the server refuses the Secret"
            refusals.append(Flaw(Code.NOT_LOADABLE, cause, fix))
        if data := utf8(text_at(body, "stringData", key)) or decoded or encoded:
            files[key] = read_material(key, data, wanted)
    is_tls = text_at(body, "type") == _TLS
    if not (is_tls or files.keys() - {"tls.key"}):
        return None
    facts: dict[str, Any] = {
        key: material_facts(one, context) for key, one in files.items() if key != "tls.key"
    }
    own = files.get("tls.crt", Material("tls.crt"))
    facts["privateKey"] = key_owner(files.get("tls.key"), own.chain) or "none"
    case = _case(files, is_tls, context)
    case.flaws[:0] = refusals
    return Described(facts, lambda: case)


def _case(files: dict[str, Material], is_tls: bool, context: Context) -> Case:
    own, trust = files.get("tls.crt", Material("tls.crt")), files.get("ca.crt")
    key = files.get("tls.key") or (Material("tls.key") if is_tls else None)
    if trust and not is_tls and "tls.crt" not in files:
        if not trust.chain:
            return Case(by_client("work as a CA"), [*no_certificate(trust)])
        return trust_case(trust, None, context.now)
    if own.is_trust and not own.chain[0].alternative_names:
        return trust_case(own, key, context.now)
    case = handshake_case(own, key, context.anchors or (trust.chain if trust else ()), context.now)
    case.flaws += loading_flaws(trust) if trust else ()
    return case
