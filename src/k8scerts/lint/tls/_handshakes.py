"""Why a certificate will not shake hands or log in, and with which clients."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime

from k8scerts._common.text import listing
from k8scerts._common.time import format_time
from k8scerts.errors import PkiError
from k8scerts.lint._findings import BUT_GO, EVERY_CLIENT, Client, Code, Flaw
from k8scerts.lint.requests._peers import server_name_faults, tls_key_faults, user_faults
from k8scerts.lint.tls._anchors import is_short_rsa, not_strict
from k8scerts.models import Usage
from k8scerts.pki import Certificate, KeyAlgorithm, KeyInfo
from k8scerts.pki._internal import (
    chain_faults,
    chain_from,
    is_root,
    leaf_faults,
    looks_self_signed,
    strict_leaf_faults,
    taken_for_self_signed,
    verified_path,
    weak_signatures,
)

Chain = Sequence[Certificate]

# OpenSSL wants one of these key usages for each role. Go does not look.
_KEY_USAGES = {
    Usage.SERVER_AUTH: {"digital signature", "key encipherment", "key agreement"},
    Usage.CLIENT_AUTH: {"digital signature", "key agreement"},
}


def roles_of(chain: Chain) -> list[Usage]:
    """Server, client or both, as Go sees it: each link's purposes must allow the role."""
    limits = [set(one.extended_key_usages) for one in chain if one.extended_key_usages]
    return [role for role in _KEY_USAGES if all({role, "any"} & limit for limit in limits)]


def key_flaws(chain: Chain, keys: Collection[KeyInfo]) -> Iterator[Flaw]:
    owner = next((one for one in chain if one.key in keys), None)
    if not owner:
        cause = f"the private key does not belong to {chain[0]}"
        yield Flaw(Code.WRONG_KEY, cause, "use the key with which its request was made")
    elif owner != chain[0]:
        cause = f"the private key belongs to {owner}, which is not the first certificate"
        yield Flaw(Code.CHAIN_ORDER, cause, "put the leaf first, and its issuers after it")


def handshake_flaws(chain: Chain, anchors: Chain, now: datetime) -> Iterator[Flaw]:
    """What a peer that trusts these anchors holds against a chain. There may be no anchors."""
    path, flaws = _path(chain, anchors, now)
    yield from flaws
    yield from _key_size_flaws(path)
    if not (roles := roles_of(path)):
        yield _wrong_purpose(path, "a server or a client")
    yield from _name_flaws(path[0], roles)
    yield from _openssl_flaws(path, roles)
    if path[-1] in anchors and not is_root(chain_from(path[-1], anchors)[-1]):
        cause = f"the anchor {path[-1]} is not a root, and by default OpenSSL accepts only a root"
        yield Flaw(Code.GO_ONLY, cause, "trust its root too", (Client.OPENSSL,))
    yield from _strict_flaws(path)


def login_flaws(chain: Chain, client_cas: Chain, now: datetime) -> Iterator[Flaw]:
    """The API server verifies the chain, in Go. The client only has to load it."""
    path, flaws = _path(chain, client_cas, now)
    yield from flaws
    # Go alone would take such a key, but it is the other end of every login.
    yield from (Flaw(*words) for words in tls_key_faults(chain[0].key))
    yield from _short_rsa_flaws(chain)
    if Usage.CLIENT_AUTH not in roles_of(path):
        yield _wrong_purpose(path, "a client")
    for code, cause, fix in user_faults(chain[0].subject):
        yield Flaw(code, cause, fix, EVERY_CLIENT if code is Code.NO_COMMON_NAME else ())


def why_untrusted(chain: Chain, anchors: Chain, now: datetime) -> str | None:
    try:
        verified_path(chain, anchors, now, None)
    except PkiError as fault:
        return _cause_of(fault, chain_from(chain[0], [*anchors, *chain]), anchors)
    return None


def _cause_of(fault: PkiError, linked: Chain, anchors: Chain) -> str:
    namesakes = [one for one in anchors if one.subject_der == linked[-1].issuer_der]
    if namesakes and set(linked).isdisjoint(anchors) and linked[-1].signature_algorithm:
        return f"the CA has the issuer's name, {linked[-1].issuer}, but another key"
    return str(fault)


