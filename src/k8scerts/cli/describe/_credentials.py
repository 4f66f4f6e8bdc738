"""The verdict on a certificate with its key and its CAs, wherever the three were found.

Upstream: `CommonNameUserConversion` in
staging/src/k8s.io/apiserver/pkg/authentication/request/x509/x509.go (Kubernetes), for the user that
a certificate stands for.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime

from k8scerts._common.text import listing, quote
from k8scerts.cli.describe._material import Material, loading_flaws
from k8scerts.cli.describe._verdicts import Case, Context, Wording, by_client
from k8scerts.lint import Code
from k8scerts.lint._internal import (
    EVERY_CLIENT,
    Client,
    Flaw,
    handshake_flaws,
    key_flaws,
    roles_of,
    trust_flaws,
)
from k8scerts.models import Usage
from k8scerts.pki import Certificate, KeyAlgorithm
from k8scerts.pki._internal import chain_from, is_root

_ROLE_NAMES = {Usage.SERVER_AUTH: "a server", Usage.CLIENT_AUTH: "a client"}


def trust_case(trust: Material, key_file: Material | None, now: datetime) -> Case:
    """Return the case for a file of CAs, and for the first one's key if that is given."""
    case = Case(by_client("work as a CA"))
    if not trust.chain:
        case.flaws += no_certificate_flaws(trust)
        return case
    case.flaws += loading_flaws(trust)
    case.flaws += trust_flaws(trust.chain, now)
    if key_file:
        case.flaws += own_key_flaws(trust, key_file)
    if not any(is_root(ca) for ca in trust.chain):
        case.unchecked.append("its root is not here, and by default OpenSSL trusts only a root")
    return case


def handshake_case(
    own: Material, key_file: Material | None, trusts: Sequence[Material], context: Context
) -> Case:
    """Return the case for the certificate of a server or a client.

    Args:
        own: The certificate, and any issuers that are sent with it.
        key_file: What should hold its private key. It may be `own` itself.
        trusts: The files of CAs that came with it. The CAs of --ca take their place.
    """
    chain = own.chain
    if not chain:
        return Case(_handshake_wording([]), list(no_certificate_flaws(own)))
    leaf = chain[0]
    anchors = context.anchors or [ca for trust in trusts for ca in trust.chain]
    roles = roles_of(chain, anchors, context.now)

    flaws = list(loading_flaws(own))
    if key_file:
        flaws += own_key_flaws(own, key_file)
    # If the chain is out of order, its first certificate is not the one to judge.
    if not any(flaw.code == Code.CHAIN_ORDER for flaw in flaws):
        flaws += handshake_flaws(chain, anchors, context.now)
    if any(material.has_unparsed for material in (own, *trusts)):
        flaws = [_only_for_go(flaw) for flaw in flaws]

    case = Case(_handshake_wording(roles), flaws)
    if Usage.CLIENT_AUTH in roles and leaf.subject.common_name:
        case.notes.append(f"if a cluster trusts its CA, {who_it_is(leaf)}")
    if not key_file:
        case.unchecked.append("its private key is not here, so that was not checked")
    if not anchors and not _reaches_a_root(chain):
        if any(trust.is_damaged for trust in trusts):
            note = "its CA cannot be read, so the chain was not checked"
        else:
            note = "its CA is not here, so the chain was not checked; give it with --ca"
        case.unchecked.append(note)
    return case


def _handshake_wording(roles: Sequence[Usage]) -> Wording:
    if not roles:
        return by_client("shake hands")
    role_names = " or ".join(_ROLE_NAMES[role] for role in roles)
    return by_client(f"shake hands as {role_names}")


def _reaches_a_root(chain: Sequence[Certificate]) -> bool:
    path = chain_from(chain[0], chain)
    return is_root(path[-1])


def _only_for_go(flaw: Flaw) -> Flaw:
    """Return the flaw as only a doubt for every client but Go.

    We see a file as Go does. OpenSSL may see a certificate in it that we do not.
    """
    fails = (Client.GO,) if Client.GO in flaw.fails else ()
    return flaw._replace(fails=fails, unsure=EVERY_CLIENT)


def no_certificate_flaws(material: Material) -> Iterator[Flaw]:
    """Yield the flaws of something that should hold a certificate, and holds none."""
    yield from loading_flaws(material)
    if not material.is_damaged:
        cause = f"{material.name} holds no certificate"
        if material.has_key:
            cause += ", but a private key"
        yield Flaw(Code.NOT_LOADABLE, cause, "put one there, as PEM")


def own_key_flaws(own: Material, key_file: Material) -> Iterator[Flaw]:
    """Yield why a key cannot be loaded, or does not go with the first certificate of `own`."""
    yield from loading_flaws(key_file)
    chain = own.chain
    if chain[0].key.algorithm is KeyAlgorithm.UNKNOWN:
        return  # Such a key cannot be read here, and the verdict on its certificate says so.
    if key_file.key is not None:
        yield from key_flaws(chain, [key_file.key])
    elif key_file.key_fault or not key_file.is_damaged:
        why = key_file.key_fault or "there is no private key"
        fix = "put the key there, as PEM with no password"
        yield Flaw(Code.NOT_LOADABLE, f"{key_file.name}: {why}", fix)


def who_it_is(leaf: Certificate) -> str:
    """Return a sentence with the user and the groups that the API server reads from a leaf."""
    groups = leaf.subject.organizations
    member = f"in the groups {listing(groups)}" if groups else "with no group of its own"
    return f"Kubernetes takes it for the user {quote(leaf.subject.common_name)}, {member}"
