"""Checking any number of manifests of any kind, each by itself and all together."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from enum import StrEnum
from itertools import chain
from typing import Any

import attrs

from k8scerts._common.arguments import wrong_type
from k8scerts._common.problem import Problem
from k8scerts._common.time import utc
from k8scerts.errors import DecodeError, ErrorType, FieldError
from k8scerts.lint._check import check, check_create
from k8scerts.lint._findings import Code, Finding, Note, Question, answered
from k8scerts.lint._releases import release_errors, without_switches
from k8scerts.lint._updates import Stored, in_namespace, update_notes
from k8scerts.lint.manifests._known import Known
from k8scerts.lint.manifests._near_misses import signer_question
from k8scerts.lint.manifests._recognition import (
    has_patch_directives,
    is_ours,
    is_policy,
    stray_path,
)
from k8scerts.lint.manifests._unknowns import without_consequences
from k8scerts.lint.rbac._grants import Grants, is_rbac
from k8scerts.lint.requests._peers import is_stored
from k8scerts.lint.tls._anchors import SOON
from k8scerts.lint.tls._pem import private_keys
from k8scerts.lint.volumes._workloads import volume_notes
from k8scerts.models import ClusterTrustBundle, Resource, Subresource
from k8scerts.models._internal import (
    Manifest,
    decode_with_errors,
    is_list,
    is_reserved,
    label_of,
    opened,
)
from k8scerts.validation import Release
from k8scerts.validation._internal import DEFAULT_RELEASE, as_release, new_object_errors


class Skip(StrEnum):
    """Why a manifest was not checked."""

    OTHER_KIND = "it holds nothing that k8scerts checks"
    PATCH = "it is a patch, not a whole object"


class ManifestSet:
    """A checker of manifests that come one at a time.

    It keeps only what later questions need, so the manifests may come in a stream.
    With `stored`, each object is checked as an update of its namesake, and else as a create.
    """

    def __init__(
        self,
        now: datetime,
        release: Release,
        stored: Stored | None = None,
        subresource: Subresource | None = None,
    ) -> None:
        self._now, self._release = now, release
        self._stored, self._subresource = stored, subresource
        self.known = Known(release)
        self.grants = Grants(self.known)

    def add(self, body: Manifest) -> list[Note | Question] | Skip:
        """Check a manifest, and return its notes or why it was skipped.

        The caller must answer the questions only after it has added the last manifest.
        """
        if is_rbac(body):
            notes = self.grants.add(body)
            return Skip.OTHER_KIND if notes is None else notes
        if is_policy(body):
            return _policy_notes(body)
        if is_ours(body):
            return Skip.PATCH if has_patch_directives(body) else self._object_notes(body)
        if (notes := volume_notes(body, self.known)) is not None:
            return Skip.PATCH if has_patch_directives(body) else notes
        if stray := stray_path(body):
            fix = "check the spelling, the dashes and the indentation of the keys above it"
            cause = "Kubernetes does not look for it here"
            return [FieldError(stray, ErrorType.NOT_SUPPORTED, cause, fix)]
        return Skip.OTHER_KIND

    def _object_notes(self, body: Manifest) -> list[Note | Question]:
        """Return the notes for a manifest of one of our three kinds."""
        try:
            obj, undecoded = decode_with_errors(body)
        except DecodeError as refusal:
            return [*refusal.errors, *private_keys(body)]
        if isinstance(obj, ClusterTrustBundle):
            self.known.add_bundle(obj)
        notes = self._decoded_notes(obj, body)
        if undecoded:  # The model lacks those fields, and a key may be in one of them.
            notes = chain(notes, private_keys(body))
        return without_consequences(body, undecoded, notes)

    def _decoded_notes(self, obj: Resource, body: Manifest) -> Iterator[Note | Question]:
        """Yield the errors and the warnings for what could be decoded."""
        release, signer = self._release, obj.spec.signer_name
        unserved = list(release_errors(obj, body, release))
        yield from unserved
        if self._stored is None:
            yield from new_object_errors(in_namespace(obj, "default"), release)
            yield from check_create(obj, release=release)
        else:
            old = self._stored.match(obj)
            yield from update_notes(obj, old, self._subresource, self._now, release)
        findings: Iterable[Finding] = check(obj, now=self._now, release=release)
        if unserved:
            findings = without_switches(findings)
        for finding in findings:
            if finding.code is Code.ANCHOR_EXPIRING:
                yield self._unless_succeeded(finding, signer)
            else:
                yield finding
        is_new_request = not isinstance(obj, ClusterTrustBundle) and not is_stored(obj)
        if is_new_request and not is_reserved(signer):
            yield signer_question(signer, "spec.signerName", self.known)

    def _unless_succeeded(self, expiring: Finding, signer: str) -> Question:
        """Return a question that gives the warning only if the signer has no lasting anchor.

        In a rotation each anchor has a bundle of its own, so the successor may come later.
        """

        def ask() -> Iterator[Problem]:
            anchors = self.known.anchors.get(signer, ())
            if all(anchor.not_after - self._now < SOON for anchor in anchors):
                yield Problem(expiring.cause, expiring.fix, expiring.code)

        return Question(expiring.field, ask)


def _policy_notes(body: Manifest) -> list[Note | Question]:
    # Few runs need `policy`, and it would add a tenth to every start-up.
    from k8scerts.lint._policies import policy_notes

    return list(policy_notes(body))


@attrs.frozen
class ManifestReport:
    """The errors and the warnings that `check_manifests` found in one manifest.

    Attributes:
        manifest: The manifest, or the item of a list, in its wire form.
        label: A short name for it, such as `Deployment/shop/web`.
        errors: What the server would refuse.
        warnings: What it would accept, though it will not do what its author wants.
    """

    manifest: Mapping[str, Any] = attrs.field(repr=False)
    label: str
    errors: tuple[FieldError, ...]
    warnings: tuple[Finding, ...]


def check_manifests(
    manifests: Iterable[object], *, now: datetime, release: Release | str = DEFAULT_RELEASE
) -> tuple[ManifestReport, ...]:
    """Check a set of manifests as `k8scerts validate` does.

    It checks the three kinds, certificate volumes wherever they stand, RBAC for these APIs and
    policy documents. It does not check any other part of a manifest.

    Args:
        manifests: Dicts as YAML gives them, models, a client's objects, or lists of any of those.
        now: The time at which dates are judged.
        release: The cluster's release and feature gates.

    Returns:
        A report for each manifest that was checked, in order. The others are left out.

    Raises:
        ArgumentError: `manifests` is one dict or a text, or holds something that is no manifest.
            Also if `now` has no time zone, or `release` is not known.

    Examples:
        >>> from datetime import UTC, datetime
        >>> from k8scerts import lint, testing
        >>> csr = testing.make_csr("alice", name="alice").to_dict()
        >>> csr["spec"]["expirationSeconds"] = 60
        >>> csr["spec"]["groups"] = ["developers"]
        >>> service = {"apiVersion": "v1", "kind": "Service", "metadata": {"name": "web"}}
        >>> now = datetime(2030, 1, 1, tzinfo=UTC)
        >>> (report,) = lint.check_manifests([service, csr], now=now)
        >>> report.label
        'CertificateSigningRequest/alice'
        >>> [error.field for error in report.errors]
        ['spec.expirationSeconds']
        >>> [(warning.field, warning.code.value) for warning in report.warnings]
        [('spec.groups', 'overwritten-field')]
    """
    if not is_list(manifests):
        raise wrong_type("manifests", "a list of manifests", manifests)
    checker = ManifestSet(utc(now), as_release(release))
    # Every manifest must be added before the first question is answered.
    checked = [(body, checker.add(body)) for body in _objects_in(manifests)]
    return tuple(_report(body, notes) for body, notes in checked if not isinstance(notes, Skip))


def _report(body: Manifest, notes: list[Note | Question]) -> ManifestReport:
    errors = [note for note in notes if isinstance(note, FieldError)]
    warnings = answered(note for note in notes if not isinstance(note, FieldError))
    return ManifestReport(body, label_of(body), tuple(errors), tuple(warnings))


def _objects_in(manifests: Iterable[object]) -> Iterator[Manifest]:
    """Yield each object in its wire form. Lists are opened, and empty documents are skipped."""
    for _, body in opened(list(manifests)):
        if isinstance(body, Mapping):
            yield body
        elif body is not None:
            raise wrong_type("manifests", "dicts, such as yaml.safe_load_all gives", body)
