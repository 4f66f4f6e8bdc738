"""Certificates that will be issued, and then will not do what their requester hopes."""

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
from k8scerts.pki import AlternativeNames, KeyAlgorithm, KeyInfo, Name
from k8scerts.pki._internal import is_host_name, parse_ip
from k8scerts.validation._internal import subdomain_fault

_LARGEST_RSA_IN_TLS = 8192
_GROUPS = (*ADMIN_GROUPS, NODES_GROUP)
_BOOTSTRAP_PREFIXES = ("system:bootstrap", "kubelet")
# Old manifests list these by habit, and expect nothing of them.
_USUAL_GROUPS = (AUTHENTICATED_GROUP,)


def peer_findings(csr: CertificateSigningRequest) -> Findings:
    """For a request that can be read."""
    for check in (_user, _names, _key, _not_a_node, _not_a_nodes_name):
        yield from (finding("spec.request", problem) for problem in check(csr))


def _user(csr: CertificateSigningRequest) -> Iterator[Problem]:
    if csr.spec.signer_name == SignerName.KUBE_APISERVER_CLIENT:
        yield from user_faults(csr.subject)


def user_faults(subject: Name) -> Iterator[Problem]:
    """Why the API server would not take this subject for the user that was meant."""
    name = subject.common_name
    if not name:
        cause = "it has no common name, so it names no user to the API server"
        yield Problem(
            cause, 'make the request again, with -subj "/CN=<user name>"', Code.NO_COMMON_NAME
        )
    elif name in _GROUPS and name not in subject.organizations:
        cause = f"the common name {quote(name)} names a user, who gets none of that group's rights"
        fix = "a group is an organization (O=); better, grant rights to a name of your own"
        yield Problem(cause, fix, Code.GROUP_AS_USER)


def _names(csr: CertificateSigningRequest) -> Iterator[Problem]:
    # A built-in signer fails a request with no names.
    is_failed = not csr.alternative_names and csr.spec.signer_name in CURRENT_SIGNERS
    if Usage.SERVER_AUTH in csr.spec.usages and not is_failed:
        yield from server_name_faults(csr.subject.common_name, csr.alternative_names)


def server_name_faults(common_name: str, names: AlternativeNames) -> Iterator[Problem]:
    if not names and is_host_name(common_name.removeprefix("*.")):
        cause = f"Go clients do not take the common name {quote(common_name)} for a host name"
        yield Problem(
            cause, "ask for it as a DNS name too, unless the signer adds one", Code.UNUSABLE_NAME
        )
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
    if {Usage.SERVER_AUTH, Usage.CLIENT_AUTH} & set(csr.spec.usages):
        yield from tls_key_faults(csr.key)


def tls_key_faults(key: KeyInfo) -> Iterator[Problem]:
    is_too_small = key.algorithm is KeyAlgorithm.ECDSA and key.bits < 256
    is_too_large = key.algorithm is KeyAlgorithm.RSA and key.bits > _LARGEST_RSA_IN_TLS
    if is_too_small or is_too_large:
        cause = f"the key is {key}, which Go's TLS refuses"
        yield Problem(cause, "use P-256 or RSA 3072", Code.UNUSABLE_KEY)


def _not_a_node(csr: CertificateSigningRequest) -> Iterator[Problem]:
    """Only what was read from a server says who asked. A new node asks with a bootstrap token."""
    spec = csr.spec
    if not (is_stored(csr) and spec.username) or node_name(csr.requester):
        return
    is_bootstrap = any(
        name.startswith(_BOOTSTRAP_PREFIXES) for name in (spec.username, *spec.groups)
    )
    if spec.signer_name == SignerName.KUBELET_SERVING or (
        spec.signer_name == SignerName.KUBELET_CLIENT and not is_bootstrap
    ):
        cause = f"{quote(spec.username)} is not a node, and asks for a kubelet's certificate"
        yield Problem(cause, "do not approve it unless you know why", Code.NOT_A_NODE)


def _not_a_nodes_name(csr: CertificateSigningRequest) -> Iterator[Problem]:
    common_name = csr.subject.common_name
    if csr.spec.signer_name not in KUBELET_SIGNERS or not common_name.startswith(NODE_PREFIX):
        return
    node = common_name.removeprefix(NODE_PREFIX)
    wrong = [node] if subdomain_fault(node) or is_service_name(node) else []
    wrong += [
        name for name in csr.alternative_names.dns_names if "*" in name or is_service_name(name)
    ]
    if wrong:
        cause = f"it asks for {listing(dict.fromkeys(wrong))}, which is not a node's name"
        yield Problem(
            cause, "use a signer of your own for anything but a kubelet", Code.NOT_A_NODE_NAME
        )


def overwritten_fields(csr: CertificateSigningRequest) -> Findings:
    """For a manifest. It is quiet where the field only repeats what the subject says."""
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
    """Whether it was read from a server, and is not a manifest that someone wrote."""
    meta = obj.metadata
    return bool(meta.uid or meta.resource_version or meta.creation_timestamp)
