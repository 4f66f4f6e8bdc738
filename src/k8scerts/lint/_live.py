"""Why a request or a pod in a cluster is stuck.

Unlike the other checks, these also report what the input lacks. So they are only for objects that
came from a server, and their messages speak of the input and not of the cluster.

Upstream: `processPodVolumes` in
pkg/kubelet/volumemanager/populator/desired_state_of_world_populator.go (Kubernetes).
`GeneratePodReadyToStartContainersCondition` in pkg/kubelet/status/generate.go (Kubernetes).
`credStateDenied` in pkg/kubelet/podcertificate/podcertificatemanager.go (Kubernetes).
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from enum import Enum, auto

from k8scerts._common.problem import Problem
from k8scerts._common.text import excerpt, quote
from k8scerts._common.time import format_age
from k8scerts.errors import PkiError
from k8scerts.lint._findings import Code, Flaw
from k8scerts.lint.manifests._known import Known
from k8scerts.lint.manifests._recognition import Volume, certificate_volumes
from k8scerts.lint.tls._shared import signed_path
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

# A container has one of these reasons until the kubelet has written every volume.
_BEFORE_MOUNTING = ("ContainerCreating", "PodInitializing")
_REFUSALS = (ConditionType.DENIED, ConditionType.FAILED)
_LONGEST_REASON = 500


class Progress(Enum):
    """How far the kubelet has come with a pod's certificate volumes."""

    UNSCHEDULED = auto()
    NOT_MOUNTED = auto()  # No container mounts them, so they are never written.
    MOUNTING = auto()
    MOUNTED = auto()
    ENDED = auto()


def progress_of(pod: Manifest) -> Progress:
    """Return how far the kubelet has come, as the pod's status shows it."""
    phase = text_at(pod, "status", "phase")
    if phase in ("Succeeded", "Failed"):
        return Progress.ENDED
    if not text_at(pod, "spec", "nodeName"):
        return Progress.UNSCHEDULED
    if not any(_mounted_volumes(pod)):
        return Progress.NOT_MOUNTED
    states = list(_container_states(pod))
    begun = [state for state in states if state and not _is_creating(state)]
    is_creating = any(_is_creating(state) for state in states)
    # After its node restarts, a pod is still Running while its volumes are written again. Its
    # containers wait, or are still shown as terminated if the runtime remembers them. See
    # `convertToAPIContainerStatuses` in pkg/kubelet/kubelet_pods.go.
    have_all_ended = all(dig(state, "terminated") for state in begun)
    if _lacks_sandbox(pod) and (is_creating or have_all_ended):
        return Progress.MOUNTING
    if begun or phase == "Running":
        return Progress.MOUNTED
    return Progress.MOUNTING


def _container_states(pod: Manifest) -> Iterator[object]:
    for key in ("initContainerStatuses", "containerStatuses"):
        for container in items_at(pod, "status", key):
            yield dig(container, "state")


def _is_creating(state: object) -> bool:
    return text_at(state, "waiting", "reason") in _BEFORE_MOUNTING


def _lacks_sandbox(pod: Manifest) -> bool:
    """Return whether the pod has no sandbox. The kubelet makes one after it mounts the volumes."""
    return any(
        text_at(condition, "type") == "PodReadyToStartContainers"
        and text_at(condition, "status") == "False"
        for condition in items_at(pod, "status", "conditions")
    )


class Requests:
    """The requests of the input, by their pods."""

    def __init__(self) -> None:
        self._by_pod: dict[tuple[str, str], list[PodCertificateRequest]] = defaultdict(list)

    def add(self, pcr: PodCertificateRequest) -> None:
        self._by_pod[pcr.metadata.namespace, pcr.spec.pod_name].append(pcr)

    def of(self, pod: Manifest, signer: str, now: datetime) -> list[PodCertificateRequest]:
        """Return a pod's requests for a signer, from the oldest to the newest."""
        namesakes = self._by_pod.get((namespace_of(pod), text_at(pod, "metadata", "name")), ())
        uid = text_at(pod, "metadata", "uid")  # An earlier pod of this name had another.
        own = (
            pcr
            for pcr in namesakes
            if pcr.spec.signer_name == signer and uid in ("", pcr.spec.pod_uid)
        )
        return sorted(own, key=lambda pcr: pcr.metadata.creation_timestamp or now)


