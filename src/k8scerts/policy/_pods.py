"""Policies for pods. Each builds its names from the fields that the API server has verified."""

import re
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any, Self

import attrs

from k8scerts._common.arguments import expect, positive, strings_map
from k8scerts._common.text import quote
from k8scerts._common.time import format_duration
from k8scerts.errors import ArgumentError, SigningError
from k8scerts.models import LabelSelector, PodCertificateRequest, Usage
from k8scerts.models._internal import Manifest, dig, manifests, namespace_of, text_at
from k8scerts.pki import AlternativeNames
from k8scerts.policy._answers import Refusal, Template
from k8scerts.policy._protocols import PolicyDescription
from k8scerts.validation._internal import label_problem, subdomain_problem

_ONE_DAY = timedelta(days=1)
_USAGES = (Usage.DIGITAL_SIGNATURE, Usage.SERVER_AUTH, Usage.CLIENT_AUTH)
# SPIFFE would allow an empty label, but Go could not read the certificate.
_TRUST_DOMAIN = re.compile(r"(?=.{1,255}\Z)[a-z0-9_-]++(?:\.[a-z0-9_-]++)*+")


def _trust_domain(name: str) -> str:
    if not _TRUST_DOMAIN.fullmatch(expect(str, name, "trust_domain")):
        raise ArgumentError(
            f'{quote(name)} is not a trust domain; write it like "corp.example": '
            'a-z, 0-9, "-", "_" and ".", with no scheme'
        )
    return name


def _cluster_domain(name: str | None) -> str | None:
    if name is None:
        return None
    if problem := subdomain_problem(expect(str, name, "cluster_domain")):
        raise ArgumentError(f"the cluster domain is malformed: {problem.cause}")
    return name


def _described(extensions: str, lifetime: timedelta) -> PolicyDescription:
    return PolicyDescription(
        trust_distribution="By a ClusterTrustBundle of the signer, which pods mount.",
        subjects="Empty.",
        extensions=f"{extensions} Nothing is taken from the stub request.",
        usages=f"{', '.join(_USAGES)}.",
        lifetime=f"{format_duration(lifetime)}, or spec.maxExpirationSeconds if that is less.",
    )


@attrs.frozen
class SpiffePolicy:
    """A policy that gives every pod the SPIFFE ID of its service account, as an X509-SVID.

    The ID is `spiffe://<trust domain>/ns/<namespace>/sa/<service account>`. The certificate is good
    for both ends of a TLS connection.

    Args:
        trust_domain: Such as `corp.example`, with no scheme.
        lifetime: The longest life of a certificate. A pod may ask for less.

    Raises:
        ArgumentError: The trust domain is malformed.

    Examples:
        >>> from k8scerts import policy, testing
        >>> pcr = testing.make_pcr(namespace="shop", service_account_name="web")
        >>> policy.SpiffePolicy("corp.example").decide_pod(pcr).alternative_names.uris
        ('spiffe://corp.example/ns/shop/sa/web',)
    """

    trust_domain: str = attrs.field(converter=_trust_domain)
    lifetime: timedelta = attrs.field(default=_ONE_DAY, converter=positive, kw_only=True)

    def decide_pod(self, pcr: PodCertificateRequest, /) -> Template | Refusal:
        """Return a template with the ID of the pod's service account. It never refuses."""
        spiffe_id = self._id(pcr.metadata.namespace, pcr.spec.service_account_name)
        names = AlternativeNames(uris=[spiffe_id])
        return Template(alternative_names=names, usages=_USAGES, lifetime=self.lifetime)

    def describe(self) -> PolicyDescription:
        """Return the policy in words, under the six headings that Kubernetes asks for."""
        spiffe_id = self._id("<namespace>", "<service account>")
        return _described(f"One URI: {spiffe_id}.", self.lifetime)

    def _id(self, namespace: str, service_account: str) -> str:
        return f"spiffe://{self.trust_domain}/ns/{namespace}/sa/{service_account}"


@attrs.frozen
class ServiceDNSPolicy:
    """A policy that gives a pod the name `<service>.<namespace>.svc` for each of its services.

    Args:
        services: The names of each pod's services, by the pod's UID. `from_manifests` works them
            out.
        cluster_domain: Such as `cluster.local`. With it, each name is also given with this suffix.
        lifetime: The longest life of a certificate. A pod may ask for less.
    """

    services: Mapping[str, tuple[str, ...]] = attrs.field(converter=strings_map)
    cluster_domain: str | None = attrs.field(default=None, converter=_cluster_domain, kw_only=True)
    lifetime: timedelta = attrs.field(default=_ONE_DAY, converter=positive, kw_only=True)

    @classmethod
    def from_manifests(
        cls, pods: Iterable[object], services: Iterable[object], **options: Any
    ) -> Self:
        """Return the policy for these pods, with the services whose selectors pick each.

        Args:
            pods: Manifests, lists of them, or a client's objects. Other kinds are passed over.
            services: The same, for Services.
            **options: `cluster_domain` and `lifetime`.
        """
        candidates = _of_kind("Service", services)
        names_by_uid = {}
        for pod in _of_kind("Pod", pods):
            selecting = [service for service in candidates if _selects(service, pod)]
            uid = text_at(pod, "metadata", "uid")
            names_by_uid[uid] = [text_at(service, "metadata", "name") for service in selecting]
        return cls(names_by_uid, **options)

    def decide_pod(self, pcr: PodCertificateRequest, /) -> Template | Refusal:
        """Return a template with the names of the pod's services, or refuse a pod that has none.

        Raises:
            SigningError: The pod is not in `services`. It is not refused, because your cache may
                only be behind.
        """
        pod = f"the pod {quote(pcr.spec.pod_name)}"
        if pcr.spec.pod_uid not in self.services:
            raise SigningError(f"the services of {pod} are not known yet")
        services = sorted(set(self.services[pcr.spec.pod_uid]))
        if not services:
            return Refusal(f"no service selects {pod}", code="NoService")
        if malformed := [name for name in services if label_problem(name)]:
            return Refusal(f"{quote(name)} cannot be the name of a service" for name in malformed)
        names = [f"{service}.{pcr.metadata.namespace}.svc" for service in services]
        if self.cluster_domain:
            names += [f"{name}.{self.cluster_domain}" for name in names]
        return Template(
            alternative_names=AlternativeNames(dns_names=names),
            usages=_USAGES,
            lifetime=self.lifetime,
        )

    def describe(self) -> PolicyDescription:
        """Return the policy in words, under the six headings that Kubernetes asks for."""
        also = f", also with .{self.cluster_domain}" if self.cluster_domain else ""
        names = f"The DNS name <service>.<namespace>.svc for each of the pod's services{also}."
        return _described(names, self.lifetime)


def _of_kind(kind: str, objects: Iterable[object]) -> list[Manifest]:
    """Return the objects of one core kind. Other kinds, and other groups, have selectors too.

    An object that does not say what it is passes, because the list items of some clients do not.
    """
    return [
        body
        for body in manifests(objects)
        if text_at(body, "kind") in ("", kind) and text_at(body, "apiVersion") in ("", "v1")
    ]


def _selects(service: Manifest, pod: Manifest) -> bool:
    """Return whether the service sends traffic to the pod."""
    selector = dig(service, "spec", "selector")
    # A service with no selector has its endpoints set by hand, and an ExternalName has none.
    if not selector or text_at(service, "spec", "type") == "ExternalName":
        return False
    if namespace_of(service) != namespace_of(pod):
        return False
    return LabelSelector(match_labels=selector).matches(dig(pod, "metadata", "labels") or {})
