"""Functions that make a valid object for a test in one line. They store nothing."""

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
    """Return a throwaway CA that strict TLS clients accept.

    It does not check that the CA is fit for use. So a test can make a CA that has expired, has a
    weak key, or outlives its issuer.

    Args:
        common_name: The common name in the CA's subject.
        now: The CA is valid from an hour before this time.
        lifetime: The CA is valid until this long after `now`.
        key: The CA's private key. Pass one if you need it yourself. The default is a new key.
        issuer: The CA that signs this one. With None, the new CA is a root.

    Raises:
        ArgumentError: `issuer` has no private key in this process.

    Examples:
        >>> from datetime import UTC, datetime
        >>> now = datetime(2027, 1, 1, tzinfo=UTC)
        >>> root = make_ca("root", now=now)
        >>> intermediate = make_ca("intermediate", now=now, issuer=root)
        >>> [certificate.subject.common_name for certificate in intermediate.chain]
        ['intermediate', 'root']
    """
    key = key or requesting.generate_key()
    subject = Name(common_name=common_name)
    if issuer and not issuer._key:
        raise ArgumentError("the issuer has no key here")
    now = whole_seconds(now)
    validity = Validity(now - timedelta(hours=1), whole_seconds(now + lifetime))
    issuer_chain = issuer.chain if issuer else ()
    # This goes around the public ways to make a CA, which refuse the bad CAs that tests need.
    job = authority_job(CertificateAuthority, issuer_chain, subject, key, validity)
    if issuer:
        return job.finish(issuer._sign(job.data))
    return job.finish(job.algorithm.sign(key, job.data))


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
    """Return a valid CertificateSigningRequest. By default it asks for a client certificate.

    It does not check whether the signer would issue it.

    Args:
        common_name: The common name in the subject. Pass "" for none.
        signer_name: The signer that the request is for.
        usages: The key usages to ask for, such as "server auth".
        organizations: The organizations in the subject. The API server reads them as groups.
        dns_names: The DNS names to ask for.
        ip_addresses: The IP addresses to ask for.
        email_addresses: The email addresses to ask for.
        uris: The URIs to ask for.
        name: The name of the object. If it is empty, the cluster picks one.
        expiration_seconds: The lifetime to ask for. With None, the signer decides.
        key: The private key that signs the request. The default is a new key, which is not kept.

    Raises:
        InvalidError: The API server would refuse the request.

    Examples:
        >>> csr = make_csr("bob", organizations=["developers"], name="bob-laptop")
        >>> csr.metadata.name, csr.state
        ('bob-laptop', 'Pending')
        >>> print(csr.spec.signer_name)
        kubernetes.io/kube-apiserver-client
    """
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
    """Return a valid PodCertificateRequest, as a kubelet would make it.

    The UIDs of the pod, the service account and the node are their names with `-uid` at the end.

    Args:
        signer_name: The signer that the request is for.
        namespace: The namespace of the pod and of the request.
        pod_name: The name of the pod.
        service_account_name: The service account that the pod runs as.
        node_name: The node that the pod runs on.
        max_expiration_seconds: The longest lifetime that the pod accepts.
        annotations: The request's `spec.unverifiedUserAnnotations`.
        key: The pod's private key. The default is a new key, which is not kept.
        pkix: Make a v1beta1 request with a public key and a proof of possession, as kubelets did
            before 1.36. The default is a v1 request with a stub PKCS#10 request.

    Raises:
        InvalidError: The API server would refuse the request.
        ArgumentError: A pod cannot have a key of that type.

    Examples:
        >>> pcr = make_pcr("example.com/mesh", namespace="shop", service_account_name="cart")
        >>> pcr.metadata.namespace, pcr.spec.service_account_name, pcr.spec.pod_uid
        ('shop', 'cart', 'web-0-uid')
    """
    key = key or requesting.generate_key()
    pod = {
        "metadata": {"namespace": namespace, "name": pod_name, "uid": f"{pod_name}-uid"},
        "spec": {"serviceAccountName": service_account_name, "nodeName": node_name},
    }
    # `pod_request` refuses a key of any other type, and shows this text in its message.
    key_type = key_type_of(KeyInfo.from_key(key)) or "a type in KeyType"
    source = PodCertificateProjection(
        signer_name=signer_name,
        key_type=key_type,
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
    """Return a valid ClusterTrustBundle with the anchors of these CAs.

    Args:
        *authorities: The CAs to trust.
        name: The name of the bundle. It gets the signer's prefix if it lacks it.
        signer_name: The signer that the bundle belongs to, if any.
        labels: The labels of the bundle.

    Raises:
        InvalidError: There is no CA, or the API server would refuse the name or a label.

    Examples:
        >>> from datetime import UTC, datetime
        >>> ca = make_ca(now=datetime(2027, 1, 1, tzinfo=UTC))
        >>> make_bundle(ca, signer_name="example.com/mesh").metadata.name
        'example.com:mesh:roots'
    """
    anchors = [authority.anchor for authority in authorities]
    return bundles.build(name, anchors, signer_name=signer_name, labels=labels).bundle
