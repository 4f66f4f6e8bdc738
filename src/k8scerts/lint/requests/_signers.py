"""Whether anything will approve and sign a request, and whether it should."""

import re
from collections.abc import Collection, Mapping
from itertools import islice

from k8scerts._common.text import listing, nearest, quote
from k8scerts.errors import PkiError
from k8scerts.lint._findings import Code, Finding, Findings
from k8scerts.lint._releases import gate_finding
from k8scerts.lint.requests._peers import peer_findings, user_faults
from k8scerts.models import CertificateSigningRequest, ConditionType, PCRSpec, SignerName
from k8scerts.models._internal import (
    ADMIN_GROUPS,
    CURRENT_SIGNERS,
    KUBELET_SIGNERS,
    MASTERS_GROUP,
    RULES,
    asks_for_masters,
    broken_rules,
    dropped_parts,
    is_reserved,
    node_name,
    willing_signers,
)
from k8scerts.pki import CertificateRequest
from k8scerts.validation import Release
from k8scerts.validation._internal import GATES

_DECISIONS = (ConditionType.APPROVED, ConditionType.DENIED, ConditionType.FAILED)
_SERVICE_NAMES, ADD_POD_FQDN = "kubernetes.io/service-names", "kubernetes.io/add-pod-fqdn"
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+s?(?![a-z])")
_ABOUT_NAMES = {"cn", "common", "dns", "host", "hostname", "ip", "san", "spiffe", "subject", "uri"}


def unknown_signer(name: str, field: str, known: Collection[str]) -> Findings:
    """Nobody else may use the reserved domain, so a name there that is not known is dead."""
    if name in known:
        return
    lookalike = name.startswith("k8s.io/") or nearest(
        name.partition("/")[0], ["kubernetes.io"], 0.9
    )
    if is_reserved(name) or (lookalike and nearest(name, known, 0.8)):
        path = name.partition("/")[2]
        closest = nearest(path, [one.partition("/")[2] for one in known], 0)
        fix = f"did you mean {quote(f'kubernetes.io/{closest}')}?"
        if not closest:
            fix = "Kubernetes has no signer for pods, so name one that your cluster runs"
        yield Finding(field, Code.UNKNOWN_SIGNER, f"nothing answers to {quote(name)} here", fix)


def pod_signer_findings(name: str, field: str, release: Release) -> Findings:
    gate = "KubeServingCertificatesSigner"
    if name != SignerName.SERVICE_SERVING or release.minor < GATES[gate].added:
        yield from unknown_signer(name, field, ())
    elif not release.is_enabled(gate):
        yield gate_finding(field, gate, f"nothing answers to {quote(name)}", release)


def csr_findings(csr: CertificateSigningRequest) -> Findings:
    if csr.spec.signer_name not in RULES:
        yield from unknown_signer(csr.spec.signer_name, "spec.signerName", CURRENT_SIGNERS)
    yield from _misspelled_conditions(csr)
    try:
        request = csr.pkcs10
    except PkiError:
        return  # Validation has said so.
    yield from _subject_findings(csr)
    yield from peer_findings(csr)
    if csr.spec.signer_name in RULES:
        yield from _builtin_findings(csr, request)


def _misspelled_conditions(csr: CertificateSigningRequest) -> Findings:
    for index, condition in enumerate(csr.status.conditions):
        meant = condition.type not in _DECISIONS and nearest(condition.type, _DECISIONS, 0.85)
        if meant:
            cause = f"{quote(condition.type)} is stored as a custom condition, and decides nothing"
            field = f"status.conditions[{index}].type"
            yield Finding(field, Code.MISSPELLED_CONDITION, cause, f"write {quote(meant)}")


