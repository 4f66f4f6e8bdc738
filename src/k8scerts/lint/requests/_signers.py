"""Warnings about a request that nothing will approve or sign, or that should not be signed.

Upstream: `recognizers` in pkg/controller/certificates/approver/sarapprove.go (Kubernetes), which
lists all that is approved automatically. `Validate` in
plugin/pkg/admission/certificates/subjectrestriction/admission.go (Kubernetes).
"""

import re
from collections.abc import Collection, Mapping
from itertools import islice

from k8scerts._common.text import listing, nearest, quote
from k8scerts.errors import PkiError
from k8scerts.lint._findings import Code, Finding, Findings
from k8scerts.lint._releases import gate_finding
from k8scerts.lint.requests._peers import peer_findings, user_problems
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
_MOST_DROPPED_PARTS = 12
_SERVICE_NAMES = "kubernetes.io/service-names"
ADD_POD_FQDN = "kubernetes.io/add-pod-fqdn"
# One word of a key such as `dnsNames`, `extra-SANs` or `spiffe_id`.
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+s?(?![a-z])")
_ABOUT_NAMES = {"cn", "common", "dns", "host", "hostname", "ip", "san", "spiffe", "subject", "uri"}


def unknown_signer(name: str, field: str, known: Collection[str]) -> Findings:
    """Yield a warning if a signer name is in or near the reserved domain, and is not known.

    Only Kubernetes may use that domain, so no other signer will answer.
    """
    if name in known:
        return
    domain, _, path = name.partition("/")
    has_similar_domain = name.startswith("k8s.io/") or nearest(domain, ["kubernetes.io"], 0.9)
    is_typo = has_similar_domain and nearest(name, known, 0.8)
    if not (is_reserved(name) or is_typo):
        return
    known_paths = [signer.partition("/")[2] for signer in known]
    if closest := nearest(path, known_paths, 0):
        fix = f"did you mean {quote(f'kubernetes.io/{closest}')}?"
    else:
        fix = "Kubernetes has no signer for pods, so name one that your cluster runs"
    yield Finding(field, Code.UNKNOWN_SIGNER, f"nothing answers to {quote(name)} here", fix)


def pod_signer_findings(name: str, field: str, release: Release) -> Findings:
    """Yield a warning if a pod names a signer of Kubernetes that this release does not run."""
    gate = "KubeServingCertificatesSigner"
    if name != SignerName.SERVICE_SERVING or release.minor < GATES[gate].added:
        yield from unknown_signer(name, field, ())
    elif not release.is_enabled(gate):
        yield gate_finding(field, gate, f"nothing answers to {quote(name)}", release)


def csr_findings(csr: CertificateSigningRequest) -> Findings:
    """Yield the warnings about a CSR's signer, conditions and request."""
    if csr.spec.signer_name not in RULES:
        yield from unknown_signer(csr.spec.signer_name, "spec.signerName", CURRENT_SIGNERS)
    yield from _misspelled_conditions(csr)
    try:
        request = csr.pkcs10
    except PkiError:
        return  # Validation reports it.
    yield from _subject_findings(csr)
    yield from peer_findings(csr)
    if csr.spec.signer_name in RULES:
        yield from _builtin_findings(csr, request)


def _misspelled_conditions(csr: CertificateSigningRequest) -> Findings:
    """Yield a warning for each condition whose type is nearly Approved, Denied or Failed."""
    for index, condition in enumerate(csr.status.conditions):
        if condition.type in _DECISIONS:
            continue
        if meant := nearest(condition.type, _DECISIONS, 0.85):
            cause = f"{quote(condition.type)} is stored as a custom condition, and decides nothing"
            field = f"status.conditions[{index}].type"
            yield Finding(field, Code.MISSPELLED_CONDITION, cause, f"write {quote(meant)}")


def _builtin_findings(csr: CertificateSigningRequest, request: CertificateRequest) -> Findings:
    """Yield what a built-in signer would refuse or ignore, and whether anything approves it."""
    signer, usages = csr.spec.signer_name, csr.spec.usages
    if usages and (reasons := broken_rules(signer, request, usages)):
        fix = "change the request to fit, or name a signer that your cluster runs"
        if willing := willing_signers(request, usages):
            fix = f"change the request to fit, or name {listing(willing)}, which would sign it"
        cause = f"{quote(signer)} would fail it once it is approved: {', and '.join(reasons)}"
        first_field = next(iter(reasons.values()))
        yield Finding(first_field, Code.SIGNER_WOULD_REFUSE, cause, fix)
    if dropped := list(islice(dropped_parts(request), _MOST_DROPPED_PARTS)):
        cause = f"the signer would ignore the request for {', '.join(dropped)}"
        fix = "do not rely on that being in the certificate"
        yield Finding("spec.request", Code.DROPPED_NAME, cause, fix)
    if signer == SignerName.KUBELET_SERVING and csr.state == "Pending":
        cause = (
            "nothing built into Kubernetes approves kubelet-serving requests, so it stays pending"
        )
        fix = "run `kubectl certificate approve` on it, or deploy an approver for this signer"
        yield Finding("spec.signerName", Code.NO_APPROVER, cause, fix)


