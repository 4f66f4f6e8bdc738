"""A cluster in memory. Every rule in it is one of the library's pure functions."""

import threading
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, Literal, overload

from k8scerts import apiserver, approval, cleanup, signing
from k8scerts._builtin_signers import RULES
from k8scerts._text import quote
from k8scerts._time import utc
from k8scerts.apiserver import AccessReview, Authorizer, NodeRestriction, Outcome
from k8scerts.apiserver._internal import ask, check_preconditions, marked_deleted, patched, require
from k8scerts.errors import AlreadyExistsError, ArgumentError
from k8scerts.models import (
    CertificateSigningRequest,
    FieldSelector,
    LabelSelector,
    PodCertificateRequest,
    Request,
    Resource,
    Subresource,
    UserInfo,
    from_dict,
)
from k8scerts.models._internal import KINDS, RequestT, ResourceT
from k8scerts.testing._makers import make_ca
from k8scerts.testing._store import Store, WatchEvent
from k8scerts.testing._users import ADMIN

_Body = Mapping[str, Any]


class _AllowAll:
    def authorize(self, review: AccessReview, /) -> apiserver.Access:
        return apiserver.Access(True)


class Cluster:
    """The three kinds, stored as kube-apiserver would store them. Threads may share one.

    With no `authorizer` anyone may do anything; with one, nodes also get what the node authorizer
    gives them. It and `node_restriction` may be replaced at any time. Refusals are `ApiError`s.
    Nothing happens by itself: call `advance`, and the `run_` methods.
    """

    def __init__(
        self,
        *,
        now: datetime,
        authorizer: Authorizer | None = None,
        node_restriction: NodeRestriction | None = None,
    ) -> None:
        self.authorizer = authorizer
        self.node_restriction = node_restriction
        self._now = self._founded = utc(now)
        self._store = Store()
        self._lock = threading.RLock()

    @property
    def now(self) -> datetime:
        return self._now

    def advance(self, by: timedelta) -> datetime:
        if by < timedelta():
            raise ArgumentError("the clock only moves forward")
        with self._lock:
            self._now += by
            return self._now

    @cached_property
    def ca(self) -> signing.CertificateAuthority:
        """The CA of the built-in signers. Assign another to rotate it."""
        return make_ca("kubernetes", now=self._founded)

    @property
    def resource_version(self) -> str:
        """The version of the last write: where a watch of what comes next begins."""
        return str(self._store.version)

    @property
    def events(self) -> tuple[WatchEvent[Resource], ...]:
        """Every change to every kind, oldest first."""
        with self._lock:
            return tuple(self._store.events("0", lambda _: True))

    @overload
    def create(self, obj: ResourceT, *, user: UserInfo = ..., dry_run: bool = ...) -> ResourceT: ...
    @overload
    def create(self, obj: _Body, *, user: UserInfo = ..., dry_run: bool = ...) -> Resource: ...
    def create(
        self, obj: Resource | _Body, *, user: UserInfo = ADMIN, dry_run: bool = False
    ) -> Resource:
        with self._lock:
            new = apiserver.admit_create(_model(obj), now=self._now, **self._checks(user))
            if self._store.find(type(new), new.metadata.name, new.metadata.namespace):
                raise AlreadyExistsError(f"the {new.kind} {quote(new.metadata.name)} exists")
            return new if dry_run else self._store.put(new)

    def get(
        self, kind: type[ResourceT], name: str, namespace: str = "", *, user: UserInfo = ADMIN
    ) -> ResourceT:
        with self._lock:
            return self._fetch(kind, name, namespace, user, "get")

    def list(
        self,
        kind: type[ResourceT],
        namespace: str = "",
        *,
        label_selector: str = "",
        field_selector: str = "",
        user: UserInfo = ADMIN,
    ) -> tuple[ResourceT, ...]:
        """In order of namespace and name. With no namespace, from all of them."""
        with self._lock:
            selected = self._select(kind, namespace, label_selector, field_selector, user, "list")
            return tuple(filter(selected, self._store.all(kind)))

    def watch(
        self,
        kind: type[ResourceT],
        namespace: str = "",
        *,
        resource_version: str = "",
        label_selector: str = "",
        field_selector: str = "",
        user: UserInfo = ADMIN,
    ) -> tuple[WatchEvent[ResourceT], ...]:
        """The events so far after `resource_version`; with none, an ADDED for each object."""
        with self._lock:
            selected = self._select(kind, namespace, label_selector, field_selector, user, "watch")
            if resource_version in ("", "0"):
                return tuple(WatchEvent("ADDED", o) for o in self._store.all(kind) if selected(o))
            return tuple(self._store.events(resource_version, selected))

    @overload
    def update(
        self, obj: ResourceT, subresource: Subresource | None = ..., *, user: UserInfo = ...
    ) -> ResourceT: ...
    @overload
    def update(
        self, obj: _Body, subresource: Subresource | None = ..., *, user: UserInfo = ...
    ) -> Resource: ...
    def update(
        self,
        obj: Resource | _Body,
        subresource: Subresource | None = None,
        *,
        user: UserInfo = ADMIN,
    ) -> Resource:
        new = _model(obj)
        meta = new.metadata
        with self._lock:
            old = self._fetch(type(new), meta.name, meta.namespace, user, "update", subresource)
            check_preconditions(old, uid=meta.uid)
            return self._replace(new, old, subresource, user, "update")

    def patch(
        self,
        kind: type[ResourceT],
        name: str,
        patch: _Body,
        subresource: Subresource | None = None,
        *,
        namespace: str = "",
        user: UserInfo = ADMIN,
    ) -> ResourceT:
        """Apply a JSON merge patch."""
        with self._lock:
            old = self._fetch(kind, name, namespace, user, "patch", subresource)
            return self._replace(patched(old, patch), old, subresource, user, "patch")

    def write(self, outcome: Outcome[RequestT], *, user: UserInfo = ADMIN) -> RequestT:
        """Send what a signer or an approver decided, if there is anything to send."""
        if not outcome.changed:
            return outcome.request
        return self.update(outcome.request, outcome.subresource, user=user)

    def delete(
        self,
        kind: type[ResourceT],
        name: str,
        namespace: str = "",
        *,
        uid: str = "",
        resource_version: str = "",
        user: UserInfo = ADMIN,
    ) -> ResourceT:
        """`uid` and `resource_version` are preconditions. Finalizers hold the object back."""
        with self._lock:
            old = self._fetch(kind, name, namespace, user, "delete")
            apiserver.admit_delete(old, **self._checks(user))
            check_preconditions(old, uid=uid, resource_version=resource_version)
            return self._store.put(marked_deleted(old, self._now))

    def run_approver(self) -> tuple[Outcome[Request], ...]:
        """One pass of the built-in approver. Gives the outcomes that it wrote."""
        with self._lock:
            authorizer, outcomes = self._authorizer(), []
            for csr in self._store.all(CertificateSigningRequest):
                reviews = approval.kubelet_client_reviews(csr)
                answers = {review: ask(authorizer, review).allowed for review in reviews}
                outcomes.append(approval.decide_kubelet_client(csr, answers=answers, now=self._now))
            return tuple(outcome for outcome in outcomes if self._written(outcome))

    def run_signers(
        self, *signers: signing.Signer, user: UserInfo = ADMIN
    ) -> tuple[Outcome[Request], ...]:
        """One pass of these signers, or of the four built-in ones. Gives what `user` wrote."""
        with self._lock:
            outcomes = (
                signer.sign(request, now=self._now)
                for signer in signers or [signing.builtin_signer(name, self.ca) for name in RULES]
                for request in self._requests()
            )
            return tuple(outcome for outcome in outcomes if self._written(outcome, user))

    def run_cleaners(self) -> tuple[Request, ...]:
        """One pass of both cleaners. Gives what they deleted."""
        with self._lock:
            return tuple(
                self.delete(type(old), old.metadata.name, old.metadata.namespace)
                for old in self._requests()
                if cleanup.is_garbage(old, now=self._now)
            )

    def _requests(self) -> tuple[Request, ...]:
        return *self._store.all(CertificateSigningRequest), *self._store.all(PodCertificateRequest)

    def _written(self, outcome: Outcome[Request], user: UserInfo = ADMIN) -> bool:
        self.write(outcome, user=user)
        return outcome.changed

    def _authorizer(self) -> Authorizer:
        if self.authorizer is None:
            return _AllowAll()
        nodes = apiserver.NodeAuthorizer(pod_requests=self._store.all(PodCertificateRequest))
        return apiserver.UnionAuthorizer(nodes, self.authorizer)

    def _checks(self, user: UserInfo) -> dict[str, Any]:
        restriction = self.node_restriction
        return {"user": user, "authorizer": self._authorizer(), "node_restriction": restriction}

    def _require(
        self, kind: type[ResourceT], namespace: str, user: UserInfo, verb: str, **details: str
    ) -> None:
        namespace = namespace if _model_class(kind).namespaced else ""
        review = AccessReview(
            user=user, verb=verb, resource=kind.plural, namespace=namespace, **details
        )
        require(self._authorizer(), review)

    def _fetch(
        self,
        kind: type[ResourceT],
        name: str,
        namespace: str,
        user: UserInfo,
        verb: str,
        subresource: Subresource | None = None,
    ) -> ResourceT:
        """Whoever may not touch an object does not learn whether it exists."""
        self._require(kind, namespace, user, verb, name=name, subresource=subresource or "")
        return self._store.get(kind, name, namespace)

    def _select(
        self,
        kind: type[ResourceT],
        namespace: str,
        labels: str,
        fields: str,
        user: UserInfo,
        verb: str,
    ) -> Callable[[Resource], bool]:
        by_label, by_field = (
            LabelSelector.parse(labels),
            FieldSelector.parse(fields, _model_class(kind)),
        )
        name = by_field.required("metadata.name") or ""
        self._require(kind, namespace, user, verb, name=name, field_selector=fields)
        return lambda obj: (
            isinstance(obj, kind)
            and (not obj.namespaced or namespace in ("", obj.metadata.namespace))
            and by_label.matches(obj.metadata.labels)
            and by_field.matches(obj)
        )

    def _replace(
        self,
        new: ResourceT,
        old: ResourceT,
        subresource: Subresource | None,
        user: UserInfo,
        verb: Literal["update", "patch"],
    ) -> ResourceT:
        check_preconditions(old, resource_version=new.metadata.resource_version)
        checks = self._checks(user)
        return self._store.put(
            apiserver.admit_update(new, old, subresource, now=self._now, verb=verb, **checks)
        )


def _model(obj: Resource | _Body) -> Resource:
    return obj if isinstance(obj, Resource) else from_dict(obj)


def _model_class(kind: type[ResourceT]) -> type[ResourceT]:
    if kind not in KINDS.values():
        raise ArgumentError("a kind is given as its class, such as k8scerts.ClusterTrustBundle")
    return kind
