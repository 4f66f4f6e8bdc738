"""The test cluster, as a test calls it directly."""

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
    """A cluster in memory, which stores the three certificate kinds as kube-apiserver would.

    It also stores Namespaces, Nodes, Pods, ServiceAccounts, Services, Secrets, ConfigMaps and
    Leases. Those go in and come out as dicts, and only their metadata is validated.

    The clock moves only when you call `advance`, and the built-in controllers act only when you
    call a `run_` method. Threads may share a cluster.

    These arguments mean the same in every method that has them:

    - `kind` is a class such as `ClusterTrustBundle`, or a name such as `"Node"`. A kind that the
      cluster does not store raises `ArgumentError`.
    - `user` is who makes the call. If that user may not, the call raises `ForbiddenError`.
    - `dry_run` checks a write and returns its result, but stores nothing.

    Args:
        now: The time at which the clock starts.
        authorizer: Decides who may do what, such as `apiserver.RBAC`. With None, every call is
            authorized. With an authorizer, nodes also get what the node authorizer gives them.
        node_restriction: The NodeRestriction admission plugin. With None, it is off.
        release: The Kubernetes release and feature gates to follow.

    Examples:
        >>> from datetime import UTC, datetime
        >>> from k8scerts import CertificateSigningRequest, approval, testing
        >>> cluster = testing.Cluster(now=datetime(2027, 1, 1, tzinfo=UTC))
        >>> csr = cluster.create(testing.make_csr(name="alice"))
        >>> cluster.write(approval.approve(csr, now=cluster.now)).state
        'Approved'
        >>> outcomes = cluster.run_signers()
        >>> cluster.get(CertificateSigningRequest, "alice").state
        'Approved,Issued'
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
        self._nodes = Nodes(self._api)
        self._started_at = self._api.now
        self.authorizer = authorizer
        self.node_restriction = node_restriction

    @property
    def release(self) -> Release:
        """The Kubernetes release and feature gates that the cluster follows. You may set it."""
        return self._api.release

    @release.setter
    def release(self, release: Release | str) -> None:
        self._api.release = as_release(release)

    @property
    def authorizer(self) -> Authorizer | None:
        """The authorizer, or None if every call is authorized. You may set it."""
        return self._api.authorizer

    @authorizer.setter
    def authorizer(self, authorizer: Authorizer | None) -> None:
        self._api.authorizer = authorizer

    @property
    def node_restriction(self) -> NodeRestriction | None:
        """The NodeRestriction admission plugin, or None if it is off. You may set it."""
        return self._api.node_restriction

    @node_restriction.setter
    def node_restriction(self, restriction: NodeRestriction | None) -> None:
        self._api.node_restriction = restriction

    @property
    def now(self) -> datetime:
        """The time on the cluster's clock, in UTC."""
        return self._api.now

    def advance(self, by: timedelta) -> datetime:
        """Move the clock forward, and return the new time. Simulated pods act on it at once.

        Raises:
            ArgumentError: `by` is negative.
        """
        if expect(timedelta, by, "by") < timedelta():
            raise ArgumentError("the clock only moves forward")
        with self._api.lock:
            self._api.now += by
            self._nodes.sync()
            return self.now

    @cached_property
    def ca(self) -> signing.CertificateAuthority:
        """The CA of the built-in signers. It is made on first use. Assign another to rotate it."""
        return make_ca("kubernetes", now=self._started_at)

    @property
    def resource_version(self) -> str:
        """The resourceVersion of the last write. Pass it to `watch` to get only later events."""
        return str(self._api.store.version)

    @property
    def events(self) -> tuple[WatchEvent[Resource], ...]:
        """Every change to the three certificate kinds, oldest first."""
        with self._api.lock:
            changes = self._api.store.events(1, lambda obj: obj.kind in KINDS)
            return tuple(WatchEvent(change, _for_caller(obj)) for change, obj in changes)

    @overload
    def create(self, obj: ResourceT, *, user: UserInfo = ..., dry_run: bool = ...) -> ResourceT: ...
    @overload
    def create(self, obj: _Body, *, user: UserInfo = ..., dry_run: bool = ...) -> Any: ...
    def create(
        self, obj: Resource | _Body, *, user: UserInfo = ADMIN, dry_run: bool = False
    ) -> Any:
        """Store a new object, given as a model or as a dict, and return it as stored.

        Raises:
            DecodeError: The dict is not an object of a kind that the cluster stores.
            InvalidError: The object is not valid.
            AlreadyExistsError: An object of that kind has the name already.
            NotFoundError: The cluster's release does not serve the kind.
            InternalError: The object has a resourceVersion. A real server answers 500 too.
        """
        with self._api.lock:
            return _for_caller(self._api.create(self._model(obj, user, "create"), user, dry_run))

    @overload
    def get(
        self, kind: type[ResourceT], name: str, namespace: str = ..., *, user: UserInfo = ...
    ) -> ResourceT: ...
    @overload
    def get(self, kind: str, name: str, namespace: str = ..., *, user: UserInfo = ...) -> Any: ...
    def get(
        self, kind: type[Any] | str, name: str, namespace: str = "", *, user: UserInfo = ADMIN
    ) -> Any:
        """Return the stored object of this kind and name.

        Raises:
            NotFoundError: There is no such object.
        """
        with self._api.lock:
            return _for_caller(self._api.fetch(kind_named(kind), name, namespace, user, "get"))

    def list(
        self,
        kind: type[StoredT] | str,
        namespace: str = "",
        *,
        label_selector: str = "",
        field_selector: str = "",
        user: UserInfo = ADMIN,
    ) -> tuple[StoredT, ...]:
        """Return the objects of a kind, sorted by namespace and name.

        Args:
            kind: The kind to list.
            namespace: The namespace to look in. Empty means all of them.
            label_selector: A selector as kubectl takes it, such as `app=web,tier!=test`.
            field_selector: A selector such as `spec.signerName=example.com/mesh`.
            user: Who makes the call.

        Raises:
            BadRequestError: A selector is malformed, or names a field that cannot be selected.
        """
        with self._api.lock:
            selected = self._select(kind, namespace, label_selector, field_selector, user, "list")
            objects = self._api.store.all(kind_named(kind))
            return tuple(_for_caller(obj) for obj in objects if selected(obj))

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
        """Return the events that a watch would have received so far. It never waits.

        Args:
            kind: The kind to watch.
            namespace: The namespace to look in. Empty means all of them.
            resource_version: Return the changes after this version. If it is empty or "0", return
                an ADDED event for each object that exists now.
            label_selector: As in `list`. An object that starts to match is ADDED, and an object
                that stops matching is DELETED.
            field_selector: As in `list`.
            user: Who makes the call.

        Raises:
            BadRequestError: A selector is malformed, or names a field that cannot be selected.
            InternalError: `resource_version` is not a number.
        """
        with self._api.lock:
            selected = self._select(kind, namespace, label_selector, field_selector, user, "watch")
            if since := version_number(resource_version):
                changes = self._api.store.events(since, selected)
                return tuple(WatchEvent(change, _for_caller(obj)) for change, obj in changes)
            objects = self._api.store.all(kind_named(kind))
            return tuple(WatchEvent("ADDED", _for_caller(obj)) for obj in objects if selected(obj))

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
        """Replace an object, or its `status` or `approval`, and return it as stored.

        Raises:
            DecodeError: The dict is not an object of a kind that the cluster stores.
            InvalidError: The new object is not valid, or changes what may not change.
            ConflictError: The object has changed, or was deleted, since it was read.
            NotFoundError: There is no such object, or its kind has no such subresource.
        """
        with self._api.lock:
            new = self._model(obj, user, "update", subresource)
            return _for_caller(self._api.update(new, subresource, user, dry_run))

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
        """Patch an object, or its `status` or `approval`, and return it as stored.

        A dict is a JSON merge patch (RFC 7386), and a list is a JSON patch (RFC 6902).

        Raises:
            NotFoundError: There is no such object, or its kind has no such subresource.
            ConflictError: The patch has a resourceVersion, and the object has changed since.
            ApiError: The patch cannot be applied, or its result is not valid.
        """
        apply = json_patch if isinstance(patch, list | tuple) else merge_patch
        with self._api.lock:
            old = self._api.fetch(kind_named(kind), name, namespace, user, "patch", subresource)
            new = patched(old, as_sent(old), patch, apply)
            stored = self._api.replace(new, old, subresource, user, "patch", dry_run)
            result: StoredT = _for_caller(stored)
            return result

    @overload
    def write(self, outcome: Outcome[RequestT], *, user: UserInfo = ...) -> RequestT: ...
    @overload
    def write(self, outcome: BundleWrite, *, user: UserInfo = ...) -> ClusterTrustBundle: ...
    def write(self, outcome: Outcome[Any] | BundleWrite, *, user: UserInfo = ADMIN) -> Any:
        """Send what a signer, an approver or a rotation decided, and return the object.

        An outcome that changed nothing is not sent, and its request is returned as it is.

        Raises:
            ConflictError: The decision was made on an old copy of the object.
            ApiError: The cluster refuses the write, as `create`, `update` or `delete` would.
        """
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
        """Delete an object, and return it as it last was.

        An object with finalizers only gets a `deletionTimestamp`. It stays until they are removed.

        Args:
            kind: The kind of the object.
            name: The name of the object.
            namespace: Its namespace, if the kind has namespaces.
            uid: If given, delete the object only if it has this UID.
            resource_version: If given, delete the object only if it has this version.
            user: Who makes the call.
            dry_run: Check the call, but delete nothing.

        Raises:
            NotFoundError: There is no such object.
            ConflictError: The object has another `uid` or `resource_version`.
        """
        options = Deletion(
            uid=uid or None, resource_version=resource_version or None, dry_run=dry_run
        )
        with self._api.lock:
            old = self._api.fetch(kind_named(kind), name, namespace, user, "delete")
            last: StoredT = _for_caller(self._api.delete(old, user, options))
            return last

    def run_pod(self, manifest: object, *, trust_delay: timedelta | None = None) -> SimulatedPod:
        """Start a pod under a simulated kubelet, and return it.

        The kubelet acts at once on every change and on every `advance`. The Pod is stored, and so
        are its Node and its ServiceAccount if they are missing.

        Args:
            manifest: A Pod, or a workload with a pod template. It runs on `node-1` unless it
                names a node.
            trust_delay: How long a changed trust bundle takes to reach the running pod. The
                default is the longest time seen on a real kubelet: 83 seconds, or 365 for a bundle
                that has a signer and is picked by name.

        Raises:
            InvalidError: The server would refuse one of the pod's projected volumes.
            ArgumentError: The manifest has no pod, or the pod has no `podCertificate` or
                `clusterTrustBundle` source.
        """
        if trust_delay is not None:
            not_negative(trust_delay, "trust_delay")
        with self._api.lock:
            return self._nodes.run_pod(manifest, trust_delay)

    def run_approver(self) -> tuple[Outcome[Request], ...]:
        """Run the built-in approver once, and return the outcomes that it wrote.

        It approves only requests for a kubelet's client certificate, and only if the authorizer
        gives the requester that right.
        """
        with self._api.lock:
            return controllers.run_approver(self._api)

    def run_signers(
        self, *signers: signing.Signer, user: UserInfo = ADMIN
    ) -> tuple[Outcome[Request], ...]:
        """Run signers once over every request, and return the outcomes that they wrote.

        Args:
            *signers: Your own signers. If you give none, the four built-in signers run with `ca`.
            user: Who writes the outcomes.

        Raises:
            SigningError: A signer's CA cannot sign now.
            ApiError: The cluster refuses a write. The writes before it stay.
        """
        built_in = (signing.builtin_signer(name, self.ca, release=self.release) for name in RULES)
        with self._api.lock:
            return controllers.run_signers(self._api, signers or built_in, user)

    def run_cleaners(self) -> tuple[Request, ...]:
        """Run the cleaners of both kinds of request once, and return what they deleted."""
        with self._api.lock:
            return controllers.run_cleaners(self._api)

    def _write_bundle(self, write: BundleWrite, user: UserInfo) -> ClusterTrustBundle:
        if write.verb == "create":
            return self.create(write.bundle, user=user)
        if write.verb == "update":
            return self.update(write.bundle, user=user)
        metadata = write.bundle.metadata
        return self.delete(
            ClusterTrustBundle,
            write.name,
            uid=metadata.uid,
            resource_version=metadata.resource_version,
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
        """Authorize a list or a watch, and return the filter for its objects."""
        model = kind_named(kind)
        expect(str, fields, "field_selector")
        self._api.require(
            model, namespace, user, verb, name=selected_name(fields), field_selector=fields
        )
        return selection(model, namespace, labels, fields)

    def _model(
        self,
        obj: Resource | _Body,
        user: UserInfo,
        verb: str,
        subresource: Subresource | None = None,
    ) -> ApiObject:
        """Return the object as a model, decoding it if it is a dict."""
        if isinstance(obj, Resource):
            return obj
        kind = BY_NAME.get(text_at(obj, "kind"))
        try:
            if kind and issubclass(kind, PlainObject):
                return kind.from_dict({"apiVersion": kind().api_version, **obj})
            return from_dict(obj)
        except DecodeError:
            # A server authorizes before it decodes, so a 403 comes before a 400.
            if kind:
                name = text_at(obj, "metadata", "name") if verb == "update" else ""
                namespace = text_at(obj, "metadata", "namespace")
                self._api.require(
                    kind, namespace, user, verb, name=name, subresource=subresource or ""
                )
            raise


def _for_caller(obj: ApiObject) -> Any:
    """Return the form in which a test gets an object: a dict for a plain one, else the model."""
    return obj.to_dict() if isinstance(obj, PlainObject) else obj
