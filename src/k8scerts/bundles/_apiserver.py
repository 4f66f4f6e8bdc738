"""How kube-controller-manager publishes the API server's CA: byte for byte, in three places.

Upstream: `syncClusterTrustBundle` and `constructBundleName` in
pkg/controller/certificates/clustertrustbundlepublisher/publisher.go (Kubernetes). `syncNamespace`
in pkg/controller/certificates/rootcacertpublisher/publisher.go (Kubernetes).
`generateTokenIfNeeded` in pkg/controller/serviceaccount/tokens_controller.go (Kubernetes).
"""

from collections.abc import Iterable
from typing import Any

import attrs

from k8scerts._common.arguments import expect_all, text_or_bytes
from k8scerts._frozen import thaw
from k8scerts.apiserver._internal import accepted
from k8scerts.bundles._publication import Publication, same_name, same_signer
from k8scerts.errors import PkiError
from k8scerts.models import ClusterTrustBundle, ClusterTrustBundleSpec, ObjectMeta, SignerName
from k8scerts.models._internal import dig, manifest, name_prefix, text_at
from k8scerts.pki import load_certificates
from k8scerts.pki._internal import Form, digest, pem, sound_parts

_DESCRIPTION_KEY = "kubernetes.io/description"
_DESCRIPTION = "The CAs with which pods verify kube-apiserver at its in-cluster address, only."


def _publishable(ca_pem: str | bytes) -> str:
    """Return the CA file as text, or raise `PkiError` if it is not safe to publish.

    The text is published as it is. So it must hold no key, and no certificate that Go cannot see.
    """
    data = text_or_bytes(ca_pem, "ca_pem")
    parts = sound_parts(data, "certificate")
    has_key = any(part.form in (Form.PRIVATE_KEY, Form.ENCRYPTED_KEY) for part in parts)
    if has_key or b"PRIVATE KEY" in data:
        raise PkiError("the CA file also holds a private key; publish only the certificates")
    seen_by_go = {block.der for block in pem.blocks(data) if block.label == pem.CERTIFICATE}
    for certificate in load_certificates(data):
        if certificate.der not in seen_by_go:
            raise PkiError(
                f"Go would not see {certificate} in the CA file, as it is not in plain PEM with no "
                "byte-order mark; publish the `pem` of bundles.collect_anchors"
            )
    try:
        return data.decode()
    except UnicodeError:
        raise PkiError("the CA file is not UTF-8 text") from None


def apiserver_bundle(ca_pem: str | bytes) -> ClusterTrustBundle:
    """Return the bundle of `kubernetes.io/kube-apiserver-serving` for this CA file.

    The bundle holds the text unchanged, and is named after a hash of it.

    Raises:
        PkiError: The file holds a private key, or is not certificates in plain PEM.
        InvalidError: The server would refuse the bundle, as it does if a certificate is no CA.
    """
    text = _publishable(ca_pem)
    signer = SignerName.KUBE_APISERVER_SERVING.value
    name = name_prefix(signer) + digest("sha256", text.encode())[:12].hex()
    spec = ClusterTrustBundleSpec(signer_name=signer, trust_bundle=text)
    return accepted(ClusterTrustBundle(metadata=ObjectMeta(name=name), spec=spec))


def plan_apiserver_bundle(
    ca_pem: str | bytes, existing: Iterable[ClusterTrustBundle]
) -> Publication:
    """Return the writes with which Kubernetes would publish `apiserver_bundle(ca_pem)`.

    Every other bundle of that signer is deleted at once. Old and new anchors do not overlap.

    Args:
        ca_pem: The content of the CA file.
        existing: The bundles as read from the server.

    Raises:
        PkiError: The file holds a private key, or is not certificates in plain PEM.
        InvalidError: The server would refuse the bundle.
    """
    wanted = apiserver_bundle(ca_pem)
    existing = expect_all(ClusterTrustBundle, existing, "existing")
    plan = Publication(delete=same_signer(wanted, existing))
    current = same_name(wanted, existing)
    if not current:
        return attrs.evolve(plan, create=(wanted,))
    if current.spec.trust_bundle == wanted.spec.trust_bundle:
        return plan
    spec = attrs.evolve(current.spec, trust_bundle=wanted.spec.trust_bundle)
    return attrs.evolve(plan, update=(attrs.evolve(current, spec=spec),))


def root_ca_config_map(
    ca_pem: str | bytes, namespace: str, existing: object = None
) -> dict[str, Any] | None:
    """Return the body of a namespace's ConfigMap `kube-root-ca.crt`.

    Args:
        ca_pem: The content of the CA file.
        namespace: The namespace that the ConfigMap is in.
        existing: The ConfigMap as read from the server, if there is one. The body replaces its
            `data` and its description, and keeps the rest.

    Returns:
        The body to create or to PUT. It is None if `existing` already has exactly this `data`, and
        any description.

    Raises:
        PkiError: The file holds a private key, or is not certificates in plain PEM.
    """
    data = {"ca.crt": _publishable(ca_pem)}
    body: dict[str, Any] = {} if existing is None else thaw(manifest(existing))
    description = text_at(body, "metadata", "annotations", _DESCRIPTION_KEY)
    if description and body.get("data") == data:
        return None
    annotations = dig(body, "metadata", "annotations") or {}
    metadata = (body.get("metadata") or {}) | {
        "name": "kube-root-ca.crt",
        "namespace": namespace,
        "annotations": annotations | {_DESCRIPTION_KEY: _DESCRIPTION},
    }
    return body | {"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": data}


def token_secret_ca(ca_pem: str | bytes) -> str:
    """Return `data["ca.crt"]` of a service account's token Secret: the CA file, in base64.

    Raises:
        PkiError: The file holds a private key, or is not certificates in plain PEM.
    """
    return pem.base64(_publishable(ca_pem).encode())
