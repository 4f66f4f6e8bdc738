"""Why a request or a pod in a cluster gets nowhere.

Unlike the other checks, these draw on what the input lacks. So they are only for objects that came
from a server, and they speak of the input and not of the cluster.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from enum import Enum, auto

from k8scerts._common.problem import Problem
from k8scerts._common.text import excerpt, quote
from k8scerts._common.time import format_age
from k8scerts.errors import PkiError
from k8scerts.lint._findings import Code, Flaw
from k8scerts.lint.manifests._known import Known
from k8scerts.lint.manifests._recognition import Volume, certificate_volumes
from k8scerts.lint.volumes._mounts import mounts_of
from k8scerts.lint.volumes._sources import why_empty
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundleProjection,
    ConditionType,
    CSRCondition,
    PCRCondition,
    PodCertificateRequest,
    ProjectedVolume,
    Request,
    VolumeProjection,
)
from k8scerts.models._internal import RULES, Manifest, dig, items_at, namespace_of, text_at
from k8scerts.pki._internal import chain_from

# A container has one of these reasons until the kubelet has written every volume.
_BEFORE_MOUNTING = ("ContainerCreating", "PodInitializing")
_REFUSALS = (ConditionType.DENIED, ConditionType.FAILED)
_IF_PARTIAL = "if you did not list {}, do so and look again"


class Progress(Enum):
    UNSCHEDULED = auto()
    NOT_MOUNTED = auto()
    MOUNTING = auto()
    MOUNTED = auto()
    ENDED = auto()


def progress_of(pod: Manifest) -> Progress:
    phase = text_at(pod, "status", "phase")
    if phase in ("Succeeded", "Failed"):
        return Progress.ENDED
    if not text_at(pod, "spec", "nodeName"):
        return Progress.UNSCHEDULED
    if not any(_mounted_volumes(pod)):
        return Progress.NOT_MOUNTED
    states = [
        dig(container, "state")
        for key in ("initContainerStatuses", "containerStatuses")
        for container in items_at(pod, "status", key)
    ]
    # After its node restarts, a pod is still Running while its volumes are written anew.
    conditions = {
        (text_at(condition, "type"), text_at(condition, "status"))
        for condition in items_at(pod, "status", "conditions")
    }
    is_starting_over = ("PodReadyToStartContainers", "False") in conditions
    has_begun = any(
        state and text_at(state, "waiting", "reason") not in _BEFORE_MOUNTING for state in states
    )
    is_creating = any(text_at(state, "waiting", "reason") in _BEFORE_MOUNTING for state in states)
    if is_starting_over and (is_creating or not has_begun):
        return Progress.MOUNTING
    return Progress.MOUNTED if has_begun or phase == "Running" else Progress.MOUNTING


class Requests:
    """The requests of the input, by their pods."""

    def __init__(self) -> None:
        self._by_pod: dict[tuple[str, str], list[PodCertificateRequest]] = defaultdict(list)

    def add(self, pcr: PodCertificateRequest) -> None:
        self._by_pod[pcr.metadata.namespace, pcr.spec.pod_name].append(pcr)

    def of(self, pod: Manifest, signer: str, now: datetime) -> list[PodCertificateRequest]:
        """The newest last. An earlier pod of the same name had another UID."""
        namesakes = self._by_pod.get((namespace_of(pod), text_at(pod, "metadata", "name")), ())
        uid = text_at(pod, "metadata", "uid")
        own = (
            pcr
            for pcr in namesakes
            if pcr.spec.signer_name == signer and uid in ("", pcr.spec.pod_uid)
        )
        return sorted(own, key=lambda pcr: pcr.metadata.creation_timestamp or now)


def request_flaws(request: Request, now: datetime) -> Iterator[Flaw]:
    signer, is_csr = request.spec.signer_name, isinstance(request, CertificateSigningRequest)
    conditions: Sequence[CSRCondition | PCRCondition] = request.status.conditions
    if refusal := next((one for one in conditions if one.type in _REFUSALS), None):
        reasons = ": ".join(excerpt(one, 500) for one in (refusal.reason, refusal.message) if one)
        cause = f"the request for {quote(signer)} is {refusal.type} ({reasons or 'with no reason'})"
        again = (
            "make a new request" if is_csr else "delete the pod, as the kubelet never asks again"
        )
        yield Flaw(Code.REQUEST_REFUSED, cause, f"remove that cause, and then {again}")
    elif request.state == ("Approved" if is_csr else "Pending"):
        problem = unanswered(request, now)
        yield Flaw(Code.REQUEST_UNANSWERED, problem.cause, problem.fix)


def unanswered(request: Request, now: datetime) -> Problem:
    signer, start, event = request.spec.signer_name, request.metadata.creation_timestamp, "creation"
    if isinstance(request, CertificateSigningRequest):
        approved = request.condition(ConditionType.APPROVED)
        start, event = approved.last_update_time if approved else None, "approval"
    since = f"in the {format_age(max(now - start, timedelta()))} since" if start else "since"
    where = f"whether a controller signs for {quote(signer)}, and its log"
    if signer in RULES:
        where = (
            "the log of kube-controller-manager, and its --cluster-signing-cert-file and "
            "--cluster-signing-key-file flags; some managed clusters do not run this signer"
        )
    return Problem(f"no signer has answered {since} the request's {event}", f"check {where}")


def pod_flaws(pod: Manifest, requests: Requests, known: Known, now: datetime) -> list[Flaw]:
    """Raises `DecodeError`."""
    if (progress := progress_of(pod)) not in (Progress.MOUNTING, Progress.MOUNTED):
        return []
    is_mounted, sources = progress is Progress.MOUNTED, dict(_sources(pod))
    wanted = {field: one.pod_certificate for field, one in sources.items() if one.pod_certificate}
    counts = Counter(one.signer_name for one in wanted.values())
    flaws, absent = list[Flaw](), list[Flaw]()
    for signer, field in {one.signer_name: field for field, one in wanted.items()}.items():
        field += ".podCertificate"
        newest = requests.of(pod, signer, now)[-counts[signer] :]
        found = [flaw._replace(field=field) for pcr in newest for flaw in request_flaws(pcr, now)]
        flaws += map(_in_a_running_pod, found) if is_mounted else found
        flaws += (flaw for pcr in newest for flaw in _chain_flaws(pcr, field, known))
        if not newest and not is_mounted:
            absent.append(_missing_request(signer, field))
    for field, source in sources.items():
        trust = source.cluster_trust_bundle
        if trust and not trust.optional:
            flaws += _trust_flaws(trust, f"{field}.clusterTrustBundle", known, is_mounted)
    # A request is deleted after 15 minutes, so its absence is only the last explanation.
    return flaws or absent


def unlisted_bundles(pod: Manifest, known: Known) -> Iterator[str]:
    """A note, if the pod waits and needs bundles, and the input has none at all."""
    if known.bundle_names or progress_of(pod) is not Progress.MOUNTING:
        return
    trusts = (source.cluster_trust_bundle for _, source in _sources(pod))
    if any(trust and not trust.optional for trust in trusts):
        yield (
            "the input has no bundles, so its trust files were not checked; if you did list "
            "clustertrustbundles, the pod waits for one"
        )


def _mounted_volumes(pod: Manifest) -> Iterator[Volume]:
    """The kubelet skips a volume that no container mounts. An excerpt may not show containers."""
    shows_containers = bool(items_at(pod, "spec", "containers"))
    return (
        volume for volume in certificate_volumes(pod) if mounts_of(volume) or not shows_containers
    )


def _sources(pod: Manifest) -> Iterator[tuple[str, VolumeProjection]]:
    for volume in _mounted_volumes(pod):
        model = ProjectedVolume.from_dict(volume.body.get("projected") or {})
        for index, source in enumerate(model.sources):
            yield f"{volume.path}.projected.sources[{index}]", source


def _in_a_running_pod(flaw: Flaw) -> Flaw:
    if flaw.code == Code.REQUEST_UNANSWERED:
        return flaw._replace(cause=f"a refresh is waiting: {flaw.cause}", fails=())
    effect = "so every file of the volume is frozen, and the certificate will expire"
    return flaw._replace(cause=f"at a refresh, {flaw.cause}, {effect}")


def _chain_flaws(pcr: PodCertificateRequest, field: str, known: Known) -> Iterator[Flaw]:
    """Its dates are not the point, as the kubelet may hold a later certificate by now."""
    signer = pcr.spec.signer_name
    if not (pcr.is_issued and (anchors := known.anchors.get(signer))):
        return
    try:
        chain = pcr.chain
    except PkiError:  # Validation has said so.
        return
    if set(anchors).isdisjoint(chain_from(chain[0], [*anchors, *chain])):
        cause = (
            f"its certificate is from {chain[-1].issuer}, which is in no bundle of "
            f"{quote(signer)}, so peers refuse it"
        )
        fix = "publish that CA again, or delete the pod so that it gets a new certificate"
        yield Flaw(Code.UNTRUSTED_CHAIN, cause, fix, (), field)


def _missing_request(signer: str, field: str) -> Flaw:
    cause = f"the input has no request of this pod for {quote(signer)}"
    fix = (
        f"{_IF_PARTIAL.format(PodCertificateRequest.plural)}; else check that the kubelet has the "
        "gate PodCertificateRequest on, and delete the pod, in case its request was refused and "
        "has been cleaned up"
    )
    return Flaw(Code.MISSING_REQUEST, cause, fix, (), field)


def _trust_flaws(
    source: ClusterTrustBundleProjection, field: str, known: Known, is_mounted: bool
) -> Iterator[Flaw]:
    effect = "the volume keeps its old files" if is_mounted else "the volume cannot be written"
    signer = source.signer_name or ""
    # An input with no bundle at all may only have left them out.
    if source.name is not None:
        if known.bundle_names and source.name not in known.bundle_names:
            cause = f"the input has no bundle named {quote(source.name)}, so {effect}"
            fix = "create it, or correct the name"
            yield Flaw(Code.MISSING_BUNDLE, cause, fix, field=f"{field}.name")
    elif reason := why_empty(source, known):
        cause = f"{reason.cause}, so {effect}"
        yield Flaw(Code.EMPTY_SELECTION, cause, reason.fix, field=f"{field}.labelSelector")
    elif known.bundle_names and signer not in known.bundle_labels:
        cause = f"the input has no bundle of the signer {quote(signer)}, so {effect}"
        fix = "start the signer that publishes it, or correct the name"
        yield Flaw(Code.MISSING_BUNDLE, cause, fix, field=f"{field}.signerName")
