"""The PodCertificateRequest that a kubelet makes for a pod."""

from typing import Any

from k8scerts._common.arguments import expect
from k8scerts._common.text import quote, utf8
from k8scerts.apiserver._internal import accepted
from k8scerts.errors import ArgumentError
from k8scerts.models import (
    ObjectMeta,
    OwnerReference,
    PCRSpec,
    PodCertificateProjection,
    PodCertificateRequest,
)
from k8scerts.models._internal import (
    V1,
    V1BETA1,
    key_type_of,
    manifest,
    service_account_of,
    text_at,
)
from k8scerts.pki import AlternativeNames, KeyInfo, Name, PrivateKey
from k8scerts.pki._internal import OVER_SHA256, signed_request


def pod_request(
    pod: object,
    source: PodCertificateProjection,
    key: PrivateKey,
    *,
    service_account_uid: str,
    node_uid: str,
    pkix: bool = False,
) -> PodCertificateRequest:
    """The request for one source of a scheduled pod. Each request should have a new key.

    The key goes in an empty stub request, in v1. With `pkix` it goes as kubelets sent it before
    1.36, in v1beta1. `to_version` gives the others.
    """
    body, info = manifest(pod), KeyInfo.from_key(key)
    if key_type_of(info) != expect(PodCertificateProjection, source, "source").key_type:
        raise ArgumentError(f"the key is {info}, and the source asks for {quote(source.key_type)}")
    name, uid = text_at(body, "metadata", "name"), text_at(body, "metadata", "uid")
    key_fields: dict[str, Any]
    if pkix and info.algorithm not in OVER_SHA256:
        raise ArgumentError(f"a key of {info} can go only in a stub request")
    if pkix:
        proof = OVER_SHA256[info.algorithm].sign(key, utf8(uid))
        key_fields = {"pkix_public_key": info.to_der(), "proof_of_possession": proof}
    else:
        key_fields = {"stub_pkcs10_request": signed_request(key, Name(), AlternativeNames())}
    pcr = PodCertificateRequest(
        api_version=V1BETA1 if pkix else V1,
        metadata=ObjectMeta(
            generate_name="req-",
            namespace=text_at(body, "metadata", "namespace"),
            owner_references=[OwnerReference(api_version="v1", kind="Pod", name=name, uid=uid)],
        ),
        spec=PCRSpec(
            signer_name=source.signer_name,
            pod_name=name,
            pod_uid=uid,
            service_account_name=service_account_of(body),
            service_account_uid=service_account_uid,
            node_name=text_at(body, "spec", "nodeName"),
            node_uid=node_uid,
            max_expiration_seconds=source.max_expiration_seconds,
            unverified_user_annotations=source.user_annotations,
            **key_fields,
        ),
    )
    return accepted(pcr, shown_as=pcr.metadata.generate_name)
