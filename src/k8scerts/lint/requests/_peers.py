"""Warnings about a CSR that may be signed, but whose certificate will not work as meant.

Upstream: `VerifyHostname` in src/crypto/x509/verify.go (Go). `CommonNameUserConversion` in
staging/src/k8s.io/apiserver/pkg/authentication/request/x509/x509.go (Kubernetes).
`PrepareForCreate` in pkg/registry/certificates/certificates/strategy.go (Kubernetes).
"""

from collections.abc import Iterator

from k8scerts._common.problem import Problem
from k8scerts._common.text import listing, quote
from k8scerts.errors import PkiError
from k8scerts.lint._findings import Code, Finding, Findings, finding
from k8scerts.models import CertificateSigningRequest, Resource, SignerName, Usage
from k8scerts.models._internal import (
    ADMIN_GROUPS,
    AUTHENTICATED_GROUP,
    CURRENT_SIGNERS,
    KUBELET_SIGNERS,
    NODE_PREFIX,
    NODES_GROUP,
    is_service_name,
    node_name,
)
from k8scerts.pki import AlternativeNames, KeyAlgorithm, Name
from k8scerts.pki._internal import is_host_name, parse_ip
from k8scerts.validation._internal import subdomain_problem

_LARGEST_RSA_IN_TLS = 8192
_GROUPS = (*ADMIN_GROUPS, NODES_GROUP)
_BOOTSTRAP_PREFIXES = ("system:bootstrap", "kubelet")
# Old manifests list these by habit, and expect nothing of them.
_USUAL_GROUPS = (AUTHENTICATED_GROUP,)


def peer_findings(csr: CertificateSigningRequest) -> Findings:
    """Yield the warnings about a CSR's subject, names and key. Its request must be readable."""
    for check in (_user, _names, _key, _not_a_node, _not_a_nodes_name):
        for problem in check(csr):
            yield finding("spec.request", problem)


def _user(csr: CertificateSigningRequest) -> Iterator[Problem]:
    """Yield the problems of the subject, if the certificate is for the API server."""
    if csr.spec.signer_name == SignerName.KUBE_APISERVER_CLIENT:
        yield from user_problems(csr.subject)


def user_problems(subject: Name) -> Iterator[Problem]:
    """Yield why the API server would not take this subject for the user that was meant."""
    name = subject.common_name
    if not name:
        cause = "it has no common name, so it names no user to the API server"
        fix = 'make the request again, with -subj "/CN=<user name>"'
        yield Problem(cause, fix, Code.NO_COMMON_NAME)
    elif name in _GROUPS and name not in subject.organizations:
        cause = f"the common name {quote(name)} names a user, who gets none of that group's rights"
        fix = "a group is an organization (O=); better, grant rights to a name of your own"
        yield Problem(cause, fix, Code.GROUP_AS_USER)


def _names(csr: CertificateSigningRequest) -> Iterator[Problem]:
    """Yield the problems of the names, if the certificate is for a server."""
    # A built-in signer fails a request with no names.
    would_fail = not csr.alternative_names and csr.spec.signer_name in CURRENT_SIGNERS
    if Usage.SERVER_AUTH in csr.spec.usages and not would_fail:
        yield from server_name_problems(csr.subject.common_name, csr.alternative_names)


def server_name_problems(common_name: str, names: AlternativeNames) -> Iterator[Problem]:
    """Yield a problem for each name of a server that Go matches against no host."""
    if not names and is_host_name(common_name.removeprefix("*.")):
        cause = f"Go clients do not take the common name {quote(common_name)} for a host name"
        fix = "ask for it as a DNS name too, unless the signer adds one"
        yield Problem(cause, fix, Code.UNUSABLE_NAME)
    for name in names.dns_names:
        if address := parse_ip(name):
            if address not in names.ip_addresses:
                cause = f"{quote(name)} is a DNS name here, so Go clients do not match it"
                yield Problem(cause, f"ask for it as IP:{address}", Code.UNUSABLE_NAME)
        elif not is_host_name(name.removeprefix("*.")):
            cause = f"Go clients match no host against the DNS name {quote(name)}"
            fix = 'leave out any scheme, port or final dot, and use "*" only as the first label'
            yield Problem(cause, fix, Code.UNUSABLE_NAME)


