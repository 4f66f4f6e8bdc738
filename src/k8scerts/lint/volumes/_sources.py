"""Warnings about volume sources that keep a pod from starting, or leave it trusting nobody.

Upstream: `collectData` in pkg/volume/projected/projected.go (Kubernetes).
`GetTrustAnchorsBySigner` in pkg/kubelet/clustertrustbundle/clustertrustbundle_manager.go
(Kubernetes).
"""

from collections import Counter
from collections.abc import Container, Iterator
from functools import partial

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts.lint._findings import Code, Finding, Question
from k8scerts.lint._releases import volume_gate_findings
from k8scerts.lint.manifests._known import Known
from k8scerts.lint.manifests._near_misses import bundle_question, signer_question
from k8scerts.lint.requests._signers import annotation_findings, pod_signer_findings, unknown_signer
from k8scerts.models import (
    ClusterTrustBundleProjection,
    LabelSelector,
    PodCertificateProjection,
    ProjectedVolume,
    SignerName,
)
from k8scerts.models._internal import text_at
from k8scerts.validation._internal import source_paths

_DEEPEST_FOLDER = 100


def volume_findings(volume: ProjectedVolume, known: Known) -> Iterator[Finding | Question]:
    """Yield the warnings and the questions for a projected volume and each of its sources."""
    yield from volume_gate_findings(volume, known.release)
    yield from _overlaps(volume)
    for index, source in enumerate(volume.sources):
        field = f"projected.sources[{index}]"
        if not source.to_dict():
            cause = "the source is empty, and writes no file"
            yield Finding(field, Code.EMPTY_SOURCE, cause, "fill it in, or remove it")
        if certificate := source.pod_certificate:
            yield from _certificate_findings(certificate, f"{field}.podCertificate", known)
        if trust := source.cluster_trust_bundle:
            yield from _trust_findings(trust, f"{field}.clusterTrustBundle", known)


def _overlaps(volume: ProjectedVolume) -> Iterator[Finding]:
    """Yield a warning for each path that is written twice, or that is inside another file."""
    # Validation refuses most paths that come twice, so count those once. It overlooks a token's.
    validated = dict.fromkeys(path for source in volume.sources for path in source_paths(source))
    tokens = [text_at(source.service_account_token, "path") for source in volume.sources]
    writers = Counter(path.rstrip("/") for path in [*validated, *tokens] if path)
    for path, count in writers.items():
        if folder := _file_above(path, writers):
            cause = f"{quote(folder)} is a file, and also the folder of {quote(path)}"
            yield Finding("projected", Code.OVERLAPPING_PATHS, cause, "use distinct paths")
        elif count > 1:
            cause = f"two sources write {quote(path)}, so one of them is lost"
            yield Finding("projected", Code.OVERLAPPING_PATHS, cause, "use distinct paths")


def _file_above(path: str, files: Container[str]) -> str | None:
    """Return the outermost folder of a path that is also one of the files, or None."""
    names = path.split("/", _DEEPEST_FOLDER)
    for depth in range(1, len(names)):
        folder = "/".join(names[:depth])
        if folder in files:
            return folder
    return None


def _certificate_findings(
    source: PodCertificateProjection, field: str, known: Known
) -> Iterator[Finding | Question]:
    signer, release = source.signer_name, known.release
    yield from pod_signer_findings(signer, f"{field}.signerName", release)
    yield signer_question(signer, f"{field}.signerName", known)
    annotations = source.user_annotations
    yield from annotation_findings(signer, annotations, f"{field}.userAnnotations", release)


def _trust_findings(
    source: ClusterTrustBundleProjection, field: str, known: Known
) -> Iterator[Finding | Question]:
    if source.name is not None:
        yield bundle_question(source.name, f"{field}.name", known)
    elif source.signer_name:
        yield from unknown_signer(source.signer_name, f"{field}.signerName", list(SignerName))
        yield signer_question(source.signer_name, f"{field}.signerName", known)
        yield Question(f"{field}.labelSelector", partial(_empty_selection, source, known))


def _empty_selection(source: ClusterTrustBundleProjection, known: Known) -> Iterator[Problem]:
    if problem := why_empty(source, known):
        effect = "its file will be empty" if source.optional else "the pod will not start"
        yield Problem(f"{problem.cause}, so {effect}", problem.fix, Code.EMPTY_SELECTION)


def why_empty(source: ClusterTrustBundleProjection, known: Known) -> Problem | None:
    """Return why a source's selector matches no bundle, or None if it may match one."""
    selector = source.label_selector
    if selector is None:
        cause = "an absent selector matches nothing"
        return Problem(cause, "write `labelSelector: {}` to match all")
    if (key := _contradicted_key(selector)) is not None:
        return Problem(f"its terms for {quote(key)} contradict each other", "remove one of them")
    # With no bundle of this signer in sight, nothing is known about what the cluster has.
    labels = known.bundle_labels.get(source.signer_name or "")
    if labels and not any(map(selector.matches, labels)):
        cause = "it matches none of this signer's bundles in the input"
        return Problem(cause, "check their labels")
    return None


def _contradicted_key(selector: LabelSelector) -> str | None:
    """Return a label's key whose terms no bundle can meet all at once, or None."""
    allowed = {key: {value} for key, value in selector.match_labels.items()}
    operators = {key: {"In"} for key in selector.match_labels}
    barred: dict[str, set[str]] = {}
    for term in selector.match_expressions:
        operators.setdefault(term.key, set()).add(term.operator)
        if term.operator == "In" and term.values:
            allowed.setdefault(term.key, set(term.values)).intersection_update(term.values)
        elif term.operator == "NotIn":
            barred.setdefault(term.key, set()).update(term.values)
    for key, used in operators.items():
        is_absent_and_present = "DoesNotExist" in used and ("In" in used or "Exists" in used)
        has_no_value_left = key in allowed and allowed[key] <= barred.get(key, set())
        if is_absent_and_present or has_no_value_left:
            return key
    return None
