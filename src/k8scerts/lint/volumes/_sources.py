"""Volume sources that will keep a pod from starting, or leave it trusting nobody."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import accumulate, islice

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
    ProjectedVolume,
    SignerName,
)
from k8scerts.models._internal import text_at
from k8scerts.validation._internal import source_paths


def volume_findings(volume: ProjectedVolume, known: Known) -> Iterator[Finding | Question]:
    yield from volume_gate_findings(volume, known.release)
    yield from _overlaps(volume)
    for index, source in enumerate(volume.sources):
        field = f"projected.sources[{index}]"
        if not source.to_dict():
            cause, fix = "the source is empty, and writes no file", "fill it in, or remove it"
            yield Finding(field, Code.EMPTY_SOURCE, cause, fix)
        if wanted := source.pod_certificate:
            here = f"{field}.podCertificate"
            yield from pod_signer_findings(wanted.signer_name, f"{here}.signerName", known.release)
            yield signer_question(wanted.signer_name, f"{here}.signerName", known)
            yield from annotation_findings(
                wanted.signer_name,
                wanted.user_annotations,
                f"{here}.userAnnotations",
                known.release,
            )
        if trust := source.cluster_trust_bundle:
            yield from _trust_findings(trust, f"{field}.clusterTrustBundle", known)


def _overlaps(volume: ProjectedVolume) -> Iterator[Finding]:
    """Validation refuses most paths that come twice, but it overlooks a token's."""
    written = [path for source in volume.sources for path in source_paths(source)]
    tokens = [text_at(source.service_account_token, "path") for source in volume.sources]
    paths = Counter(path.rstrip("/") for path in [*dict.fromkeys(written), *tokens] if path)
    for path, writers in paths.items():
        folders = accumulate(path.split("/")[:-1], lambda above, name: f"{above}/{name}")
        if folder := next((one for one in islice(folders, 100) if one in paths), None):
            cause = f"{quote(folder)} is a file, and also the folder of {quote(path)}"
            yield Finding("projected", Code.OVERLAPPING_PATHS, cause, "use distinct paths")
        elif writers > 1:
            cause = f"two sources write {quote(path)}, so one of them is lost"
            yield Finding("projected", Code.OVERLAPPING_PATHS, cause, "use distinct paths")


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
    if reason := why_empty(source, known):
        effect = "its file will be empty" if source.optional else "the pod will not start"
        yield Problem(f"{reason.cause}, so {effect}", reason.fix, Code.EMPTY_SELECTION)


def why_empty(source: ClusterTrustBundleProjection, known: Known) -> Problem | None:
    if (selector := source.label_selector) is None:
        return Problem(
            "an absent selector matches nothing", "write `labelSelector: {}` to match all"
        )
    if (key := _contradicted_key(selector)) is not None:
        return Problem(f"its terms for {quote(key)} contradict each other", "remove one of them")
    # With no bundle of this signer in sight, nothing is known about what the cluster has.
    labels = known.bundle_labels.get(source.signer_name or "")
    if labels and not any(map(selector.matches, labels)):
        return Problem(
            "it matches none of this signer's bundles in the input", "check their labels"
        )
    return None


def _contradicted_key(selector: LabelSelector) -> str | None:
    terms = [(key, "In", (value,)) for key, value in selector.match_labels.items()]
    allowed: dict[str, set[str]] = {}
    barred: dict[str, set[str]] = {}
    operators: dict[str, set[str]] = {}
    for key, operator, values in [
        *terms,
        *((term.key, term.operator, term.values) for term in selector.match_expressions),
    ]:
        operators.setdefault(key, set()).add(operator)
        if operator == "In" and values:
            allowed[key] = allowed.get(key, set(values)).intersection(values)
        elif operator == "NotIn":
            barred.setdefault(key, set()).update(values)
    for key, used in operators.items():
        absent_and_present = "DoesNotExist" in used and not used.isdisjoint({"In", "Exists"})
        if absent_and_present or (key in allowed and allowed[key] <= barred.get(key, set())):
            return key
    return None
