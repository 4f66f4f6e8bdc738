"""Create, update and delete, for every kind alike.

Upstream: `Store.create`, `Store.createWithGenerateNameRetry`, `Store.Update` and `Store.Delete` in
staging/src/k8s.io/apiserver/pkg/registry/generic/registry/store.go (Kubernetes).
"""

import threading
from collections.abc import Callable
from datetime import datetime
from typing import Any, Literal, NamedTuple

from k8scerts import apiserver
from k8scerts._common.text import quote
from k8scerts.apiserver import AccessReview, Authorizer, NodeRestriction
from k8scerts.apiserver._internal import (
    check_preconditions,
    check_unversioned,
    deletion_finalizers,
    is_gone,
    marked_deleted,
    require,
    version_number,
    with_metadata,
    without_repeated_owners,
)
from k8scerts.errors import AlreadyExistsError, ConflictError, NotFoundError
from k8scerts.models import PodCertificateRequest, Subresource, UserInfo
from k8scerts.models._internal import KINDS, ApiObject, ObjectT
from k8scerts.testing.api import _plain as plain
from k8scerts.testing.api._access import ALLOW_ALL, with_node_authorizer, with_stored_objects
from k8scerts.testing.api._node_restriction import restrict
from k8scerts.testing.storage._kinds import TRAITS, PlainObject, group_of
from k8scerts.testing.storage._store import Store
from k8scerts.validation import Release
from k8scerts.validation._internal import serves_kind

_NAME_ATTEMPTS = 8


class Deletion(NamedTuple):
    """The options of a delete. `uid` and `resource_version` are preconditions."""

    uid: str | None = None
    resource_version: str | None = None
    propagation: str | None = None
    dry_run: bool = False


