"""A cluster in memory. Every rule in it is one of the library's pure functions."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, overload

from k8scerts import signing
from k8scerts._common.arguments import expect, not_negative, wrong_type
from k8scerts._common.time import utc
from k8scerts.apiserver import Authorizer, NodeRestriction, Outcome
from k8scerts.apiserver._internal import json_patch, merge_patch, patched, version_number
from k8scerts.bundles import BundleWrite
from k8scerts.errors import ArgumentError, DecodeError
from k8scerts.models import ClusterTrustBundle, Request, Resource, Subresource, UserInfo, from_dict
from k8scerts.models._internal import KINDS, RULES, ApiObject, RequestT, ResourceT, text_at
from k8scerts.testing import _controllers as controllers
from k8scerts.testing._makers import make_ca
from k8scerts.testing._users import ADMIN
from k8scerts.testing.api._selection import selected_name, selection
from k8scerts.testing.api._verbs import Api, Deletion
from k8scerts.testing.node._nodes import Nodes
from k8scerts.testing.node._pod import SimulatedPod
from k8scerts.testing.storage._kinds import BY_NAME, PlainObject, as_sent, kind_named
from k8scerts.testing.storage._store import WatchEvent
from k8scerts.validation import Release
from k8scerts.validation._internal import DEFAULT_RELEASE, as_release

_Body = Mapping[str, Any]
if TYPE_CHECKING:
    import typing_extensions

    # A kind that is given by its name comes back as a dict.
    StoredT = typing_extensions.TypeVar("StoredT", bound=Resource, default=Any)
else:
    StoredT = TypeVar("StoredT")


class Cluster:
    """The three kinds, stored as kube-apiserver would store them. Threads may share one.

    It also stores Namespaces, Nodes, Pods, ServiceAccounts, Services, Secrets, ConfigMaps and
    Leases. Those go in and come out as dicts, and their content is not validated.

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
        self._api = Api(utc(now), as_release(release))
        self._nodes, self._founded = Nodes(self._api), self._api.now
        self.authorizer, self.node_restriction = authorizer, node_restriction

    @property
    def release(self) -> Release:
        """Its release and feature gates."""
        return self._api.release

    @release.setter
    def release(self, release: Release | str) -> None:
        self._api.release = as_release(release)

    @property
    def authorizer(self) -> Authorizer | None:
        """With none, anyone may do anything."""
        return self._api.authorizer

    @authorizer.setter
    def authorizer(self, authorizer: Authorizer | None) -> None:
        self._api.authorizer = authorizer

    @property
    def node_restriction(self) -> NodeRestriction | None:
        """With none, that admission plugin is off."""
        return self._api.node_restriction

    @node_restriction.setter
    def node_restriction(self, restriction: NodeRestriction | None) -> None:
        self._api.node_restriction = restriction

    @property
    def now(self) -> datetime:
        """The cluster's clock."""
        return self._api.now

    def advance(self, by: timedelta) -> datetime:
        """Move the clock forward, and give the new time. Simulated pods act on it at once."""
        if expect(timedelta, by, "by") < timedelta():
            raise ArgumentError("the clock only moves forward")
        with self._api.lock:
            self._api.now += by
            self._nodes.sync()
            return self.now

    @cached_property
    def ca(self) -> signing.CertificateAuthority:
        """The CA of the built-in signers. Assign another to rotate it."""
        return make_ca("kubernetes", now=self._founded)

    @property
    def resource_version(self) -> str:
        """The version of the last write: where a watch of what comes next begins."""
        return str(self._api.store.version)

    @property
    def events(self) -> tuple[WatchEvent[Resource], ...]:
        """Every change to the three certificate kinds, oldest first."""
        with self._api.lock:
            changes = self._api.store.events(1, lambda obj: obj.kind in KINDS)
            return tuple(WatchEvent(change, _given(obj)) for change, obj in changes)

    @overload
    def create(self, obj: ResourceT, *, user: UserInfo = ..., dry_run: bool = ...) -> ResourceT: ...
    @overload
    def create(self, obj: _Body, *, user: UserInfo = ..., dry_run: bool = ...) -> Any: ...
    def create(
        self, obj: Resource | _Body, *, user: UserInfo = ADMIN, dry_run: bool = False
    ) -> Any:
        """Store a new object, given as a model or as a dict, and give it back as stored."""
        with self._api.lock:
            return _given(self._api.create(self._model(obj, user, "create"), user, dry_run))

    @overload
    def get(
        self, kind: type[ResourceT], name: str, namespace: str = ..., *, user: UserInfo = ...
    ) -> ResourceT: ...
    @overload
    def get(self, kind: str, name: str, namespace: str = ..., *, user: UserInfo = ...) -> Any: ...
    def get(
        self, kind: type[Any] | str, name: str, namespace: str = "", *, user: UserInfo = ADMIN
    ) -> Any:
        """One object. `kind` is a class such as `ClusterTrustBundle`, or a name such as "Node"."""
        with self._api.lock:
            return _given(self._api.fetch(kind_named(kind), name, namespace, user, "get"))

    def list(
        self,
        kind: type[StoredT] | str,
        namespace: str = "",
        *,
        label_selector: str = "",
        field_selector: str = "",
        user: UserInfo = ADMIN,
    ) -> tuple[StoredT, ...]:
        """The objects of a kind, by namespace and name. With no namespace, from all of them."""
        with self._api.lock:
            selected = self._select(kind, namespace, label_selector, field_selector, user, "list")
            return tuple(map(_given, filter(selected, self._api.store.all(kind_named(kind)))))

    def watch(
        self,
        kind: type[StoredT] | str,
        namespace: str = "",
        *,
        resource_version: str = "",
        label_selector: str = "",
        field_selector: str = "",
        user: UserInfo = ADMIN,
    ) -> tuple[WatchEvent[StoredT], ...]:
        """The events so far after `resource_version`; with none, an ADDED for each object."""
        with self._api.lock:
            selected = self._select(kind, namespace, label_selector, field_selector, user, "watch")
            if since := version_number(resource_version):
                changes = self._api.store.events(since, selected)
                return tuple(WatchEvent(change, _given(obj)) for change, obj in changes)
            existing = filter(selected, self._api.store.all(kind_named(kind)))
            return tuple(WatchEvent("ADDED", _given(obj)) for obj in existing)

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
    ) -> Any: ...
    def update(
        self,
        obj: Resource | _Body,
        subresource: Subresource | None = None,
        *,
        user: UserInfo = ADMIN,
        dry_run: bool = False,
    ) -> Any:
        """Replace an object, or its `status` or `approval`, and give it back as stored."""
        with self._api.lock:
            new = self._model(obj, user, "update", subresource)
            return _given(self._api.update(new, subresource, user, dry_run))

    def patch(
        self,
        kind: type[StoredT] | str,
        name: str,
        patch: _Body | Sequence[_Body],
        subresource: Subresource | None = None,
        *,
        namespace: str = "",
        user: UserInfo = ADMIN,
        dry_run: bool = False,
    ) -> StoredT:
        """Apply a JSON merge patch, which is a dict, or a JSON patch, which is a list."""
        apply = json_patch if isinstance(patch, list | tuple) else merge_patch
        with self._api.lock:
            old = self._api.fetch(kind_named(kind), name, namespace, user, "patch", subresource)
            new = patched(old, as_sent(old), patch, apply)
            stored: StoredT = _given(
                self._api.replace(new, old, subresource, user, "patch", dry_run)
            )
            return stored

    @overload
    def write(self, outcome: Outcome[RequestT], *, user: UserInfo = ...) -> RequestT: ...
    @overload
    def write(self, outcome: BundleWrite, *, user: UserInfo = ...) -> ClusterTrustBundle: ...
    def write(self, outcome: Outcome[Any] | BundleWrite, *, user: UserInfo = ADMIN) -> Any:
        """Send what a signer, an approver or a rotation decided, and return the object."""
        if isinstance(outcome, BundleWrite):
            return self._write_bundle(outcome, user)
        if not isinstance(outcome, Outcome):
            raise wrong_type("write", "an outcome (create and update take objects)", outcome)
        if not outcome.changed:
            return outcome.request
        return self.update(outcome.request, outcome.subresource, user=user)

    def delete(
        self,
        kind: type[StoredT] | str,
        name: str,
        namespace: str = "",
        *,
        uid: str = "",
        resource_version: str = "",
        user: UserInfo = ADMIN,
        dry_run: bool = False,
    ) -> StoredT:
        """Delete an object, unless finalizers hold it back.

        `uid` and `resource_version` are preconditions.
        """
        options = Deletion(uid or None, resource_version or None, dry_run=dry_run)
        with self._api.lock:
            old = self._api.fetch(kind_named(kind), name, namespace, user, "delete")
            last: StoredT = _given(self._api.delete(old, user, options))
            return last

    def run_pod(self, manifest: object, *, trust_delay: timedelta | None = None) -> SimulatedPod:
        """Start a pod under a simulated kubelet, which acts at once on every change and `advance`.

        It stores the Pod, and its Node and ServiceAccount if they are missing.

        Args:
            manifest: A Pod, or a workload with a pod template. It runs on `node-1` unless it
                names a node.
            trust_delay: How long a changed trust bundle takes to reach the running pod. By
                default it is a real kubelet's longest: 83 seconds, or 365 for a bundle that has a
                signer and is picked by name.

        Raises:
            InvalidError: The server would refuse one of its certificate volumes.
        """
        if trust_delay is not None:
            not_negative(trust_delay, "trust_delay")
        with self._api.lock:
            return self._nodes.run_pod(manifest, trust_delay)

    def run_approver(self) -> tuple[Outcome[Request], ...]:
        """One pass of the built-in approver. Gives the outcomes that it wrote."""
        with self._api.lock:
            return controllers.run_approver(self._api)

    def run_signers(
        self, *signers: signing.Signer, user: UserInfo = ADMIN
    ) -> tuple[Outcome[Request], ...]:
        """One pass of these signers, or of the four built-in ones. Gives what `user` wrote."""
        built_in = (signing.builtin_signer(name, self.ca, release=self.release) for name in RULES)
        with self._api.lock:
            return controllers.run_signers(self._api, signers or built_in, user)

    def run_cleaners(self) -> tuple[Request, ...]:
        """One pass of both cleaners. Gives what they deleted."""
        with self._api.lock:
            return controllers.run_cleaners(self._api)

    def _write_bundle(self, write: BundleWrite, user: UserInfo) -> ClusterTrustBundle:
        if write.verb == "create":
            return self.create(write.bundle, user=user)
        if write.verb == "update":
            return self.update(write.bundle, user=user)
        read = write.bundle.metadata
        return self.delete(
            ClusterTrustBundle,
            write.name,
            uid=read.uid,
            resource_version=read.resource_version,
            user=user,
        )

    def _select(
        self,
        kind: type[ApiObject] | str,
        namespace: str,
        labels: str,
        fields: str,
        user: UserInfo,
        verb: str,
    ) -> Callable[[ApiObject], bool]:
        stored, fields = kind_named(kind), expect(str, fields, "field_selector")
        self._api.require(
            stored, namespace, user, verb, name=selected_name(fields), field_selector=fields
        )
        return selection(stored, namespace, labels, fields)

    def _model(
        self,
        obj: Resource | _Body,
        user: UserInfo,
        verb: str,
        subresource: Subresource | None = None,
    ) -> ApiObject:
        """Whoever may not write does not learn what is wrong with the body."""
        if isinstance(obj, Resource):
            return obj
        kind = BY_NAME.get(text_at(obj, "kind"))
        try:
            if kind and issubclass(kind, PlainObject):
                return kind.from_dict({"apiVersion": kind().api_version, **obj})
            return from_dict(obj)
        except DecodeError:
            if kind:
                name = text_at(obj, "metadata", "name") if verb == "update" else ""
                namespace = text_at(obj, "metadata", "namespace")
                self._api.require(
                    kind, namespace, user, verb, name=name, subresource=subresource or ""
                )
            raise


def _given(obj: ApiObject) -> Any:
    return obj.to_dict() if isinstance(obj, PlainObject) else obj