def request_flaws(request: Request, now: datetime) -> Iterator[Flaw]:
    """Yield a flaw if a request was denied or failed, or waits for its signer."""
    if isinstance(request, CertificateSigningRequest):
        waits_for_signer = request.state == "Approved"
        retry = "make a new request"
    else:
        waits_for_signer = request.state == "Pending"
        retry = "delete the pod, as the kubelet never asks again"
    conditions: Sequence[CSRCondition | PCRCondition] = request.status.conditions
    refusal = next((condition for condition in conditions if condition.type in _REFUSALS), None)
    if refusal:
        signer = quote(request.spec.signer_name)
        texts = refusal.reason, refusal.message
        reasons = ": ".join(excerpt(text, _LONGEST_REASON) for text in texts if text)
        cause = f"the request for {signer} is {refusal.type} ({reasons or 'with no reason'})"
        yield Flaw(Code.REQUEST_REFUSED, cause, f"remove that cause, and then {retry}")
    elif waits_for_signer:
        problem = unanswered(request, now)
        yield Flaw(Code.REQUEST_UNANSWERED, problem.cause, problem.fix)


def unanswered(request: Request, now: datetime) -> Problem:
    """Return the problem of a request that waits for its signer: how long, and where to look."""
    if isinstance(request, CertificateSigningRequest):
        approved = request.condition(ConditionType.APPROVED)
        event = "approval"
        start = approved.last_update_time if approved else None
    else:
        event = "creation"
        start = request.metadata.creation_timestamp
    since = "since"
    if start:
        waited = max(now - start, timedelta())
        since = f"in the {format_age(waited)} since"
    signer = request.spec.signer_name
    if signer in RULES:
        where = (
            "the log of kube-controller-manager, and its --cluster-signing-cert-file and "
            "--cluster-signing-key-file flags; some managed clusters do not run this signer"
        )
    else:
        where = f"whether a controller signs for {quote(signer)}, and its log"
    return Problem(f"no signer has answered {since} the request's {event}", f"check {where}")


def pod_flaws(pod: Manifest, requests: Requests, known: Known, now: datetime) -> list[Flaw]:
    """Return what keeps a pod's certificate volumes from being written or refreshed.

    Raises:
        DecodeError: One of its mounted volumes cannot be decoded.
    """
    progress = progress_of(pod)
    if progress not in (Progress.MOUNTING, Progress.MOUNTED):
        return []
    is_mounted = progress is Progress.MOUNTED
    sources = dict(_sources(pod))

    flaws: list[Flaw] = []
    missing_requests: list[Flaw] = []
    for signer, fields in _fields_by_signer(sources).items():
        # Each source has a request of its own, but a request does not name its source.
        field = fields[-1]
        newest = requests.of(pod, signer, now)[-len(fields) :]
        for pcr in newest:
            for flaw in request_flaws(pcr, now):
                in_pod = flaw._replace(field=field)
                flaws.append(_in_a_running_pod(in_pod) if is_mounted else in_pod)
        for pcr in newest:
            flaws += _chain_flaws(pcr, field, known)
        if not newest and not is_mounted:
            missing_requests.append(_missing_request(signer, field))
    for field, source in sources.items():
        trust = source.cluster_trust_bundle
        if trust and not trust.optional:
            flaws += _trust_flaws(trust, f"{field}.clusterTrustBundle", known, is_mounted)
    # A request is deleted after 15 minutes, so its absence is only the last explanation.
    return flaws or missing_requests


def unlisted_bundles(pod: Manifest, known: Known) -> Iterator[str]:
    """Yield a note if the pod waits and needs bundles, and the input has none at all."""
    if known.bundle_names or progress_of(pod) is not Progress.MOUNTING:
        return
    trusts = (source.cluster_trust_bundle for _, source in _sources(pod))
    if any(trust and not trust.optional for trust in trusts):
        yield (
            "the input has no bundles, so its trust files were not checked; if you did list "
            "clustertrustbundles, the pod waits for one"
        )


