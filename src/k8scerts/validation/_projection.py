"""The rules of a projected volume's certificate sources.

Upstream: `validateProjectedVolumeSource` and `validateProjectionSources` in
pkg/apis/core/validation/validation.go (Kubernetes).
"""

from collections import Counter
from collections.abc import Iterator

import attrs

from k8scerts._common.text import quote
from k8scerts.models import (
    ClusterTrustBundleProjection,
    MLDSAKeyType,
    PodCertificateProjection,
    ProjectedVolume,
    VolumeProjection,
)
from k8scerts.models._internal import items_at, text_at, wire_name
from k8scerts.validation import _names as names
from k8scerts.validation._errors import Errors, forbidden, invalid, not_supported, required
from k8scerts.validation._pcr_spec import MLDSA_GATE, max_expiration_errors, pod_key_types
from k8scerts.validation._releases import Release, gate_fix
from k8scerts.validation._selectors import selector_errors

_KINDS = [name for name in attrs.fields_dict(VolumeProjection) if name != "unknown_fields"]


def volume_errors(volume: ProjectedVolume, release: Release, field: str = "projected") -> Errors:
    if volume.default_mode is not None and not 0 <= volume.default_mode <= 0o777:
        cause = f"{volume.default_mode} is not a file mode"
        yield invalid(f"{field}.defaultMode", cause, "use 0 to 0777 in octal, or 511 in decimal")
    yield from _user_errors(volume.default_user, f"{field}.defaultUser")
    for index, source in enumerate(volume.sources):
        here = f"{field}.sources[{index}]"
        kinds = [wire_name(kind) for kind in _KINDS if getattr(source, kind) is not None]
        if len(kinds) > 1:
            yield forbidden(here, f"one source has {' and '.join(kinds)}", "give each its own dash")
        if source.pod_certificate:
            yield from certificate_errors(source.pod_certificate, f"{here}.podCertificate", release)
        if source.cluster_trust_bundle:
            yield from trust_errors(source.cluster_trust_bundle, f"{here}.clusterTrustBundle")
    paths = Counter(path for source in volume.sources for path in source_paths(source))
    for path, writers in paths.items():
        if writers > 1:
            yield invalid(field, f"{quote(path)} is written {writers} times", "use distinct paths")


def certificate_paths(source: PodCertificateProjection) -> dict[str, str]:
    """Return the paths that the source sets, by the key of each."""
    paths = {
        "credentialBundlePath": source.credential_bundle_path,
        "keyPath": source.key_path,
        "certificateChainPath": source.certificate_chain_path,
    }
    return {key: path for key, path in paths.items() if path}


def source_paths(source: VolumeProjection) -> Iterator[str]:
    """Yield the paths of a source that must not clash with others.

    Kubernetes leaves a token's path out of this check, and counts a bundle's even if it is empty.
    """
    for other in (source.secret, source.config_map, source.downward_api):
        for item in items_at(other, "items"):
            if path := text_at(item, "path"):
                yield path
    if source.cluster_trust_bundle:
        yield source.cluster_trust_bundle.path
    if source.pod_certificate:
        yield from certificate_paths(source.pod_certificate).values()


def certificate_errors(source: PodCertificateProjection, field: str, release: Release) -> Errors:
    yield from names.signer_name_errors(source.signer_name, f"{field}.signerName")
    known = pod_key_types(release)
    if source.key_type not in known:
        fix = gate_fix(MLDSA_GATE) if source.key_type in list(MLDSAKeyType) else ""
        yield not_supported(f"{field}.keyType", source.key_type, known, fix)
    yield from max_expiration_errors(
        source.max_expiration_seconds, source.signer_name, f"{field}.maxExpirationSeconds"
    )
    annotations = source.user_annotations
    yield from names.annotation_errors(annotations, f"{field}.userAnnotations", of_user=True)
    yield from _user_errors(source.user, f"{field}.user")
    paths = certificate_paths(source)
    for key, path in paths.items():
        yield from _path_errors(path, f"{field}.{key}")
    if not paths:
        missing = required(field, "set credentialBundlePath, keyPath or certificateChainPath")
        yield attrs.evolve(missing, cause="it writes no file")


def trust_errors(source: ClusterTrustBundleProjection, field: str) -> Errors:
    if source.name is not None and source.signer_name is not None:
        yield invalid(field, "it has both name and signerName", "keep only one")
    elif source.name is not None:
        yield from _bundle_name_errors(source.name, f"{field}.name")
        if source.label_selector:
            cause = "a bundle that is picked by name takes no selector"
            yield invalid(f"{field}.labelSelector", cause, "remove it, or pick by signerName")
    elif source.signer_name is not None:
        yield from names.signer_name_errors(source.signer_name, f"{field}.signerName")
        if source.label_selector:
            yield from selector_errors(source.label_selector, f"{field}.labelSelector")
    else:
        missing = required(field, "set name, or signerName and a labelSelector")
        yield attrs.evolve(missing, cause="it picks no bundle")
    if not source.path:
        yield required(f"{field}.path", 'name the file to write, such as "ca.pem"')
    yield from _path_errors(source.path, f"{field}.path")
    yield from _user_errors(source.user, f"{field}.user")


def _bundle_name_errors(name: str, field: str) -> Errors:
    if not name:
        yield required(field, "name a ClusterTrustBundle")
    # Whatever stands before the last colon is taken for the signer, and is not judged.
    signer_name = name.rpartition(":")[0].replace(":", "/")
    yield from names.report(field, names.bundle_name_problem(signer_name, name))


def _path_errors(path: str, field: str) -> Errors:
    if path.startswith("/"):
        yield invalid(field, f"{quote(path)} is absolute", "write it relative to the mount point")
    elif ".." in path.split("/"):
        yield invalid(field, f'{quote(path)} has a ".." part', "stay inside the volume")
    elif path.startswith(".."):
        cause = f'{quote(path)} starts with "..", as the kubelet\'s own files do'
        yield invalid(field, cause, "choose another name")


def _user_errors(user: int | None, field: str) -> Errors:
    if user is not None and not 0 <= user < 2**31:
        yield invalid(field, f"{user} is not a user ID", "use 0 to 2147483647")