def _privileged_names(csr: CertificateSigningRequest) -> list[str]:
    """Return the user and the groups in the subject that a cluster may give special rights."""
    subject = csr.subject
    admin_groups = [group for group in subject.organizations if group in ADMIN_GROUPS]
    if csr.spec.signer_name not in (SignerName.KUBE_APISERVER_CLIENT, SignerName.LEGACY_UNKNOWN):
        return admin_groups
    names = list(subject.organizations)
    if not any(user_problems(subject)):  # Otherwise the common name has its own warning.
        names.insert(0, subject.common_name)
    left_out = *admin_groups, "system:authenticated"
    system_names = [name for name in names if name.startswith("system:") and name not in left_out]
    return admin_groups + system_names


def _subject_findings(csr: CertificateSigningRequest) -> Findings:
    """Yield a warning if the subject is refused, is privileged, or is that of another node."""
    subject, signer = csr.subject, csr.spec.signer_name
    fix = "ask for a name and a group of your own, and grant them rights with RBAC"
    if asks_for_masters(csr):
        cause = f"admission refuses the group {quote(MASTERS_GROUP)} for this signer, whoever asks"
        yield Finding("spec.request", Code.REFUSED_SUBJECT, cause, fix)
    elif names := _privileged_names(csr):
        cause = f"the subject claims {listing(names)}, which is privileged if the cluster trusts it"
        yield Finding("spec.request", Code.PRIVILEGED_SUBJECT, cause, fix)
    claims_another = csr.spec.username != subject.common_name
    if signer in KUBELET_SIGNERS and node_name(csr.requester) and claims_another:
        cause = f"the node {quote(csr.spec.username)} asks to be {quote(subject.common_name)}"
        yield Finding("spec.request", Code.REQUESTER_MISMATCH, cause, "do not approve it")


def stub_findings(spec: PCRSpec) -> Findings:
    """Yield a warning if a PCR's stub request asks for any name."""
    try:
        stub = CertificateRequest.from_der(spec.stub_pkcs10_request)
    except PkiError:
        return
    parts = str(stub.subject), str(stub.alternative_names)
    if names := ", ".join(part for part in parts if part):
        cause = f"the stub asks for names ({names}), which nobody has verified"
        fix = "leave it empty: a sound signer takes the pod's identity from the spec"
        yield Finding("spec.stubPKCS10Request", Code.UNVERIFIED_NAME, cause, fix)


def annotation_findings(
    signer_name: str, annotations: Mapping[str, str], field: str, release: Release
) -> Findings:
    """Yield a warning if a pod's annotations lack names that are needed, or claim any."""
    is_built_in = release.minor >= GATES["KubeServingCertificatesSigner"].added
    has_names = annotations.get(_SERVICE_NAMES) or annotations.get(ADD_POD_FQDN) == "true"
    if signer_name == SignerName.SERVICE_SERVING and is_built_in and not has_names:
        cause = f"{quote(signer_name)} takes its names from annotations, and would issue nothing"
        fix = f'list Services in {quote(_SERVICE_NAMES)}, or set {quote(ADD_POD_FQDN)} to "true"'
        yield Finding(field, Code.SIGNER_WOULD_REFUSE, cause, fix)
    if keys := [key for key in annotations if _is_about_names(key)]:
        cause = f"{listing(keys)} seems to ask for a name, and any pod could write the same"
        fix = "make sure that the signer checks it against the pod's verified identity"
        yield Finding(field, Code.UNVERIFIED_NAME, cause, fix)


def _is_about_names(key: str) -> bool:
    """Return whether an annotation's key has a word such as "dns" or "hosts" after its prefix."""
    _, _, name = key.rpartition("/")
    words = [word.lower() for word in _WORD.findall(name)]
    return any(word in _ABOUT_NAMES or word.removesuffix("s") in _ABOUT_NAMES for word in words)
