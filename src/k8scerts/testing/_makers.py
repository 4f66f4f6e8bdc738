"""Valid objects in one line each. None of them has been stored yet."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from k8scerts import bundles, kubelet, requesting
from k8scerts._common.time import whole_seconds
from k8scerts._frozen import EMPTY
from k8scerts.errors import ArgumentError
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateProjection,
    PodCertificateRequest,
    SignerName,
    Usage,
)
from k8scerts.models._internal import key_type_of
from k8scerts.pki import AlternativeNames, KeyInfo, Name, PrivateKey
from k8scerts.signing import CertificateAuthority, Validity
from k8scerts.signing._internal import authority_job


def make_ca(
    common_name: str = "test-ca",
    *,
    now: datetime,
    lifetime: timedelta = timedelta(days=3650),
    key: PrivateKey | None = None,
    issuer: CertificateAuthority | None = None,
) -> CertificateAuthority:
    """A CA that strict TLS clients accept: a root, or an intermediate under `issuer`.

    It is valid from an hour before `now`. Pass a `key` if you need to hold it yourself.
    """
    key, subject = key or requesting.generate_key(), Name(common_name=common_name)
    if issuer and not issuer._key:
        raise ArgumentError("the issuer has no key here")
    # Tests need CAs that the public makers refuse: expired, weak, or outliving their issuer.
    now = whole_seconds(now)
    validity = Validity(now - timedelta(hours=1), whole_seconds(now + lifetime))
    job = authority_job(
        CertificateAuthority, issuer.chain if issuer else (), subject, key, validity
    )
    return job.finish(issuer._sign(job.data) if issuer else job.algorithm.sign(key, job.data))


def make_csr(
    common_name: str = "alice",
    *,
    signer_name: str = SignerName.KUBE_APISERVER_CLIENT,
    usages: Iterable[str] = (Usage.DIGITAL_SIGNATURE, Usage.CLIENT_AUTH),
    organizations: Iterable[str] = (),
    dns_names: Iterable[str] = (),
    ip_addresses: Iterable[str] = (),
    email_addresses: Iterable[str] = (),
    uris: Iterable[str] = (),
    name: str = "",
    expiration_seconds: int | None = None,
    key: PrivateKey | None = None,
) -> CertificateSigningRequest:
    """A valid CSR, for a new key unless you give one."""
    return requesting.build_csr(
        key or requesting.generate_key(),
        signer_name=signer_name,
        usages=usages,
        subject=Name(common_name=common_name, organizations=organizations),
        alternative_names=AlternativeNames(
            dns_names=dns_names,
            ip_addresses=ip_addresses,
            email_addresses=email_addresses,
            uris=uris,
        ),
        name=name,
        expiration_seconds=expiration_seconds,
    )


def make_pcr(
    signer_name: str = "example.com/mesh",
    *,
    namespace: str = "default",
    pod_name: str = "web-0",
    service_account_name: str = "web",
    node_name: str = "node-1",
    max_expiration_seconds: int | None = None,
    annotations: Mapping[str, str] = EMPTY,
    key: PrivateKey | None = None,
    pkix: bool = False,
) -> PodCertificateRequest:
    """A valid pod request. The UID of its pod, service account and node is the name and `-uid`."""
    key = key or requesting.generate_key()
    pod = {
        "metadata": {"namespace": namespace, "name": pod_name, "uid": f"{pod_name}-uid"},
        "spec": {"serviceAccountName": service_account_name, "nodeName": node_name},
    }
    source = PodCertificateProjection(
        signer_name=signer_name,
        key_type=key_type_of(KeyInfo.from_key(key)) or "a type in KeyType",
        max_expiration_seconds=max_expiration_seconds,
        user_annotations=annotations,
    )
    return kubelet.pod_request(
        pod,
        source,
        key,
        service_account_uid=f"{service_account_name}-uid",
        node_uid=f"{node_name}-uid",
        pkix=pkix,
    )


def make_bundle(
    *authorities: CertificateAuthority,
    name: str = "roots",
    signer_name: str = "",
    labels: Mapping[str, str] = EMPTY,
) -> ClusterTrustBundle:
    """A valid ClusterTrustBundle with the anchors of these CAs."""
    anchors = [authority.anchor for authority in authorities]
    return bundles.build(name, anchors, signer_name=signer_name, labels=labels).bundle