class Api:
    """The state of a cluster, and the verbs on it. `Cluster` and the HTTP server share one.

    Attributes:
        lock: The caller of any method holds it. It is notified at each write, which wakes the
            watches over HTTP.
        observers: Each is called with the object after each write.
    """

    def __init__(self, now: datetime, release: Release) -> None:
        self.now = now
        self.release = release
        self.authorizer: Authorizer | None = None
        self.node_restriction: NodeRestriction | None = None
        self.store = Store()
        self.lock = threading.Condition()
        self.observers: list[Callable[[ApiObject], None]] = []

    @property
    def full_authorizer(self) -> Authorizer:
        """The authorizer that decides: the test's own, with the node authorizer before it."""
        return with_node_authorizer(self.authorizer, self.store)

    def require(
        self, kind: type[ApiObject], namespace: str, user: UserInfo, verb: str, **details: str
    ) -> None:
        """Raise `ForbiddenError` unless the user may do this. `details` go in the review."""
        namespace = namespace if kind.namespaced else ""
        review = AccessReview(
            user=user,
            verb=verb,
            group=group_of(kind),
            resource=kind.plural,
            namespace=namespace,
            **details,
        )
        require(self.full_authorizer, review)

    def fetch(
        self,
        kind: type[ObjectT],
        name: str,
        namespace: str,
        user: UserInfo,
        verb: str,
        subresource: Subresource | None = None,
    ) -> ObjectT:
        """Authorize a verb on an object, and return the stored object.

        Authorization comes first, so a user with no right cannot tell whether the object exists.
        """
        self.require(kind, namespace, user, verb, name=name, subresource=subresource or "")
        if subresource and subresource not in TRAITS[kind].subresources:
            raise NotFoundError(f"{kind.plural} have no subresource {quote(subresource)}")
        return self.store.get(kind, name, namespace)

    def create(self, obj: Any, user: UserInfo, dry_run: bool = False) -> Any:
        """Authorize, admit and store a new object, and return it as stored."""
        sent = without_repeated_owners(obj)
        # As on a real server, a generated name that is taken is made again.
        for _ in range(1 if sent.metadata.name else _NAME_ATTEMPTS):
            new = self._admitted(sent, user)
            if not dry_run:
                check_unversioned(sent)
            if not self.store.find(type(new), new.metadata.name, new.metadata.namespace):
                break
        else:
            raise AlreadyExistsError(f"the {new.kind} {quote(new.metadata.name)} exists")
        if dry_run:
            return with_metadata(new, resource_version=sent.metadata.resource_version)
        return self.changed(self.store.put(new))

    def _admitted(self, sent: Any, user: UserInfo) -> Any:
        """Return a new object as it would be stored, if the user may create it."""
        if isinstance(sent, PlainObject):
            self.require(type(sent), sent.metadata.namespace, user, "create")
            self._restrict(user, sent, None)
            return plain.create(sent, self.now, self.release)
        if not serves_kind(self.release, sent.kind):
            raise NotFoundError(f"with its gates, Kubernetes {self.release} has no {sent.kind}")
        return apiserver.admit_create(
            sent, now=self.now, release=self.release, **self._admission_arguments(user, sent)
        )

    def update(
        self, new: Any, subresource: Subresource | None, user: UserInfo, dry_run: bool = False
    ) -> Any:
        """Authorize an update, and then `replace` the stored object."""
        metadata = new.metadata
        try:
            old = self.fetch(
                type(new), metadata.name, metadata.namespace, user, "update", subresource
            )
        except NotFoundError as missing:
            if metadata.uid and not self.store.find(type(new), metadata.name, metadata.namespace):
                # The server checks this precondition before it looks for the object.
                raise ConflictError(f"{missing}; it was deleted") from None
            raise
        check_preconditions(old, uid=metadata.uid or None)
        return self.replace(new, old, subresource, user, "update", dry_run)

    def replace(
        self,
        new: Any,
        old: Any,
        subresource: Subresource | None,
        user: UserInfo,
        verb: Literal["update", "patch"],
        dry_run: bool,
    ) -> Any:
        """Admit and store the result of an update or a patch, and return it as stored."""
        number = version_number(new.metadata.resource_version)
        version = str(number) if number else ""  # "0" is the same as no version.
        check_preconditions(old, resource_version=version or None)
        new = without_repeated_owners(with_metadata(new, resource_version=version))
        if isinstance(new, PlainObject):
            stored = plain.update(new, old, subresource, self.release)
            self._restrict(user, stored, old)
        else:
            stored = apiserver.admit_update(
                new,
                old,
                subresource,
                now=self.now,
                verb=verb,
                release=self.release,
                **self._admission_arguments(user, old),
            )
        if dry_run:
            return stored
        if is_gone(stored):  # The write removed the last finalizer of a deleted object.
            self.changed(self.store.remove(old))
            return stored
        return self.changed(self.store.put(stored))

    def delete(self, old: Any, user: UserInfo, options: Deletion) -> Any:
        """Delete an object, or mark it as deleted if it has finalizers, and return it.

        It does not authorize. The caller does, since the verb may be `deletecollection`.
        """
        check_preconditions(old, uid=options.uid, resource_version=options.resource_version)
        if old.kind in KINDS:
            arguments = self._admission_arguments(user, old)
            arguments["authorizer"] = ALLOW_ALL
            apiserver.admit_delete(old, **arguments)
        else:
            self._restrict(user, None, old)
        finalizers = deletion_finalizers(old.metadata.finalizers, options.propagation)
        last = with_metadata(old, finalizers=finalizers)
        if finalizers:
            last = marked_deleted(last, self.now)
        if options.dry_run:
            return last
        if finalizers:
            return self.changed(self.store.put(last))
        return self.changed(self.store.remove(last))

    def changed(self, obj: ObjectT) -> ObjectT:
        """Tell the watches and the observers that an object was written, and return it."""
        self.lock.notify_all()
        for observer in self.observers:
            observer(obj)
        return obj

    def _admission_arguments(self, user: UserInfo, obj: ApiObject) -> dict[str, Any]:
        """Return the keyword arguments that all the `apiserver.admit_` functions take."""
        restriction = self.node_restriction
        if restriction and isinstance(obj, PodCertificateRequest):
            restriction = with_stored_objects(restriction, obj, self.store)
        return {"user": user, "authorizer": self.full_authorizer, "node_restriction": restriction}

    def _restrict(self, user: UserInfo, new: PlainObject | None, old: PlainObject | None) -> None:
        if self.node_restriction:
            restrict(user, new, old)
