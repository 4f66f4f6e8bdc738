"""A cluster in memory. Every rule in it is one of the library's pure functions."""

import threading
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, Literal, NamedTuple, overload

from k8scerts import apiserver, approval, cleanup, signing
from k8scerts._arguments import expect
from k8scerts._builtin_signers import RULES
from k8scerts._manifests import text_at
from k8scerts._text import quote
from k8scerts._time import utc
from k8scerts.apiserver import AccessReview, Authorizer, NodeRestriction, Outcome
from k8scerts.apiserver._internal import (
    ask,
    check_preconditions,
    check_unversioned,
    is_gone,
    json_patch,
    marked_deleted,
    merge_patch,
    patched,
    require,
    version_number,
    with_metadata,
    without_repeated_owners,
)
from k8scerts.errors import (
    AlreadyExistsError,
    ArgumentError,
    ConflictError,
    DecodeError,
    NotFoundError,
)
from k8scerts.models import (
    CertificateSigningRequest,
    FieldSelector,
    PodCertificateRequest,
    Request,
    Resource,
    Subresource,
    UserInfo,
    from_dict,
)
from k8scerts.models._internal import KINDS, RequestT, ResourceT, terms_or_none
from k8scerts.testing._makers import make_ca
from k8scerts.testing._pod import SimulatedPod, knowing
from k8scerts.testing._store import Store, WatchEvent
from k8scerts.testing._trust_cache import TrustCache
from k8scerts.testing._users import ADMIN
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    DEFAULT_RELEASE,
    as_release,
    parse_label_selector,
    path_segment_fault,
    serves_kind,
)

_Body = Mapping[str, Any]


class _AllowAll:
    def authorize(self, review: AccessReview, /) -> apiserver.Access:
        return apiserver.Access(True)


class _Nodes(NamedTuple):
    store: Store

    def authorize(self, review: AccessReview, /) -> apiserver.Access:
        named = self.store.find(PodCertificateRequest, review.name, review.namespace)
        return apiserver.NodeAuthorizer(pod_requests=[named] if named else []).authorize(review)


