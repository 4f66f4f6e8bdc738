"""What each CA of the store is doing, in words for an operator."""

from k8scerts._common.text import quote
from k8scerts._common.time import LATEST, format_time
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._anchors import Anchor, State
from k8scerts.signing.rotation._situation import Situation

_REASONS = {
    State.UNUSED: "is not used, because it is faulty or ends too early",
    State.NEW: "waits for its anchor to be published",
    State.DROPPED: "is not used, because a newer CA has replaced it",
    State.MISSING: "is not used, because a newer CA has replaced it",
    State.STOLEN: "is not used, because it or another CA under its root was stolen",
}


def status_line(
    situation: Situation,
    name: str,
    ca: CertificateAuthority,
    anchor: Anchor,
    signing: CertificateAuthority | None,
) -> str:
    """Return one line about a CA. It stays the same for as long as the CA's part does."""
    return f"{quote(name)} ({ca.certificate}) {_part(situation, ca, anchor, signing)}"


def _part(
    situation: Situation,
    ca: CertificateAuthority,
    anchor: Anchor,
    signing: CertificateAuthority | None,
) -> str:
    if ca == signing:
        return f"signs, and ends at {format_time(ca.not_after)}{_doubt(situation)}"
    if ca.not_after <= situation.now:
        return f"is not used, because it ended at {format_time(ca.not_after)}"
    if situation.now < ca.not_before and anchor.may_sign_later:
        return f"waits until {format_time(ca.not_before)}, when it becomes valid"
    if anchor.state is State.WAITING:
        return f"waits until {format_time(anchor.ready_at)}, so that every pod trusts it first"
    if anchor.state in _REASONS:
        return _REASONS[anchor.state]
    if not signing:
        return "waits for its bundle to say that it is still in use"
    if anchor.drop_at < LATEST and anchor.certificate != signing.anchor:
        return f"no longer signs, and pods trust it until {format_time(anchor.drop_at)}"
    return "is not used, because the CA that signs is newer or lasts longer"


def _doubt(situation: Situation) -> str:
    """Return a warning if a stolen CA lies beside the one that signs. We cannot tell since when."""
    if not any(held.anchor.key in situation.stolen_keys for held in situation.held):
        return ""
    return "; if it was in the store when the stolen CA was taken, it may have leaked too"