def _builtin_findings(csr: CertificateSigningRequest, request: CertificateRequest) -> Findings:
    signer, usages = csr.spec.signer_name, csr.spec.usages
    if usages and (reasons := broken_rules(signer, request, usages)):
        fix = "change the request to fit, or name a signer that your cluster runs"
        if willing := willing_signers(request, usages):
            fix = f"change the request to fit, or name {listing(willing)}, which would sign it"
        cause = f"{quote(signer)} would fail it once it is approved: {', and '.join(reasons)}"
        yield Finding(next(iter(reasons.values())), Code.SIGNER_WOULD_REFUSE, cause, fix)
    if dropped := list(islice(dropped_parts(request), 12)):
        cause = f"the signer would ignore the request for {', '.join(dropped)}"
        fix = "do not rely on that being in the certificate"
        yield Finding("spec.request", Code.DROPPED_NAME, cause, fix)
    if signer == SignerName.KUBELET_SERVING and csr.state == "Pending":
        cause = (
            "nothing built into Kubernetes approves kubelet-serving requests, so it stays pending"
        )
        fix = "run `kubectl certificate approve` on it, or deploy an approver for this signer"
        yield Finding("spec.signerName", Code.NO_APPROVER, cause, fix)


def _subject_findings(csr: CertificateSigningRequest) -> Findings:
    subject, signer = csr.subject, csr.spec.signer_name
    fix = "ask for a name and a group of your own, and grant them rights with RBAC"
    powerful = [group for group in subject.organizations if group in ADMIN_GROUPS]
    if signer in (SignerName.KUBE_APISERVER_CLIENT, SignerName.LEGACY_UNKNOWN):
        user = [] if any(user_faults(subject)) else [subject.common_name]
        names = *user, *subject.organizations
        reserved = (name for name in names if name.startswith("system:"))
        powerful += [name for name in reserved if name not in (*powerful, "system:authenticated")]
    if asks_for_masters(csr):
        cause = f"admission refuses the group {quote(MASTERS_GROUP)} for this signer, whoever asks"
        yield Finding("spec.request", Code.REFUSED_SUBJECT, cause, fix)
    elif powerful:
        cause = (
            f"the subject claims {listing(powerful)}, which is privileged if the cluster trusts it"
        )
        yield Finding("spec.request", Code.PRIVILEGED_SUBJECT, cause, fix)
    claims_another = csr.spec.username != subject.common_name
    if signer in KUBELET_SIGNERS and node_name(csr.requester) and claims_another:
        cause = f"the node {quote(csr.spec.username)} asks to be {quote(subject.common_name)}"
        yield Finding("spec.request", Code.REQUESTER_MISMATCH, cause, "do not approve it")


def stub_findings(spec: PCRSpec) -> Findings:
    try:
        stub = CertificateRequest.from_der(spec.stub_pkcs10_request)
    except PkiError:
        return
    if names := ", ".join(filter(None, map(str, (stub.subject, stub.alternative_names)))):
        cause = f"the stub asks for names ({names}), which nobody has verified"
        fix = "leave it empty: a sound signer takes the pod's identity from the spec"
        yield Finding("spec.stubPKCS10Request", Code.UNVERIFIED_NAME, cause, fix)


def annotation_findings(
    signer_name: str, annotations: Mapping[str, str], field: str, release: Release
) -> Findings:
    is_built_in = release.minor >= GATES["KubeServingCertificatesSigner"].added
    has_names = annotations.get(_SERVICE_NAMES) or annotations.get(ADD_POD_FQDN) == "true"
    if signer_name == SignerName.SERVICE_SERVING and is_built_in and not has_names:
        cause = f"{quote(signer_name)} takes its names from annotations, and would issue nothing"
        fix = f'list Services in {quote(_SERVICE_NAMES)}, or set {quote(ADD_POD_FQDN)} to "true"'
        yield Finding(field, Code.SIGNER_WOULD_REFUSE, cause, fix)
    if keys := list(filter(_is_about_names, annotations)):
        cause = f"{listing(keys)} seems to ask for a name, and any pod could write the same"
        fix = "make sure that the signer checks it against the pod's verified identity"
        yield Finding(field, Code.UNVERIFIED_NAME, cause, fix)


def _is_about_names(key: str) -> bool:
    words = [word.lower() for word in _WORD.findall(key.rpartition("/")[2])]
    return any({word, word.removesuffix("s")} & _ABOUT_NAMES for word in words)
