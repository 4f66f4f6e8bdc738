"""The PodCertificateRequest that a kubelet makes for a pod.

Upstream: `createPodCertificateRequest` and `generateKeyAndProof` in
pkg/kubelet/podcertificate/podcertificatemanager.go (Kubernetes).
"""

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
    """Return the request that a kubelet would make for one `podCertificate` source of a pod.

    Use the request's `to_version` for another API version.

    Args:
        pod: The manifest of a Pod that is scheduled on a node.
        source: One of the pod's `podCertificate` sources.
        key: A key of the source's `keyType`. Each request should have a new one.
        service_account_uid: The UID of the pod's service account.
        node_uid: The UID of the pod's Node.
        pkix: Send the public key and a proof of possession, in v1beta1, as kubelets did before
            1.36. By default the key goes in an empty stub request, in v1.

    Raises:
        ArgumentError: The key is not of the source's type, or cannot be sent with `pkix`.
        InvalidError: A server would refuse the request, as for a pod that has no node yet.
    """
    body = manifest(pod)
    info = KeyInfo.from_key(key)
    expect(PodCertificateProjection, source, "source")
    if key_type_of(info) != source.key_type:
        raise ArgumentError(f"the key is {info}, and the source asks for {quote(source.key_type)}")
    name = text_at(body, "metadata", "name")
    uid = text_at(body, "metadata", "uid")

    key_fields: dict[str, Any]
    if pkix:
        if info.algorithm not in OVER_SHA256:
            raise ArgumentError(f"a key of {info} can go only in a stub request")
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
