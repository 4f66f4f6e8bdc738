"""Valid objects in one line each. None of them has been stored yet."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from cryptography import x509

from k8scerts import bundles, kubelet, requesting
from k8scerts._frozen import EMPTY
from k8scerts._time import whole_seconds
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
from k8scerts.pki._internal import default_for
from k8scerts.signing import CertificateAuthority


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
    key = key or requesting.generate_key()
    if not (signing_key := issuer._key if issuer else key):
        raise ArgumentError("the issuer has no key here")
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
    issuer_name = issuer.certificate.to_cryptography().subject if issuer else name
    unused = "content_commitment key_encipherment data_encipherment key_agreement encipher_only"
    usage = dict.fromkeys([*unused.split(), "decipher_only"], False)
    builder = (
        x509.CertificateBuilder(issuer_name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(whole_seconds(now) - timedelta(hours=1))
        .not_valid_after(whole_seconds(now + lifetime))
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .add_extension(
            x509.KeyUsage(digital_signature=True, key_cert_sign=True, crl_sign=True, **usage),
            critical=True,
        )
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )
    if issuer and (key_id := issuer.certificate.subject_key_id):
        builder = builder.add_extension(x509.AuthorityKeyIdentifier(key_id, None, None), False)
    digest = default_for(KeyInfo.from_key(signing_key)).hash
    certificate = builder.sign(signing_key, digest)  # type: ignore[arg-type]
    return CertificateAuthority([certificate, *(issuer.chain if issuer else ())], key)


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
    """The UIDs of the pod, service account and node are their names followed by `-uid`."""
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
    anchors = [authority.anchor for authority in authorities]
    return bundles.build(name, anchors, signer_name=signer_name, labels=labels).bundle
