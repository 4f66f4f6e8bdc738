"""Why a certificate will not shake hands or log in, and with which clients.

Each client is judged by itself, so it is blamed only for what it refuses. If we do not know what a
client does with some part of a chain, its other problems become doubts too.

Upstream: `VerifyHostname` in src/crypto/x509/verify.go (Go).
`AuthenticateRequest` in staging/src/k8s.io/apiserver/pkg/authentication/request/x509/x509.go
(Kubernetes).
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts.lint._findings import BUT_GO, EVERY_CLIENT, Client, Code, Flaw
from k8scerts.lint.requests._peers import server_name_problems, user_problems
from k8scerts.lint.tls._anchors import is_short_rsa
from k8scerts.lint.tls._go import allows_role, go_problems, path_for_go, unknown_for_go
from k8scerts.lint.tls._openssl import openssl_problems, strict_problems, unknown_for_openssl
from k8scerts.lint.tls._shared import (
    Chain,
    date_problems,
    unusable_key,
    weak_signature,
    wrong_purpose,
)
from k8scerts.models import Usage
from k8scerts.pki import Certificate, KeyInfo
from k8scerts.pki._internal import (
    chain_from,
    is_host_name,
    is_root,
    openssl_path,
    parse_ip,
)

_ROLES = Usage.SERVER_AUTH, Usage.CLIENT_AUTH


def roles_of(chain: Chain, anchors: Chain, now: datetime) -> list[Usage]:
    """Return the roles that a chain is for: server, client, both or none.

    If its purposes allow both and it has no host name, address or SPIFFE ID, the common name
    decides. One that looks like a host is a server's, and any other is a user's.
    """
    leaf, trusted = chain[0], _trusted(chain, anchors)
    roles = [role for role in _ROLES if allows_role(chain, trusted, role, now)]
    if len(roles) < 2 or _has_host_names(leaf) or _is_spiffe(leaf):
        return roles
    common_name = leaf.subject.common_name
    if "." in common_name and is_host_name(common_name.removeprefix("*.")):
        return [Usage.SERVER_AUTH]
    return [Usage.CLIENT_AUTH]


def key_flaws(chain: Chain, keys: Collection[KeyInfo]) -> Iterator[Flaw]:
    """Yield a flaw if none of the private keys belongs to the first certificate."""
    owner = next((link for link in chain if link.key in keys), None)
    if not owner:
        cause = f"the private key does not belong to {chain[0]}"
        yield Flaw(Code.WRONG_KEY, cause, "use the key with which its request was made")
    elif owner != chain[0]:
        cause = f"the private key belongs to {owner}, which is not the first certificate"
        yield Flaw(Code.CHAIN_ORDER, cause, "put the leaf first, and its issuers after it")


def handshake_flaws(chain: Chain, anchors: Chain, now: datetime) -> list[Flaw]:
    """Return why peers that trust these anchors refuse a chain, or may refuse it.

    With no anchors, the peers are taken to trust the top of the chain.
    """
    trusted = _trusted(chain, anchors)
    roles = roles_of(chain, anchors, now)
    refusals: dict[Client, list[Problem]] = {}
    doubts: dict[Client, list[Problem]] = {}
    understood = []
    for client in Client:
        by_role = [list(_problems(client, chain, anchors, role, now)) for role in roles or _ROLES]
        problems = [problem for role_problems in by_role for problem in role_problems]
        fails_in_every_role = all(by_role)
        unknown = list(_unknown(client, chain, trusted, now))
        if not unknown:
            understood.append(client)
        if fails_in_every_role and not unknown:
            refusals[client] = problems
            doubts[client] = []
        else:
            # Whatever else a client does, it refuses a leaf that is outside its dates.
            refusals[client] = list(date_problems(chain[:1], now))
            doubts[client] = [*unknown, *problems]
    flaws = _merged(refusals, doubts)
    if not roles:
        problem = wrong_purpose(path_for_go(chain, trusted, now), "a server or a client")
        others = [flaw for flaw in flaws if flaw.code != Code.GO_ONLY]
        return [_flaw(problem, fails=tuple(understood)), *others]
    if Usage.SERVER_AUTH in roles:
        flaws += _server_name_flaws(chain[0], roles)
    return flaws


def login_flaws(chain: Chain, client_cas: Chain, now: datetime) -> Iterator[Flaw]:
    """Yield why a chain will not log in to an API server that trusts these CAs.

    The server verifies the chain, in Go. The client only has to load it.
    """
    trusted = _trusted(chain, client_cas)
    path = path_for_go(chain, trusted, now)
    unknown = list(unknown_for_go(path))
    fails = () if unknown else EVERY_CLIENT
    for problem in (*unknown, *_problems(Client.GO, chain, client_cas, Usage.CLIENT_AUTH, now)):
        yield _flaw(problem, fails)
    for link in filter(is_short_rsa, chain):
        yield _flaw(unusable_key(link, "is too short"), fails=BUT_GO)
    if not allows_role(chain, trusted, Usage.CLIENT_AUTH, now):
        yield _flaw(wrong_purpose(path, "a client"))
    for problem in user_problems(chain[0].subject):
        if problem.code == Code.NO_COMMON_NAME:
            yield _flaw(problem)
        else:
            yield _flaw(problem, fails=())


def _trusted(chain: Chain, anchors: Chain) -> Chain:
    """Return the anchors, or the top of the chain in their place if there are none."""
    return anchors or chain_from(chain[0], chain)[-1:]


def _has_host_names(leaf: Certificate) -> bool:
    names = leaf.alternative_names
    return bool(names.dns_names or names.ip_addresses)


def _is_spiffe(leaf: Certificate) -> bool:
    return any(uri.startswith("spiffe://") for uri in leaf.alternative_names.uris)


def _unknown(client: Client, chain: Chain, anchors: Chain, now: datetime) -> Iterator[Problem]:
    """Yield each part for which we do not know what this client does."""
    if client is Client.GO:
        return unknown_for_go(path_for_go(chain, anchors, now))
    return unknown_for_openssl(chain, anchors, now, is_strict=client is Client.PYTHON)


def _problems(
    client: Client, chain: Chain, anchors: Chain, role: Usage, now: datetime
) -> Iterator[Problem]:
    """Yield why one client refuses a chain in one role."""
    trusted = _trusted(chain, anchors)
    is_whole = bool(anchors) or is_root(trusted[0])
    if not is_whole:  # The top of the chain only stands in for an anchor, so its signature counts.
        yield from weak_signature(trusted[0])
    if client is Client.GO:
        yield from go_problems(chain, trusted, now)
        return
    is_partial = client is Client.PYTHON or not is_whole
    yield from openssl_problems(chain, trusted, role, now, is_partial=is_partial)
    if client is Client.PYTHON:
        path = openssl_path(chain, trusted, now, is_partial=True)
        yield from strict_problems(path, is_whole=is_whole)


def _merged(
    refusals: Mapping[Client, Iterable[Problem]], doubts: Mapping[Client, Iterable[Problem]]
) -> list[Flaw]:
    """Return one flaw for each cause, with the clients that refuse it and those that may."""
    by_cause: dict[str, Problem] = {}
    failing: dict[str, set[Client]] = defaultdict(set)
    unsure: dict[str, set[Client]] = defaultdict(set)
    for client, problems in refusals.items():
        for problem in problems:
            by_cause.setdefault(problem.cause, problem)
            failing[problem.cause].add(client)
    for client, problems in doubts.items():
        for problem in problems:
            by_cause.setdefault(problem.cause, problem)
            unsure[problem.cause].add(client)
    flaws = []
    for cause, problem in by_cause.items():
        flaw = _flaw(problem, fails=tuple(sorted(failing[cause])))
        flaws.append(flaw._replace(unsure=tuple(sorted(unsure[cause]))))
    return flaws


def _flaw(problem: Problem, fails: tuple[Client, ...] = EVERY_CLIENT) -> Flaw:
    return Flaw(problem.code, problem.cause, problem.fix, fails)


def _server_name_flaws(leaf: Certificate, roles: Collection[Usage]) -> Iterator[Flaw]:
    """Yield a flaw for each name that no host can match. We do not know which will be called."""
    if not _has_host_names(leaf):
        is_workload = _is_spiffe(leaf) and Usage.CLIENT_AUTH in roles
        if not is_workload:
            yield _no_host_names(leaf)
        return
    for problem in server_name_problems(leaf.subject.common_name, leaf.alternative_names):
        yield _flaw(problem, fails=())
    for name in leaf.alternative_names.dns_names:
        is_too_wide = name.startswith("*.") and name.count(".") < 2
        has_underscore = name.startswith("*") and "_" in name
        if is_too_wide or has_underscore:
            cause = f"OpenSSL does not take {quote(name)} for a wildcard"
            yield Flaw(Code.UNUSABLE_NAME, cause, "list each host", fails=(), unsure=BUT_GO)


def _no_host_names(leaf: Certificate) -> Flaw:
    """Return the flaw of a server's certificate that has no DNS name and no IP address."""
    cause = f"{leaf} has no DNS name or IP address, and Go does not look at a common name"
    fix = "issue it again, with the server's names as alternative names"
    if _is_spiffe(leaf):  # A SPIFFE client checks the ID instead.
        return Flaw(Code.UNUSABLE_NAME, cause, fix, fails=(), unsure=EVERY_CLIENT)
    # OpenSSL falls back on the common name, but only for a host name.
    common_name = leaf.subject.common_name
    is_host = is_host_name(common_name) and not parse_ip(common_name)
    unsure = () if is_host else EVERY_CLIENT
    return Flaw(Code.UNUSABLE_NAME, cause, fix, fails=(Client.GO,), unsure=unsure)
