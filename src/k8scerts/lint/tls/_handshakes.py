"""Why a certificate will not shake hands or log in, and with which clients.

Each client is asked by itself, so it is blamed only for what it refuses. If a chain has a part of
which we do not know what a client makes, all that we say of that client is only a doubt.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts.lint._findings import BUT_GO, EVERY_CLIENT, Client, Code, Flaw
from k8scerts.lint.requests._peers import server_name_faults, user_faults
from k8scerts.lint.tls._anchors import is_short_rsa
from k8scerts.lint.tls._go import go_problems, path_for_go, unknown_for_go
from k8scerts.lint.tls._openssl import openssl_problems, strict_problems, unknown_for_openssl
from k8scerts.lint.tls._shared import (
    Chain,
    date_problems,
    untrusted,
    unusable_key,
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
    weak_signatures,
)

_ROLES = Usage.SERVER_AUTH, Usage.CLIENT_AUTH


def roles_of(chain: Chain, anchors: Chain, now: datetime) -> list[Usage]:
    """Server, client or both. Of a leaf that may be either, the names tell what it is meant for."""
    roles = _allowed_roles(path_for_go(chain, anchors or _top_of(chain), now))
    names, common_name = chain[0].alternative_names, chain[0].subject.common_name
    if len(roles) < 2 or names.dns_names or names.ip_addresses or _is_spiffe(chain[0]):
        return roles
    is_host = "." in common_name and is_host_name(common_name.removeprefix("*."))
    return [Usage.SERVER_AUTH if is_host else Usage.CLIENT_AUTH]


def _is_spiffe(leaf: Certificate) -> bool:
    return any(uri.startswith("spiffe://") for uri in leaf.alternative_names.uris)


def key_flaws(chain: Chain, keys: Collection[KeyInfo]) -> Iterator[Flaw]:
    owner = next((link for link in chain if link.key in keys), None)
    if not owner:
        cause = f"the private key does not belong to {chain[0]}"
        yield Flaw(Code.WRONG_KEY, cause, "use the key with which its request was made")
    elif owner != chain[0]:
        cause = f"the private key belongs to {owner}, which is not the first certificate"
        yield Flaw(Code.CHAIN_ORDER, cause, "put the leaf first, and its issuers after it")


def handshake_flaws(chain: Chain, anchors: Chain, now: datetime) -> list[Flaw]:
    """What peers that trust these anchors hold against a chain. With none, they trust its top."""
    roles = roles_of(chain, anchors, now)
    refusals, doubts = {}, {}
    for client in Client:
        by_role = [list(_problems(client, chain, anchors, role, now)) for role in roles or _ROLES]
        problems = [problem for problems in by_role for problem in problems]
        unknown = list(_unknown(client, chain, anchors or _top_of(chain), now))
        if unknown or not all(by_role):
            refusals[client] = list(date_problems(chain[:1], now))
            doubts[client] = [*unknown, *problems]
        else:
            refusals[client], doubts[client] = problems, []
    flaws = _merged(refusals, doubts)
    if not roles:
        path = path_for_go(chain, anchors or _top_of(chain), now)
        others = [flaw for flaw in flaws if flaw.code != Code.GO_ONLY]
        return [_flaw(wrong_purpose(path, "a server or a client")), *others]
    return [*flaws, *_name_flaws(chain[0], roles)]


def login_flaws(chain: Chain, client_cas: Chain, now: datetime) -> Iterator[Flaw]:
    """The API server verifies the chain, in Go. The client only has to load it."""
    path = path_for_go(chain, client_cas or _top_of(chain), now)
    unknown = list(unknown_for_go(path))
    for problem in (*unknown, *_problems(Client.GO, chain, client_cas, Usage.CLIENT_AUTH, now)):
        yield _flaw(problem, () if unknown else EVERY_CLIENT)
    for link in filter(is_short_rsa, chain):
        yield _flaw(unusable_key(link, "is too short"), BUT_GO)
    if Usage.CLIENT_AUTH not in _allowed_roles(path):
        yield _flaw(wrong_purpose(path, "a client"))
    for problem in user_faults(chain[0].subject):
        yield _flaw(problem, EVERY_CLIENT if problem.code == Code.NO_COMMON_NAME else ())


def _top_of(chain: Chain) -> Chain:
    return chain_from(chain[0], chain)[-1:]


def _allowed_roles(path: Chain) -> list[Usage]:
    """As Go sees it: the purposes of each link must allow the role."""
    limits = [set(link.extended_key_usages) for link in path if link.extended_key_usages]
    return [role for role in _ROLES if all({role, "any"} & limit for limit in limits)]


def _unknown(client: Client, chain: Chain, anchors: Chain, now: datetime) -> Iterator[Problem]:
    if client is Client.GO:
        return unknown_for_go(path_for_go(chain, anchors, now))
    return unknown_for_openssl(chain, anchors, now)


def _problems(
    client: Client, chain: Chain, anchors: Chain, role: Usage, now: datetime
) -> Iterator[Problem]:
    trusted = anchors or _top_of(chain)
    is_whole = bool(anchors) or is_root(trusted[0])
    if not is_whole:  # The top of the chain only stands in for an anchor, so its signature counts.
        yield from map(untrusted, weak_signatures([*trusted, *trusted]))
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
    """One flaw for each cause, with the clients that refuse it and those that may."""
    first: dict[str, Problem] = {}
    failing, unsure = defaultdict[str, set[Client]](set), defaultdict[str, set[Client]](set)
    for found, clients in ((refusals, failing), (doubts, unsure)):
        for client, problems in found.items():
            for problem in problems:
                first.setdefault(problem.cause, problem)
                clients[problem.cause].add(client)
    return [
        _flaw(problem, tuple(sorted(failing[cause])))._replace(unsure=tuple(sorted(unsure[cause])))
        for cause, problem in first.items()
    ]


def _flaw(problem: Problem, fails: tuple[Client, ...] = EVERY_CLIENT) -> Flaw:
    return Flaw(problem.code, problem.cause, problem.fix, fails)


def _name_flaws(leaf: Certificate, roles: Collection[Usage]) -> Iterator[Flaw]:
    """We do not know which host will be called, only whether any could match."""
    if Usage.SERVER_AUTH not in roles:
        return
    common_name, names = leaf.subject.common_name, leaf.alternative_names
    if names.dns_names or names.ip_addresses:
        for problem in server_name_faults(common_name, names):
            yield _flaw(problem, ())
        for name in names.dns_names:
            if (name.startswith("*.") and name.count(".") < 2) or (
                name[0:1] == "*" and "_" in name
            ):
                cause = f"OpenSSL does not take {quote(name)} for a wildcard"
                yield Flaw(Code.UNUSABLE_NAME, cause, "list each host", (), unsure=BUT_GO)
    elif not (_is_spiffe(leaf) and Usage.CLIENT_AUTH in roles):
        cause = f"{leaf} has no DNS name or IP address, and Go does not look at a common name"
        fix = "issue it again, with the server's names as alternative names"
        is_host = is_host_name(common_name) and not parse_ip(common_name)
        fails = () if _is_spiffe(leaf) else (Client.GO,)  # A SPIFFE client checks the ID instead.
        unsure = () if is_host and fails else EVERY_CLIENT
        yield Flaw(Code.UNUSABLE_NAME, cause, fix, fails, unsure=unsure)