class Cluster:
    """The three kinds, stored as kube-apiserver would store them. Threads may share one.

    Every call takes the `user` who makes it, and a refusal is an `ApiError`. The clock moves only
    when you call `advance`, and the built-in controllers act only when you call a `run_` method.

    Args:
        now: Where the clock starts.
        authorizer: Such as `apiserver.RBAC`. With none, anyone may do anything. With one, nodes
            also get what the node authorizer gives them. It may be replaced at any time.
        node_restriction: Turns that admission plugin on. It may be replaced at any time.
        release: Its release and feature gates.
    """

    def __init__(
        self,
        *,
        now: datetime,
        authorizer: Authorizer | None = None,
        node_restriction: NodeRestriction | None = None,
        release: Release | str = DEFAULT_RELEASE,
    ) -> None:
        self.release = as_release(release)
        self.authorizer = authorizer
        self.node_restriction = node_restriction
        self._now = self._founded = utc(now)
        self._store = Store()
        self._lock = threading.Condition()  # notified at each change, for watches over HTTP
        self._pods: list[SimulatedPod] = []
        self._trust_caches: dict[str, TrustCache] = {}

    @property
    def now(self) -> datetime:
        """The cluster's clock."""
        return self._now

    def advance(self, by: timedelta) -> datetime:
        """Move the clock forward, and give the new time. Simulated pods act on it at once."""
        if expect(timedelta, by, "by") < timedelta():
            raise ArgumentError("the clock only moves forward")
        with self._lock:
            self._now += by
            self._sync_pods()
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
            return tuple(self._store.events(1, lambda _: True))

    @overload
    def create(self, obj: ResourceT, *, user: UserInfo = ..., dry_run: bool = ...) -> ResourceT: ...
    @overload
    def create(self, obj: _Body, *, user: UserInfo = ..., dry_run: bool = ...) -> Resource: ...
    def create(
        self, obj: Resource | _Body, *, user: UserInfo = ADMIN, dry_run: bool = False
    ) -> Resource:
        """Store a new object, given as a model or as a dict, and give it back as stored."""
        with self._lock:
            sent = without_repeated_owners(self._model(obj, user, "create"))
            if not serves_kind(self.release, sent.kind):
                raise NotFoundError(f"with its gates, Kubernetes {self.release} has no {sent.kind}")
            new = apiserver.admit_create(
                sent, now=self._now, release=self.release, **self._checks(user)
            )
            if not dry_run:
                check_unversioned(sent)
            if self._store.find(type(new), new.metadata.name, new.metadata.namespace):
                raise AlreadyExistsError(f"the {new.kind} {quote(new.metadata.name)} exists")
            if dry_run:
                return with_metadata(new, resource_version="")
            return self._changed(self._store.put(new))

    def get(
        self, kind: type[ResourceT], name: str, namespace: str = "", *, user: UserInfo = ADMIN
    ) -> ResourceT:
        """One object. `kind` is its class, such as `CertificateSigningRequest`."""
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
        """The objects of a kind, by namespace and name. With no namespace, from all of them."""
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
            if not (since := version_number(resource_version)):
                return tuple(WatchEvent("ADDED", o) for o in self._store.all(kind) if selected(o))
            return tuple(self._store.events(since, selected))

    @overload
    def update(
        self,
        obj: ResourceT,
        subresource: Subresource | None = ...,
        *,
        user: UserInfo = ...,
        dry_run: bool = ...,
    ) -> ResourceT: ...
    @overload
    def update(
        self,
        obj: _Body,
        subresource: Subresource | None = ...,
        *,
        user: UserInfo = ...,
        dry_run: bool = ...,
    ) -> Resource: ...
    def update(
        self,
        obj: Resource | _Body,
        subresource: Subresource | None = None,
        *,
        user: UserInfo = ADMIN,
        dry_run: bool = False,
    ) -> Resource:
        """Replace an object, or its `status` or `approval`, and give it back as stored."""
        with self._lock:
            new = self._model(obj, user, "update", subresource)
            meta = new.metadata
            try:
                old = self._fetch(type(new), meta.name, meta.namespace, user, "update", subresource)
            except NotFoundError as missing:
                if meta.uid:  # The server checks this precondition before it looks for the object.
                    raise ConflictError(f"{missing}; it was deleted") from None
                raise
            check_preconditions(old, uid=meta.uid)
            return self._replace(new, old, subresource, user, "update", dry_run)

    def patch(
        self,
        kind: type[ResourceT],
        name: str,
        patch: _Body | Sequence[_Body],
        subresource: Subresource | None = None,
        *,
        namespace: str = "",
        user: UserInfo = ADMIN,
        dry_run: bool = False,
    ) -> ResourceT:
        """Apply a JSON merge patch, which is a dict, or a JSON patch, which is a list."""
        apply = json_patch if isinstance(patch, list | tuple) else merge_patch
        with self._lock:
            old = self._fetch(kind, name, namespace, user, "patch", subresource)
            return self._replace(
                patched(old, patch, apply), old, subresource, user, "patch", dry_run
            )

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
        dry_run: bool = False,
    ) -> ResourceT:
        """Delete an object, unless finalizers hold it back.

        `uid` and `resource_version` are preconditions.
        """
        with self._lock:
            old = self._fetch(kind, name, namespace, user, "delete")
            apiserver.admit_delete(old, **self._checks(user))
            check_preconditions(old, uid=uid, resource_version=resource_version)
            if old.metadata.finalizers:
                marked = marked_deleted(old, self._now)
                return marked if dry_run else self._changed(self._store.put(marked))
            return old if dry_run else self._changed(self._store.remove(old))

    def run_pod(self, manifest: object, *, trust_delay: timedelta | None = None) -> SimulatedPod:
        """Start a pod under a simulated kubelet, which acts at once on every change and `advance`.

        Args:
            manifest: A Pod, or a workload with a pod template. It runs on `node-1` unless it
                names a node.
            trust_delay: How long a changed trust bundle takes to reach the running pod. By
                default it is a real kubelet's longest: 83 seconds, or 365 for a bundle that has a
                signer and is picked by name.

        Raises:
            InvalidError: The server would refuse one of its certificate volumes.
        """
        with self._lock:
            self._pods.append(pod := SimulatedPod(self, manifest, trust_delay))
            pod._sync()
            return pod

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
                for signer in signers
                or [signing.builtin_signer(name, self.ca, release=self.release) for name in RULES]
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
        return apiserver.UnionAuthorizer(_Nodes(self._store), self.authorizer)

    def _checks(self, user: UserInfo) -> dict[str, Any]:
        restriction = self.node_restriction
        if restriction and self._pods:
            restriction = knowing(restriction, self._pods)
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
        terms = terms_or_none(expect(str, fields, "field_selector"))
        name = FieldSelector(terms).required("metadata.name") or ""
        name = "" if path_segment_fault(name) else name
        self._require(kind, namespace, user, verb, name=name, field_selector=fields)
        by_label, by_field = parse_label_selector(labels), FieldSelector.parse(fields, kind)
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
        dry_run: bool,
    ) -> ResourceT:
        version = str(version_number(new.metadata.resource_version) or "")
        check_preconditions(old, resource_version=version)
        new = without_repeated_owners(with_metadata(new, resource_version=version))
        stored = apiserver.admit_update(
            new, old, subresource, now=self._now, verb=verb, **self._checks(user)
        )
        if dry_run:
            return stored
        if is_gone(stored):
            self._changed(self._store.remove(old))
            return stored
        return self._changed(self._store.put(stored))

    def _changed(self, obj: ResourceT) -> ResourceT:
        self._lock.notify_all()
        if not isinstance(obj, CertificateSigningRequest):
            self._sync_pods()
        return obj

    def _sync_pods(self) -> None:
        for pod in self._pods:
            pod._sync()

    def _model(
        self,
        obj: Resource | _Body,
        user: UserInfo,
        verb: str,
        subresource: Subresource | None = None,
    ) -> Resource:
        """Whoever may not write does not learn what is wrong with the body."""
        try:
            return obj if isinstance(obj, Resource) else from_dict(obj)
        except DecodeError:
            if kind := KINDS.get(text_at(obj, "kind")):
                name = text_at(obj, "metadata", "name") if verb == "update" else ""
                namespace = text_at(obj, "metadata", "namespace")
                self._require(kind, namespace, user, verb, name=name, subresource=subresource or "")
            raise


def _model_class(kind: type[ResourceT]) -> type[ResourceT]:
    if kind not in KINDS.values():
        raise ArgumentError("a kind is given as its class, such as k8scerts.ClusterTrustBundle")
    return kind
