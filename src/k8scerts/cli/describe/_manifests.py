"""Kubernetes objects. Their verdict has all that `validate` finds, and what holds them up."""

from functools import partial
from typing import Any

from k8scerts.cli.describe._certificates import cannot_be_read
from k8scerts.cli.describe._kubeconfigs import describe_kubeconfig, is_kubeconfig
from k8scerts.cli.describe._objects import resource_facts, source_facts
from k8scerts.cli.describe._policies import decide_resource
from k8scerts.cli.describe._secrets import describe_secret, is_secret
from k8scerts.cli.describe._verdicts import Case, Context, Described, Wording
from k8scerts.cli.output._facts import Facts
from k8scerts.cli.output._report import code_of_error
from k8scerts.errors import FieldError, PkiError
from k8scerts.lint._internal import (
    Flaw,
    ManifestSet,
    Note,
    Progress,
    Question,
    Requests,
    Skip,
    answered,
    certificate_volumes,
    is_from_a_server,
    is_ours,
    pod_flaws,
    progress_of,
    request_flaws,
    unlisted_bundles,
)
from k8scerts.models import ClusterTrustBundle, PodCertificateRequest, Resource, from_dict
from k8scerts.models._internal import text_at
from k8scerts.validation import Release

_OBJECT = Wording(
    good="nothing is wrong with it", doubtful="it may not work as meant", bad="it will not work"
)
_ISSUED = _OBJECT._replace(good="it is issued")
_NOT_ISSUED = _OBJECT._replace(good="it waits for a decision", bad="it has no certificate")
_PODS = {
    Progress.UNSCHEDULED: _OBJECT._replace(good="it has no node yet, so no kubelet has asked"),
    Progress.NOT_MOUNTED: _OBJECT._replace(good="no container mounts its certificate volumes"),
    Progress.MOUNTING: Wording(
        good="it has not started, but nothing here holds back its certificate volumes; after a "
        "late answer, the kubelet can take a minute and a half",
        doubtful="it has not started",
        bad="it is stuck",
    ),
    Progress.MOUNTED: Wording(
        good="its certificate volumes are mounted",
        doubtful="its volumes are mounted, but it may not work as meant",
        bad="its volumes are mounted, but their files are no longer updated",
    ),
    Progress.ENDED: _OBJECT._replace(good="it has ended"),
}


class Manifests:
    """The manifests of the input. A pod's verdict draws on the requests and bundles among them."""

    def __init__(self, context: Context, release: Release) -> None:
        self._context = context
        self._requests = Requests()
        self._checker = ManifestSet(context.now, release)

    def add(self, body: Any) -> Described | None:
        """Return the description of a manifest, or None if there is nothing to show.

        Raises:
            DecodeError: It is an object of ours, or has a volume of ours, that cannot be decoded.
        """
        if is_ours(body):
            return self._describe_resource(body)
        if is_secret(body):
            return describe_secret(body, self._context)
        if is_kubeconfig(body):
            return describe_kubeconfig(body, self._context)
        if any(certificate_volumes(body)):
            return self._describe_workload(body)
        self._checker.add(body)  # A role tells which signers there are.
        return None

    def _describe_resource(self, body: Any) -> Described:
        resource = from_dict(body)
        policy_fact, flaws = self._ask_policy(resource)
        facts = resource_facts(resource, policy_fact, self._context)
        notes = self._notes(body)
        if isinstance(resource, ClusterTrustBundle):
            return Described(facts, partial(_case, _OBJECT, notes, flaws))

        if isinstance(resource, PodCertificateRequest):
            self._requests.add(resource)
        wording = _OBJECT
        if is_from_a_server(body):
            flaws += request_flaws(resource, self._context.now)
            wording = _ISSUED if resource.is_issued else _NOT_ISSUED
        make_case = partial(_case, wording, notes, flaws)
        return Described(facts, make_case, is_pending=resource.state == "Pending")

    def _ask_policy(self, resource: Resource) -> tuple[Facts | str | None, list[Flaw]]:
        """Return what to show of the decision of --policy, and its flaw if it is a denial."""
        try:
            decision = decide_resource(resource, self._context)
        except PkiError as error:
            return cannot_be_read(error), []
        if decision is None:
            return None, []
        return decision.facts(), decision.flaws()

    def _describe_workload(self, body: Any) -> Described:
        facts = source_facts(body)
        notes = self._notes(body)
        if text_at(body, "kind") == "Pod" and is_from_a_server(body):
            return Described(facts, partial(self._pod_case, body, notes))
        return Described(facts, partial(_case, _OBJECT, notes, []))

    def _notes(self, body: Any) -> list[Note | Question]:
        """Return what `validate` finds in a manifest."""
        notes = self._checker.add(body)
        if isinstance(notes, Skip):
            return []
        if is_from_a_server(body):
            # That server has accepted it, though its release may not be the one that was named.
            return [note for note in notes if not _is_about_the_release(note)]
        return notes

    def _pod_case(self, pod: Any, notes: list[Note | Question]) -> Case:
        flaws = pod_flaws(pod, self._requests, self._checker.known, self._context.now)
        case = _case(_PODS[progress_of(pod)], notes, flaws)
        case.unchecked += unlisted_bundles(pod, self._checker.known)
        return case


def _is_about_the_release(note: Note | Question) -> bool:
    return isinstance(note, FieldError) and note.field in ("apiVersion", "kind")


def _case(wording: Wording, notes: list[Note | Question], flaws: list[Flaw]) -> Case:
    """Return a case with these flaws, and with what `validate` finds.

    Each error is a flaw. Each warning is a doubt, unless one of the flaws already says the same.
    """
    refusals = [
        Flaw(code_of_error(note), note.cause, note.fix, field=note.field)
        for note in notes
        if isinstance(note, FieldError)
    ]
    warnings = list(answered(note for note in notes if not isinstance(note, FieldError)))
    already_said = {(flaw.code, flaw.field) for flaw in flaws}
    doubts = [
        Flaw(warning.code, warning.cause, warning.fix, fails=(), field=warning.field)
        for warning in warnings
        if (warning.code, warning.field) not in already_said
    ]
    return Case(wording, [*refusals, *flaws, *doubts], warnings=warnings)