def _path(chain: Chain, anchors: Chain, now: datetime) -> tuple[Chain, list[Flaw]]:
    """The way from the leaf towards an anchor, and what is wrong with it in every client."""
    linked = chain_from(chain[0], [*anchors, *chain])
    if not anchors and is_root(linked[-1]):
        anchors = linked[-1:]
    if not anchors:
        signed = [*linked, linked[-1]]  # The last one's signature counts too, as it is no anchor.
        fix = "issue it again, with SHA-256"
        weak = [Flaw(Code.UNTRUSTED_CHAIN, cause, fix) for cause in weak_signatures(signed)]
        return linked, [*_date_flaws(linked, now), *weak]
    try:
        return verified_path(chain, anchors, now, None), []
    except PkiError as fault:
        cause = _cause_of(fault, linked, anchors)
    flaws = list(_date_flaws(linked, now))
    if not flaws or set(linked).isdisjoint(anchors):
        fix = "use the CA that issued it, add a missing intermediate, or get a new certificate"
        flaws.append(Flaw(Code.UNTRUSTED_CHAIN, cause, fix))
    return linked, flaws


def _date_flaws(path: Chain, now: datetime) -> Iterator[Flaw]:
    for one in path:
        if now > one.not_after:
            cause = f"{one} expired at {format_time(one.not_after)}"
            yield Flaw(Code.CERTIFICATE_EXPIRED, cause, "get a new certificate in its place")
        elif now < one.not_before:
            cause = f"{one} is not valid until {format_time(one.not_before)}"
            fix = "wait, or check the clocks of its issuer and of this machine"
            yield Flaw(Code.CERTIFICATE_NOT_YET_VALID, cause, fix)


def _key_size_flaws(path: Chain) -> Iterator[Flaw]:
    is_rsa = path[0].key.algorithm is KeyAlgorithm.RSA
    for words in tls_key_faults(path[0].key):
        yield Flaw(*words, (Client.GO,) if is_rsa else EVERY_CLIENT)
    yield from _short_rsa_flaws(path)


def _short_rsa_flaws(chain: Chain) -> Iterator[Flaw]:
    for one in filter(is_short_rsa, chain):
        cause = f"the key of {one} is {one.key}, which is too short"
        fails = EVERY_CLIENT if one.key.bits < 1024 else BUT_GO
        yield Flaw(Code.UNUSABLE_KEY, cause, "use P-256 or RSA 3072", fails)


def _wrong_purpose(path: Chain, role: str) -> Flaw:
    limits = (f"{one} is only for {listing(p)}" for one in path if (p := one.extended_key_usages))
    cause = f"it cannot be {role}, as {' and '.join(limits)}"
    return Flaw(Code.WRONG_PURPOSE, cause, "get a certificate with the usage that you need")


def _name_flaws(leaf: Certificate, roles: Sequence[Usage]) -> Iterator[Flaw]:
    """A leaf that may also be a client's needs no host name, unless it seems to try for one."""
    name, names = leaf.subject.common_name, leaf.alternative_names
    is_only_a_server = roles == [Usage.SERVER_AUTH]
    if is_only_a_server or (Usage.SERVER_AUTH in roles and (names or "." in name)):
        for code, cause, fix in server_name_faults(name, names):
            yield Flaw(code, cause, fix, () if names else (Client.GO,))


def _openssl_flaws(path: Chain, roles: Sequence[Usage]) -> Iterator[Flaw]:
    leaf, *issuers = path
    weak = set(weak_signatures(issuers))  # They are reported for every client.
    causes = [cause for cause in chain_faults(issuers) if cause not in weak]
    if looks_self_signed(leaf) and not is_root(leaf):
        causes.append(taken_for_self_signed(issuers[0] if issuers else leaf))
    by_role = [list(_role_faults(leaf, issuers, role)) for role in roles]
    if by_role and all(by_role):
        causes += by_role[0]
    for cause in causes:
        yield Flaw(Code.GO_ONLY, cause, "issue it again without that fault", BUT_GO)


def _role_faults(leaf: Certificate, issuers: Chain, role: Usage) -> Iterator[str]:
    if role not in (leaf.extended_key_usages or [role]):
        yield f'OpenSSL does not take the purpose "any" of {leaf} for "{role}"'
    if leaf.key_usages is not None and _KEY_USAGES[role].isdisjoint(leaf.key_usages):
        yield f'{leaf} lacks the key usage "digital signature"'
    yield from leaf_faults(issuers, leaf.subject_der, leaf.alternative_names, [role])


def _strict_flaws(path: Chain) -> Iterator[Flaw]:
    leaf, *issuers = path
    if not is_root(leaf) and (faults := list(strict_leaf_faults(leaf))):
        cause = f"{leaf} {', and '.join(faults)}, so strict TLS clients refuse it"
        yield Flaw(Code.LEAF_NOT_STRICT, cause, "issue it again", (Client.PYTHON,))
    for ca in issuers:
        yield from (one._replace(cause=f"the CA {ca} {one.cause}") for one in not_strict(ca))
