"""Checking any number of manifests of any kind, one at a time."""

from collections.abc import Iterator
from datetime import datetime

from k8scerts._manifests import Manifest, text_at
from k8scerts.apiserver import create_errors
from k8scerts.errors import DecodeError, ErrorType, FieldError
from k8scerts.lint._check import check, check_create
from k8scerts.lint._findings import Note, Question
from k8scerts.lint._known import Known
from k8scerts.lint._pem import private_keys
from k8scerts.lint._recognition import certificate_volumes, is_ours, stray_path
from k8scerts.lint._releases import release_errors
from k8scerts.lint._updates import Stored, in_namespace, update_notes
from k8scerts.lint._workloads import workload_notes
from k8scerts.models import ClusterTrustBundle, Subresource
from k8scerts.models._internal import decode_with_faults


class ManifestSet:
    """It keeps only what later questions need, so the manifests may come in a stream.

    With `stored`, each object is checked as an update of its namesake, and else as a create.
    """

    def __init__(
        self,
        now: datetime,
        minor: int,
        stored: Stored | None = None,
        subresource: Subresource | None = None,
    ) -> None:
        self._now, self._minor = now, minor
        self._stored, self._subresource = stored, subresource
        self._known = Known()

    def add(self, body: Manifest) -> list[Note | Question] | None:
        """None if the manifest holds nothing of ours. Answer the questions after the last one."""
        if not text_at(body, "kind").endswith("List") and is_ours(body):
            return list(dict.fromkeys(self._object_notes(body)))
        if volumes := tuple(certificate_volumes(body)):
            return list(dict.fromkeys(workload_notes(body, volumes, self._known, self._minor)))
        if stray := stray_path(body):
            fix = "check the spelling, the dashes and the indentation of the keys above it"
            cause = "Kubernetes does not look for it here"
            return [FieldError(stray, ErrorType.NOT_SUPPORTED, cause, fix)]
        return None

    def _object_notes(self, body: Manifest) -> Iterator[Note | Question]:
        try:
            obj, errors = decode_with_faults(body)
        except DecodeError as refusal:
            yield from refusal.errors
            yield from private_keys(body)
            return
        yield from errors
        if any(error.type is not ErrorType.NOT_SUPPORTED for error in errors):
            yield from private_keys(body)
            return
        if isinstance(obj, ClusterTrustBundle):
            self._known.add_bundle(obj)
        yield from release_errors(obj, body, self._minor)
        if self._stored is None:
            yield from create_errors(in_namespace(obj, "default"))
            yield from check_create(obj)
        else:
            yield from update_notes(obj, self._stored.match(obj), self._subresource, self._now)
        yield from check(obj, now=self._now, release=f"1.{self._minor}")