def _key(csr: CertificateSigningRequest) -> Iterator[Problem]:
    """Yield a problem if the certificate is for TLS, and Go's TLS refuses its key."""
    if set(csr.spec.usages).isdisjoint({Usage.SERVER_AUTH, Usage.CLIENT_AUTH}):
        return
    key = csr.key
    is_too_small = key.algorithm is KeyAlgorithm.ECDSA and key.bits < 256
    is_too_large = key.algorithm is KeyAlgorithm.RSA and key.bits > _LARGEST_RSA_IN_TLS
    if is_too_small or is_too_large:
        cause = f"the key is {key}, which Go's TLS refuses"
        yield Problem(cause, "use P-256 or RSA 3072", Code.UNUSABLE_KEY)


def _not_a_node(csr: CertificateSigningRequest) -> Iterator[Problem]:
    """Yield a problem if someone who is not a node asks for a kubelet's certificate."""
    spec = csr.spec
    is_requester_known = is_stored(csr) and spec.username  # The server fills it in.
    if not is_requester_known or node_name(csr.requester):
        return
    # A new node asks for its first client certificate with a bootstrap token.
    identities = spec.username, *spec.groups
    is_bootstrap = any(name.startswith(_BOOTSTRAP_PREFIXES) for name in identities)
    wants_serving = spec.signer_name == SignerName.KUBELET_SERVING
    wants_client = spec.signer_name == SignerName.KUBELET_CLIENT
    if wants_serving or (wants_client and not is_bootstrap):
        cause = f"{quote(spec.username)} is not a node, and asks for a kubelet's certificate"
        yield Problem(cause, "do not approve it unless you know why", Code.NOT_A_NODE)


def _not_a_nodes_name(csr: CertificateSigningRequest) -> Iterator[Problem]:
    """Yield a problem if a kubelet's certificate would have a name that is not a node's."""
    common_name = csr.subject.common_name
    if csr.spec.signer_name not in KUBELET_SIGNERS or not common_name.startswith(NODE_PREFIX):
        return
    node = common_name.removeprefix(NODE_PREFIX)
    wrong = []
    if subdomain_problem(node) or is_service_name(node):
        wrong.append(node)
    for name in csr.alternative_names.dns_names:
        if "*" in name or is_service_name(name):
            wrong.append(name)
    if wrong:
        cause = f"it asks for {listing(dict.fromkeys(wrong))}, which is not a node's name"
        fix = "use a signer of your own for anything but a kubelet"
        yield Problem(cause, fix, Code.NOT_A_NODE_NAME)


def overwritten_fields(csr: CertificateSigningRequest) -> Findings:
    """Yield a warning if a manifest sets the user or the groups, which the server overwrites.

    A field that only repeats what the subject says gets no warning.
    """
    try:
        subject = csr.subject
    except PkiError:
        return
    cause = "the server overwrites it with the caller's own, and it never reaches the certificate"
    if csr.spec.username not in ("", subject.common_name):
        fix = "a certificate's user is the common name in spec.request"
        yield Finding("spec.username", Code.OVERWRITTEN_FIELD, cause, fix)
    if set(csr.spec.groups) - {*_USUAL_GROUPS, *subject.organizations}:
        fix = "a certificate's groups are the organizations in spec.request"
        yield Finding("spec.groups", Code.OVERWRITTEN_FIELD, cause, fix)


def is_stored(obj: Resource) -> bool:
    """Return whether the object was read from a server, and not written as a manifest."""
    meta = obj.metadata
    return bool(meta.uid or meta.resource_version or meta.creation_timestamp)
