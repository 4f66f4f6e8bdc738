"""A Secret with a certificate or a CA in it.

Upstream: `Convert_v1_Secret_To_core_Secret` in pkg/apis/core/v1/conversion.go (Kubernetes), for
`stringData`. `ValidateSecret` in pkg/apis/core/validation/validation.go (Kubernetes), for the files
that a TLS Secret must have.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from k8scerts._common.text import quote, utf8
from k8scerts.cli.describe._credentials import handshake_case, trust_case
from k8scerts.cli.describe._material import (
    Material,
    base64_problem,
    key_fact,
    loading_flaws,
    material_facts,
    read_base64,
    read_material,
)
from k8scerts.cli.describe._verdicts import Case, Context, Described
from k8scerts.cli.output._facts import Facts
from k8scerts.lint import Code
from k8scerts.lint._internal import Flaw
from k8scerts.models._internal import dig, text_at
from k8scerts.pki._internal import unbase64

_TLS_TYPE = "kubernetes.io/tls"
_CERTIFICATE = "tls.crt"
_KEY = "tls.key"
_CA = "ca.crt"
# The files that are read, and what each should hold.
_WANTED = {_CERTIFICATE: "certificate", _KEY: "private key", _CA: "certificate"}


def is_secret(body: Any) -> bool:
    """Return whether a manifest is a Secret, or a TLS Secret with a mistake in its kind."""
    if text_at(body, "kind") == "Secret":
        return True
    return text_at(body, "type") == _TLS_TYPE and "apiVersion" in body


def describe_secret(body: Any, context: Context) -> Described | None:
    """Return the description of a Secret, or None if it is not meant to hold a certificate."""
    files = {}
    for name in _WANTED:
        if file := _read_file(body, name):
            files[name] = file
    is_tls = text_at(body, "type") == _TLS_TYPE
    if not (is_tls or _CERTIFICATE in files or _CA in files):
        return None

    case = _case(files, is_tls, context)
    case.flaws = [*_header_flaws(body), *_undecodable_fields(body), *case.flaws]
    # The server refuses the whole Secret, whichever of its fields is not base64.
    for file in files.values():
        if file.not_base64:
            case.flaws += loading_flaws(file)
    return Described(_facts(files, context), lambda: case)


def _read_file(body: Any, name: str) -> Material | None:
    """Return one file of a Secret, as a pod would get it, or None if there is none."""
    encoded = text_at(body, "data", name)
    plain = dig(body, "stringData", name)
    from_data = read_base64(name, encoded, _WANTED[name]) if encoded else None
    if not isinstance(plain, str):
        return from_data
    if not plain and from_data is None:
        return None
    # `stringData` wins even if it is empty, but the server still decodes what is in `data`.
    file = read_material(name, utf8(plain), _WANTED[name])
    if from_data:
        return attrs.evolve(file, not_base64=from_data.not_base64)
    return file


def _facts(files: Mapping[str, Material], context: Context) -> Facts:
    facts: Facts = {
        name: material_facts(file, context) for name, file in files.items() if name != _KEY
    }
    chain = files[_CERTIFICATE].chain if _CERTIFICATE in files else []
    facts["privateKey"] = key_fact(files[_KEY], chain) if _KEY in files else "none"
    return facts


def _header_flaws(body: Any) -> Iterator[Flaw]:
    if text_at(body, "kind") != "Secret":
        yield Flaw(Code.NOT_LOADABLE, "its kind is not Secret", "write `kind: Secret`")
    elif text_at(body, "apiVersion") != "v1":
        yield Flaw(Code.NOT_LOADABLE, "its apiVersion is not v1", "write `apiVersion: v1`")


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
                problem = base64_problem(quote(name), value)
                yield Flaw(Code.NOT_LOADABLE, problem.cause, problem.fix)


def _case(files: Mapping[str, Material], is_tls: bool, context: Context) -> Case:
    """Return the case for the Secret's use: as trust, as a CA that signs, or in a handshake."""
    trust = files.get(_CA)
    if trust and not is_tls and _CERTIFICATE not in files:
        case = trust_case(trust, None, context.now)
        if trust.chain and not any(certificate.is_ca for certificate in trust.chain):
            case.unchecked.append("ca.crt has no CA, so what it can vouch for was not checked")
        return case

    own = files.get(_CERTIFICATE, Material(_CERTIFICATE))
    key_file = files.get(_KEY)
    if is_tls and key_file is None:  # It must have a key, so the lack of one is a flaw.
        key_file = Material(_KEY)
    if own.is_trust and not own.chain[0].alternative_names:
        return trust_case(own, key_file, context.now)

    case = handshake_case(own, key_file, [trust] if trust else [], context)
    if trust:
        case.flaws += loading_flaws(trust)
    return case