def _mounted_volumes(pod: Manifest) -> Iterator[Volume]:
    """Yield the certificate volumes that a container mounts. The kubelet skips the others."""
    is_excerpt = not items_at(pod, "spec", "containers")
    for volume in certificate_volumes(pod):
        if is_excerpt or mounts_of(volume):
            yield volume


def _sources(pod: Manifest) -> Iterator[tuple[str, VolumeProjection]]:
    """Yield each source of the mounted volumes, after its path."""
    for volume in _mounted_volumes(pod):
        model = ProjectedVolume.from_dict(volume.body.get("projected") or {})
        for index, source in enumerate(model.sources):
            yield f"{volume.path}.projected.sources[{index}]", source


def _fields_by_signer(sources: Mapping[str, VolumeProjection]) -> dict[str, list[str]]:
    """Return the path of each podCertificate source, by its signer."""
    fields = defaultdict(list)
    for field, source in sources.items():
        if source.pod_certificate:
            fields[source.pod_certificate.signer_name].append(f"{field}.podCertificate")
    return fields


def _in_a_running_pod(flaw: Flaw) -> Flaw:
    """Return a request's flaw as it affects a pod that already has a certificate."""
    if flaw.code == Code.REQUEST_UNANSWERED:
        return flaw._replace(cause=f"a refresh is waiting: {flaw.cause}", fails=())
    effect = "so every file of the volume is frozen, and the certificate will expire"
    return flaw._replace(cause=f"at a refresh, {flaw.cause}, {effect}")


def _chain_flaws(pcr: PodCertificateRequest, field: str, known: Known) -> Iterator[Flaw]:
    """Yield a doubt if the issued chain leads to no anchor in its signer's bundles.

    Its dates are not checked, as the kubelet may hold a later certificate by now.
    """
    signer = pcr.spec.signer_name
    anchors = known.anchors.get(signer)
    if not pcr.is_issued or not anchors:
        return
    try:
        chain = pcr.chain
    except PkiError:  # Validation reports it.
        return
    if chain and not signed_path(chain, anchors):
        cause = (
            f"its certificate is from {chain[-1].issuer}, which is in no bundle of "
            f"{quote(signer)}, so peers refuse it"
        )
        fix = "delete the pod, so that it gets a new certificate; that CA may have been stolen"
        yield Flaw(Code.UNTRUSTED_CHAIN, cause, fix, fails=(), field=field)


def _missing_request(signer: str, field: str) -> Flaw:
    """Return the doubt about a waiting pod that has no request in the input."""
    cause = f"the input has no request of this pod for {quote(signer)}"
    fix = (
        f"if you did not list {PodCertificateRequest.plural}, do so and look again; else check "
        "that the kubelet has the gate PodCertificateRequest on, and delete the pod, in case its "
        "request was refused and has been cleaned up"
    )
    return Flaw(Code.MISSING_REQUEST, cause, fix, fails=(), field=field)


def _trust_flaws(
    source: ClusterTrustBundleProjection, field: str, known: Known, is_mounted: bool
) -> Iterator[Flaw]:
    """Yield a flaw if a required clusterTrustBundle source finds no bundle."""
    effect = "the volume keeps its old files" if is_mounted else "the volume cannot be written"
    signer = source.signer_name or ""
    # An input with no bundle at all may only have left them out.
    if source.name is not None:
        if known.bundle_names and source.name not in known.bundle_names:
            cause = f"the input has no bundle named {quote(source.name)}, so {effect}"
            fix = "create it, or correct the name"
            yield Flaw(Code.MISSING_BUNDLE, cause, fix, field=f"{field}.name")
    elif problem := why_empty(source, known):
        cause = f"{problem.cause}, so {effect}"
        yield Flaw(Code.EMPTY_SELECTION, cause, problem.fix, field=f"{field}.labelSelector")
    elif known.bundle_names and signer not in known.bundle_labels:
        cause = f"the input has no bundle of the signer {quote(signer)}, so {effect}"
        fix = "start the signer that publishes it, or correct the name"
        yield Flaw(Code.MISSING_BUNDLE, cause, fix, field=f"{field}.signerName")
