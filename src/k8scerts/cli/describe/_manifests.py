"""Kubernetes objects. Their verdict has all that `validate` finds, and what holds them up."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from k8scerts.cli.describe._kubeconfigs import describe_kubeconfig, is_kubeconfig
from k8scerts.cli.describe._objects import resource_facts, source_facts
from k8scerts.cli.describe._policies import denial_flaws
from k8scerts.cli.describe._secrets import describe_secret, is_secret
from k8scerts.cli.describe._verdicts import Case, Context, Described, Wording
from k8scerts.cli.output._report import UNEXPANDED
from k8scerts.errors import FieldError
from k8scerts.lint._internal import (
    Flaw,
    ManifestSet,
    Note,
    Progress,
    Question,
    Requests,
    Skip,
    UnexpandedVariableError,
    answered,
    certificate_volumes,
    is_from_a_server,
    is_ours,
    pod_flaws,
    progress_of,
    request_flaws,
    unlisted_bundles,
)
from k8scerts.models import ClusterTrustBundle, PodCertificateRequest, from_dict
from k8scerts.models._internal import text_at
from k8scerts.validation import Release

_OBJECT = Wording("nothing is wrong with it", "it may not work as meant", "it will not work")
_ISSUED = _OBJECT._replace(good="it is issued")
_NOT_ISSUED = _OBJECT._replace(good="it waits for a decision", bad="it has no certificate")
_PODS = {
    Progress.UNSCHEDULED: _OBJECT._replace(good="it has no node yet, so no kubelet has asked"),
    Progress.NOT_MOUNTED: _OBJECT._replace(good="no container mounts its certificate volumes"),
    Progress.MOUNTING: Wording(
        "it has not started, but nothing here holds back its certificate volumes; after a late "
        "answer, the kubelet can take a minute and a half",
        "it has not started",
        "it is stuck",
    ),
    Progress.MOUNTED: Wording(
        "its certificate volumes are mounted",
        "its volumes are mounted, but it may not work as meant",
        "its volumes are mounted, but their files are no longer updated",
    ),
    Progress.ENDED: _OBJECT._replace(good="it has ended"),
}


class Manifests:
    def __init__(self, context: Context, release: Release) -> None:
        self._context, self._requests = context, Requests()
        self._checker = ManifestSet(context.now, release)

    def add(self, body: Any) -> Described | None:
        """None if there is nothing to show. Raises `DecodeError`."""
        if is_ours(body):
            return self._resource(body)
        if is_secret(body):
            return describe_secret(body, self._context)
        if is_kubeconfig(body):
            return describe_kubeconfig(body, self._context)
        if not any(certificate_volumes(body)):
            self._checker.add(body)  # A role tells which signers there are.
            return None
        facts, notes = source_facts(body), self._notes(body)
        if text_at(body, "kind") == "Pod" and is_from_a_server(body):
            return Described(facts, partial(self._pod_case, body, notes))
        return Described(facts, partial(_case, _OBJECT, notes, []))

    def _resource(self, body: Any) -> Described:
        facts = resource_facts(obj := from_dict(body), self._context)
        flaws = denial_flaws(facts.get("policy"))
        if isinstance(obj, PodCertificateRequest):
            self._requests.add(obj)
        wording = _OBJECT
        if is_from_a_server(body) and not isinstance(obj, ClusterTrustBundle):
            flaws += request_flaws(obj, self._context.now)
            wording = _ISSUED if obj.is_issued else _NOT_ISSUED
        return Described(facts, partial(_case, wording, self._notes(body), flaws))

    def _notes(self, body: Any) -> list[Note | Question]:
        """A server has accepted what came from it, though its release may not be the one named."""
        notes, is_stored = self._checker.add(body), is_from_a_server(body)
        if isinstance(notes, Skip):
            return []
        return [note for note in notes if not (is_stored and _is_about_the_release(note))]

    def _pod_case(self, pod: Any, notes: list[Note | Question]) -> Case:
        flaws = pod_flaws(pod, self._requests, self._checker.known, self._context.now)
        case = _case(_PODS[progress_of(pod)], notes, flaws)
        case.unchecked += unlisted_bundles(pod, self._checker.known)
        return case


def _is_about_the_release(note: Note | Question) -> bool:
    return isinstance(note, FieldError) and note.field in ("apiVersion", "kind")


def _case(wording: Wording, notes: list[Note | Question], flaws: list[Flaw]) -> Case:
    errors = [note for note in notes if isinstance(note, FieldError)]
    warnings = list(answered(note for note in notes if not isinstance(note, FieldError)))
    told = {(flaw.code, flaw.field) for flaw in flaws}
    doubts = (
        Flaw(one.code, one.cause, one.fix, (), one.field)
        for one in warnings
        if (one.code, one.field) not in told
    )
    return Case(wording, [*_refusals(errors), *flaws, *doubts], warnings=warnings)


def _refusals(errors: list[FieldError]) -> Iterator[Flaw]:
    for error in errors:
        code = UNEXPANDED if isinstance(error, UnexpandedVariableError) else error.type.value
        yield Flaw(code, error.cause, error.fix, field=error.field)
