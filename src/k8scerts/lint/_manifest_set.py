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
    decode_with_faults,
    is_list,
    is_reserved,
    label_of,
    opened,
)
from k8scerts.validation import Release
from k8scerts.validation._internal import DEFAULT_RELEASE, as_release, new_object_errors


class Skip(StrEnum):
    OTHER_KIND = "it holds nothing that k8scerts checks"
    PATCH = "it is a patch, not a whole object"


class ManifestSet:
    """It keeps only what later questions need, so the manifests may come in a stream.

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
        """Answer the questions only after the last manifest."""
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
        try:
            obj, undecoded = decode_with_faults(body)
        except DecodeError as refusal:
            return [*refusal.errors, *private_keys(body)]
        if isinstance(obj, ClusterTrustBundle):
            self.known.add_bundle(obj)
        notes = self._decoded_notes(obj, body)
        # The model has nothing of a field that could not be decoded, and a key may be in it.
        return without_consequences(
            body, undecoded, chain(notes, private_keys(body) if undecoded else ())
        )

    def _decoded_notes(self, obj: Resource, body: Manifest) -> Iterator[Note | Question]:
        release = self._release
        yield from (errors := list(release_errors(obj, body, release)))
        if self._stored is None:
            yield from new_object_errors(in_namespace(obj, "default"), release)
            yield from check_create(obj, release=release)
        else:
            yield from update_notes(
                obj, self._stored.match(obj), self._subresource, self._now, release
            )
        findings = check(obj, now=self._now, release=release)
        for one in without_switches(findings) if errors else findings:
            is_expiring = one.code is Code.ANCHOR_EXPIRING
            yield self._unless_succeeded(one, obj.spec.signer_name) if is_expiring else one
        if (
            not isinstance(obj, ClusterTrustBundle)
            and not is_reserved(obj.spec.signer_name)
            and not is_stored(obj)
        ):
            yield signer_question(obj.spec.signer_name, "spec.signerName", self.known)

    def _unless_succeeded(self, expiring: Finding, signer: str) -> Question:
        """In a rotation, each anchor of a signer has a bundle of its own."""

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
    """What `check_manifests` found in one manifest.

    Attributes:
        manifest: The manifest, or the item of a list, in its wire form.
        label: Such as `Deployment/shop/web`.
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
    """
    if not is_list(manifests):
        raise wrong_type("manifests", "a list of manifests", manifests)
    checker = ManifestSet(utc(now), as_release(release))
    verdicts = [(body, checker.add(body)) for body in _objects_in(manifests)]
    return tuple(
        ManifestReport(
            body,
            label_of(body),
            tuple(note for note in notes if isinstance(note, FieldError)),
            tuple(answered(note for note in notes if not isinstance(note, FieldError))),
        )
        for body, notes in verdicts
        if not isinstance(notes, Skip)
    )


def _objects_in(manifests: Iterable[object]) -> Iterator[Manifest]:
    for _, body in opened(list(manifests)):
        if isinstance(body, Mapping):
            yield body
        elif body is not None:
            raise wrong_type("manifests", "dicts, such as yaml.safe_load_all gives", body)
