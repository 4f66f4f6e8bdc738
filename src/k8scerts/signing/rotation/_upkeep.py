"""When a replica makes a CA, and when it destroys one."""

from collections.abc import Collection, Iterator, Sequence

from k8scerts._common.text import quote
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._anchors import Anchor, State
from k8scerts.signing.rotation._situation import Situation
from k8scerts.signing.rotation._store import RemoveCA, Store, is_generated


def why_not_generate(
    situation: Situation,
    anchors: Sequence[Anchor],
    store: Store,
    retired: Collection[CertificateAuthority],
) -> str | None:
    """Return why the next CA must come from the operator, or None if the replica may make it."""
    if not situation.recorded and situation.replaced:
        return "no bundle says which CAs of the store are retired"
    gone = {anchor.certificate for anchor in anchors if anchor.state is State.DROPPED}
    live = [n for n, ca in store.authorities.items() if ca not in retired and ca.anchor not in gone]
    # With no live CA, the retired ones tell whose store it is. With none of those either, a stray
    # entry may be the operator's CA, damaged.
    for name in live or store.authorities or store.strays:
        if not is_generated(name):
            return f"{quote(name)} in the store is not a generated CA"

    now = situation.now
    in_use = [
        anchor
        for anchor in anchors
        if anchor.is_trusted and anchor.certificate.not_before <= now < anchor.certificate.not_after
    ]
    if in_use:
        newest = in_use[-1]
        if newest.record.is_provided:
            return f"the last CA, under {newest.certificate}, was your own"
        return None

    # With no anchor in use, a withdrawn one still tells where the signer's CAs come from.
    for bundle in situation.anchor_bundles:
        is_stolen = bundle.anchor and situation.is_stolen(bundle.anchor)
        is_withdrawn = bundle.has_placeholder or is_stolen
        if is_withdrawn and bundle.record.is_provided:
            return "the stolen CA was your own"
    return None


def removals(
    situation: Situation, store: Store, retired: Collection[CertificateAuthority]
) -> Iterator[RemoveCA]:
    """Yield a write for each generated CA that is retired, once its anchor is seen to be gone."""
    for name, ca in store.authorities.items():
        if is_generated(name) and ca in retired and not situation.bundles_of(ca.anchor):
            yield RemoveCA(name=name, entry=store.entries[name])
