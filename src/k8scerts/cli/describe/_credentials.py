"""The verdict on a certificate with its key and its CAs, wherever the three were found."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from k8scerts._common.text import listing, quote
from k8scerts.cli.describe._material import Material, loading_flaws
from k8scerts.cli.describe._verdicts import Case, Context, by_client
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

_ROLES = {Usage.SERVER_AUTH: "a server", Usage.CLIENT_AUTH: "a client"}


def trust_case(trust: Material, key: Material | None, now: datetime) -> Case:
    flaws = [*loading_flaws(trust), *trust_flaws(trust.chain, now)]
    return Case(by_client("work as a CA"), [*flaws, *(own_key_flaws(trust, key) if key else ())])


def handshake_case(
    own: Material,
    key: Material | None,
    trusts: Sequence[Material],
    context: Context,
) -> Case:
    """Judge a chain against the CAs of --ca, or else against those that came with it."""
    if not (chain := own.chain):
        return Case(by_client("shake hands"), [*no_certificate(own)])
    anchors = context.anchors or [ca for trust in trusts for ca in trust.chain]
    roles = roles_of(chain, anchors, context.now)
    act = (
        f"shake hands as {' or '.join(_ROLES[role] for role in roles)}" if roles else "shake hands"
    )
    case = Case(by_client(act), [*loading_flaws(own), *(own_key_flaws(own, key) if key else ())])
    if not any(flaw.code == Code.CHAIN_ORDER for flaw in case.flaws):
        case.flaws += handshake_flaws(chain, anchors, context.now)
    if any(material.has_unparsed for material in (own, *trusts)):
        case.flaws = list(map(_only_for_go, case.flaws))
    if Usage.CLIENT_AUTH in roles and chain[0].subject.common_name:
        case.notes.append(f"if a cluster trusts its CA, {who_it_is(chain[0])}")
    if not key:
        case.unchecked.append("its private key is not here, so that was not checked")
    if not anchors and not is_root(chain_from(chain[0], chain)[-1]):
        note = "its CA is not here, so the chain was not checked; give it with --ca"
        case.unchecked.append(note)
    return case


def _only_for_go(flaw: Flaw) -> Flaw:
    """We see a file as Go does. OpenSSL may see a certificate in it that we do not."""
    fails = (Client.GO,) if Client.GO in flaw.fails else ()
    return flaw._replace(fails=fails, unsure=EVERY_CLIENT)


def no_certificate(own: Material) -> Iterator[Flaw]:
    yield from loading_flaws(own)
    if not own.is_damaged:
        yield Flaw(Code.NOT_LOADABLE, f"{own.name} holds no certificate", "put one there, as PEM")


def own_key_flaws(own: Material, key: Material) -> Iterator[Flaw]:
    yield from loading_flaws(key)
    if any(link.key.algorithm is KeyAlgorithm.UNKNOWN for link in own.chain[:1]):
        return  # Such a key cannot be read here, and the verdict on its certificate says so.
    if key.keys:
        yield from key_flaws(own.chain, key.keys)
    elif key.key_fault or not key.is_damaged:
        cause = f"{key.name}: {key.key_fault or 'there is no private key'}"
        yield Flaw(Code.NOT_LOADABLE, cause, "put the key there, as PEM with no password")


def who_it_is(leaf: Certificate) -> str:
    groups = leaf.subject.organizations
    member = f"in the groups {listing(groups)}" if groups else "with no group of its own"
    return f"Kubernetes takes it for the user {quote(leaf.subject.common_name)}, {member}"
